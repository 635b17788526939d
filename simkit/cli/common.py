"""Arguments and behaviour that the commands share."""

import re
import tomllib
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from simkit.cli.report import add_report
from simkit.core.errors import InputError, warn

if TYPE_CHECKING:
    from simkit.results.output import Result
    from simkit.scenario.schema import Scenario

BAD_INPUT, NOT_CONVERGED = 2, 3

ScenarioName = Annotated[
    str,
    typer.Argument(metavar="SCENARIO", help="A TOML file, or a bundled scenario's name.", show_default=False),
]
Output = Annotated[
    Path | None,
    typer.Option(
        "--output", "-o", metavar="DIR", help="The folder for the results.", show_default="out/NAME"
    ),
]
Seed = Annotated[int | None, typer.Option(min=0, help="Replaces the scenario's seed.", show_default=False)]
Method = Annotated[
    str | None,
    typer.Option(metavar="M", help="batch, lm, ckf, joseph, potter, ekf or ukf.", show_default=False),
]
Changes = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="KEY=VALUE",
        help="Replaces a scenario key: --set 'time.duration=6 h'.",
        show_default=False,
    ),
]
Models = Annotated[
    list[str] | None,
    typer.Option(
        "--models",
        metavar="FILE.py",
        help="Runs this file, and uses the forces and observables that it defines; FILE.py:NAME picks one.",
        show_default=False,
    ),
]
Formats = Annotated[
    str,
    typer.Option(
        "--format",
        metavar="LIST",
        help="Further formats, with commas between: parquet, oem, oem-xml, oem-gmat, opm, spk, stk, sp3; "
        "for observations also tdm, tdm-xml, gmd, gnss.",
    ),
]
NoReport = Annotated[bool, typer.Option("--no-report", help="Do not write report.html.")]


def toml_value(text: str) -> Any:
    """A value as TOML reads it; anything else is text, so that units need no second pair of quotes."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        return text.strip()


def open_scenario(name: str, changes: list[str] | None = None, models: list[str] | None = None) -> "Scenario":
    """Load a scenario, with the changes of `--set` and the models of `--models`."""
    from simkit.scenario.loading import load
    from simkit.scenario.user_models import load_models

    scenario, edits = load(name, models=load_models(models or ())), {}
    for change in changes or ():
        key, equals, value = change.partition("=")
        if not equals:
            raise InputError(f"--set {change!r} has no '='. Write it like --set 'time.duration=6 h'.")
        edits[key.strip()] = toml_value(value)
    return scenario.updated(edits) if edits else scenario


def output_folder(output: Path | None, scenario: "Scenario") -> Path:
    return output or Path("out") / (re.sub(r"[^\w.-]+", "_", scenario.name).strip("._")[:80] or "scenario")


def finish(
    result: "Result", output: Path | None, formats: tuple[str, ...] = ("csv",), *, report: bool = False
) -> None:
    """Save a result and print its summary. Exits with NOT_CONVERGED if it holds a fit that failed."""
    from simkit.results.output import outdated

    folder = output_folder(output, result.scenario)
    names = result.save(folder, formats)
    typer.echo(result.summary())
    if report:
        names += add_report(folder)
    typer.echo(f"\nWrote {', '.join(names)} to {folder}")
    if older := outdated(folder, names):
        warn(f"{folder} still holds {', '.join(older)} from an earlier job. Do not take them for this one's.")
    if getattr(result, "converged", True) is False:
        advice = (
            "These numbers are no estimate. Check the data's units, signs and times, the sites and the guess."
        )
        if result.scenario.estimate.method == "batch":
            advice += " From a poor guess, --method lm searches further."
        typer.echo(advice, err=True)
        raise typer.Exit(NOT_CONVERGED)
