"""Batch weighted least squares with a prior."""

from collections.abc import Generator

from simkit.core.errors import InputError
from simkit.estimation.least_squares.linearisation import AT_NOISE_FLOOR, Fit, Point
from simkit.estimation.least_squares.options import Options
from simkit.estimation.objective import Evaluation, Objective, Request, Steps
from simkit.estimation.solution import Stop

_UPHILL_STEPS = 3
_HALVINGS = 20


def gauss_newton(objective: Objective, options: Options | None = None) -> Steps:
    """The batch processor of Tapley, Schutz and Born (2004), section 4.6, solved by QR.

    Steps are taken in full, even uphill, since that is often the short way round a curved valley. If
    several in a row fail to improve on the best point, or the model cannot be evaluated, the solver goes
    back to the best point and halves the step until the cost falls. The last correction, being below the
    tolerance, is not applied: values, residuals and covariance all belong to the last point evaluated.

    Raises:
        RankDeficientError: the problem is singular at the first guess.
    """
    fit = Fit(objective, options or Options(), "batch")
    if fit.options.broyden_updates:
        raise InputError(
            "Broyden updates need damping: use Levenberg-Marquardt, or set broyden_updates to 0."
        )
    guess = objective.guess.astype(float)
    evaluation = yield from fit.evaluate(guess)
    point = yield from fit.linearise(guess, evaluation)
    if point is None:
        return fit.failure(evaluation.residuals)
    if point.information.deficient:
        raise point.information.rank_error(objective.parameters)

    best, previous, uphill = point, None, 0
    while True:
        if (edited := fit.edited(point)) is not point:
            best = point = edited  # costs under the old weights are not comparable
        fit.record(point)
        if reason := fit.settled(point):
            return fit.finish(point, Stop.SETTLED, reason)
        if previous and point.length >= previous.length and fit.within_noise(point):
            return fit.finish(point, Stop.SETTLED, AT_NOISE_FLOOR)
        if reason := fit.out_of_iterations():
            return fit.finish(best, Stop.LIMIT, reason)

        previous, trial = point, None
        if uphill < _UPHILL_STEPS:
            x = fit.moved(point.x, point.step)
            trial = yield from fit.linearise(x, (yield from fit.evaluate(x)))
        if trial is None or trial.information.deficient:
            trial = yield from _shortened(fit, best)
            if trial is None:
                if fit.within_noise(best):
                    return fit.finish(best, Stop.SETTLED, AT_NOISE_FLOOR)
                return fit.finish(best, Stop.STALLED, "no part of the correction lowers the cost")
            previous = None
        # Close to the minimum, noise hides the change in cost, but a shrinking step still shows progress.
        if trial.cost < best.cost or (best.length <= fit.scatter(best) and trial.length < best.length / 2):
            best, uphill = trial, 0
        else:
            uphill += 1
        point = trial


def _shortened(fit: Fit, start: Point) -> Generator[Request, Evaluation, Point | None]:
    """The first of 1/2, 1/4, ... of the step from `start` that lowers the cost."""
    for halvings in range(1, _HALVINGS + 1):
        x = fit.moved(start.x, start.step / 2**halvings)
        evaluation = yield from fit.evaluate(x)
        if fit.cost(x, evaluation.residuals) < start.cost:
            point = yield from fit.linearise(x, evaluation)
            if point is not None and not point.information.deficient:
                return point
    return None
