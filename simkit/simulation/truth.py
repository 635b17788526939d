"""The model of the true orbit."""

from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

from simkit.core.arrays import Floats
from simkit.core.errors import InputError, warn
from simkit.core.parameters import STATE_NAMES
from simkit.dynamics.interpolation import interpolate
from simkit.dynamics.trajectory import OrbitEndedError, Trajectory, survivor
from simkit.scenario import models
from simkit.scenario.default_density import warn_of_default_density
from simkit.scenario.schema import Scenario
from simkit.simulation.schedule import sample_times


class TruthModel:
    """Makes true trajectories over `span`: the scenario's own, and dispersed ones. It can be pickled."""

    def __init__(self, scenario: Scenario, span: tuple[float, float]) -> None:
        self.span, self.source = span, models.OrbitSource(scenario)
        source = self.source
        self.environment = models.environment_of(
            scenario, min(source.t, 0), max(source.t, scenario.time.duration)
        )
        self.propagator = None
        if source.kind != "numerical" and getattr(scenario.forces, "manoeuvres", None):
            warn(
                f'The truth has the propagator "{source.kind}", so it leaves out the manoeuvres in [forces].'
            )
        if source.kind == "numerical":
            self.propagator = models.numerical_propagator(scenario, self.environment)
            start = source.start(self.environment, self.propagator.model.central[0])
            warn_of_default_density(scenario, start.state, span, start=start.t)
            self.trajectory = survivor(self.propagator.propagate_many(start.state, span, start=start.t))
            self._given = start.state if start.t == 0 else None
        elif source.ephemeris is not None:
            with scenario.blamed("orbit.ephemeris"):
                self.trajectory, self._given = interpolate(source.ephemeris, scenario.epoch, span), None
        else:
            self.trajectory, self._given = source.sgp4(self.environment, span), None

    @cached_property
    def state(self) -> Floats:
        """At the start, before any impulse there."""
        return self.trajectory.states(0.0)[0] if self._given is None else self._given

    @property
    def values(self) -> dict[str, float]:
        """The true state and force parameters, by name."""
        found = dict(zip(STATE_NAMES, self.state.tolist(), strict=True))
        if self.source.kind == "sgp4" and self.source.elements:
            found["bstar"] = self.source.elements.bstar
        return found | {
            p.name: p.value for p in (self.propagator.parameters.values() if self.propagator else ())
        }

    def dispersed(self, values: Sequence[Mapping[str, float]]) -> Sequence[Trajectory | OrbitEndedError]:
        """One trajectory for each mapping, whose entries replace those of `values`."""
        if self.propagator is None:
            raise InputError(
                'Only a numerical truth can be dispersed. Set propagator = "numerical" in [orbit].'
            )
        nominal = list(zip(STATE_NAMES, self.state.tolist(), strict=True))
        states = [[own.get(name, value) for name, value in nominal] for own in values]
        return self.propagator.propagate_many(states, self.span, changed=values)


def truth_times(scenario: Scenario) -> Floats:
    """The times of the truth table: every `time.step`, and the end of the arc."""
    duration = scenario.time.duration
    t = sample_times(duration, scenario.time.step)
    return np.append(t, duration) if t[-1] < duration - 1e-9 else t
