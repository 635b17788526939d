"""The `convert` command."""

from pathlib import Path
from typing import Annotated

import typer

from simkit.cli.common import Models
from simkit.core.errors import InputError

_READING, _LINK = "Facts for reading", "Facts for rows that lack them"


def _quantity(text: str | None, unit: str, option: str) -> float | None:
    from simkit.core.units import parse_quantity

    if text is None:
        return None
    if len(values := parse_quantity(text, unit)) != 1:
        raise InputError(f"{option} takes one value, not {text!r}.")
    return values[0]


def _ratio(text: str | None) -> float | None:
    from simkit.core.errors import located
    from simkit.core.text import number

    if text is None:
        return None
    above, _, below = text.partition("/")
    with located("--turnaround-ratio"):
        if not (divisor := number(below.strip() or "1")):
            raise InputError("The denominator is zero. Write it like 240/221.")
        return number(above.strip()) / divisor


def convert(
    source: Annotated[
        Path, typer.Argument(help="The file to read. Its format is recognised from its content.")
    ],
    target: Annotated[
        Path, typer.Argument(help="The file to write. Its extension gives the format, and .gz packs it.")
    ],
    to: Annotated[
        str | None,
        typer.Option(
            "--to",
            "--format",
            help="csv, parquet, tdm, tdm-xml, gmd, gnss, oem, oem-xml, oem-gmat, opm, spk, stk, sp3 or tle.",
        ),
    ] = None,
    to_frame: Annotated[
        str | None,
        typer.Option(
            help="The axes of the new file's states: GCRF, EME2000, TEME or ITRF.", show_default=False
        ),
    ] = None,
    name: Annotated[str, typer.Option(help="The satellite's name in the new file.")] = "",
    naif_id: Annotated[int, typer.Option(help="The satellite's code in a new SPK.")] = -999,
    object: Annotated[
        str | None,
        typer.Option(help="The satellite to read, if there are several.", rich_help_panel=_READING),
    ] = None,
    frame: Annotated[
        str | None,
        typer.Option(
            help="The frame of states whose file names none, such as ITRF.", rich_help_panel=_READING
        ),
    ] = None,
    epoch: Annotated[
        str | None, typer.Option(help="The UTC time from which t_s counts.", rich_help_panel=_READING)
    ] = None,
    columns: Annotated[
        str | None,
        typer.Option(
            help="Names for a table with no header: t_s,site,range_km,skip.", rich_help_panel=_READING
        ),
    ] = None,
    round_trip: Annotated[
        str | None,
        typer.Option(help="half or full: a TDM's two-way range and rate.", rich_help_panel=_READING),
    ] = None,
    step: Annotated[
        str, typer.Option(help="Between samples of an SPK that stores no states.", rich_help_panel=_READING)
    ] = "60 s",
    keep_repeats: Annotated[
        bool, typer.Option("--keep-repeats", help="Keep rows that repeat exactly.", rich_help_panel=_READING)
    ] = False,
    site: Annotated[str, typer.Option(help="The site's name.", rich_help_panel=_LINK)] = "",
    signal_path: Annotated[
        str | None,
        typer.Option(help="one-way or two-way, for range, rate and Doppler.", rich_help_panel=_LINK),
    ] = None,
    frequency: Annotated[
        str | None, typer.Option(help="The transmitted frequency: '437.15 MHz'.", rich_help_panel=_LINK)
    ] = None,
    turnaround_ratio: Annotated[
        str | None, typer.Option(help="Of two-way Doppler: 240/221.", rich_help_panel=_LINK)
    ] = None,
    count_interval: Annotated[
        str | None,
        typer.Option(help="Over which rates were counted, up to their time.", rich_help_panel=_LINK),
    ] = None,
    models: Models = None,
) -> None:
    """Convert a file to another format.

    Example: simkit convert observations.csv observations.tdm --name SAT-1
    """
    from simkit.core.compression import packed_if_named
    from simkit.environment.time import parse_time
    from simkit.formats import catalogue, conversion, ephemerides, observations
    from simkit.scenario.user_models import load_models

    instant = None if epoch is None else parse_time(epoch)
    headings = None if columns is None else [column.strip() for column in columns.split(",")]
    hertz, ratio = _quantity(frequency, "Hz", "--frequency"), _ratio(turnaround_ratio)
    content, format = conversion.plan(source, target, to, headings)
    if content != "states" and (frame or to_frame):
        raise InputError(
            f"{source} holds {content}, and --frame and --to-frame are for states. Leave them out."
        )
    if content == "elements":
        sets = catalogue.read_catalogue(source)
        sets = sets if object is None else [catalogue.pick(sets, object)]
        with packed_if_named(target) as plain:
            catalogue.write_catalogue(sets, plain)
        summary = f"{len(sets)} element set(s)"
    elif content == "states":
        spacing = _quantity(step, "s", "--step") or 0.0
        ephemeris = ephemerides.read_ephemeris(
            source, object=object, epoch=instant, columns=headings, step=spacing, frame=frame
        )
        ephemerides.write_ephemeris(ephemeris, target, format, name=name, naif_id=naif_id, frame=to_frame)
        summary = f"{len(ephemeris)} state(s)"
    else:
        measured = observations.read_observations(
            source,
            epoch=instant,
            columns=headings,
            object=object,
            frequency=hertz,
            turnaround_ratio=ratio,
            round_trip=round_trip,
            keep_repeats=keep_repeats,
            models=load_models(models) if models else (),
        )
        with packed_if_named(target) as plain:
            observations.write_observations(
                measured,
                plain,
                format,
                name=name,
                site=site,
                signal_path=signal_path,
                frequency=hertz,
                turnaround_ratio=ratio,
                count_interval=_quantity(count_interval, "s", "--count-interval"),
            )
        summary = f"{len(measured)} observation(s)"
    typer.echo(f"Read {summary} from {source}, and wrote {target} as {format}.")
