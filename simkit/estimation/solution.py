"""What every estimator returns."""

import math
from dataclasses import KW_ONLY, dataclass, field
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from simkit.core.arrays import Bools, Floats
from simkit.estimation.covariance import covariance_root, standard_deviations


class Stop(Enum):
    """Why a solver stopped. Whether it converged is for `simkit.estimation.convergence.judge` to say."""

    SETTLED = auto()
    LIMIT = auto()  # of its iterations
    STALLED = auto()  # no step lowers the cost
    NONLINEAR = auto()  # relinearising would move an extended or unscented filter's estimate too far
    BROKE_DOWN = auto()  # the model could not be evaluated


class Iteration(NamedTuple):
    """The residuals and the cost before one correction, and the damping (0 if none) on reaching them."""

    residuals: Floats
    cost: float = math.nan  # a filter has none
    damping: float = 0.0


@dataclass(frozen=True, eq=False)
class StateHistory:
    """`values` (j, n) and `covariances` (j, n, n) at times `t_s` (j,), and S with S S' = P if it was kept."""

    t_s: Floats
    values: Floats
    covariances: Floats
    roots: Floats | None = None

    @property
    def sigmas(self) -> Floats:
        """(j, n); NaN where a variance has gone negative."""
        return standard_deviations(self.covariances)

    def root(self, index: int) -> Floats:
        """A square root of one of the covariances."""
        return covariance_root(self.covariances[index]) if self.roots is None else self.roots[index]

    def distance(self, values: Floats) -> float:
        """The greatest distance from `values` (j, n) in sigmas: Mahalanobis with roots, else by element."""
        if self.roots is None:
            return float(np.max(np.abs(values - self.values) / self.sigmas))
        sigmas = self.sigmas[..., None]
        whitened = np.linalg.solve(self.roots / sigmas, (values - self.values)[..., None] / sigmas)
        return float(np.linalg.norm(whitened, axis=1).max())


class Innovations(NamedTuple):
    """What a filter met at each row, (m,) each."""

    values: Floats  # observed minus predicted, just before the update
    nis: Floats  # that squared, over its predicted variance; the mean should be 1
    updated: Floats  # the residual just after the updates at that time, by the linearised model


@dataclass(frozen=True, eq=False)
class Solution:
    """The outcome of a fit of n parameters to m rows. Unless `converged`, it is only the point reached.

    An estimator of your own may return `Solution(values, covariance, t_s=..., parameters=..., history=...,
    innovations=...)`, or `Solution(converged=False, reason=...)`. Only the values are required.

    Attributes:
        values: (n,), at the start. A filter's are the smoothed ones.
        covariance: (n, n). It is not scaled by the residuals, takes no account of bounds, and is NaN if a
            failed fit left none.
        t_s: for your own, the time at which the values hold, in seconds after the start.
        parameters: for your own, the names of the values, if they are not those of the problem.
        reason: why the estimator stopped.
        method: the estimator that made it.
        recovered: whether it took a restart from another first guess, or another method.
        warnings: sentences for the user. The estimator does not issue them.
        residuals: (m,), evaluated at `values`, unweighted, rejected rows included.
        rejected: (m,), the rows that editing or a gate left out.
        iterations: one for each linearisation, starting with the first guess.
        weighted_rms: near 1 if the model and the sigmas are right.
        weights: least squares: (m,), the factor that editing and the loss put on each row's 1 / sigma^2.
        cost: least squares: the weighted sum of squares, prior included.
        condition: least squares: the largest ratio of a sigma to what it would be with all else known.
        history: a filter's estimate from the data so far, at the start and then at each observation's time.
            Any Gauss-Markov accelerations follow the n parameters.
            Your own may be `(t_s, values, covariances)`.
        innovations: a filter's. Your own are an array (m,) of each over its sigma, with NaN if rejected.
        smoothed: the same from all the data.
        indefinite_at: the time at which a filter's covariance stopped being positive definite, if it did.
    """

    values: Floats = field(default_factory=lambda: np.empty(0))
    covariance: Floats = field(default_factory=lambda: np.empty((0, 0)), repr=False)
    _: KW_ONLY
    t_s: float = 0.0
    parameters: tuple[str, ...] = ()
    converged: bool = True
    reason: str = ""
    stop: Stop = Stop.SETTLED
    method: str = ""
    recovered: bool = False
    warnings: tuple[str, ...] = ()
    residuals: Floats = field(default_factory=lambda: np.empty(0), repr=False)
    rejected: Bools = field(default_factory=lambda: np.empty(0, bool), repr=False)
    iterations: tuple[Iteration, ...] = field(default=(), repr=False)
    weighted_rms: float = math.nan
    weights: Floats | None = field(default=None, repr=False)
    cost: float = math.nan
    condition: float = math.nan
    history: StateHistory | None = field(default=None, repr=False)
    smoothed: StateHistory | None = field(default=None, repr=False)
    innovations: Innovations | None = field(default=None, repr=False)
    indefinite_at: float | None = None

    @property
    def sigmas(self) -> Floats:
        """(n,); NaN where a variance is negative."""
        return standard_deviations(self.covariance)

    @property
    def mean_nis(self) -> float:
        """A filter's, over the rows that it used; near 1 if its covariance can be believed."""
        if self.innovations is None or self.rejected.all():
            return math.nan
        return float(self.innovations.nis[~self.rejected].mean())
