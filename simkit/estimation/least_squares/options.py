"""The settings of the least-squares solvers."""

from dataclasses import dataclass
from typing import Literal, TypeAlias, get_args

from simkit.core.errors import InputError, suggest

JacobianSource: TypeAlias = Literal["analytic", "differences"]
Scaling: TypeAlias = Literal["more", "marquardt"]
Loss: TypeAlias = Literal["linear", "huber", "cauchy"]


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
        max_rms: see `simkit.estimation.convergence.judge`.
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
    max_rms: float | None = None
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
