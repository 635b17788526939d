"""The true orbit as a result."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from simkit.core.arrays import Floats, Ints
from simkit.core.constants import EARTH_RADIUS
from simkit.core.printing import printable
from simkit.dynamics.ephemeris import Ephemeris, split_at_jumps
from simkit.dynamics.trajectory import Trajectory
from simkit.environment import time
from simkit.environment.dates import seconds_after
from simkit.results import exports
from simkit.results.output import Contents, Result
from simkit.scenario.schema import Scenario
from simkit.simulation.truth import truth_times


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
        t = truth_times(scenario)
        return cls(scenario, trajectory, t, trajectory.states(t), tuple(warnings))

    def at(self, times: Any) -> Floats:
        """GCRF states (n, 6) at any n times within the arc: seconds after the start, "90 min", or UTC."""
        return self.trajectory.states(seconds_after(self.scenario.epoch, times))

    @property
    def times(self) -> Ints:
        return time.after(self.scenario.epoch, self.t_s)

    @property
    def table(self) -> Ephemeris:
        """The rows of truth.csv, whatever happens between them."""
        return Ephemeris(self.times, self.states, self.scenario.name, epoch=self.scenario.epoch)

    @property
    def ephemeris(self) -> Ephemeris:
        """Those rows with a new segment at each manoeuvre, and the states on both sides of it."""
        return split_at_jumps(self.table, self.trajectory.jumps, self.trajectory.states)

    def to_frame(self) -> pd.DataFrame:
        """The columns of truth.csv."""
        return self.table.to_frame()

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

    def contents(self) -> Contents:
        yield "truth.csv", self.to_frame()

    def export(self, folder: Path, formats: tuple[str, ...]) -> None:
        exports.export_ephemeris(
            self, folder, "truth", exports.check_formats(formats), self.scenario.orientation
        )
