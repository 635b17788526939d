"""Reading and writing observations. To add a format, add it to `READERS` or `WRITERS`."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from simkit.core.errors import InputError, suggest, warn
from simkit.core.text import Source
from simkit.dynamics.ephemeris import Ephemeris
from simkit.environment import time
from simkit.environment.orientation import IERS, Orientation
from simkit.formats import ephemerides, gmd, iod, tagged
from simkit.formats.ccsds import tdm, tdm_writer
from simkit.formats.options import ReadOptions, WriteOptions, check_positive, choose_object
from simkit.formats.tabular import cells, ephemeris_table, observation_table
from simkit.measurements.link import PATHS
from simkit.measurements.observations import Observations

Reader = Callable[[Source, ReadOptions], Observations]

# A test of the content, and the reader to use if it passes. Binary formats come first.
READERS: Sequence[tuple[Callable[[Source], bool], Reader]] = (
    (cells.is_parquet, observation_table.read),
    (tdm.recognises, tdm.read),
    (gmd.recognises, gmd.read),
    (iod.recognises, iod.read),
    (tagged.recognises, tagged.read),
)
WRITERS: Mapping[str, Callable[[Observations, Path, WriteOptions], None]] = {
    "csv": observation_table.write_csv,
    "parquet": observation_table.write_parquet,
    "tdm": tdm_writer.write_kvn,
    "tdm-xml": tdm_writer.write_xml,
    "gmd": gmd.write,
}
_STEEPEST = np.radians(100)  # noise can carry an elevation or a declination a little past the pole


def position_fixes(ephemeris: Ephemeris) -> Observations:
    """The positions of an ephemeris as `x`, `y` and `z` observations."""
    instants, rows = np.unique(ephemeris.times, return_index=True)
    return Observations.build(
        np.repeat(instants, 3),
        np.full(3 * len(rows), ""),
        np.tile(["x", "y", "z"], len(rows)),
        ephemeris.states[rows, :3].ravel(),
        epoch=ephemeris.epoch,
    )


def reader_for(source: Source) -> Reader:
    """The reader that the content calls for; that of tables if no other format claims it."""
    return next((read for recognises, read in READERS if recognises(source)), observation_table.read)


def _read(source: Source, options: ReadOptions) -> Observations:
    if (read_states := ephemerides.reader_for(source)) is not ephemeris_table.read:
        return position_fixes(read_states(source, options))
    return reader_for(source)(source, options)


def _of_object(observations: Observations, wanted: str | None, source: str) -> Observations:
    if "object" not in observations.labels:
        return observations
    objects = observations.labels["object"]
    found = pd.unique(objects).tolist()
    if wanted is not None:
        return observations.take(objects == choose_object(found, wanted, source))
    if len(found) > 1:
        warn(
            f"{source} names {len(found)} objects, and all were read. Unless they are one satellite, "
            f"name one with `object`. {suggest('', found)}"
        )
    return observations


def _without_repeats(observations: Observations, source: str) -> Observations:
    alike = pd.DataFrame({"time": observations.times, "value": observations.values}).duplicated(keep=False)
    suspects = np.flatnonzero(alike)
    repeats = suspects[observations.take(suspects).to_frame().duplicated()] if len(suspects) else suspects
    if not len(repeats):
        return observations
    first = time.format_time(observations.times[repeats[0]])
    warn(
        f"{source}: dropped {len(repeats)} observation(s) that repeat another exactly, the first at {first}."
    )
    return observations.take(np.delete(np.arange(len(observations)), repeats))


def _check_angles(observations: Observations, source: str) -> None:
    steep = observations.types.isin(["elevation", "declination"]) & (np.abs(observations.values) > _STEEPEST)
    if steep.any():
        row = int(np.argmax(steep))
        raise InputError(
            f"{source}: the {observations.types[row]} at {time.format_time(observations.times[row])} is "
            f"{np.degrees(observations.values[row]):.6g} deg. Check the order and the units of the angles."
        )


def read_observations(
    path: str | Path | pd.DataFrame,
    *,
    epoch: int | None = None,
    columns: Sequence[str] | None = None,
    object: str | None = None,
    frequency: float | None = None,
    turnaround_ratio: float | None = None,
    round_trip: str | None = None,
    keep_repeats: bool = False,
    orientation: Orientation = IERS,
) -> Observations:
    """The observations in a file, whose format is recognised by its content, in order of time.

    Args:
        epoch: The instant from which a `t_s` column counts.
        columns: Names for the columns of a table with no header; "skip" leaves one out.
        object: The satellite to read, where a file has several.
        frequency: The transmitted frequency in Hz, where a file gives received frequencies without it.
        turnaround_ratio: That of the transponder, likewise, for two-way frequencies.
        round_trip: "half" or "full": what a TDM's two-way range and range rate measure.
        keep_repeats: Keep rows that repeat another exactly; a fit then weights them twice.
        orientation: Turns Earth-fixed position fixes; pass `scenario.orientation` for a scenario's own.
    """
    source = cells.InMemory(path) if isinstance(path, pd.DataFrame) else Source(path)
    options = ReadOptions(
        epoch=epoch,
        columns=columns,
        object=object,
        frequency=frequency,
        turnaround_ratio=turnaround_ratio,
        round_trip=round_trip,
        orientation=orientation,
    )
    observations = _of_object(_read(source, options), object, source.name)
    if not keep_repeats:
        observations = _without_repeats(observations, source.name)
    if not len(observations):
        raise InputError(f"{source.name} holds no observations.")
    _check_angles(observations, source.name)
    if (np.diff(observations.times) < 0).any():
        observations = observations.take(np.argsort(observations.times, kind="stable"))
    return observations if observations.epoch is not None else dataclasses.replace(observations, epoch=epoch)


def _completed(
    observations: Observations, site: str, facts: Mapping[str, tuple[str | float | None, Sequence[str]]]
) -> Observations:
    """Fill each label of `facts`, where it is unstated, in the rows of the types that it concerns."""
    labels = dict(observations.labels)
    for label, (fact, types) in facts.items():
        if fact is not None:
            blank = (
                np.full(len(observations), "", object)
                if label == "path"
                else np.full(len(observations), np.nan)
            )
            column = labels.get(label, blank)
            unstated = column == "" if label == "path" else np.isnan(column)
            labels[label] = np.where(unstated & observations.types.isin(types), fact, column)
    sites = observations.sites
    if site:
        nameless = (sites == "") & ~observations.types.isin(["x", "y", "z"])
        sites = pd.Categorical(np.where(nameless, site, np.asarray(sites, object)))
    return dataclasses.replace(observations, sites=sites, labels=labels)


def write_observations(
    observations: Observations,
    path: str | Path,
    format: str,
    *,
    name: str = "",
    site: str = "",
    signal_path: str | None = None,
    frequency: float | None = None,
    turnaround_ratio: float | None = None,
    count_interval: float | None = None,
    created: int | None = None,
) -> None:
    """Write observations in one of the `WRITERS` formats. The same input gives the same bytes.

    `name` is the satellite's, and `created` the instant for a CCSDS CREATION_DATE. The other keywords state
    a fact for the rows that lack it, and change no value. Rows that the format cannot express are left out
    with a warning; if that leaves none, nothing is written.
    """
    if not isinstance(observations, Observations):
        raise InputError(
            f"Expected Observations; got {type(observations).__name__}. Try its `.observations`."
        )
    if format not in WRITERS:
        raise InputError(f"{format!r} is not an observation format. {suggest(format, WRITERS)}")
    if signal_path not in (None, *PATHS):
        raise InputError(f"{signal_path!r} is not a signal path. {suggest('', PATHS)}")
    check_positive(frequency=frequency, turnaround_ratio=turnaround_ratio, count_interval=count_interval)
    facts = {
        "path": (signal_path, ("range", "range_rate", "doppler")),
        "frequency_hz": (frequency, ("doppler",)),
        "turnaround_ratio": (turnaround_ratio, ("doppler",)),
        "count_interval_s": (count_interval, ("range_rate", "doppler")),
    }
    WRITERS[format](
        _completed(observations, site, facts), Path(path), WriteOptions(name=name, created=created)
    )
