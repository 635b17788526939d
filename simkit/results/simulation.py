"""Simulated observations as a result."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from simkit.core.printing import table
from simkit.measurements.observations import Observations
from simkit.results import exports
from simkit.results.output import Contents, Result
from simkit.results.truth import Truth
from simkit.scenario.schema import Scenario


@dataclass(frozen=True, eq=False, repr=False)
class Simulation(Result):
    """The truth and its observations."""

    job = "simulate"
    scenario: Scenario
    truth: Truth
    observations: Observations
    _true_values: Callable[[], Mapping[str, float]]
    warnings: tuple[str, ...] = ()
    noise: bool = True

    @cached_property
    def true_values(self) -> Mapping[str, float]:
        """Every parameter's true value, in SI."""
        return self._true_values()

    def to_frame(self) -> pd.DataFrame:
        """The columns of observations.csv."""
        return self.observations.to_frame()

    def __len__(self) -> int:
        return len(self.observations)

    def __repr__(self) -> str:
        return f"<Simulation {self.scenario.name!r}: {repr(self.observations)[1:]}"

    def summary(self) -> str:
        found = self.observations
        frame = pd.DataFrame({"site": found.sites, "type": found.types, "pass": found.labels["pass"]})
        counts = frame.groupby(["site", "type"], observed=True)["pass"].agg(["max", "size"])
        rows = [(site, kind, str(passes), str(size)) for (site, kind), passes, size in counts.itertuples()]
        return f"{self.truth.summary()}\n\n{table(['site', 'type', 'passes', 'observations'], rows, left=2)}"

    def options(self) -> dict[str, Any]:
        return {"noise": self.noise}

    def contents(self) -> Contents:
        yield from self.truth.contents()
        yield "observations.csv", self.to_frame()
        yield "sites.csv", exports.site_table(self.scenario)

    def export(self, folder: Path, formats: tuple[str, ...]) -> None:
        self.truth.export(folder, formats)
        exports.export_observations(self.observations, self.scenario, folder, exports.check_formats(formats))
