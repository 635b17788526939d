"""When a site's passes rise, culminate and set: by root finding, or from samples."""

import math
from collections.abc import Callable

import numpy as np

from simkit.core.arrays import Floats, Ints
from simkit.environment.dates import elapsed
from simkit.measurements.observables import angles
from simkit.simulation.visibility import View

SCAN_STEP = 30.0  # s; in any Earth orbit, a site's conditions turn no more than once in twice this
_SAMPLES_AT_ONCE = 1 << 17
_BISECTIONS = 26  # of a scan step, to under a microsecond
_GOLDEN_SECTIONS = 30
_GOLDEN = (math.sqrt(5) - 1) / 2
_SHORTEST = 1e-5  # s; roots closer than this are one
_BESIDE = 2e-6  # s; more than the error of a root, so surely to one side of it

Function = Callable[[Floats], Floats]


def _roots(function: Function, low: Floats, high: Floats) -> Floats:
    """Where a function changes sign within each bracket."""
    if not len(low):
        return low
    positive = function(low) >= 0
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        same = (function(middle) >= 0) == positive
        low, high = np.where(same, middle, low), np.where(same, high, middle)
    return (low + high) / 2


def _peaks(function: Function, low: Floats, high: Floats) -> Floats:
    """Where a function is greatest within each bracket."""
    for _ in range(_GOLDEN_SECTIONS if len(low) else 0):
        left, right = high - _GOLDEN * (high - low), low + _GOLDEN * (high - low)
        rising = function(left) < function(right)
        low, high = np.where(rising, left, low), np.where(rising, high, right)
    return (low + high) / 2


def _margins(view: View, t: Floats) -> Floats:
    """(conditions, times)."""
    parts = np.array_split(t, math.ceil(len(t) / _SAMPLES_AT_ONCE))
    return np.hstack([np.array(list(view.margins(part))) for part in parts])


def _chosen_margins(view: View, conditions: Ints, signs: Floats | float = 1.0) -> Function:
    """A function of as many times as there are `conditions`, which judges each time by its own."""
    return lambda t: signs * _margins(view, t)[conditions, np.arange(len(t))]


def _corners(view: View, t: Floats) -> Floats:
    """The times at which a margin has a corner, since a short pass or gap may lie round one.

    The horizon may jump at a vertex, so there is a time on either side of each.
    """
    site, epoch = view.network.sites[view.site], view.environment.epoch
    windows = np.array([[elapsed(edge, epoch) for edge in pair] for pair in site.windows]).reshape(-1, 2)
    edges = np.sort(windows.ravel())
    found = [(edges[1:] + edges[:-1]) / 2]
    if site.horizon:
        vertices, lowest = np.radians(site.horizon).T
        azimuth, up = view.look(angles.azimuth, t), view.look(angles.elevation, t) > lowest.min() - 0.05
        steps = np.flatnonzero(up[1:] | up[:-1])
        before, after = (azimuth[steps + k, None] - vertices for k in (0, 1))
        step, vertex = np.nonzero((np.sin(before) * np.sin(after) < 0) & (np.cos(before) + np.cos(after) > 0))
        brackets = t[steps[step]], t[steps[step] + 1]
        crossings = _roots(lambda at: np.sin(view.look(angles.azimuth, at) - vertices[vertex]), *brackets)
        found += [crossings - _BESIDE, crossings + _BESIDE]
    corners = np.concatenate(found)
    return np.extract((t[0] < corners) & (corners < t[-1]), corners)


def _turning_points(view: View, t: Floats) -> Floats:
    """The peaks of margins that are negative at the times around them, and the troughs of positive ones.

    The two sides of a corner are searched apart.
    """
    margins = _margins(view, t)
    size, joined = abs(margins), np.diff(t) > _SHORTEST
    before = np.pad(np.where(joined, size[:, :-1], np.inf), ((0, 0), (1, 0)), constant_values=np.inf)
    after = np.pad(np.where(joined, size[:, 1:], np.inf), ((0, 0), (0, 1)), constant_values=np.inf)
    conditions, at = np.nonzero((size < before) & (size <= after))
    towards_zero = _chosen_margins(view, conditions, np.where(margins[conditions, at] < 0, 1.0, -1.0))
    return _peaks(towards_zero, t[np.maximum(at - 1, 0)], t[np.minimum(at + 1, len(t) - 1)])


def _runs(seen: Floats) -> tuple[Ints, Ints]:
    """The first index of each run of ones, and the one after its last."""
    changes = np.flatnonzero(np.diff(seen, prepend=0, append=0))
    return changes[::2], changes[1::2]


def find_passes(view: View, first: float, last: float) -> Floats:
    """Rise, culmination and set (3, passes), by root finding."""
    t = np.linspace(first, last, math.ceil((last - first) / SCAN_STEP) + 1)
    t = np.union1d(t, _corners(view, t))
    t = np.union1d(t, _turning_points(view, t))
    conditions, at = np.nonzero(np.diff(_margins(view, t) >= 0))
    roots = np.sort(_roots(_chosen_margins(view, conditions), t[at], t[at + 1]))
    roots = roots[(np.diff(roots, prepend=first) > _SHORTEST) & (roots < last - _SHORTEST)]
    edges = np.concatenate([[first], roots, [last]])
    rises, sets = (edges[index] for index in _runs(view.sees((edges[1:] + edges[:-1]) / 2).astype(float)))
    if not len(rises):
        return np.empty((3, 0))
    t = np.union1d(t, edges)
    best = _highest(view, t, np.searchsorted(t, rises), np.searchsorted(t, sets) + 1)
    around = (
        np.maximum(t[np.maximum(best - 1, 0)], rises),
        np.minimum(t[np.minimum(best + 1, len(t) - 1)], sets),
    )
    tops = _peaks(lambda at: view.look(angles.elevation, at), *around)
    higher = view.look(angles.elevation, tops) > view.look(angles.elevation, t[best])
    return np.array([rises, np.where(higher, tops, t[best]), sets])


def _highest(view: View, t: Floats, starts: Ints, stops: Ints) -> Ints:
    """The index of the greatest elevation in each range of the times."""
    sine = view.look(angles.elevation_sine, t)
    return np.array(
        [start + np.argmax(sine[start:stop]) for start, stop in zip(starts, stops, strict=True)], int
    )


def sample_passes(view: View, t: Floats) -> Floats:
    """The first, the highest and the last visible sample (3, passes)."""
    starts, stops = _runs(view.sees(t).astype(float))
    return np.array([t[starts], t[_highest(view, t, starts, stops)], t[stops - 1]])
