"""From a scenario's [orbit] to initial states and trajectories."""

from typing import NamedTuple

import numpy as np

from simkit.core.arrays import Floats
from simkit.core.errors import InputError, warn
from simkit.core.parameters import STATE_NAMES, Parameter
from simkit.dynamics.ephemeris import Ephemeris
from simkit.dynamics.force_model import ForceModel
from simkit.dynamics.interpolation import interpolate
from simkit.dynamics.mean_elements import MeanElements
from simkit.dynamics.propagation import NumericalPropagator
from simkit.dynamics.sgp4_orbit import Sgp4Orbit, teme_table
from simkit.environment import frames, tables, time
from simkit.environment.dates import instant
from simkit.formats import catalogue, ephemerides, tle
from simkit.scenario.estimate import overridden
from simkit.scenario.orbit import Orbit
from simkit.scenario.schema import Scenario


class Start(NamedTuple):
    """A GCRF state, `t` seconds after the scenario's start."""

    t: float
    state: Floats


def state_parameters(state: Floats) -> list[Parameter]:
    kinds = [("m", "position")] * 3 + [("m/s", "velocity")] * 3
    return [
        Parameter(name, value, *kind)
        for name, value, kind in zip(STATE_NAMES, state.tolist(), kinds, strict=True)
    ]


def with_duration(scenario: Scenario, duration: float) -> Scenario:
    """The scenario with an arc of another length. Unlike `updated`, this checks no limit on its samples."""
    return scenario.model_copy(update={"time": scenario.time.model_copy(update={"duration": duration})})


def environment_of(scenario: Scenario, first: float, last: float) -> tables.Environment:
    """The scenario's environment from `first` to `last` seconds after its start."""
    return tables.environment(scenario.epoch, first, last, scenario.orientation, scenario.environment.kernels)


def numerical_propagator(
    scenario: Scenario, environment: tables.Environment, *, estimator: bool = False
) -> NumericalPropagator:
    """That of the truth, or that of the estimator."""
    forces, craft = scenario.forces, scenario.spacecraft
    if estimator:
        forces = overridden(forces, scenario.estimate.forces)
        craft = overridden(craft, scenario.estimate.spacecraft)
    if forces.model_fields_set and "gravity" not in forces.model_fields_set:
        warn(
            "[forces] names no gravity, so the Earth is a point mass, and only what it names acts. "
            'Add the others that you want, or gravity = "point" if that is meant.'
        )
    return NumericalPropagator(ForceModel.build(forces, craft, environment), scenario.integrator.tolerance)


class OrbitSource:
    """A scenario's [orbit], with its files read. `kind` is the propagator of the truth."""

    def __init__(self, scenario: Scenario) -> None:
        if scenario.orbit is None:
            raise InputError(
                'There is no [orbit]. Add one; only `simkit estimate` with initial = "iod", and '
                "`simkit dataset` with orbits of its own, can do without."
            )
        self.scenario = scenario
        self.orbit: Orbit = scenario.orbit
        self.elements: MeanElements | None = None
        self.ephemeris: Ephemeris | None = None
        self.kind = self.orbit.propagator or "numerical"
        self.t = 0.0  # of the state that numerical propagation starts from
        if self.orbit.tle is not None:
            with scenario.blamed("orbit.tle"):
                self.elements = self._read_elements()
        elif self.orbit.ephemeris is not None:
            with scenario.blamed("orbit.ephemeris"):
                self.ephemeris = ephemerides.read_ephemeris(
                    self.orbit.ephemeris,
                    object=self.orbit.object,
                    epoch=scenario.epoch,
                    orientation=scenario.orientation,
                )
            if len(self.ephemeris) == 1:
                self.t = float(time.since(scenario.epoch, self.ephemeris.times[0]))
            else:
                self.kind = self.orbit.propagator or "ephemeris"
        elif self.orbit.epoch:
            self.t = float(time.since(scenario.epoch, instant(self.orbit.epoch)))

    def _read_elements(self) -> MeanElements:
        given = self.orbit.tle or ()
        found = (
            tle.parse_tles("\n".join(given), "the list")
            if isinstance(given, tuple)
            else catalogue.read_catalogue(given)
        )
        return catalogue.pick(found, self.orbit.object, near=self.scenario.epoch)

    def sgp4(self, environment: tables.Environment, span: tuple[float, float]) -> Sgp4Orbit:
        """The TLE's own orbit, checked for decay."""
        assert self.elements is not None
        orbit = Sgp4Orbit(self.elements, environment.epoch, teme_table(environment.days), span)
        with self.scenario.blamed("orbit.tle"):
            orbit.check()
        catalogue.warn_if_stale(self.elements, *time.after(environment.epoch, span).tolist())
        return orbit

    def start(self, environment: tables.Environment, mu: float) -> Start:
        """The state that numerical propagation starts from."""
        orbit, epoch = self.orbit, self.scenario.epoch
        if self.elements is not None:
            return Start(0.0, self.sgp4(environment, (0.0, 0.0)).states(0.0)[0])
        if self.ephemeris is not None:
            with self.scenario.blamed("orbit.ephemeris"):
                return Start(self.t, self._state_in(self.ephemeris))
        state = (
            orbit.elements.keplerian().state(mu)
            if orbit.elements
            else np.ravel([orbit.position, orbit.velocity])
        )
        if orbit.frame not in (None, "GCRF"):
            state = frames.to_gcrf(orbit.frame, time.after(epoch, self.t), state, self.scenario.orientation)
        return Start(self.t, state)

    def _state_in(self, ephemeris: Ephemeris) -> Floats:
        """A row of the table as it stands if there is one at the right time, or else interpolated."""
        exact = ephemeris.states[ephemeris.times == time.after(self.scenario.epoch, self.t)]
        if len(exact) and np.isfinite(exact[0]).all():
            return np.array(exact[0])
        return np.array(interpolate(ephemeris, self.scenario.epoch, (0.0, 0.0)).states(0.0)[0])
