"""Reaching a distant minimum by fitting ever more of the data. Nothing here enters the final cost."""

import dataclasses
import math
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from simkit.core.arrays import Floats
from simkit.core.errors import InputError
from simkit.core.parameters import STATE_NAMES
from simkit.determination.builder import Job
from simkit.determination.orbit_model import evaluate_together
from simkit.determination.solving import solve_jobs
from simkit.estimation.least_squares.levenberg_marquardt import levenberg_marquardt
from simkit.estimation.prior import Prior
from simkit.estimation.problem import Options, Problem, Request, Solution
from simkit.scenario.models import state_parameters

_FIRST_STRETCH, _STRETCH_GROWTH = 900.0, 2.5
_LOOSE_PRIOR = np.repeat([2e5, 2e2], 3)
_MOST_ROWS = 600
_STAGE = Options(step_tolerance=0.1, max_iterations=30, max_rms=math.inf)


def stretch(job: Job, state: Floats, start: float, reach: float, centre: float) -> Job:
    """The fit of the state at `start` alone to the data within `reach` of the time `centre`.

    A loose prior about `state` keeps a short stretch solvable.
    """
    rows = np.flatnonzero(abs(job.t - centre) <= reach)
    if len(rows) > _MOST_ROWS:  # whole times, so that no type is lost to a regular pattern
        times = np.unique(job.t[rows])
        rows = rows[np.isin(job.t[rows], times[:: len(rows) // _MOST_ROWS])]
    model = dataclasses.replace(
        job.model,
        solved=tuple(state_parameters(state)),
        assumed=job.model.values(job.problem.guess),
        start=start,
    )
    problem = Problem(STATE_NAMES, state, job.problem.sigmas, Prior.from_sigmas(state, _LOOSE_PRIOR))
    return Job(model, job.observed, job.t, problem).subset(rows)


def _reaches(away: Floats) -> Iterator[float]:
    """Ever longer times from the start, each of which takes in more of the data, until all are in."""
    reach = away.min() + _FIRST_STRETCH
    while reach < away.max():
        yield reach
        reach = max(away.min() + (reach - away.min()) * _STRETCH_GROWTH, away[away > reach].min())
    yield reach


def grown_state(job: Job, state: Floats, start: float = 0.0) -> Floats:
    """A better state at `start`, from fits to ever more of the data around that time."""
    for reach in _reaches(abs(job.t - start)):
        (solution,) = solve_jobs(levenberg_marquardt, [stretch(job, state, start, reach, start)], _STAGE)
        if isinstance(solution, Solution):
            state = solution.values
    return state


def grown_guess(job: Job) -> Floats:
    """A better guess of all parameters, from fits to ever more of the data under the job's own prior.

    Where a pass says little, as with Doppler from one site and an unknown carrier, only that prior keeps
    the early stages near the right orbit.
    """
    guess, away = job.problem.guess, abs(job.t)
    for reach in _reaches(away):
        started = dataclasses.replace(job, problem=dataclasses.replace(job.problem, guess=guess))
        with suppress(InputError):  # too few rows, so far, for the parameters that have no prior
            (solution,) = solve_jobs(
                levenberg_marquardt, [started.subset(np.flatnonzero(away <= reach))], _STAGE
            )
            if isinstance(solution, Solution):
                guess = solution.values
    return guess


def retimed_states(job: Job, state: Floats, count: int) -> list[Floats]:
    """Up to `count` states near `state` whose periods bring the satellite to the first data on time.

    An error in the period grows into the largest miss by far, and a guess that is too low re-enters. So the
    speed is scanned, with the radial velocity as it is and as zero, and the best local minima are kept.
    """
    first = stretch(job, state, 0.0, abs(job.t).min() + _FIRST_STRETCH, 0.0)
    up = state[:3] / np.linalg.norm(state[:3])
    changes, found = np.linspace(-0.03, 0.03, 121), []
    for velocity in (state[3:], state[3:] - up * (up @ state[3:])):
        trials = [np.append(state[:3], velocity * (1 + change)) for change in changes]
        many = len(trials)
        answers = evaluate_together(
            [first.model] * many, [first.observed] * many, [Request(x, False) for x in trials]
        )
        misses = np.array([np.linalg.norm(each.residuals / first.problem.sigmas) for each in answers])
        padded = np.pad(np.nan_to_num(misses, nan=np.inf), 1, constant_values=np.inf)
        lowest = np.flatnonzero((padded[1:-1] < padded[:-2]) & (padded[1:-1] <= padded[2:]))
        found += [(misses[index], trials[index]) for index in lowest.tolist()]
    return [trial for _, trial in sorted(found, key=lambda pair: pair[0])[:count]]
