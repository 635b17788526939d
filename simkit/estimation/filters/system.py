"""The model as a filter sees it: a chain of times, linear steps between them, observations at each."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from simkit.core.arrays import Floats, Ints
from simkit.core.errors import InputError
from simkit.estimation.covariance import full_transition
from simkit.estimation.filters.model import DynamicObjective, Mover, checked
from simkit.estimation.filters.process_noise import GAUSS_MARKOV_NAMES, ProcessNoise


@dataclass(frozen=True, eq=False)
class Step:
    """Near `start`, x becomes end + transition @ (x - start) + noise_root @ (standard normal noise)."""

    start: Floats
    end: Floats
    transition: Floats
    noise_root: Floats

    def moved(self, x: Floats) -> Floats:
        return self.end + self.transition @ (x - self.start)


class Reference(NamedTuple):
    """A trajectory (j, size) to linearise about, its steps, and every row's residual and partials on it."""

    values: Floats
    steps: list[Step]
    residuals: Floats
    partials: Floats


def _orbit(model: Mover, x: Floats, start: float, times: Floats) -> tuple[Floats, Floats]:
    motion = model.propagate_many(x[None], start, times, partials=True)
    return checked(motion.states, "the orbit")[0], checked(motion.sensitivities, "the orbit's partials")[0]


def linear_step(
    model: Mover, noise: ProcessNoise | None, n: int, x: Floats, start: float, end: float
) -> Step:
    """From `start` to `end`, linearised about `x`: n parameters, then any Gauss-Markov accelerations."""
    size = x.size
    states, partials = _orbit(model, x[:n], start, noise.nodes(start, end) if noise else np.array([end]))
    moved, transition, noise_root = x.copy(), np.eye(size), np.empty((size, 0))
    moved[:6], transition[:6, :n] = states[-1], partials[-1]
    if noise:
        affected = np.r_[:6, n:size]
        noise_root = np.zeros((size, affected.size))
        transition[affected, n:], noise_root[affected] = noise.effect(end - start, states, partials[:, :, :6])
        moved[n:] = 0
        moved += transition[:, n:] @ x[n:]
    return Step(x, moved, transition, noise_root)


class System:
    """Its vectors are the problem's n parameters followed by any Gauss-Markov accelerations.

    `times` is the epoch and then every other time in order; `rows[i]` are the observations at `times[i]`,
    and `time_index[row]` is the inverse. `stops` are further times, which need have no observation.
    """

    def __init__(
        self, model: DynamicObjective, noise: ProcessNoise | None, stops: Sequence[float] = ()
    ) -> None:
        self.model, self.n, self.variances = model, len(model.parameters), model.sigmas**2
        self.noise = noise if noise and not noise.is_zero else None
        self.size = self.n + (len(GAUSS_MARKOV_NAMES) if noise and noise.gauss_markov_sigma else 0)
        epoch = model.start
        times, index = np.unique(np.concatenate([model.t_s, [epoch], stops]), return_inverse=True)
        early = bool(times[0] < epoch)
        if early and self.noise:
            raise InputError(
                f"With process noise the epoch must come first, but the data begin {epoch - times[0]:g} s "
                "before it. Move the epoch back, or drop the earlier rows."
            )
        self.times: Floats = np.append(epoch, times) if early else times
        self.time_index: Ints = index[: len(model.t_s)] + early
        order = np.argsort(self.time_index, kind="stable")
        edges = np.searchsorted(self.time_index[order], np.arange(self.times.size + 1))
        self.rows: list[Ints] = [order[low:high] for low, high in pairwise(edges)]

    def step(self, x: Floats, index: int) -> Step:
        """From `times[index - 1]` to `times[index]`, linearised about `x`."""
        return linear_step(self.model.dynamics, self.noise, self.n, x, *self.times[index - 1 : index + 1])

    def orbit_through(self, x: Floats, start: float) -> tuple[Floats, Floats]:
        """With no process noise: the vectors (j, n) at all times, and their states' partials by `x`."""
        times, back = np.unique(self.times, return_inverse=True)
        values, partials = np.tile(x, (times.size, 1)), np.tile(np.eye(6, self.n), (times.size, 1, 1))
        for side in (np.flatnonzero(times < start)[::-1], np.flatnonzero(times > start)):
            if side.size:
                values[side, :6], partials[side] = _orbit(self.model.dynamics, x, start, times[side])
        return values[back], partials[back]

    def coast(self, x: Floats) -> Reference:
        """The noise-free trajectory from `x` at the epoch."""
        if self.noise:
            reference, steps = np.tile(x, (self.times.size, 1)), []
            for index in range(1, self.times.size):
                steps.append(self.step(reference[index - 1], index))
                reference[index] = steps[-1].end
            return self._joined(reference, steps)
        epoch = self.times[0]
        reference, partials = self.orbit_through(x, epoch)
        # Phi(t2, t1) = Phi(t2, t0) Phi(t1, t0)^-1, by blocks, so that the constants stay exactly constant.
        local = np.linalg.solve(partials[:-1, :, :6].mT, partials[1:, :, :6].mT).mT
        forced = partials[1:, :, 6:] - local @ partials[:-1, :, 6:]
        transitions = full_transition(np.concatenate([local, forced], axis=2))
        quiet = np.empty((self.n, 0))
        steps = [Step(*each, quiet) for each in zip(reference[:-1], reference[1:], transitions, strict=True)]
        found, at_rows = self.model.evaluate(x, partials=True), partials[self.time_index]
        residuals = checked(found.residuals, "the observations")
        by_epoch = checked(found.jacobian, "the observations' partials")
        by_state = np.linalg.solve(at_rows[:, :, :6].mT, by_epoch[:, :6, None]).mT
        by_constants = by_epoch[:, 6:] - (by_state @ at_rows[:, :, 6:])[:, 0]
        return Reference(reference, steps, residuals, np.hstack([by_state[:, 0], by_constants]))

    def _joined(self, values: Floats, steps: list[Step]) -> Reference:
        return Reference(
            values, steps, *self.linearise(np.arange(self.variances.size), values[self.time_index])
        )

    def residuals_along(self, smoothed: Floats) -> Floats:
        """Of all rows, at smoothed values (j, size); with no process noise, on the orbit of the first."""
        if self.noise:
            return self.residuals(np.arange(self.variances.size), smoothed[self.time_index])
        found = self.model.evaluate(smoothed[0], partials=False)
        return checked(found.residuals, "the observations")

    def follow(self, smoothed: Floats) -> Reference:
        """A new reference from smoothed values (j, size). With process noise no one orbit joins them."""
        if not self.noise:
            return self.coast(smoothed[0])
        return self._joined(smoothed, [self.step(x, index + 1) for index, x in enumerate(smoothed[:-1])])

    def linearise(self, rows: Ints, vectors: Floats) -> tuple[Floats, Floats]:
        """Residuals (r,) and partials (r, size) of `rows`, each at its own vector."""
        evaluation = self.model.observe_many(rows, vectors[:, : self.n], partials=True)
        residuals = checked(evaluation.residuals, "the observations")
        partials = np.zeros(vectors.shape)
        partials[:, : self.n] = checked(evaluation.jacobian, "the observations' partials")
        return residuals, partials

    def residuals(self, rows: Ints, vectors: Floats) -> Floats:
        return checked(
            self.model.observe_many(rows, vectors[:, : self.n], partials=False).residuals, "the observations"
        )
