"""A table of states, as ephemeris files hold them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from simkit.core.arrays import Floats, Ints
from simkit.environment import time

STATE_COLUMNS = ["x_m", "y_m", "z_m", "vx_m_s", "vy_m_s", "vz_m_s"]


@dataclass(frozen=True, repr=False, eq=False)
class Ephemeris:
    """GCRF states of one object at increasing instants.

    An instant stands twice where the state jumps, as at a manoeuvre: first the state before, then after.
    """

    times: Ints
    states: Floats  # (n, 6), m and m/s; velocities are NaN where a file has none
    name: str = ""
    covariance_times: Ints | None = None
    covariances: Floats | None = None  # (k, 6, 6), GCRF, SI
    epoch: int | None = None  # the instant from which the `t_s` column counts; by default the first

    def __len__(self) -> int:
        return len(self.times)

    def __repr__(self) -> str:
        first, last = time.format_times(self.times[[0, -1]], digits=0)
        return f"<{type(self).__name__} {self.name!r}: {len(self)} GCRF states, {first} to {last} UTC>"

    @property
    def t_s(self) -> Floats:
        """Seconds after the epoch."""
        return time.since(int(self.times[0]) if self.epoch is None else self.epoch, self.times)

    def to_frame(self) -> pd.DataFrame:
        """The columns of truth.csv."""
        states = dict(zip(STATE_COLUMNS, np.transpose(self.states), strict=True))
        return pd.DataFrame({"time": time.format_times(self.times), "t_s": self.t_s, **states})
