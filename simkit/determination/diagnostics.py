"""Diagnostics of a converged fit: what its own covariance says against it."""

from collections.abc import Iterator

import numpy as np

from simkit.determination.problem import Problem, evaluate_together
from simkit.estimation.convergence import SUSPECT_RMS
from simkit.estimation.covariance import covariance_root, is_positive_definite
from simkit.estimation.iod.automatic import FirstOrbit
from simkit.estimation.objective import Request
from simkit.estimation.solution import Solution

# Of the radius or the speed. The curvature that a covariance leaves out is the square of this: 7 m in low
# orbit, which is about what tracking resolves.
_LARGE_SIGMA = 1e-3
_UNIMPROVED = 0.9  # of an a priori sigma


def about_first_orbit(first: FirstOrbit, problem: Problem, solution: Solution) -> list[str]:
    """A good fit voids the warnings about the orbit that it began from, unless another fits as well."""
    typical = np.median(abs(solution.residuals) / problem.sigmas)
    settled = solution.converged and typical < SUSPECT_RMS
    return [*(() if settled else first.warnings), *filter(None, [first.ambiguity])]


def _bend(problem: Problem, solution: Solution) -> float:
    """How far from linear the residuals are, in sigmas, one sigma along the longest axis of the position."""
    variances, axes = np.linalg.eigh(solution.covariance[:3, :3])
    step = solution.covariance[:, :3] @ axes[:, -1] / np.sqrt(variances[-1])
    requests = [Request(solution.values + sign * step, False) for sign in (1, -1)]
    ahead, behind = evaluate_together([problem] * 2, requests)
    bends = ((ahead.residuals + behind.residuals) / 2 - solution.residuals) / problem.sigmas
    return float(np.linalg.norm(bends[~solution.rejected]))


def poorly_determined(
    problem: Problem, solution: Solution, *, own_prior: bool, one_orbit: bool
) -> Iterator[str]:
    """At most one warning, from the size of the state's covariance.

    `own_prior` is false after an earlier estimate, and `one_orbit` is false with process noise, where the
    state at the epoch says little about the rest of the arc.
    """
    covariance = solution.covariance[:6, :6]
    if not problem.layout.has_state or not is_positive_definite(covariance):
        return
    largest = np.sqrt([np.linalg.eigvalsh(covariance[part, part])[-1] for part in (slice(3), slice(3, 6))])
    sizes = f"{largest[0] / 1e3:.3g} km and {largest[1]:.3g} m/s"
    rows = problem.prior.sqrt_information[:, :6]
    if (largest > _LARGE_SIGMA * np.linalg.norm(solution.values[:6].reshape(2, 3), axis=1)).any():
        yield (
            f"The orbit is poorly determined: its sigmas reach {sizes}, where a covariance is only a rough "
            "guide. Add passes, sites or other types of data."
        )
    elif (
        one_orbit
        and own_prior
        and rows.any()
        and (kept := np.linalg.norm(rows @ covariance_root(covariance), 2)) > _UNIMPROVED
    ):
        yield (
            f"The orbit is poorly determined by these data: in one direction its sigma is still {kept:.0%} "
            "of the a priori one, so it is only as good as the first guess."
        )
    elif one_orbit and _bend(problem, solution) > 1:
        yield (
            f"The orbit is poorly determined at the epoch: over its sigmas of {sizes} the fit is not linear, "
            "so the covariance is too narrow in some directions. Set time.start near the data, or add more."
        )
