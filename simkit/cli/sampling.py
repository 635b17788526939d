"""The commands that repeat a scenario: `montecarlo`, its two steps `trials` and `score`, and `dataset`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from simkit.cli.common import (
    NOT_CONVERGED,
    Changes,
    Method,
    Models,
    NoReport,
    ScenarioName,
    Seed,
    finish,
    open_scenario,
)
from simkit.cli.options import (
    Folder,
    Predict,
    Scheduler,
    Sweep,
    Trials,
    Workers,
    own_folder,
    resumable,
    sweep_option,
)
from simkit.cli.report import add_report
from simkit.core.errors import InputError

if TYPE_CHECKING:
    from simkit.monte_carlo.result import MonteCarlo


def _show(result: "MonteCarlo", folder: Path, no_report: bool) -> None:
    typer.echo(result.summary())
    tables = {"sweep.csv": result.sweep, "estimators.csv": result.estimators}
    names = ["montecarlo.json", "trials.parquet", *filter(tables.get, tables), "manifest.json"]
    if not no_report:
        names += add_report(folder)
    typer.echo(f"\nWrote {', '.join(names)} to {folder}")
    if not any(study.scored for study in (result, *result.compared.values())):
        raise typer.Exit(NOT_CONVERGED)


def montecarlo(
    scenario: ScenarioName,
    output: Folder = None,
    trials: Trials = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    seed: Seed = None,
    method: Method = None,
    estimator: Annotated[
        list[str] | None,
        typer.Option(
            metavar="FILE.py:FUNCTION",
            help="Judge this Python function. Repeat the option, or name a method, to compare several.",
            show_default=False,
        ),
    ] = None,
    command: Annotated[
        list[str] | None,
        typer.Option(
            metavar="'PROGRAM ... {folder}'",
            help="Judge this program, run with no shell on each trial's folder. It may be repeated too.",
            show_default=False,
        ),
    ] = None,
    time_limit: Annotated[
        str | None,
        typer.Option(
            metavar="TIME",
            help="Fail a trial on which a function or a program takes longer.",
            show_default=False,
        ),
    ] = None,
    predict: Predict = None,
    sweep: Sweep = None,
    trial: Annotated[
        int | None,
        typer.Option(
            min=0,
            metavar="K",
            help="Replay only this trial, counted from 0, and write its scenario and observations.",
            show_default=False,
        ),
    ] = None,
    no_report: NoReport = False,
    changes: Changes = None,
    models: Models = None,
) -> None:
    """Repeat truth, noise and fit, and judge the covariance.

    Example: simkit montecarlo montecarlo --trials 2000 -o out/check

    Exit status 3 means that no trial gave an estimate to judge. The verdict does not alter it.
    """
    from simkit.monte_carlo import study
    from simkit.monte_carlo.outside.command import Command
    from simkit.monte_carlo.replay import replay

    loaded = open_scenario(scenario, changes, models)
    chosen = [*(estimator or ()), *map(Command, command or ())] or None
    if trial is not None:
        if sweep:
            raise InputError("A trial belongs to one case of a sweep. Choose it with --set, not --sweep.")
        replayed = replay(loaded, trial, seed=seed, method=method, estimator=chosen, time_limit=time_limit)
        finish(replayed, own_folder(output, loaded, f"trial-{trial}"))
        return
    folder = own_folder(output, loaded, "montecarlo")
    with resumable(folder):
        result = study.montecarlo(
            loaded,
            trials,
            estimator=chosen,
            time_limit=time_limit,
            workers=workers,
            scheduler=scheduler,
            output=folder,
            seed=seed,
            method=method,
            predict=predict,
            sweep=sweep_option(sweep),
        )
    _show(result, folder, no_report)


def trials(
    scenario: ScenarioName,
    output: Folder = None,
    trials: Trials = None,
    seed: Seed = None,
    sweep: Sweep = None,
    changes: Changes = None,
    models: Models = None,
) -> None:
    """Write a study's trials, for any program to answer.

    Example: simkit trials montecarlo --trials 100 -o out/exam

    The program adds estimate.opm, estimate.oem or estimate.json to each folder DIR/trials/K.
    Then `simkit score DIR` judges it.
    """
    from simkit.monte_carlo import handover

    loaded = open_scenario(scenario, changes, models)
    folder = own_folder(output, loaded, "trials")
    with resumable(folder):
        written = handover.trials(loaded, trials, output=folder, seed=seed, sweep=sweep_option(sweep))
    places = " and ".join(str(folder / name) for name in ("trials", "sweep") if (folder / name).is_dir())
    typer.echo(
        f"Wrote {len(written)} trial folder(s) under {places}.\n"
        f"Add estimate.opm, estimate.oem or estimate.json to each, and then run: simkit score {folder}"
    )


def score(
    folders: Annotated[
        list[Path],
        typer.Argument(
            metavar="DIR...",
            help="What `simkit trials` wrote. Several copies, each with its own answers, are compared.",
            show_default=False,
        ),
    ],
    output: Annotated[
        Path | None,
        typer.Option(
            "--output", "-o", metavar="OUT", help="The folder for the results.", show_default="DIR/score"
        ),
    ] = None,
    predict: Predict = None,
    workers: Workers = None,
    no_report: NoReport = False,
    models: Models = None,
) -> None:
    """Judge the answers to `simkit trials`.

    Example: simkit score out/exam -o out/marks

    It writes what `simkit montecarlo` does. A trial with no answer has failed.
    """
    from simkit.monte_carlo import handover
    from simkit.scenario.user_models import load_models

    folder = output or folders[0] / "score"
    with resumable(folder):
        result = handover.score(
            folders, output=folder, predict=predict, workers=workers, models=load_models(models or ())
        )
    _show(result, folder, no_report)


def dataset(
    scenario: ScenarioName,
    output: Folder = None,
    samples: Annotated[
        int | None,
        typer.Option(
            min=1, metavar="N", help="How many.", show_default="the scenario's, its catalogue, or 100"
        ),
    ] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    seed: Seed = None,
    changes: Changes = None,
    models: Models = None,
) -> None:
    """Write the labelled tracking data of many orbits, as Parquet.

    Example: simkit dataset leo-population --samples 200 -o out/data
    """
    from simkit.datasets import dataset as study

    loaded = open_scenario(scenario, changes, models)
    folder = own_folder(output, loaded, "dataset")
    with resumable(folder):
        result = study.dataset(
            loaded, samples, workers=workers, scheduler=scheduler, output=folder, seed=seed
        )
    names = [*(f"{name}/" for name in result.tables), *study.RESULTS, "manifest.json"]
    typer.echo(f"{result.summary()}\n\nWrote {', '.join(names)} to {folder}")


COMMANDS = (montecarlo, trials, score, dataset)
