"""Damped least squares, for first guesses from which Gauss-Newton goes astray.

Marquardt (1963), An algorithm for least-squares estimation of nonlinear parameters.
More (1978), The Levenberg-Marquardt algorithm: implementation and theory.
"""

import math
from collections.abc import Generator
from dataclasses import replace

import numpy as np

from simkit.core.arrays import Floats
from simkit.estimation.least_squares.jacobians import broyden_update
from simkit.estimation.least_squares.linearisation import AT_NOISE_FLOOR, Fit, Point
from simkit.estimation.least_squares.options import Options
from simkit.estimation.objective import Evaluation, Objective, Request, Steps
from simkit.estimation.solution import Solution, Stop

_POOR_GAIN, _GOOD_GAIN = 0.25, 0.75
_MIN_DAMPING = 1e-24
_MAX_REFUSALS = 30
_REFUSALS_IN_NOISE = 3
_FLAT_STEPS = 5
_FLAT_LENGTH = 4.0
_FLAT_WARNING = (
    "The problem is poorly determined: the minimum lies in a flat, curved valley, "
    "where the covariance is only a rough guide. Add data or a prior."
)


def levenberg_marquardt(objective: Objective, options: Options | None = None) -> Steps:
    """Minimise by steps that solve min |A s - b|^2 + damping |D s|^2, with D the column norms of A.

    The gain ratio (actual over predicted fall in cost) steers the damping. A step that fails is first
    bent to follow the curvature that it revealed; if that fails too, the damping rises until the step is
    at most half as long. Convergence and the covariance rest on the undamped problem and a fresh
    Jacobian, so neither heavy damping nor Broyden's approximation can pass for a solution.

    One exception: when the data hardly determine the parameters (one pass of range rate), the minimum
    often lies where the Jacobian is singular, and the undamped step never shrinks. Such a fit converges,
    with a warning, once five steps together have lowered the cost by less than (2 noise_floor)^2.

    Raises:
        RankDeficientError: the problem is singular at the solution, or from start to finish.
    """
    fit = Fit(objective, options or Options(), "lm")
    guess = objective.guess.astype(float)
    evaluation = yield from fit.evaluate(guess)
    point = yield from fit.linearise(guess, evaluation)
    if point is None:
        return fit.failure(evaluation.residuals)
    return (yield from _Descent(fit, point).run())


class _Descent:
    def __init__(self, fit: Fit, point: Point) -> None:
        self.fit = fit
        self.point = point
        self.damping = fit.options.damping
        self.scale = point.information.scale
        self.updates = 0  # Broyden updates since the last fresh Jacobian
        self.refusals_in_noise = 0
        self.gains: list[float] = []  # the fall in cost at each step since the model last failed

    def run(self) -> Steps:
        fit = self.fit
        began_singular = self.point.information.deficient
        self.point = fit.edited(self.point)
        fit.record(self.point)
        while True:
            settled, exhausted = fit.settled(self.point), fit.out_of_iterations()
            if not settled and self._flat():
                solution = self._finish(
                    Stop.SETTLED, "the cost stopped falling, in a flat valley", began_singular
                )
                return replace(solution, warnings=(*solution.warnings, _FLAT_WARNING))
            if not (settled or exhausted) and (yield from self._advance()):
                continue
            if self.updates:
                x = self.point.x
                fresh = yield from fit.linearise(x, (yield from fit.evaluate(x)))
                if fresh is None:
                    return fit.finish(self.point, Stop.STALLED, "the partials cannot be evaluated")
                self.point, self.updates = fit.edited(fresh), 0
            elif settled:
                return self._finish(Stop.SETTLED, settled, began_singular)
            elif exhausted:
                return self._finish(Stop.LIMIT, exhausted, began_singular)
            elif fit.within_noise(self.point):
                return self._finish(Stop.SETTLED, AT_NOISE_FLOOR, began_singular)
            else:
                return self._finish(Stop.STALLED, "no step lowers the cost, however short", began_singular)

    def _flat(self) -> bool:
        fit, recent = self.fit, self.gains[-_FLAT_STEPS:]
        return (
            len(recent) == _FLAT_STEPS
            and sum(recent) < (2 * fit.options.noise_floor) ** 2
            and not (self.updates or fit.within_noise(self.point))
            and self.point.length < _FLAT_LENGTH * fit.scatter(self.point)
        )

    def _finish(self, stop: Stop, reason: str, began_singular: bool) -> Solution:
        solution = self.fit.finish(self.point, stop, reason)
        if self.point.information.deficient and (solution.converged or began_singular):
            raise self.point.information.rank_error(self.fit.objective.parameters)
        return solution

    def _advance(self) -> Generator[Request, Evaluation, bool]:
        """Move to a better point. False if there is none, or if a fresh Jacobian is needed to find it."""
        fit, point, options = self.fit, self.point, self.fit.options
        norms = point.information.scale
        self.scale = np.maximum(self.scale, norms) if options.scaling == "more" else norms
        step = self._step(point)
        for _ in range(_MAX_REFUSALS):
            if np.array_equal(point.x + step, point.x):
                return False
            trial, residuals = yield from self._attempt(step)
            if trial is None and self.updates:
                return False
            if trial is None and (bent := self._bent(step, residuals)) is not None:
                trial, _ = yield from self._attempt(bent)
            if trial is not None:
                self.point = trial if self.updates else fit.edited(trial)
                fit.record(self.point, self.damping)
                self._steer(point, step, trial.cost)
                self.gains.append(abs(point.cost - trial.cost))
                return True
            self.refusals_in_noise = self.refusals_in_noise + 1 if fit.within_noise(point) else 0
            if self.refusals_in_noise >= _REFUSALS_IN_NOISE:
                return False
            limit = np.linalg.norm(step * self.scale) / 2
            while np.linalg.norm(step * self.scale) > limit:
                self.damping *= options.damping_increase
                step = self._step(point)
        return False

    def _step(self, point: Point) -> Floats:
        return self.fit.solve(point.information.damped(math.sqrt(self.damping) * self.scale), point.x)[0]

    def _attempt(self, step: Floats) -> Generator[Request, Evaluation, tuple[Point | None, Floats]]:
        """The point that `step` leads to if it is an improvement, and the residuals there in any case."""
        fit, point = self.fit, self.point
        fresh = self.updates >= fit.options.broyden_updates
        x = fit.moved(point.x, step)
        evaluation = yield from fit.evaluate(x, jacobian=fresh)
        residuals, trial = evaluation.residuals, None
        cost = fit.cost(x, residuals)
        if cost == math.inf:
            self.gains.clear()  # creeping up to the edge of the model is not convergence
        lower = cost < point.cost
        if lower and not fresh:
            jacobian = broyden_update(point.jacobian, x - point.x, point.residuals - residuals, self.scale)
            trial = fit.point(x, residuals, jacobian)
        elif fresh and (lower or point.length <= fit.scatter(point)):
            trial = yield from fit.linearise(x, evaluation)
            # Close to the minimum, noise hides the change in cost, but a shrinking step shows progress.
            if trial and not lower and (trial.length > point.length / 2 or not _level(point, trial)):
                trial = None
        if trial is not None:
            self.updates = 0 if fresh else self.updates + 1
        return trial, residuals

    def _bent(self, step: Floats, residuals: Floats) -> Floats | None:
        """`step` solved again with its own nonlinear error added to the data, if that promises to work.

        This is the geodesic acceleration of Transtrum and Sethna (2012), Improvements to the
        Levenberg-Marquardt algorithm for nonlinear least-squares minimization, with the failed step
        serving as the finite difference.
        """
        fit, point = self.fit, self.point
        if fit.within_noise(point) or not np.isfinite(residuals).all():
            return None
        shifted = fit.point(point.x, residuals + point.jacobian @ step, point.jacobian)
        if shifted is None:
            return None
        bent = self._step(shifted)
        modest = np.linalg.norm((bent - step) * self.scale) < np.linalg.norm(step * self.scale) / 2
        promised = fit.cost(point.x + bent, shifted.residuals - point.jacobian @ bent)
        return bent if modest and promised < point.cost else None

    def _steer(self, start: Point, step: Floats, cost: float) -> None:
        options, information = self.fit.options, start.information
        change = information.r @ (step * information.scale)
        predicted, actual = change @ (2 * information.z - change), start.cost - cost
        if actual > _GOOD_GAIN * predicted:
            self.damping = max(self.damping / options.damping_decrease, _MIN_DAMPING)
        elif actual < _POOR_GAIN * predicted:
            self.damping *= options.damping_increase


def _level(point: Point, trial: Point) -> bool:
    """Whether the rise in cost is small enough to be noise, not a climb to some other minimum."""
    return trial.cost <= 1.001 * point.cost + 1e-3
