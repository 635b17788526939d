"""Jacobians for models that supply none: central differences and Broyden's update."""

from collections.abc import Generator

import numpy as np

from simkit.core.arrays import Floats
from simkit.estimation.objective import Evaluation, Objective, Request

# Balances truncation against rounding for a second-order formula.
_RELATIVE_STEP = float(np.finfo(float).eps) ** (1 / 3)


def differences(objective: Objective, x: Floats, residuals: Floats) -> Generator[Request, Evaluation, Floats]:
    """d computed / dx at `x`, (m, n), to second order, from 2n evaluations that stay within the bounds."""
    steps = objective.difference_steps
    if steps is None:
        steps = _RELATIVE_STEP * np.maximum(
            np.abs(x), np.where(objective.guess, np.abs(objective.guess), 1.0)
        )
    lower, upper = objective.bounds or (np.full(x.size, -np.inf), np.full(x.size, np.inf))
    jacobian = np.empty((residuals.size, x.size), order="F")
    for column, step in enumerate(np.minimum(steps, (upper - lower) / 4)):
        offsets = (step, -step)
        if x[column] + step > upper[column]:
            offsets = (-step, -2 * step)
        elif x[column] - step < lower[column]:
            offsets = (step, 2 * step)
        taken, slopes = [], []
        for offset in offsets:
            moved = x.copy()
            moved[column] += offset
            shifted = (yield Request(moved, False)).residuals
            if not np.isfinite(shifted).all():
                return np.full_like(jacobian, np.nan)
            taken.append(moved[column] - x[column])
            slopes.append((residuals - shifted) / taken[-1])
        # The two secant slopes, interpolated to a step of zero.
        jacobian[:, column] = (slopes[0] * taken[1] - slopes[1] * taken[0]) / (taken[1] - taken[0])
    return jacobian


def broyden_update(jacobian: Floats, step: Floats, change: Floats, scale: Floats) -> Floats:
    """The nearest Jacobian that maps `step` (n,) to the observed `change` (m,) of the computed values.

    Broyden (1965), A class of methods for solving nonlinear simultaneous equations. Nearness is measured
    in the variables scale * x, so that the update does not depend on units.
    """
    direction = step * scale**2
    return jacobian + np.outer(change - jacobian @ step, direction / (direction @ step))
