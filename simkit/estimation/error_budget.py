"""How each source of error reaches a least-squares estimate, to first order.

The estimate is linear in the errors of its prior and of its data, so independent sources add in variance
(Tapley, Schutz and Born, Statistical Orbit Determination, 2004, chapter 6).
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from simkit.core.arrays import Floats, Ints
from simkit.estimation.covariance import map_covariance
from simkit.estimation.linear import SquareRootInformation
from simkit.estimation.prior import Prior


class Covariances(NamedTuple):
    """Of the n parameters at the start (n, n), and of the state at k times (k, 6, 6)."""

    start: Floats
    along: Floats

    @property
    def variances(self) -> Floats:
        """(n + k,): each parameter's, then the sum of the position's three at each time."""
        return np.append(self.start.diagonal(), np.einsum("kii->k", self.along[:, :3, :3]))


def summed(parts: Iterable[Covariances]) -> Covariances:
    """The covariances of a sum of independent errors, of which there is at least one."""
    start, along = zip(*parts, strict=True)
    return Covariances(np.sum(start, axis=0), np.sum(along, axis=0))


class Deviations(NamedTuple):
    """c changes of the n parameters at the start (n, c), and of the state at k times (k, 6, c)."""

    start: Floats
    along: Floats

    def covariances(self, columns: Sequence[int]) -> Covariances:
        """Of the sum of some of them, each times an independent number of unit variance."""
        start, along = self.start[:, columns], self.along[..., columns]
        return Covariances(start @ start.T, along @ along.mT)


class CorrelatedNoise(NamedTuple):
    """First-order Gauss-Markov noise on some rows, whose times `t_s` rise."""

    rows: Ints
    t_s: Floats
    sigmas: Floats
    correlation_time: float

    def through(self, gains: Floats) -> Floats:
        """G' R G for gains G (m, n) on all rows. The noise's covariance R is never formed."""
        scaled = gains[self.rows] * self.sigmas[:, None]
        faded = scaled.copy()  # the lower triangle of the correlation matrix, times `scaled`
        for row, kept in enumerate(np.exp(-np.diff(self.t_s) / self.correlation_time).tolist(), 1):
            faded[row] += kept * faded[row - 1]
        half = scaled.T @ faded
        return half + half.T - scaled.T @ scaled


class Noise(NamedTuple):
    """The errors that m rows really have: the `variances` (m,) of white noise, and any correlated noise."""

    variances: Floats
    correlated: Sequence[CorrelatedNoise] = ()

    @property
    def as_white(self) -> Floats:
        """Each row's whole variance."""
        whole = self.variances.copy()
        for each in self.correlated:
            whole[each.rows] += each.sigmas**2
        return whole


class BatchErrors:
    """The errors of weighted least squares. It raises `RankDeficientError` if there is no solution.

    Args:
        names: of the n parameters.
        jacobian: (m, n), d computed / d parameters.
        sigmas: (m,), by which the fit weights the rows.
        transitions: (k, 6, n), d state / d parameters.

    Attributes:
        noise, a_priori: the parts of the formal covariance that come from the data and from the prior.
        actual_noise: what takes the place of `noise` when the rows have the errors `actual`.
    """

    def __init__(
        self,
        names: Sequence[str],
        jacobian: Floats,
        sigmas: Floats,
        prior: Prior,
        transitions: Floats,
        actual: Noise,
    ) -> None:
        rows = np.vstack([prior.sqrt_information, jacobian / sigmas[:, None]])
        information = SquareRootInformation(np.column_stack([rows, np.zeros(len(rows))]))
        if information.deficient:
            raise information.rank_error(names)
        # All is worked out for u, where the error is root @ u, since u is well conditioned.
        self._root = information.covariance_root()
        self._mapped_root = transitions @ self._root
        of_prior, of_data = np.split(rows @ self._root, [len(prior.sqrt_information)])
        self._prior_gains, self._gains = prior.sqrt_information.T @ of_prior, of_data / sigmas[:, None]
        self.noise = self._covariances(of_data.T @ of_data)
        self.a_priori = self._covariances(of_prior.T @ of_prior)
        white = self._gains.T @ (self._gains * actual.variances[:, None])
        self.actual_noise = self._covariances(
            sum((each.through(self._gains) for each in actual.correlated), white)
        )

    def _covariances(self, of_u: Floats) -> Covariances:
        return Covariances(map_covariance(of_u, self._root), map_covariance(of_u, self._mapped_root))

    def response(self, prior: Floats, data: Floats) -> Deviations:
        """How the estimate moves for c changes of the prior's mean (n, c) and of the data (m, c)."""
        u = self._prior_gains.T @ prior + self._gains.T @ data
        return Deviations(self._root @ u, self._mapped_root @ u)
