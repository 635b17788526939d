"""The files of a fit: estimate.json, residuals.csv, history.csv, and the orbit in other formats."""

import dataclasses
import math
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from simkit.core.arrays import Floats
from simkit.core.constants import DAY
from simkit.core.errors import InputError, warn
from simkit.core.files import write_text
from simkit.determination.fitted_orbit import FittedOrbit, Snapshot
from simkit.determination.prediction import Prediction
from simkit.dynamics.ephemeris import split_at_jumps
from simkit.environment import time
from simkit.estimation.covariance import is_positive_definite, standard_deviations
from simkit.estimation.filters.sequential import FilterSolution
from simkit.estimation.problem import Solution
from simkit.formats import ephemerides
from simkit.formats.tabular.saving import write_csv
from simkit.results import exports
from simkit.results.output import write_json

if TYPE_CHECKING:
    from simkit.results.estimate import Estimate

ESTIMATE_FORMAT = 1
MOST_HISTORY_ROWS = 3000
MOST_EXPORTED_ROWS = 200_000


def arc_times(fit: "Estimate", last: float, most: int) -> Floats:
    """Multiples of the truth table's step, thinned to `most`, from the start or the data to `last`."""
    first, step = min(float(fit.fit.t.min()), 0.0), fit.scenario.time.step
    step *= math.ceil((last - first) / step / most) or 1
    multiples = np.arange(math.ceil(first / step), math.floor(last / step + 1e-9) + 1) * step
    return np.asarray(np.unique(np.rint(np.append(multiples, [first, last]) * time.SECOND)) / time.SECOND)


def _along_arc(fit: "Estimate", last: float, most: int) -> Prediction:
    """As far as `last`, or else to the end of the data."""
    end = max(float(fit.fit.t.max()), 0.0)
    if last > end:
        try:
            return fit.predict(arc_times(fit, last, most))
        except InputError as error:
            warn(f"The fitted orbit is given only as far as the data. {error}")
    return fit.predict(arc_times(fit, end, most))


def history(fit: "Estimate") -> Prediction:
    """Over the arc, but not much further past the data than they are long."""
    end = max(float(fit.fit.t.max()), 0.0)
    return _along_arc(fit, min(fit.scenario.time.duration, end + max(end, 7 * DAY)), MOST_HISTORY_ROWS)


def _snapshot(snapshot: Snapshot) -> dict[str, Any]:
    return {
        "parameters": snapshot.names,
        "values": snapshot.values,
        "sigmas": standard_deviations(snapshot.covariance),
        "covariance": snapshot.covariance,
    }


def _shape(orbit: FittedOrbit) -> dict[str, Any]:
    """The uncertainty of the state at the epoch, as far as the fit left one."""
    covariance = orbit.initial.covariance[:6, :6]
    found: dict[str, Any] = {"rtn_covariance": None, "rtn_sigmas": None, "ellipsoid": None}
    if np.isfinite(covariance).all() and np.cross(orbit.state[:3], orbit.state[3:]).any():
        turned = orbit.rtn_covariance
        found |= {"rtn_covariance": turned, "rtn_sigmas": standard_deviations(turned)}
    if is_positive_definite(covariance[:3, :3]):
        found["ellipsoid"] = dataclasses.asdict(orbit.ellipsoid())
    return found


def _filter(solution: FilterSolution, orbit: FittedOrbit) -> dict[str, Any]:
    assert orbit.final is not None
    when = time.format_time(int(time.after(orbit.epoch, orbit.final.t)))
    return {
        "final": {
            "epoch": when,
            "t_s": orbit.final.t,
            "state": orbit.final.values[:6],
            **_snapshot(orbit.final),
        },
        "mean_nis": solution.mean_nis,
        "lost_definiteness": solution.indefinite_at is not None,
        "indefinite_at_s": solution.indefinite_at,
    }


def describe(fit: "Estimate") -> dict[str, Any]:
    """The content of estimate.json."""
    solution, orbit, tle = fit.outcome.solution, fit.best_point, fit.tle
    content = {
        "format": ESTIMATE_FORMAT,
        "converged": fit.converged,
        "reason": fit.reason,
        "method": fit.method,
        "requested_method": fit.scenario.estimate.method,
        "epoch": fit.scenario.time.start,
        "frame": "GCRF",
        "parameters": fit.parameters,
        "units": [parameter.si_unit for parameter in fit.fit.model.solved],
        "values": fit.values,
        "sigmas": fit.sigmas,
        "covariance": fit.covariance,
        "at_bound": fit.at_bound,
        "first_guess": fit.fit.problem.guess,
        "first_guess_from": fit.origin,
        "state": fit.state,
        **_shape(orbit),
        "rms": fit.rms,
        "weighted_rms": fit.weighted_rms,
        "condition": solution.condition if isinstance(solution, Solution) else None,
        "observations": len(fit.observations),
        "rejected": int(fit.outcome.rejected.sum()),
        "iterations": fit.iterations,
        "warnings": fit.warnings,
    }
    if isinstance(solution, FilterSolution):
        content |= _filter(solution, orbit)
    if fit.consider and orbit.considered:
        count = len(fit.parameters)
        content["consider"] = {
            "parameters": orbit.considered.names[count:],
            "values": orbit.considered.values[count:],
            "sigmas": np.sqrt(fit.consider.covariance.diagonal()),
            **dataclasses.asdict(fit.consider),
        }
    if orbit.elements:
        elements = dataclasses.asdict(orbit.elements) | {"epoch": time.format_time(orbit.elements.epoch)}
        content |= {"tle": tle and tle.splitlines(), "mean_elements": elements}
    coverage = [
        each._asdict() | {"first": time.format_time(each.first), "last": time.format_time(each.last)}
        for each in orbit.coverage
    ]
    return content | {"coverage": coverage, "held": orbit.held, "dynamics": orbit.dynamics}


def write_fit(fit: "Estimate", folder: Path, formats: tuple[str, ...]) -> None:
    """The orbit itself is written only if the fit converged."""
    wanted = [
        name for name in exports.check_formats(formats) if name in ephemerides.WRITERS and name != "csv"
    ]
    write_json(folder / "estimate.json", fit.to_dict())
    write_csv(fit.residuals, folder / "residuals.csv")
    if not fit.converged:
        if wanted:
            warn(f"The fit did not converge, so its orbit was not written as {', '.join(wanted)}.")
        return
    write_csv(fit.history.to_frame(), folder / "history.csv")
    if tle := fit.tle:
        write_text(folder / "estimate.tle", tle)
    if "opm" in wanted:
        exports.export_ephemeris(fit.predict(0.0).ephemeris, folder, "estimate", ["opm"])
    if tables := [name for name in wanted if name != "opm"]:
        whole = _along_arc(fit, fit.scenario.time.duration, MOST_EXPORTED_ROWS).ephemeris
        jumps = fit.fit.model.propagator.jumps
        split = partial(split_at_jumps, jumps=jumps, states_at=lambda t: fit.predict(t).states)
        bare = dataclasses.replace(whole, covariance_times=None, covariances=None)
        for name in tables:
            exports.export_ephemeris(
                whole if name.startswith("oem") else bare, folder, "estimate", [name], split
            )
