"""What the ephemeris formats share: frames, order, and segments that meet at a jump."""

from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np

from simkit.core.arrays import Floats, Ints
from simkit.core.errors import InputError, warn
from simkit.dynamics.ephemeris import Ephemeris
from simkit.environment import frames, time
from simkit.environment.orientation import Orientation


def to_gcrf(frame: str, instants: Ints, states: Floats, orientation: Orientation) -> Floats:
    """States (n, 6) in GCRF; a velocity that is NaN stays so and spoils no position."""
    if frame == "GCRF":
        return states
    turned = frames.to_gcrf(frame, instants, np.nan_to_num(states), orientation)
    turned[np.isnan(states).any(axis=1), 3:] = np.nan
    return turned


def in_order(instants: Ints, states: Floats, place: Callable[[int], str]) -> tuple[Ints, Floats]:
    """States sorted by time, without exact repeats. An instant may stand twice, for a jump."""
    order = np.argsort(instants, kind="stable")
    if (np.diff(instants[order]) > 0).all():
        return instants[order], states[order]
    rows = np.column_stack([instants, np.nan_to_num(states).view(np.int64)])
    distinct = np.sort(np.unique(rows, axis=0, return_index=True)[1])
    if len(distinct) < len(instants):
        first = int(np.setdiff1d(np.arange(len(instants)), distinct)[0])
        warn(f"{place(first)}: dropped {len(instants) - len(distinct)} repeated state(s), starting here.")
    order = distinct[np.argsort(instants[distinct], kind="stable")]
    if (thrice := instants[order][2:] == instants[order][:-2]).any():
        raise InputError(
            f"{place(int(order[np.argmax(thrice) + 2]))}: a third state for one time. Keep one object to a "
            "file, and check that the times were not rounded."
        )
    return instants[order], states[order]


def join(parts: Sequence[tuple[Ints, Floats]], source: str) -> tuple[Ints, Floats]:
    """One table from segments that follow each other."""
    ordered = sorted(parts, key=lambda part: int(part[0][0]))
    instants, states = [ordered[0][0]], [ordered[0][1]]
    for (before, ending), (after, starting) in pairwise(ordered):
        span = " to ".join(time.format_times(sorted([before[-1], after[0]])))
        if after[0] < before[-1]:
            raise InputError(f"{source}: two segments both cover {span} UTC. Keep one of them.")
        if after[0] > before[-1]:
            warn(f"{source}: no segment covers {span} UTC. States interpolated there are not to be trusted.")
        repeated = int(after[0] == before[-1] and np.array_equal(ending[-1], starting[0]))
        instants.append(after[repeated:])
        states.append(starting[repeated:])
    return np.concatenate(instants), np.concatenate(states)


def smooth_spans(ephemeris: Ephemeris, format_name: str) -> list[slice]:
    """The rows between jumps, for a format that needs whole states in order."""
    if not np.isfinite(ephemeris.states).all():
        raise InputError(f"{format_name} needs velocities, which this ephemeris lacks. Write it as csv.")
    steps = np.diff(ephemeris.times)
    if (steps < 0).any():
        raise InputError(f"{format_name} needs times that increase. Sort the ephemeris.")
    edges = [0, *(np.flatnonzero(steps == 0) + 1).tolist(), len(ephemeris)]
    return [slice(start, stop) for start, stop in pairwise(edges)]


def report_lost_covariance(ephemeris: Ephemeris, format_name: str) -> None:
    """Warn if a format that holds no covariance is given one."""
    if ephemeris.covariances is not None:
        warn(f"{format_name} has no place for the covariance, which was left out. An OEM keeps it.")
