"""The frequency that a participant of a TDM transmits, through time.

A TRANSMIT_FREQ or a TRANSMIT_FREQ_RATE holds from its time tag until the next one.
"""

import math
from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple


class Statement(NamedTuple):
    """A frequency in Hz or, if `is_rate`, its rate of change."""

    time: int
    value: float
    is_rate: bool


class Carrier:
    """A frequency in steps. It is NaN during a ramp, and after it until a frequency is stated again."""

    def __init__(self, statements: Iterable[Statement]) -> None:
        by_time: dict[int, list[Statement]] = defaultdict(list)
        for statement in statements:
            by_time[statement.time].append(statement)
        self.times: list[int] = []
        self.frequencies: list[float] = []
        ramping = False
        for instant, together in sorted(by_time.items()):
            stated = {statement.value for statement in together if not statement.is_rate}
            if rates := [statement.value for statement in together if statement.is_rate]:
                ramping = any(rates)
            if ramping or len(stated) > 1:
                self._step(instant, math.nan)
            elif stated:
                self._step(instant, stated.pop())

    def _step(self, instant: int, frequency: float) -> None:
        if self.frequencies[-1:] != [frequency]:
            self.times.append(instant)
            self.frequencies.append(frequency)

    @property
    def constant(self) -> float | None:
        """The frequency, if only one is ever stated."""
        steady = len(self.frequencies) == 1 and not math.isnan(self.frequencies[0])
        return self.frequencies[0] if steady else None

    def throughout(self, first: int, last: int) -> float | None:
        """The frequency between two instants: NaN if it changes, and None if none is stated by then."""
        step = bisect_right(self.times, last) - 1
        if step < 0:
            return None
        changes = step > 0 and step >= bisect_left(self.times, first)
        return math.nan if changes else self.frequencies[step]
