"""A simulation and its fit, as one result."""

from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from simkit.results.estimate import Estimate
from simkit.results.output import Contents, Result
from simkit.results.simulation import Simulation
from simkit.scenario.schema import Scenario


@dataclass(frozen=True, eq=False, repr=False)
class Run(Result):
    """A simulation, and the fit of its observations."""

    job = "run"
    scenario: Scenario
    simulation: Simulation
    estimate: Estimate
    warnings: tuple[str, ...] = ()

    @property
    def converged(self) -> bool:
        return self.estimate.converged

    def to_frame(self) -> pd.DataFrame:
        """The columns of parameters.csv: truth, first guess, correction, estimate, error and sigma."""
        return self.estimate.to_frame(self.simulation.true_values)

    def __repr__(self) -> str:
        return f"<Run{repr(self.estimate).removeprefix('<Estimate')}"

    def summary(self) -> str:
        return f"{self.simulation.truth.summary()}\n{self.estimate.summary(self.simulation.true_values)}"

    def contents(self) -> Contents:
        yield from self.simulation.contents()
        yield from self.estimate.contents()
        yield "parameters.csv", self.to_frame().reset_index()

    def export(self, folder: Path, formats: tuple[str, ...]) -> None:
        self.simulation.export(folder, formats)
        self.estimate.export(folder, formats)
