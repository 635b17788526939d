"""What every method of estimation returns."""

from dataclasses import dataclass, replace

from simkit.core.arrays import Bools, Floats
from simkit.estimation.covariance import standard_deviations
from simkit.estimation.filters.sequential import FilterSolution
from simkit.estimation.problem import Solution


@dataclass(frozen=True, eq=False)
class Outcome:
    """The estimate at the start, for a job's parameters, in SI."""

    converged: bool
    reason: str
    values: Floats
    covariance: Floats
    residuals: Floats  # at `values`, rejected rows included
    rejected: Bools
    iterations: tuple[Floats, ...]  # the residuals before each correction
    warnings: tuple[str, ...]
    solution: Solution | FilterSolution  # the estimator's own result, with what only it knows

    @property
    def sigmas(self) -> Floats:
        """NaN where a variance is negative."""
        return standard_deviations(self.covariance)

    def begun_with(self, residuals: Floats) -> "Outcome":
        """The same, after a first iteration with these residuals: those of a guess that was improved on."""
        return replace(self, iterations=(residuals, *self.iterations))
