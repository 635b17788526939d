"""The SGP4 elements, at a chosen epoch, that pass nearest to a table of states."""

import math
from dataclasses import replace

import numpy as np

from simkit.core.arrays import Floats
from simkit.core.constants import DAY, EARTH_RADIUS
from simkit.dynamics.mean_elements import MeanElements
from simkit.dynamics.sgp4_fit import by_elements, rough_elements, values_of, with_values
from simkit.dynamics.sgp4_orbit import Sgp4Orbit
from simkit.dynamics.trajectory import OrbitEndedError
from simkit.environment import panels, time

_SHORTEST_FOR_DRAG = DAY / 2  # over less, B* would take up SGP4's periodic errors
_HIGHEST_FOR_DRAG = EARTH_RADIUS + 1500e3
_GROWTH = 4.0  # of the sub-arc, from one fit to the next
_FEWEST_STATES = 8
_MOST_ITERATIONS, _MOST_HALVINGS = 30, 12
_CONVERGED = 1e-6  # the fraction by which the residuals still fall


def drag_is_observable(t: Floats, states: Floats) -> bool:
    """Whether these states determine B*."""
    lowest = np.linalg.norm(states[:, :3], axis=1).min()
    return bool(np.ptp(t) >= _SHORTEST_FOR_DRAG and lowest < _HIGHEST_FOR_DRAG)


def _refined(orbit: Sgp4Orbit, t: Floats, states: Floats) -> Sgp4Orbit:
    """Gauss-Newton on the positions, with steps halved until they help."""
    count = 7 if drag_is_observable(t, states) else 6

    def misses(trial: Sgp4Orbit) -> Floats:
        return (states - trial.unchecked_states(t))[:, :3].ravel()

    residuals = misses(orbit)
    for _ in range(_MOST_ITERATIONS):
        design = by_elements(orbit, t, count)[:, :3].reshape(-1, count)
        scales = np.linalg.norm(design, axis=0).clip(1e-30)
        step = np.pad(np.linalg.lstsq(design / scales, residuals)[0] / scales, (0, 7 - count))
        before = np.linalg.norm(residuals)
        for share in 0.5 ** np.arange(_MOST_HALVINGS):
            try:
                elements = with_values(orbit.elements, values_of(orbit.elements) + share * step)
                trial = Sgp4Orbit(elements, orbit.epoch, orbit.table, (0, 0))
                left = misses(trial)
            except OrbitEndedError:  # the step went too far
                continue
            if np.linalg.norm(left) < before:
                orbit, residuals = trial, left
                break
        if np.linalg.norm(residuals) >= (1 - _CONVERGED) * before:
            break
    return orbit


def _from_state(state: Floats, at: int, epoch: int, table: Floats, bstar: float) -> Sgp4Orbit:
    """The orbit whose mean elements are the osculating ones of a GCRF state at the instant `at`."""
    to_teme = panels.sample(table, time.since(epoch, [at]))[0, :3]
    elements = rough_elements((state.reshape(2, 3) @ to_teme.T).ravel(), at, "")
    return Sgp4Orbit(replace(elements, bstar=bstar), epoch, table, (0, 0))


def _extended(orbit: Sgp4Orbit, t: Floats, states: Floats) -> Sgp4Orbit:
    """Fits over ever longer sub-arcs about the elements' epoch, so that none starts a revolution off."""
    away = abs(t - time.since(orbit.epoch, orbit.elements.epoch))
    reach = max(DAY / orbit.elements.mean_motion_rev_day, np.sort(away)[:_FEWEST_STATES][-1])
    while reach < away.max():
        orbit, reach = _refined(orbit, t[away <= reach], states[away <= reach]), reach * _GROWTH
    return _refined(orbit, t, states)


def fit_elements(
    t: Floats, states: Floats, *, epoch: int, table: Floats, at: int, bstar: float = 0.0
) -> MeanElements:
    """Elements of the instant `at`, by least squares on GCRF positions `t` seconds after `epoch`.

    `table` is a `teme_table` that covers `t` and `at`. B* stays `bstar` unless `drag_is_observable`.
    """
    wanted = float(time.since(epoch, at))
    row = int(np.argmin(abs(t - wanted)))
    nearest = int(time.after(epoch, t[row]))
    orbit = _extended(_from_state(states[row], nearest, epoch, table, bstar), t, states)
    if nearest == at:
        return orbit.elements
    # Elements of another epoch start from this fit's own orbit, which reaches there.
    period = DAY / orbit.elements.mean_motion_rev_day
    count = min(math.ceil(abs(wanted - t[row]) / period * _FEWEST_STATES), len(t)) + _FEWEST_STATES
    way = np.append(np.linspace(wanted, t[row], count), t)
    along = orbit.unchecked_states(way)
    moved = _extended(_from_state(along[0], at, epoch, table, orbit.elements.bstar), way, along)
    return _refined(moved, t, states).elements
