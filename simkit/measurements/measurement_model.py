"""The model of a table of observations. The simulator and every estimator use this one."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from simkit.core.arrays import Floats, Ints
from simkit.core.parameters import Kind, Owner, Parameter
from simkit.dynamics.trajectory import Trajectory
from simkit.environment.tables import Environment
from simkit.measurements.biases import Bias, biases
from simkit.measurements.corrections import terms
from simkit.measurements.geometry import Batch, Geometry
from simkit.measurements.series import Series, Term
from simkit.measurements.sites import CLOCK, Network

CARRIER = "frequency_offset"
_COMPLEX_STEP = 1e-30


def _plain(sample: Any = 1.0) -> Any:
    return sample


class MeasurementModel:
    """Computes the observations of some series on any trajectory, with partials. It can be pickled."""

    def __init__(self, environment: Environment, network: Network, series: Sequence[Series]) -> None:
        self.environment, self.network, self.series = environment, network, tuple(series)
        self.size = sum(len(member.rows) for member in series)
        # The first term of every row has that row's place among the samples; further terms follow them.
        batches: list[Batch] = []
        self._scaled: list[tuple[Ints, Floats | float]] = []
        self._further: list[tuple[Ints, Ints, Term]] = []
        taken = self.size
        for member in (member for member in series if len(member.rows)):
            first, *further = terms(member, environment)
            batches.append(Batch(first.kernels[0], member.link, member.t + first.shift, member.rows))
            if not isinstance(first.weight, float) or first.weight != 1:
                self._scaled.append((member.rows, first.weight))
            for term in further:
                places = taken + np.arange(len(term.kernels) * len(member.rows)).reshape(-1, len(member.rows))
                taken += places.size
                self._further.append((member.rows, places, term))
                for kernel, rows in zip(term.kernels, places, strict=True):
                    batches.append(Batch(kernel, member.link, member.t + term.shift, rows))
        self._own = {p.name: p for member in series for p in member.tracking.own_parameters}
        self._clocks = {name for name, (_, axis) in network.places.items() if axis == CLOCK}
        self._geometry = Geometry(environment, network, batches)
        wrapping = [member.rows for member in series if member.component.wraps]
        self.wrapping: Ints = np.concatenate(wrapping) if wrapping else np.zeros(0, np.int64)

    @cached_property
    def biases(self) -> dict[str, Bias]:
        return biases(self.series, self.network)

    @cached_property
    def parameters(self) -> dict[str, Parameter]:
        """All that can be estimated here, at the values that an estimator assumes."""
        listed = [*self.network.parameters(), *(bias.parameter for bias in self.biases.values())]
        listed += self._own.values()
        if any(member.component.is_frequency for member in self.series):
            listed.append(Parameter(CARRIER, 0.0, "Hz", kind=Kind.CARRIER))
        return {parameter.name: parameter for parameter in listed}

    @cached_property
    def row_owners(self) -> tuple[Ints, Ints]:
        """Each row's series, and its place in that series."""
        owners, places = np.empty((2, self.size), np.int64)
        for index, member in enumerate(self.series):
            owners[member.rows], places[member.rows] = index, np.arange(len(member.rows))
        return owners, places

    def subset(self, rows: Ints, keep: Iterable[str]) -> "MeasurementModel":
        """The model of some rows, in rising order. Biases named in `keep` mean what they do here."""
        owners, places = (column[rows] for column in self.row_owners)
        chosen = [(index, np.flatnonzero(owners == index)) for index in np.unique(owners).tolist()]
        part = MeasurementModel(
            self.environment, self.network, [self.series[k].take(places[new], new) for k, new in chosen]
        )
        part.biases = {name: self.biases[name].within(rows) for name in keep if name in self.biases}
        return part

    def span(self, changed: Mapping[str, float]) -> tuple[float, float]:
        """The times that a trajectory must cover."""
        if self._clocks.isdisjoint(changed):
            return self._geometry.span
        clocks = [0.0, *map(changed.__getitem__, self._clocks & changed.keys())]
        return self._geometry.span[0] - max(clocks), self._geometry.span[1] - min(clocks)

    def evaluate(
        self,
        trajectories: Mapping[Owner, Trajectory],
        changed: Mapping[str, float],
        solved: Sequence[str] | None = None,
    ) -> tuple[Floats, Floats | None]:
        """The values, in SI and radians, when the parameters in `changed` differ from their assumed ones.

        If `solved` is not None, also the partials: by the columns of each satellite's trajectory in turn,
        then by those parameters. Names in `changed` that are not this model's are ignored.
        """
        first = 0
        for trajectory in trajectories.values():
            trajectory.require(*self.span(changed))
            first += trajectory.columns
        columns = None if solved is None else {name: k for k, name in enumerate(solved, first)}
        network = self.network.changed(changed)
        known = {name: changed.get(name, parameter.value) for name, parameter in self._own.items()}
        values, jacobian = self._combine(*self._geometry.evaluate(trajectories, network, columns, known))
        if CARRIER in changed or CARRIER in (columns or ()):
            self._shift_carrier(values, jacobian, changed.get(CARRIER, 0.0), (columns or {}).get(CARRIER))
        for name, value in changed.items():
            if name not in network.places and (bias := self.biases.get(name)):
                values[bias.rows] += value * bias.pattern
        if jacobian is not None and columns:
            for name, column in columns.items():
                if bias := self.biases.get(name):
                    jacobian[bias.rows, column] = bias.pattern
        return values, jacobian

    def _combine(self, samples: Floats, partials: Floats | None) -> tuple[Floats, Floats | None]:
        """Add up each row's terms, in place."""
        for rows, weight in self._scaled:
            samples[rows] *= weight
            if partials is not None:
                partials[rows] *= np.reshape(weight, (-1, 1))
        for rows, places, term in self._further:
            arguments = list(samples[places] + 0j if term.function else samples[places])
            function = term.function or _plain
            samples[rows] += term.weight * np.real(function(*arguments))
            if partials is None:
                continue
            for index, own in enumerate(places):
                nudged = (*arguments[:index], arguments[index] + 1j * _COMPLEX_STEP, *arguments[index + 1 :])
                slope = term.weight * function(*nudged).imag / _COMPLEX_STEP
                partials[rows] += slope[:, None] * partials[own]
        return samples[: self.size], None if partials is None else partials[: self.size]

    def _shift_carrier(
        self, values: Floats, jacobian: Floats | None, offset: float, column: int | None
    ) -> None:
        """The whole received frequency, nominal plus shift, scales with the carrier."""
        for member in (member for member in self.series if member.component.is_frequency):
            by_offset = member.received_ratio + values[member.rows] / member.frequency
            values[member.rows] += offset * by_offset
            if jacobian is not None:
                jacobian[member.rows] *= np.reshape(1 + offset / member.frequency, (-1, 1))
                if column is not None:
                    jacobian[member.rows, column] = by_offset

    def residuals(self, observed: Floats, computed: Floats) -> Floats:
        """Observed minus computed, with azimuths and right ascensions wrapped to within half a turn."""
        residuals = observed - computed
        if len(self.wrapping):
            residuals[self.wrapping] -= 2 * np.pi * np.rint(residuals[self.wrapping] / (2 * np.pi))
        return residuals
