"""Monte Carlo validation of estimators: `simkit montecarlo`."""

import dataclasses
import hashlib
import re
from collections.abc import Mapping, Sequence
from contextlib import ExitStack, nullcontext
from pathlib import Path
from typing import Any

from simkit.core.errors import InputError, collect_warnings, located, warn
from simkit.monte_carlo import comparison
from simkit.monte_carlo.case import CaseStudy
from simkit.monte_carlo.outside import resuming
from simkit.monte_carlo.outside.choice import Entrant, entrants
from simkit.monte_carlo.result import MonteCarlo, study_manifest
from simkit.parallel.store import fingerprint
from simkit.parallel.workers import Workers, pack
from simkit.scenario.overrides import with_options
from simkit.scenario.schema import Scenario
from simkit.scenario.sweep import cases

_OF_OUR_METHODS = {
    f"estimate.{key}"
    for key in ("method", "consider", "reject_sigma", "loss", "loss_scale", "recovery", "iterate", "solver")
}


class _Entry:
    """One estimator on the scenario as it is written, and on each case of its sweep."""

    def __init__(self, scenario: Scenario, entrant: Entrant, folder: Path | None, label: str) -> None:
        self.name, self.outside, self.folder = entrant.name, entrant.outside, folder
        scenario = with_options(scenario, {"estimate.method": entrant.method})
        record = resuming.record(self.outside, folder) if self.outside else None
        self.edited = self.outside.watch() if self.outside else lambda: False
        self.base = CaseStudy(scenario, folder, self.outside, record, label)
        idle = [key for key in scenario.montecarlo.sweep if ".".join(key.split(".")[:2]) in _OF_OUR_METHODS]
        if self.outside and idle:
            self.base.warnings.append(
                f"The sweep of {', '.join(idle)} does nothing to the estimator {self.name!r}."
            )
            warn(self.base.warnings[-1])
        self.swept: list[tuple[dict[str, Any], CaseStudy]] = []
        studies = {fingerprint(self.base.manifest): self.base}  # equal cases share one
        for number, case in enumerate(cases(scenario, scenario.montecarlo.sweep), 1):
            with located(case.place):
                outside = self.outside and self.outside.for_case(number)
                own = outside.record() if outside and outside is not self.outside else record
                if (key := fingerprint(study_manifest(case.scenario, own))) not in studies:
                    place, both = (
                        folder and folder / "sweep" / key[:12],
                        ", ".join(filter(None, (label, case.label))),
                    )
                    studies[key] = CaseStudy(case.scenario, place, outside, own, both)
            self.swept.append((case.changes, studies[key]))

    def run(self, pool: Workers, label: str, progress: bool, top: Path | None) -> MonteCarlo:
        """The files of the base case are left for the caller to write. `top` is the whole study's folder."""
        results, rows = {self.base: self.base.run(pool, label or "trials", progress)}, []
        for number, (changes, study) in enumerate(self.swept, 1):
            if study not in results:
                title = f"{label} case {number} of {len(self.swept)}".strip()
                results[study] = study.finish(study.run(pool, title, progress))
            rows.append({**changes, **comparison.row(results[study]), "folder": _relative(study.folder, top)})
        raised = dict.fromkeys(message for result in results.values() for message in result.warnings)
        if self.edited():
            message = f"The estimator {self.name!r} was changed during the study, whose trials may be mixed."
            raised[message] = None
            warn(message)
        members, said = tuple(results[study] for _, study in self.swept), results[self.base].verdict
        if members and results[self.base].has_covariance:
            sound = sum(bool(case.consistent) for case in members)
            said = [
                *said,
                f"That is the scenario as written. Of the sweep, {sound} of {len(rows)} cases pass.",
            ]
        return dataclasses.replace(
            results[self.base], verdict=said, sweep=rows, cases=members, warnings=tuple(raised)
        )


def _relative(folder: Path | None, top: Path | None) -> str:
    return folder.relative_to(top).as_posix() if folder and top else ""


def _folder_of(name: str, top: Path | None) -> Path | None:
    plain = re.sub(r"[^A-Za-z0-9]+", "-", name).strip("-")[:40]
    return top and top / "estimators" / f"{plain}-{hashlib.sha256(ascii(name).encode()).hexdigest()[:6]}"


def _workers(chosen: Sequence[Entrant], count: int | None, scheduler: str | None) -> Workers:
    """One process works by default where an estimator cannot be sent to another."""
    for name, outside, _ in chosen:
        try:
            pack(outside)
        except Exception as error:  # pickling runs the object's own code
            cause = f"The estimator {name!r} cannot be sent to another process ({error})."
            if scheduler or count not in (None, 1) or (outside and outside.time_limit):
                raise InputError(
                    f"{cause} Make such objects inside the function, or use one worker and no time limit."
                ) from None
            if count is None:
                warn(f"{cause} One worker does all trials.")
            count = 1
    return Workers(count, scheduler)


def run_study(
    scenario: Scenario, chosen: Sequence[Entrant], pool: Workers, top: Path | None, progress: bool
) -> MonteCarlo:
    """The first estimator has the folder `top`, and any others have folders within it."""
    entries: list[_Entry] = []
    several = len(chosen) > 1
    for entrant in chosen:
        with located(f"For the estimator {entrant.name!r}") if several else nullcontext():
            folder = _folder_of(entrant.name, top) if entries else top
            entries.append(_Entry(scenario, entrant, folder, entrant.name if several else ""))
    with ExitStack() as stack:
        for entry in entries:
            if entry.outside and entry.folder:
                stack.callback(resuming.note_as_left, entry.outside, entry.folder, entry.edited)
        results = [entry.run(pool, entry.name if several else "", progress, top) for entry in entries]
        for entry, result in zip(entries[1:], results[1:], strict=True):
            entry.base.finish(result)
        if several:
            names, places = (
                [entry.name for entry in entries],
                [_relative(entry.folder, top) for entry in entries],
            )
            return entries[0].base.finish(comparison.compared(names, results, places))
        return entries[0].base.finish(results[0])


def montecarlo(
    scenario: Scenario,
    trials: int | None = None,
    *,
    estimator: Any = None,
    time_limit: Any = None,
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
        estimator: in place of simkit's, a function that takes a `Problem` and returns `(values, covariance)`
            or a `Solution`; a `Command`; or the name of a method. A list of these, or a dictionary by name,
            compares them on the same trials.
        time_limit: how long an outside estimator may take for one trial: seconds, or such as "2 min".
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
    scenario = with_options(scenario, keys | {"seed": seed})
    chosen = entrants(estimator, method, time_limit)
    with collect_warnings(), _workers(chosen, workers, scheduler) as pool:
        return run_study(scenario, chosen, pool, None if output is None else Path(output), progress)
