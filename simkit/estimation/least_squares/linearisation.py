"""What Gauss-Newton and Levenberg-Marquardt share: weighting, linearising, stopping and reporting."""

import math
from collections.abc import Generator
from dataclasses import dataclass

import numpy as np
from scipy.linalg import blas

from simkit.core.arrays import Floats
from simkit.core.errors import InputError
from simkit.estimation.convergence import judge
from simkit.estimation.least_squares.editing import Editor
from simkit.estimation.least_squares.jacobians import differences
from simkit.estimation.least_squares.options import Options
from simkit.estimation.linear import SquareRootInformation
from simkit.estimation.objective import Evaluation, Objective, Request
from simkit.estimation.solution import Iteration, Solution, Stop

AT_NOISE_FLOOR = "the corrections reached the numerical noise of the model"
_WEAK_CONDITION = 2e4


@dataclass(slots=True)
class Point:
    """The problem linearised at `x`, with the undamped step from there and its length in sigmas."""

    x: Floats
    residuals: Floats
    jacobian: Floats
    cost: float
    information: SquareRootInformation
    step: Floats
    length: float


class Fit:
    """The working state of one solver run."""

    def __init__(self, objective: Objective, options: Options, method: str) -> None:
        self.method = method
        self.objective = objective
        self.options = options
        self.iterations: list[Iteration] = []
        self._inverse_sigmas = self._row_scale = 1 / objective.sigmas
        self._editor = None
        if options.reject_sigma is not None or options.loss != "linear":
            self._editor = Editor(self._inverse_sigmas > 0, options)
        self._count_freedom()

    def _count_freedom(self) -> None:
        rows = int(np.count_nonzero(self._row_scale)) + len(self.objective.prior.sqrt_information)
        self._freedom = max(rows - len(self.objective.parameters), 1)

    def evaluate(self, x: Floats, *, jacobian: bool = True) -> Generator[Request, Evaluation, Evaluation]:
        """Ask for the residuals at `x`, and for the Jacobian if it is wanted and analytic."""
        evaluation = yield Request(x, jacobian and self.options.jacobian == "analytic")
        if evaluation.residuals.shape != self._row_scale.shape:
            raise InputError(
                f"The model gave residuals of shape {evaluation.residuals.shape} "
                f"for {self._row_scale.size} sigmas."
            )
        return evaluation

    def linearise(self, x: Floats, evaluation: Evaluation) -> Generator[Request, Evaluation, Point | None]:
        """The `Point` at `x`, or None if the model or its partials are not finite there."""
        residuals, jacobian = evaluation.residuals, evaluation.jacobian
        if not blas.ddot(residuals, residuals) < math.inf:
            return None
        if self.options.jacobian == "differences":
            jacobian = yield from differences(self.objective, x, residuals)
        if jacobian is None or jacobian.shape != (residuals.size, x.size):
            raise InputError(
                f"The model must give a Jacobian of shape {(residuals.size, x.size)}; "
                'if it has none, set jacobian="differences".'
            )
        return self.point(x, residuals, jacobian)

    def point(self, x: Floats, residuals: Floats, jacobian: Floats) -> Point | None:
        """Weight and factor a linearisation; None if it is not finite."""
        with np.errstate(all="ignore"):
            system = self._system(x, residuals, jacobian, self._row_scale)
            cost = blas.ddot(system[:, -1], system[:, -1])
            information = SquareRootInformation(system)
        if not math.isfinite(cost + blas.dasum(information.scale)):
            return None
        return Point(x, residuals, jacobian, cost, information, *self.solve(information, x))

    def _system(self, x: Floats, residuals: Floats, jacobian: Floats, row_scale: Floats) -> Floats:
        """[A b] in Fortran order: the rows of the prior, then the weighted observations."""
        root = self.objective.prior.sqrt_information
        k = len(root)
        columns = np.empty((x.size + 1, k + residuals.size))
        if k:
            columns[:-1, :k] = root.T
            columns[-1, :k] = root @ (self.objective.prior.mean - x)
        np.multiply(jacobian.T, row_scale, out=columns[:-1, k:])
        np.multiply(residuals, row_scale, out=columns[-1, k:])
        return columns.T

    def cost(self, x: Floats, residuals: Floats) -> float:
        """The weighted sum of squares; infinite where the model cannot be evaluated."""
        if not blas.ddot(residuals, residuals) < math.inf:
            return math.inf
        prior = self.objective.prior
        rows = np.concatenate([prior.sqrt_information @ (prior.mean - x), residuals * self._row_scale])
        return float(blas.ddot(rows, rows))

    def solve(self, information: SquareRootInformation, x: Floats) -> tuple[Floats, float]:
        """The best step from `x` that respects the bounds, and its length."""
        bounds = self.objective.bounds
        return (
            information.solve() if bounds is None else information.solve_within(bounds[0] - x, bounds[1] - x)
        )

    def moved(self, x: Floats, step: Floats) -> Floats:
        """x + step, landing exactly on any bound that the step reaches."""
        if self.objective.bounds is None:
            return x + step
        lower, upper = self.objective.bounds
        return np.select([step <= lower - x, step >= upper - x], [lower, upper], x + step)

    def scatter(self, point: Point) -> float:
        """How much larger than their sigmas the residuals will be after the step; at least 1."""
        return math.sqrt(max((point.cost - point.length**2) / self._freedom, 1.0))

    def edited(self, point: Point) -> Point:
        """`point` under new row weights if it is near a minimum and they change; else `point` itself."""
        if self._editor is None or point.length > self.scatter(point):
            return point

        def refit(weights: Floats) -> tuple[Floats, Floats] | None:
            row_scale = self._inverse_sigmas * np.sqrt(weights)
            information = SquareRootInformation(
                self._system(point.x, point.residuals, point.jacobian, row_scale)
            )
            if information.deficient:
                return None
            left = point.residuals - point.jacobian @ self.solve(information, point.x)[0]
            spread = np.linalg.norm(point.jacobian @ information.covariance_root(), axis=1)
            return left * self._inverse_sigmas, (spread * self._inverse_sigmas) ** 2

        if not self._editor.review(refit):
            return point
        self._row_scale = self._inverse_sigmas * np.sqrt(self._editor.weights)
        self._count_freedom()
        return self.point(point.x, point.residuals, point.jacobian) or point

    def record(self, point: Point, damping: float = 0.0) -> None:
        self.iterations.append(Iteration(point.residuals, point.cost, damping))

    def settled(self, point: Point) -> str | None:
        """The convergence test that `point` passes, in words, if any."""
        options, information = self.options, point.information
        if point.length <= options.step_tolerance:
            return f"the correction fell below {options.step_tolerance:g} sigma"
        if point.length**2 <= options.cost_tolerance * point.cost:
            return f"the cost can fall by less than {options.cost_tolerance:g} of itself"
        if np.abs(information.z @ information.r).max() <= options.gradient_tolerance * math.sqrt(point.cost):
            return f"the scaled gradient fell below {options.gradient_tolerance:g}"
        return None

    def within_noise(self, point: Point) -> bool:
        return point.length <= self.options.noise_floor * self.scatter(point)

    def out_of_iterations(self) -> str | None:
        limit = self.options.max_iterations
        return f"the limit of {limit} iterations was reached" if len(self.iterations) >= limit else None

    def failure(self, residuals: Floats) -> Solution:
        """The result when not even the first guess can be evaluated."""
        reason = "the model cannot be evaluated at the first guess"
        return self._solution(self.objective.guess, residuals, math.nan, None, Stop.BROKE_DOWN, reason)

    def finish(self, point: Point, stop: Stop, reason: str) -> Solution:
        information = None if point.information.deficient else point.information
        return self._solution(point.x, point.residuals, point.cost, information, stop, reason)

    def _solution(
        self,
        x: Floats,
        residuals: Floats,
        cost: float,
        information: SquareRootInformation | None,
        stop: Stop,
        reason: str,
    ) -> Solution:
        names, editor = self.objective.parameters, self._editor
        warnings = list(editor.warnings) if editor else []
        warnings += [
            f"{names[i]} rests on its bound, {x[i]:g}; the covariance ignores the bound."
            for i in np.flatnonzero(self.objective.at_bound(x))
        ]
        if information is not None and information.condition > _WEAK_CONDITION:
            weakest = information.weakest(names)[1]
            warnings.append(f"The problem is poorly determined: {weakest} is barely observable.")
        root = np.full((x.size, x.size), np.nan) if information is None else information.covariance_root()
        solution = Solution(
            x,
            root @ root.T,
            reason=reason,
            stop=stop,
            method=self.method,
            warnings=tuple(warnings),
            residuals=residuals,
            rejected=editor.rejected if editor else np.zeros(residuals.size, dtype=bool),
            iterations=tuple(self.iterations),
            weighted_rms=math.sqrt(cost / self._freedom),
            weights=editor.weights if editor else np.ones(residuals.size),
            cost=cost,
            condition=math.inf if information is None else information.condition,
        )
        return judge(solution, self.objective, self.options.max_rms)
