"""The estimator's model: from a vector of named parameters to residuals and partials."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from simkit.core.arrays import Floats
from simkit.core.parameters import STATE_NAMES, Parameter
from simkit.dynamics.trajectory import OrbitEndedError, Propagator, Trajectory
from simkit.environment.tables import MARGIN
from simkit.estimation.problem import Evaluation, Request
from simkit.measurements.measurement_model import MeasurementModel


@dataclass(frozen=True, eq=False)
class FitModel:
    """`solved` lists the parameters of a vector: those of the state first, then of forces, then of tracking.

    `assumed` holds the state, and any other value that differs from the models' own; a vector overrides it.
    """

    propagator: Propagator
    measurements: MeasurementModel
    solved: tuple[Parameter, ...]
    assumed: Mapping[str, float] = field(repr=False)
    start: float = 0.0  # the time of the state

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(parameter.name for parameter in self.solved)

    @cached_property
    def force_names(self) -> tuple[str, ...]:
        return tuple(name for name in self.names if name in self.propagator.parameters)

    @cached_property
    def tracking_names(self) -> tuple[str, ...]:
        return tuple(name for name in self.names if name not in (*STATE_NAMES, *self.force_names))

    @cached_property
    def columns(self) -> list[int] | slice:
        """Which of the models' columns are a vector's: they always give six for the state."""
        offered = (*STATE_NAMES, *self.force_names, *self.tracking_names)
        return slice(None) if offered == self.names else [offered.index(name) for name in self.names]

    def values(self, vector: Floats) -> dict[str, float]:
        return {**self.assumed, **dict(zip(self.names, vector.tolist(), strict=True))}

    def trajectories(
        self,
        values: Sequence[Mapping[str, float]],
        span: tuple[float, float],
        *,
        partials: bool,
        start: float | None = None,
    ) -> Sequence[Trajectory | OrbitEndedError]:
        states = [[own[name] for name in STATE_NAMES] for own in values]
        solved = self.force_names if partials else None
        start = self.start if start is None else start
        return self.propagator.propagate_many(states, span, start=start, changed=values, solved=solved)

    def evaluate_on(
        self,
        trajectory: Trajectory | OrbitEndedError,
        values: Mapping[str, float],
        observed: Floats,
        partials: bool,
    ) -> Evaluation:
        """Residuals are NaN if the orbit has ended."""
        if isinstance(trajectory, OrbitEndedError):
            return Evaluation(np.full(len(observed), np.nan))
        computed, jacobian = self.measurements.evaluate(
            trajectory, values, self.tracking_names if partials else None
        )
        residuals = self.measurements.residuals(observed, computed)
        return Evaluation(residuals, None if jacobian is None else jacobian[:, self.columns])

    def span(self, values: Mapping[str, float]) -> tuple[float, float] | None:
        """The times that the observations need, or None if a clock is further off than the tables reach."""
        first, last = self.measurements.span(values)
        nominal = self.measurements.span({})
        return (first, last) if max(nominal[0] - first, last - nominal[1]) < MARGIN / 4 else None


def evaluate_together(
    models: Sequence[FitModel], observed: Sequence[Floats], requests: Sequence[Request]
) -> list[Evaluation]:
    """Answer one request for each model. Orbits that need the same span share the vector lanes."""
    values = [model.values(request.x) for model, request in zip(models, requests, strict=True)]
    alike: dict[tuple[int, float, tuple[str, ...], tuple[float, float], bool], list[int]] = {}
    answers: dict[int, Evaluation] = {}
    for index, model in enumerate(models):
        if span := model.span(values[index]):
            key = id(model.propagator), model.start, model.force_names, span, requests[index].jacobian
            alike.setdefault(key, []).append(index)
        else:
            answers[index] = Evaluation(np.full(len(observed[index]), np.nan))
    for (_, _, _, span, partials), members in alike.items():
        paths = models[members[0]].trajectories([values[index] for index in members], span, partials=partials)
        for index, path in zip(members, paths, strict=True):
            answers[index] = models[index].evaluate_on(path, values[index], observed[index], partials)
    return [answers[index] for index in range(len(models))]
