"""Monte Carlo validation of an estimator: `simkit montecarlo`."""

import dataclasses
import math
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from simkit.compiled.lanes import WIDTH
from simkit.core.documents import write_json
from simkit.core.errors import collect_warnings, located, warn
from simkit.monte_carlo import verdict
from simkit.monte_carlo.result import RESULTS, MonteCarlo, batches
from simkit.monte_carlo.scoring import Scorer
from simkit.monte_carlo.statistics import FilterTally, Tally
from simkit.monte_carlo.trials import Experiment
from simkit.parallel.progress import progress_bar
from simkit.parallel.store import Store, fingerprint, missing
from simkit.parallel.workers import Workers, run_here
from simkit.scenario.manifest import manifest
from simkit.scenario.overrides import with_options
from simkit.scenario.schema import Scenario
from simkit.scenario.sweep import cases

_PART_SECONDS = 0.5  # long beside the cost of handing a part over, and little to lose or wait for
_MOST_WARNINGS = 20


def _divide(gaps: Sequence[range], size: int) -> list[range]:
    return [gap[first : first + size] for gap in gaps for first in range(0, len(gap), size)]


class _Study:
    """The trials of one scenario. Making one checks all its input, and writes nothing."""

    def __init__(self, scenario: Scenario, folder: Path | None, case: str = "") -> None:
        self.scenario, self.folder = scenario, folder
        self._warning_prefix = f"With {case}: " if case else ""
        self.manifest = manifest(scenario, MonteCarlo.job, ())
        self.store = Store(folder, self.manifest, [".parts"])
        self.store.open(self.manifest, RESULTS)
        with collect_warnings() as self.warnings, scenario.blamed():
            self.scorer = Scorer(Experiment(scenario), fingerprint(self.manifest))
            self.scorer.experiment.validate()

    def run(self, workers: Workers, label: str, progress: bool) -> MonteCarlo:
        store, count = self.store, self.scenario.montecarlo.trials
        store.begin(self.manifest | {"warnings": self.warnings}, [*RESULTS, "report.html"])
        if gaps := missing(store.parts, count):
            with progress_bar(label, count - sum(map(len, gaps)), count, progress) as advance:
                first, began = gaps[0][:WIDTH], time.perf_counter()
                files = run_here(self.scorer, first)
                each = (time.perf_counter() - began) / len(first)
                store.add(first, files)
                advance(len(first))
                gaps = missing(store.parts, count)
                left = sum(map(len, gaps))
                size = WIDTH * math.ceil(min(_PART_SECONDS / each, left / (4 * workers.count)) / WIDTH)
                for part, files in workers.map(self.scorer, _divide(gaps, max(size, WIDTH)), each * left):
                    store.add(part, files)
                    advance(len(part))
        return self._result()

    def _result(self) -> MonteCarlo:
        scenario, scorer = self.scenario, self.scorer
        free = int((~scorer.experiment.nominal.problem.prior.constrained).sum())
        considered = [parameter.name for parameter in scorer.experiment.considered]
        filters = FilterTally(free, gated=bool(scenario.estimate.reject_sigma), considers=bool(considered))
        tally = Tally(scorer.groups, filters if scorer.is_filter else None)
        for batch in batches(self.store, scenario.montecarlo.trials):
            tally.add(batch)
        found = tally.statistics(scenario.montecarlo.false_alarm)
        found |= {"predicted_t_s": scorer.forecast.t if scorer.forecast else None, "considered": considered}
        kinds = found["trial_warnings"][:_MOST_WARNINGS]
        raised = [self._warning_prefix + verdict.counted(entry, tally.trials) for entry in kinds]
        for message in raised:
            warn(message)
        return MonteCarlo(
            **found,
            verdict=verdict.sentences(found, diffuse=scorer.is_filter and free > 0),
            method=scenario.estimate.method,
            warnings=(*self.warnings, *raised),
            scenario=scenario,
            store=self.store,
            column_units=scorer.units,
        )

    def finish(self, result: MonteCarlo) -> MonteCarlo:
        if self.folder:
            result.write_files(self.folder, ())
            names = [name for name in RESULTS if (self.folder / name).exists()]
            ending = {"warnings": result.warnings, "files": names, "complete": True}
            write_json(self.folder / "manifest.json", self.manifest | ending)
        return result


def _cases(base: _Study) -> list[tuple[dict[str, Any], _Study]]:
    """Every combination of the swept values, with its study. Equal scenarios share one."""
    studies, found = {fingerprint(base.manifest): base}, []
    for case in cases(base.scenario, base.scenario.montecarlo.sweep):
        with located(case.place):
            if (key := fingerprint(manifest(case.scenario, MonteCarlo.job, ()))) not in studies:
                studies[key] = _Study(
                    case.scenario, base.folder and base.folder / "sweep" / key[:12], case.label
                )
        found.append((case.changes, studies[key]))
    return found


def _row(changes: Mapping[str, Any], case: MonteCarlo, folder: str) -> dict[str, Any]:
    def length(rows: list[dict[str, Any]], key: str) -> float:
        return math.hypot(*(row[key] for row in rows[:3])) if rows else math.nan

    return {
        **changes,
        **{
            key: getattr(case, key)
            for key in ("trials", "converged", "recovered", "dof", "mean_nees", "consistent")
        },
        "nees_low": case.nees_interval[0],
        "nees_high": case.nees_interval[1],
        "position_rms_m": length(case.epoch_errors, "rms_error"),
        "position_sigma_m": length(case.epoch_errors, "rms_sigma"),
        "velocity_rms_m_s": length(case.epoch_errors[3:], "rms_error"),
        "velocity_sigma_m_s": length(case.epoch_errors[3:], "rms_sigma"),
        "predicted_rms_m": length(case.predicted_errors, "rms_error"),
        "predicted_sigma_m": length(case.predicted_errors, "rms_sigma"),
        "warned": max((entry["count"] for entry in case.trial_warnings), default=0),
        "folder": folder,
    }


def montecarlo(
    scenario: Scenario,
    trials: int | None = None,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    output: str | Path | None = None,
    seed: int | None = None,
    method: str | None = None,
    predict: float | str | None = None,
    sweep: Mapping[str, Sequence[Any]] | None = None,
    progress: bool = True,
) -> MonteCarlo:
    """Repeat truth, noise and fit, and judge whether the estimator's covariance can be believed.

    Args:
        trials, predict, sweep: replace the keys of [montecarlo]; `seed` and `method` replace theirs.
        workers: how many local processes work; by default one for each core. It alters no result.
        scheduler: the address of a Dask scheduler, whose workers then do the work.
        output: a folder, which is written as the work goes on, and from which the same call resumes.
            With none, nothing is written.
        progress: show a bar, if standard error is a terminal.
    """
    keys = {
        "montecarlo.trials": trials,
        "montecarlo.predict": predict,
        "montecarlo.sweep": sweep and dict(sweep),
    }
    scenario = with_options(scenario, keys | {"seed": seed, "estimate.method": method})
    with collect_warnings(), Workers(workers, scheduler) as pool:
        base = _Study(scenario, None if output is None else Path(output))
        swept = _cases(base)
        results = {base: base.run(pool, "trials", progress)}
        rows = []
        for number, (changes, study) in enumerate(swept, 1):
            if study not in results:
                results[study] = study.finish(study.run(pool, f"case {number} of {len(swept)}", progress))
            place = study.folder.relative_to(base.folder).as_posix() if study.folder and base.folder else ""
            rows.append(_row(changes, results[study], place))
    raised = dict.fromkeys(message for result in results.values() for message in result.warnings)
    members, said = tuple(results[study] for _, study in swept), results[base].verdict
    if members:
        sound = sum(case.consistent for case in members)
        said = [*said, f"That is the scenario as written. Of the sweep, {sound} of {len(rows)} cases pass."]
    whole = dataclasses.replace(
        results[base], verdict=said, sweep=rows, cases=members, warnings=tuple(raised)
    )
    return base.finish(whole)
