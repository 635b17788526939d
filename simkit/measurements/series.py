"""Links between two participants, and the series of observations that are made over them.

An observation is a sum of terms, each a weighted function of geometric samples. An instantaneous range
rate is one term. Integrated over a count interval it is the difference of two ranges, and a correction adds
terms of its own. So effects compose, and partials follow by the chain rule.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from simkit.core.arrays import Floats, Ints
from simkit.core.parameters import Owner
from simkit.core.units import parse_unit
from simkit.environment.tables import Environment
from simkit.measurements.observable import Component, Kernel
from simkit.measurements.tracking import Tracking


class Term(NamedTuple):
    """weight * function(each of the kernels, sampled `shift` seconds after the tags).

    With no function it is the weight times the one sample; with no kernel, the weight alone. A function must
    take complex numbers, which is how its derivatives are found.
    """

    kernels: tuple[Kernel, ...]
    shift: Floats | float
    weight: Floats | float
    function: Callable[..., Any] | None = None


class Link(NamedTuple):
    """The observer receives a signal from the target, and tags it. Position fixes are made from `EARTH`."""

    observer: Owner
    target: Owner
    path: str
    corrections: tuple[Callable[["Series", Environment], list[Term]], ...] = ()


@dataclass(frozen=True, eq=False)
class Series:
    """`rows` index the table, and `t` are their time tags. The rest may differ from row to row."""

    link: Link
    component: Component
    tracking: Tracking
    rows: Ints
    t: Floats
    frequency: Floats | float
    turnaround_ratio: Floats | float
    count_interval: Floats | float | None

    def setting(self, key: str) -> float | None:
        """This scalar's value of one of the tracking's sigmas or biases, in SI and radians."""
        values = getattr(self.tracking, key)
        if values is None:
            return None
        return (
            float(values[self.tracking.observable.components.index(self.component)])
            * parse_unit(self.component.unit).factor
        )

    def take(self, places: Ints, rows: Ints) -> "Series":
        """Some of the samples, as `rows` of another table."""
        numbers: list[Any] = [self.t, self.frequency, self.turnaround_ratio, self.count_interval]
        chosen: list[Any] = [value[places] if isinstance(value, np.ndarray) else value for value in numbers]
        return Series(self.link, self.component, self.tracking, rows, *chosen)

    @property
    def received_ratio(self) -> Floats | float:
        """The nominal received frequency over the transmitted one."""
        return self.turnaround_ratio if self.link.path == "two-way" else 1.0


def number_passes(t: Floats, gap: float) -> Ints:
    """The pass, counted from 1, of each of some times in any order; a longer gap than `gap` starts one."""
    ordered = t if (t[1:] >= t[:-1]).all() else np.sort(t)
    starts = ordered[1:][np.diff(ordered) > gap]
    return np.searchsorted(starts, t, side="right") + 1
