"""The residuals of position and velocity fixes, on the RTN axes of the fitted orbit."""

import numpy as np
import pandas as pd

from simkit.core.arrays import Floats
from simkit.core.parameters import STATE_NAMES
from simkit.determination.problem import Problem
from simkit.dynamics.elements import rtn_rotation
from simkit.dynamics.trajectory import survivor
from simkit.environment import time
from simkit.estimation.solution import Solution

RTN_COLUMNS = [f"residual_{rate}{axis}_{unit}" for rate, unit in (("", "m"), ("v", "m_s")) for axis in "rtn"]


def _fitted_states(problem: Problem, solution: Solution, t: Floats) -> Floats:
    if smoothed := solution.smoothed:  # its times rise, but for the epoch, which is always the first
        rows = np.where(t == smoothed.t_s[0], 0, np.searchsorted(smoothed.t_s[1:], t) + 1)
        return np.asarray(smoothed.values[rows, :6])
    values, span = problem.dynamics.values(solution.values), (float(t[0]), float(t[-1]))
    return survivor(problem.dynamics.trajectories([values], 0.0, span, partials=False)).states(t)


def rtn_residuals(problem: Problem, solution: Solution) -> pd.DataFrame:
    """A row for each time with a fix. A vector that lacks one of its three components is NaN."""
    types = problem.observations.types
    axes = pd.Index(STATE_NAMES).get_indexer(types.categories)[types.codes]
    rows = np.flatnonzero(axes >= 0)
    t, first, fix = np.unique(problem.t_s[rows], return_index=True, return_inverse=True)
    residuals, rejected = np.full((len(t), 6), np.nan), np.zeros(len(t), bool)
    residuals[fix, axes[rows]] = solution.residuals[rows]
    np.logical_or.at(rejected, fix, solution.rejected[rows])
    turned = residuals.reshape(-1, 2, 3) @ rtn_rotation(_fitted_states(problem, solution, t)).mT
    return pd.DataFrame(
        {
            "time": time.format_times(problem.observations.times[rows[first]]),
            "t_s": t,
            **dict(zip(RTN_COLUMNS, turned.reshape(-1, 6).T, strict=True)),
            "rejected": rejected,
        }
    )
