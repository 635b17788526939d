"""Run a filter and its smoother over the data, iterate, and judge the outcome."""

import math
from dataclasses import dataclass, field
from typing import Literal, TypeAlias, get_args

import numpy as np
from scipy.linalg import block_diag

from simkit.core.arrays import Floats
from simkit.core.errors import InputError, suggest
from simkit.estimation.filters.forward import Pass, Sweep
from simkit.estimation.filters.model import Model, UnusableError
from simkit.estimation.filters.process_noise import ProcessNoise
from simkit.estimation.filters.system import System
from simkit.estimation.filters.updates import CovarianceFilter, SquareRootFilter, StateHistory
from simkit.estimation.linear import SquareRootInformation
from simkit.estimation.problem import Problem

Method: TypeAlias = Literal["ckf", "joseph", "potter", "ekf", "ukf"]

# All in sigmas.
_NOISE_FLOOR = 0.1  # moves that stop shrinking below this are the model's numerical noise
_LINEAR_ENOUGH = 1.0  # an "ekf" or "ukf" pass stands if relinearising moves it by less
_SPREAD = math.sqrt(3)  # of the sigma points about the mean


@dataclass(frozen=True, kw_only=True, eq=False)
class FilterOptions:
    """Settings of `run_filter`. The tolerance is a Mahalanobis distance between two smoothed histories.

    Attributes:
        method: "ckf", "joseph" or "potter" about a reference orbit; square-root "ekf" or "ukf".
        process_noise: none by default.
        gate: reject an observation whose innovation exceeds this many of its predicted sigmas.
        diffuse_sigmas: (n,). A filter cannot start from an infinite variance, so parameters with no
            prior take these, centred on the latest estimate, and a warning says so. Without them such a
            problem is refused. Entries for parameters that have a prior are ignored.
        report_times: further times at which to keep the estimate, such as predictions past the data.
        iterate: if false, make one pass and do not test its linearisation.
        max_passes: limit on the passes.
        tolerance: converged when a pass moves the estimate by less than this.
        max_rms: residuals with a larger weighted RMS mean divergence.
    """

    method: Method = "potter"
    process_noise: ProcessNoise | None = None
    gate: float = math.inf
    diffuse_sigmas: Floats | None = None
    report_times: Floats = field(default_factory=lambda: np.empty(0))
    iterate: bool = True
    max_passes: int = 15
    tolerance: float = 0.01
    max_rms: float = 1e4

    def __post_init__(self) -> None:
        if self.method not in get_args(Method):
            raise InputError(f"Unknown filter {self.method!r}. {suggest(self.method, get_args(Method))}")
        for key in ("gate", "max_passes", "tolerance", "max_rms"):
            if not getattr(self, key) > 0:
                raise InputError(f"{key} is {getattr(self, key)}; it must be positive.")


@dataclass(frozen=True, eq=False)
class FilterSolution:
    """The outcome of a filter. Unless `converged` it is no estimate, and it is NaN if no pass finished.

    Attributes:
        names: the problem's parameters, then any Gauss-Markov accelerations (m/s^2).
        method: the filter that made it: "potter" where an extended or unscented pass could not stand.
        times: (j,), the epoch and then every observation and report time in order.
        filtered: the estimate at each time from the data so far. Its last entry is the final state.
        smoothed: the estimate at each time from all the data.
        residuals: (m,), evaluated afresh at the smoothed values.
        passes: every pass up to the one that these results come from, which is the last.
        mean_nis: over the rows which that pass used; near 1 if the covariance can be believed.
        indefinite_at: the time at which that pass's covariance stopped being positive definite, if it did.
        warnings: sentences for the user. The filter does not issue them.
    """

    names: tuple[str, ...]
    converged: bool
    reason: str
    method: Method
    times: Floats = field(repr=False)
    filtered: StateHistory = field(repr=False)
    smoothed: StateHistory = field(repr=False)
    residuals: Floats = field(repr=False)
    passes: tuple[Pass, ...] = field(repr=False)
    mean_nis: float
    indefinite_at: float | None
    warnings: tuple[str, ...]

    @property
    def values(self) -> Floats:
        """The smoothed estimate at the epoch."""
        return np.asarray(self.smoothed.values[0])

    @property
    def covariance(self) -> Floats:
        """Its covariance."""
        return np.asarray(self.smoothed.covariances[0])


def run_filter(
    problem: Problem, model: Model, options: FilterOptions | None = None, *, epoch: float = 0.0
) -> FilterSolution:
    """Filter and smooth the observations of `model`, from the guess and prior of `problem` at `epoch`.

    Each pass after the first is linearised about the smoothed result of the one before, with the prior
    still centred on its mean. That is Gauss-Newton on the whole history (Bell 1994, The iterated Kalman
    smoother as a Gauss-Newton method), so with no process noise it ends at the batch solution.

    An extended or unscented pass starts from the prior's mean, and is then tested by one such pass. If
    the two agree it is returned as it is. If not, its covariance cannot be believed: the iteration goes
    on in Potter's form (starting again from the first guess if need be), and a warning says so.

    A run whose covariance lost definiteness, or whose gate shut out most data, is not called converged.
    """
    return _Run(problem, model, options or FilterOptions(), epoch).solve()


class _Run:
    def __init__(self, problem: Problem, model: Model, options: FilterOptions, epoch: float) -> None:
        if problem.bounds is not None:
            raise InputError("Filters cannot hold bounds. Remove them, or use least squares.")
        self.problem, self.options, self.method = problem, options, options.method
        self.system = system = System(problem, model, epoch, options.process_noise, options.report_times)
        size, count = len(system.names), system.times.size
        self.free = np.flatnonzero(~problem.prior.constrained)
        self.warnings: list[str] = []
        self.root = self._prior_root()
        self.passes: list[Pass] = []
        self.miss = ""  # how far off an extended or unscented pass proved to be
        self.indefinite_at: float | None = None
        self.filtered = self.smoothed = StateHistory(
            np.full((count, size), np.nan), np.full((count, size, size), np.nan)
        )

    def _prior_root(self) -> Floats:
        problem, stand_in, n = self.problem, self.options.diffuse_sigmas, self.system.n
        rows = problem.prior.sqrt_information
        if self.free.size:
            listed = ", ".join(problem.names[i] for i in self.free.tolist())
            if stand_in is None or stand_in.shape != (n,):
                raise InputError(
                    f"A filter needs a prior, and there is none for {listed}. "
                    f"Give a priori sigmas, or {n} diffuse_sigmas, or use least squares."
                )
            sigmas = stand_in[self.free]
            if not ((sigmas > 0) & (sigmas < np.inf)).all():
                raise InputError(f"The stand-in sigmas of {listed} must be positive and finite.")
            rows = np.vstack([rows, np.eye(n)[self.free] / sigmas[:, None]])
            self.warnings.append(
                f"A filter needs a prior, so {listed} started with sigmas of "
                f"{', '.join(f'{sigma:g}' for sigma in sigmas)} (SI)."
            )
        information = SquareRootInformation(np.column_stack([rows, np.zeros(len(rows))]))
        if information.deficient:
            raise InputError(
                f"A filter needs a full prior, and this one omits {information.weakest(problem.names)[1]}."
            )
        noise = self.system.noise
        if noise and noise.gauss_markov_sigma:
            return np.asarray(block_diag(information.covariance_root(), np.diag(noise.gauss_markov_sigma)))
        return information.covariance_root()

    def _new_sweep(self, latest: Floats) -> Sweep:
        mean = np.zeros(latest.size)
        mean[: self.system.n] = self.problem.prior.mean
        mean[self.free] = latest[self.free]
        method = self.options.method
        if method in ("ckf", "joseph"):
            return Sweep(
                self.system, CovarianceFilter(mean, self.root, joseph=method == "joseph"), self.options.gate
            )
        return Sweep(self.system, SquareRootFilter(mean, self.root), self.options.gate)

    def _adopt(self, sweep: Sweep, outcome: tuple[Pass, StateHistory, StateHistory]) -> None:
        summary, self.filtered, self.smoothed = outcome
        self.passes.append(summary)
        index = sweep.belief.indefinite_at
        self.indefinite_at = None if index is None else float(self.system.times[index])

    def solve(self) -> FilterSolution:
        system = self.system
        residuals = np.full(system.variances.size, np.nan)
        try:
            converged, reason = self._iterate()
            residuals = system.residuals_along(self.smoothed.values)
        except (UnusableError, np.linalg.LinAlgError) as error:
            converged, reason = False, f"the filter broke down: {error}"
        mean_nis = math.nan
        if self.passes:
            used = ~self.passes[-1].rejected & (system.variances < np.inf)
            mean_nis = float(self.passes[-1].nis[used].mean()) if used.any() else math.nan
            if fault := self._fault(residuals[used] / self.problem.sigmas[used], mean_nis):
                converged, reason = False, fault
        return FilterSolution(
            names=system.names,
            converged=converged,
            reason=reason,
            method=self.method,
            times=system.times,
            filtered=self.filtered,
            smoothed=self.smoothed,
            residuals=residuals,
            passes=tuple(self.passes),
            mean_nis=mean_nis,
            indefinite_at=self.indefinite_at,
            warnings=tuple(self.warnings),
        )

    def _iterate(self) -> tuple[bool, str]:
        options, system = self.options, self.system
        guess = np.pad(self.problem.guess.astype(float), (0, len(system.names) - system.n))
        if options.method in ("ekf", "ukf"):
            earlier = len(self.warnings)
            try:
                converged, reason = self._iterate_from(guess, options.method)
            except (UnusableError, np.linalg.LinAlgError) as error:
                converged, reason = False, str(error)
                if not options.iterate:
                    raise
            if converged:
                return converged, reason
            self.passes.clear()
            self.method = "potter"
            self.warnings[earlier:] = [
                f"The {options.method} could not stand ({self.miss or reason}), so the result is from "
                "Potter's filter, linearised about the first guess and iterated. "
                "A tighter prior may avoid this."
            ]
        return self._iterate_from(guess, "reference")

    def _iterate_from(self, guess: Floats, first: str) -> tuple[bool, str]:
        options, system = self.options, self.system
        sweep = self._new_sweep(guess)
        if first == "ekf":
            sweep.extended()
        elif first == "ukf":
            sweep.unscented(_SPREAD)
        else:
            sweep.about(system.coast(guess))
        self._adopt(sweep, sweep.finish(retrace=first != "reference"))
        if not options.iterate:
            return True, "one pass was made, as asked; its linearisation was not tested"

        previous = math.inf
        while len(self.passes) < options.max_passes:
            sweep = self._new_sweep(self.smoothed.values[0])
            sweep.about(system.follow(self.smoothed.values))
            outcome = sweep.finish()
            moved = outcome[2].distance(self.smoothed.values)
            if len(self.passes) == 1 and first != "reference":
                if moved <= _LINEAR_ENOUGH:
                    return True, f"one pass sufficed: relinearising would move it by {moved:.2g} sigma"
                self.method, self.miss = "potter", f"nonlinearity left it {moved:.3g} sigma off"
                self.warnings.append(
                    f"Nonlinearity left the {options.method} pass {moved:.3g} sigma off, so the result is "
                    "from Potter's filter, iterated from its smoothed orbit. A tighter prior may avoid this."
                )
            self._adopt(sweep, outcome)
            if moved <= options.tolerance:
                return True, f"the last pass moved the estimate by less than {options.tolerance:g} sigma"
            if previous <= moved <= _NOISE_FLOOR:
                return True, "the passes reached the numerical noise of the model"
            previous = moved
        return False, f"the limit of {options.max_passes} passes was reached"

    def _fault(self, weighted: Floats, mean_nis: float) -> str | None:
        """Add the warnings that the last pass deserves, and say why it is void if it is."""
        if self.indefinite_at is not None:
            self.warnings.append(
                f"Rounding made the covariance lose positive definiteness at t = {self.indefinite_at:g} s, "
                'so neither it nor the estimate can be trusted. Use method "potter", or tighter priors.'
            )
            return "the covariance lost positive definiteness"
        rejected = int(self.passes[-1].rejected.sum())
        if rejected >= weighted.size:
            return f"the gate rejected {rejected} of {rejected + weighted.size} observations"
        if rejected > 0.1 * (rejected + weighted.size):
            self.warnings.append(
                f"The gate rejected {rejected} observations: the filter may have lost the orbit."
            )
        rms = math.sqrt(np.mean(weighted**2))
        if rms > self.options.max_rms:
            return f"it diverged, leaving residuals of {rms:.3g} sigma"
        # Both statistics are 1 +- sqrt(2 / m) or less when all is well; allow five times that.
        if math.isfinite(rms) and max(mean_nis, rms**2) > 1.2 + 5 * math.sqrt(2 / weighted.size):
            self.warnings.append(
                f"The mean NIS is {mean_nis:.3g} and the residuals are {rms:.3g} times their sigmas; both "
                "should be near 1. The covariance is too small: look for outliers, or add process noise."
            )
        if self.options.diffuse_sigmas is not None:
            leaning = self.smoothed.sigmas[0, self.free] > 0.1 * self.options.diffuse_sigmas[self.free]
            if leaning.any():
                listed = ", ".join(self.problem.names[i] for i in self.free[leaning].tolist())
                self.warnings.append(f"The sigmas of {listed} rest on the stand-in prior, and are too small.")
        return None
