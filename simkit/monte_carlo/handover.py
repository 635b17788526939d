"""A study in two steps, for a program that runs elsewhere: `simkit trials`, and later `simkit score`."""

import shutil
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from simkit.compiled.lanes import WIDTH
from simkit.core.documents import write_json
from simkit.core.errors import InputError, collect_warnings, warn
from simkit.core.settings import path_argument
from simkit.core.user_model import UserModel, listed
from simkit.monte_carlo.outside.choice import Entrant
from simkit.monte_carlo.outside.folder import ANSWERS, write_problem
from simkit.monte_carlo.outside.left import LeftAnswers, case_folder, trial_folder
from simkit.monte_carlo.result import RESULTS, MonteCarlo, study_manifest
from simkit.monte_carlo.study import run_study
from simkit.monte_carlo.trials import Experiment
from simkit.parallel.progress import progress_bar
from simkit.parallel.store import require_same_study
from simkit.parallel.workers import Workers
from simkit.scenario.loading import load
from simkit.scenario.manifest import changed_inputs, manifest, read_manifest
from simkit.scenario.overrides import with_options
from simkit.scenario.schema import Scenario
from simkit.scenario.sweep import cases

JOB = "trials"


def _write_case(experiment: Experiment, folder: Path, advance: Callable[[int], None]) -> list[Path]:
    """Folders that are already whole are left alone, with any answers in them."""
    scenario, written = experiment.scenario, []
    numbers = range(scenario.montecarlo.trials)
    for first in numbers[::WIDTH]:
        for number, _, _, problem in experiment.prepare(numbers[first : first + WIDTH]):
            if isinstance(problem, InputError):
                warn(f"Trial {number} has no folder, and will count as failed. {problem}")
                continue
            written.append(own := trial_folder(folder, number))
            if not (own / "problem.json").exists():
                own.mkdir(parents=True, exist_ok=True)
                write_problem(own, scenario, problem, number)
        advance(len(numbers[first : first + WIDTH]))
    return written


def trials(
    scenario: Scenario,
    trials: int | None = None,
    *,
    output: str | Path,
    seed: int | None = None,
    sweep: Mapping[str, Sequence[Any]] | None = None,
    progress: bool = True,
) -> list[Path]:
    """Write the trials of `montecarlo(scenario)` for a program to answer, and return their folders.

    Trial K is in `output`/trials/K, and that of case N of a sweep in `output`/sweep/N/trials/K. The same call
    with more trials adds to them. The other arguments are as for `montecarlo`.
    """
    keys = {"montecarlo.trials": trials, "montecarlo.sweep": sweep and dict(sweep), "seed": seed}
    scenario, top = with_options(scenario, keys), path_argument(output)
    studied = {top: scenario}
    for number, case in enumerate(cases(scenario, scenario.montecarlo.sweep), 1):
        studied[case_folder(top, number)] = case.scenario
    experiments, written = {}, []
    with collect_warnings() as warnings:
        for folder, own in studied.items():
            require_same_study(folder, manifest(own, JOB, ()), ["trials"])
            with own.blamed():
                experiments[folder] = Experiment(own, LeftAnswers(JOB, None, folder))
        with progress_bar("trials", 0, scenario.montecarlo.trials * len(studied), progress) as advance:
            for folder, experiment in experiments.items():
                folder.mkdir(parents=True, exist_ok=True)
                write_json(
                    folder / "manifest.json",
                    manifest(experiment.scenario, JOB, warnings) | {"complete": False},
                )
                written += _write_case(experiment, folder, advance)
        for folder, own in studied.items():
            write_json(folder / "manifest.json", manifest(own, JOB, warnings) | {"complete": True})
    return written


def _scenario_of(folder: Path, models: Sequence[UserModel]) -> Scenario:
    if not (path := folder / "manifest.json").is_file():
        raise InputError(
            f"There is no manifest.json in {folder}. Name the folder that `simkit trials` wrote."
        )
    stored = read_manifest(path, ["job"])
    if stored["job"] != JOB:
        raise InputError(f"{folder} holds the results of `{stored['job']}`, not those of `simkit trials`.")
    if stored.get("complete") is False:
        raise InputError(f"The trials in {folder} are unfinished. Run `simkit trials` again to finish them.")
    with collect_warnings(quietly=True):
        scenario = load(path, models=models)
    edited = [
        model.title
        for model in scenario.models
        if model.fingerprint != stored.get("models", {}).get(model.name)
    ]
    if changed := [*changed_inputs(scenario, stored), *edited]:
        raise InputError(
            f"{changed[0]} is not as it was when the trials were written, so their truth is not. Restore it."
        )
    return scenario


def _clear_earlier_score(top: Path, scenario: Scenario) -> None:
    """Scores are made afresh each time, since more or other answers may have come."""
    with suppress(InputError, KeyError, TypeError):  # the store says what is wrong with the folder
        stored = read_manifest(top / "manifest.json", ["estimator"])
        if stored["estimator"]["kind"] != LeftAnswers.kind:
            return
        require_same_study(top, study_manifest(scenario, stored["estimator"]), ())
        for folder in (
            *top.glob("estimators/*/sweep/*"),
            *top.glob("estimators/*"),
            *top.glob("sweep/*"),
            top,
        ):
            shutil.rmtree(folder / ".parts", ignore_errors=True)
            for name in (*RESULTS, "report.html", "manifest.json"):
                (folder / name).unlink(missing_ok=True)
            with suppress(OSError):  # it holds the user's files too
                folder.rmdir()


def score(
    folder: str | Path | Sequence[str | Path],
    *,
    output: str | Path | None = None,
    predict: float | str | None = None,
    workers: int | None = None,
    models: Iterable[UserModel] = (),
    progress: bool = True,
) -> MonteCarlo:
    """Judge the answers that a program has left among the folders of `trials`.

    Several copies of the same trials, each answered by another program, are compared. A trial with no answer
    has failed. `models` are any in Python that the scenario had. The other arguments are as for `montecarlo`;
    an earlier score in `output` is replaced.
    """
    own = listed(models)
    folders = [path_argument(each) for each in (folder if isinstance(folder, list | tuple) else [folder])]
    if not folders or len({each.resolve() for each in folders}) < len(folders):
        raise InputError("Name one folder of trials, or several different ones.")
    scenario, names = _scenario_of(folders[0], own), [each.resolve().name for each in folders]
    chosen: list[Entrant] = []
    for name, each in zip(
        names if len(set(names)) == len(names) else map(str, folders), folders, strict=True
    ):
        if chosen and _scenario_of(each, own).to_dict() != scenario.to_dict():
            raise InputError(f"{each} holds other trials than {folders[0]}. Score each of them alone.")
        answers = LeftAnswers(name, None, each)
        if not answers.answers():
            raise InputError(f"No trial in {each} has an answer yet. Each needs one of {', '.join(ANSWERS)}.")
        chosen.append(Entrant(name, answers))
    scenario = with_options(scenario, {"montecarlo.predict": predict})
    top = None if output is None else path_argument(output)
    if top:
        _clear_earlier_score(top, scenario)
    with collect_warnings(), Workers(workers) as pool:
        return run_study(scenario, chosen, pool, top, progress)
