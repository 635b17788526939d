"""Position and velocity fixes: as states, as observations, and as a GNSS receiver logs them."""

import dataclasses
from pathlib import Path

import numpy as np
import pandas as pd

from simkit.core.arrays import Floats, Ints
from simkit.core.errors import InputError, warn
from simkit.core.parameters import STATE_NAMES
from simkit.dynamics.ephemeris import STATE_COLUMNS, Ephemeris
from simkit.environment import frames, time
from simkit.formats import velocities
from simkit.formats.options import ReadOptions, WriteOptions
from simkit.formats.tabular import saving
from simkit.measurements.observations import Observations

_GPS_EPOCH_DAY = -7300  # 1980-01-06, counted from 2000-01-01


def as_observations(ephemeris: Ephemeris, *, with_velocities: bool) -> Observations:
    """The states of an ephemeris as rows of `x`, `y` and `z`, and if asked of `vx`, `vy` and `vz`."""
    instants, first = np.unique(ephemeris.times, return_index=True)
    states = ephemeris.states[first, : 6 if with_velocities else 3]
    rows, axes = np.nonzero(~np.isnan(states))
    sites, types = np.full(len(rows), ""), np.array(STATE_NAMES)[axes]
    return Observations.build(instants[rows], sites, types, states[rows, axes], epoch=ephemeris.epoch)


def _by_fix(observations: Observations) -> tuple[Ints, Ints]:
    """The instants that have a whole position, and the row (n, 6) of each component there, or -1."""
    axes = pd.Index(STATE_NAMES).get_indexer(observations.types.categories)[observations.types.codes]
    rows = np.flatnonzero(axes >= 0)
    instants, fix = np.unique(observations.times[rows], return_inverse=True)
    places = np.full((len(instants), 6), -1)
    places[fix, axes[rows]] = rows
    places[(places[:, 3:] < 0).any(axis=1), 3:] = -1
    whole = (places[:, :3] >= 0).all(axis=1)
    return instants[whole], places[whole]


def _gathered(column: Floats, places: Ints) -> Floats:
    return np.where(places >= 0, column[places], np.nan)


def with_checked_velocities(observations: Observations, source: str, options: ReadOptions) -> Observations:
    """The same check of velocities against positions that an ephemeris gets, with the same mending."""
    if "vx" not in observations.types.categories:
        return observations
    instants, places = _by_fix(observations)
    if not (places[:, 3] >= 0).any():
        return observations
    states = Ephemeris(instants, _gathered(observations.values, places))
    values = observations.values.copy()
    values[places[places >= 0]] = velocities.checked(states, source, options.orientation).states[places >= 0]
    return dataclasses.replace(observations, values=values).take(~np.isnan(values))


def write(observations: Observations, path: Path, options: WriteOptions) -> None:
    """A row for each fix, in ITRF, with the GPS week and the seconds of that week."""
    instants, places = _by_fix(observations)
    if not len(instants):
        raise InputError(
            'There are no position fixes to write. They come from type = "position" in [[tracking]].'
        )
    if left := len(observations) - np.count_nonzero(places >= 0):
        warn(f"{path.name} holds only whole fixes, so {left} other observation(s) were left out.")
    transform = frames.transform_from_gcrf("ITRF", instants, options.orientation)
    states = np.einsum("nij,nj->ni", transform, np.nan_to_num(_gathered(observations.values, places)))
    variances = _gathered(observations.sigmas, places).reshape(-1, 2, 3) ** 2
    sigmas = np.sqrt(np.einsum("nij,nkj->nki", transform[:, :3, :3] ** 2, variances)).reshape(-1, 6)
    days, within = time.to_days(instants, "GPS")
    week, day = np.divmod(days - _GPS_EPOCH_DAY, 7)
    columns = {"gps_week": week, "gps_seconds": (day * time.DAY_NS + within) / time.SECOND}
    for prefix, numbers in (("ecef", np.where(places >= 0, states, np.nan)), ("sigma", sigmas)):
        columns |= {f"{prefix}_{name}": column for name, column in zip(STATE_COLUMNS, numbers.T, strict=True)}
    saving.write_csv(pd.DataFrame(columns).dropna(axis="columns", how="all"), path)
