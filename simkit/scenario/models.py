"""The models of the truth and those of the estimator, which are built apart."""

from typing import NamedTuple

from simkit.core.errors import warn
from simkit.core.user_model import UserModel
from simkit.dynamics.force_model import ForceModel, Forces
from simkit.dynamics.propagation import NumericalPropagator
from simkit.dynamics.spacecraft import Spacecraft
from simkit.environment import tables
from simkit.measurements.sites import Site
from simkit.measurements.tracking import Tracking
from simkit.scenario.estimate import overridden
from simkit.scenario.schema import Scenario

# Keys of [[tracking]] that describe the true errors, which an estimator must find for itself.
_TRUE_ERRORS = ("bias", "drift", "frequency_offset")


class Models(NamedTuple):
    """The tables from which one side, the truth or the estimator, builds its dynamics and measurements."""

    forces: Forces
    spacecraft: Spacecraft
    tolerance: float
    sites: tuple[Site, ...]
    tracking: tuple[Tracking, ...]
    in_python: tuple[UserModel, ...] = ()

    def propagator(self, environment: tables.Environment) -> NumericalPropagator:
        if self.forces.model_fields_set and "gravity" not in self.forces.model_fields_set:
            warn(
                "[forces] names no gravity, so the Earth is a point mass, and only what it names acts. "
                'Add the others that you want, or gravity = "point" if that is meant.'
            )
        return NumericalPropagator(
            ForceModel.build(self.forces, self.spacecraft, environment, self.in_python), self.tolerance
        )


def truth_models(scenario: Scenario) -> Models:
    tolerance = scenario.integrator.tolerance
    return Models(
        scenario.forces, scenario.spacecraft, tolerance, scenario.sites, scenario.tracking, scenario.models
    )


def estimator_models(scenario: Scenario) -> Models:
    """What the estimator is told: the scenario's tables as [estimate] changes them, less the true errors."""
    settings = scenario.estimate
    unknown = {key: Tracking.model_fields[key].default for key in (*_TRUE_ERRORS, *settings.ignore)}
    return Models(
        overridden(scenario.forces, settings.forces),
        overridden(scenario.spacecraft, settings.spacecraft),
        scenario.integrator.tolerance,
        tuple(site.model_copy(update={"time_bias": 0.0}) for site in scenario.sites),
        tuple(entry.model_copy(update=unknown) for entry in scenario.tracking),
        scenario.models,
    )


def with_duration(scenario: Scenario, duration: float) -> Scenario:
    """The scenario with an arc of another length. Unlike `updated`, this checks no limit on its samples."""
    return scenario.model_copy(update={"time": scenario.time.model_copy(update={"duration": duration})})


def environment_of(scenario: Scenario, first: float, last: float) -> tables.Environment:
    """The scenario's environment from `first` to `last` seconds after its start."""
    return tables.environment(scenario.epoch, first, last, scenario.orientation, scenario.environment.kernels)
