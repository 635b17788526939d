"""A path through space that can be read at any time: what tracking and the studies work from."""

from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import ArrayLike

from simkit.core.arrays import Floats
from simkit.core.errors import InputError
from simkit.core.kernels.lanes import from_blocks, to_blocks
from simkit.environment import time


class OrbitEndedError(InputError):
    """The orbit re-entered or cannot be followed. `time` says when, in seconds after the epoch."""

    def __init__(self, message: str, time: float = np.nan) -> None:
        super().__init__(message)
        self.time = time


class Trajectory(ABC):
    """GCRF motion from `first` to `last` seconds after the instant `epoch`."""

    epoch: int
    first: float
    last: float

    @abstractmethod
    def motion(self, times: Floats) -> Floats:
        """Position, velocity and acceleration as blocks (k, 9, WIDTH), at times in blocks (k, 1, WIDTH).

        Velocity and acceleration are the derivatives of this position. The times are not checked.
        """

    def require(self, first: float, last: float) -> None:
        """Refuse times outside the span."""
        if not (self.first - 1e-9 <= first and last <= self.last + 1e-9):
            raise InputError(
                f"The trajectory runs from {self.first:g} to {self.last:g} s after {time.format_time(self.epoch)}; "
                f"it was asked for {first:g} to {last:g} s. Propagate over a longer span."
            )

    def _checked(self, t: ArrayLike) -> Floats:
        times = np.asarray(t, np.float64).ravel()
        if len(times):
            self.require(times.min(), times.max())
        return times

    def states(self, t: ArrayLike) -> Floats:
        """States (n, 6) in m and m/s, at n times in seconds after the epoch."""
        times = self._checked(t)
        return from_blocks(self.motion(to_blocks(times[:, None]))[:, :6], len(times))
