"""A fitted orbit, its tables and its files."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from simkit.core.arrays import Floats
from simkit.core.units import parse_unit
from simkit.formats.tables import write_csv
from simkit.scenario.schema import Scenario
from simkit.studies.fitting.outcome import Outcome
from simkit.studies.fitting.setup import Job
from simkit.studies.orbits import STATE_NAMES
from simkit.studies.output import Result, write_json
from simkit.studies.printing import table
from simkit.tracking.observables import COMPONENTS, TYPE_UNITS
from simkit.tracking.observations import Observations, file_factors

ESTIMATE_FORMAT = 1


def _beside_sigma(value: float, sigma: float) -> str:
    """A number to the second or third digit of its sigma."""
    if not math.isfinite(value):
        return "-"
    if not 0 < sigma < math.inf:
        return f"{value:.10g}"
    decimals = 2 - math.floor(math.log10(sigma))
    if decimals <= 9 and abs(value) < 1e10:
        return f"{value:.{max(decimals, 0)}f}"
    return f"{value:.{min(max(decimals + math.floor(math.log10(abs(value) or sigma)), 1), 15)}e}"


@dataclass(frozen=True, eq=False, repr=False)
class Estimate(Result):
    """The estimate at the scenario's start, in GCRF and SI, with angles in radians.

    Unless `converged` it is only the best point reached. `estimate["cd"]` gives one parameter's value.
    """

    job = "estimate"
    scenario: Scenario
    observations: Observations  # those fitted
    fit: Job
    outcome: Outcome
    warnings: tuple[str, ...] = ()
    inputs: tuple[Path, ...] = ()

    @property
    def converged(self) -> bool:
        return self.outcome.converged

    @property
    def reason(self) -> str:
        """Why the estimator stopped."""
        return self.outcome.reason

    @property
    def parameters(self) -> tuple[str, ...]:
        return self.fit.model.names

    @property
    def values(self) -> Floats:
        return self.outcome.values

    @property
    def covariance(self) -> Floats:
        return self.outcome.covariance

    @property
    def sigmas(self) -> Floats:
        variances = self.covariance.diagonal()
        return np.sqrt(np.where(variances >= 0, variances, np.nan))

    @property
    def state(self) -> Floats:
        """Position and velocity (6,), whether they were solved for or held."""
        return np.array([self[name] for name in STATE_NAMES])

    def __getitem__(self, name: str) -> float:
        return self.fit.model.values(self.values)[name]

    def _rms_by_type(self, residuals: Floats) -> dict[str, float]:
        types, kept = self.observations.types, ~self.outcome.rejected
        scaled = residuals / file_factors(types)
        chosen = {name: scaled[(types == name) & kept] for name in COMPONENTS if name in types.categories}
        return {
            name: float(np.linalg.norm(rows)) / math.sqrt(len(rows))
            for name, rows in chosen.items()
            if len(rows)
        }

    @property
    def rms(self) -> dict[str, float]:
        """Of the post-fit residuals that were not rejected, by type, in the units of observation files."""
        return self._rms_by_type(self.outcome.residuals)

    @property
    def iterations(self) -> list[dict[str, Any]]:
        """For each iteration, `rms` before its correction."""
        return [{"rms": self._rms_by_type(residuals)} for residuals in self.outcome.iterations]

    @property
    def residuals(self) -> pd.DataFrame:
        """The columns of residuals.csv. Residuals are observed minus computed; angles are in degrees."""
        outcome, factor = self.outcome, file_factors(self.observations.types)
        frame = self.observations.to_frame()[["time", "site", "type", "value"]]
        frame.insert(1, "t_s", self.fit.t)
        return frame.assign(
            sigma=self.fit.problem.sigmas / factor,
            prefit=outcome.iterations[0] / factor if outcome.iterations else np.nan,
            residual=outcome.residuals / factor,
            rejected=outcome.rejected,
        )

    def to_frame(self, truth: Mapping[str, float] | None = None) -> pd.DataFrame:
        """One row a parameter, in the unit that its row names. `truth` adds true values and errors."""
        units = [parameter.unit for parameter in self.fit.model.solved]
        guess = self.fit.problem.guess
        true = np.array([(truth or {}).get(name, np.nan) for name in self.parameters])
        columns = {
            "truth": true,
            "first guess": guess,
            "correction": self.values - guess,
            "estimate": self.values,
            "error": self.values - true,
            "sigma": self.sigmas,
        }
        frame = pd.DataFrame(columns, index=pd.Index(self.parameters, name="parameter"))
        frame = frame.div([parse_unit(unit).factor for unit in units], axis=0)
        frame.insert(0, "unit", units)
        return frame if truth is not None else frame.drop(columns=["truth", "error"])

    def __repr__(self) -> str:
        state = "converged" if self.converged else "NOT converged"
        sizes = f"{len(self.parameters)} parameters from {len(self.observations)} observations"
        return f"<Estimate {self.scenario.name!r}: {state}, {sizes}>"

    def _residual_table(self) -> str:
        rows = []
        for (site, kind), group in self.residuals.groupby(["site", "type"], observed=True):
            kept = group[~group["rejected"]]
            rms = [
                np.sqrt((column**2).mean(skipna=False))
                for column in (kept["residual"], kept["residual"] / kept["sigma"])
            ]
            counts = str(len(kept)), str(len(group) - len(kept))
            rows.append((site, kind, TYPE_UNITS[kind], *counts, f"{rms[0]:.4g}", f"{rms[1]:.2f}"))
        return table(
            ["site", "type", "unit", "used", "rejected", "residual RMS", "RMS / sigma"], rows, left=3
        )

    def summary(self, truth: Mapping[str, float] | None = None) -> str:
        frame = self.to_frame(truth)
        rows = [
            (name, unit, *(_beside_sigma(number, numbers[-1]) for number in numbers))
            for name, unit, *numbers in frame.itertuples()
        ]
        verdict = "converged" if self.converged else "DID NOT CONVERGE"
        return (
            f"{self.scenario.estimate.method} fit {verdict} after {len(self.outcome.iterations)} "
            f"iteration(s): {self.reason}.\n"
            f"Epoch {self.scenario.time.start} UTC, GCRF.\n\n"
            f"{table(['parameter', *frame.columns], rows, left=2)}\n\n{self._residual_table()}"
        )

    def to_dict(self) -> dict[str, Any]:
        """The content of estimate.json."""
        return {
            "format": ESTIMATE_FORMAT,
            "converged": self.converged,
            "reason": self.reason,
            "method": self.scenario.estimate.method,
            "epoch": self.scenario.time.start,
            "frame": "GCRF",
            "parameters": self.parameters,
            "units": [parameter.unit.replace("deg", "rad") for parameter in self.fit.model.solved],
            "values": self.values,
            "sigmas": self.sigmas,
            "covariance": self.covariance,
            "first_guess": self.fit.problem.guess,
            "state": self.state,
            "rms": self.rms,
            "observations": len(self.observations),
            "rejected": int(self.outcome.rejected.sum()),
            "iterations": self.iterations,
            "warnings": self.warnings,
        }

    def write_files(self, folder: Path, formats: tuple[str, ...]) -> None:
        write_json(folder / "estimate.json", self.to_dict())
        write_csv(self.residuals, folder / "residuals.csv")
