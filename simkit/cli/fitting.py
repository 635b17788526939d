"""The commands that fit an orbit: `run` and `estimate`."""

from pathlib import Path
from typing import Annotated

import typer

from simkit.cli.common import (
    Changes,
    Formats,
    Method,
    Models,
    NoReport,
    Output,
    ScenarioName,
    Seed,
    finish,
    open_scenario,
)


def run(
    scenario: ScenarioName,
    output: Output = None,
    seed: Seed = None,
    method: Method = None,
    formats: Formats = "csv",
    no_report: NoReport = False,
    changes: Changes = None,
    models: Models = None,
) -> None:
    """Simulate tracking data, and fit an orbit to it.

    Example: simkit run iss -o out/iss
    """
    from simkit.jobs import run as jobs
    from simkit.results import exports

    chosen = exports.check_formats(formats.split(","))
    result = jobs.run(open_scenario(scenario, changes, models), seed=seed, method=method)
    finish(result, output, chosen, report=not no_report)


def estimate(
    scenario: ScenarioName,
    files: Annotated[
        list[Path], typer.Argument(metavar="FILE...", help="Observations, in any format that simkit reads.")
    ],
    output: Output = None,
    method: Method = None,
    prior: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="The estimate.json of an earlier fit, to add these observations to."
        ),
    ] = None,
    formats: Annotated[
        str,
        typer.Option(
            "--format",
            metavar="LIST",
            help="Also write the fitted orbit, with commas between: oem, oem-xml, opm, spk, parquet.",
        ),
    ] = "csv",
    no_report: NoReport = False,
    changes: Changes = None,
    models: Models = None,
) -> None:
    """Fit an orbit to observation files.

    Example: simkit estimate iss out/iss/observations.csv --method lm -o out/fit
    """
    from simkit.jobs import estimate as jobs
    from simkit.results import exports

    chosen = exports.check_formats(formats.split(","), with_observations=False)
    result = jobs.estimate(open_scenario(scenario, changes, models), files, method=method, prior=prior)
    finish(result, output, chosen, report=not no_report)


COMMANDS = (run, estimate)
