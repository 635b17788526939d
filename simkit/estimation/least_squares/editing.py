"""Sigma rejection and robust losses, as weights on the rows of a least-squares problem.

Rows are judged only once the fit is close to a minimum, and by the residuals that the linearised fit would
leave. So a distant first guess rejects nothing, and rounds of editing cost no evaluation of the model.

Rejection: the limit is `reject_sigma` times the scatter of the weighted residuals (their median absolute
value, scaled to a Gaussian sigma, and never less than 1). The worst rows go first, since a gross error
drags good rows past the limit too. A rejected row returns when it is within the limit, allowing for the
uncertainty of its prediction. If the choice starts to cycle, the rows in doubt are kept.

Losses: iteratively reweighted least squares, with the weights and 95 % efficiency constants of
Holland and Welsch (1977), Robust regression using iteratively reweighted least-squares.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from simkit.core.arrays import Bools, Floats
from simkit.estimation.least_squares.options import Loss, Options

# Given row weights: each row's post-fit residual and the variance of its prediction, in its own sigmas.
# None if those weights leave the parameters undetermined.
Refit: TypeAlias = Callable[[Floats], tuple[Floats, Floats] | None]

_EFFICIENT_SCALE = {"huber": 1.345, "cauchy": 2.385}
_GAUSSIAN_MEDIAN_DEVIATION = 0.6744897501960817
_MAX_ROUNDS = 200
_WEIGHT_TOLERANCE = 1e-6


def loss_weights(residuals: Floats, loss: Loss, scale: float | None = None) -> Floats:
    """The factor on 1 / sigma^2 for residuals given in sigmas."""
    if loss == "linear":
        return np.ones_like(residuals)
    size = np.abs(residuals) / (scale or _EFFICIENT_SCALE[loss])
    return 1 / np.maximum(size, 1) if loss == "huber" else 1 / (1 + size**2)


class Editor:
    """The weights of one fit, and the memory that keeps its rejections from cycling."""

    def __init__(self, usable: Bools, options: Options) -> None:
        self._usable = usable
        self._options = options
        self._robust = np.ones(usable.size)
        self._frozen = options.reject_sigma is None
        self.rejected: Bools = np.zeros(usable.size, dtype=bool)
        self._choices = [self.rejected]
        self.warnings: list[str] = []

    @property
    def weights(self) -> Floats:
        return self._robust * ~self.rejected

    def review(self, refit: Refit) -> bool:
        """Edit against one linearisation. Returns whether the weights changed."""
        before = self.weights
        if not self._frozen:
            self._reject(refit)
        if self._options.loss == "cauchy" and (self._robust == 1).all():
            self._reweight(refit, "huber")  # convex, so it leads to the right one of Cauchy's minima
        if self._options.loss != "linear":
            self._reweight(refit, self._options.loss)
        return not np.allclose(self.weights, before, rtol=10 * _WEIGHT_TOLERANCE, atol=0)

    def _reweight(self, refit: Refit, loss: Loss) -> None:
        for _ in range(_MAX_ROUNDS):
            if (fitted := refit(self.weights)) is None:
                return
            previous, self._robust = self._robust, loss_weights(fitted[0], loss, self._options.loss_scale)
            if np.allclose(self._robust, previous, rtol=_WEIGHT_TOLERANCE, atol=0):
                return

    def _reject(self, refit: Refit) -> None:
        rounds = [self.rejected]
        while True:
            if (fitted := refit(self._robust * ~rounds[-1])) is None:
                self.rejected = rounds[max(len(rounds) - 2, 0)]
                self._freeze("rejecting more rows would leave the parameters undetermined")
                return
            choice = self._choose(rounds[-1], *fitted)
            if np.array_equal(choice, rounds[-1]):
                break
            if self._ends_cycle(rounds, choice):
                return
            rounds.append(choice)
        if not np.array_equal(choice, self.rejected) and not self._ends_cycle(self._choices, choice):
            self._choices.append(choice)
            self.rejected = choice

    def _choose(self, rejected: Bools, residuals: Floats, variances: Floats) -> Bools:
        assert self._options.reject_sigma is not None
        size = np.abs(residuals)
        scatter = float(np.median(size[self._usable])) / _GAUSSIAN_MEDIAN_DEVIATION
        limit = self._options.reject_sigma * max(scatter, 1.0)
        worst = size[~rejected].max(initial=0.0)
        return np.where(rejected, size > limit * np.sqrt(1 + variances), size > max(limit, worst / 2))

    def _ends_cycle(self, earlier: list[Bools], choice: Bools) -> bool:
        """If `choice` has been made before, settle on the rows rejected throughout the cycle."""
        for index, seen in enumerate(earlier):
            if np.array_equal(seen, choice):
                self.rejected = np.logical_and.reduce(earlier[index:])
                self._freeze("some rows were rejected and re-admitted in turn, and have been kept")
                return True
        return False

    def _freeze(self, why: str) -> None:
        self._frozen = True
        self.warnings.append(f"Editing stopped early: {why}.")
