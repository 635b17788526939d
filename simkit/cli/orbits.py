"""The commands that work on orbits already found: `compare`, `predict` and `identify`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from simkit.cli.common import Changes, Models, ScenarioName, finish, open_scenario
from simkit.cli.options import OwnFolder, own_folder

_READING, _TLE = "Facts for reading", "A fresh TLE"


def _option(metavar: str, text: str, *names: str, panel: str | None = None) -> Any:
    return typer.Option(*names, metavar=metavar, help=text, show_default=False, rich_help_panel=panel)


def compare(
    a: Annotated[
        Path,
        typer.Argument(
            metavar="A", help="An ephemeris, a TLE or OMM, an estimate.json, or a folder of results."
        ),
    ],
    b: Annotated[Path, typer.Argument(metavar="B", help="The reference orbit, in any of the same forms.")],
    output: OwnFolder = None,
    start: Annotated[
        str | None, _option("TIME", "The first time: UTC, or after the epoch, as '5 h'.")
    ] = None,
    end: Annotated[str | None, _option("TIME", "The last time, in the same forms.")] = None,
    step: Annotated[
        str | None, _option("TIME", "Compare at this spacing, not at the rows of a table.")
    ] = None,
    object: Annotated[
        str | None, _option("NAME", "The satellite to read, if there are several.", panel=_READING)
    ] = None,
    object_a: Annotated[str | None, _option("NAME", "The satellite to read from A.", panel=_READING)] = None,
    object_b: Annotated[str | None, _option("NAME", "The satellite to read from B.", panel=_READING)] = None,
    frame: Annotated[
        str | None, _option("NAME", "The frame of states whose file names none.", "--frame", panel=_READING)
    ] = None,
    frame_a: Annotated[str | None, _option("NAME", "The frame of A's states.", panel=_READING)] = None,
    frame_b: Annotated[str | None, _option("NAME", "The frame of B's states.", panel=_READING)] = None,
    epoch: Annotated[str | None, _option("UTC", "The time from which t_s counts.", panel=_READING)] = None,
    columns: Annotated[
        str | None, _option("LIST", "Names for a table with no header: t_s,x_km,y_km,z_km.", panel=_READING)
    ] = None,
    scenario: Annotated[
        str | None, _option("FILE", "A scenario whose Earth turns Earth-fixed states.", panel=_READING)
    ] = None,
    models: Models = None,
) -> None:
    """Difference two orbits: A minus B, on B's RTN axes.

    Example: simkit compare out/iss/estimate.json out/iss/truth.csv -o out/errors
    """
    from simkit.jobs import compare as jobs
    from simkit.scenario.user_models import load_models

    result = jobs.compare(
        a,
        b,
        start=start,
        end=end,
        step=step,
        object=object,
        object_a=object_a,
        object_b=object_b,
        frame=frame,
        frame_a=frame_a,
        frame_b=frame_b,
        epoch=epoch,
        columns=columns,
        scenario=None if scenario is None else open_scenario(scenario, None, models),
        models=load_models(models or ()),
    )
    finish(result, own_folder(output, result.scenario, result.job))


def predict(
    fit: Annotated[Path, typer.Argument(metavar="FIT", help="An estimate.json, or its folder.")],
    duration: Annotated[
        str | None,
        _option("TIME", "How far to go past the last observation, or past --start: '3 d'.", "--for"),
    ] = None,
    output: OwnFolder = None,
    start: Annotated[
        str | None, _option("TIME", "The first row: UTC, or after the fit's epoch. By default that epoch.")
    ] = None,
    end: Annotated[str | None, _option("TIME", "The last row, in the same forms, in place of --for.")] = None,
    step: Annotated[
        str | None, _option("TIME", "The time between rows; by default the fit's time.step.")
    ] = None,
    formats: Annotated[
        str,
        _option(
            "LIST",
            "Further formats, with commas between: oem, oem-xml and opm, which hold the covariance; "
            "oem-gmat, spk, stk, sp3, parquet, tle.",
            "--format",
        ),
    ] = "csv",
    tle: Annotated[bool, _option("", "Fit a TLE to the predicted span.", "--tle", panel=_TLE)] = False,
    tle_epoch: Annotated[
        str | None, _option("TIME", "The TLE's epoch; by default the start of that span.", panel=_TLE)
    ] = None,
    tle_number: Annotated[str | None, _option("N", "The TLE's catalogue number.", panel=_TLE)] = None,
    scenario: Annotated[
        str | None, _option("FILE", "A scenario with the forces, if the fit does not state its own.")
    ] = None,
    models: Models = None,
) -> None:
    """Predict an orbit and its covariance from a fit.

    Example: simkit predict out/iss --for '3 d' --format oem --tle-number 25544
    """
    from simkit.jobs import predict as jobs
    from simkit.results import exports
    from simkit.scenario.user_models import load_models

    names = [name.strip().lower() for name in formats.split(",")]
    chosen = exports.check_formats([name for name in names if name != "tle"], with_observations=False)
    result = jobs.predict(
        fit,
        duration,
        start=start,
        end=end,
        step=step,
        tle=tle or "tle" in names,
        tle_epoch=tle_epoch,
        tle_number=tle_number,
        scenario=None if scenario is None else open_scenario(scenario, None, models),
        models=load_models(models or ()),
    )
    finish(result, own_folder(output, result.scenario, result.job), chosen)


def identify(
    scenario: ScenarioName,
    files: Annotated[
        list[Path], typer.Argument(metavar="FILE...", help="Observations, in any format that simkit reads.")
    ],
    catalogue: Annotated[
        list[Path],
        _option("FILE", "The candidates, as TLEs or OMMs. May be repeated.", "--catalogue", "--catalog"),
    ],
    output: OwnFolder = None,
    tle_error: Annotated[
        str | None,
        _option("LENGTH", "How far an object may be from its TLE; by default 2 km, and 2 km more a day."),
    ] = None,
    changes: Changes = None,
    models: Models = None,
) -> None:
    """Rank a catalogue's objects against observations.

    Example: simkit identify station.toml pass.dat --catalogue launch.tle
    """
    from simkit.jobs import identify as jobs

    result = jobs.identify(open_scenario(scenario, changes, models), files, catalogue, tle_error=tle_error)
    finish(result, own_folder(output, result.scenario, result.job))


COMMANDS = (compare, predict, identify)
