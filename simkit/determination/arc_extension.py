"""Arc extension: reaching a distant minimum by fitting ever more of the data. It only gives a first guess."""

import dataclasses
import math
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from simkit.core.arrays import Floats
from simkit.core.errors import InputError
from simkit.core.parameters import (
    state_parameters,
)
from simkit.determination.estimators import in_lockstep
from simkit.determination.problem import Problem, evaluate_together
from simkit.estimation.least_squares.levenberg_marquardt import levenberg_marquardt
from simkit.estimation.least_squares.options import Options
from simkit.estimation.objective import Request
from simkit.estimation.prior import Prior
from simkit.estimation.solution import Solution

_FIRST_REACH, _REACH_GROWTH = 900.0, 2.5
_LOOSE_PRIOR = np.repeat([2e5, 2e2], 3)
_MOST_ROWS = 600
_STAGE = Options(step_tolerance=0.1, max_iterations=30, max_rms=math.inf)


def _sub_arc(problem: Problem, state: Floats, start: float, reach: float, centre: float) -> Problem:
    """The fit of the state at `start` alone to the data within `reach` of the time `centre`.

    A loose prior about `state` keeps a short sub-arc solvable.
    """
    rows = np.flatnonzero(abs(problem.t_s - centre) <= reach)
    if len(rows) > _MOST_ROWS:  # whole times, so that no type is lost to a regular pattern
        times = np.unique(problem.t_s[rows])
        rows = rows[np.isin(problem.t_s[rows], times[:: len(rows) // _MOST_ROWS])]
    whole = problem.solving_for(state_parameters(state), Prior.from_sigmas(state, _LOOSE_PRIOR))
    return dataclasses.replace(whole, start=start).subset(rows)


def _reaches(away: Floats) -> Iterator[float]:
    """Ever longer times from the start, each of which takes in more of the data, until all are in."""
    reach = away.min() + _FIRST_REACH
    while reach < away.max():
        yield reach
        reach = max(away.min() + (reach - away.min()) * _REACH_GROWTH, away[away > reach].min())
    yield reach


def extended_state(problem: Problem, state: Floats, start: float = 0.0) -> Floats:
    """A better state at `start`, from fits to ever more of the data around that time."""
    for reach in _reaches(abs(problem.t_s - start)):
        (solution,) = in_lockstep(
            levenberg_marquardt, [_sub_arc(problem, state, start, reach, start)], _STAGE
        )
        if isinstance(solution, Solution):
            state = solution.values
    return state


def extended_guess(problem: Problem) -> Floats:
    """A better guess of all parameters, from fits to ever more of the data under the problem's own prior.

    Where a pass says little, as with Doppler from one site and an unknown carrier, only that prior keeps
    the early stages near the right orbit.
    """
    guess, away = problem.guess, abs(problem.t_s)
    for reach in _reaches(away):
        started = dataclasses.replace(problem, guess=guess)
        with suppress(InputError):  # too few rows, so far, for the parameters that have no prior
            (solution,) = in_lockstep(
                levenberg_marquardt, [started.subset(np.flatnonzero(away <= reach))], _STAGE
            )
            if isinstance(solution, Solution):
                guess = solution.values
    return guess


def retimed_states(problem: Problem, state: Floats, count: int) -> list[Floats]:
    """Up to `count` states near `state` whose periods bring the satellite to the first data on time.

    An error in the period grows into the largest miss by far, and a guess that is too low re-enters. So the
    speed is scanned, with the radial velocity as it is and as zero, and the best local minima are kept.
    """
    first = _sub_arc(problem, state, 0.0, abs(problem.t_s).min() + _FIRST_REACH, 0.0)
    up = state[:3] / np.linalg.norm(state[:3])
    changes, found = np.linspace(-0.03, 0.03, 121), []
    for velocity in (state[3:], state[3:] - up * (up @ state[3:])):
        candidates = [np.append(state[:3], velocity * (1 + change)) for change in changes]
        answers = evaluate_together([first] * len(candidates), [Request(x, False) for x in candidates])
        misses = np.array([np.linalg.norm(each.residuals / first.sigmas) for each in answers])
        padded = np.pad(np.nan_to_num(misses, nan=np.inf), 1, constant_values=np.inf)
        lowest = np.flatnonzero((padded[1:-1] < padded[:-2]) & (padded[1:-1] <= padded[2:]))
        found += [(misses[index], candidates[index]) for index in lowest.tolist()]
    return [candidate for _, candidate in sorted(found, key=lambda pair: pair[0])[:count]]
