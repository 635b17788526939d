"""A table of states as a trajectory: a polynomial for each interval, within its segment."""

from dataclasses import dataclass

import numpy as np

from simkit.compiled.lanes import WIDTH
from simkit.core.arrays import Floats, Ints
from simkit.core.constants import EARTH_MU
from simkit.core.errors import InputError, warn
from simkit.dynamics import stencils
from simkit.dynamics.arc import Arc
from simkit.dynamics.discontinuities import NEIGHBOURS, Jump, find_jumps
from simkit.dynamics.ephemeris import Ephemeris
from simkit.dynamics.integrator.grid import RECORD, START, STEP, TERMS
from simkit.dynamics.stencils import CONDITIONS, SHORT_STEP, Rows
from simkit.environment import time

_NOTABLE_ERROR = 0.1  # m
_NOTABLE_IMPULSE = 0.01  # m/s
_WORST_GAP_ERROR = 1e3  # m; a gap between segments that cannot be bridged this well is refused
_BATCH = 8192  # intervals, to bound the memory
_MOST_JERK = 0.24  # m/s^3; twenty times that of the lowest orbit


@dataclass(frozen=True, eq=False)
class Interpolant:
    """The polynomials through an ephemeris, with the estimated error of each. Times count from `epoch`."""

    epoch: int
    table: Rows
    intervals: Ints  # the row that starts each
    coefficients: Floats  # as `stencils.series` gives them
    errors: Floats  # m
    jumps: list[Jump]  # those that the ephemeris does not mark with two states

    @classmethod
    def of(cls, ephemeris: Ephemeris, epoch: int) -> "Interpolant":
        table = rows_of(ephemeris, epoch)
        intervals = np.flatnonzero(np.diff(table.t) > 0)
        if not len(intervals):
            raise InputError("One state cannot be interpolated.")
        batches = [_polynomials(table, intervals[k : k + _BATCH]) for k in range(0, len(intervals), _BATCH)]
        coefficients, errors, jumps = zip(*batches, strict=True)
        found = [jump for batch in jumps for jump in batch]
        return cls(epoch, table, intervals, np.concatenate(coefficients), np.concatenate(errors), found)

    def arc(self) -> Arc:
        t, intervals = self.table.t, self.intervals
        places = np.searchsorted(intervals, [jump.row for jump in self.jumps]) + 1
        rows = np.insert(intervals, places, intervals[places - 1])
        later_sides = np.reshape([jump.after for jump in self.jumps], (-1, 3, CONDITIONS))
        records = np.zeros((len(rows), 3, RECORD))
        records[..., :CONDITIONS] = np.insert(self.coefficients, places, later_sides, axis=0)
        records[..., 0] += self.table.states[rows, :3]
        records[:, 0, START], records[:, 0, STEP] = t[rows], t[rows + 1] - t[rows]
        unmarked = [jump.t for jump in self.jumps]
        edges = np.concatenate([[-np.inf], np.insert(t[intervals], places, unmarked)[1:], [np.inf]])
        jumps = tuple(sorted({*t[1:][np.diff(t) == 0].tolist(), *unmarked}))
        no_partials = np.zeros((0, 0, TERMS, 3, WIDTH))
        return Arc(self.epoch, float(t[0]), float(t[-1]), edges, records, no_partials, jumps=jumps)

    def when(self, t: float) -> str:
        """A time, for a message."""
        return time.format_time(int(time.after(self.epoch, t)), digits=3)


def rows_of(ephemeris: Ephemeris, epoch: int) -> Rows:
    """The segments one after another, so that a row which two share stands twice."""
    spans = ephemeris.segment_rows
    rows = np.concatenate([np.arange(span.start, span.stop) for span in spans])
    lengths = np.array([span.stop - span.start for span in spans])
    stops = np.cumsum(lengths)
    first, last = np.repeat(stops - lengths, lengths), np.repeat(stops - 1, lengths)
    return Rows(time.since(epoch, ephemeris.times[rows]), ephemeris.states[rows], first, last)


def _radii(table: Rows, intervals: Ints) -> Floats:
    """(2, n), at the ends of each interval."""
    return np.asarray(np.linalg.norm(table.states[[intervals, intervals + 1], :3], axis=-1).clip(1.0))


def _polynomials(table: Rows, intervals: Ints) -> tuple[Floats, Floats, list[Jump]]:
    """The series and the error of each interval, and the jumps. A series holds up to its jump, if any."""
    chosen, doubtful = stencils.choose(table, intervals)
    around = doubtful[:, None] + np.arange(-NEIGHBOURS, NEIGHBOURS + 1)
    doubtful = np.unique(np.clip(around, 0, len(intervals) - 1))
    jumps, least_errors = find_jumps(table, intervals[doubtful], chosen.roughness[doubtful])
    chosen.error[doubtful] = np.maximum(chosen.error[doubtful], least_errors)
    if jumps:
        table = table.broken(np.array([jump.row for jump in jumps]))
        first, last = table.first[intervals, None], table.last[intervals + 1, None]
        used = np.arange(CONDITIONS) < (chosen.terms // (1 + chosen.hermite))[:, None]
        crossing = np.flatnonzero((used & ((chosen.rows < first) | (chosen.rows > last))).any(axis=1))
        chosen.put(crossing, stencils.choose(table, intervals[crossing])[0])
    coefficients, errors = stencils.series(table, intervals, chosen), chosen.error
    steps = table.t[intervals + 1] - table.t[intervals]

    # Over a very short step the velocities tell the way gone better than the rounded positions do.
    start, end = table.states[intervals], table.states[intervals + 1]
    mean, change = ((end[:, 3:] + sign * start[:, 3:]) * steps[:, None] / 2 for sign in (1, -1))
    rounding = np.linalg.norm(end[:, :3] - start[:, :3] - mean, axis=1)
    short = chosen.hermite & (steps <= SHORT_STEP) & (rounding > _MOST_JERK * steps**3 / 12)
    coefficients[short], errors[short] = 0.0, rounding[short]
    coefficients[short, :, :3] = np.stack([mean / 2 - change / 8, mean / 2, change / 8], axis=-1)[short]

    # Two or three rows cannot show their own error, so it is taken to be that of a circular orbit. And rows
    # half a revolution apart say nothing of what lies between, however smooth they look.
    radii = _radii(table, intervals).max(axis=0)
    angles = steps * np.sqrt(EARTH_MU / radii**3)
    counts = table.last[intervals + 1] - table.first[intervals] + 1
    circular = np.where(chosen.hermite, angles**4 / 384, np.where(counts == 2, angles**2 / 8, angles**3 / 15))
    errors = np.where((counts * (1 + chosen.hermite) < 5) & (counts < 4) & ~short, radii * circular, errors)
    errors = np.where(angles > np.pi, np.maximum(errors, radii), errors)

    for jump in jumps:
        index = np.searchsorted(intervals, jump.row)
        coefficients[index], errors[index] = jump.before, jump.error
    return coefficients, errors, jumps


def _cause(table: Rows, row: int, error: float) -> str:
    """Why the interval after a row is uncertain, and the remedy."""
    step, count = table.t[row + 1] - table.t[row], table.last[row] - table.first[row] + 1
    has_velocities = not np.isnan(table.states[row, 3])
    if count * (1 + has_velocities) < CONDITIONS - 2:
        return f"only {count} rows lie on that stretch of orbit. Use a denser table"
    near = np.arange(max(row - 5, table.first[row]), min(row + 6, table.last[row]))
    steps, radius = table.t[near + 1] - table.t[near], _radii(table, near).min()
    angle = steps.max() * np.sqrt(2 * EARTH_MU / radius**3)  # the most that a closed orbit can turn
    if angle < 0.5 and error > radius * angle**6 / (2000 if has_velocities else 100):
        return (
            "its rows lie on no smooth orbit: they are noisy or coarsely rounded, or a manoeuvre is under "
            "way. Export more digits, and start a new segment at each manoeuvre"
        )
    if step > 1.9 * np.sort(steps)[-2:][0]:
        return f"it has no rows for {step:.6g} s. Fill the gap"
    return f"its rows are {step:.6g} s apart. Use a denser table"


def _report_jumps(found: Interpolant, jumps: list[Jump]) -> None:
    notable = [
        jump
        for jump in jumps  # between two segments a jump is no surprise
        if jump.error > _NOTABLE_ERROR
        or (jump.speed > _NOTABLE_IMPULSE and found.table.last[jump.row] > jump.row)
    ]
    if not notable:
        return
    worst = max(notable, key=lambda jump: jump.error)
    step = found.table.t[worst.row + 1] - found.table.t[worst.row]
    what = "changes its acceleration"
    if worst.distance > worst.speed * max(step, SHORT_STEP) / 4:
        what = f"jumps by {worst.distance:.2g} m"
    elif worst.speed > _NOTABLE_IMPULSE:
        what = f"jumps by {worst.speed:.2g} m/s"
    others = f" It has {len(notable) - 1} more such jump(s)." if len(notable) > 1 else ""
    warn(
        f"The ephemeris {what} between two rows {step:.6g} s apart, at about {found.when(worst.t)} UTC. Each "
        f"side is interpolated on its own, and between those rows positions may be off by {worst.error:.2g} "
        f"m. A state on each side of the jump, at one time, would remove the doubt.{others}"
    )


def _report(found: Interpolant, span: tuple[float, float]) -> None:
    """Warn of the largest error of each kind within the span; refuse a gap that cannot be bridged."""
    table, rows = found.table, found.intervals
    needed = (table.t[rows] < span[1]) & (table.t[rows + 1] > span[0])
    in_gap = table.last[rows] == rows
    jumping = np.isin(rows, [jump.row for jump in found.jumps])
    _report_jumps(
        found, [j for j in found.jumps if table.t[j.row] < span[1] and table.t[j.row + 1] > span[0]]
    )
    for kind in (in_gap, ~in_gap):
        errors = np.where(needed & kind & ~jumping, found.errors, 0.0)
        row, worst = int(rows[errors.argmax()]), float(errors.max())
        if worst <= _NOTABLE_ERROR:
            continue
        between = f"{found.when(table.t[row])} to {found.when(table.t[row + 1])} UTC"
        if table.last[row] != row:
            cause = _cause(table.broken(np.array([jump.row for jump in found.jumps], int)), row, worst)
            warn(
                f"From {between}, positions from the ephemeris may be off by {worst:.2g} m, because {cause}."
            )
        elif worst <= _WORST_GAP_ERROR:
            warn(
                f"No segment of the ephemeris covers {between}. Positions there may be off by {worst:.2g} m."
            )
        else:
            raise InputError(
                f"No segment of the ephemeris covers {between}, and that gap is too long to bridge. "
                "Keep the scenario to one side of it."
            )


def interpolate(ephemeris: Ephemeris, epoch: int, span: tuple[float, float]) -> Arc:
    """The trajectory through an ephemeris. Warns, with the cause, where it is uncertain within `span`."""
    t = time.since(epoch, ephemeris.times)
    if span[0] < t[0] - 1e-9 or span[1] > t[-1] + 1e-9:
        first, last = time.format_times(ephemeris.times[[0, -1]])
        begin, end = time.format_times(time.after(epoch, span))
        raise InputError(
            f"The ephemeris runs from {first} to {last} UTC, but is needed from {begin} to {end}."
        )
    found = Interpolant.of(ephemeris, epoch)
    _report(found, span)
    return found.arc()
