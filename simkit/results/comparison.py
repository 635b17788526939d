"""The differences between two orbits, as a result."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from simkit.core.printing import counted, number, printable, table
from simkit.determination.differences import POSITION_COLUMNS, SIGMA_COLUMNS, VELOCITY_COLUMNS
from simkit.results.output import Contents, Result
from simkit.scenario.schema import Scenario

_AXES = ("radial", "transverse", "normal")
_LABELS = {
    **{column: f"{axis}, m" for column, axis in zip(POSITION_COLUMNS, _AXES, strict=True)},
    "distance_m": "distance, m",
    **{column: f"{axis} velocity, m/s" for column, axis in zip(VELOCITY_COLUMNS, _AXES, strict=True)},
    **{column: f"{axis} sigma, m" for column, axis in zip(SIGMA_COLUMNS, _AXES, strict=True)},
    "mahalanobis": "Mahalanobis, position",
    "mahalanobis_state": "Mahalanobis, state",
}
_WITHIN_99 = 3.3682  # the root of the 99 % point of chi-square with three degrees of freedom


class Side(NamedTuple):
    """One of the two orbits: its file or its name, and what it is."""

    name: str
    description: str


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Result):
    """A minus B, on the RTN axes of B. `times` says how the times were chosen."""

    job = "compare"
    whole_scenario = False
    scenario: Scenario
    table: pd.DataFrame
    sides: tuple[Side, Side]
    times: str
    warnings: tuple[str, ...] = ()
    inputs: tuple[Path, ...] = ()

    def to_frame(self) -> pd.DataFrame:
        """The columns of differences.csv."""
        return self.table.copy()

    @property
    def statistics(self) -> pd.DataFrame:
        """For each column that has values: `mean`, `rms`, the `largest` magnitude, and the `time` of that."""
        values = self.table.filter(list(_LABELS)).dropna(axis="columns", how="all")
        return pd.DataFrame(
            {
                "mean": values.mean(),
                "rms": (values**2).mean() ** 0.5,
                "largest": values.abs().max(),
                "time": values.abs().idxmax().map(self.table["time"]),
            }
        )

    def __len__(self) -> int:
        return len(self.table)

    def __repr__(self) -> str:
        rms = self.statistics.loc["distance_m", "rms"]
        return f"<Comparison: {counted(len(self), 'time')}, {number(rms)} m RMS>"

    def _remarks(self) -> Iterator[str]:
        if (error := self.table["interpolation_error_m"].max()) > 0:
            yield f"The error of interpolation is estimated at {number(error, 2)} m at most."
        if "mahalanobis" in self.table and len(distances := self.table["mahalanobis"].dropna()):
            yield (
                f"At {100 * (distances <= _WITHIN_99).mean():.1f} % of the {len(distances):,} time(s) with a "
                "covariance, the difference in position lies within its 99 % ellipsoid."
            )
        if "a_sigma_r_m" in self.table:
            yield "The two covariances are added, which holds only if the two orbits share no data."

    def summary(self) -> str:
        first, last = (text[:19] for text in self.table["time"].iloc[[0, -1]])
        rows = [
            (_LABELS[column], *(number(each, 4) for each in numbers), when[:19])
            for column, *numbers, when in self.statistics.itertuples()
        ]
        lines = [
            *(
                printable(f"{label}: {side.name or 'unnamed'}, {side.description}.")
                for label, side in zip("AB", self.sides, strict=True)
            ),
            f"A minus B on the axes of B, at {counted(len(self), 'time')} ({self.times}) from {first} to "
            f"{last} UTC.\n",
            table(["", "mean", "RMS", "largest", "at UTC"], rows) + "\n",
            *self._remarks(),
        ]
        return "\n".join(lines).rstrip()

    def options(self) -> dict[str, Any]:
        a, b = ({"name": Path(side.name).name, "description": side.description} for side in self.sides)
        return {
            "comparison": {
                "a": a,
                "b": b,
                "differences": "A minus B, on the RTN axes of B",
                "times": self.times,
                "statistics": self.statistics.to_dict("index"),
            }
        }

    def contents(self) -> Contents:
        yield "differences.csv", self.table
