"""Sequential filters on jobs."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from simkit.core.errors import InputError
from simkit.core.parameters import STATE_NAMES
from simkit.determination.builder import Job
from simkit.determination.failures import cut_short, fate_of_guess, gross_misfit
from simkit.determination.filter_model import FilterModel
from simkit.determination.fitted_orbit import process_noise
from simkit.determination.outcome import Outcome
from simkit.determination.recovery import plain_fit
from simkit.estimation.filters.sequential import FilterOptions, FilterSolution, run_filter
from simkit.estimation.problem import Solution
from simkit.scenario.estimate import Estimation

# A filter cannot start from an infinite variance. A prior this many times wider than the least-squares
# sigmas holds a ten-thousandth of their information, and keeps the filter in its linear range.
_WIDER = 100.0
_MOST_WIDENINGS = 3


def _options(job: Job, settings: Estimation) -> FilterOptions:
    if job.model.names[:6] != STATE_NAMES:
        raise InputError(
            "[estimate.solve]: A filter must solve for position and velocity. Use least squares."
        )
    if settings.loss != "linear":
        raise InputError("estimate.loss: Filters have no robust loss. Use reject_sigma, or least squares.")
    if job.problem.bounds is not None:
        raise InputError("estimate.bounds: Filters cannot hold bounds. Remove them, or use least squares.")
    solver = settings.solver
    chosen: dict[str, Any] = {
        "max_passes": solver.max_iterations,
        "tolerance": solver.step_tolerance,
        "max_rms": solver.max_rms,
    }
    return FilterOptions(
        method=settings.method,  # type: ignore[arg-type]
        process_noise=process_noise(settings),
        gate=settings.reject_sigma or math.inf,
        iterate=settings.iterate,
        **{key: value for key, value in chosen.items() if value is not None},
    )


def _outcome(job: Job, solution: FilterSolution) -> Outcome:
    count, passes = len(job.model.names), solution.passes
    return Outcome(
        solution.converged,
        solution.reason,
        solution.values[:count],
        solution.covariance[:count, :count],
        solution.residuals,
        passes[-1].rejected if passes else np.zeros(len(job.t), bool),
        tuple(each.residuals for each in passes),
        solution.warnings,
        solution,
    )


def _from_least_squares(
    job: Job, model: FilterModel, options: FilterOptions, start: Solution, why: str
) -> Outcome:
    """The filter with that solution as its first guess. A prior that the job has stays where it is."""
    problem, free = dataclasses.replace(job.problem, guess=start.values), ~job.problem.prior.constrained
    sigmas = _WIDER * start.sigmas * max(start.weighted_rms, 1.0)
    for _ in range(_MOST_WIDENINGS):
        solution = run_filter(problem, model, dataclasses.replace(options, diffuse_sigmas=sigmas))
        if not (solution.smoothed.sigmas[0, : len(free)] > 3 / _WIDER * sigmas)[free].any():
            break
        sigmas = sigmas * np.maximum(_WIDER * solution.smoothed.sigmas[0, : len(free)] / sigmas, 1.0)
    note = f"{why}, so the filter was started from a least-squares fit of the same data."
    outcome = _outcome(job, dataclasses.replace(solution, warnings=(note, *solution.warnings)))
    return outcome.begun_with(start.history[0].residuals)


def _filter(job: Job, settings: Estimation) -> Outcome:
    options, model = _options(job, settings), FilterModel(job)
    if not job.problem.prior.constrained.all():
        start = plain_fit(job, settings.reject_sigma)
        if isinstance(start, InputError):
            raise start
        if start.converged:
            return _from_least_squares(job, model, options, start, "There is no full prior")
        reason = fate_of_guess(job) or f"with no prior it starts from least squares, where {start.reason}"
        found = start.values, start.covariance, start.residuals, start.rejected
        return Outcome(False, reason, *found, tuple(each.residuals for each in start.history), (), start)
    solution = run_filter(job.problem, model, options)
    outcome = _outcome(job, solution)
    if solution.converged and not (options.iterate and gross_misfit(job, solution.residuals)):
        return outcome
    stopped = cut_short(solution.converged, len(solution.passes), settings)
    if options.iterate and solution.indefinite_at is None and not stopped:
        start = plain_fit(job, settings.reject_sigma)
        if isinstance(start, Solution) and start.converged:
            why = f"The first guess was too far off for the {options.method}"
            linearised = dataclasses.replace(
                options, method="potter" if options.method in ("ekf", "ukf") else options.method
            )
            if (second := _from_least_squares(job, model, linearised, start, why)).converged:
                return second
    return dataclasses.replace(outcome, reason=fate_of_guess(job) or outcome.reason)


def _judged(job: Job, settings: Estimation) -> Outcome | InputError:
    try:
        outcome = _filter(job, settings)
    except InputError as error:
        return error
    if (
        outcome.converged
        and settings.solver.max_rms is None
        and (reason := gross_misfit(job, outcome.residuals))
    ):
        return dataclasses.replace(outcome, converged=False, reason=reason)
    return outcome


def sequential(jobs: Sequence[Job], settings: Estimation) -> list[Outcome | InputError]:
    return [_judged(job, settings) for job in jobs]
