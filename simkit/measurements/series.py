"""The rows of an observation table that share a site, a type and a way of measuring."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from simkit.core.arrays import Floats, Ints
from simkit.core.units import parse_unit
from simkit.measurements.observable import Component
from simkit.measurements.tracking import Tracking


@dataclass(frozen=True, eq=False)
class Series:
    """`rows` index the table, and `t` are their time tags. The link's numbers may differ from row to row."""

    site: int  # in the network
    component: Component
    tracking: Tracking
    path: str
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
        link: list[Any] = [self.t, self.frequency, self.turnaround_ratio, self.count_interval]
        chosen: list[Any] = [value[places] if isinstance(value, np.ndarray) else value for value in link]
        return Series(self.site, self.component, self.tracking, self.path, rows, *chosen)

    @property
    def received_ratio(self) -> Floats | float:
        """The nominal received frequency over the transmitted one."""
        return self.turnaround_ratio if self.path == "two-way" else 1.0


def number_passes(t: Floats, gap: float) -> Ints:
    """The pass, counted from 1, of each of some times in any order; a longer gap than `gap` starts one."""
    ordered = t if (t[1:] >= t[:-1]).all() else np.sort(t)
    starts = ordered[1:][np.diff(ordered) > gap]
    return np.searchsorted(starts, t, side="right") + 1
