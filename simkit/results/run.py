"""A simulation and its fit, as one result."""

from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from simkit.formats.tabular.saving import write_csv
from simkit.results.estimate import Estimate
from simkit.results.output import Result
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

    def write_files(self, folder: Path, formats: tuple[str, ...]) -> None:
        self.simulation.write_files(folder, formats)
        self.estimate.write_files(folder, formats)
        write_csv(self.to_frame().reset_index(), folder / "parameters.csv")
