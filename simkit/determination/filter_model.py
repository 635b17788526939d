"""The dynamics and the observations of a job, in the form that a filter asks for."""

import dataclasses

import numpy as np

from simkit.core.arrays import Floats, Ints
from simkit.determination.builder import Job
from simkit.determination.motion import Dynamics
from simkit.determination.orbit_model import FitModel, evaluate_together
from simkit.estimation.filters.model import Motion
from simkit.estimation.problem import Evaluation, Request


class FilterModel:
    """A job as `simkit.estimation.filters.model.Model`."""

    def __init__(self, job: Job) -> None:
        self._job, self._model = job, job.model
        self.times = job.t
        self._dynamics = Dynamics(job.model.propagator, job.model.names, job.model.assumed)
        self._at_time: dict[bytes, FitModel] = {}

    def propagate(self, vectors: Floats, start: float, times: Floats, *, partials: bool) -> Motion:
        return self._dynamics.propagate(vectors, start, times, partials=partials)

    def observe_orbit(self, vector: Floats, start: float, *, partials: bool) -> Evaluation:
        model = dataclasses.replace(self._model, start=start)
        return evaluate_together([model], [self._job.observed], [Request(vector, partials)])[0]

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
