"""A quick look at each object of a catalogue: is it still in orbit, and could the sites see it?"""

from collections.abc import Sequence

import numpy as np

from simkit.core.arrays import Floats
from simkit.core.constants import DAY, EARTH_MU, EARTH_RADIUS
from simkit.dynamics.integrator.events import REENTRY_HEIGHT
from simkit.dynamics.mean_elements import MeanElements
from simkit.dynamics.sgp4_orbit import teme_table
from simkit.environment import panels, time
from simkit.measurements.light_time import SITE_AXES, SITE_POSITION, SITE_TILT
from simkit.measurements.measurement_model import MeasurementModel

_BELOW = 2.0  # deg; refraction and the error of a TLE can put a real sighting this far below the horizon
_LOOKS = 41  # observations at which each object is looked for
_WAY = np.linspace(0.0, 1.0, 16)  # from an object's epoch to the observations
_MARGIN = 100e3  # m above re-entry, below which an orbit is searched for its decay
_MOST_GROWTH = 1.2  # of the apogee, which SGP4 raises without bound long after a decay


def _looks(model: MeasurementModel, t: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """The times of some observations from sites; each site's position and vertical then, in TEME; and the
    sine of its lowest elevation. A mask counts only where it reaches below the horizon.
    """
    sites = np.full(len(t), -1)
    for series in model.series:
        if series.link.observer.role == "site":
            sites[series.rows] = model.network.index[series.link.observer]
    if not len(rows := np.flatnonzero(sites >= 0)):
        return np.zeros(0), np.zeros((0, 3)), np.zeros((0, 3)), np.zeros(0)
    rows = rows[np.unique(np.linspace(0, len(rows) - 1, _LOOKS).round().astype(int))]
    to_teme = panels.sample(teme_table(model.environment.days), t[rows])[:, :3]
    turn, records = to_teme @ model.environment.to_itrf(t[rows]).mT, model.network.records[sites[rows]]
    position, up = records[:, SITE_POSITION:SITE_AXES], records[:, SITE_TILT - 3 : SITE_TILT]
    masks = np.array([model.network.sites[site].min_elevation for site in sites[rows]])
    lowest = np.sin(np.radians((np.minimum(masks, 0) - _BELOW).clip(-90)))
    return t[rows], np.einsum("nij,nj->ni", turn, position), np.einsum("nij,nj->ni", turn, up), lowest


def screen(
    catalogue: Sequence[MeanElements], model: MeasurementModel, t: Floats
) -> tuple[Floats, list[bool]]:
    """For each object: the share of the observations at which it is up, and whether it may have decayed.

    `t` are the times of the model's rows, which rise. The share is taken on an even sample of them.
    """
    times, sites, verticals, lowest = _looks(model, t)
    shares, doubts = np.ones(len(catalogue)), []
    for index, elements in enumerate(catalogue):
        record, lead = elements.satrec(), (model.environment.epoch - elements.epoch) / time.SECOND
        days = np.concatenate([lead + times, (lead + t[0]) * _WAY, [lead + t[-1]]]) / DAY
        codes, positions, _ = record.sgp4_array(
            np.full(len(days), record.jdsatepoch), record.jdsatepochF + days
        )
        radii = 1e3 * np.sqrt((positions**2).sum(axis=1))
        axis = (EARTH_MU * (DAY / (2 * np.pi) / elements.mean_motion_rev_day) ** 2) ** (1 / 3)
        least = min(radii.min(), axis * (1 - elements.eccentricity))
        sound = least > EARTH_RADIUS + REENTRY_HEIGHT + _MARGIN
        sound &= radii.max() < _MOST_GROWTH * axis * (1 + elements.eccentricity)
        doubts.append(bool(codes.any() or not sound))
        if len(times):
            lines = 1e3 * positions[: len(times)] - sites
            up = (lines * verticals).sum(axis=1) > lowest * np.sqrt((lines**2).sum(axis=1))
            shares[index] = up.sum() / len(times)
    return shares, doubts
