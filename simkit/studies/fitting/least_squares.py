"""Batch and Levenberg-Marquardt fits of jobs, many in lockstep."""

import dataclasses
from collections.abc import Callable, Sequence

import numpy as np

from simkit.core.arrays import Floats
from simkit.core.errors import InputError
from simkit.estimation.drivers import catching, run_together
from simkit.estimation.gauss_newton import gauss_newton
from simkit.estimation.levenberg_marquardt import levenberg_marquardt
from simkit.estimation.prior import Prior
from simkit.estimation.problem import Evaluation, Options, Problem, Request, Solution, Steps
from simkit.scenario.estimate import Estimation
from simkit.studies.fitting.model import evaluate_together
from simkit.studies.fitting.outcome import Outcome
from simkit.studies.fitting.setup import Job

Solver = Callable[[Problem, Options], Steps]

# Steps for finite differences, by unit; a parameter's own size counts too.
_DIFFERENCE_STEPS = {"m": 1.0, "m/s": 1e-3, "m/s2": 1e-9, "m/s3": 1e-14, "s": 1e-3, "Hz": 1.0, "": 1e-8}
_SUSPECT_RMS = 10.0  # a fit that ends worse than this may lie in a false minimum
_FIRST_STRETCH, _STRETCH_GROWTH = 900.0, 2.5
_LOOSE_PRIOR = {"position": 2e5, "velocity": 2e2}


def _options(settings: Estimation) -> Options:
    if settings.process_noise:
        raise InputError("estimate.process_noise: Least squares has none. Remove it, or choose a filter.")
    chosen = {key: value for key, value in settings.solver if value is not None}
    return Options(
        **chosen, reject_sigma=settings.reject_sigma, loss=settings.loss, loss_scale=settings.loss_scale
    )


def _with_difference_steps(job: Job) -> Problem:
    steps = [
        max(_DIFFERENCE_STEPS.get(p.unit, 1e-9), abs(p.value) * (1e-3 if p.unit in ("", "kg") else 1e-8))
        for p in job.model.solved
    ]
    return dataclasses.replace(job.problem, difference_steps=np.array(steps))


def _solve(solver: Solver, jobs: Sequence[Job], options: Options) -> list[Solution | InputError]:
    problems = [
        _with_difference_steps(job) if options.jacobian == "differences" else job.problem for job in jobs
    ]

    def evaluate(indices: list[int], requests: list[Request]) -> list[Evaluation]:
        return evaluate_together(
            [jobs[k].model for k in indices], [jobs[k].observed for k in indices], requests
        )

    return run_together([catching(solver(problem, options)) for problem in problems], evaluate)


def _outcome(solution: Solution | InputError) -> Outcome | InputError:
    if isinstance(solution, InputError):
        return solution
    iterations = tuple(iteration.residuals for iteration in solution.history)
    found = solution.values, solution.covariance, solution.residuals, solution.rejected
    return Outcome(solution.converged, solution.reason, *found, iterations, solution.warnings, solution)


def grown_guess(job: Job, centre: float = 0.0) -> Floats:
    """A better first guess, from fits of the state alone to ever more of the data around the time `centre`.

    A loose prior about the previous stage keeps a short stretch solvable. It only steers the search.
    """
    state = [index for index, parameter in enumerate(job.model.solved) if parameter.group in _LOOSE_PRIOR]
    solved, guess = tuple(job.model.solved[index] for index in state), job.problem.guess.copy()
    model = dataclasses.replace(job.model, solved=solved, assumed=job.model.values(guess))
    away = abs(job.t - centre)
    reach, sigmas = away.min() + _FIRST_STRETCH, [_LOOSE_PRIOR[parameter.group] for parameter in solved]
    while solved and reach < away.max():
        prior = Prior.from_sigmas(guess[state], sigmas)
        problem = Problem(model.names, guess[state], job.problem.sigmas, prior)
        stage = Job(model, job.observed, job.t, problem).subset(np.flatnonzero(away <= reach))
        (solution,) = _solve(levenberg_marquardt, [stage], Options(step_tolerance=0.1, max_iterations=30))
        if isinstance(solution, Solution):
            guess[state] = solution.values
        reach = max(away.min() + (reach - away.min()) * _STRETCH_GROWTH, away[away > reach].min())
    return guess if job.problem.bounds is None else np.clip(guess, *job.problem.bounds)


def _second_try(job: Job, first: Solution | InputError, options: Options) -> Solution | InputError:
    """Grow the arc if the direct fit failed or ended badly, and keep the better of the two."""
    if isinstance(first, Solution) and first.converged and first.weighted_rms < _SUSPECT_RMS:
        return first
    retry = dataclasses.replace(job, problem=dataclasses.replace(job.problem, guess=grown_guess(job)))
    (second,) = _solve(levenberg_marquardt, [retry], options)
    if not isinstance(second, Solution) or not second.converged:
        return first
    if isinstance(first, Solution) and first.converged and first.cost < 1.01 * second.cost:
        return first
    history = (first.history[:1] if isinstance(first, Solution) else ()) + second.history
    return dataclasses.replace(second, history=history, reason=f"{second.reason}, after growing the arc")


def batch(jobs: Sequence[Job], settings: Estimation) -> list[Outcome | InputError]:
    return [_outcome(solution) for solution in _solve(gauss_newton, jobs, _options(settings))]


def lm(jobs: Sequence[Job], settings: Estimation) -> list[Outcome | InputError]:
    options = _options(settings)
    solutions = _solve(levenberg_marquardt, jobs, options)
    return [_outcome(_second_try(job, first, options)) for job, first in zip(jobs, solutions, strict=True)]
