"""What every estimator is given, ours or a user's."""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from simkit.core.arrays import Floats, Ints
from simkit.core.constants import SPEED_OF_LIGHT
from simkit.core.errors import InputError
from simkit.core.parameters import (
    SATELLITE,
    STATE_NAMES,
    Layout,
    Parameter,
)
from simkit.determination.motion import Dynamics
from simkit.dynamics.trajectory import OrbitEndedError, Trajectory
from simkit.environment.tables import MARGIN
from simkit.estimation.convergence import SUSPECT_RMS
from simkit.estimation.covariance import full_transition
from simkit.estimation.filters.model import DynamicObjective
from simkit.estimation.objective import Evaluation, Request
from simkit.estimation.prior import Prior
from simkit.measurements.measurement_model import MeasurementModel
from simkit.measurements.observations import Observations

_GROSS = {"m": 2e4, "m/s": 50.0, "deg": 2.0}  # more than leaving out any force but J2 does in days
_OF_WHAT = {"m/s": " in velocity or range rate"}  # Doppler is counted as that


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Problem(DynamicObjective):
    """One fit of n parameters to m observations, in SI and radians. Times are seconds after the start.

    Where an orbit re-enters, the methods return NaN.

    Attributes:
        parameters: the n names, beginning with the GCRF state if that is solved for.
        guess: (n,), the first guess, at the start.
        observations: the rows, in order of time, with no true values.
        t_s, sigmas: (m,), their time tags and their standard deviations.
        seed: for an estimator that draws random numbers. Each trial has its own.
    """

    observations: Observations
    layout: Layout
    dynamics: Dynamics
    measurements: MeasurementModel
    seed: int = 0

    def __repr__(self) -> str:
        return f"<Problem: {len(self.parameters)} parameters from {len(self.t_s)} observations>"

    @property
    def prior_covariance(self) -> Floats:
        """(n, n), about `guess`, with `inf` on the diagonal for a parameter that has no prior."""
        known = self.prior.constrained
        root = np.linalg.inv(self.prior.sqrt_information[:, known])
        covariance = np.diag(np.where(known, 0.0, np.inf))
        covariance[np.ix_(known, known)] = root @ root.T
        return covariance

    def residuals(self, values: ArrayLike) -> Floats:
        """Observed minus computed (m,), with angles wrapped, for `values` (n,) at the start."""
        return self.evaluate(self._vector(values), partials=False).residuals

    def jacobian(self, values: ArrayLike) -> Floats:
        """The partials (m, n) of the computed observations by `values` (n,) at the start."""
        found = self.evaluate(self._vector(values), partials=True).jacobian
        return np.full((len(self.t_s), len(self.guess)), np.nan) if found is None else found

    def propagate(self, values: ArrayLike, t0: float, t1: float) -> tuple[Floats, Floats]:
        """The values (n,) at `t1` and the state transition matrix (n, n), for values that hold at `t0`."""
        vector = self._vector(values, moving=True)
        motion = self.dynamics.propagate_many(vector[None], float(t0), np.array([t1], float), partials=True)
        assert motion.sensitivities is not None
        return np.append(motion.states[0, 0], vector[6:]), full_transition(motion.sensitivities[0, 0])

    def observe(self, values: ArrayLike, t: float, rows: Any) -> tuple[Floats, Floats]:
        """The residuals (r,) and partials (r, n) of some rows, all tagged `t`, for values that hold then.

        `rows` is an index, a list of them, a slice or a mask.
        """
        chosen = np.atleast_1d(np.arange(len(self.t_s))[rows])
        if len(other := chosen[~(abs(self.t_s[chosen] - t) < 1e-9)]):
            raise InputError(
                f"Row {other[0]} is tagged {self.t_s[other[0]]:.9g} s, not {t:.9g} s. "
                "Propagate the values to each time in `t_s`, and observe its rows there."
            )
        vectors = np.tile(self._vector(values, moving=True), (len(chosen), 1))
        found = self.observe_many(chosen, vectors, partials=True)
        assert found.jacobian is not None
        return found.residuals, found.jacobian

    def _vector(self, values: ArrayLike, *, moving: bool = False) -> Floats:
        vector = np.asarray(values, float)
        if vector.shape != self.guess.shape:
            raise InputError(
                f"Expected one value for each of {', '.join(self.parameters)}; got {vector.shape}."
            )
        if moving and not self.layout.has_state:
            raise InputError("Values hold at another time only if position and velocity are among them.")
        return vector

    def evaluate(self, vector: Floats, *, partials: bool) -> Evaluation:
        return evaluate_together([self], [Request(vector, partials)])[0]

    def observe_many(self, rows: Ints, vectors: Floats, *, partials: bool) -> Evaluation:
        """Each vector is followed just far enough from its time for the rows that share it."""
        sharing: dict[float, dict[bytes, list[int]]] = {}
        for place, (t, vector) in enumerate(zip(self.t_s[rows].tolist(), vectors, strict=True)):
            sharing.setdefault(t, {}).setdefault(vector.tobytes(), []).append(place)
        residuals, jacobian = np.full(len(rows), np.nan), np.full(vectors.shape, np.nan)
        for t, by_vector in sharing.items():
            groups = list(by_vector.values())
            distinct = [np.unique(rows[places], return_inverse=True) for places in groups]
            models = [self._model_of(own) for own, _ in distinct]
            values = [self.dynamics.values(vectors[places[0]]) for places in groups]
            spans = [_span(model, own) for model, own in zip(models, values, strict=True)]
            if None in spans:
                continue
            reach = np.array(spans)
            paths = self.dynamics.trajectories(values, t, (reach.min(), reach.max()), partials=partials)
            for places, (own, back), model, given, path in zip(
                groups, distinct, models, values, paths, strict=True
            ):
                found = self._on(path, model, given, self.observations.values[own], partials)
                residuals[places] = found.residuals[back]
                if found.jacobian is not None:
                    jacobian[places] = found.jacobian[back]
        return Evaluation(residuals, jacobian if partials else None)

    @cached_property
    def _models(self) -> dict[bytes, MeasurementModel]:
        return {}

    def _model_of(self, rows: Ints) -> MeasurementModel:
        if (key := rows.tobytes()) not in self._models:
            self._models[key] = self.measurements.subset(rows, (*self.parameters, *self.dynamics.held))
        return self._models[key]

    def _on(
        self,
        path: Trajectory | OrbitEndedError,
        model: MeasurementModel,
        values: Mapping[str, float],
        observed: Floats,
        partials: bool,
    ) -> Evaluation:
        if isinstance(path, OrbitEndedError):
            return Evaluation(np.full(len(observed), np.nan))
        layout = self.layout
        computed, jacobian = model.evaluate(
            {SATELLITE: path}, values, layout.measurement_names if partials else None
        )
        if jacobian is not None and not layout.has_state:  # a trajectory has columns for all six
            offered = (*STATE_NAMES, *layout.force_names, *layout.measurement_names)
            jacobian = jacobian[:, [offered.index(name) for name in layout.names]]
        return Evaluation(model.residuals(observed, computed), jacobian)

    def subset(self, rows: Ints) -> "Problem":
        """The same fit on some of its rows."""
        return dataclasses.replace(
            self,
            observations=self.observations.take(rows),
            t_s=self.t_s[rows],
            sigmas=self.sigmas[rows],
            measurements=self.measurements.subset(rows, (*self.parameters, *self.dynamics.held)),
        )

    def solving_for(self, parameters: Sequence[Parameter], prior: Prior) -> "Problem":
        """The fit of these parameters, from their values. The others are held at their first guess."""
        layout = Layout(parameters)
        return dataclasses.replace(
            self,
            parameters=layout.names,
            guess=np.array([parameter.value for parameter in parameters]),
            prior=prior,
            bounds=None,
            layout=layout,
            dynamics=Dynamics(self.dynamics.propagator, layout.names, self.dynamics.values(self.guess)),
        )

    def gross_misfit(self, residuals: Floats) -> str | None:
        """Words for it, if most residuals of some type are beyond their sigmas and any error of a model."""
        by_type: dict[str, list[Floats]] = {}
        for each in self.measurements.series:
            size, component = abs(residuals[each.rows]), each.component
            noisy = size < SUSPECT_RMS * self.sigmas[each.rows]
            if component.is_frequency:
                legs = 2 if each.link.path == "two-way" else 1
                size = size * SPEED_OF_LIGHT / (each.frequency * each.received_ratio * legs)
            unit = "m/s" if component.is_frequency else component.unit
            by_type.setdefault(unit, []).append(
                np.where(noisy, 0.0, np.degrees(size) if unit == "deg" else size)
            )
        for unit, parts in by_type.items():
            sizes = np.concatenate(parts)
            if len(sizes) and (median := np.median(sizes)) > _GROSS.get(unit, np.inf):
                typical = f"{median:.3g} {unit}{_OF_WHAT.get(unit, '')}"
                return f"its residuals are typically {typical}: a false minimum, or a wrong model"
        return None


def _span(model: MeasurementModel, values: Mapping[str, float]) -> tuple[float, float] | None:
    """The times that the observations need, or None if a clock is further off than the tables reach."""
    (first, last), nominal = model.span(values), model.span({})
    return (first, last) if max(nominal[0] - first, last - nominal[1]) < MARGIN / 4 else None


def evaluate_together(problems: Sequence[Problem], requests: Sequence[Request]) -> list[Evaluation]:
    """Answer one request for each problem. Orbits that need the same span share the vector lanes."""
    values = [problem.dynamics.values(request.x) for problem, request in zip(problems, requests, strict=True)]
    alike: dict[tuple[int, tuple[str, ...], float, tuple[float, float], bool], list[int]] = {}
    answers: dict[int, Evaluation] = {}
    for index, problem in enumerate(problems):
        if span := _span(problem.measurements, values[index]):
            forces = id(problem.dynamics.propagator), problem.layout.force_names
            alike.setdefault((*forces, problem.start, span, requests[index].jacobian), []).append(index)
        else:
            answers[index] = Evaluation(np.full(len(problem.t_s), np.nan))
    for (_, _, start, span, partials), members in alike.items():
        dynamics = problems[members[0]].dynamics
        paths = dynamics.trajectories([values[index] for index in members], start, span, partials=partials)
        for index, path in zip(members, paths, strict=True):
            own = problems[index]
            answers[index] = own._on(path, own.measurements, values[index], own.observations.values, partials)
    return [answers[index] for index in range(len(problems))]
