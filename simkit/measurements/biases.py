"""Biases and drifts, by site and by pass: parameters on which observations depend linearly."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from simkit.core.arrays import Floats, Ints
from simkit.core.parameters import Kind, Owner, Parameter
from simkit.measurements.link import PATHS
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


def _rows_and_times(members: Sequence[Series]) -> tuple[Ints, Floats]:
    return np.concatenate([each.rows for each in members]), np.concatenate([each.t for each in members])


def _of_passes(name: str, like: Parameter, members: Sequence[Series], gap: float) -> Iterator[Bias]:
    rows, t = _rows_and_times(members)
    if not len(rows):
        return
    passes = number_passes(t, gap)
    order = np.argsort(passes, kind="stable")
    ends, rows, t = [*(np.flatnonzero(np.diff(passes[order])) + 1).tolist(), len(rows)], rows[order], t[order]
    unit, own = like.unit, (like.owner, like.type)
    biases, drifts = f"{name}_pass_bias", f"{name}_pass_drift"
    for number, (first, stop) in enumerate(pairwise([0, *ends]), 1):
        chosen, times = rows[first:stop], t[first:stop]
        yield Bias(Parameter(f"{biases}.{number}", 0.0, unit, biases, Kind.PASS_BIAS, *own), chosen, 1.0)
        drift = Parameter(f"{drifts}.{number}", 0.0, f"{unit}/s", drifts, Kind.PASS_DRIFT, *own)
        yield Bias(drift, chosen, times - times.min())


def _of_one_type(
    observer: Owner, component: Component, members: Sequence[Series], gap: float
) -> Iterator[Bias]:
    name, (rows, t) = stem(observer, component), _rows_and_times(members)
    bias = Parameter(f"{name}_bias", 0.0, component.unit, "", Kind.BIAS, observer, component.name)
    yield Bias(bias, rows, 1.0)
    yield Bias(bias._replace(name=f"{name}_drift", unit=f"{bias.unit}/s", kind=Kind.DRIFT), rows, t)
    # The errors of passes belong to the [[tracking]] table that states them. A site has one table a path.
    paths = {
        each.tracking.chosen_path for each in members if each.tracking.pass_bias or each.tracking.pass_drift
    }
    if not paths:
        yield from _of_passes(name, bias, members, gap)
    for rank, path in enumerate(sorted(paths, key=PATHS.index, reverse=True)):
        own = [each for each in members if each.tracking.chosen_path == path]
        yield from _of_passes(f"{name}_{path.replace('-', '_')}" if rank else name, bias, own, gap)


def biases(all_series: Sequence[Series], network: Network) -> dict[str, Bias]:
    """Every bias and drift that these series can have, by name."""
    alike: dict[tuple[Owner, Component], list[Series]] = {}
    for series in all_series:
        alike.setdefault((series.link.observer, series.component), []).append(series)
    return {
        bias.parameter.name: bias
        for (observer, component), members in alike.items()
        for bias in _of_one_type(observer, component, members, network.pass_gap(observer))
    }
