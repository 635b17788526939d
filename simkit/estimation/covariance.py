"""Reading, rotating and mapping covariances. SI; a state is inertial position then velocity."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from simkit.core.arrays import Floats
from simkit.core.errors import InputError
from simkit.dynamics.elements import rtn_rotation


def standard_deviations(covariance: Floats) -> Floats:
    """The sigmas (..., n) of covariances (..., n, n); NaN where rounding has made a variance negative."""
    variances = covariance.diagonal(axis1=-2, axis2=-1)
    return np.sqrt(np.where(variances >= 0, variances, np.nan))


def correlations(covariance: Floats) -> Floats:
    """Correlation coefficients of covariances (..., n, n)."""
    variances = np.diagonal(covariance, axis1=-2, axis2=-1)
    if not (variances > 0).all():
        raise InputError("Correlations need a covariance whose variances are all positive.")
    sigmas = np.sqrt(variances)
    return np.asarray(covariance / (sigmas[..., :, None] * sigmas[..., None, :]))


def is_positive_definite(covariance: Floats) -> bool:
    """Whether an (n, n) covariance has a Cholesky factor, which does not depend on its units."""
    return bool(np.isfinite(covariance).all()) and lapack.dpotrf(covariance)[1] == 0


def covariance_root(covariance: Floats) -> Floats:
    """The lower triangular S with S S' equal to an (n, n) covariance."""
    if not is_positive_definite(covariance):
        raise InputError(
            "The covariance is not positive definite. Was it rounded? Give it in full precision."
        )
    return np.asarray(lapack.dpotrf(covariance)[0].T)


def nees(error: Floats, covariance: Floats) -> Floats:
    """The normalised estimation error squared, e' P^-1 e, of errors (..., n) and covariances (..., n, n)."""
    correlation = correlations(covariance)
    scaled = error / np.sqrt(np.diagonal(covariance, axis1=-2, axis2=-1))
    try:
        whitened = np.linalg.solve(np.linalg.cholesky(correlation), scaled[..., None])
    except np.linalg.LinAlgError:
        raise InputError("The covariance is not positive definite.") from None
    return np.asarray(np.sum(whitened**2, axis=(-2, -1)))


def nees_where_defined(errors: Floats, covariances: Floats) -> Floats:
    """The NEES of each row, or NaN where a number is missing or the covariance is not positive definite."""
    found = np.full(len(errors), np.nan)
    rows = np.flatnonzero(np.isfinite(covariances).all(axis=(1, 2)) & np.isfinite(errors).all(axis=1))
    try:
        found[rows] = nees(errors[rows], covariances[rows])
    except InputError:
        for row in rows:
            with suppress(InputError):
                found[row] = nees(errors[row], covariances[row])
    return found


@dataclass(frozen=True, eq=False)
class Ellipsoid:
    """`semi_axes` (d,), shortest first, along the unit vectors in the rows of `axes` (d, d).

    `probability` is the chance that the error lies inside: 0.199 for one sigma in three dimensions.
    """

    semi_axes: Floats
    axes: Floats
    probability: float


def error_ellipsoid(covariance: Floats, *, probability: float | None = None) -> Ellipsoid:
    """The one-sigma ellipsoid of a (d, d) block in one unit, or the one that holds `probability`.

    Tapley, Schutz and Born, Statistical Orbit Determination (2004), section 4.16.
    """
    from scipy import special  # slow to import, and seldom needed

    if probability is not None and not 0 < probability < 1:
        raise InputError(f"A probability lies between 0 and 1, not at {probability:g}.")
    if not is_positive_definite(covariance):
        raise InputError("The covariance is not positive definite, so it has no ellipsoid.")
    # The singular values of the factor stay positive where the smallest eigenvalue might not.
    vectors, sigmas, _ = np.linalg.svd(np.linalg.cholesky(covariance))
    half_freedom = len(covariance) / 2
    if probability is None:
        size, probability = 1.0, float(special.gammainc(half_freedom, 0.5))
    else:
        size = np.sqrt(2 * special.gammaincinv(half_freedom, probability))
    return Ellipsoid(size * sigmas[::-1], vectors.T[::-1], probability)


def covariance_in_rtn(covariance: Floats, state: Floats) -> Floats:
    """Covariances (..., n, n) with their leading position and velocity resolved on the RTN axes.

    The velocity is the inertial one on those axes, not the rate of change in the turning frame.
    """
    rotation = np.broadcast_to(np.eye(covariance.shape[-1]), covariance.shape).copy()
    rotation[..., :3, :3] = rotation[..., 3:6, 3:6] = rtn_rotation(state)
    return map_covariance(covariance, rotation)


def map_covariance(covariance: Floats, transition: Floats) -> Floats:
    """T P T' for covariances (..., n, n) and partials T (..., k, n). Linear, and with no process noise."""
    mapped = transition @ covariance @ transition.mT
    return np.asarray((mapped + mapped.mT) / 2)


def full_transition(sensitivities: Floats) -> Floats:
    """The (..., n, n) transition of a state and constants, from d state / d parameters (..., 6, n)."""
    n = sensitivities.shape[-1]
    transition = np.broadcast_to(np.eye(n), (*sensitivities.shape[:-2], n, n)).copy()
    transition[..., :6, :] = sensitivities
    return transition


@dataclass(frozen=True, eq=False)
class Consider:
    """The effect on an estimate of c parameters that were uncertain but held fixed.

    Attributes:
        covariance: (n, n), of the estimate's error, their effect included.
        sensitivity: (n, c), d estimate / d (the value assumed for each).
        joint: (n + c, n + c), of the errors of the estimate and of the assumed values. Map this one to
            other times, since a force parameter goes on acting after the epoch.
    """

    covariance: Floats
    sensitivity: Floats
    joint: Floats


def consider_covariance(
    covariance: Floats, jacobian: Floats, sigmas: Floats, *, partials: Floats, uncertainty: Floats
) -> Consider:
    """Consider analysis of a batch fit (Tapley, Schutz and Born 2004, section 6.3).

    Args:
        covariance: (n, n), from the fit.
        jacobian: (m, n), d computed / d estimated parameters.
        sigmas: (m,), of the observations; `inf` for rows that were rejected.
        partials: (m, c), d computed / d consider parameters.
        uncertainty: (c, c), their covariance, taken to be independent of the fit's prior.
    """
    sensitivity = -covariance @ (jacobian.T @ (partials / sigmas[:, None] ** 2))
    n = len(covariance)
    joint = map_covariance(uncertainty, np.vstack([sensitivity, np.eye(len(uncertainty))]))
    joint[:n, :n] += covariance
    return Consider(joint[:n, :n].copy(), sensitivity, joint)
