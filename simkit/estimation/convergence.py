"""The one place that decides whether a fit has converged, for least squares and filters alike."""

import dataclasses
import math

from simkit.estimation.objective import Objective
from simkit.estimation.solution import Solution, Stop

SUSPECT_RMS = 10.0  # a fit that ends worse than this may lie in a false minimum
_FALSE_RMS = 1e4


def _failure(solution: Solution, objective: Objective, max_rms: float | None) -> str | None:
    rms, is_filter = solution.weighted_rms, solution.history is not None
    rejected, rows = int(solution.rejected.sum()), solution.rejected.size
    too_large = rms > (max_rms or _FALSE_RMS)
    if solution.indefinite_at is not None:
        return "the covariance lost positive definiteness"
    if is_filter and 2 * rejected >= rows:
        return f"the gate rejected {rejected} of {rows} observations"
    if is_filter and too_large:
        return f"it diverged, leaving residuals of {rms:.3g} sigma"
    if solution.stop is not Stop.SETTLED:
        return solution.reason
    if too_large:
        return f"it settled with residuals of {rms:.3g} sigma: a false minimum, or a wrong model"
    # Least squares may rightly reject a whole type of data; a gate that does so has lost the orbit.
    if max_rms is None and (is_filter or rms >= SUSPECT_RMS):
        return objective.gross_misfit(solution.residuals)
    return None


def excess_residuals(solution: Solution, objective: Objective) -> str | None:
    """A warning, if the residuals or the innovations are far larger than the covariance allows."""
    rms, used = solution.weighted_rms, max(int((~solution.rejected).sum()), 1)
    if solution.history is None:
        # The RMS of honest residuals is 1 +- 1 / sqrt(2 freedom); allow six times that, and half again.
        freedom = max(used + len(objective.prior.sqrt_information) - len(solution.values), 1)
        if rms > 1.5 + 6 / math.sqrt(2 * freedom):
            return (
                f"The residuals are {rms:.3g} times their sigmas, so the covariance is too small. "
                "Look for outliers, a missing effect, a wrong prior or a false minimum."
            )
    # Both statistics are 1 +- sqrt(2 / m) or less when all is well; allow five times that.
    elif max(solution.mean_nis, rms**2) > 1.2 + 5 * math.sqrt(2 / used):
        return (
            f"The mean NIS is {solution.mean_nis:.3g} and the residuals are {rms:.3g} times their sigmas; "
            "both should be near 1. The covariance is too small: look for outliers, or add process noise."
        )
    return None


def judge(solution: Solution, objective: Objective, max_rms: float | None) -> Solution:
    """The solution with `converged` decided, and with the reason if it is false.

    It must have settled, with a sound covariance and most of its data, at a weighted RMS under `max_rms`.
    Where none is stated the limit is 1e4, and a gross misfit fails too.
    """
    if (solution.stop is Stop.SETTLED or solution.history) and (
        excess := excess_residuals(solution, objective)
    ):
        solution = dataclasses.replace(solution, warnings=(*solution.warnings, excess))
    if failure := _failure(solution, objective, max_rms):
        return dataclasses.replace(solution, converged=False, reason=failure)
    return solution
