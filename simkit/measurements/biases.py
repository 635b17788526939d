"""Biases and drifts, by site and by pass: parameters on which observations depend linearly."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from simkit.core.arrays import Floats, Ints
from simkit.core.parameters import Kind, Owner, Parameter
from simkit.measurements.observable import Component
from simkit.measurements.series import Series, number_passes
from simkit.measurements.sites import Network


class Bias(NamedTuple):
    """Adds value * `pattern` to `rows`."""

    parameter: Parameter
    rows: Ints
    pattern: Floats | float

    def within(self, rows: Ints) -> "Bias":
        """The same bias, in a table of only these rows, which are in rising order."""
        places = np.minimum(np.searchsorted(rows, self.rows), len(rows) - 1)
        kept = rows[places] == self.rows
        return Bias(
            self.parameter,
            places[kept],
            self.pattern if isinstance(self.pattern, float) else self.pattern[kept],
        )


def stem(observer: Owner, component: Component) -> str:
    """The start of the names of a type's biases at an observer, such as "site.Thule.range"."""
    return f"{observer.role}.{observer.name}.{component.name}" if observer.name else component.name


def _of_one_type(observer: Owner, component: Component, rows: Ints, t: Floats, gap: float) -> Iterator[Bias]:
    name, unit = stem(observer, component), component.unit
    parameter = partial(Parameter, value=0.0, owner=observer, type=component.name)
    yield Bias(parameter(f"{name}_bias", unit=unit, kind=Kind.BIAS), rows, 1.0)
    yield Bias(parameter(f"{name}_drift", unit=f"{unit}/s", kind=Kind.DRIFT), rows, t)
    if not len(rows):
        return
    passes = number_passes(t, gap)
    order = np.argsort(passes, kind="stable")
    biases, drifts = f"{name}_pass_bias", f"{name}_pass_drift"
    for number, chosen in enumerate(np.split(order, np.flatnonzero(np.diff(passes[order])) + 1), 1):
        bias = parameter(f"{biases}.{number}", unit=unit, group=biases, kind=Kind.PASS_BIAS)
        drift = parameter(f"{drifts}.{number}", unit=f"{unit}/s", group=drifts, kind=Kind.PASS_DRIFT)
        yield Bias(bias, rows[chosen], 1.0)
        yield Bias(drift, rows[chosen], t[chosen] - t[chosen].min())


def biases(all_series: Sequence[Series], network: Network) -> dict[str, Bias]:
    """Every bias and drift that these series can have, by name."""
    alike: dict[tuple[Owner, Component], list[Series]] = {}
    for series in all_series:
        alike.setdefault((series.link.observer, series.component), []).append(series)
    found: list[Bias] = []
    for (observer, component), members in alike.items():
        rows, t = (np.concatenate([getattr(member, key) for member in members]) for key in ("rows", "t"))
        found += _of_one_type(observer, component, rows, t, network.pass_gap(observer))
    return {bias.parameter.name: bias for bias in found}
