"""The commands that make data: `propagate` and `simulate`."""

from typing import Annotated

import typer

from simkit.cli.common import Changes, Formats, Models, Output, ScenarioName, Seed, finish, open_scenario


def propagate(
    scenario: ScenarioName,
    output: Output = None,
    formats: Formats = "csv",
    changes: Changes = None,
    models: Models = None,
) -> None:
    """Compute the true orbit.

    Example: simkit propagate molniya --format oem -o out/molniya
    """
    from simkit.jobs import simulate as jobs
    from simkit.results import exports

    chosen = exports.check_formats(formats.split(","), with_observations=False)
    finish(jobs.propagate(open_scenario(scenario, changes, models)), output, chosen)


def simulate(
    scenario: ScenarioName,
    output: Output = None,
    no_noise: Annotated[
        bool, typer.Option("--no-noise", help="Draw nothing at random; biases stay.")
    ] = False,
    seed: Seed = None,
    formats: Formats = "csv",
    changes: Changes = None,
    models: Models = None,
) -> None:
    """Compute the true orbit and its observations.

    Example: simkit simulate iss --seed 7 --format parquet,tdm -o out/data
    """
    from simkit.jobs import simulate as jobs
    from simkit.results import exports

    chosen = exports.check_formats(formats.split(","))
    result = jobs.simulate(open_scenario(scenario, changes, models), noise=not no_noise, seed=seed)
    finish(result, output, chosen)


COMMANDS = (propagate, simulate)
