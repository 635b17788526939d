"""Carrying vectors of named parameters through time."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from simkit.core.arrays import Floats
from simkit.core.parameters import STATE_NAMES
from simkit.dynamics.trajectory import OrbitEndedError, Propagator, Trajectory
from simkit.estimation.filters.model import Motion


@dataclass(frozen=True, eq=False)
class Dynamics:
    """`names` are those of a vector. `held` gives other values than the propagator's own.

    An orbit that ends gives NaN, or raises `OrbitEndedError` if `strict`.
    """

    propagator: Propagator
    names: tuple[str, ...]
    held: Mapping[str, float]
    strict: bool = False

    @cached_property
    def _forces(self) -> dict[str, int]:
        return {name: k for k, name in enumerate(self.names) if name in self.propagator.parameters}

    def values(self, vector: Floats) -> dict[str, float]:
        """The values that are held, and those of a vector, by name."""
        return {**self.held, **dict(zip(self.names, vector.tolist(), strict=True))}

    def trajectories(
        self,
        values: Sequence[Mapping[str, float]],
        start: float,
        span: tuple[float, float],
        *,
        partials: bool,
    ) -> Sequence[Trajectory | OrbitEndedError]:
        """The orbit of each of `values`, which hold at `start`."""
        states = [[own[name] for name in STATE_NAMES] for own in values]
        solved = tuple(self._forces) if partials else None
        return self.propagator.propagate_many(states, span, start=start, changed=values, solved=solved)

    def propagate_many(self, vectors: Floats, start: float, times: Floats, *, partials: bool) -> Motion:
        """The states of `vectors` (k, n), which begin with the state at `start`, at `times` (j,)."""
        span = float(times.min()), float(times.max())
        paths = self.trajectories([self.values(vector) for vector in vectors], start, span, partials=partials)
        unmoved = times == start
        states = np.full((len(vectors), len(times), 6), np.nan)
        sensitivities = np.zeros((*states.shape, len(self.names))) if partials else None
        for index, path in enumerate(paths):
            if isinstance(path, OrbitEndedError):
                if self.strict:
                    raise path
                continue
            states[index] = path.states(times)
            states[index, unmoved] = vectors[index, :6]
            if sensitivities is not None:
                sensitivities[index][..., [*range(6), *self._forces.values()]] = path.transition(times)
                sensitivities[index, unmoved] = np.eye(6, len(self.names))
        return Motion(states, sensitivities)
