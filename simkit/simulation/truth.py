"""The model of the true orbit."""

from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

from simkit.core.arrays import Floats
from simkit.core.errors import InputError, warn
from simkit.core.parameters import STATE_NAMES
from simkit.dynamics.interpolation import interpolate
from simkit.dynamics.trajectory import OrbitEndedError, Trajectory, survivor
from simkit.scenario.default_density import warn_of_default_density
from simkit.scenario.models import environment_of, truth_models
from simkit.scenario.orbit_source import OrbitSource
from simkit.scenario.schema import Scenario
from simkit.simulation.schedule import sample_times


def refuse_python_forces(scenario: Scenario, propagator: str) -> None:
    """For a truth that no force acts on."""
    for name in scenario.forces.in_python:
        raise InputError(
            f'The truth has the propagator "{propagator}", so the force {name!r} cannot act on it. Set '
            f'propagator = "numerical", or {name} = false in [forces].'
        )


class TruthModel:
    """Makes true trajectories over `span`: the scenario's own, and dispersed ones. It can be pickled.

    Without `own_orbit` it ignores [orbit], has no `trajectory`, and propagates the states that it is given.
    """

    def __init__(self, scenario: Scenario, span: tuple[float, float], *, own_orbit: bool = True) -> None:
        source = self.source = OrbitSource(scenario) if own_orbit else None
        reach, kind = (source.t, source.kind) if source else (0.0, "numerical")
        self.span = span
        self.environment = environment_of(scenario, min(reach, 0), max(reach, scenario.time.duration))
        self.propagator = truth_models(scenario).propagator(self.environment) if kind == "numerical" else None
        self._given: Floats | None = None
        if kind != "numerical":
            refuse_python_forces(scenario, kind)
        if kind != "numerical" and getattr(scenario.forces, "manoeuvres", None):
            warn(f'The truth has the propagator "{kind}", so it leaves out the manoeuvres in [forces].')
        if source is None:
            self._given = np.full(6, np.nan)
        elif self.propagator:
            start = source.start(self.environment, self.propagator.model.central[0])
            arc = min(span[0], 0.0), max(span[1], scenario.time.duration)
            warn_of_default_density(truth_models(scenario), start.state, arc, start.t)
            self.trajectory = survivor(self.propagator.propagate_many(start.state, span, start=start.t))
            self._given = start.state if start.t == 0 else None
        elif source.ephemeris is not None:
            with scenario.blamed("orbit.ephemeris"):
                self.trajectory = interpolate(source.ephemeris, scenario.epoch, span)
        else:
            self.trajectory = source.sgp4(self.environment, span)

    @cached_property
    def state(self) -> Floats:
        """At the start, before any impulse there."""
        return self.trajectory.states(0.0)[0] if self._given is None else self._given

    @property
    def values(self) -> dict[str, float]:
        """The true state and force parameters, by name."""
        found = dict(zip(STATE_NAMES, self.state.tolist(), strict=True))
        if self.source and self.source.kind == "sgp4" and self.source.elements:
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
