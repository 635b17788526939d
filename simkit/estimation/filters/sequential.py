"""Run a filter and its smoother over the data, and iterate."""

import dataclasses
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from simkit.core.arrays import Bools, Floats, Ints
from simkit.core.errors import InputError
from simkit.estimation.convergence import judge
from simkit.estimation.filters.forward import ForwardRun
from simkit.estimation.filters.model import DynamicObjective, UnusableError
from simkit.estimation.filters.process_noise import ProcessNoise
from simkit.estimation.filters.system import System
from simkit.estimation.filters.updates import CovarianceFilter, SquareRootFilter
from simkit.estimation.linear import SquareRootInformation
from simkit.estimation.solution import Innovations, Iteration, Solution, StateHistory, Stop

NONLINEAR_FILTERS = ("ekf", "ukf")
FILTERS = ("ckf", "joseph", "potter", *NONLINEAR_FILTERS)

# All in sigmas.
_NOISE_FLOOR = 0.1  # moves that stop shrinking below this are the model's numerical noise
_LINEAR_ENOUGH = 1.0  # an "ekf" or "ukf" has settled if relinearising moves it by less
_SPREAD = math.sqrt(3)  # of the sigma points about the mean


@dataclass(frozen=True, kw_only=True, eq=False)
class FilterOptions:
    """Settings of `run_filter`.

    Attributes:
        method: "ckf", "joseph" or "potter" about a reference orbit; square-root "ekf" or "ukf".
        gate: reject an observation whose innovation exceeds this many of its predicted sigmas.
        diffuse_sigmas: (n,). A filter cannot start from an infinite variance, so parameters with no
            prior take these, centred on the latest estimate. The other entries are ignored.
        iterate: if false, filter once and do not test the linearisation.
        step_tolerance: settled when an iteration moves the smoothed history by fewer sigmas than this.
        max_rms: see `simkit.estimation.convergence.judge`.
    """

    method: str = "potter"
    process_noise: ProcessNoise | None = None
    gate: float = math.inf
    diffuse_sigmas: Floats | None = None
    iterate: bool = True
    max_iterations: int = 15
    step_tolerance: float = 0.01
    max_rms: float | None = None


def run_filter(
    objective: DynamicObjective, options: FilterOptions, after: Solution | None = None
) -> Solution:
    """Filter and smooth the observations, from the first guess or onward from the iterations of `after`.

    Each iteration after the first is linearised about the smoothed result of the one before, with the prior
    still centred on its mean. That is Gauss-Newton on the whole history (Bell 1994, The iterated Kalman
    smoother as a Gauss-Newton method), so with no process noise it ends at the batch solution.

    An extended or unscented filter runs once, from the prior's mean. One such iteration then tests it, and
    is discarded: if the two disagree, its covariance cannot be believed.
    """
    run = _IteratedFilter(objective, options, after)
    residuals = np.full(objective.sigmas.size, np.nan)
    try:
        stop, reason = run.iterate()
        assert run.latest.smoothed
        residuals = run.system.residuals_along(run.latest.smoothed.values)
    except (UnusableError, np.linalg.LinAlgError) as error:
        stop, reason = Stop.BROKE_DOWN, f"the filter broke down: {error}"
    solution = dataclasses.replace(
        run.latest,
        converged=True,
        stop=stop,
        reason=reason,
        method=options.method,
        warnings=tuple(run.warnings()),
        residuals=residuals,
        weighted_rms=objective.weighted_rms(residuals, run.latest.rejected),
    )
    return judge(solution, objective, options.max_rms)


class _IteratedFilter:
    def __init__(self, objective: DynamicObjective, options: FilterOptions, after: Solution | None) -> None:
        self.objective, self.options = objective, options
        self.system = system = System(objective, options.process_noise)
        self.free = np.flatnonzero(~objective.prior.constrained)
        self.root = self._prior_root()
        unknown = np.full((system.times.size, system.size, system.size), np.nan)
        nothing = StateHistory(system.times, unknown[..., 0], unknown)
        self.latest = after or self._at_start(nothing, nothing, np.zeros(objective.sigmas.size, bool))

    def _names(self, indices: Ints) -> str:
        return ", ".join(self.objective.parameters[i] for i in indices.tolist())

    def _prior_root(self) -> Floats:
        rows, diffuse = self.objective.prior.sqrt_information, self.options.diffuse_sigmas
        if diffuse is not None:
            rows = np.vstack([rows, np.eye(self.system.n)[self.free] / diffuse[self.free, None]])
        information = SquareRootInformation(np.column_stack([rows, np.zeros(len(rows))]))
        if information.deficient:
            omitted = information.weakest(self.objective.parameters)[1]
            raise InputError(f"A filter needs a full prior, and this one omits {omitted}.")
        noise = self.system.noise
        if noise and noise.gauss_markov_sigma:
            return np.asarray(block_diag(information.covariance_root(), np.diag(noise.gauss_markov_sigma)))
        return information.covariance_root()

    def _at_start(self, filtered: StateHistory, smoothed: StateHistory, rejected: Bools) -> Solution:
        n = self.system.n
        values, covariance = smoothed.values[0, :n], smoothed.covariances[0, :n, :n]
        return Solution(values, covariance, rejected=rejected, history=filtered, smoothed=smoothed)

    def _once(self, about: StateHistory | None) -> Solution:
        """One more iteration: about a smoothed history, or with None from the first guess."""
        system, method = self.system, self.options.method
        guess = np.pad(self.objective.guess.astype(float), (0, system.size - system.n))
        mean = np.pad(self.objective.prior.mean, (0, system.size - system.n))
        mean[self.free] = (about.values[0] if about else guess)[self.free]
        if method in ("ckf", "joseph"):
            forward = ForwardRun(
                system, CovarianceFilter(mean, self.root, joseph=method == "joseph"), self.options.gate
            )
        else:
            forward = ForwardRun(system, SquareRootFilter(mean, self.root), self.options.gate)
        nonlinear = about is None and method in NONLINEAR_FILTERS
        if not nonlinear:
            forward.about(system.follow(about.values) if about else system.coast(guess))
        elif method == "ekf":
            forward.extended()
        else:
            forward.unscented(_SPREAD)
        found = self._at_start(*forward.histories(retrace=nonlinear), ~forward.taken)
        index = forward.estimate.indefinite_at
        return dataclasses.replace(
            found,
            iterations=(*self.latest.iterations, Iteration(forward.residuals)),
            innovations=Innovations(forward.innovations, forward.nis, forward.updated),
            indefinite_at=None if index is None else float(system.times[index]),
        )

    def iterate(self) -> tuple[Stop, str]:
        options, previous = self.options, math.inf
        if not self.latest.iterations:
            self.latest = self._once(None)
        if not options.iterate:
            return Stop.SETTLED, "it ran once, and its linearisation was not tested"
        while len(self.latest.iterations) < options.max_iterations:
            following = self._once(self.latest.smoothed)
            assert following.smoothed and self.latest.smoothed
            moved = following.smoothed.distance(self.latest.smoothed.values)
            if options.method in NONLINEAR_FILTERS:
                if moved <= _LINEAR_ENOUGH:
                    return Stop.SETTLED, f"relinearising would move it by only {moved:.2g} sigma"
                return Stop.NONLINEAR, f"nonlinearity left it {moved:.3g} sigma off"
            self.latest = following
            if moved <= options.step_tolerance:
                return (
                    Stop.SETTLED,
                    f"an iteration moved the estimate by under {options.step_tolerance:g} sigma",
                )
            if previous <= moved <= _NOISE_FLOOR:
                return Stop.SETTLED, "the iterations reached the numerical noise of the model"
            previous = moved
        return Stop.LIMIT, f"the limit of {options.max_iterations} iterations was reached"

    def warnings(self) -> Iterator[str]:
        latest, diffuse = self.latest, self.options.diffuse_sigmas
        if diffuse is not None and self.free.size:
            sigmas = ", ".join(f"{sigma:g}" for sigma in diffuse[self.free])
            yield f"A filter needs a prior, so {self._names(self.free)} started with sigmas of {sigmas} (SI)."
            if (leaning := self.free[(latest.sigmas > 0.1 * diffuse)[self.free]]).size:
                yield f"The sigmas of {self._names(leaning)} rest on the diffuse prior, and are too small."
        if latest.indefinite_at is not None:
            yield (
                f"Rounding made the covariance lose positive definiteness at t = {latest.indefinite_at:g} s, "
                'so neither it nor the estimate can be trusted. Use method "potter", or tighter priors.'
            )
        elif latest.rejected.mean() > 0.1:
            yield f"The gate rejected {latest.rejected.sum()} rows: the filter may have lost the orbit."
