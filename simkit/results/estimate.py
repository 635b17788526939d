"""A fitted orbit, its tables and its files."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, fields
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from simkit.core.arrays import Bools, Floats
from simkit.core.errors import InputError, warn
from simkit.core.files import write_text
from simkit.core.parameters import STATE_NAMES
from simkit.core.printing import beside_sigma, table
from simkit.core.units import parse_unit
from simkit.determination.estimators import ESTIMATORS
from simkit.determination.fitted_orbit import FittedOrbit
from simkit.determination.fix_residuals import RTN_COLUMNS, rtn_residuals
from simkit.determination.prediction import Prediction
from simkit.determination.problem import Problem
from simkit.estimation.covariance import Consider
from simkit.estimation.solution import Solution
from simkit.formats import ephemerides
from simkit.formats.tle import format_tle
from simkit.measurements.observations import Observations
from simkit.results import exports, fitted_ephemeris
from simkit.results.estimate_file import ESTIMATE_FORMAT, orbit_record
from simkit.results.findings import SeriesStatistics, series_statistics
from simkit.results.output import Contents, Result
from simkit.scenario.schema import Scenario


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Estimate(FittedOrbit, Result):
    """The estimate at the scenario's start, with its data, in GCRF and SI, with angles in radians.

    Unless `converged` it is only the best point reached. `estimate["cd"]` gives one parameter's value.
    """

    job = "estimate"
    scenario: Scenario
    observations: Observations  # those fitted, in the order given
    problem: Problem
    solution: Solution
    warnings: tuple[str, ...] = ()
    inputs: tuple[Path, ...] = ()
    origin: str = "orbit"  # of the first guess: "orbit", "prior", or the method of a first orbit
    consider: Consider | None = None  # the effect of the consider parameters

    @property
    def converged(self) -> bool:
        return self.solution.converged

    @property
    def reason(self) -> str:
        """Why the estimator stopped."""
        return self.solution.reason

    @property
    def method(self) -> str:
        """The method that made the result, which is "potter" where that replaced an "ekf" or a "ukf"."""
        return self.solution.method

    @property
    def requested_method(self) -> str:
        """That of [estimate], unless an outside estimator made the result."""
        return self.scenario.estimate.method if self.method in ESTIMATORS else self.method

    @property
    def at_bound(self) -> Bools:
        """Which parameters rest on a bound."""
        return self.problem.at_bound(self.values)

    @cached_property
    def orbit(self) -> FittedOrbit:
        """The solution apart from its data, as `read_estimate` gives it from a file."""
        if not self.converged:
            raise InputError(f"The fit did not converge ({self.reason}), so it gives no orbit to use.")
        return FittedOrbit(*(getattr(self, field.name) for field in fields(FittedOrbit)))

    def predict(self, times: Any) -> Prediction:
        """The state and its covariance at any times: seconds after the start, "90 min", or UTC."""
        return self.orbit.predict(times)

    @cached_property
    def history(self) -> Prediction:
        """The fitted orbit along the arc; its `to_frame()` is history.csv."""
        return fitted_ephemeris.history(self.orbit, self.problem.t_s, self.scenario.time)

    @property
    def tle(self) -> str | None:
        """The fitted element set, if the propagator was SGP4 and the fit converged."""
        try:
            return format_tle(self.elements) if self.elements else None
        except InputError as error:
            warn(f"The fitted elements cannot be written as a TLE. {error}")
            return None

    def _rms_by_type(self, residuals: Floats) -> dict[str, float]:
        types, kept = self.problem.observations.types, ~self.solution.rejected
        scaled, known = residuals / self.problem.observations.file_factors, self.observations.units
        chosen = {name: scaled[(types == name) & kept] for name in known if name in types.categories}
        return {
            name: float(np.linalg.norm(rows)) / math.sqrt(len(rows))
            for name, rows in chosen.items()
            if len(rows)
        }

    @property
    def rms(self) -> dict[str, float]:
        """Of the post-fit residuals that were not rejected, by type, in the units of observation files."""
        return self._rms_by_type(self.solution.residuals)

    @property
    def weighted_rms(self) -> float:
        """Of the post-fit residuals that were not rejected, each over its sigma; near 1 if all is well."""
        return self.problem.weighted_rms(self.solution.residuals, self.solution.rejected)

    @property
    def iterations(self) -> list[dict[str, Any]]:
        """For each iteration, `rms`, `weighted_rms` and `cost` before its correction, and the `damping`."""
        rejected, found = self.solution.rejected, []
        for residuals, cost, damping in self.solution.iterations:
            weighted = self.problem.weighted_rms(residuals, rejected)
            cost = weighted**2 * np.count_nonzero(~rejected) if math.isnan(cost) else cost
            found.append(
                {
                    "rms": self._rms_by_type(residuals),
                    "weighted_rms": weighted,
                    "cost": cost,
                    "damping": damping,
                }
            )
        return found

    @cached_property
    def _sites(self) -> pd.Categorical:
        """Of the problem's rows, as the scenario spells them."""
        model, codes = self.problem.measurements, np.empty(len(self.problem.t_s), int)
        for series in model.series:
            codes[series.rows] = model.network.index[series.link.observer]
        return pd.Categorical.from_codes(codes, [observer.name for observer in model.network.index])

    @property
    def residuals(self) -> pd.DataFrame:
        """The columns of residuals.csv. Residuals are observed minus computed; angles are in degrees."""
        problem, solution = self.problem, self.solution
        factor = problem.observations.file_factors
        frame = problem.observations.to_frame()[["time", "site", "type", "value", "sigma"]]
        frame.insert(1, "t_s", problem.t_s)
        further = {} if solution.weights is None else {"weight": solution.weights}
        if met := solution.innovations:
            further = {"innovation": met.values / factor, "nis": met.nis, "updated": met.updated / factor}
        frame = frame.assign(
            site=self._sites.remove_unused_categories(),
            prefit=solution.iterations[0].residuals / factor if solution.iterations else np.nan,
            residual=solution.residuals / factor,
            rejected=solution.rejected,
            **further,
        )
        as_given = np.argsort(np.argsort(self.observations.times, kind="stable"))
        return frame.take(as_given).reset_index(drop=True)

    @cached_property
    def rtn_residuals(self) -> pd.DataFrame | None:
        """The columns of rtn_residuals.csv, if the fit converged on position or velocity fixes."""
        fixes = self.converged and self.problem.observations.types.isin(STATE_NAMES).any()
        return rtn_residuals(self.problem, self.solution) if fixes else None

    @cached_property
    def series(self) -> list[SeriesStatistics]:
        """The statistics of the residuals of each site and type, in the units of observation files."""
        types, solution = self.problem.observations.types, self.solution
        factor = self.problem.observations.file_factors
        return series_statistics(
            self._sites, types, solution.residuals / factor, self.problem.sigmas / factor, solution.rejected
        )

    def to_frame(self, truth: Mapping[str, float] | None = None) -> pd.DataFrame:
        """One row a parameter, in the unit that its row names. `truth` adds true values and errors."""
        units = [parameter.unit for parameter in self.problem.layout.parameters]
        guess = self.problem.guess
        true = np.array([(truth or {}).get(name, np.nan) for name in self.parameters])
        columns = {
            "truth": true,
            "first guess": guess,
            "correction": self.values - guess,
            "estimate": self.values,
            "error": self.values - true,
            "sigma": self.sigmas,
        }
        if self.consider:
            columns["consider sigma"] = np.sqrt(self.consider.covariance.diagonal())
        frame = pd.DataFrame(columns, index=pd.Index(self.parameters, name="parameter"))
        frame = frame.div([parse_unit(unit).factor for unit in units], axis=0)
        frame.insert(0, "unit", units)
        return frame if truth is not None else frame.drop(columns=["truth", "error"])

    def __repr__(self) -> str:
        state = "converged" if self.converged else "NOT converged"
        sizes = f"{len(self.parameters)} parameters from {len(self.observations)} observations"
        return f"<Estimate {self.scenario.name!r}: {state}, {sizes}>"

    def _residual_table(self) -> str:
        rows = [
            (
                site,
                kind,
                self.observations.units[kind],
                str(used),
                str(rejected),
                f"{rms:.4g}",
                f"{ratio:.2f}",
            )
            for site, kind, used, rejected, _, rms, ratio in self.series
        ]
        return table(
            ["site", "type", "unit", "used", "rejected", "residual RMS", "RMS / sigma"], rows, left=3
        )

    def summary(self, truth: Mapping[str, float] | None = None) -> str:
        frame = self.to_frame(truth)
        rows = [
            (name, unit, *(beside_sigma(number, sigma) for number in numbers))
            for (name, unit, *numbers), sigma in zip(frame.itertuples(), frame["sigma"], strict=True)
        ]
        verdict = "converged" if self.converged else "DID NOT CONVERGE"
        asked = self.requested_method
        method = asked if self.method == asked else f"{self.method} (in place of {asked})"
        return (
            f"{method} fit {verdict} after {len(self.solution.iterations)} "
            f"iteration(s): {self.reason}.\n"
            f"Epoch {self.scenario.time.start} UTC, GCRF.\n\n"
            f"{table(['parameter', *frame.columns], rows, left=2)}\n\n{self._residual_table()}"
            + "".join(f"\n{line}" for line in self._remarks())
        )

    def _remarks(self) -> Iterator[str]:
        if not self.converged:
            return
        nis = f"; mean NIS {self.solution.mean_nis:.3g}" if self.solution.history else ""
        yield f"\nWeighted RMS {self.weighted_rms:.3g}{nis}."
        if (abs(variances := self.rtn_covariance.diagonal()[:3]) > 0).any():
            listed = ", ".join(f"{sigma:.4g}" for sigma in np.sqrt(np.abs(variances)))
            yield f"Position sigmas at the epoch, radial, transverse, normal: {listed} m."
        if (fixes := self.rtn_residuals) is not None:
            sizes = (fixes.loc[~fixes["rejected"], RTN_COLUMNS] ** 2).mean().to_numpy().reshape(2, 3) ** 0.5
            for rms, what, unit in zip(sizes, ("position", "velocity"), ("m", "m/s"), strict=True):
                if np.isfinite(rms).all():
                    listed = ", ".join(f"{each:.4g}" for each in rms)
                    yield f"Residual RMS of {what} fixes, radial, transverse, normal: {listed} {unit}."
        if self.origin != "orbit":
            yield f"First guess: {'the prior' if self.origin == 'prior' else self.origin}."
        if self.tle:
            yield f"\n{self.tle.rstrip()}"

    def to_dict(self) -> dict[str, Any]:
        """The content of estimate.json."""
        solution, tle = self.solution, self.tle
        content = {
            "format": ESTIMATE_FORMAT,
            "converged": self.converged,
            "reason": self.reason,
            "method": self.method,
            "requested_method": self.requested_method,
            "recovered": solution.recovered,
            "warnings": self.warnings,
            "epoch": self.scenario.time.start,
            "units": [parameter.si_unit for parameter in self.problem.layout.parameters],
            "at_bound": self.at_bound,
            "first_guess": self.problem.guess,
            "first_guess_from": self.origin,
            "rms": self.rms,
            "weighted_rms": self.weighted_rms,
            "condition": None if solution.history else solution.condition,
            "observations": len(self.observations),
            "rejected": int(solution.rejected.sum()),
            "iterations": self.iterations,
        }
        if solution.history:
            content["mean_nis"] = solution.mean_nis
            content["lost_definiteness"] = solution.indefinite_at is not None
            content["indefinite_at_s"] = solution.indefinite_at
        if self.consider and self.considered:
            content["consider"] = {
                "parameters": self.considered.names[len(self.values) :],
                "values": self.considered.values[len(self.values) :],
                "sigmas": np.sqrt(self.consider.covariance.diagonal()),
                **asdict(self.consider),
            }
        if self.elements:
            content["tle"] = tle and tle.splitlines()
        return content | orbit_record(self)

    def contents(self) -> Contents:
        yield "estimate.json", self.to_dict()
        yield "residuals.csv", self.residuals
        if self.converged:
            yield "history.csv", self.history.to_frame()
        if self.rtn_residuals is not None:
            yield "rtn_residuals.csv", self.rtn_residuals

    def export(self, folder: Path, formats: tuple[str, ...]) -> None:
        wanted = [name for name in exports.check_formats(formats) if name in ephemerides.WRITERS]
        if self.converged:
            fitted_ephemeris.export(self.orbit, self.problem.t_s, self.scenario.time, folder, wanted)
        elif wanted:
            warn(f"The fit did not converge, so its orbit was not written as {', '.join(wanted)}.")
        if tle := self.tle:
            write_text(folder / "estimate.tle", tle)
