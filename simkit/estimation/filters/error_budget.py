"""How each source of error reaches the estimates of a linear filter and of its smoother.

As in `SquareRootFilter`, the filter's error is root @ u, with u standard normal. One orthogonal matrix takes
z = (the old u, the process noise, the measurement noise) to the innovations, the new u, and a remainder that
no data see. It fixes the gains, and any other variances of z can then be sent through them.

The smoother's error is root @ (M u + f), where f holds only later noise and so is independent of u.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from simkit.core.arrays import Floats, Ints
from simkit.estimation.covariance import map_covariance
from simkit.estimation.error_budget import Covariances, Deviations
from simkit.estimation.filters.system import Reference, System

_NOISE, _ACTUAL_NOISE, _A_PRIORI, _DIFFUSE, _PROCESS = _SOURCES = range(5)
_MOST_DIFFUSE = 0.01  # of a filtered variance; with more, that depends on an arbitrary prior


class _Stage(NamedTuple):
    """The step to one time, and the update there with r rows."""

    rows: Ints
    transition: Floats
    innovation_root: Floats  # (r, r), lower triangular
    gain: Floats  # (size, r), on the normalised innovations
    root: Floats
    rotation: Floats  # z = rotation @ (innovations, new u, remainder)
    variances: Floats  # of the new noise in z, for each source

    def blocks(self) -> list[Floats]:
        """The columns of `rotation` for the innovations, for the new u and for the remainder."""
        return np.split(self.rotation, np.cumsum([len(self.rows), len(self.root)]), axis=1)

    def new_noise(self, gains: Floats) -> Floats:
        """The covariance of gains @ z that each source's new noise makes."""
        own = gains[:, len(self.root) :]
        return (own * self.variances[:, None]) @ own.T


class SmootherErrors:
    """The errors of a filter and its smoother about `reference`, at the start and at the times `t_s`.

    Args:
        t_s: some of the system's times, rising, of which the first is the start.
        prior_sigmas: (n,), `inf` where there is no prior and `diffuse_sigmas` (n,) serve.
        actual_variances: (m,), of the white noise that the rows really have.

    Attributes:
        noise, a_priori, process_noise: the parts of the smoother's formal covariance. The first values of
            Gauss-Markov accelerations count as process noise.
        actual_noise: what takes the place of `noise` with the actual variances.
        diffuse_share: the largest share of a parameter's variance that comes from the diffuse prior.
        filtered: (k, 6, 6), the filter's formal covariance; NaN while it rests on the diffuse prior.
    """

    def __init__(
        self,
        system: System,
        reference: Reference,
        t_s: Floats,
        prior_sigmas: Floats,
        diffuse_sigmas: Floats,
        actual_variances: Floats,
    ) -> None:
        self._n, self._size = system.n, system.size
        self._sigmas, self._partials = np.sqrt(system.variances), reference.partials
        self._wanted = set(np.searchsorted(system.times, t_s).tolist())
        free = np.isinf(prior_sigmas)
        accelerations = (system.noise and system.noise.gauss_markov_sigma) or ()
        root = np.diag(np.append(np.where(free, diffuse_sigmas, prior_sigmas), accelerations))
        self._stages = self._factored(system, reference, root, actual_variances / system.variances)
        origins = np.append(np.where(free, _DIFFUSE, _A_PRIORI), [_PROCESS] * len(accelerations))
        of_u = self._forward(np.array([np.diag(origins == source) for source in _SOURCES], float))

        filtered = np.array([map_covariance(of_u[k], self._stages[k].root[:6]) for k in of_u])
        whole = np.delete(filtered, _ACTUAL_NOISE, axis=1).sum(axis=1)
        leaning = np.einsum("kii->ki", filtered[:, _DIFFUSE] - _MOST_DIFFUSE * whole) > 0
        self.filtered: Floats = np.where(leaning.any(axis=1)[:, None, None], np.nan, whole)

        start, along = self._backward(of_u)
        self.noise = Covariances(start[_NOISE], along[:, _NOISE])
        self.actual_noise = Covariances(start[_ACTUAL_NOISE], along[:, _ACTUAL_NOISE])
        self.process_noise = Covariances(start[_PROCESS], along[:, _PROCESS])
        self.a_priori = Covariances(
            start[_A_PRIORI] + start[_DIFFUSE], along[:, _A_PRIORI] + along[:, _DIFFUSE]
        )
        variances = np.delete(start, _ACTUAL_NOISE, axis=0).sum(axis=0).diagonal()
        self.diffuse_share = float((start[_DIFFUSE].diagonal() / variances).max())

    def _factored(self, system: System, reference: Reference, root: Floats, ratios: Floats) -> list[_Stage]:
        size, stages = self._size, []
        moves = [(np.eye(size), np.empty((size, 0)))]
        moves += [(step.transition, step.noise_root) for step in reference.steps]
        for rows, (transition, noise_root) in zip(system.rows, moves, strict=True):
            r, q = len(rows), noise_root.shape[1]
            predicted = np.hstack([transition @ root, noise_root])
            seen = self._partials[rows] / self._sigmas[rows, None] @ predicted
            by_z = np.block([[seen, np.eye(r)], [predicted, np.zeros((size, r))]])
            rotation, upper = np.linalg.qr(by_z.T, mode="complete")
            lower = upper[: r + size].T
            root = lower[r:, r:]
            variances = np.zeros((len(_SOURCES), q + r))
            variances[_PROCESS, :q], variances[_NOISE, q:] = 1.0, 1.0
            variances[_ACTUAL_NOISE, q:] = ratios[rows]
            stages.append(_Stage(rows, transition, lower[:r, :r], lower[r:, :r], root, rotation, variances))
        return stages

    def _forward(self, of_u: Floats) -> dict[int, Floats]:
        """Each source's part of the covariance of u, at the times that are wanted."""
        kept = {}
        for index, stage in enumerate(self._stages):
            gains = stage.blocks()[1].T
            of_u = map_covariance(of_u, gains[:, : self._size]) + stage.new_noise(gains)
            if index in self._wanted:
                kept[index] = of_u
        return kept

    def _backward(self, of_u: dict[int, Floats]) -> tuple[Floats, Floats]:
        """Each source's part of the smoothed covariance: (sources, n, n) and (k, sources, 6, 6)."""
        size, along = self._size, []
        left, of_f = np.eye(size), np.zeros((len(_SOURCES), size, size))  # M, and the covariance of f
        for index, stage in reversed(list(enumerate(self._stages))):
            if index in self._wanted:
                smoothed = map_covariance(map_covariance(of_u[index], left) + of_f, stage.root[: self._n])
                along.append(smoothed[:, :6, :6].copy())
            _, carried, unseen = stage.blocks()
            gains = carried[:size] @ left @ carried.T + unseen[:size] @ unseen.T
            left, of_f = gains[:, :size], map_covariance(of_f, carried[:size]) + stage.new_noise(gains)
        return smoothed, np.array(along[::-1])

    def _filter(self, prior: Floats, data: Floats) -> tuple[dict[int, Floats], list[Floats]]:
        """The filter's means at the times that are wanted, and its normalised innovations at all."""
        mean, means, innovations = np.pad(prior, ((0, self._size - self._n), (0, 0))), {}, []
        for index, stage in enumerate(self._stages):
            mean, rows = stage.transition @ mean, stage.rows
            missed = (data[rows] - self._partials[rows] @ mean) / self._sigmas[rows, None]
            innovations.append(
                solve_triangular(stage.innovation_root, missed, lower=True) if missed.size else missed
            )
            mean = mean + stage.gain @ innovations[-1]
            if index in self._wanted:
                means[index] = mean
        return means, innovations

    def filtered_response(self, prior: Floats, data: Floats) -> Floats:
        """As `response`, for the filter's state (k, 6, c)."""
        return np.array([mean[:6] for mean in self._filter(prior, data)[0].values()])

    def response(self, prior: Floats, data: Floats) -> Deviations:
        """How the smoothed estimate moves for c changes of the prior's mean (n, c) and of the data (m, c)."""
        means, innovations = self._filter(prior, data)
        u = np.zeros((self._size, data.shape[1]))
        for index, stage in reversed(list(enumerate(self._stages))):
            if index in means:
                means[index] = means[index] + stage.root @ u
            observed, carried, _ = stage.blocks()
            u = observed[: self._size] @ innovations[index] + carried[: self._size] @ u
        return Deviations(means[0][: self._n], np.array([mean[:6] for mean in means.values()]))
