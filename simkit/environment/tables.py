"""The environment of one arc, asked of ERFA and SPICE once and kept as tables that kernels read."""

from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import erfa
import numpy as np
from numpy.typing import ArrayLike

from simkit.compiled.elementary import sin_cos
from simkit.compiled.jit import inline
from simkit.compiled.lanes import Matrix, Pointer, matrix, split
from simkit.core.arrays import Floats
from simkit.core.errors import InputError
from simkit.core.files import Stamp, stamp
from simkit.environment import bodies, panels, time
from simkit.environment.orientation import Factors, Orientation

# The vectors in `Environment.table`. The first three are the rows of the celestial matrix.
ANGLES, SPIN, SUN, MOON = 3, 4, 5, 6
MOST_DAYS = 20000
MARGIN = 900.0  # s; the polynomials hold this far past their days, for count intervals and clock errors


@dataclass(frozen=True, eq=False)
class Environment:
    """Earth orientation, Sun and Moon over whole days. Times are seconds after `epoch`."""

    days: panels.Days
    orientation: Orientation
    kernels: tuple[Path, ...]
    table: Floats

    @property
    def epoch(self) -> int:
        return self.days.epoch

    def _sample(self, t: ArrayLike) -> Floats:
        times = np.atleast_1d(np.asarray(t, np.float64))
        self.require(times.min(initial=0.0), times.max(initial=0.0))
        return panels.sample(self.table, times)

    def require(self, first: float, last: float) -> None:
        """Refuse times more than MARGIN beyond the tabulated days."""
        begin, end = self.days.span
        if not (begin - MARGIN <= first and last <= end + MARGIN):
            raise InputError(
                f"The models cover {begin:g} to {end:g} s after the start, the whole days of the arc or of "
                f"its data, but are needed from {first:g} to {last:g} s."
            )

    def to_itrf(self, t: ArrayLike) -> Floats:
        """Rotations (n, 3, 3) from GCRF to ITRF."""
        vectors = self._sample(t)
        return Factors(vectors[:, :3], *vectors[:, ANGLES].T).matrices()

    def spin(self, t: ArrayLike) -> Floats:
        """The Earth's angular velocity (n, 3) in GCRF."""
        return self._sample(t)[:, SPIN]

    def sun(self, t: ArrayLike) -> Floats:
        """The Sun's GCRF position (n, 3)."""
        return self._sample(t)[:, SUN]

    def moon(self, t: ArrayLike) -> Floats:
        """The Moon's GCRF position (n, 3)."""
        return self._sample(t)[:, MOON]


@inline
def earth_rotation(table: Pointer, place: panels.Place) -> Matrix:
    """The rotation from GCRF to ITRF. Polar motion is taken to first order, which errs by 3e-12 rad."""
    angle, pole_x, pole_y = split(panels.look_up(table, place, ANGLES))
    sine, cosine = sin_cos(angle)
    x, y, z = (
        panels.look_up(table, place, 0),
        panels.look_up(table, place, 1),
        panels.look_up(table, place, 2),
    )
    x, y = cosine * x + sine * y, cosine * y - sine * x
    return matrix(x + pole_x * z, y - pole_y * z, z - pole_x * x + pole_y * y)


def _earth_samples(days: panels.Days, orientation: Orientation) -> Floats:
    nodes = days.nodes()
    factors = orientation.factors(nodes.ravel())
    celestial = factors.celestial.reshape(*nodes.shape, 3, 3)
    angle = orientation.continuous(factors.angle.reshape(nodes.shape))
    angles = np.stack([angle, factors.pole_x.reshape(nodes.shape), factors.pole_y.reshape(nodes.shape)], -1)
    # A triad that turns at w has e' = w x e, so the sum of e x e' is 2 w.
    precession = erfa.pxp(celestial, panels.rates(celestial)).sum(axis=2) / 2
    spin = panels.rates(angle)[..., None] * celestial[:, :, 2] + precession
    return np.concatenate([celestial, angles[:, :, None], spin[:, :, None]], axis=2)


@lru_cache(maxsize=32)
def _build(days: panels.Days, orientation: Orientation, kernels: tuple[Stamp, ...]) -> Environment:
    paths, nodes = tuple(kernel.path for kernel in kernels), days.nodes()
    sky = bodies.positions(["sun", "moon"], nodes.ravel(), paths).reshape(*nodes.shape, 2, 3)
    samples = np.concatenate([_earth_samples(days, orientation), sky], axis=2)
    return Environment(days, orientation, paths, panels.pack(days, samples))


@lru_cache(maxsize=256)
def _midnight(epoch: int) -> int:
    return epoch - int(time.to_days(epoch)[1])


def environment(
    epoch: int, first: float, last: float, orientation: Orientation, kernels: tuple[Path, ...] = ()
) -> Environment:
    """The environment from `first` to `last` seconds after `epoch`. Tables are reused between calls."""
    midnight = _midnight(epoch)
    begin, end = epoch + round(min(first, 0) * time.SECOND), epoch + round(max(last, 0) * time.SECOND)
    last_day = max(end - midnight - 1, 0) // time.DAY_NS
    days = panels.Days(epoch, midnight, (begin - midnight) // time.DAY_NS, last_day)
    if days.last - days.first > MOST_DAYS:
        raise InputError(
            f"The arc spans {days.last - days.first} days; the limit is {MOST_DAYS}. Check the dates."
        )
    built = _build(days, orientation, tuple(map(stamp, kernels)))
    orientation.check_span(begin, end)
    return built
