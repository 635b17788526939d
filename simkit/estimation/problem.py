"""What a least-squares solver is given, what it asks for, and what it returns.

A solver is a generator: it yields a `Request`, is sent an `Evaluation`, and returns a `Solution`.
`simkit.estimation.least_squares.drivers` runs one of them, or many in lockstep.
"""

from collections.abc import Generator
from dataclasses import dataclass, field
from typing import Literal, TypeAlias, get_args

import numpy as np

from simkit.core.arrays import Bools, Floats
from simkit.core.errors import InputError, suggest
from simkit.estimation.prior import Prior

JacobianSource: TypeAlias = Literal["analytic", "differences"]
Scaling: TypeAlias = Literal["more", "marquardt"]
Loss: TypeAlias = Literal["linear", "huber", "cauchy"]


@dataclass(frozen=True, eq=False)
class Problem:
    """Minimise the cost |residuals / sigmas|^2 + |prior.sqrt_information @ (x - prior.mean)|^2.

    Attributes:
        names: the n parameters.
        guess: where to start, (n,).
        sigmas: standard deviation of each observation, (m,). A row with `inf` is ignored.
        prior: see `Prior`.
        bounds: lower and upper limits, each (n,), infinite where there is none.
        difference_steps: (n,) steps for finite differences. The default, 6e-6 of each value (of 1 for a
            guess of 0), is too small for a noisy model with a component that happens to be near zero.
    """

    names: tuple[str, ...]
    guess: Floats
    sigmas: Floats
    prior: Prior
    bounds: tuple[Floats, Floats] | None = None
    difference_steps: Floats | None = None

    def __post_init__(self) -> None:
        n = len(self.names)
        if n == 0:
            raise InputError("There are no parameters to solve for.")
        if self.guess.shape != (n,) or self.prior.mean.shape != (n,):
            raise InputError(
                f"There are {n} parameter names, {self.guess.size} first guesses "
                f"and {self.prior.mean.size} a priori values; these must agree."
            )
        if not np.isfinite(self.guess + self.prior.mean).all():
            name = self.names[np.argmin(np.isfinite(self.guess + self.prior.mean))]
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
            for name, value, lower, upper in zip(self.names, self.guess, *self.bounds, strict=True):
                if not (lower <= value <= upper and lower < upper):
                    raise InputError(
                        f"The bounds of {name}, {lower:g} to {upper:g}, must be a range "
                        f"that holds its first guess, {value:g}."
                    )
        steps = self.difference_steps
        if steps is not None and (steps.shape != (n,) or not steps.min() > 0):
            raise InputError(f"difference_steps must be {n} positive numbers.")


@dataclass(frozen=True, kw_only=True)
class Options:
    """Settings of `gauss_newton` and `levenberg_marquardt`.

    The length of a step s is in sigmas, sqrt(s' P^-1 s). It bounds the change of every parameter in units
    of that parameter's own sigma. Convergence is always judged on the undamped step.

    Attributes:
        max_iterations: limit on the corrections computed.
        step_tolerance: converged when the next step is shorter than this.
        gradient_tolerance: converged when the cosine between the residuals and every column of the
            Jacobian is below this. A loose value stops an ill-conditioned fit too soon.
        cost_tolerance: converged when the next step would lower the cost by less than this fraction.
        noise_floor: steps that have stopped shrinking count as converged if shorter than this, times the
            weighted RMS if that exceeds 1. This is for models that are not smooth to the last digit.
        max_rms: a minimum whose weighted RMS exceeds this is reported as false, not as converged.
        jacobian: "analytic" asks the model; "differences" spends 2n evaluations on central differences.
        broyden_updates: rank-1 updates allowed between fresh Jacobians (Levenberg-Marquardt only).
        scaling: damp by the present column norms ("marquardt") or by the largest so far ("more").
        damping: its first value, relative to a unit diagonal. Small, because orbits are ill-conditioned.
        damping_increase, damping_decrease: factors applied after a poor step and after a good one.
        reject_sigma: reject residuals beyond this many sigmas; see `simkit.estimation.least_squares.editing`.
        loss, loss_scale: a robust loss, and the residual in sigmas at which it leaves the parabola
            (by default the value that is 95 % efficient on Gaussian noise).
    """

    max_iterations: int = 50
    step_tolerance: float = 1e-3
    gradient_tolerance: float = 1e-14
    cost_tolerance: float = 1e-14
    noise_floor: float = 0.05
    max_rms: float = 1e4
    jacobian: JacobianSource = "analytic"
    broyden_updates: int = 0
    scaling: Scaling = "more"
    damping: float = 1e-12
    damping_increase: float = 2.0
    damping_decrease: float = 10.0
    reject_sigma: float | None = None
    loss: Loss = "linear"
    loss_scale: float | None = None

    def __post_init__(self) -> None:
        for key, kind in (("jacobian", JacobianSource), ("scaling", Scaling), ("loss", Loss)):
            if (word := getattr(self, key)) not in get_args(kind):
                raise InputError(f"Unknown {key} {word!r}. {suggest(word, get_args(kind))}")
        for limit, keys in (
            (0, ("max_iterations", "max_rms", "damping", "reject_sigma", "loss_scale")),
            (1, ("damping_increase", "damping_decrease")),
        ):
            for key in keys:
                if (value := getattr(self, key)) is not None and not value > limit:
                    raise InputError(f"{key} is {value}; it must be greater than {limit}.")
        for key in (
            "step_tolerance",
            "gradient_tolerance",
            "cost_tolerance",
            "noise_floor",
            "broyden_updates",
        ):
            if not getattr(self, key) >= 0:
                raise InputError(f"{key} is {getattr(self, key)}; it must not be negative.")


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


@dataclass(frozen=True, eq=False, slots=True)
class Iteration:
    """The values, residuals and cost before one correction, and the damping (0 if none) on reaching them."""

    values: Floats
    residuals: Floats
    cost: float
    damping: float


@dataclass(frozen=True, eq=False)
class Solution:
    """The outcome of a fit. Unless `converged`, it describes the best point reached and is no estimate.

    Attributes:
        values: (n,).
        covariance: (n, n), the inverse information at `values`. It is not scaled by the residuals, takes
            no account of bounds, and is NaN if a failed fit left none.
        reason: why the solver stopped.
        residuals: (m,), evaluated at `values`, unweighted, rejected rows included.
        rejected: (m,), the rows that editing left out.
        weights: (m,), the factor that editing and the robust loss put on each row's 1 / sigma^2.
        at_bound: (n,), the parameters that rest on a bound.
        history: one entry for each accepted point, starting with the first guess.
        cost: the weighted sum of squares, prior included.
        weighted_rms: sqrt(cost / degrees of freedom); near 1 if the model and the sigmas are right.
        condition: the largest ratio of a sigma to what it would be if all other parameters were known.
        evaluations: how many requests were made.
        warnings: sentences for the user. The solver does not issue them.
    """

    names: tuple[str, ...]
    values: Floats
    covariance: Floats = field(repr=False)
    converged: bool
    reason: str
    residuals: Floats = field(repr=False)
    rejected: Bools = field(repr=False)
    weights: Floats = field(repr=False)
    at_bound: Bools
    history: tuple[Iteration, ...] = field(repr=False)
    cost: float
    weighted_rms: float
    condition: float
    evaluations: int
    warnings: tuple[str, ...]

    @property
    def sigmas(self) -> Floats:
        """Standard deviation of each parameter, (n,)."""
        return np.sqrt(self.covariance.diagonal())


Steps: TypeAlias = Generator[Request, Evaluation, Solution]
