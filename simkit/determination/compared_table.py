"""A table of states as one side of a comparison: never extrapolated, and not interpolated across a gap."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from simkit.core.arrays import Bools, Floats, Ints
from simkit.core.errors import InputError
from simkit.core.printing import counted
from simkit.determination.compared import ComparedOrbit, Samples
from simkit.determination.covariance_interpolation import covariances_between
from simkit.dynamics.ephemeris import Ephemeris
from simkit.dynamics.interpolation import Interpolant
from simkit.environment import time

SAME_INSTANT = 1000  # ns; formats round their times by up to this
_LONG = 1.9  # an interval this many times the usual one around it has lost rows
_NEIGHBOURS = 5  # intervals on each side, which say what is usual
_BRIDGED = 0.1  # m; lost rows are interpolated only if the estimated error is less
_WORST = 1e3  # m; nothing is interpolated with a larger estimated error


def _nearest(known: Ints, instants: Ints) -> tuple[Ints, Bools]:
    """For each instant the first row at that time, and whether there is one."""
    rows = np.minimum(np.searchsorted(known, instants), len(known) - 1)
    earlier = np.minimum(np.searchsorted(known, instants - SAME_INSTANT), len(known) - 1)
    rows = np.where(known[rows] == instants, rows, earlier)
    return rows, abs(known[rows] - instants) <= SAME_INSTANT


def _in_order(ephemeris: Ephemeris) -> Ephemeris:
    """The rows that have a position, and the covariances, by rising time."""
    rows = np.argsort(ephemeris.times, kind="stable")
    rows = rows[np.isfinite(ephemeris.states[rows, :3]).all(axis=1)]
    if not len(rows):
        raise InputError("It holds no position.")
    ordered = replace(ephemeris, times=ephemeris.times[rows], states=ephemeris.states[rows])
    if ephemeris.covariance_times is None or ephemeris.covariances is None:
        return ordered
    instants, firsts = np.unique(ephemeris.covariance_times, return_index=True)
    return replace(ordered, covariance_times=instants, covariances=ephemeris.covariances[firsts])


class ComparedTable(ComparedOrbit):
    """Where the state jumps, it gives that before the jump.

    `exact` gives states between the rows, by seconds after the epoch, if the table was made in this process.
    """

    def __init__(self, ephemeris: Ephemeris, exact: Callable[[Floats], Floats] | None = None) -> None:
        self.table, self.name, self._exact = _in_order(ephemeris), ephemeris.name, exact
        self.span = int(self.table.times[0]), int(self.table.times[-1])
        self.epoch = self.span[0] if ephemeris.epoch is None else ephemeris.epoch
        self.rows = np.unique(self.table.times)
        self.has_covariances = self.table.covariances is not None and len(self.table.covariances) > 0

    def describe(self) -> str:
        first, last = time.format_times(self.span, digits=0)
        when = f"at {first}" if len(self.table) == 1 else f"from {first} to {last}"
        return f"{counted(len(self.table), 'state')} {when} UTC"

    @cached_property
    def _interpolant(self) -> Interpolant:
        return Interpolant.of(self.table, self.span[0])

    @cached_property
    def _gaps(self) -> tuple[Bools, Bools]:
        """Which intervals lie between two segments, and which have lost rows."""
        table, intervals = self._interpolant.table, self._interpolant.intervals
        steps = table.t[intervals + 1] - table.t[intervals]
        around = sliding_window_view(np.pad(steps, _NEIGHBOURS, "reflect"), 2 * _NEIGHBOURS + 1)
        return table.last[intervals] == intervals, steps > _LONG * np.median(around, axis=1)

    def _interval_of(self, t: Floats) -> Ints:
        found = self._interpolant
        return np.maximum(np.searchsorted(found.table.t[found.intervals], t) - 1, 0)

    def _stretches(self, intervals: Ints) -> str:
        found, distinct = self._interpolant, np.unique(intervals)
        row = found.intervals[distinct[0]]
        more = f", and {len(distinct) - 1} more" if len(distinct) > 1 else ""
        return f"{found.when(found.table.t[row])} to {found.when(found.table.t[row + 1])} UTC{more}"

    def _between_rows(self, instants: Ints) -> Samples:
        found, t = Samples.empty(len(instants)), time.since(self.span[0], instants)
        if self._exact:
            found.states = self._exact(time.since(self.epoch, instants))
            return found
        interpolant, intervals = self._interpolant, self._interval_of(t)
        errors, (uncovered, long) = interpolant.errors[intervals], (each[intervals] for each in self._gaps)
        gap = uncovered | (long & ~(errors <= _BRIDGED))
        sparse = ~gap & ~(errors <= _WORST)
        for rows, cause in (
            (gap, "It has a gap from {}"),
            (sparse, f"Its rows cannot be interpolated to {_WORST:g} m from {{}}"),
        ):
            if rows.any():
                found.warnings.append(
                    f"{cause.format(self._stretches(intervals[rows]))}, so the comparison leaves out "
                    f"{counted(int(rows.sum()), 'time')}."
                )
        kept = ~gap & ~sparse
        if (bridged := kept & long).any():
            found.warnings.append(
                f"It has a gap from {self._stretches(intervals[bridged])}. That was interpolated, with an "
                f"estimated error of {errors[bridged].max():.1g} m."
            )
        if kept.any():
            found.states[kept], found.errors[kept] = interpolant.arc().states(t[kept]), errors[kept]
        found.derived = np.isnan(interpolant.table.states[interpolant.intervals[intervals], 3])
        return found

    def _slopes(self, instants: Ints) -> Floats:
        """Velocities at rows that have none; NaN at a row that stands alone."""
        if self.span[0] == self.span[1]:
            return np.full((len(instants), 3), np.nan)
        t = time.since(self.span[0], instants.clip(*self.span))
        usable = ~self._gaps[0] & (self._interpolant.errors <= _WORST * 100)
        before = self._interval_of(t)
        after = np.minimum(before + 1, len(usable) - 1)
        errors = np.where(usable, self._interpolant.errors, np.inf)
        onward = (errors[after] < errors[before]) & (t > 0)  # the smoother side, as beside a gap
        slopes = self._interpolant.arc().states(np.where(onward, np.nextafter(t, np.inf), t).clip(0, None))
        return np.where(usable[np.where(onward, after, before), None], slopes[:, 3:], np.nan)

    def states(self, instants: Ints) -> Samples:
        """As `sample`, with no covariances."""
        found, (rows, on_row) = Samples.empty(len(instants)), _nearest(self.table.times, instants)
        states = self.table.states[rows[on_row]].copy()
        found.derived[on_row] = bare = np.isnan(states[:, 3:]).any(axis=1)
        if bare.any():
            states[bare, 3:] = self._slopes(self.table.times[rows[on_row]][bare])
        late = (instants - self.table.times[rows])[on_row] / time.SECOND
        states[:, :3] += np.nan_to_num(states[:, 3:]) * late[:, None]
        found.states[on_row] = states
        if (between := ~on_row & (instants > self.span[0]) & (instants < self.span[1])).any():
            found.put(between, self._between_rows(instants[between]))
        return found

    def sample(self, instants: Ints) -> Samples:
        found, known, covariances = self.states(instants), self.table.covariance_times, self.table.covariances
        if known is None or covariances is None or not len(known):
            return found
        rows, stated = _nearest(known, instants)
        found.covariances[stated] = covariances[rows[stated]]
        found.mapped = ~stated & found.given & (instants > known[0]) & (instants < known[-1])
        if found.mapped.any():
            nodes, t = (time.since(self.span[0], each) for each in (known, instants[found.mapped]))
            states = self.states(known).states
            found.covariances[found.mapped] = covariances_between(self.span[0], nodes, states, covariances, t)
        if lost := int((found.given & np.isnan(found.covariances[:, 0, 0])).sum()):
            found.warnings.append(
                f"It has no covariance at {counted(lost, 'time')}, where the sigmas are left blank. One is "
                "interpolated only between two that agree once they are mapped along the orbit."
            )
        return found
