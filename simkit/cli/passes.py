"""The `passes` command."""

from pathlib import Path
from typing import Annotated

import typer

from simkit.cli.common import Changes, Models, Output, ScenarioName, finish, open_scenario


def passes(
    scenario: ScenarioName,
    output: Output = None,
    estimate: Annotated[
        Path | None, typer.Option(metavar="FILE", help="An estimate.json, whose orbit replaces [orbit].")
    ] = None,
    start: Annotated[
        str, typer.Option(metavar="TIME", help="Of the window: UTC, or elapsed, as '5 h'.")
    ] = "0",
    end: Annotated[
        str | None, typer.Option(metavar="TIME", help="Likewise.", show_default="time.duration")
    ] = None,
    step: Annotated[
        str | None,
        typer.Option(metavar="TIME", help="Look only at samples this far apart, and find no roots."),
    ] = None,
    horizon: Annotated[str, typer.Option(metavar="KIND", help="geodetic or geocentric.")] = "geodetic",
    changes: Changes = None,
    models: Models = None,
) -> None:
    """List when each site sees the satellite.

    Example: simkit passes iss --end '3 d' -o out/passes
    """
    from simkit.jobs import passes as study

    loaded = open_scenario(scenario, changes, models)
    finish(study.passes(loaded, estimate=estimate, start=start, end=end, step=step, horizon=horizon), output)


COMMANDS = (passes,)
