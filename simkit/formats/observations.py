"""Reading and writing observations. To add a format, add it to `READERS` or `WRITERS`."""

import dataclasses
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from simkit.core.errors import InputError, suggest, warn
from simkit.core.parameters import STATE_NAMES
from simkit.core.settings import path_argument, positive_argument, text_argument
from simkit.core.text import Source
from simkit.core.user_model import UserModel, listed
from simkit.environment import time
from simkit.environment.dates import instant_argument
from simkit.environment.orientation import IERS, Orientation
from simkit.formats import ephemerides, gmd, gnss, iod, tagged
from simkit.formats.angles import checked_angles
from simkit.formats.arguments import read_options
from simkit.formats.ccsds import tdm, tdm_writer
from simkit.formats.options import ReadOptions, WriteOptions, choose_object
from simkit.formats.tabular import cells, ephemeris_table, observation_table
from simkit.formats.tabular.dataframes import source_of
from simkit.measurements.link import PATHS
from simkit.measurements.observations import Observations
from simkit.measurements.user_observable import type_units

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
    "gnss": gnss.write,
}


def reader_for(source: Source) -> Reader:
    """The reader that the content calls for; that of tables if no other format claims it."""
    return next((read for recognises, read in READERS if recognises(source)), observation_table.read)


def _read(source: Source, options: ReadOptions) -> Observations:
    if ephemerides.reader_for(source) is ephemeris_table.read:
        return reader_for(source)(source, options)
    return gnss.as_observations(ephemerides.read_states(source, options), with_velocities=options.velocities)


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


def read_observations(
    path: str | Path | pd.DataFrame,
    *,
    epoch: Any = None,
    columns: Sequence[str] | None = None,
    object: str | int | None = None,
    frame: str | None = None,
    frequency: Any = None,
    turnaround_ratio: Any = None,
    round_trip: str | None = None,
    keep_repeats: bool = False,
    velocities: bool = False,
    orientation: Orientation = IERS,
    models: Iterable[UserModel] = (),
) -> Observations:
    """The observations in a DataFrame, or in a file of any format, in order of time.

    Args:
        epoch: The date, or the instant, from which a `t_s` column counts.
        columns: Names for the columns of a table with no header; "skip" leaves one out.
        object: The satellite to read, where a file has several.
        frame: That of position fixes, where a file names none; by default GCRF.
        frequency: The transmitted one (Hz if bare), where a file gives received frequencies without it.
        turnaround_ratio: That of the transponder, likewise, for two-way frequencies.
        round_trip: "half" or "full": what a TDM's two-way range and range rate measure.
        keep_repeats: Keep rows that repeat another exactly; a fit then weights them twice.
        velocities: Read those of an ephemeris, or of a table of states that gives them no sigmas.
        orientation: Turns Earth-fixed position fixes; pass `scenario.orientation` for a scenario's own.
        models: The observables in Python whose names a table has in its `type` column.
    """
    source = source_of(path)
    options = read_options(
        epoch=epoch,
        columns=columns,
        object=object,
        frame=frame,
        frequency=frequency,
        turnaround_ratio=turnaround_ratio,
        round_trip=round_trip,
        velocities=velocities,
        orientation=orientation,
        user_units=type_units(listed(models)),
    )
    observations = _of_object(_read(source, options), options.object, source.name)
    if not keep_repeats:
        observations = _without_repeats(observations, source.name)
    if not len(observations):
        raise InputError(f"{source.name} holds no observations.")
    observations = checked_angles(observations, source.name)
    if ephemerides.reader_for(source) is ephemeris_table.read:  # other formats have checked theirs
        observations = gnss.with_checked_velocities(observations, source.name, options)
    if (np.diff(observations.times) < 0).any():
        observations = observations.take(np.argsort(observations.times, kind="stable"))
    if observations.epoch is None:
        return dataclasses.replace(observations, epoch=options.epoch)
    return observations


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
        nameless = (sites == "") & ~observations.types.isin(STATE_NAMES)
        sites = pd.Categorical(np.where(nameless, site, np.asarray(sites, object)))
    return dataclasses.replace(observations, sites=sites, labels=labels)


def write_observations(
    observations: Observations | pd.DataFrame,
    path: str | Path,
    format: str,
    *,
    name: str = "",
    site: str = "",
    signal_path: str | None = None,
    frequency: Any = None,
    turnaround_ratio: Any = None,
    count_interval: Any = None,
    created: Any = None,
    orientation: Orientation = IERS,
) -> None:
    """Write observations in one of the `WRITERS` formats. The same input gives the same bytes.

    `name` is the satellite's, and `created` the date for a CCSDS CREATION_DATE. The other keywords state
    a fact for the rows that lack it, and change no value. Rows that the format cannot express are left out
    with a warning; if that leaves none, nothing is written. `orientation` turns fixes into ITRF.
    """
    if isinstance(observations, pd.DataFrame):
        observations = read_observations(observations, keep_repeats=True)
    if not isinstance(observations, Observations):
        raise InputError(
            f"Expected Observations; got {type(observations).__name__}. Try its `.observations`."
        )
    if text_argument(format, "format") not in WRITERS:
        raise InputError(f"{format!r} is not an observation format. {suggest(format, WRITERS)}")
    if signal_path is not None and text_argument(signal_path, "signal_path") not in PATHS:
        raise InputError(f"{signal_path!r} is not a signal path. {suggest('', PATHS)}")
    facts = {
        "path": (signal_path, ("range", "range_rate", "doppler")),
        "frequency_hz": (positive_argument(frequency, "Hz", "frequency"), ("doppler",)),
        "turnaround_ratio": (positive_argument(turnaround_ratio, "", "turnaround_ratio"), ("doppler",)),
        "count_interval_s": (
            positive_argument(count_interval, "s", "count_interval"),
            ("range_rate", "doppler"),
        ),
    }
    options = WriteOptions(
        name=text_argument(name, "name"),
        created=instant_argument(created, "created"),
        orientation=orientation,
    )
    WRITERS[format](
        _completed(observations, text_argument(site, "site"), facts), path_argument(path), options
    )
