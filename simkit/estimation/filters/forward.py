"""One iteration of a filter, forward through the data and back: about a reference, extended, or unscented."""

import numpy as np

from simkit.core.arrays import Floats
from simkit.estimation.covariance import full_transition
from simkit.estimation.filters.model import UnusableError, checked
from simkit.estimation.filters.system import Reference, Step, System
from simkit.estimation.filters.updates import CovarianceFilter, SquareRootFilter
from simkit.estimation.solution import StateHistory

_BETA = 2.0  # the weight that gives a Gaussian's fourth moment


class ForwardRun:
    """Filters the data once; then `histories` smooths them.

    `residuals` are about the reference, which for an extended or unscented filter is its own prediction.
    """

    def __init__(self, system: System, estimate: SquareRootFilter | CovarianceFilter, gate: float) -> None:
        self.system, self.estimate, self.gate = system, estimate, gate
        m = system.variances.size
        self.residuals, self.innovations, self.nis, self.updated = np.full((4, m), np.nan)
        self.taken = np.ones(m, dtype=bool)

    def about(self, reference: Reference) -> None:
        """Filter the deviation from a trajectory that stays fixed throughout."""
        values, steps, residuals, partials = reference
        for index, rows in enumerate(self.system.rows):
            if index:
                self._predict(steps[index - 1])
            self._update(index, values[index], residuals[rows], partials[rows])

    def extended(self) -> None:
        """Linearise each step, and the observations at each time, about the latest estimate."""
        for index, rows in enumerate(self.system.rows):
            if index:
                self._predict(self.system.step(self.estimate.mean, index))
            if rows.size:
                mean = self.estimate.mean
                self._update(index, mean, *self.system.linearise(rows, np.tile(mean, (rows.size, 1))))
            else:
                self.estimate.keep()

    def _predict(self, step: Step) -> None:
        self.estimate.predict(step.moved(self.estimate.mean), step.transition, step.noise_root)

    def _update(self, index: int, reference: Floats, residuals: Floats, partials: Floats) -> None:
        estimate, rows, variances = self.estimate, self.system.rows[index], self.system.variances
        for row, residual, slopes in zip(rows.tolist(), residuals, partials, strict=True):
            self.innovations[row] = innovation = float(residual - slopes @ (estimate.mean - reference))
            self.nis[row], self.taken[row] = estimate.update(innovation, slopes, variances[row], self.gate)
        self.residuals[rows] = residuals
        self.updated[rows] = residuals - partials @ (estimate.mean - reference)
        estimate.keep()

    def unscented(self, spread: float) -> None:
        """Use sigma points `spread` sigmas from the mean, drawn afresh for each step and each scalar."""
        system, estimate = self.system, self.estimate
        assert isinstance(estimate, SquareRootFilter)
        for index, rows in enumerate(system.rows):
            if index:
                self._predict_unscented(estimate, index, spread)
            for row in rows:
                points = _sigma_points(estimate, spread)
                residuals = system.residuals(np.full(len(points), row), points)
                mean, slopes, curvature = unscented_transform(residuals[:, None], spread)
                variance = system.variances[row] + float(np.sum(curvature**2))
                self.residuals[row], self.innovations[row] = residuals[0], mean[0]
                self.nis[row], self.taken[row] = estimate.update_projected(
                    mean[0], -slopes[0], variance, self.gate
                )
            if rows.size:
                self.updated[rows] = system.residuals(rows, np.tile(estimate.mean, (rows.size, 1)))
            estimate.keep()

    def _predict_unscented(self, estimate: SquareRootFilter, index: int, spread: float) -> None:
        system, n = self.system, self.system.n
        points = _sigma_points(estimate, spread)
        motion = system.model.dynamics.propagate_many(
            points[:, :n], system.times[index - 1], system.times[index : index + 1], partials=False
        )
        state, slopes, curvature = unscented_transform(checked(motion.states, "a sigma point")[:, 0], spread)
        mean, columns = estimate.mean.copy(), estimate.root.copy()
        mean[:6], columns[:6] = state, slopes
        noise_root = np.pad(curvature, ((0, mean.size - 6), (0, 0)))
        if system.noise:
            step = system.step(estimate.mean, index)
            mean[n:], columns[n:] = 0, 0
            mean += step.transition[:, n:] @ estimate.mean[n:]
            columns += step.transition[:, n:] @ estimate.root[n:]
            noise_root = np.hstack([noise_root, step.noise_root])
        estimate.predict_columns(mean, columns, noise_root)

    def histories(self, *, retrace: bool) -> tuple[StateHistory, StateHistory]:
        """The filtered estimates and the smoothed ones.

        With no process noise the smoothed history is the final estimate's own orbit. `retrace` propagates
        that, where the usual smoother would run back through linearisations that the data have outdated.
        """
        times = self.system.times
        filtered, smoothed = self.estimate.histories(times)
        if retrace and not self.system.noise:
            values, partials = self.system.orbit_through(filtered.values[-1], times[-1])
            roots = full_transition(partials) @ filtered.root(-1)
            smoothed = StateHistory(times, values, roots @ roots.mT, roots)
        if not (np.isfinite(smoothed.values).all() and np.isfinite(smoothed.covariances).all()):
            raise UnusableError("the estimate is no longer finite")
        return filtered, smoothed


def _sigma_points(estimate: SquareRootFilter, spread: float) -> Floats:
    offsets = spread * estimate.root.T
    return np.vstack([estimate.mean, estimate.mean + offsets, estimate.mean - offsets])


def unscented_transform(images: Floats, spread: float) -> tuple[Floats, Floats, Floats]:
    """The mean (d,), and L (d, n) and C (d, n + 1) such that the covariance is L L' + C C'.

    `images` (2n + 1, d) are a function's values at the mean, then at plus and at minus `spread` times
    each column of the root. This is the scaled transform of Julier (2002), The scaled unscented
    transformation, with alpha = spread / sqrt(n), beta = 2 and kappa = 0, regrouped into a linear part and
    a curved part. Both have positive weights, so that no Cholesky downdate is needed and none can fail.
    """
    n = len(images) // 2
    plus, minus = images[1 : n + 1] - images[0], images[n + 1 :] - images[0]
    bends = (plus + minus) / (2 * spread)
    bias = bends.sum(axis=0) / spread
    curvature = np.vstack([bends, np.sqrt(_BETA - spread**2 / n) * bias])
    return images[0] + bias, (plus - minus).T / (2 * spread), curvature.T
