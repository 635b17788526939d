"""Run solvers: one at a time, many in lockstep, or on a plain function."""

import math
from collections.abc import Callable, Generator, Sequence
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from simkit.core.arrays import Floats
from simkit.core.errors import InputError, suggest
from simkit.estimation.least_squares.gauss_newton import gauss_newton
from simkit.estimation.least_squares.levenberg_marquardt import levenberg_marquardt
from simkit.estimation.least_squares.options import Options
from simkit.estimation.objective import Evaluation, Objective, Request, Steps
from simkit.estimation.prior import Prior
from simkit.estimation.solution import Solution

Result = TypeVar("Result")


def run(steps: Generator[Request, Evaluation, Result], evaluate: Callable[[Request], Evaluation]) -> Result:
    """Answer a solver's requests until it returns."""
    return run_together([steps], lambda _, requests: [evaluate(requests[0])])[0]


def run_together(
    solvers: Sequence[Generator[Request, Evaluation, Result]],
    evaluate_many: Callable[[list[int], list[Request]], Sequence[Evaluation]],
) -> list[Result]:
    """Run solvers in lockstep, and return their results in order. No result depends on the others.

    `evaluate_many(indices, requests)` answers the unfinished ones; `indices` are positions in `solvers`.
    An exception in one solver ends them all, unless it is wrapped in `catching`.
    """
    results: dict[int, Result] = {}
    indices = list(range(len(solvers)))
    answers: Sequence[Any] = [None] * len(solvers)  # sending None starts a generator
    while True:
        waiting, requests = [], []
        for index, answer in zip(indices, answers, strict=True):
            try:
                requests.append(solvers[index].send(answer))
                waiting.append(index)
            except StopIteration as stop:
                results[index] = stop.value
        if not waiting:
            return [results[index] for index in range(len(solvers))]
        indices, answers = waiting, evaluate_many(waiting, requests)


def catching(steps: Steps) -> Generator[Request, Evaluation, Solution | InputError]:
    """The same solver, returning its `InputError` instead of raising it."""
    try:
        return (yield from steps)
    except InputError as error:
        return error


def least_squares(
    function: Callable[[Floats], ArrayLike],
    guess: ArrayLike,
    *,
    jacobian: Callable[[Floats], ArrayLike] | None = None,
    sigmas: ArrayLike = 1.0,
    names: Sequence[str] | None = None,
    prior: Prior | None = None,
    bounds: tuple[ArrayLike, ArrayLike] | None = None,
    method: str = "lm",
    **options: Any,
) -> Solution:
    """Minimise |function(x) / sigmas|^2 for any residual function.

    >>> t, y = np.arange(1, 11), np.array([1, 2, 2, 3, 4, 4, 5, 7, 9, 9])
    >>> line = least_squares(lambda p: y - (p[0] + p[1] * t), [0, 0])
    >>> line.values.round(5), line.sigmas.round(5)
    (array([-0.46667,  0.92121]), array([0.68313, 0.1101 ]))

    Args:
        function: the residuals (m,) at x (n,), with either sign.
        jacobian: d function / dx, (m, n). (An `Evaluation` holds the negative of this.) Without it,
            central differences are used.
        sigmas: one for all rows, or one each. The covariance rests on them, not on the residuals.
        bounds: lower and upper limits, each one number or n.
        method: "lm" (Levenberg-Marquardt) or "batch" (Gauss-Newton).
        options: fields of `Options`. The defaults here suit a smooth function in unknown units.
    """
    solvers = {"lm": levenberg_marquardt, "batch": gauss_newton}
    if method not in solvers:
        raise InputError(f"Unknown method {method!r}. {suggest(method, solvers)}")
    start = np.array(guess, dtype=float, ndmin=1)
    first = np.array(function(start), dtype=float, ndmin=1)

    def evaluate(request: Request) -> Evaluation:
        at_start = np.array_equal(request.x, start)
        residuals = first if at_start else np.array(function(request.x), dtype=float, ndmin=1)
        if request.jacobian and jacobian is not None and np.isfinite(residuals).all():
            return Evaluation(residuals, -np.asarray(jacobian(request.x), dtype=float))
        return Evaluation(residuals)

    limits = bounds and (_spread(bounds[0], start.size, "bounds"), _spread(bounds[1], start.size, "bounds"))
    objective = Objective(
        parameters=tuple(f"x{i}" for i in range(start.size)) if names is None else tuple(names),
        guess=start,
        sigmas=_spread(sigmas, first.size, "sigmas"),
        prior=prior or Prior.from_sigmas(start, math.inf),
        bounds=limits,
    )
    # The sigmas may be far larger than the residuals, so a step is only small if it is small beside both.
    scale = min(1.0, float(np.linalg.norm(first / objective.sigmas)))
    defaults: dict[str, Any] = {
        "jacobian": "differences" if jacobian is None else "analytic",
        "max_iterations": 200,
        "step_tolerance": 1e-8 * scale,
        "noise_floor": 1e-4 * scale,
        "max_rms": math.inf,
    }
    return run(solvers[method](objective, Options(**defaults | options)), evaluate)


def _spread(values: ArrayLike, size: int, what: str) -> Floats:
    array = np.asarray(values, dtype=float)
    if array.shape not in ((), (size,)):
        raise InputError(f"{what} must be one number or {size}, not an array of shape {array.shape}.")
    return np.full(size, array)
