"""Elevations and declinations past 90 degrees: noise, a mount that flipped, or a mistake."""

import dataclasses

import numpy as np
import pandas as pd

from simkit.core.arrays import Bools, Floats
from simkit.core.errors import InputError, warn
from simkit.environment import time
from simkit.measurements.observations import Observations

_STEEPEST = np.radians(100)  # noise can carry an elevation or a declination a little past the pole
_FARTHEST = np.radians(190)  # a mount that has flipped can reach a little under the far horizon
_LEAST_EXCESS, _MOST_SIGMAS = np.radians(1), 25  # past the zenith, beyond which noise is no explanation


def _flipped_elevations(observations: Observations) -> Bools:
    """All elevations past the zenith, from those sites at which some lie too far past it for noise."""
    excess = np.where(observations.types == "elevation", observations.values - np.pi / 2, 0.0)
    noise = np.clip(np.nan_to_num(_MOST_SIGMAS * observations.sigmas), _LEAST_EXCESS, _STEEPEST - np.pi / 2)
    beyond = excess > noise
    if observations.truth is not None:
        beyond &= ~(observations.truth <= np.pi / 2)
    codes = observations.sites.codes
    return np.asarray((excess > 0) & np.isin(codes, codes[beyond]))


def checked_angles(observations: Observations, source: str) -> Observations:
    """The observations with the angles of a flipped mount restated: (10, 150) deg is (190, 30)."""
    values, types = observations.values, observations.types
    wrong = (types == "declination") & (np.abs(values) > _STEEPEST)
    wrong |= (types == "elevation") & ((values < -_STEEPEST) | (values > _FARTHEST))
    if wrong.any():
        row = int(np.argmax(wrong))
        raise InputError(
            f"{source}: the {types[row]} at {time.format_time(observations.times[row])} is "
            f"{np.degrees(values[row]):.6g} deg. Check the order and the units of the angles."
        )
    if not (elevations := _flipped_elevations(observations)).any():
        return observations
    objects = observations.labels.get("object", np.zeros(len(observations)))
    looks = pd.MultiIndex.from_arrays([observations.times, observations.sites.codes, objects])
    azimuths = (types == "azimuth") & looks.isin(looks[elevations])
    warn(
        f"{source}: {elevations.sum()} elevation(s) lie past the zenith, the first at "
        f"{time.format_time(observations.times[np.argmax(elevations)])}. Took them for a mount that flipped: "
        "each is now 180 deg less itself, and its azimuth is turned by 180 deg. If none did, check that "
        "azimuth and elevation are not swapped."
    )

    def restated(angles: Floats) -> Floats:
        return np.select([elevations, azimuths], [np.pi - angles, (angles + np.pi) % (2 * np.pi)], angles)

    truth = None if observations.truth is None else restated(observations.truth)
    return dataclasses.replace(observations, values=restated(values), truth=truth)
