"""Batch and Levenberg-Marquardt fits of jobs, many in lockstep."""

import dataclasses
from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np

from simkit.core.arrays import Floats
from simkit.core.constants import EARTH_MU
from simkit.core.errors import InputError
from simkit.core.parameters import STATE_NAMES
from simkit.determination.arc_extension import grown_guess, grown_state, retimed_states
from simkit.determination.builder import Job
from simkit.determination.failures import SUSPECT_RMS, cut_short, fate_of_guess, gross_misfit
from simkit.determination.first_orbit import state_from_data
from simkit.determination.outcome import Outcome
from simkit.determination.solving import Solver, solve_jobs
from simkit.dynamics.sgp4_fit import Sgp4Propagator
from simkit.estimation.least_squares.gauss_newton import gauss_newton
from simkit.estimation.least_squares.levenberg_marquardt import levenberg_marquardt
from simkit.estimation.least_squares.linearisation import UNUSABLE_GUESS
from simkit.estimation.problem import Options, Solution
from simkit.scenario.estimate import Estimation

_RETIMED_STARTS = 4
_SAME_COST = 0.01


def _options(settings: Estimation) -> Options:
    if settings.process_noise:
        raise InputError("estimate.process_noise: Least squares has none. Remove it, or choose a filter.")
    chosen = {key: value for key, value in settings.solver if value is not None}
    return Options(
        **chosen, reject_sigma=settings.reject_sigma, loss=settings.loss, loss_scale=settings.loss_scale
    )


def _outcome(job: Job, solution: Solution | InputError) -> Outcome | InputError:
    if isinstance(solution, InputError):
        return solution
    reason = (solution.reason == UNUSABLE_GUESS and fate_of_guess(job)) or solution.reason
    iterations = tuple(iteration.residuals for iteration in solution.history)
    found = solution.values, solution.covariance, solution.residuals, solution.rejected
    return Outcome(solution.converged, reason, *found, iterations, solution.warnings, solution)


def _grown_starts(job: Job) -> Iterator[tuple[Floats, str]]:
    if job.problem.prior.constrained[:6].all():
        yield grown_guess(job), "after growing the arc"
    yield grown_state(job, job.problem.guess[:6]), "after growing the arc"


def _other_starts(job: Job) -> Iterator[tuple[Floats, str]]:
    """States or whole vectors to start again from, the cheapest first, each with how it was found."""
    state = job.problem.guess[:6]
    yield from _grown_starts(job)
    with suppress(InputError):
        yield state_from_data(job, EARTH_MU)[0], "from a first orbit out of the data"
    if isinstance(job.model.propagator, Sgp4Propagator):
        return  # each of the scan's hundreds of states would need its elements found, which takes minutes
    for retimed in retimed_states(job, state, _RETIMED_STARTS):
        yield grown_state(job, retimed), "after scanning the period and growing the arc"


def _from_state(
    job: Job, first: Solution | InputError, state: Floats, how: str, solver: Solver, options: Options
) -> Solution | None:
    """The fit started again from `state`, if it converges. Its history begins as that of `first` did."""
    guess = np.append(state, job.problem.guess[len(state) :])
    guess = guess if job.problem.bounds is None else np.clip(guess, *job.problem.bounds)
    retry = dataclasses.replace(job, problem=dataclasses.replace(job.problem, guess=guess))
    (found,) = solve_jobs(solver, [retry], options)
    if not isinstance(found, Solution) or not found.converged:
        return None
    history = (first.history[:1] if isinstance(first, Solution) else ()) + found.history
    return dataclasses.replace(found, history=history, reason=f"{found.reason}, {how}")


def searched(job: Job, first: Solution | InputError, options: Options) -> Solution | InputError:
    """The best of `first` and, if it failed or ended badly, of damped fits from other starts."""
    best = first if isinstance(first, Solution) and first.converged else None
    if (best and best.weighted_rms < SUSPECT_RMS) or job.model.names[:6] != STATE_NAMES:
        return first
    for state, how in _other_starts(job):
        if not (found := _from_state(job, first, state, how, levenberg_marquardt, options)):
            continue
        if best is None or found.cost < (1 - _SAME_COST) * best.cost:
            best = found
        if best.weighted_rms < SUSPECT_RMS or not gross_misfit(job, best.residuals):
            break
    return best or first


def _batch_with_second_try(
    job: Job, first: Solution | InputError, settings: Estimation
) -> Solution | InputError:
    """A guess that is far off after many orbits defeats Gauss-Newton; growing the arc brings it near."""
    first = _judged(job, first, settings)
    if isinstance(first, InputError) or first.converged or job.model.names[:6] != STATE_NAMES:
        return first
    if cut_short(first.converged, len(first.history), settings):
        return first
    for state, how in _grown_starts(job):
        found = _from_state(job, first, state, how, gauss_newton, _options(settings))
        if found and isinstance(second := _judged(job, found, settings), Solution) and second.converged:
            return second
    return first


def batch(jobs: Sequence[Job], settings: Estimation) -> list[Outcome | InputError]:
    pairs = zip(jobs, solve_jobs(gauss_newton, jobs, _options(settings)), strict=True)
    return [_outcome(job, _batch_with_second_try(job, first, settings)) for job, first in pairs]


def lm(jobs: Sequence[Job], settings: Estimation) -> list[Outcome | InputError]:
    options, outcomes = _options(settings), []
    for job, first in zip(jobs, solve_jobs(levenberg_marquardt, jobs, options), strict=True):
        stopped = isinstance(first, Solution) and cut_short(first.converged, len(first.history), settings)
        best = first if stopped else searched(job, first, options)
        outcomes.append(_outcome(job, _judged(job, best, settings)))
    return outcomes


def _judged(job: Job, solution: Solution | InputError, settings: Estimation) -> Solution | InputError:
    """A stated `max_rms` is the only test of the residuals; without one, a gross misfit fails too."""
    if isinstance(solution, InputError) or not solution.converged or solution.weighted_rms < SUSPECT_RMS:
        return solution
    if settings.solver.max_rms is None and (reason := gross_misfit(job, solution.residuals)):
        return dataclasses.replace(solution, converged=False, reason=reason)
    return solution


def plain_fit(job: Job, reject_sigma: float | None = None) -> Solution | InputError:
    """The least-squares solution by every means there is, at the default settings."""
    options = Options(reject_sigma=reject_sigma, max_rms=np.inf)
    return searched(job, solve_jobs(levenberg_marquardt, [job], options)[0], options)
