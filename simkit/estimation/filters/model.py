"""What a filter needs from the dynamics and the tracking.

A parameter vector (n,) is an inertial position and velocity (m, m/s) at some time, then constants.
Times are seconds on any one scale. Non-finite output means that the model cannot be evaluated.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from simkit.core.arrays import Floats, Ints
from simkit.estimation.objective import Evaluation, Objective


@dataclass(frozen=True, eq=False)
class Motion:
    """k orbits at j times: `states` (k, j, 6), and d state / d starting vector (k, j, 6, n) if asked for."""

    states: Floats
    sensitivities: Floats | None = None


class Mover(Protocol):
    def propagate_many(self, vectors: Floats, start: float, times: Floats, *, partials: bool) -> Motion:
        """Carry `vectors` (k, n) from `start` to `times` (j,), which lead away from it in one direction."""


@dataclass(frozen=True, eq=False, kw_only=True)
class DynamicObjective(Objective, ABC):
    """An objective whose m rows are tagged `t_s`, in any order, and whose first guess holds at `start`."""

    t_s: Floats
    dynamics: Mover
    start: float = 0.0

    @abstractmethod
    def evaluate(self, vector: Floats, *, partials: bool) -> Evaluation:
        """Residuals (m,) of all rows on the orbit of `vector`, which holds at `start`."""

    @abstractmethod
    def observe_many(self, rows: Ints, vectors: Floats, *, partials: bool) -> Evaluation:
        """Residuals (r,) of `rows` (r,), which may repeat, each from its own vector.

        `vectors[i]` holds at the time of `rows[i]`, and the partials (r, n) are with respect to it.
        """


class UnusableError(ArithmeticError):
    """The filter cannot go on. `run_filter` turns this into the reason for not converging."""


def checked(values: Floats | None, what: str) -> Floats:
    """`values`, which the model was asked for and which must be finite."""
    if values is None:
        raise TypeError(f"The model was asked for {what} and gave none.")
    if not np.isfinite(values).all():
        raise UnusableError(f"the model could not evaluate {what}")
    return values
