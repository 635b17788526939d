"""The errors of an orbit along its arc and beyond, source by source."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from simkit.core.arrays import Floats
from simkit.estimation.covariance import covariance_in_rtn
from simkit.estimation.error_budget import Covariances, summed


def position_rms(covariances: Floats) -> Floats:
    """The RMS length of the position's error, from covariances (..., 6, 6)."""
    return np.asarray(np.sqrt(np.maximum(np.einsum("...ii->...", covariances[..., :3, :3]), 0.0)))


@dataclass(frozen=True, eq=False)
class Source:
    """One independent cause of error.

    Attributes:
        stated: its part of the covariance, by what [estimate] says; None if that knows nothing of it.
        actual: the mean square error that it makes in a simulation; None if the truth does not have it.
    """

    name: str
    kind: Literal["noise", "a priori", "process noise", "consider", "unmodelled"]
    stated: Covariances | None
    actual: Covariances | None

    @cached_property
    def size(self) -> Floats:
        """The position's RMS error (k,) from it: the larger of the stated and the actual one."""
        parts = [position_rms(part.along) for part in (self.stated, self.actual) if part]
        return np.asarray(np.max(parts, axis=0))


@dataclass(frozen=True, eq=False)
class ErrorBudget:
    """`states` (k, 6) are the truth's at `t_s`. `filtered` (k, 6, 6) is a filter's total as it runs."""

    t_s: Floats
    states: Floats
    sources: tuple[Source, ...]
    filtered: Floats | None

    @cached_property
    def formal(self) -> Covariances:
        """What the fit reports with no consider parameters."""
        return summed(each.stated for each in self.sources if each.stated and each.kind != "consider")

    @cached_property
    def total(self) -> Covariances:
        """What it reports with them."""
        return summed(each.stated for each in self.sources if each.stated)

    @cached_property
    def actual(self) -> Covariances:
        """The mean square error that simulated trials would show."""
        return summed(each.actual for each in self.sources if each.actual)

    @cached_property
    def tested(self) -> Floats:
        """The position's RMS error (k,), with each source at the larger of its stated and actual size."""
        return np.asarray(np.linalg.norm([each.size for each in self.sources], axis=0))

    def on_rtn_axes(self, covariances: Floats) -> Floats:
        """The sigmas (k, 6) of covariances (k, 6, 6). Rounding can leave a part's zero just below 0."""
        variances = np.einsum("kii->ki", covariance_in_rtn(covariances, self.states))
        return np.asarray(np.sqrt(np.maximum(variances, 0.0)))
