"""An SGP4 orbit in GCRF, through the sgp4 library."""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike
from sgp4.api import SGP4_ERRORS

from simkit.compiled.lanes import to_blocks
from simkit.core.arrays import Floats
from simkit.core.constants import DAY, WGS84_FLATTENING, WGS84_RADIUS
from simkit.dynamics.integrator.events import REENTRY_HEIGHT
from simkit.dynamics.mean_elements import MeanElements
from simkit.dynamics.trajectory import OrbitEndedError, Trajectory
from simkit.environment import frames, panels, time
from simkit.environment.orientation import IERS

_DIFFERENCE_STEP = 2.0  # s
_STENCIL = np.arange(-2.0, 3.0) * _DIFFERENCE_STEP
_DERIVATIVES = np.array([[0, 0, 12, 0, 0], [1, -8, 0, 8, -1], [-1, 16, -30, 16, -1]]) / 12
_DERIVATIVES /= _DIFFERENCE_STEP ** np.arange(3)[:, None]
_SCAN_STEP, _MOST_SCANNED = 60.0, 20_000
_MOST_GROWTH = 1.5  # of the apogee; drag never raises it, but SGP4's polynomials do, long after decay


@lru_cache(maxsize=16)
def teme_table(days: panels.Days) -> Floats:
    """The rows of the rotation from GCRF to TEME, and those of its rate."""
    nodes = days.nodes()
    rotation = frames.rotation_from_gcrf("TEME", nodes.ravel(), IERS).reshape(*nodes.shape, 3, 3)
    return panels.pack(days, np.concatenate([rotation, panels.rates(rotation)], axis=2))


class Sgp4Orbit(Trajectory):
    """`states` gives SGP4's own velocity. `motion` differences its positions, which is what a range rate
    sees; the two velocities differ by up to a few cm/s.
    """

    def __init__(self, elements: MeanElements, epoch: int, table: Floats, span: tuple[float, float]) -> None:
        self.elements, self.epoch, self.table = elements, epoch, table
        self.first, self.last = span
        self._lead = (epoch - elements.epoch) / time.SECOND

    def _teme(self, t: Floats) -> tuple[Floats, Floats]:
        """SGP4's error codes and states."""
        record = self.elements.satrec()
        whole = np.full(len(t), record.jdsatepoch)
        codes, position, velocity = record.sgp4_array(whole, record.jdsatepochF + (self._lead + t) / DAY)
        return codes, 1e3 * np.hstack([position, velocity])

    def check(self) -> None:
        """Raise `OrbitEndedError` if the satellite is down anywhere from its epoch to the ends of the span.

        Long after decay SGP4 flags nothing and gives orbits that may look sound, so the way there counts.
        """
        elements = self.elements
        axis = (3.986008e14 * (DAY / math.tau / elements.mean_motion_rev_day) ** 2) ** (1 / 3)
        highest = _MOST_GROWTH * axis * (1 + elements.eccentricity)
        for begin, end in ((-self._lead, self.first), (self.first, self.last)):
            t = np.linspace(begin, end, min(int(abs(end - begin) / _SCAN_STEP) + 2, _MOST_SCANNED))
            codes, states = self._teme(t)
            radius = np.linalg.norm(states[:, :3], axis=1)
            ground = WGS84_RADIUS * (1 - WGS84_FLATTENING * (states[:, 2] / radius) ** 2)
            down = (codes != 0) | ~((radius > ground + REENTRY_HEIGHT) & (radius < highest))
            if down.any():
                index = int(np.argmax(down))
                raise self._decayed(float(t[index]), SGP4_ERRORS.get(int(codes[index]), ""))

    def _decayed(self, t: float, said: str) -> OrbitEndedError:
        elements = self.elements
        epoch, when = time.format_times([elements.epoch, int(time.after(self.epoch, t))], digits=0)
        return OrbitEndedError(
            f"The TLE of {elements.name or elements.number} (epoch {epoch[:10]}) has decayed: "
            f"by SGP4 it re-enters at {when} UTC"
            f"{f' ({said})' if said else ''}. Use elements nearer to the dates, or end the arc before then.",
            t,
            re_entered=True,
        )

    def unchecked_states(self, t: Floats) -> Floats:
        """As `states`, for any times in the table."""
        codes, teme = self._teme(t)
        if codes.any():
            index = int(np.argmax(codes != 0))
            raise self._decayed(float(t[index]), SGP4_ERRORS.get(int(codes[index]), ""))
        rows = panels.sample(self.table, t)
        states = teme.reshape(-1, 2, 3) @ rows[:, :3]
        states[:, 1:] += teme[:, None, :3] @ rows[:, 3:]
        return np.asarray(states.reshape(-1, 6))

    def states(self, t: ArrayLike) -> Floats:
        return self.unchecked_states(self._checked(t))

    def motion(self, times: Floats) -> Floats:
        around = self.unchecked_states((times.reshape(-1, 1) + _STENCIL).ravel())[:, :3].reshape(-1, 5, 3)
        return to_blocks((_DERIVATIVES @ around).reshape(-1, 9))
