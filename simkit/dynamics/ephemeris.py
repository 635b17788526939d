"""A table of states, as ephemeris files hold them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import pandas as pd

from simkit.core.arrays import Floats, Ints
from simkit.environment import time

STATE_COLUMNS = ["x_m", "y_m", "z_m", "vx_m_s", "vy_m_s", "vz_m_s"]

_FEWEST_ROWS = 10
_NEAR = 1e-3  # s; a row this near to a jump would only spoil the interpolation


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


def split_at_jumps(
    table: Ephemeris, jumps: Sequence[float], states_at: Callable[[Floats], Floats]
) -> Ephemeris:
    """The table with both sides of each jump, so that no reader interpolates across one.

    Times count from the table's epoch. A stretch with too few rows to interpolate in is sampled afresh.
    """
    t, epoch = table.t_s, int(table.times[0]) if table.epoch is None else table.epoch
    jumps = [jump for jump in jumps if t[0] <= jump < t[-1]]
    if not jumps:
        return table
    instants, states = [], []
    for first, last in pairwise(sorted({t[0], *jumps, t[-1]})):
        own = np.concatenate([[first], t[(t > first + _NEAR) & (t < last - _NEAR)], [last]])
        own = own if len(own) >= _FEWEST_ROWS else np.linspace(first, last, _FEWEST_ROWS)
        instants.append(np.unique(time.after(epoch, own)))
        exact = time.since(epoch, instants[-1])
        exact[[0, -1]] = np.nextafter(first, np.inf), last
        states.append(states_at(exact))
    return replace(table, times=np.concatenate(instants), states=np.concatenate(states))
