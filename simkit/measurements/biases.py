"""Biases and drifts, by site and by pass: parameters on which observations depend linearly."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from simkit.core.arrays import Floats, Ints
from simkit.core.parameters import Parameter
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


def is_bias(name: str) -> bool:
    """A quick test that every name from `biases` passes, which spares listing them when there are none."""
    return "_bias" in name or "_drift" in name


def stem(site: str, component: Component) -> str:
    """The start of the names of a type's biases at a site, such as "site.Thule.range"."""
    return f"site.{site}.{component.name}" if site else component.name


def _of_one_type(name: str, unit: str, rows: Ints, t: Floats, gap: float) -> Iterator[Bias]:
    yield Bias(Parameter(f"{name}_bias", 0.0, unit), rows, 1.0)
    yield Bias(Parameter(f"{name}_drift", 0.0, f"{unit}/s"), rows, t)
    if not len(rows):
        return
    passes = number_passes(t, gap)
    order = np.argsort(passes, kind="stable")
    for number, chosen in enumerate(np.split(order, np.flatnonzero(np.diff(passes[order])) + 1), 1):
        bias, drift = f"{name}_pass_bias", f"{name}_pass_drift"
        yield Bias(Parameter(f"{bias}.{number}", 0.0, unit, bias), rows[chosen], 1.0)
        yield Bias(
            Parameter(f"{drift}.{number}", 0.0, f"{unit}/s", drift), rows[chosen], t[chosen] - t[chosen].min()
        )


def biases(all_series: Sequence[Series], network: Network) -> dict[str, Bias]:
    """Every bias and drift that these series can have, by name."""
    alike: dict[tuple[int, Component], list[Series]] = {}
    for series in all_series:
        alike.setdefault((series.site, series.component), []).append(series)
    found: list[Bias] = []
    for (site, component), members in alike.items():
        rows, t = (np.concatenate([getattr(member, key) for member in members]) for key in ("rows", "t"))
        found += _of_one_type(
            stem(network.names[site], component), component.unit, rows, t, network.pass_gap(site)
        )
    return {bias.parameter.name: bias for bias in found}
