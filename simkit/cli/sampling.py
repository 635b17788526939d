"""The commands that repeat a scenario: `montecarlo` and `dataset`."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from simkit.cli.common import (
    NOT_CONVERGED,
    Changes,
    Method,
    NoReport,
    ScenarioName,
    Seed,
    finish,
    open_scenario,
    output_folder,
    toml_value,
)
from simkit.cli.report import add_report
from simkit.core.errors import InputError

if TYPE_CHECKING:
    from simkit.scenario.schema import Scenario

INTERRUPTED = 130

Folder = Annotated[
    Path | None,
    typer.Option(
        "--output",
        "-o",
        metavar="DIR",
        help="The folder for the results. The same command resumes an unfinished study there.",
        show_default="out/NAME-COMMAND",
    ),
]
Workers = Annotated[
    int | None, typer.Option(min=1, metavar="W", help="Local processes.", show_default="all cores")
]
Scheduler = Annotated[
    str | None,
    typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler's workers.", show_default=False),
]


def _folder(output: Path | None, scenario: "Scenario", suffix: str) -> Path:
    return output or Path(f"{output_folder(None, scenario)}-{suffix}")


@contextmanager
def _resumable(folder: Path) -> Iterator[None]:
    """Say, if the block is cut short, that finished work is kept."""
    advice = f"What was finished is kept in {folder}; the same command resumes."
    try:
        yield
    except KeyboardInterrupt:
        typer.echo(f"Stopped. {advice}", err=True)
        raise typer.Exit(INTERRUPTED) from None
    except OSError as error:
        if not (folder / "manifest.json").is_file():
            raise
        raise InputError(
            f"Cannot write to {folder}: {error.strerror or error}. Check the free space and the permissions. "
            f"{advice}"
        ) from None


def _sweep(options: list[str]) -> dict[str, list[Any]]:
    sweep = {}
    for option in options:
        key, equals, text = option.partition("=")
        if not equals or not text.strip():
            raise InputError(f"--sweep {option!r} has no values. Write it like 'time.duration=6 h,12 h,1 d'.")
        values = toml_value(f"[{text}]")
        sweep[key.strip()] = values if isinstance(values, list) else list(map(toml_value, text.split(",")))
    return sweep


def montecarlo(
    scenario: ScenarioName,
    output: Folder = None,
    trials: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="How many.", show_default="the scenario's, or 1000")
    ] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    seed: Seed = None,
    method: Method = None,
    predict: Annotated[
        str | None,
        typer.Option(
            metavar="TIME", help="Also judge the orbit this long after the arc.", show_default=False
        ),
    ] = None,
    sweep: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KEY=A,B,...",
            help="Repeat the study for each value of a scenario key: --sweep 'tracking.range.sigma=1,5,25'.",
            show_default=False,
        ),
    ] = None,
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
) -> None:
    """Repeat truth, noise and fit, and judge the covariance.

    Example: simkit montecarlo montecarlo --trials 2000 -o out/check

    Exit status 3 means that no trial gave an estimate to judge. The verdict does not alter it.
    """
    from simkit.monte_carlo import study
    from simkit.monte_carlo.replay import replay

    loaded = open_scenario(scenario, changes)
    if trial is not None:
        if sweep:
            raise InputError("A trial belongs to one case of a sweep. Choose it with --set, not --sweep.")
        finish(replay(loaded, trial, seed=seed, method=method), _folder(output, loaded, f"trial-{trial}"))
        return
    folder = _folder(output, loaded, "montecarlo")
    with _resumable(folder):
        result = study.montecarlo(
            loaded,
            trials,
            workers=workers,
            scheduler=scheduler,
            output=folder,
            seed=seed,
            method=method,
            predict=predict,
            sweep=_sweep(sweep) if sweep else None,
        )
    typer.echo(result.summary())
    names = ["montecarlo.json", "trials.parquet", *(["sweep.csv"] if result.sweep else []), "manifest.json"]
    if not no_report:
        names += add_report(folder)
    typer.echo(f"\nWrote {', '.join(names)} to {folder}")
    if not result.scored:
        raise typer.Exit(NOT_CONVERGED)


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
) -> None:
    """Write the labelled tracking data of many orbits, as Parquet.

    Example: simkit dataset leo-population --samples 200 -o out/data
    """
    from simkit.datasets import dataset as study

    loaded = open_scenario(scenario, changes)
    folder = _folder(output, loaded, "dataset")
    with _resumable(folder):
        result = study.dataset(
            loaded, samples, workers=workers, scheduler=scheduler, output=folder, seed=seed
        )
    names = [*(f"{name}/" for name in result.tables), *study.RESULTS, "manifest.json"]
    typer.echo(f"{result.summary()}\n\nWrote {', '.join(names)} to {folder}")


COMMANDS = (montecarlo, dataset)
