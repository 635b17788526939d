"""One side of a comparison: an orbit that gives its states at the instants asked of it, or says why not."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, fields
from typing import Self

import numpy as np

from simkit.core.arrays import Bools, Floats, Ints
from simkit.core.constants import DAY
from simkit.core.errors import InputError
from simkit.core.printing import counted
from simkit.determination import reach
from simkit.determination.fitted_orbit import FittedOrbit
from simkit.dynamics.mean_elements import MeanElements
from simkit.dynamics.sgp4_orbit import Sgp4Orbit, teme_table
from simkit.environment import tables, time
from simkit.environment.orientation import IERS
from simkit.formats.catalogue import warn_if_stale

_FARTHEST = 366 * time.DAY_NS  # from its own span, at which a fit or a TLE is still evaluated


@dataclass(eq=False)
class Samples:
    """An orbit at n instants, in GCRF and SI. NaN stands for what it does not give."""

    states: Floats
    covariances: Floats
    errors: Floats  # the estimated error of interpolating each position
    derived: Bools  # the velocity is only the slope of the positions
    mapped: Bools  # the covariance was mapped from other times
    warnings: list[str] = field(default_factory=list)

    @classmethod
    def empty(cls, count: int) -> Self:
        flags = np.zeros((2, count), bool)
        return cls(np.full((count, 6), np.nan), np.full((count, 6, 6), np.nan), np.zeros(count), *flags)

    @property
    def given(self) -> Bools:
        return np.asarray(np.isfinite(self.states[:, 0]))

    def _arrays(self) -> list[Floats]:
        return [getattr(self, each.name) for each in fields(self) if each.name != "warnings"]

    def take(self, rows: Bools) -> "Samples":
        return Samples(
            self.states[rows],
            self.covariances[rows],
            self.errors[rows],
            self.derived[rows],
            self.mapped[rows],
            self.warnings,
        )

    def put(self, rows: Bools, part: "Samples") -> None:
        for own, theirs in zip(self._arrays(), part._arrays(), strict=True):
            own[rows] = theirs
        self.warnings += part.warnings


class ComparedOrbit(ABC):
    """`span` is the two instants between which it is at home. Only a table is confined to them."""

    name: str
    epoch: int
    span: tuple[int, int]
    rows: Ints | None = None  # the instants of a table, each once
    has_covariances: bool = False

    @abstractmethod
    def describe(self) -> str:
        """What it is, for a summary."""

    @abstractmethod
    def sample(self, instants: Ints) -> Samples:
        """At rising instants, which for a table lie within its span."""

    def _require_near(self, instants: Ints) -> None:
        if instants[0] < self.span[0] - _FARTHEST or instants[-1] > self.span[1] + _FARTHEST:
            first, last, own = time.format_times([instants[0], instants[-1], self.epoch], digits=0)
            raise InputError(
                f"Its epoch is {own} UTC, and it would be propagated for over a year to cover {first} to "
                f"{last}. Check the dates, or give a nearer start and end."
            )

    def _re_entry(self, t: float | None, lost: int) -> list[str]:
        if t is None:
            return []
        when = time.format_time(int(time.after(self.epoch, t)), digits=0)
        return [f"It re-enters at {when} UTC, so the comparison leaves out {counted(lost, 'later time')}."]


class ComparedElements(ComparedOrbit):
    """A TLE or an OMM, by SGP4. It is at home for a day from its epoch."""

    def __init__(self, elements: MeanElements) -> None:
        self.elements, self.name, self.epoch = elements, elements.name or str(elements.number), elements.epoch
        self.span = self.epoch, self.epoch + time.DAY_NS

    def describe(self) -> str:
        return f"SGP4 elements of {time.format_time(self.epoch, digits=0)} UTC"

    def _states(self, t: Floats) -> Floats:
        table = teme_table(tables.environment(self.epoch, t[0], t[-1], IERS).days)
        orbit = Sgp4Orbit(self.elements, self.epoch, table, (t[0], t[-1]))
        orbit.check()
        return orbit.states(t)

    def sample(self, instants: Ints) -> Samples:
        self._require_near(instants)
        warn_if_stale(self.elements, int(instants[0]), int(instants[-1]))
        found = Samples.empty(len(instants))
        states, count, re_entry = reach.before_re_entry(self._states, time.since(self.epoch, instants))
        found.states[:count], found.warnings = states, self._re_entry(re_entry, len(instants) - count)
        return found


class ComparedFit(ComparedOrbit):
    """A fit, propagated with its covariance.

    `history` serves where a saved filter cannot predict. `caution` is told the span that is predicted.
    """

    has_covariances = True

    def __init__(
        self, orbit: FittedOrbit, history: ComparedOrbit | None, caution: Callable[[float, float], None]
    ) -> None:
        self.orbit, self.name, self.epoch = orbit, orbit.models.name, orbit.epoch
        self._history, self._caution, self._data = history, caution, reach.data_span(orbit)
        first = min(self._data[0], 0.0) if history else max(min(self._data[0], 0.0), reach.earliest(orbit))
        end = max(self._data[1], 0.0)
        last = max(end, min(orbit.models.time.duration, end + max(end, 7 * DAY)))
        self.span = int(time.after(self.epoch, first)), int(time.after(self.epoch, last))

    def describe(self) -> str:
        first, last = time.format_times(time.after(self.epoch, self._data), digits=0)
        return f"a fit to data from {first} to {last} UTC, and outside them its prediction"

    def _before_final(self, instants: Ints) -> Samples:
        found = Samples.empty(len(instants))
        if self._history:
            held = (instants >= self._history.span[0]) & (instants <= self._history.span[1])
            if held.any():
                found.put(held, self._history.sample(instants[held]))
                found.warnings.append(
                    "Within its data, a saved filter with process noise is read from history.csv, which has "
                    "no full covariances. For those, compare the OEM that `estimate --format oem` writes."
                )
        if lost := int((~found.given).sum()):
            found.warnings.append(
                "A filter with process noise cannot be followed backwards, so the comparison leaves out "
                f"{counted(lost, 'early time')}."
            )
        return found

    def sample(self, instants: Ints) -> Samples:
        self._require_near(instants)
        t, found = time.since(self.epoch, instants), Samples.empty(len(instants))
        earliest = reach.earliest(self.orbit)
        if (early := t < earliest - 1e-9).any():
            found.put(early, self._before_final(instants[early]))
        if len(t := np.maximum(t[~early], earliest)):
            self._caution(t[0], t[-1])
            predicted, count, re_entry = reach.before_re_entry(self.orbit.predict, t)
            rows = np.flatnonzero(~early)[:count]
            found.states[rows], found.covariances[rows] = predicted.states, predicted.covariances
            found.warnings += self._re_entry(re_entry, len(t) - count)
        return found
