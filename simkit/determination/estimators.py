"""Our estimators: functions from problems to solutions. None restarts, or becomes another method.

Each takes several problems, so that their orbits can share the vector lanes. A problem's error is its result.
"""

import dataclasses
import math
from collections.abc import Callable, Sequence

import numpy as np

from simkit.core.errors import InputError
from simkit.determination.problem import Problem, evaluate_together
from simkit.estimation.filters.process_noise import ProcessNoise
from simkit.estimation.filters.sequential import FILTERS, FilterOptions, run_filter
from simkit.estimation.least_squares.drivers import catching, run_together
from simkit.estimation.least_squares.gauss_newton import gauss_newton
from simkit.estimation.least_squares.levenberg_marquardt import levenberg_marquardt
from simkit.estimation.least_squares.options import Options
from simkit.estimation.objective import Objective, Steps
from simkit.estimation.solution import Iteration, Solution
from simkit.scenario.estimate import Estimation

Estimator = Callable[[Sequence[Problem], Estimation], list[Solution | InputError]]
Solver = Callable[[Objective, Options], Steps]
FilterRunner = Callable[[Problem, FilterOptions], Solution]

# Steps for finite differences, by unit; a parameter's own size counts too.
_DIFFERENCE_STEPS = {"m": 1.0, "m/s": 1e-3, "m/s2": 1e-9, "m/s3": 1e-14, "s": 1e-3, "Hz": 1.0, "": 1e-8}
# A filter cannot start from an infinite variance. A prior this many times wider than the least-squares
# sigmas holds a ten-thousandth of their information, and keeps the filter in its linear range.
_WIDER = 100.0
_MOST_WIDENINGS = 3


def _with_difference_steps(problem: Problem) -> Problem:
    steps = [
        max(_DIFFERENCE_STEPS.get(p.unit, 1e-9), abs(value) * (1e-3 if p.unit in ("", "kg") else 1e-8))
        for p, value in zip(problem.layout.parameters, problem.guess, strict=True)
    ]
    return dataclasses.replace(problem, difference_steps=np.array(steps))


def in_lockstep(solver: Solver, problems: Sequence[Problem], options: Options) -> list[Solution | InputError]:
    """Run a least-squares solver on all of the problems at once."""
    if options.jacobian == "differences":
        problems = [_with_difference_steps(problem) for problem in problems]
    return run_together(
        [catching(solver(problem, options)) for problem in problems],
        lambda indices, requests: evaluate_together([problems[k] for k in indices], requests),
    )


def least_squares_options(settings: Estimation) -> Options:
    if settings.process_noise:
        raise InputError("estimate.process_noise: Least squares has none. Remove it, or choose a filter.")
    chosen = {key: value for key, value in settings.solver if value is not None}
    return Options(
        **chosen, reject_sigma=settings.reject_sigma, loss=settings.loss, loss_scale=settings.loss_scale
    )


def batch(problems: Sequence[Problem], settings: Estimation) -> list[Solution | InputError]:
    return in_lockstep(gauss_newton, problems, least_squares_options(settings))


def lm(problems: Sequence[Problem], settings: Estimation) -> list[Solution | InputError]:
    return in_lockstep(levenberg_marquardt, problems, least_squares_options(settings))


def process_noise(settings: Estimation) -> ProcessNoise | None:
    """That of [estimate], unless it is all zero."""
    noise = ProcessNoise(**dict(settings.process_noise)) if settings.process_noise else None
    return noise if noise and not noise.is_zero else None


def filter_options(problem: Problem, settings: Estimation) -> FilterOptions:
    if not problem.layout.has_state:
        raise InputError(
            "[estimate.solve]: A filter must solve for position and velocity. Use least squares."
        )
    if settings.loss != "linear":
        raise InputError("estimate.loss: Filters have no robust loss. Use reject_sigma, or least squares.")
    if problem.bounds is not None:
        raise InputError("estimate.bounds: Filters cannot hold bounds. Remove them, or use least squares.")
    if settings.solver.step_tolerance == 0:
        raise InputError("estimate.solver.step_tolerance: A filter needs one that is positive.")
    return FilterOptions(
        method=settings.method,
        process_noise=process_noise(settings),
        gate=settings.reject_sigma or math.inf,
        iterate=settings.iterate,
        **settings.solver.model_dump(
            include={"max_iterations", "step_tolerance", "max_rms"}, exclude_none=True
        ),
    )


def preliminary_options(settings: Estimation) -> Options:
    """Of a least-squares fit that only gives a filter its start."""
    return Options(reject_sigma=settings.reject_sigma, max_rms=math.inf)


def filter_from(
    start: Solution | InputError,
    problem: Problem,
    options: FilterOptions,
    run: FilterRunner = run_filter,
    why: str = "There is no full prior",
) -> Solution:
    """The filter with a least-squares solution as its first guess. A prior stays where it is."""
    if isinstance(start, InputError):
        raise start
    if not start.converged:
        reason = f"with no prior it starts from least squares, where {start.reason}"
        return dataclasses.replace(start, reason=reason, warnings=())
    started, free = dataclasses.replace(problem, guess=start.values), ~problem.prior.constrained
    sigmas = _WIDER * start.sigmas * max(start.weighted_rms, 1.0)
    for _ in range(_MOST_WIDENINGS):
        solution = run(started, dataclasses.replace(options, diffuse_sigmas=sigmas))
        if not (solution.sigmas > 3 / _WIDER * sigmas)[free].any():
            break
        sigmas = sigmas * np.maximum(_WIDER * solution.sigmas / sigmas, 1.0)
    note = f"{why}, so the filter was started from a least-squares fit of the same data."
    return dataclasses.replace(
        solution,
        recovered=solution.recovered or start.recovered,
        warnings=(note, *solution.warnings),
        iterations=(Iteration(start.iterations[0].residuals), *solution.iterations),
    )


def sequential(problems: Sequence[Problem], settings: Estimation) -> list[Solution | InputError]:
    found: list[Solution | InputError] = []
    for problem in problems:
        try:
            options = filter_options(problem, settings)
            if problem.prior.constrained.all():
                found.append(run_filter(problem, options))
            else:
                (start,) = in_lockstep(levenberg_marquardt, [problem], preliminary_options(settings))
                found.append(filter_from(start, problem, options))
        except InputError as error:
            found.append(error)
    return found


ESTIMATORS: dict[str, Estimator] = {"batch": batch, "lm": lm, **dict.fromkeys(FILTERS, sequential)}
