"""What a converged fit's own numbers say against it."""

from collections.abc import Iterator

import numpy as np

from simkit.core.parameters import STATE_NAMES
from simkit.determination.builder import Job
from simkit.determination.failures import SUSPECT_RMS
from simkit.determination.orbit_model import evaluate_together
from simkit.determination.outcome import Outcome
from simkit.estimation.covariance import covariance_root, is_positive_definite
from simkit.estimation.iod.automatic import FirstOrbit
from simkit.estimation.problem import Request

# Of the radius or the speed. The curvature that a covariance leaves out is the square of this: 7 m in low
# orbit, which is about what tracking resolves.
_LARGE_SIGMA = 1e-3
_UNIMPROVED = 0.9  # of an a priori sigma


def about_first_orbit(first: FirstOrbit, job: Job, outcome: Outcome) -> list[str]:
    """A good fit settles the doubts about the orbit that it began from, unless another fits as well."""
    typical = np.median(abs(outcome.residuals) / job.problem.sigmas)
    settled = outcome.converged and typical < SUSPECT_RMS
    return [message for message in first.warnings if not settled or "ambiguous" in message]


def _bend(job: Job, outcome: Outcome) -> float:
    """How far from linear the residuals are, in sigmas, one sigma along the longest axis of the position."""
    variances, axes = np.linalg.eigh(outcome.covariance[:3, :3])
    step = outcome.covariance[:, :3] @ axes[:, -1] / np.sqrt(variances[-1])
    requests = [Request(outcome.values + sign * step, False) for sign in (1, -1)]
    ahead, behind = evaluate_together([job.model] * 2, [job.observed] * 2, requests)
    bends = ((ahead.residuals + behind.residuals) / 2 - outcome.residuals) / job.problem.sigmas
    return float(np.linalg.norm(bends[~outcome.rejected]))


def poorly_determined(job: Job, outcome: Outcome, *, own_prior: bool, one_orbit: bool) -> Iterator[str]:
    """At most one warning, from the size of the state's covariance.

    `own_prior` is false after an earlier estimate, and `one_orbit` is false with process noise, where the
    state at the epoch says little about the rest of the arc.
    """
    covariance = outcome.covariance[:6, :6]
    if job.model.names[:6] != STATE_NAMES or not is_positive_definite(covariance):
        return
    largest = np.sqrt([np.linalg.eigvalsh(covariance[part, part])[-1] for part in (slice(3), slice(3, 6))])
    sizes = f"{largest[0] / 1e3:.3g} km and {largest[1]:.3g} m/s"
    rows = job.problem.prior.sqrt_information[:, :6]
    if (largest > _LARGE_SIGMA * np.linalg.norm(outcome.values[:6].reshape(2, 3), axis=1)).any():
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
    elif one_orbit and _bend(job, outcome) > 1:
        yield (
            f"The orbit is poorly determined at the epoch: over its sigmas of {sizes} the fit is not linear, "
            "so the covariance is too narrow in some directions. Set time.start near the data, or add more."
        )
