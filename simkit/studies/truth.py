"""The true orbit: `simkit propagate`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from simkit.core.arrays import Floats, Ints
from simkit.core.constants import EARTH_RADIUS
from simkit.core.errors import InputError, collect_warnings, warn
from simkit.core.parameters import STATE_NAMES
from simkit.dynamics.ephemeris import Ephemeris, split_at_jumps
from simkit.dynamics.interpolation import interpolate
from simkit.dynamics.trajectory import OrbitEndedError, Trajectory, survivor
from simkit.environment import time
from simkit.environment.dates import seconds_after
from simkit.scenario.schema import Scenario
from simkit.studies import exports, orbits
from simkit.studies.options import with_options
from simkit.studies.output import Result
from simkit.studies.printing import printable
from simkit.tracking.schedule import sample_times


class TruthModel:
    """Makes true trajectories over `span`: the scenario's own, and dispersed ones. It can be pickled."""

    def __init__(self, scenario: Scenario, span: tuple[float, float]) -> None:
        self.span, self.source = span, orbits.OrbitSource(scenario)
        source = self.source
        self.environment = orbits.environment_of(
            scenario, min(source.t, 0), max(source.t, scenario.time.duration)
        )
        self.propagator = None
        if source.kind != "numerical" and getattr(scenario.forces, "manoeuvres", None):
            warn(
                f'The truth has the propagator "{source.kind}", so it leaves out the manoeuvres in [forces].'
            )
        if source.kind == "numerical":
            self.propagator = orbits.numerical_propagator(scenario, self.environment)
            start = source.start(self.environment, self.propagator.model.central[0])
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


@dataclass(frozen=True, eq=False, repr=False)
class Truth(Result):
    """The true orbit: a table of GCRF states every `time.step`, and the state at any time between."""

    job = "propagate"
    scenario: Scenario
    trajectory: Trajectory
    t_s: Floats  # (n,), seconds after the start
    states: Floats  # (n, 6), m and m/s
    warnings: tuple[str, ...] = ()

    @classmethod
    def sample(cls, scenario: Scenario, trajectory: Trajectory, warnings: Sequence[str] = ()) -> "Truth":
        duration = scenario.time.duration
        t = sample_times(duration, scenario.time.step)
        t = np.append(t, duration) if t[-1] < duration - 1e-9 else t
        return cls(scenario, trajectory, t, trajectory.states(t), tuple(warnings))

    def at(self, times: Any) -> Floats:
        """GCRF states (n, 6) at any n times within the arc: seconds after the start, "90 min", or UTC."""
        return self.trajectory.states(seconds_after(self.scenario.epoch, times))

    @property
    def times(self) -> Ints:
        return time.after(self.scenario.epoch, self.t_s)

    @property
    def ephemeris(self) -> Ephemeris:
        return Ephemeris(self.times, self.states, self.scenario.name, epoch=self.scenario.epoch)

    def to_frame(self) -> pd.DataFrame:
        """The columns of truth.csv."""
        return self.ephemeris.to_frame()

    def __len__(self) -> int:
        return len(self.t_s)

    def __repr__(self) -> str:
        return f"<Truth {self.summary()}>"

    def summary(self) -> str:
        heights = (np.linalg.norm(self.states[:, :3], axis=1) - EARTH_RADIUS) / 1e3
        first, last = time.format_times(self.times[[0, -1]], digits=0)
        return (
            f"{printable(self.scenario.name)}: {len(self)} GCRF states, {first} to {last} UTC, "
            f"{heights.min():.0f} to {heights.max():.0f} km above the equatorial radius"
        )

    def write_files(self, folder: Path, formats: tuple[str, ...]) -> None:
        split = partial(split_at_jumps, jumps=self.trajectory.jumps, states_at=self.trajectory.states)
        exports.export_ephemeris(self.ephemeris, folder, "truth", exports.check_formats(formats), split)


def propagate(scenario: Scenario) -> Truth:
    """The true orbit of a scenario."""
    scenario = with_options(scenario, {})
    with collect_warnings() as warnings, scenario.blamed():
        trajectory = TruthModel(scenario, (0.0, scenario.time.duration)).trajectory
        return Truth.sample(scenario, trajectory, warnings)
