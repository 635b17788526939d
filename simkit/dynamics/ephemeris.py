"""A table of states, as ephemeris files hold them: in segments, with the events that the file names."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from simkit.core.arrays import Floats, Ints
from simkit.environment import time

STATE_COLUMNS = ["x_m", "y_m", "z_m", "vx_m_s", "vy_m_s", "vz_m_s"]
MANOEUVRE = "manoeuvre"

_FEWEST_ROWS = 10
_NEAR = 1e-3  # s; a row this near to a jump would only spoil the interpolation
ROUNDING = np.repeat([1e-6, 1e-8], 3)  # m and m/s; states that differ by less differ only by rounding


class Event(NamedTuple):
    """Something that happens at an instant, such as a manoeuvre or a docking."""

    instant: int
    name: str


@dataclass(frozen=True, repr=False, eq=False)
class Ephemeris:
    """GCRF states of one object at increasing instants, in segments that are interpolated apart.

    An instant stands twice where the state jumps, as at an impulse: first the state before, then after.
    A segment ends there, and at each of `boundaries`: the last instant of one segment and the first of the
    next. The two are equal where the segments share a row, and differ where a gap lies between them.
    """

    times: Ints
    states: Floats  # (n, 6), m and m/s; velocities are NaN where a file has none
    name: str = ""
    covariance_times: Ints | None = None
    covariances: Floats | None = None  # (k, 6, 6), GCRF, SI
    epoch: int | None = None  # the instant from which the `t_s` column counts; by default the first
    boundaries: tuple[tuple[int, int], ...] = ()
    events: tuple[Event, ...] = ()

    def __len__(self) -> int:
        return len(self.times)

    def __repr__(self) -> str:
        first, last = time.format_times(self.times[[0, -1]], digits=0)
        return f"<{type(self).__name__} {self.name!r}: {len(self)} GCRF states, {first} to {last} UTC>"

    @property
    def t_s(self) -> Floats:
        """Seconds after the epoch."""
        return time.since(int(self.times[0]) if self.epoch is None else self.epoch, self.times)

    @property
    def segment_rows(self) -> list[slice]:
        """The rows of each segment."""
        cuts = {(row, row) for row in (np.flatnonzero(np.diff(self.times) == 0) + 1).tolist()}
        for end, begin in self.boundaries:
            stop = int(np.searchsorted(self.times, end, side="right"))
            rows_at_end = stop - int(np.searchsorted(self.times, end))
            if end < begin or rows_at_end < 2:
                cuts.add((stop, stop - (end == begin and rows_at_end == 1)))
        inner = sorted((stop, start) for stop, start in cuts if start > 0 and stop < len(self))
        edges = [(0, 0), *inner, (len(self), len(self))]
        return [slice(before[1], after[0]) for before, after in pairwise(edges)]

    @property
    def segments(self) -> list["Ephemeris"]:
        """Each segment as an ephemeris. A covariance or an event at a boundary goes to the earlier one."""
        rows = self.segment_rows
        starts = self.times[[span.start for span in rows[1:]]]
        gaps = starts > self.times[[span.stop - 1 for span in rows[:-1]]]
        owners = np.searchsorted(starts - gaps, [event.instant for event in self.events])
        found = []
        for index, span in enumerate(rows):
            events = tuple(self.events[k] for k in np.flatnonzero(owners == index))
            part = Ephemeris(self.times[span], self.states[span], self.name, epoch=self.epoch, events=events)
            if self.covariance_times is not None and self.covariances is not None:
                own = np.searchsorted(starts - gaps, self.covariance_times) == index
                if own.any():
                    part = replace(
                        part, covariance_times=self.covariance_times[own], covariances=self.covariances[own]
                    )
            found.append(part)
        return found

    def to_frame(self) -> pd.DataFrame:
        """The columns of truth.csv."""
        states = dict(zip(STATE_COLUMNS, np.transpose(self.states), strict=True))
        return pd.DataFrame({"time": time.format_times(self.times), "t_s": self.t_s, **states})


def concatenate(parts: Sequence[tuple[Ints, Floats]], same: Floats | float = 0.0) -> Ephemeris:
    """One ephemeris from the instants and states of segments that follow each other without overlap.

    Segments that meet share a row if their states there differ by no more than `same`.
    """
    instants, states, boundaries = [parts[0][0]], [parts[0][1]], []
    for (before, ending), (after, starting) in pairwise(parts):
        boundaries.append((int(before[-1]), int(after[0])))
        shared = int(before[-1] == after[0] and not (abs(ending[-1] - starting[0]) > same).any())
        instants.append(after[shared:])
        states.append(starting[shared:])
    return Ephemeris(np.concatenate(instants), np.concatenate(states), boundaries=tuple(boundaries))


def split_at_jumps(
    table: Ephemeris, jumps: Sequence[float], states_at: Callable[[Floats], Floats]
) -> Ephemeris:
    """The table with a new segment at each jump, and both sides of it, so that no reader bridges one.

    Times count from the table's epoch. A stretch with too few rows to interpolate in is sampled afresh.
    A jump of the velocity is also listed among the events, as a manoeuvre.
    """
    t, epoch = table.t_s, int(table.times[0]) if table.epoch is None else table.epoch
    jumps = [jump for jump in jumps if t[0] <= jump < t[-1]]
    if not jumps or (np.diff(t) < 0).any():
        return table
    parts = []
    for first, last in pairwise(sorted({t[0], *jumps, t[-1]})):
        own = np.concatenate([[first], t[(t > first + _NEAR) & (t < last - _NEAR)], [last]])
        own = own if len(own) >= _FEWEST_ROWS else np.linspace(first, last, _FEWEST_ROWS)
        instants = np.unique(time.after(epoch, own))
        exact = time.since(epoch, instants)
        exact[[0, -1]] = np.nextafter(first, np.inf), last
        parts.append((instants, states_at(exact)))
    whole = concatenate(parts, ROUNDING)
    impulses = np.flatnonzero(np.diff(whole.times) == 0)
    events = {*table.events, *(Event(instant, MANOEUVRE) for instant in whole.times[impulses].tolist())}
    return replace(
        table,
        times=whole.times,
        states=whole.states,
        boundaries=whole.boundaries,
        events=tuple(sorted(events)),
    )
