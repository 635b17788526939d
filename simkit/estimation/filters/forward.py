"""One pass through the data, forward and back: about a reference, extended, or unscented."""

from dataclasses import dataclass

import numpy as np

from simkit.core.arrays import Bools, Floats
from simkit.estimation.covariance import full_transition
from simkit.estimation.filters.model import UnusableError, checked
from simkit.estimation.filters.system import Reference, Step, System
from simkit.estimation.filters.updates import CovarianceFilter, SquareRootFilter, StateHistory

_BETA = 2.0  # the weight that gives a Gaussian's fourth moment


@dataclass(frozen=True, eq=False)
class Pass:
    """One pass in brief. The arrays over observations are (m,), in the model's order and units.

    Attributes:
        values: the smoothed estimate at the epoch that this pass produced.
        residuals: about the pass's reference, before its correction. The reference of an extended or
            unscented pass is its own prediction.
        innovations: observed minus predicted, just before each update.
        nis: each innovation squared over its predicted variance; the mean should be 1.
        updated_residuals: just after the updates at each row's time, by the linearised model.
        rejected: the rows outside the gate.
    """

    values: Floats
    residuals: Floats
    innovations: Floats
    nis: Floats
    updated_residuals: Floats
    rejected: Bools


class Sweep:
    """Runs one pass; then `finish` smooths it."""

    def __init__(self, system: System, belief: SquareRootFilter | CovarianceFilter, gate: float) -> None:
        self.system, self.belief, self.gate = system, belief, gate
        m = system.variances.size
        self.residuals, self.innovations, self.nis, self.updated = np.full((4, m), np.nan)
        self.taken = np.ones(m, dtype=bool)

    def about(self, reference: Reference) -> None:
        """Filter the deviation from a trajectory that stays fixed for the whole pass."""
        values, steps, residuals, partials = reference
        for index, rows in enumerate(self.system.rows):
            if index:
                self._predict(steps[index - 1])
            self._update(index, values[index], residuals[rows], partials[rows])

    def extended(self) -> None:
        """Linearise each step, and the observations at each time, about the latest estimate."""
        for index, rows in enumerate(self.system.rows):
            if index:
                self._predict(self.system.step(self.belief.mean, index))
            if rows.size:
                mean = self.belief.mean
                self._update(index, mean, *self.system.linearise(rows, np.tile(mean, (rows.size, 1))))
            else:
                self.belief.keep()

    def _predict(self, step: Step) -> None:
        self.belief.predict(step.moved(self.belief.mean), step.transition, step.noise_root)

    def _update(self, index: int, reference: Floats, residuals: Floats, partials: Floats) -> None:
        belief, rows, variances = self.belief, self.system.rows[index], self.system.variances
        for row, residual, slopes in zip(rows.tolist(), residuals, partials, strict=True):
            self.innovations[row] = innovation = float(residual - slopes @ (belief.mean - reference))
            self.nis[row], self.taken[row] = belief.update(innovation, slopes, variances[row], self.gate)
        self.residuals[rows] = residuals
        self.updated[rows] = residuals - partials @ (belief.mean - reference)
        belief.keep()

    def unscented(self, spread: float) -> None:
        """Use sigma points `spread` sigmas from the mean, drawn afresh for each step and each scalar."""
        system, belief = self.system, self.belief
        assert isinstance(belief, SquareRootFilter)
        for index, rows in enumerate(system.rows):
            if index:
                self._predict_unscented(belief, index, spread)
            for row in rows:
                points = _sigma_points(belief, spread)
                residuals = system.residuals(np.full(len(points), row), points)
                mean, slopes, curvature = unscented_transform(residuals[:, None], spread)
                variance = system.variances[row] + float(np.sum(curvature**2))
                self.residuals[row], self.innovations[row] = residuals[0], mean[0]
                self.nis[row], self.taken[row] = belief.update_projected(
                    mean[0], -slopes[0], variance, self.gate
                )
            if rows.size:
                self.updated[rows] = system.residuals(rows, np.tile(belief.mean, (rows.size, 1)))
            belief.keep()

    def _predict_unscented(self, belief: SquareRootFilter, index: int, spread: float) -> None:
        system, n = self.system, self.system.n
        points = _sigma_points(belief, spread)
        motion = system.model.propagate(
            points[:, :n], system.times[index - 1], system.times[index : index + 1], partials=False
        )
        state, slopes, curvature = unscented_transform(checked(motion.states, "a sigma point")[:, 0], spread)
        mean, columns = belief.mean.copy(), belief.root.copy()
        mean[:6], columns[:6] = state, slopes
        noise_root = np.pad(curvature, ((0, mean.size - 6), (0, 0)))
        if system.noise:
            step = system.step(belief.mean, index)
            mean[n:], columns[n:] = 0, 0
            mean += step.transition[:, n:] @ belief.mean[n:]
            columns += step.transition[:, n:] @ belief.root[n:]
            noise_root = np.hstack([noise_root, step.noise_root])
        belief.predict_columns(mean, columns, noise_root)

    def finish(self, *, retrace: bool = False) -> tuple[Pass, StateHistory, StateHistory]:
        """The summary, the filtered track and the smoothed track.

        With no process noise the smoothed track is the final estimate's own orbit. `retrace` propagates
        that, where the usual smoother would run back through linearisations that the data have outdated.
        """
        filtered, smoothed = self.belief.tracks()
        if retrace and not self.system.noise:
            values, partials = self.system.orbit_through(filtered.values[-1], self.system.times[-1])
            roots = full_transition(partials) @ filtered.root(-1)
            smoothed = StateHistory(values, roots @ roots.mT, roots)
        if not (np.isfinite(smoothed.values).all() and np.isfinite(smoothed.covariances).all()):
            raise UnusableError("the estimate is no longer finite")
        summary = Pass(
            smoothed.values[0].copy(), self.residuals, self.innovations, self.nis, self.updated, ~self.taken
        )
        return summary, filtered, smoothed


def _sigma_points(belief: SquareRootFilter, spread: float) -> Floats:
    offsets = spread * belief.root.T
    return np.vstack([belief.mean, belief.mean + offsets, belief.mean - offsets])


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
