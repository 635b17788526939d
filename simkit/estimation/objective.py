"""What a solver minimises, and how it asks for the model to be evaluated.

A least-squares solver is a generator: it yields a `Request`, is sent an `Evaluation`, and returns a
`Solution`. `simkit.estimation.least_squares.drivers` runs one of them, or many in lockstep.
"""

import math
from collections.abc import Generator
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from simkit.core.arrays import Bools, Floats
from simkit.core.errors import InputError
from simkit.estimation.prior import Prior
from simkit.estimation.solution import Solution


@dataclass(frozen=True, eq=False)
class Objective:
    """Minimise the cost |residuals / sigmas|^2 + |prior.sqrt_information @ (x - prior.mean)|^2.

    Attributes:
        parameters: the n names.
        guess: where to start, (n,).
        sigmas: standard deviation of each observation, (m,). A row with `inf` is ignored.
        prior: see `Prior`.
        bounds: lower and upper limits, each (n,), infinite where there is none.
        difference_steps: (n,) steps for finite differences. The default, 6e-6 of each value (of 1 for a
            guess of 0), is too small for a noisy model with a component that happens to be near zero.
    """

    parameters: tuple[str, ...]
    guess: Floats
    sigmas: Floats
    prior: Prior
    bounds: tuple[Floats, Floats] | None = None
    difference_steps: Floats | None = None

    def __post_init__(self) -> None:
        n = len(self.parameters)
        if n == 0:
            raise InputError("There are no parameters to solve for.")
        if self.guess.shape != (n,) or self.prior.mean.shape != (n,):
            raise InputError(
                f"There are {n} parameter names, {self.guess.size} first guesses "
                f"and {self.prior.mean.size} a priori values; these must agree."
            )
        if not np.isfinite(self.guess + self.prior.mean).all():
            name = self.parameters[np.argmin(np.isfinite(self.guess + self.prior.mean))]
            raise InputError(f"The first guess or the a priori value of {name} is not finite.")
        if self.sigmas.ndim != 1 or self.sigmas.size == 0:
            raise InputError("There are no observations to fit: give one sigma for each.")
        if not self.sigmas.min() > 0:
            row = np.argmin(self.sigmas > 0)
            raise InputError(f"The sigma of observation {row} is {self.sigmas[row]:g}; it must be positive.")
        used, free = np.count_nonzero(self.sigmas < np.inf), n - len(self.prior.sqrt_information)
        if used < free:
            raise InputError(
                f"Too few observations: {used} cannot determine {free} parameters that have no prior. "
                "Add data, give a priori sigmas, or solve for less."
            )
        if self.bounds is not None:
            for name, value, lower, upper in zip(self.parameters, self.guess, *self.bounds, strict=True):
                if not (lower <= value <= upper and lower < upper):
                    raise InputError(
                        f"The bounds of {name}, {lower:g} to {upper:g}, must be a range "
                        f"that holds its first guess, {value:g}."
                    )

    def at_bound(self, values: Floats) -> Bools:
        """Which of the values rest on a bound."""
        if self.bounds is None:
            return np.zeros(values.size, bool)
        return (values <= self.bounds[0]) | (values >= self.bounds[1])

    def weighted_rms(self, residuals: Floats, rejected: Bools) -> float:
        """Of the residuals that are in use, each over its sigma."""
        kept = (residuals / self.sigmas)[~rejected & (self.sigmas < np.inf)]
        return math.sqrt(np.square(kept).sum() / len(kept)) if len(kept) else math.nan

    def gross_misfit(self, residuals: Floats) -> str | None:
        """Words for it, if the residuals are beyond any error of a model. That takes knowing their units."""
        return None


@dataclass(frozen=True, eq=False, slots=True)
class Request:
    """Evaluate the model at `x` (n,), with its partials if `jacobian`. Do not modify `x`."""

    x: Floats
    jacobian: bool


@dataclass(frozen=True, eq=False, slots=True)
class Evaluation:
    """The answer to a `Request`. The solver keeps these arrays, so do not reuse their memory.

    Attributes:
        residuals: observed minus computed, (m,), unweighted, angles wrapped. Any non-finite value
            means that the model cannot be evaluated at this point.
        jacobian: d computed / dx, (m, n), in any memory order.
    """

    residuals: Floats
    jacobian: Floats | None = None


Steps: TypeAlias = Generator[Request, Evaluation, Solution]
