"""Sequential filters on jobs."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from simkit.core.arrays import Floats, Ints
from simkit.core.errors import InputError
from simkit.dynamics.trajectory import OrbitEndedError
from simkit.estimation.filters.model import Motion
from simkit.estimation.filters.process_noise import ProcessNoise
from simkit.estimation.filters.sequential import FilterOptions, run_filter
from simkit.estimation.problem import Evaluation
from simkit.scenario.estimate import Estimation
from simkit.studies.fitting.model import FitModel
from simkit.studies.fitting.outcome import Outcome
from simkit.studies.fitting.setup import Job
from simkit.studies.orbits import STATE_NAMES

# A filter cannot start from an infinite variance. These stand in for no prior, and a warning says so.
_STAND_IN_SIGMAS = {"position": 1e4, "velocity": 10.0}


class FilterModel:
    """A job as `simkit.estimation.filters.model.Model`."""

    def __init__(self, job: Job) -> None:
        self._job, self._model = job, job.model
        self.times = job.t
        self._at_time: dict[bytes, FitModel] = {}

    def propagate(self, vectors: Floats, start: float, times: Floats, *, partials: bool) -> Motion:
        values = [self._model.values(vector) for vector in vectors]
        span = float(times.min()), float(times.max())
        states = np.full((len(vectors), len(times), 6), np.nan)
        sensitivities = np.zeros((*states.shape, vectors.shape[1])) if partials else None
        for index, path in enumerate(self._model.trajectories(values, span, partials=partials, start=start)):
            if not isinstance(path, OrbitEndedError):
                states[index] = path.states(times)
                if sensitivities is not None:
                    sensitivities[index, ..., : path.columns] = path.transition(times)
        return Motion(states, sensitivities)

    def _model_of(self, rows: Ints) -> FitModel:
        if (key := rows.tobytes()) not in self._at_time:
            names = (*self._model.tracking_names, *self._model.assumed)
            measurements = self._model.measurements.subset(rows, names)
            self._at_time[key] = dataclasses.replace(self._model, measurements=measurements)
        return self._at_time[key]

    def observe(self, rows: Ints, vectors: Floats, *, partials: bool) -> Evaluation:
        """Each vector is followed just far enough from its time for the rows that share it."""
        sharing: dict[float, dict[bytes, list[int]]] = {}
        for place, (t, vector) in enumerate(zip(self.times[rows].tolist(), vectors, strict=True)):
            sharing.setdefault(t, {}).setdefault(vector.tobytes(), []).append(place)
        residuals, jacobian = np.full(len(rows), np.nan), np.full(vectors.shape, np.nan)
        for t, by_vector in sharing.items():
            groups = list(by_vector.values())
            distinct = [np.unique(rows[places], return_inverse=True) for places in groups]
            models = [self._model_of(own) for own, _ in distinct]
            values = [self._model.values(vectors[places[0]]) for places in groups]
            spans = [model.span(own) for model, own in zip(models, values, strict=True)]
            if None in spans:
                continue
            reach = np.array(spans)
            paths = self._model.trajectories(values, (reach.min(), reach.max()), partials=partials, start=t)
            for places, (own, back), model, given, path in zip(
                groups, distinct, models, values, paths, strict=True
            ):
                found = model.evaluate_on(path, given, self._job.observed[own], partials)
                residuals[places] = found.residuals[back]
                if found.jacobian is not None:
                    jacobian[places] = found.jacobian[back]
        return Evaluation(residuals, jacobian if partials else None)


def _options(job: Job, settings: Estimation) -> FilterOptions:
    if job.model.names[:6] != STATE_NAMES:
        raise InputError(
            "[estimate.solve]: A filter must solve for position and velocity. Use least squares."
        )
    if settings.loss != "linear":
        raise InputError("estimate.loss: Filters have no robust loss. Use reject_sigma, or least squares.")
    solved, constrained = job.model.solved, job.problem.prior.constrained
    if free := [
        p.name
        for p, known in zip(solved, constrained, strict=True)
        if not known and p.name not in STATE_NAMES
    ]:
        raise InputError(
            f"[estimate.solve]: A filter needs a prior. Give a finite sigma for {', '.join(free)}."
        )
    solver = settings.solver
    chosen: dict[str, Any] = {
        "max_passes": solver.max_iterations,
        "tolerance": solver.step_tolerance,
        "max_rms": solver.max_rms,
    }
    return FilterOptions(
        method=settings.method,  # type: ignore[arg-type]
        process_noise=ProcessNoise(**dict(settings.process_noise)) if settings.process_noise else None,
        gate=settings.reject_sigma or math.inf,
        stand_in_sigmas=np.array([_STAND_IN_SIGMAS.get(parameter.group, 1.0) for parameter in solved]),
        iterate=settings.iterate,
        **{key: value for key, value in chosen.items() if value is not None},
    )


def _filter(job: Job, settings: Estimation) -> Outcome | InputError:
    try:
        solution = run_filter(job.problem, FilterModel(job), _options(job, settings))
    except InputError as error:
        return error
    count, passes = len(job.model.names), solution.passes
    return Outcome(
        solution.converged,
        solution.reason,
        solution.values[:count],
        solution.covariance[:count, :count],
        solution.residuals,
        passes[-1].rejected if passes else np.zeros(len(job.t), bool),
        tuple(each.residuals for each in passes),
        solution.warnings,
        solution,
    )


def sequential(jobs: Sequence[Job], settings: Estimation) -> list[Outcome | InputError]:
    return [_filter(job, settings) for job in jobs]
