"""Finding the jumps that a table of states does not mark.

The orbit is carried into an interval from the rows before it, and from those after. If each misses the
other side by far more than it should, the interval holds a jump, at the time when the two come closest
(subcell resolution: Harten 1989, J. Comput. Phys. 83:148).
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import NDArray

from simkit.core.arrays import Floats, Ints
from simkit.dynamics import stencils
from simkit.dynamics.stencils import Rows

_SIGNIFICANT = 10.0  # times the roughness of the rows on that side
_SUSPECT = 1.0  # likewise, for a miss that also stands out from those round about
_MANY = 30  # intervals, whose median miss then shows the noise of the table
_OUTSTANDING = 5.0  # times those of the intervals round about
NEIGHBOURS = 6  # intervals on each side that an interval is compared with
_LEAST_MISS = 0.02  # m, and m/s
_MISS_TO_ERROR = 1 / 8  # the error of a polynomial across a kink, as a share of the miss from one side
_GRID = np.linspace(-1, 1, 33)


class Jump(NamedTuple):
    """A jump at the time `t`, in the interval after `row`."""

    row: int
    t: float
    before: Floats  # the series of each side, as `stencils.series` gives them
    after: Floats
    distance: float  # m, by which the position jumps
    speed: float  # m/s, by which the velocity jumps
    error: float  # m


def _misses(table: Rows, intervals: Ints, coefficients: Floats, end: int) -> Floats:
    """The row at one end (-1 or 1) of each interval, less the state that the series gives there."""
    half = (table.t[intervals + 1] - table.t[intervals])[:, None] / 2
    by_order = np.moveaxis(coefficients, -1, 0)
    position = table.states[intervals, :3] + chebyshev.chebval(end, by_order)
    velocity = chebyshev.chebval(end, chebyshev.chebder(by_order)) / half
    return np.asarray(np.nan_to_num(table.states[intervals + (end > 0)] - np.hstack([position, velocity])))


def _shifted(coefficients: Floats, miss: Floats, half: float, end: int) -> Floats:
    """A series moved onto the state that it misses at one end, for a side with too few rows of its own."""
    moved = coefficients.copy()
    moved[:, 0] += miss[:3] - end * half * miss[3:]
    moved[:, 1] += half * miss[3:]
    return moved


def _located(table: Rows, row: int, before: Floats, after: Floats, errors: Floats) -> Jump:
    start, step = float(table.t[row]), float(table.t[row + 1] - table.t[row])
    apart = (after - before).T
    slope = chebyshev.chebder(apart)
    distances = np.linalg.norm(chebyshev.chebval(_GRID, apart), axis=0)
    x = 0.0  # the middle, for a jump of the position, which gives no hint of its time
    if distances.min() < distances.max() / 2:
        x = nearest = float(_GRID[distances.argmin()])
        for _ in range(4):
            offset, rate = chebyshev.chebval(x, apart), chebyshev.chebval(x, slope)
            x -= float(np.dot(offset, rate)) / max(float(np.dot(rate, rate)), 1e-30)
            x = float(np.clip(x, max(nearest - 1 / 16, -1), min(nearest + 1 / 16, 1)))
    distance = float(np.linalg.norm(chebyshev.chebval(x, apart)))
    speed = float(np.linalg.norm(chebyshev.chebval(x, slope))) * 2 / step
    shares = np.array([1 + x, 1 - x]) / 2
    longest_burn = 2 * step * float(shares.min())  # that is centred on the jump and fits in the interval
    error = max(distance, speed * longest_burn / 8, float((errors * shares**2).max()))
    return Jump(row, start + step * float(shares[0]), before, after, distance, speed, error)


def _outstanding(intervals: Ints, steps: Floats, sizes: Floats) -> NDArray[np.bool_]:
    """Which sizes are far above those of the intervals round about, which are as long."""
    away = np.arange(2, NEIGHBOURS + 1)  # a burn may reach into the next interval
    wanted = intervals + np.r_[-away, away][:, None]
    places = np.minimum(np.searchsorted(intervals, wanted), len(intervals) - 1)
    known = intervals[places] == wanted
    usual = np.where(known, sizes[places], 0.0).max(axis=0)
    even = ~known | (abs(steps[places] / steps - 1) < 0.2)
    return np.asarray(
        (known.sum(axis=0) > 1) & even.all(axis=0) & (sizes > _OUTSTANDING * usual + _LEAST_MISS)
    )


def _ratios(misses: Floats, roughness: Floats, steps: Floats, short: NDArray[np.bool_]) -> Floats:
    """How many times each side (2, n) misses by more than its own roughness explains."""
    distances, speeds = (np.linalg.norm(part, axis=-1) for part in np.split(misses, 2, axis=-1))
    sizes = distances + speeds * steps / 4
    ratios = np.where(sizes > _LEAST_MISS, sizes / (roughness + 1e-30), 0.0)
    # Over a short step only the velocities tell, and at an impulse the two sides miss them by opposites.
    unlike = np.linalg.norm(misses.sum(axis=0)[:, 3:], axis=-1)
    noise = 4 * roughness / steps + np.where(np.isfinite(roughness).all(axis=0), unlike, 0.0)
    return np.where(short, speeds / (noise + _LEAST_MISS / _SIGNIFICANT), ratios)


def find_jumps(table: Rows, intervals: Ints, bridging: Floats) -> tuple[list[Jump], Floats]:
    """The jumps in the intervals after these rows, and the least error to expect of bridging each interval.

    That error shows what is too slight or too gradual to count as a jump, such as a short burn.
    `bridging` is the roughness of the best polynomial across each interval.
    """
    steps = table.t[intervals + 1] - table.t[intervals]
    sides = [stencils.one_sided(table, intervals, direction) for direction in (-1, 1)]
    curves = np.array([stencils.series(table, intervals, side) for side in sides])
    misses = np.array([_misses(table, intervals, curves[0], 1), _misses(table, intervals, curves[1], -1)])
    errors, roughness = np.array([(side.error, side.roughness) for side in sides]).swapaxes(0, 1)
    short = (steps < stencils.SHORT_STEP) & np.isfinite(table.states[intervals, 3])
    ratios, least = _ratios(misses, roughness, steps, short), np.linalg.norm(misses[..., :3], axis=-1).min(0)
    missed, suspect = ratios > _SIGNIFICANT, ratios > _SUSPECT
    few_rows = np.array([intervals - table.first[intervals], table.last[intervals + 1] - intervals - 1]) < 3
    outstanding = ~short & (_outstanding(intervals, steps, least) | _outstanding(intervals, steps, bridging))
    outstanding &= missed.any(axis=0) | ~few_rows.any(axis=0)
    one_sided = np.asarray((few_rows & ~missed & missed[::-1]).any(axis=0))
    noise = np.median(least) if len(intervals) > _MANY else 0.0
    certain = missed.all(axis=0) & (short | (least > _SIGNIFICANT * noise))
    jumps = []
    for k in np.flatnonzero(missed.all(axis=0) | one_sided | (outstanding & suspect.all(axis=0))):
        pair, own_errors = curves[:, k], errors[:, k]
        if one_sided[k]:
            good = int(missed[1, k])
            pair[1 - good] = _shifted(pair[good], misses[good, k], steps[k] / 2, 1 - 2 * good)
            own_errors = own_errors[[good, good]]
        jump = _located(table, int(intervals[k]), pair[0], pair[1], own_errors)
        # On weaker evidence the two sides must also meet, as at an impulse; else a wrong row explains it too.
        apart = jump.distance + (0.0 if short[k] else _LEAST_MISS)
        meet = max(_SIGNIFICANT * apart, 2 * own_errors.min()) < jump.speed * steps[k]
        if certain[k] or (meet and (outstanding[k] or sides[0].hermite[k] or sides[1].hermite[k])):
            jumps.append(jump)
    return jumps, np.where(outstanding, _MISS_TO_ERROR * least, 0.0)
