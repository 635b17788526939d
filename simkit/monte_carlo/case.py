"""One estimator on one scenario: running its trials, and gathering their statistics."""

import math
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from simkit.compiled.lanes import WIDTH
from simkit.core.documents import write_json
from simkit.core.errors import collect_warnings, warn
from simkit.determination.problem import Problem
from simkit.estimation.linear import SquareRootInformation
from simkit.monte_carlo import verdict
from simkit.monte_carlo.outside.estimator import Outside
from simkit.monte_carlo.result import RESULTS, MonteCarlo, study_manifest
from simkit.monte_carlo.scoring import Scorer
from simkit.monte_carlo.statistics import FilterTally, Tally
from simkit.monte_carlo.trial_table import TrialTable
from simkit.monte_carlo.trials import Experiment
from simkit.parallel.progress import progress_bar
from simkit.parallel.store import Store, fingerprint, missing
from simkit.parallel.workers import Workers, run_here
from simkit.scenario.schema import Scenario

_PART_SECONDS = 0.5  # long beside the cost of handing a part over, and little to lose or wait for
_MOST_WARNINGS = 20


def _divide(gaps: Sequence[range], size: int) -> list[range]:
    return [gap[first : first + size] for gap in gaps for first in range(0, len(gap), size)]


def _attainable(problem: Problem, t: float) -> float:
    """The least 3D sigma of the position at `t` that the data and the prior allow: the Cramer-Rao bound."""
    design = np.vstack(
        [problem.jacobian(problem.guess) / problem.sigmas[:, None], problem.prior.sqrt_information]
    )
    information = SquareRootInformation(np.pad(design, ((0, 0), (0, 1))))
    if information.deficient or not problem.layout.has_state:
        return math.nan
    _, transition = problem.propagate(problem.guess, 0.0, t)
    return float(np.linalg.norm(transition[:3] @ information.covariance_root()))


class CaseStudy:
    """Making one checks all its input, and writes nothing. `record` describes an `outside` estimator."""

    def __init__(
        self,
        scenario: Scenario,
        folder: Path | None,
        outside: Outside | None,
        record: Mapping[str, Any] | None,
        label: str,
    ) -> None:
        self.scenario, self.folder, self.outside = scenario, folder, outside
        self._record, self._warning_prefix = record, f"With {label}: " if label else ""
        self.manifest = study_manifest(scenario, record)
        self.store = Store(folder, self.manifest, [".parts"])
        self.store.open(self.manifest, RESULTS)
        with collect_warnings() as self.warnings, scenario.blamed():
            self.scorer = Scorer(Experiment(scenario, outside), fingerprint(self.manifest))
            self.scorer.experiment.validate()

    def run(self, workers: Workers, label: str, progress: bool) -> MonteCarlo:
        store, count = self.store, self.scenario.montecarlo.trials
        fewest, start_up = (
            (self.outside.fewest_trials, self.outside.start_up) if self.outside else (WIDTH, 0.0)
        )
        store.begin(self.manifest | {"warnings": self.warnings}, [*RESULTS, "report.html"])
        if gaps := missing(store.parts, count):
            with progress_bar(label, count - sum(map(len, gaps)), count, progress) as advance:
                first, began = gaps[0][:fewest], time.perf_counter()
                files = run_here(self.scorer, first)
                taken = time.perf_counter() - began
                each = max(taken - start_up, taken / 10) / len(first)
                store.add(first, files)
                advance(len(first))
                gaps = missing(store.parts, count)
                left, shares = sum(map(len, gaps)), workers.count * (1 if start_up else 4)
                size = fewest * math.ceil(min((_PART_SECONDS + 10 * start_up) / each, left / shares) / fewest)
                for part, files in workers.map(self.scorer, _divide(gaps, max(size, fewest)), each * left):
                    store.add(part, files)
                    advance(len(part))
        return self._result()

    def _tally(self, table: TrialTable, free: int) -> Tally:
        form, experiment, filters = table.form, self.scorer.experiment, None
        if form.history or form.innovations:
            gated = bool(self.scenario.estimate.reject_sigma) and not self.outside
            filters = FilterTally(free, gated=gated, considers=bool(experiment.considered))
        return Tally(self.scorer.groups(form), filters, covariance=form.covariance)

    def _result(self) -> MonteCarlo:
        scenario, scorer, experiment = self.scenario, self.scorer, self.scorer.experiment
        free = int((~experiment.nominal.problem.prior.constrained).sum())
        table = TrialTable(self.store, scenario.montecarlo.trials, scorer)
        tally, seconds, answered = self._tally(table, free), [], 0.0
        for batch in table:
            tally.add(batch)
            seconds.append(np.array(batch["seconds"].to_numpy()))
            answered += float(np.nansum(batch["t_s"].to_numpy())) if self.outside else 0.0
        unanswered = [name for name in experiment.names if name not in table.form.names]
        found = tally.statistics(scenario.montecarlo.false_alarm)
        found |= {
            "estimator": self._record and self._record["kind"],
            "has_covariance": table.form.covariance,
            "answer_t_s": answered / max(tally.scored, 1),
            "unanswered": unanswered,
            "predicted_t_s": scorer.forecast.t if scorer.forecast else None,
            "considered": [parameter.name for parameter in experiment.considered],
        }
        bound = _attainable(experiment.nominal.problem, found["answer_t_s"]) if self.outside else math.nan
        held = bool(scorer.forecast and set(unanswered) & set(scorer.forecast.names))
        kinds = found["trial_warnings"][:_MOST_WARNINGS]
        raised = [self._warning_prefix + verdict.counted(entry, tally.trials) for entry in kinds]
        for message in raised:
            warn(message)
        return MonteCarlo(
            **found,
            verdict=verdict.sentences(
                found | {"held_in_prediction": held, "attainable_m": bound},
                diffuse=scorer.is_filter and free > 0,
            ),
            method=experiment.method,
            warnings=(*self.warnings, *raised),
            scenario=scenario,
            seconds_per_trial=float(np.median(np.concatenate(seconds))),
            table=table,
            record=self._record,
        )

    def finish(self, result: MonteCarlo) -> MonteCarlo:
        if self.folder:
            result.write_files(self.folder, ())
            names = [name for name in RESULTS if (self.folder / name).exists()]
            ending = {"warnings": result.warnings, "files": names, "complete": True}
            write_json(self.folder / "manifest.json", self.manifest | ending)
        return result
