"""The `covariance` command."""

from typing import Annotated

import typer

from simkit.cli.common import Changes, Method, Models, NoReport, ScenarioName, finish, open_scenario
from simkit.cli.options import OwnFolder, Sweep, own_folder, sweep_option


def covariance(
    scenario: ScenarioName,
    output: OwnFolder = None,
    method: Method = None,
    predict: Annotated[
        str | None,
        typer.Option(metavar="TIME", help="Go on for this long after the arc.", show_default=False),
    ] = None,
    sweep: Sweep = None,
    requirement: Annotated[
        str | None,
        typer.Option(
            metavar="TEXT",
            help="A limit on the position's 3D RMS error, some time after the arc: '10 m after 24 h'.",
            show_default=False,
        ),
    ] = None,
    no_report: NoReport = False,
    changes: Changes = None,
    models: Models = None,
) -> None:
    """Find a fit's sigmas and error budget, with no trials.

    Example: simkit covariance montecarlo --requirement '10 m after 24 h'

    The exit status is 0 whether or not the requirement is met.
    """
    from simkit.jobs.covariance import study

    loaded = open_scenario(scenario, changes, models)
    result = study.covariance(
        loaded,
        method=method,
        predict=predict,
        sweep=sweep_option(sweep),
        requirement=requirement,
    )
    finish(result, own_folder(output, loaded, "covariance"), report=not no_report)


COMMANDS = (covariance,)
