"""A saved fit, and the statistics by which it is judged."""

from functools import cached_property
from typing import cast

import numpy as np
import pandas as pd

from simkit.core.arrays import Floats
from simkit.core.errors import InputError
from simkit.core.units import parse_unit
from simkit.dynamics.elements import rtn_rotation
from simkit.dynamics.ephemeris import STATE_COLUMNS
from simkit.estimation.covariance import correlations, is_positive_definite, nees
from simkit.measurements.observables import COMPONENTS
from simkit.report.saved import Saved
from simkit.results.record import ESTIMATE_FORMAT

RTN = {"r": "radial", "t": "transverse", "n": "normal"}
_KEYS = ("converged", "reason", "method", "parameters", "units", "values", "sigmas", "covariance")
_MORE_KEYS = ("first_guess", "state", "rms", "iterations")


class SavedFit:
    """estimate.json and the tables beside it."""

    def __init__(self, saved: Saved) -> None:
        self.saved = saved
        self.record = saved.document("estimate.json", ESTIMATE_FORMAT, _KEYS + _MORE_KEYS)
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
        try:
            return np.array(self.record[key], float).reshape(shape or len(self.names))
        except (TypeError, ValueError):
            path = self.saved.path("estimate.json")
            raise InputError(f"{path} is damaged: {key!r} has the wrong shape. Run the job again.") from None

    @property
    def is_filter(self) -> bool:
        return "mean_nis" in self.record

    @property
    def has_covariance(self) -> bool:
        return is_positive_definite(self.covariance) and is_positive_definite(correlations(self.covariance))

    @cached_property
    def parameters(self) -> pd.DataFrame:
        """By name: unit, first guess, estimate and sigma; truth and error, if known. Angles are degrees."""
        if self.saved.has("parameters.csv"):
            columns = ["parameter", "unit", "truth", "first guess", "estimate", "error", "sigma"]
            table = self.saved.table("parameters.csv", columns, ["consider sigma"]).set_index("parameter")
            if list(table.index) != self.names:
                raise InputError(
                    f"parameters.csv and estimate.json in {self.saved.folder} differ. Run it again."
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
        return [name for name in COMPONENTS if name in self.residuals["type"].cat.categories]

    @cached_property
    def series(self) -> pd.DataFrame:
        """By site and type: rows used and rejected, and of those used the mean, RMS and RMS over sigma."""
        rows = self.residuals
        used = ~rows["rejected"].to_numpy(bool)
        kept = np.where(used, rows["residual"], 0.0)
        with np.errstate(all="ignore"):
            terms = {"mean": kept, "rms": kept**2, "ratio": (kept / rows["sigma"].to_numpy()) ** 2}
        table = pd.DataFrame({"used": used, "rejected": ~used, "unknown": np.isnan(kept), **terms})
        sums = table.groupby([rows["site"], rows["type"]], observed=True).sum()
        count = sums["used"].where((sums["used"] > 0) & (sums["unknown"] == 0))
        return sums[["used", "rejected"]].assign(
            mean=sums["mean"] / count, rms=(sums["rms"] / count) ** 0.5, ratio=(sums["ratio"] / count) ** 0.5
        )

    @property
    def weighted_rms(self) -> float:
        series = self.series[self.series["used"] > 0]
        squares = (series["used"] * series["ratio"] ** 2).sum(skipna=False)
        return float(np.sqrt(squares / series["used"].sum())) if len(series) else np.nan

    def nees(self) -> tuple[float, int]:
        """e' P^-1 e over the parameters whose truth is known, and their number. It needs `has_covariance`."""
        scaled = (self.parameters["error"] / self.parameters["sigma"]).to_numpy()
        known = np.isfinite(scaled)
        return float(nees(scaled[known], correlations(self.covariance)[known][:, known])), int(known.sum())

    @cached_property
    def history(self) -> pd.DataFrame:
        """history.csv; with a truth, also `error_r_m` and so on, at the times that both tables have."""
        sigmas = [f"sigma_{axis}_m" for axis in RTN]
        further = [f"{kind}_{name}" for kind in ("filtered", "consider") for name in sigmas]
        table = self.saved.table("history.csv", ["t_s", *STATE_COLUMNS, *sigmas], further)
        if not self.saved.has("truth.csv"):
            return table
        true = pd.merge_asof(table[["t_s"]], self.saved.truth, on="t_s", direction="nearest", tolerance=2e-9)
        states = table[STATE_COLUMNS].to_numpy()
        errors = np.einsum(
            "kij,kj->ik", rtn_rotation(states), (states - true[STATE_COLUMNS].to_numpy())[:, :3]
        )
        return table.assign(**{f"error_{axis}_m": row for axis, row in zip(RTN, errors, strict=True)})

    def epoch_error(self) -> Floats | None:
        """Estimate minus truth at the epoch, in GCRF, if there is a truth."""
        if not self.saved.has("truth.csv"):
            return None
        return np.asarray(self.numbers("state", 6) - self.saved.truth[STATE_COLUMNS].to_numpy()[0])[:3]
