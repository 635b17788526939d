"""A saved fit, as its charts and its verdict need it."""

from functools import cached_property, partial
from typing import cast

import numpy as np
import pandas as pd

from simkit.core.arrays import Floats
from simkit.core.errors import InputError, located
from simkit.core.units import parse_unit
from simkit.dynamics.ephemeris import STATE_COLUMNS
from simkit.report.saved import Saved
from simkit.results import findings
from simkit.results.estimate_file import numbers, read_record

RTN = {"r": "radial", "t": "transverse", "n": "normal"}
_KEYS = ("reason", "method", "units", "sigmas", "first_guess", "state", "rms", "iterations")


class SavedFit:
    """estimate.json and the tables beside it."""

    def __init__(self, saved: Saved) -> None:
        self.saved = saved
        self.record = saved.content("estimate.json", partial(read_record, keys=_KEYS))
        self.converged: bool = self.record["converged"] is True
        self.names: list[str] = self.record["parameters"]
        self.covariance = self.numbers("covariance", len(self.names), len(self.names))

    @classmethod
    def of(cls, saved: Saved) -> "SavedFit":
        """The fit in a folder, read once however many charts ask."""
        if cls not in saved.readings:
            saved.readings[cls] = cls(saved)
        return cast(SavedFit, saved.readings[cls])

    def numbers(self, key: str, *shape: int) -> Floats:
        """An array of the record, with NaN for null."""
        with located(f"{self.saved.name}: estimate.json"):
            return numbers(self.record[key], shape or (len(self.names),), key, finite=False)

    @property
    def is_filter(self) -> bool:
        return "mean_nis" in self.record

    @property
    def has_covariance(self) -> bool:
        return findings.of_covariance(self.covariance) is None

    @cached_property
    def parameters(self) -> pd.DataFrame:
        """By name: unit, first guess, estimate and sigma; truth and error, if known. Angles are degrees."""
        if self.saved.has("parameters.csv"):
            columns = ["parameter", "unit", "truth", "first guess", "estimate", "error", "sigma"]
            table = self.saved.table("parameters.csv", columns, ["consider sigma"]).set_index("parameter")
            if list(table.index) != self.names:
                raise InputError(
                    f"parameters.csv and estimate.json in {self.saved.name} differ. Run it again."
                )
            return table
        units = [unit.replace("rad", "deg") for unit in self.record["units"]]
        keys = {"first guess": "first_guess", "estimate": "values", "sigma": "sigmas"}
        table = pd.DataFrame({column: self.numbers(key) for column, key in keys.items()}, self.names)
        if "consider" in self.record:
            table["consider sigma"] = np.array(self.record["consider"]["sigmas"], float)
        table = table.div([parse_unit(unit).factor for unit in units], axis=0)
        table.insert(0, "unit", units)
        return table

    @cached_property
    def residuals(self) -> pd.DataFrame:
        columns = ["t_s", "site", "type", "sigma", "prefit", "residual", "rejected"]
        return self.saved.table("residuals.csv", columns)

    @property
    def types(self) -> list[str]:
        return [name for name in self.saved.units if name in self.residuals["type"].cat.categories]

    @cached_property
    def series(self) -> list[findings.SeriesStatistics]:
        rows = self.residuals
        columns = (rows[name].to_numpy() for name in ("residual", "sigma", "rejected"))
        return findings.series_statistics(rows["site"].array, rows["type"].array, *columns)

    @property
    def scaled_errors(self) -> Floats:
        """Each parameter's error over its sigma; NaN where its truth is unknown."""
        return np.asarray(self.parameters.get("error", np.nan) / self.parameters["sigma"])

    @cached_property
    def history(self) -> pd.DataFrame:
        """history.csv; with a truth, also `error_r_m` and so on, at the times that both tables have."""
        sigmas = [f"sigma_{axis}_m" for axis in RTN]
        further = [f"{kind}_{name}" for kind in ("filtered", "consider") for name in sigmas]
        table = self.saved.table("history.csv", ["t_s", *STATE_COLUMNS, *sigmas], further)
        if not self.saved.has("truth.csv"):
            return table
        fitted, true = (
            (own["t_s"].to_numpy(), own[STATE_COLUMNS].to_numpy()) for own in (table, self.saved.truth)
        )
        errors = findings.rtn_errors(*fitted, *true).T
        return table.assign(**{f"error_{axis}_m": row for axis, row in zip(RTN, errors, strict=True)})

    def epoch_error(self) -> Floats | None:
        """Estimate minus truth at the epoch, in GCRF, if there is a truth."""
        if not self.saved.has("truth.csv"):
            return None
        return np.asarray(self.numbers("state", 6) - self.saved.truth[STATE_COLUMNS].to_numpy()[0])[:3]
