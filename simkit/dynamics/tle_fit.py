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
_SHORTEST_FOR_STRONG_DRAG = DAY / 12
# Heights in metres: the highest perigee at which drag shows; an apogee at which the Sun and the Moon hide it
# (B* would take up SGP4's errors in them); and the perigee below which it shows even then.
_HIGHEST_PERIGEE, _HIGH_APOGEE, _LOW_PERIGEE = 1500e3, 10_000e3, 400e3
_GROWTH = 4.0  # of the sub-arc, from one fit to the next
_FEWEST_STATES = 8
_MOST_ITERATIONS, _MOST_HALVINGS = 30, 12
_CONVERGED = 1e-6  # the fraction by which the residuals still fall


def _misses(orbit: Sgp4Orbit, t: Floats, states: Floats) -> Floats:
    return (states - orbit.unchecked_states(t))[:, :3].ravel()


def _refined(orbit: Sgp4Orbit, t: Floats, states: Floats, *, drag: bool) -> Sgp4Orbit:
    """Gauss-Newton on the positions, with steps halved until they help. With `drag` it fits B* too."""
    count, residuals = 6 + drag, _misses(orbit, t, states)
    for _ in range(_MOST_ITERATIONS):
        design = by_elements(orbit, t, count)[:, :3].reshape(-1, count)
        scales = np.linalg.norm(design, axis=0).clip(1e-30)
        step = np.pad(np.linalg.lstsq(design / scales, residuals)[0] / scales, (0, 7 - count))
        before = np.linalg.norm(residuals)
        for share in 0.5 ** np.arange(_MOST_HALVINGS):
            try:
                elements = with_values(orbit.elements, values_of(orbit.elements) + share * step)
                trial = Sgp4Orbit(elements, orbit.epoch, orbit.table, (0, 0))
                left = _misses(trial, t, states)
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


def _extended(orbit: Sgp4Orbit, t: Floats, states: Floats, *, drag: bool) -> Sgp4Orbit:
    """Fits over ever longer sub-arcs about the elements' epoch, so that none starts a revolution off."""
    away = abs(t - time.since(orbit.epoch, orbit.elements.epoch))
    reach = max(DAY / orbit.elements.mean_motion_rev_day, np.sort(away)[:_FEWEST_STATES][-1])
    while reach < away.max():
        near = away <= reach
        orbit = _refined(orbit, t[near], states[near], drag=drag and reach >= _SHORTEST_FOR_STRONG_DRAG)
        reach *= _GROWTH
    return _refined(orbit, t, states, drag=drag)


def _with_drag_if_observable(start: Sgp4Orbit, t: Floats, states: Floats) -> tuple[Sgp4Orbit, bool]:
    """The fit, and whether it includes B*. Over a few revolutions it does only if that halves the error."""
    heights = np.linalg.norm(states[:, :3], axis=1) - EARTH_RADIUS
    low = heights.min() < (_HIGHEST_PERIGEE if heights.max() < _HIGH_APOGEE else _LOW_PERIGEE)
    if low and np.ptp(t) >= _SHORTEST_FOR_DRAG:
        return _extended(start, t, states, drag=True), True
    held = _extended(start, t, states, drag=False)
    if low and np.ptp(t) >= _SHORTEST_FOR_STRONG_DRAG:
        free = _refined(held, t, states, drag=True)
        if np.linalg.norm(_misses(free, t, states)) < np.linalg.norm(_misses(held, t, states)) / 2:
            return free, True
    return held, False


def fit_elements(
    t: Floats, states: Floats, *, epoch: int, table: Floats, at: int, bstar: float = 0.0
) -> tuple[MeanElements, bool]:
    """Elements of the instant `at`, by least squares on GCRF positions `t` seconds after `epoch`.

    `table` is a `teme_table` that covers `t` and `at`. B* stays `bstar` unless the positions determine it;
    the second result says whether they did.
    """
    wanted = float(time.since(epoch, at))
    row = int(np.argmin(abs(t - wanted)))
    nearest = int(time.after(epoch, t[row]))
    orbit, drag = _with_drag_if_observable(_from_state(states[row], nearest, epoch, table, bstar), t, states)
    if nearest == at:
        return orbit.elements, drag
    # Elements of another epoch start from this fit's own orbit, which reaches there.
    period = DAY / orbit.elements.mean_motion_rev_day
    count = min(math.ceil(abs(wanted - t[row]) / period * _FEWEST_STATES), len(t)) + _FEWEST_STATES
    way = np.append(np.linspace(wanted, t[row], count), t)
    along = orbit.unchecked_states(way)
    moved = _extended(_from_state(along[0], at, epoch, table, orbit.elements.bstar), way, along, drag=False)
    return _refined(moved, t, states, drag=drag).elements, drag
