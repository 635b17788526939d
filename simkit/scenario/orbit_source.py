"""From a scenario's [orbit] to initial states and trajectories."""

from typing import NamedTuple

import numpy as np

from simkit.core.arrays import Floats
from simkit.core.errors import InputError, warn
from simkit.dynamics.ephemeris import Ephemeris
from simkit.dynamics.interpolation import interpolate
from simkit.dynamics.mean_elements import MeanElements
from simkit.dynamics.sgp4_orbit import Sgp4Orbit, teme_table
from simkit.environment import frames, tables, time
from simkit.environment.dates import elapsed, instant
from simkit.formats import catalogue, ephemerides, omm, tle
from simkit.scenario.orbit import Orbit
from simkit.scenario.schema import Scenario


class Start(NamedTuple):
    """A GCRF state, `t` seconds after the scenario's start."""

    t: float
    state: Floats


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
            if self.kind == "numerical":
                self.t = self._handover(float(time.since(scenario.epoch, self.elements.epoch)))
        elif self.orbit.ephemeris is not None:
            with scenario.blamed("orbit.ephemeris"):
                self.ephemeris = ephemerides.read_ephemeris(
                    self.orbit.ephemeris,
                    object=self.orbit.object,
                    frame=self.orbit.frame,
                    epoch=scenario.epoch,
                    orientation=scenario.orientation,
                )
            if len(self.ephemeris) == 1:
                self.t = float(time.since(scenario.epoch, self.ephemeris.times[0]))
            else:
                self.kind = self.orbit.propagator or "ephemeris"
        elif self.orbit.epoch:
            self.t = float(time.since(scenario.epoch, instant(self.orbit.epoch)))

    def _handover(self, elements_t: float) -> float:
        """When SGP4 hands over to the integrator: at the start, or at an earlier burn that it cannot know."""
        burns = [
            elapsed(one.time, self.scenario.epoch) for one in getattr(self.scenario.forces, "manoeuvres", ())
        ]
        if any(0 <= t < elements_t for t in burns):
            warn(
                "A manoeuvre lies between the start and the later epoch of the TLE. If it really took place, "
                "the TLE holds it already, and it counts twice. Use elements from before it."
            )
        return min((t for t in burns if elements_t <= t < 0), default=0.0)

    def _read_elements(self) -> MeanElements:
        given = self.orbit.tle or ()
        if isinstance(given, dict):
            return catalogue.pick([omm.from_keywords(given)], self.orbit.object)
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
            return Start(self.t, self.sgp4(environment, (self.t, self.t)).states(self.t)[0])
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
