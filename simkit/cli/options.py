"""Options of the commands that have a folder of their own, and of those that repeat a scenario."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from simkit.cli.common import output_folder, toml_value
from simkit.core.errors import InputError

if TYPE_CHECKING:
    from simkit.scenario.schema import Scenario

INTERRUPTED = 130

OwnFolder = Annotated[
    Path | None,
    typer.Option(
        "--output", "-o", metavar="DIR", help="The folder for the results.", show_default="out/NAME-COMMAND"
    ),
]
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
Trials = Annotated[
    int | None, typer.Option(min=1, metavar="N", help="How many.", show_default="the scenario's, or 1000")
]
Predict = Annotated[
    str | None,
    typer.Option(metavar="TIME", help="Also judge the orbit this long after the arc.", show_default=False),
]
Sweep = Annotated[
    list[str] | None,
    typer.Option(
        metavar="KEY=A,B,...",
        help="Repeat for each value of a scenario key: --sweep 'tracking.range.sigma=1,5,25'.",
        show_default=False,
    ),
]


def own_folder(output: Path | None, scenario: "Scenario", suffix: str) -> Path:
    """By default not out/NAME, whose manifest is that of a fit."""
    return output or Path(f"{output_folder(None, scenario)}-{suffix}")


@contextmanager
def resumable(folder: Path) -> Iterator[None]:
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


def sweep_option(options: list[str] | None) -> dict[str, list[Any]] | None:
    sweep = {}
    for option in options or ():
        key, equals, text = option.partition("=")
        if not equals or not text.strip():
            raise InputError(f"--sweep {option!r} has no values. Write it like 'time.duration=6 h,12 h,1 d'.")
        values = toml_value(f"[{text}]")
        sweep[key.strip()] = values if isinstance(values, list) else list(map(toml_value, text.split(",")))
    return sweep or None
