"""A Gaussian estimate that is updated forward and then smoothed backward, in two representations.

Equations: Tapley, Schutz and Born, Statistical Orbit Determination (2004), sections 4.7 (conventional and
Joseph), 4.15 (smoothing) and 5.7 (Potter). Call `predict` or `predict_columns` between times, `update`
for each scalar observation, and `keep` once at each time when its observations are in.
"""

import math

import numpy as np

from simkit.core.arrays import Floats
from simkit.estimation.covariance import (
    is_positive_definite,
    map_covariance,
)
from simkit.estimation.filters.model import UnusableError
from simkit.estimation.linear import triangularize
from simkit.estimation.solution import StateHistory


class SquareRootFilter:
    """x = mean + root @ u with u standard normal, so that the covariance cannot lose definiteness.

    Every step rewrites the old u as `shift + carry @ (new u) + spare @ (noise that no later data see)`,
    where no matrix has a norm above 1. The smoother runs those maps backward. It gives the estimates of
    Rauch, Tung and Striebel (1965) with no inverse and no difference of covariances, which keeps it
    accurate with vast priors and with no process noise.
    """

    def __init__(self, mean: Floats, root: Floats) -> None:
        self.mean, self.root = mean, root
        self.indefinite_at: int | None = None
        self._kept: list[tuple[Floats, Floats]] = []
        self._links: list[tuple[Floats, Floats, Floats]] = []
        self._start_link()

    def _start_link(self) -> None:
        n = self.mean.size
        self._shift, self._carry, self._spare = np.zeros(n), np.eye(n), np.empty((n, 0))

    def predict(self, mean: Floats, transition: Floats, noise_root: Floats) -> None:
        self.predict_columns(mean, transition @ self.root, noise_root)

    def predict_columns(self, mean: Floats, columns: Floats, noise_root: Floats) -> None:
        """Move on to x = mean + columns @ u + noise_root @ (new noise)."""
        self.mean, self.root = mean, columns
        if noise_root.size:
            n = mean.size
            rotation, upper = np.linalg.qr(np.hstack([columns, noise_root]).T, mode="complete")
            self.root, self._carry, self._spare = upper[:n].T, rotation[:n, :n], rotation[:n, n:]

    def update(self, innovation: float, partials: Floats, variance: float, gate: float) -> tuple[float, bool]:
        """Take in one observation unless it is over `gate` sigmas off: (its NIS, whether it was taken)."""
        return self.update_projected(innovation, partials @ self.root, variance, gate)

    def update_projected(
        self, innovation: float, slopes: Floats, variance: float, gate: float
    ) -> tuple[float, bool]:
        """Potter's update, for an observation whose partials with respect to u are `slopes`."""
        total = float(slopes @ slopes) + variance
        nis = innovation * innovation / total
        if nis > gate**2:
            return nis, False
        shrink = slopes / (total + math.sqrt(total * variance))
        gain, carried = self.root @ slopes, self._carry @ slopes
        self.mean = self.mean + gain * (innovation / total)
        self.root = self.root - gain[:, None] * shrink
        self._shift = self._shift + carried * (innovation / total)
        self._carry = self._carry - carried[:, None] * shrink
        return nis, True

    def keep(self) -> None:
        self._kept.append((self.mean, self.root))
        self._links.append((self._shift, self._carry, self._spare))
        self._start_link()

    def histories(
        self, times: Floats, ending: tuple[Floats, Floats] | None = None
    ) -> tuple[StateHistory, StateHistory]:
        """The filtered and the smoothed estimates at the times kept.

        `ending` is the smoothed mean and root at the last of them, where later data have improved it.
        """
        means, roots = (np.array(each) for each in zip(*self._kept, strict=True))
        centres, spreads = np.zeros_like(means), np.empty_like(roots)
        spreads[-1] = np.eye(self.mean.size)
        if ending is not None:
            scale = np.linalg.norm(roots[-1], axis=1, keepdims=True)
            known = np.column_stack([ending[0] - means[-1], ending[1]])
            whitened = np.linalg.solve(roots[-1] / scale, known / scale)
            centres[-1], spreads[-1] = whitened[:, 0], whitened[:, 1:]
        for index in range(len(means) - 1, 0, -1):
            shift, carry, spare = self._links[index]
            centres[index - 1] = shift + carry @ centres[index]
            spread = carry @ spreads[index]
            spreads[index - 1] = triangularize(np.hstack([spread, spare]).T).T if spare.size else spread
        smooth = roots @ spreads
        return (
            StateHistory(times, means, roots @ roots.mT, roots),
            StateHistory(times, means + (roots @ centres[..., None])[..., 0], smooth @ smooth.mT, smooth),
        )


class CovarianceFilter:
    """A mean and a covariance, updated in the conventional or the Joseph form.

    Rounding can make the covariance indefinite; `indefinite_at` is the index of the first time it does.
    """

    def __init__(self, mean: Floats, root: Floats, *, joseph: bool) -> None:
        self.mean, self.covariance = mean, root @ root.T
        self.indefinite_at: int | None = None
        self._joseph = joseph
        self._kept: list[tuple[Floats, Floats]] = []
        self._links: list[tuple[Floats, Floats, Floats, Floats]] = []

    def predict(self, mean: Floats, transition: Floats, noise_root: Floats) -> None:
        noise = noise_root @ noise_root.T
        self.mean, self.covariance = mean, map_covariance(self.covariance, transition) + noise
        self._links.append((mean, self.covariance, transition, noise))

    def update(self, innovation: float, partials: Floats, variance: float, gate: float) -> tuple[float, bool]:
        """As `SquareRootFilter.update`."""
        cross = self.covariance @ partials
        total = float(partials @ cross) + variance
        if not total > 0:
            self._note_indefinite(len(self._kept))
            if total == 0:
                raise UnusableError("the covariance lost positive definiteness")
        nis = innovation * innovation / total
        if nis > gate**2:
            return nis, False
        gain = cross / total
        self.mean = self.mean + gain * innovation
        remainder = np.eye(gain.size) - np.outer(gain, partials)
        if self._joseph:
            self.covariance = map_covariance(self.covariance, remainder) + variance * np.outer(gain, gain)
        else:
            updated = remainder @ self.covariance
            self.covariance = (updated + updated.T) / 2
        return nis, True

    def _note_indefinite(self, index: int) -> None:
        if self.indefinite_at is None:
            self.indefinite_at = index

    def keep(self) -> None:
        if not is_positive_definite(self.covariance):
            self._note_indefinite(len(self._kept))
        self._kept.append((self.mean, self.covariance))

    def histories(self, times: Floats) -> tuple[StateHistory, StateHistory]:
        """The filtered estimates, and those of Rauch, Tung and Striebel as a sum of positive terms."""
        means, covariances = (np.array(each) for each in zip(*self._kept, strict=True))
        smoothed = StateHistory(times, means.copy(), covariances.copy())
        for index in reversed(range(len(self._links))):
            predicted, spread, transition, noise = self._links[index]
            if noise.any():
                scale = np.sqrt(np.abs(spread.diagonal()))[:, None]
                gain = (
                    np.linalg.solve(spread / scale / scale.T, transition @ covariances[index] / scale) / scale
                ).T
                own = map_covariance(covariances[index], np.eye(len(gain)) - gain @ transition)
            else:
                gain, own = np.asarray(np.linalg.inv(transition), dtype=float), noise
            smoothed.values[index] += gain @ (smoothed.values[index + 1] - predicted)
            smoothed.covariances[index] = own + map_covariance(smoothed.covariances[index + 1] + noise, gain)
            if not is_positive_definite(smoothed.covariances[index]):
                self._note_indefinite(index)
        return StateHistory(times, means, covariances), smoothed
