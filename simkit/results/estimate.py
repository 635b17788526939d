"""A fitted orbit, its tables and its files."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from simkit.core.arrays import Bools, Floats
from simkit.core.errors import InputError, warn
from simkit.core.parameters import STATE_NAMES, value_named
from simkit.core.printing import beside_sigma, table
from simkit.core.units import parse_unit
from simkit.determination.builder import Job
from simkit.determination.fitted_orbit import Coverage, FittedOrbit, Snapshot, coverage_of, dynamics_tables
from simkit.determination.outcome import Outcome
from simkit.determination.prediction import Prediction
from simkit.dynamics.sgp4_fit import Sgp4Propagator
from simkit.estimation.covariance import Consider, Ellipsoid
from simkit.estimation.filters.sequential import FilterSolution
from simkit.formats.tle import format_tle
from simkit.measurements.observables import COMPONENTS, TYPE_UNITS
from simkit.measurements.observations import Observations, file_factors
from simkit.results import record
from simkit.results.output import Result
from simkit.scenario.schema import Scenario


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
    origin: str = "orbit"  # of the first guess: "orbit", "prior", or the method of a first orbit
    considered: Mapping[str, float] | None = None  # the values at which consider parameters were held
    consider: Consider | None = None  # their effect
    earlier_coverage: tuple[Coverage, ...] = ()  # of the data behind a prior

    @property
    def converged(self) -> bool:
        return self.outcome.converged

    @property
    def reason(self) -> str:
        """Why the estimator stopped."""
        return self.outcome.reason

    @property
    def method(self) -> str:
        """The method that made the result, which is "potter" where an "ekf" or "ukf" could not stand."""
        solution = self.outcome.solution
        return solution.method if isinstance(solution, FilterSolution) else self.scenario.estimate.method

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
        return self.outcome.sigmas

    @property
    def state(self) -> Floats:
        """Position and velocity (6,), whether they were solved for or held."""
        return np.array([self[name] for name in STATE_NAMES])

    def __getitem__(self, name: str) -> float:
        return value_named(name, self.fit.model.values(self.values))

    @property
    def at_bound(self) -> Bools:
        """Which parameters rest on a bound."""
        solution = self.outcome.solution
        return np.zeros(len(self.values), bool) if isinstance(solution, FilterSolution) else solution.at_bound

    @cached_property
    def best_point(self) -> FittedOrbit:
        """As `orbit`, whether or not the fit converged."""
        model, solution = self.fit.model, self.outcome.solution
        elements = final = considered = run = None
        if isinstance(model.propagator, Sgp4Propagator) and self.converged:
            bstar = model.values(self.values).get("bstar", model.propagator.elements.bstar)
            elements = model.propagator.through(self.state, 0.0, bstar)
        if isinstance(solution, FilterSolution):
            run, track = solution, solution.filtered
            final = Snapshot(float(run.times[-1]), run.names, track.values[-1], track.covariances[-1])
        if self.considered and self.consider:
            values = np.append(self.values, list(self.considered.values()))
            considered = Snapshot(0.0, (*self.parameters, *self.considered), values, self.consider.joint)
        return FittedOrbit(
            self.scenario.epoch,
            self.parameters,
            self.values,
            self.covariance,
            held={name: value for name, value in model.assumed.items() if name not in self.parameters},
            dynamics=dynamics_tables(self.scenario),
            elements=elements,
            final=final,
            considered=considered,
            coverage=self.earlier_coverage + coverage_of(self.fit, self.observations),
            run=run,
        )

    @property
    def orbit(self) -> FittedOrbit:
        """The solution apart from its data, as `read_estimate` gives it from a file."""
        if not self.converged:
            raise InputError(f"The fit did not converge ({self.reason}), so it gives no orbit to use.")
        return self.best_point

    @property
    def final(self) -> Snapshot | None:
        """A filter's estimate at its last observation: `t`, `names`, `values` and `covariance`."""
        return self.best_point.final

    @property
    def correlations(self) -> pd.DataFrame:
        """The correlation coefficients of the parameters, labelled by name."""
        return self.best_point.correlations

    @property
    def rtn_covariance(self) -> Floats:
        """(6, 6), of position and inertial velocity on the radial, transverse and normal axes."""
        return self.best_point.rtn_covariance

    def ellipsoid(self, *, probability: float | None = None) -> Ellipsoid:
        """The position's one-sigma error ellipsoid at the epoch, or that which holds `probability`."""
        return self.best_point.ellipsoid(probability=probability)

    def predict(self, times: Any) -> Prediction:
        """The state and its covariance at any times: seconds after the start, "90 min", or UTC."""
        return self.orbit.predict(times)

    @cached_property
    def history(self) -> Prediction:
        """The fitted orbit along the arc; its `to_frame()` is history.csv."""
        return record.history(self)

    @property
    def tle(self) -> str | None:
        """The fitted element set, if the propagator was SGP4 and the fit converged."""
        elements = self.best_point.elements
        try:
            return format_tle(elements) if elements else None
        except InputError as error:
            warn(f"The fitted elements cannot be written as a TLE. {error}")
            return None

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

    def _weighted_rms(self, residuals: Floats) -> float:
        kept = (residuals / self.fit.problem.sigmas)[~self.outcome.rejected]
        return float(np.linalg.norm(kept)) / math.sqrt(len(kept)) if len(kept) else math.nan

    @property
    def weighted_rms(self) -> float:
        """Of the post-fit residuals that were not rejected, each over its sigma; near 1 if all is well."""
        return self._weighted_rms(self.outcome.residuals)

    @property
    def iterations(self) -> list[dict[str, Any]]:
        """For each iteration, `rms`, `weighted_rms` and `cost` before its correction, and the `damping`."""
        solution, found = self.outcome.solution, []
        steps = () if isinstance(solution, FilterSolution) else solution.history
        for index, residuals in enumerate(self.outcome.iterations, len(steps) - len(self.outcome.iterations)):
            weighted = self._weighted_rms(residuals)
            entry = {"rms": self._rms_by_type(residuals), "weighted_rms": weighted}
            if index < 0:
                entry |= {"cost": weighted**2 * np.count_nonzero(~self.outcome.rejected), "damping": 0.0}
            else:
                entry |= {"cost": steps[index].cost, "damping": steps[index].damping}
            found.append(entry)
        return found

    @property
    def residuals(self) -> pd.DataFrame:
        """The columns of residuals.csv. Residuals are observed minus computed; angles are in degrees."""
        outcome, factor = self.outcome, file_factors(self.observations.types)
        frame = self.observations.to_frame()[["time", "site", "type", "value"]]
        frame.insert(1, "t_s", self.fit.t)
        measurements, sites = self.fit.model.measurements, np.empty(len(frame), int)
        for series in measurements.series:
            sites[series.rows] = series.site
        frame["site"] = pd.Categorical.from_codes(
            sites, measurements.network.names
        ).remove_unused_categories()
        further = {}
        if not isinstance(outcome.solution, FilterSolution):
            further = {"weight": outcome.solution.weights}
        elif outcome.solution.passes:
            last = outcome.solution.passes[-1]
            further = {
                "innovation": last.innovations / factor,
                "nis": last.nis,
                "updated": last.updated_residuals / factor,
            }
        return frame.assign(
            sigma=self.fit.problem.sigmas / factor,
            prefit=outcome.iterations[0] / factor if outcome.iterations else np.nan,
            residual=outcome.residuals / factor,
            rejected=outcome.rejected,
            **further,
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
            (name, unit, *(beside_sigma(number, sigma) for number in numbers))
            for (name, unit, *numbers), sigma in zip(frame.itertuples(), frame["sigma"], strict=True)
        ]
        verdict = "converged" if self.converged else "DID NOT CONVERGE"
        asked = self.scenario.estimate.method
        method = asked if self.method == asked else f"{self.method} (in place of {asked})"
        return (
            f"{method} fit {verdict} after {len(self.outcome.iterations)} "
            f"iteration(s): {self.reason}.\n"
            f"Epoch {self.scenario.time.start} UTC, GCRF.\n\n"
            f"{table(['parameter', *frame.columns], rows, left=2)}\n\n{self._residual_table()}"
            + "".join(f"\n{line}" for line in self._remarks())
        )

    def _remarks(self) -> Iterator[str]:
        if not self.converged:
            return
        solution = self.outcome.solution
        nis = f"; mean NIS {solution.mean_nis:.3g}" if isinstance(solution, FilterSolution) else ""
        yield f"\nWeighted RMS {self.weighted_rms:.3g}{nis}."
        if (variances := self.rtn_covariance.diagonal()[:3]).any():
            listed = ", ".join(f"{sigma:.4g}" for sigma in np.sqrt(np.abs(variances)))
            yield f"Position sigmas at the epoch, radial, transverse, normal: {listed} m."
        if self.origin != "orbit":
            yield f"First guess: {'the prior' if self.origin == 'prior' else self.origin}."
        if self.tle:
            yield f"\n{self.tle.rstrip()}"

    def to_dict(self) -> dict[str, Any]:
        """The content of estimate.json."""
        return record.describe(self)

    def write_files(self, folder: Path, formats: tuple[str, ...]) -> None:
        record.write_fit(self, folder, formats)
