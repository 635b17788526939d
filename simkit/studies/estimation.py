"""Orbit determination: `simkit estimate`, and `simkit run`, which simulates first."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from simkit.core.errors import InputError, collect_warnings, warn
from simkit.formats.tables import write_csv
from simkit.scenario.schema import Scenario
from simkit.studies.fitting.data import gather
from simkit.studies.fitting.methods import METHODS
from simkit.studies.fitting.result import Estimate
from simkit.studies.fitting.setup import Estimator, observed_span, wanted_rows
from simkit.studies.output import Result
from simkit.studies.simulation import Simulation, simulate


def estimate(scenario: Scenario, observations: Any, *, method: str | None = None) -> Estimate:
    """Fit an orbit to observations: a file, a `Simulation`, `Observations`, a DataFrame, or a list of these.

    A fit that does not converge is returned all the same: check `converged`.
    """
    if method is not None:
        scenario = scenario.updated({"estimate.method": method})
    with collect_warnings() as warnings:
        table, files = gather(scenario, observations)
        with scenario.blamed():
            table = table.take(wanted_rows(scenario, table))
            job = Estimator(scenario, observed_span(scenario, table)).job(table)
            (outcome,) = METHODS[scenario.estimate.method]([job], scenario.estimate)
            if isinstance(outcome, InputError):
                raise outcome
        for message in outcome.warnings:
            warn(message)
        return Estimate(scenario, table, job, outcome, tuple(warnings), files)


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


def run(scenario: Scenario, *, seed: int | None = None, method: str | None = None) -> Run:
    """The main job: simulate a scenario, and fit the observations."""
    if changes := {
        key: value for key, value in (("seed", seed), ("estimate.method", method)) if value is not None
    }:
        scenario = scenario.updated(changes)
    with collect_warnings() as warnings:
        simulation = simulate(scenario)
        return Run(scenario, simulation, estimate(scenario, simulation.observations), tuple(warnings))
