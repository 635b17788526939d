"""Annual aberration, as it shows in angles that are measured against catalogue stars.

The Earth's motion about the barycentre displaces the stars by beta = v / c, up to 21 arcsec, but not a
satellite, which shares that motion. A plate solution puts the stars back at their catalogue places, and so
turns the satellite's direction u into u - beta. Angles are radians, and may be complex.
"""

from typing import Any

import erfa
import numpy as np

from simkit.core.arrays import Floats
from simkit.core.constants import ASTRONOMICAL_UNIT, DAY, SPEED_OF_LIGHT
from simkit.environment import time

_HOUR = 3600.0  # the velocity is interpolated linearly over this, which errs by 2 mm/s


def earth_beta(epoch: int, t: Floats) -> Floats:
    """The Earth's barycentric velocity over c (3, n), on GCRF axes, at n times after the epoch."""
    hours = np.unique(np.floor(t / _HOUR))
    nodes = np.union1d(hours, hours + 1) * _HOUR
    _, barycentric, _ = erfa.ufunc.epv00(*time.julian_date(time.after(epoch, nodes), "TT"))
    betas = barycentric["v"] * (ASTRONOMICAL_UNIT / DAY / SPEED_OF_LIGHT)
    return np.array([np.interp(t, nodes, axis) for axis in betas.T])


def _shifted(beta: Floats, ascension: Any, declination: Any) -> tuple[Any, Any, Any]:
    """u - beta, on equatorial axes that are turned to the right ascension of u."""
    cosine, sine = np.cos(ascension), np.sin(ascension)
    outward = np.cos(declination) - beta[0] * cosine - beta[1] * sine
    return outward, beta[0] * sine - beta[1] * cosine, np.sin(declination) - beta[2]


def ascension_shift(beta: Floats, ascension: Any, declination: Any) -> Any:
    outward, eastward, _ = _shifted(beta, ascension, declination)
    return np.arctan(eastward / outward) + np.pi * (outward.real < 0)  # it may cross the pole


def declination_shift(beta: Floats, ascension: Any, declination: Any) -> Any:
    outward, eastward, northward = _shifted(beta, ascension, declination)
    return np.arctan(northward / np.sqrt(outward**2 + eastward**2)) - declination
