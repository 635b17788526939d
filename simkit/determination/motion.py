"""Carrying vectors of named parameters through time."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from simkit.core.arrays import Floats
from simkit.dynamics.trajectory import OrbitEndedError, Propagator
from simkit.estimation.filters.model import Motion


@dataclass(frozen=True, eq=False)
class Dynamics:
    """`names` are those of a vector, the state first. `held` gives other values than the propagator's own.

    An orbit that ends gives NaN, or raises `OrbitEndedError` if `strict`.
    """

    propagator: Propagator
    names: tuple[str, ...]
    held: Mapping[str, float]
    strict: bool = False

    def propagate(self, vectors: Floats, start: float, times: Floats, *, partials: bool) -> Motion:
        """The states of `vectors` (k, n), which hold at `start`, at `times` (j,)."""
        forces = {name: k for k, name in enumerate(self.names) if name in self.propagator.parameters}
        paths = self.propagator.propagate_many(
            vectors[:, :6],
            (float(times.min()), float(times.max())),
            start=start,
            changed=[{**self.held, **dict(zip(self.names, row, strict=True))} for row in vectors.tolist()],
            solved=list(forces) if partials else None,
        )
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
                sensitivities[index][..., [*range(6), *forces.values()]] = path.transition(times)
                sensitivities[index, unmoved] = np.eye(6, len(self.names))
        return Motion(states, sensitivities)
