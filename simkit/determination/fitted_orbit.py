"""A solution apart from its data: all that prediction and a later fit need."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from simkit.core.arrays import Floats
from simkit.core.errors import InputError
from simkit.core.parameters import STATE_NAMES, value_named
from simkit.core.user_model import UserModel
from simkit.determination.estimators import process_noise
from simkit.determination.motion import Dynamics
from simkit.determination.prediction import Prediction
from simkit.determination.problem import Problem
from simkit.dynamics.mean_elements import MeanElements
from simkit.dynamics.sgp4_fit import Sgp4Propagator
from simkit.dynamics.sgp4_orbit import teme_table
from simkit.dynamics.trajectory import Propagator, Trajectory, moment, survivor
from simkit.environment import time
from simkit.environment.dates import seconds_after
from simkit.estimation.covariance import (
    Ellipsoid,
    correlations,
    covariance_in_rtn,
    error_ellipsoid,
    full_transition,
    map_covariance,
    standard_deviations,
)
from simkit.estimation.filters.process_noise import GAUSS_MARKOV_NAMES, ProcessNoise
from simkit.estimation.filters.smoother_interpolation import estimates_at
from simkit.estimation.filters.system import linear_step
from simkit.estimation.solution import Solution, StateHistory
from simkit.scenario.models import environment_of, estimator_models
from simkit.scenario.schema import Scenario


class Snapshot(NamedTuple):
    """Named values and their covariance, `t` seconds after the epoch."""

    t: float
    names: tuple[str, ...]
    values: Floats
    covariance: Floats


class Coverage(NamedTuple):
    """The first and last instant of one site's observations of one type."""

    site: str
    type: str
    first: int
    last: int


def coverage_of(problem: Problem) -> tuple[Coverage, ...]:
    return tuple(
        Coverage(each.link.observer.name, each.component.name, int(times.min()), int(times.max()))
        for each in problem.measurements.series
        if len(times := problem.observations.times[each.rows])
    )


def dynamics_tables(scenario: Scenario) -> dict[str, Any]:
    """The scenario tables that say how the estimator's orbit moves."""
    settings, own = scenario.estimate, estimator_models(scenario)
    return scenario.model_dump(
        mode="json", include={"name", "time", "earth", "environment", "integrator"}
    ) | {
        "forces": own.forces.model_dump(mode="json"),
        "spacecraft": own.spacecraft.model_dump(mode="json"),
        "estimate": settings.model_dump(mode="json", include={"process_noise"}),
    }


@dataclass(frozen=True, eq=False, repr=False)
class FittedOrbit:
    """A converged estimate at the instant `epoch`, in GCRF and SI. `orbit["cd"]` gives one value.

    Attributes:
        held: values that the fit used but did not solve for, where they differ from its models' own.
        dynamics: see `dynamics_tables`.
        elements: the fitted SGP4 elements, if that was the propagator.
        final: a filter's estimate at its last observation.
        considered: the parameters and then the consider parameters, with their joint covariance.
        coverage: of all the data that it rests on.
        histories: a filter's estimates, filtered and smoothed, which a file does not keep.
        in_python: the user's models of the fit. A file keeps only their names, parameters and fingerprints.
    """

    epoch: int
    parameters: tuple[str, ...]
    values: Floats
    covariance: Floats
    held: Mapping[str, float]
    dynamics: Mapping[str, Any]
    elements: MeanElements | None = None
    final: Snapshot | None = None
    considered: Snapshot | None = None
    coverage: tuple[Coverage, ...] = ()
    histories: tuple[StateHistory, StateHistory] | None = None
    in_python: tuple[UserModel, ...] = ()

    @classmethod
    def of(
        cls, told: Scenario, posed: Problem, found: Solution, earlier: tuple[Coverage, ...], /, **more: Any
    ) -> Self:
        """The orbit of a solution. `earlier` covers the data behind its prior; `more` are further fields."""
        propagator, elements, final = posed.dynamics.propagator, None, None
        if isinstance(propagator, Sgp4Propagator) and found.converged:
            known = posed.dynamics.values(found.values)
            state = np.array([known[name] for name in STATE_NAMES])
            elements = propagator.through(state, 0.0, known.get("bstar", propagator.elements.bstar))
        if filtered := found.history:
            names = (posed.parameters + GAUSS_MARKOV_NAMES)[: filtered.values.shape[1]]
            final = Snapshot(float(filtered.t_s[-1]), names, filtered.values[-1], filtered.covariances[-1])
        return cls(
            told.epoch,
            posed.parameters,
            found.values,
            found.covariance,
            posed.dynamics.held,
            dynamics_tables(told),
            elements,
            final,
            coverage=earlier + coverage_of(posed),
            histories=(filtered, found.smoothed) if filtered and found.smoothed else None,
            in_python=told.models,
            **more,
        )

    def __repr__(self) -> str:
        return f"<FittedOrbit: {len(self.parameters)} parameters at {time.format_time(self.epoch)} UTC>"

    @cached_property
    def known(self) -> dict[str, float]:
        """The values that were solved for or held, by name."""
        return {**self.held, **dict(zip(self.parameters, self.values.tolist(), strict=True))}

    def __getitem__(self, name: str) -> float:
        return value_named(name, self.known)

    @property
    def state(self) -> Floats:
        """Position and velocity (6,)."""
        return np.array([self[name] for name in STATE_NAMES])

    @property
    def sigmas(self) -> Floats:
        return standard_deviations(self.covariance)

    @property
    def correlations(self) -> pd.DataFrame:
        """The correlation coefficients of the parameters, labelled by name."""
        return pd.DataFrame(correlations(self.covariance), list(self.parameters), list(self.parameters))

    def _with_state(self, names: tuple[str, ...], values: Floats, covariance: Floats) -> Snapshot:
        """The same with the whole state first; a component that was held has no variance."""
        whole = tuple(dict.fromkeys((*STATE_NAMES, *names)))
        places, wider = [whole.index(name) for name in names], np.zeros((len(whole), len(whole)))
        wider[np.ix_(places, places)] = covariance
        vector = np.pad(self.state, (0, len(whole) - 6))
        vector[places] = values
        return Snapshot(0.0, whole, vector, wider)

    @cached_property
    def initial(self) -> Snapshot:
        """The estimate at the epoch, with the whole state first."""
        return self._with_state(self.parameters, self.values, self.covariance)

    @property
    def rtn_covariance(self) -> Floats:
        """(6, 6), of position and inertial velocity on the radial, transverse and normal axes."""
        return covariance_in_rtn(self.initial.covariance[:6, :6], self.state)

    def ellipsoid(self, *, probability: float | None = None) -> Ellipsoid:
        """The position's one-sigma error ellipsoid at the epoch, or that which holds `probability`."""
        return error_ellipsoid(self.initial.covariance[:3, :3], probability=probability)

    @cached_property
    def models(self) -> Scenario:
        """One with no orbit and no tracking, whose forces are the estimator's."""
        return Scenario.from_dict(self.dynamics, source="The dynamics of the estimate", models=self.in_python)

    @cached_property
    def noise(self) -> ProcessNoise | None:
        return process_noise(self.models.estimate) if self.final else None

    def propagator(self, first: float, last: float) -> Propagator:
        """One that reaches from the epoch to these times, and to a filter's last."""
        environment = environment_of(self.models, first, max(last, self.final.t if self.final else 0))
        if self.elements:
            return Sgp4Propagator(self.elements, self.epoch, teme_table(environment.days))
        return estimator_models(self.models).propagator(environment)

    def trajectory(self, first: float, last: float) -> Trajectory:
        """The orbit between these times. After a filter with process noise it is that of the final state."""
        begin = self.final if self.final and self.noise else self.initial
        values = {**self.held, **dict(zip(begin.names, begin.values.tolist(), strict=True))}
        propagator = self.propagator(first, last)
        return survivor(
            propagator.propagate_many(begin.values[:6], (first, last), start=begin.t, changed=[values])
        )

    def predict(self, times: Any) -> Prediction:
        """The state and its covariance at any times: seconds after the epoch, "90 min", or UTC.

        The covariance is mapped linearly. After a filter it includes the process noise, and within the data
        the estimate is the smoothed one.
        """
        t = seconds_after(self.epoch, times)
        propagator = self.propagator(t.min(), t.max())
        prediction = partial(
            Prediction,
            self.models.name,
            self.epoch,
            t,
            jumps=tuple(propagator.jumps),
            states_at=self._states_at,
        )
        if self.noise:
            filtered, smoothed = self._with_noise(propagator, t)
            covariances = smoothed.covariances[:, :6, :6], filtered.covariances[:, :6, :6]
            return prediction(smoothed.values[:, :6], *covariances)
        start = self._with_state(*self.considered[1:]) if self.considered else self.initial
        n = len(self.initial.names)
        known = self.histories[0].t_s if self.histories else np.empty(0)
        motion = Dynamics(propagator, start.names, self.held, strict=True).propagate_many(
            start.values[None], 0.0, np.append(t, known), partials=True
        )
        assert motion.sensitivities is not None
        partials, at_known = np.split(motion.sensitivities[0], [len(t)])
        so_far = None
        if self.histories:  # their times rise, but for the epoch, which is always the first
            latest = np.searchsorted(known[1:], t, side="right")
            onward = np.linalg.solve(full_transition(at_known[latest, :, :n]).mT, partials[..., :n].mT).mT
            so_far = map_covariance(self.histories[0].covariances[latest], onward)
        return prediction(
            motion.states[0, : len(t)],
            map_covariance(self.initial.covariance, partials[..., :n]),
            so_far,
            map_covariance(start.covariance, partials) if self.considered else None,
        )

    def _states_at(self, t: Floats) -> Floats:
        return self.predict(t).states

    def _with_noise(self, propagator: Propagator, t: Floats) -> tuple[StateHistory, StateHistory]:
        assert self.final is not None
        last = StateHistory(np.array([self.final.t]), self.final.values[None], self.final.covariance[None])
        filtered, smoothed = self.histories or (last, last)
        if t.min() < (first := filtered.t_s[0]):
            raise InputError(
                f"A filter with process noise predicts only onward from {moment(self.epoch, first)}. "
                "Ask for later times; history.csv has the estimates within the data."
            )
        dynamics = Dynamics(propagator, self.parameters, self.held, strict=True)
        step = partial(linear_step, dynamics, self.noise, len(self.parameters))
        return estimates_at(t, filtered, smoothed, step)
