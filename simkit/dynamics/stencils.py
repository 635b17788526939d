"""Polynomials through rows of a table of states, and the choice of those rows: the stencil.

A smooth, evenly spaced table gets the nearest five rows with their velocities (Hermite), or the nearest ten
without (Lagrange). Elsewhere the stencil is chosen as in essentially non-oscillatory schemes (Harten et al.
1987, J. Comput. Phys. 71:231): it is the one whose last Newton terms are least, so it leans away from a
manoeuvre. It also passes over rows that lie much closer together than the interval is long, since a
polynomial through those magnifies their rounding.
"""

from dataclasses import dataclass, fields
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import NDArray

from simkit.core.arrays import Floats, Ints

CONDITIONS = 10
SHORT_STEP = 1.0  # s; over less, the slope between two rounded positions is a poor velocity
_POINTS = chebyshev.chebpts1(CONDITIONS)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_POINTS, CONDITIONS - 1))
_SMOOTH = 1e-3  # m; the nearest rows serve where they are no rougher than this
_EVEN = 2.5  # the greatest ratio of two steps in a stencil that counts as evenly spaced
_SPACING = 0.45  # the least distance between the rows of a stencil, as a fraction of its interval
_CLOSE_SPACINGS = (1 / 8, 1 / 64)  # for a long interval beside short ones, whose rows may be precise
_LEAST_SPACING = 4.0  # s, of the rows that serve a short step
_CLEARLY_BETTER = 4.0  # the factor by which another stencil must beat the usual one
_NOTABLE = 0.1  # m; while errors are below this, velocities are used even if positions alone would do better


class Rows(NamedTuple):
    """States (n, 6) at rising times, with the first and last row of the segment that each is in."""

    t: Floats
    states: Floats
    first: Ints
    last: Ints

    def broken(self, ends: Ints) -> "Rows":
        """The same with a further segment ending at each of these rows, which must be in order."""
        edges = np.concatenate([[-1], ends, [len(self.t) - 1]])
        place = np.searchsorted(edges, np.arange(len(self.t)))
        return self._replace(
            first=np.maximum(self.first, edges[place - 1] + 1), last=np.minimum(self.last, edges[place])
        )


@dataclass(eq=False)
class Stencils:
    """For each of n intervals, the rows of its polynomial, nearest first."""

    rows: Ints  # (n, CONDITIONS); a Hermite polynomial uses the first half
    hermite: NDArray[np.bool_]
    terms: Ints  # how many Newton terms are summed
    roughness: Floats  # m; the size of the last two of them
    error: Floats  # m; an estimate

    def take(self, which: Ints) -> "Stencils":
        return Stencils(*(getattr(self, field.name)[which] for field in fields(self)))

    def put(self, which: Ints, others: "Stencils") -> None:
        for field in fields(self):
            getattr(self, field.name)[which] = getattr(others, field.name)

    def improve(self, which: Ints, rivals: "Stencils", factor: float = 1.0) -> None:
        """Replace the stencils `which` by those of their rivals that are `factor` times smoother."""
        better = np.flatnonzero(factor * rivals.roughness < self.roughness[which])
        self.put(which[better], rivals.take(better))


def newton_terms(t: Floats, states: Floats, rows: Ints, at: Floats, *, hermite: bool) -> Floats:
    """The terms (order, n, p, 3) of n polynomials in Newton's form, each at p times of its own.

    Each passes through its `rows` (n, k), and if `hermite` has their velocities. The first term is the
    position in its first row, and the times `at` (n, p) count from that row's.
    """
    rows = rows.T.repeat(1 + hermite, axis=0)
    nodes = (t[rows] - t[rows[0]])[..., None, None]
    differences = states[rows, None, :3]
    terms, product = [differences[0] + 0 * at[..., None]], np.ones_like(nodes[0])
    for order in range(1, len(rows)):
        spans = nodes[order:] - nodes[:-order]
        differences = np.diff(differences, axis=0) / np.where(spans == 0, 1, spans)
        if order == 1 and hermite:
            differences[::2] = states[rows[::2], None, 3:]
        product = product * (at[..., None] - nodes[order - 1])
        terms.append(differences[0] * product)
    return np.array(terms)


def series(table: Rows, intervals: Ints, stencils: Stencils) -> Floats:
    """Chebyshev coefficients (n, 3, CONDITIONS) over each interval, of the way gone since its first row."""
    t, origins = table.t, stencils.rows[:, 0]
    at = (t[intervals] - t[origins])[:, None] + np.outer(t[intervals + 1] - t[intervals], (1 + _POINTS) / 2)
    values = np.empty((len(intervals), CONDITIONS, 3))
    for hermite in (False, True):
        own = stencils.hermite == hermite
        rows = stencils.rows[own, : CONDITIONS // (1 + hermite)]
        terms = newton_terms(t, table.states, rows, at[own], hermite=hermite)
        summed = np.arange(1, CONDITIONS)[:, None] < stencils.terms[own]
        values[own] = terms[1:].sum(axis=0, where=summed[..., None, None])
    coefficients = np.asarray(values.mT @ _TO_SERIES.T)
    coefficients[..., 0] += table.states[origins, :3] - table.states[intervals, :3]
    return coefficients


def _judged(table: Rows, rows: Ints, at: Floats, *, hermite: bool, shorten: bool = True) -> Stencils:
    """Stencils through `rows`, which end in -1 where there are too few, judged at the times `at`.

    With `shorten`, each series stops where its terms are least.
    """
    each, every = 1 + hermite, np.arange(len(rows))
    available = each * np.minimum((rows >= 0).sum(axis=1), CONDITIONS // each)
    rows = np.where(rows < 0, rows[:, :1], rows)
    offsets = (at - table.t[rows[:, 0]])[:, None]
    terms = newton_terms(table.t, table.states, rows[:, : CONDITIONS // each], offsets, hermite=hermite)
    sizes = np.nan_to_num(np.linalg.norm(terms[:, :, 0], axis=-1), nan=np.inf, posinf=np.inf)
    pairs = sizes + np.roll(sizes, 1, axis=0)  # two, because symmetry can make one vanish
    counts = np.arange(1, CONDITIONS + 1)[:, None]
    allowed = (counts <= available) & (counts >= 2 * each) & (counts % each == 0)
    last = available - 1
    if shorten:
        last = np.where(allowed.any(axis=0), np.where(allowed, pairs, np.inf).argmin(axis=0), last)
    roughness = np.where(allowed[last, every], pairs[last, every], np.inf)
    with np.errstate(invalid="ignore", divide="ignore"):
        decay = 3 * np.fmin(roughness / pairs[np.maximum(last - 2, 1), every], 1.0)
    # The terms left out go on falling as the last ones fell, unless those are already down to the noise.
    error = np.maximum(roughness * decay, np.where(last >= 6, sizes[last, every] / 2, 0.0))
    return Stencils(rows, np.full(len(rows), hermite), last + 1, roughness, error)


def _outward(table: Rows, start: Ints, direction: int, spacing: Floats) -> Ints:
    """Rows (n, CONDITIONS) from `start` on, at least `spacing` apart; -1 past the end of its segment."""
    found, row = [start], start
    for _ in range(CONDITIONS - 1):
        if direction > 0:
            row = np.maximum(np.searchsorted(table.t, table.t[row] + spacing), row + 1)
        else:
            row = np.minimum(np.searchsorted(table.t, table.t[row] - spacing, side="right"), row) - 1
        found.append(np.where((table.first[start] <= row) & (row <= table.last[start]), row, -1))
        row = np.clip(row, table.first[start], table.last[start])
    return np.column_stack(found)


def _nearest_first(earlier: Ints, later: Ints) -> Ints:
    """The rows of both sides in turn, with each -1 moved to the end."""
    rows = np.stack([earlier, later], axis=-1).reshape(len(earlier), 2 * CONDITIONS)
    return np.take_along_axis(rows, np.argsort(rows < 0, axis=1, kind="stable"), axis=1)[:, :CONDITIONS]


def _middles(table: Rows, intervals: Ints) -> Floats:
    return np.asarray((table.t[intervals] + table.t[intervals + 1]) / 2)


def _smoothest(table: Rows, intervals: Ints, spacing: float, *, hermite: bool) -> Stencils:
    """The best of the stencils that lean to either side by any number of rows."""
    steps, width = table.t[intervals + 1] - table.t[intervals], CONDITIONS // (1 + hermite)
    lengths = table.t[table.last[intervals + 1]] - table.t[table.first[intervals]]
    short = (steps < SHORT_STEP) & (lengths > CONDITIONS * _LEAST_SPACING) & (not hermite)
    apart = np.where(short, _LEAST_SPACING, spacing * steps)
    earlier, later = _outward(table, intervals, -1, apart), _outward(table, intervals + 1, 1, apart)
    later[short] = np.column_stack([later[short, 1:], np.full(short.sum(), -1)])  # without the close row
    middles, place = _middles(table, intervals), np.arange(CONDITIONS)
    best = _judged(table, _nearest_first(earlier, later), middles, hermite=hermite)
    for count in range(1, width):
        rows = _nearest_first(
            np.where(place < count, earlier, -1), np.where(place < width - count, later, -1)
        )
        best.improve(np.arange(len(intervals)), _judged(table, rows, middles, hermite=hermite))
    return best


def nearest(table: Rows, intervals: Ints) -> tuple[Stencils, NDArray[np.bool_]]:
    """The stencils of the nearest rows, and whether those rows are evenly spaced."""
    none = np.zeros(len(intervals))
    rows = _nearest_first(_outward(table, intervals, -1, none), _outward(table, intervals + 1, 1, none))
    middles = _middles(table, intervals)
    found = _judged(table, rows, middles, hermite=True, shorten=False)
    bare = np.flatnonzero(np.isinf(found.roughness))
    found.put(bare, _judged(table, rows[bare], middles[bare], hermite=False, shorten=False))
    used = np.arange(CONDITIONS) < (found.terms // (1 + found.hermite))[:, None]
    steps = np.diff(np.sort(np.where(used, table.t[found.rows], np.nan)))
    return found, np.nanmax(steps, axis=1) <= _EVEN * np.nanmin(steps, axis=1)


def choose(table: Rows, intervals: Ints) -> tuple[Stencils, Ints]:
    """A stencil for the interval after each of these rows, and those where the nearest rows were in doubt."""
    chosen, even = nearest(table, intervals)
    doubtful = np.flatnonzero(~even | (chosen.roughness > _SMOOTH))
    steps = np.diff(table.t)
    shortest_beside = np.minimum(np.r_[np.inf, steps[:-1]], np.r_[steps[1:], np.inf])
    is_long = steps[intervals] * _SPACING > shortest_beside[intervals]
    has_velocities = chosen.hermite.copy()
    for hermite in (True, False):
        wanted = has_velocities if hermite else ~has_velocities | (chosen.error > _NOTABLE).any()
        which = doubtful[wanted[doubtful]]
        rivals = _smoothest(table, intervals[which], _SPACING, hermite=hermite)
        long = np.flatnonzero(is_long[which])
        for spacing in _CLOSE_SPACINGS if len(long) else ():
            closer = _smoothest(table, intervals[which[long]], spacing, hermite=hermite)
            rivals.improve(long, closer, _CLEARLY_BETTER**2)
        unsafe = np.flatnonzero(~even[which] & (has_velocities[which] == hermite))
        chosen.put(which[unsafe], rivals.take(unsafe))
        chosen.improve(which, rivals, _CLEARLY_BETTER)
    return chosen, doubtful


def one_sided(table: Rows, intervals: Ints, direction: int) -> Stencils:
    """Stencils that reach across each interval from the rows before it (-1), or from those after (1)."""
    near, far = (intervals, intervals + 1) if direction < 0 else (intervals + 1, intervals)
    steps = abs(table.t[far] - table.t[near])
    rows = _outward(table, near, direction, np.where(steps < SHORT_STEP, _LEAST_SPACING, _SPACING * steps))
    found = _judged(table, rows, table.t[far], hermite=True)
    bare = np.flatnonzero(np.isinf(found.roughness))
    found.put(bare, _judged(table, rows[bare], table.t[far[bare]], hermite=False))
    return found
