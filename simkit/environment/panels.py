"""Slowly changing vectors, tabulated as one polynomial a day, and their lookup in kernels.

A table is a flat array: a header, then coefficients by day, vector, component and falling power.
Days start at UTC midnight, where the linearly interpolated IERS values have their corners.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from simkit.compiled.jit import inline, kernel
from simkit.compiled.lanes import (
    WIDTH,
    Lanes,
    Pointer,
    Vector,
    address,
    floor,
    from_blocks,
    lanes_at,
    maximum,
    maximum_across,
    minimum,
    put,
    to_blocks,
    vector,
    where,
)
from simkit.core.arrays import Floats, Ints
from simkit.core.constants import DAY
from simkit.environment import time

TERMS = 8  # degree 7 over a day holds the Moon to 1e-11 of its distance
_ORIGIN, _DAYS, _VECTORS, _HEADER = 0, 1, 2, 3
_NODES = -np.cos(np.pi * (np.arange(TERMS) + 0.5) / TERMS)
_FIT = np.linalg.inv(np.vander(_NODES))

Place: TypeAlias = Any  # what `locate` returns


class Days(NamedTuple):
    """Whole UTC days around an epoch: `first` to `last`, counted from the epoch's own day."""

    epoch: int
    midnight: int
    first: int
    last: int

    @property
    def span(self) -> tuple[float, float]:
        """The first and last moment, in seconds after the epoch."""
        origin = (self.midnight - self.epoch) / time.SECOND
        return origin + self.first * DAY, origin + (self.last + 1) * DAY

    def nodes(self) -> Ints:
        """The instants (days, TERMS) at which a table samples its quantity."""
        starts = self.midnight + np.arange(self.first, self.last + 1) * time.DAY_NS
        return np.asarray(starts[:, None] + np.rint((_NODES + 1) / 2 * time.DAY_NS).astype(np.int64))


def fit(samples: Floats) -> Floats:
    """Coefficients (days, vectors, 3, TERMS) from samples (days, TERMS, vectors, 3) at the nodes."""
    first = samples[:, :1]  # taken out, so that a large constant part does not cost digits
    coefficients = np.einsum("kn,dnvc->dvck", _FIT, samples - first)
    coefficients[..., -1] += first[:, 0]
    return np.asarray(coefficients)


def rates(samples: Floats) -> Floats:
    """Time derivatives at the nodes of samples (days, TERMS, ...)."""
    slopes = np.vander(_NODES, TERMS - 1) * np.arange(TERMS - 1, 0, -1) @ _FIT[:-1] * (2 / DAY)
    return np.asarray(np.einsum("mn,dn...->dm...", slopes, samples - samples[:, :1]))


def pack(days: Days, samples: Floats) -> Floats:
    """The table of samples (days, TERMS, vectors, 3) taken at `days.nodes()`."""
    return np.concatenate([[days.span[0], samples.shape[0], samples.shape[2]], fit(samples).ravel()])


def tabulate(days: Days, quantity: Callable[[Ints], Floats]) -> Floats:
    """The table of a function that gives (n, vectors, 3) at n instants."""
    nodes = days.nodes()
    return pack(days, quantity(nodes.ravel()).reshape(*nodes.shape, -1, 3))


@inline
def locate(table: Pointer, t: Lanes) -> Place:
    """Find the days that hold times `t`, in seconds after the table's epoch."""
    days = (t - table[_ORIGIN]) * (1 / DAY)
    day = minimum(maximum(floor(days), 0.0), table[_DAYS] - 1)
    return day, 2.0 * (days - day) - 1.0, int(-maximum_across(-day)), int(maximum_across(day))


@inline
def look_up(table: Pointer, place: Place, which: int) -> Vector:
    """The table's vector number `which`, at a place from `locate`."""
    day, within, first, last = place
    result = vector(0.0, 0.0, 0.0)
    for index in range(first, last + 1):
        terms = address(table, _HEADER + (index * int(table[_VECTORS]) + which) * 3 * TERMS)
        value = vector(terms[0], terms[TERMS], terms[2 * TERMS])
        for power in range(1, TERMS):
            value = value * within + vector(terms[power], terms[TERMS + power], terms[2 * TERMS + power])
        result = where(day == index, value, result)
    return result


@kernel
def _table_lookup(table: Floats, times: Floats, out: Floats) -> None:
    start, vectors = address(table, 0), out.shape[1] // 3
    for block in range(len(times)):
        place = locate(start, lanes_at(times, block))
        for which in range(vectors):
            put(out, 3 * (block * vectors + which), look_up(start, place, which))


def sample(table: Floats, t: Floats) -> Floats:
    """All vectors (n, vectors, 3) of a table at times `t`."""
    times, vectors = to_blocks(t[:, None]), int(table[_VECTORS])
    out = np.empty((len(times), 3 * vectors, WIDTH))
    _table_lookup(table, times, out)
    return from_blocks(out, len(t)).reshape(len(t), vectors, 3)
