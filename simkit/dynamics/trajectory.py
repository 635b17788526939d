"""A path through space that can be read at any time: what measurements and results are computed from."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from simkit.compiled.lanes import from_blocks, to_blocks
from simkit.core.arrays import Floats
from simkit.core.errors import InputError
from simkit.core.parameters import Parameter
from simkit.environment import time


class OrbitEndedError(InputError):
    """The orbit re-entered or cannot be followed. `time` says when, in seconds after the epoch."""

    def __init__(self, message: str, time: float = np.nan, re_entered: bool = False) -> None:
        super().__init__(message)
        self.time, self.re_entered = time, re_entered


class Trajectory(ABC):
    """GCRF motion from `first` to `last` seconds after the instant `epoch`."""

    epoch: int
    first: float
    last: float
    columns: int = 0  # of its partials: the initial state, then parameters; 0 if it has none
    jumps: tuple[float, ...] = ()  # times just after which the velocity or the acceleration is another

    @abstractmethod
    def motion(self, times: Floats) -> Floats:
        """Position, velocity and acceleration as blocks (k, 9, WIDTH), at times in blocks (k, 1, WIDTH).

        Velocity and acceleration are the derivatives of this position. The times are not checked.
        """

    def chain(self, times: Floats, partials: Floats) -> Floats:
        """Turn partials by the state at each time into partials (k * WIDTH, columns) by the inputs.

        Both arguments are blocks, as for `motion`; the first six rows of `partials` are used.
        """
        raise ValueError("This trajectory was computed without partials.")

    def require(self, first: float, last: float) -> None:
        """Refuse times outside the span."""
        if not (self.first - 1e-9 <= first and last <= self.last + 1e-9):
            raise InputError(
                f"The trajectory runs from {self.first:g} to {self.last:g} s after "
                f"{time.format_time(self.epoch)}, but is needed from {first:g} to {last:g} s."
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

    def transition(self, t: ArrayLike) -> Floats:
        """Partials (n, 6, columns) of the state at n times by the initial state and the parameters."""
        times = self._checked(t)
        units = to_blocks(np.tile(np.eye(6), (len(times), 1)))
        rows = self.chain(to_blocks(np.repeat(times, 6)[:, None]), units)
        return rows[: 6 * len(times)].reshape(len(times), 6, self.columns)


class Propagator(Protocol):
    """Turns initial states into trajectories: numerically, or by SGP4."""

    @property
    def parameters(self) -> Mapping[str, Parameter]: ...

    @property
    def jumps(self) -> Sequence[float]:
        """The times at which its trajectories jump, as at a manoeuvre."""

    def propagate_many(
        self,
        states: ArrayLike,
        span: tuple[float, float],
        *,
        start: float = 0.0,
        changed: Sequence[Mapping[str, float]] | None = None,
        solved: Sequence[str] | None = None,
    ) -> Sequence[Trajectory | OrbitEndedError]:
        """Follow GCRF states (n, 6), given at `start`, over `span`; times are seconds after the epoch.

        `changed` gives each orbit its own values for some of the parameters. If `solved` is not None, the
        trajectories carry partials by the initial state and then by the parameters that it names.
        """


def survivor(results: Sequence[Trajectory | OrbitEndedError]) -> Trajectory:
    """The trajectory of a single orbit, or else the error that ended it, raised."""
    (result,) = results
    if isinstance(result, OrbitEndedError):
        raise result
    return result


def moment(epoch: int, t: float) -> str:
    """A time, for a message."""
    return f"{time.format_time(int(time.after(epoch, t)), digits=0)} UTC ({t:.0f} s after the start)"
