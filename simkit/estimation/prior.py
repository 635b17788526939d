"""What is known about the parameters before the data are seen."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import lapack

from simkit.core.arrays import Bools, Floats
from simkit.core.errors import InputError
from simkit.estimation.linear import triangularize


@dataclass(frozen=True, eq=False)
class Prior:
    """A Gaussian prior, which adds |sqrt_information @ (x - mean)|^2 to the cost of a fit.

    It stays centred on `mean` (n,) through all iterations. `sqrt_information` is (k, n), with a row for
    each parameter that has a prior and a column of zeros for each that has none.
    """

    mean: Floats
    sqrt_information: Floats

    @classmethod
    def from_sigmas(cls, mean: ArrayLike, sigmas: ArrayLike, *, names: Sequence[str] = ()) -> "Prior":
        """Independent priors, one sigma each or one for all; `inf` means none. `names` serve in errors."""
        centre = np.array(mean, dtype=float, ndmin=1)
        spread = np.asarray(sigmas, dtype=float)
        if spread.ndim == 0:
            spread = np.full(centre.shape, spread)
        if spread.shape != centre.shape:
            raise InputError(f"The prior has {centre.size} values but {spread.size} sigmas.")
        _require_positive(spread, "sigma", names)
        return cls(centre, np.diag(1 / spread)[spread < np.inf])

    @classmethod
    def from_covariance(cls, mean: ArrayLike, covariance: ArrayLike, *, names: Sequence[str] = ()) -> "Prior":
        """A prior with a full (n, n) covariance, whose variances may span any range."""
        centre = np.array(mean, dtype=float, ndmin=1)
        matrix = np.asarray(covariance, dtype=float)
        if matrix.shape != (centre.size, centre.size):
            raise InputError(f"The prior has {centre.size} values but a covariance of shape {matrix.shape}.")
        _require_positive(matrix.diagonal(), "variance", names)
        if not np.isfinite(matrix).all():
            raise InputError("The a priori covariance is not finite. For no prior, give a sigma of inf.")
        sigmas = np.sqrt(matrix.diagonal())
        correlation = matrix / np.outer(sigmas, sigmas)
        if np.abs(correlation - correlation.T).max() > 1e-9:
            raise InputError("The a priori covariance is not symmetric.")
        lower, failed_at = lapack.dpotrf(correlation, lower=1)
        if failed_at:
            raise InputError(
                "The a priori covariance is not positive definite: the correlations of "
                f"{_label(failed_at - 1, names)} are impossible. Was it rounded? Give it in full precision."
            )
        return cls(centre, lapack.dtrtri(lower, lower=1)[0] / sigmas)

    @classmethod
    def from_root(cls, mean: Floats, root: Floats) -> "Prior":
        """A prior whose covariance is root @ root.T, for a root (n, k) of rank n."""
        return cls(mean, lapack.dtrtri(triangularize(root.T.copy()))[0].T)

    def with_block(self, indices: ArrayLike, block: "Prior") -> "Prior":
        """This prior, with the parameters at `indices` taking their mean and covariance from `block`."""
        chosen = np.asarray(indices, dtype=np.int64)
        replaced = self.sqrt_information[:, chosen].any(axis=1)
        if np.delete(self.sqrt_information[replaced], chosen, axis=1).any():
            raise InputError("Cannot replace the prior of parameters that are correlated with the others.")
        mean = self.mean.copy()
        mean[chosen] = block.mean
        rows = np.zeros((len(block.sqrt_information), mean.size))
        rows[:, chosen] = block.sqrt_information
        return Prior(mean, np.vstack([self.sqrt_information[~replaced], rows]))

    @property
    def constrained(self) -> Bools:
        """Which parameters have a prior, (n,)."""
        return np.asarray(self.sqrt_information.any(axis=0))


def _label(index: int, names: Sequence[str]) -> str:
    return names[index] if len(names) else f"parameter {index}"


def _require_positive(values: Floats, what: str, names: Sequence[str]) -> None:
    if not values.min() > 0:
        index = int(np.argmin(values > 0))
        raise InputError(
            f"The a priori {what} of {_label(index, names)} is {values[index]:g}; it must be positive. "
            "To hold a parameter fixed, do not solve for it; for no prior, give a sigma of inf."
        )
