"""Covariances between the times at which an ephemeris states them.

An error ellipsoid turns with the orbit and is very thin, so a mean of two of them is far too fat. Instead
each neighbour is mapped to the time by the state transition matrix, and the two are blended only if they then
agree. They do not where a measurement, a manoeuvre or much process noise lies between them.
"""

import numpy as np

from simkit.core.arrays import Floats
from simkit.dynamics.trajectory import OrbitEndedError
from simkit.environment import time
from simkit.estimation.covariance import is_positive_definite, map_covariance
from simkit.scenario.models import environment_of, truth_models
from simkit.scenario.schema import Scenario

_FORCES = {"gravity": {"model": "EGM96", "degree": 4}, "third_bodies": ["sun", "moon"]}
_AGREEMENT = 1.1**2  # the greatest ratio of the two variances of position, in any direction


def _agree(one: Floats, other: Floats) -> bool:
    if not (is_positive_definite(one) and is_positive_definite(other)):
        return False
    ratios = np.linalg.eigvals(np.linalg.solve(one, other)).real
    return bool(ratios.min() > 1 / _AGREEMENT and ratios.max() < _AGREEMENT)


def covariances_between(epoch: int, known: Floats, states: Floats, covariances: Floats, t: Floats) -> Floats:
    """Covariances (n, 6, 6) at rising times that lie between the `known` ones; NaN where there is doubt.

    Times are seconds after `epoch`. `states` and `covariances` hold at the known times.
    """
    scenario = Scenario(time={"start": time.format_time(epoch), "duration": 1}, forces=_FORCES)
    later = np.searchsorted(known, t)
    environment = environment_of(scenario, known[later[0] - 1], known[later[-1]])
    propagator = truth_models(scenario).propagator(environment)
    sides = np.full((2, len(t), 6, 6), np.nan)
    for node in np.union1d(later - 1, later).tolist():
        rows = np.arange(*np.searchsorted(later, [node, node + 2]))
        if not np.isfinite(states[node]).all():
            continue
        span = float(t[rows[0]]), float(t[rows[-1]])
        (path,) = propagator.propagate_many(states[node], span, start=float(known[node]), solved=())
        if not isinstance(path, OrbitEndedError):
            side = (later[rows] == node).astype(int)
            sides[side, rows] = map_covariance(covariances[node], path.transition(t[rows]))
    share = ((t - known[later - 1]) / (known[later] - known[later - 1]))[:, None, None]
    blended = (1 - share) * sides[0] + share * sides[1]
    blended[[not _agree(*pair) for pair in zip(*sides[..., :3, :3], strict=True)]] = np.nan
    return np.asarray(blended)
