"""Solving problems by the method that [estimate] names."""

import dataclasses
from collections.abc import Sequence

from simkit.core.errors import InputError
from simkit.core.user_model import apart_on_failure
from simkit.determination.estimators import ESTIMATORS
from simkit.determination.problem import Problem
from simkit.determination.recovery import with_recovery
from simkit.dynamics.trajectory import OrbitEndedError, moment
from simkit.estimation.solution import Solution
from simkit.scenario.estimate import Estimation


def _explained(problem: Problem, solution: Solution | InputError) -> Solution | InputError:
    """A fit that failed is put down to its first guess, if that orbit ends before the data do."""
    if isinstance(solution, InputError) or solution.converged:
        return solution
    dynamics, model = problem.dynamics, problem.measurements
    (path,) = dynamics.trajectories([dynamics.values(problem.guess)], 0.0, model.span({}), partials=False)
    if not isinstance(path, OrbitEndedError):
        return solution
    fate = f"cannot be propagated ({str(path).rstrip('.')})"
    if path.re_entered:
        fate = f"re-enters at {moment(model.environment.epoch, path.time)}"
    reason = f"the first guess {fate}; check [orbit], estimate.offset and the drag"
    return dataclasses.replace(solution, reason=reason)


def solve(problems: Sequence[Problem], settings: Estimation) -> list[Solution | InputError]:
    """The solution of each problem, or the error that says why it has none."""
    estimator = ESTIMATORS[settings.method]
    if settings.recovery:
        estimator = with_recovery(estimator)

    def together(some: Sequence[Problem]) -> list[Solution | InputError]:
        return [_explained(*pair) for pair in zip(some, estimator(some, settings), strict=True)]

    return list(apart_on_failure(together, problems))


def solve_one(problem: Problem, settings: Estimation) -> Solution:
    (solution,) = solve([problem], settings)
    if isinstance(solution, InputError):
        raise solution
    return solution
