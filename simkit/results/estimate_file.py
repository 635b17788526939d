"""estimate.json: the part that describes the orbit, as it is written, and the file's one reader."""

import dataclasses
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import TypeAdapter

from simkit.core.arrays import Floats
from simkit.core.documents import read_json
from simkit.core.errors import InputError, located
from simkit.core.parameters import STATE_NAMES
from simkit.core.user_model import UserModel
from simkit.determination.fitted_orbit import Coverage, FittedOrbit, Snapshot, dynamics_tables
from simkit.dynamics.mean_elements import MeanElements
from simkit.environment import time
from simkit.estimation.covariance import is_positive_definite, standard_deviations
from simkit.estimation.filters.process_noise import GAUSS_MARKOV_NAMES
from simkit.estimation.prior import Prior
from simkit.formats.tle import check_elements
from simkit.scenario import user_models
from simkit.scenario.schema import Scenario

ESTIMATE_FORMAT = 1
_REMEDY = "Name the estimate.json of a fit, as simkit wrote it."


def _snapshot_record(snapshot: Snapshot) -> dict[str, Any]:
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


def orbit_record(orbit: FittedOrbit) -> dict[str, Any]:
    """The keys from which `read_estimate` makes the orbit again, with some that follow from them."""
    own = Snapshot(0.0, orbit.parameters, orbit.values, orbit.covariance)
    content = {"frame": "GCRF", **_snapshot_record(own), "state": orbit.state, **_shape(orbit)}
    if final := orbit.final:
        when = time.format_time(int(time.after(orbit.epoch, final.t)))
        content["final"] = {
            "epoch": when,
            "t_s": final.t,
            "state": final.values[:6],
            **_snapshot_record(final),
        }
    if orbit.elements:
        epoch = time.format_time(orbit.elements.epoch)
        content["mean_elements"] = dataclasses.asdict(orbit.elements) | {"epoch": epoch}
    coverage = [
        each._asdict() | {"first": time.format_time(each.first), "last": time.format_time(each.last)}
        for each in orbit.coverage
    ]
    content |= {"coverage": coverage, "held": orbit.held, "dynamics": orbit.dynamics}
    return content | user_models.record(orbit.in_python)


def read_record(path: Path, keys: Iterable[str] = ()) -> dict[str, Any]:
    """The content of an estimate.json, converged or not, which must also have these keys."""
    needed = ("converged", "epoch", "parameters", "values", "covariance", *keys)
    content = read_json(path, "an estimate", ESTIMATE_FORMAT, needed, _REMEDY)
    if (frame := content.get("frame", "GCRF")) != "GCRF":
        raise InputError(f"{path}: Its frame is {frame!r}, and an estimate must be in GCRF. {_REMEDY}")
    return content


def numbers(given: Any, shape: tuple[int, ...], key: str, *, finite: bool = True) -> Floats:
    """An array of the record. Unless it must be `finite`, null is NaN."""
    try:
        array = np.array(given, None if finite else float)
    except (TypeError, ValueError):
        array = np.empty(0)
    if array.dtype.kind not in "fi" or array.shape != shape or (finite and not np.isfinite(array).all()):
        raise InputError(f"{key!r} must hold {' by '.join(map(str, shape)) or 1} finite number(s). {_REMEDY}")
    return array.astype(np.float64)


def _snapshot(t: float, names: Any, values: Any, covariance: Any) -> Snapshot:
    if not (isinstance(names, list) and names and all(isinstance(name, str) for name in names)):
        raise InputError(f"'parameters' must be a list of names. {_REMEDY}")
    if len(set(names)) < len(names):
        raise InputError(f"'parameters' names one twice. {_REMEDY}")
    n = len(names)
    found = Snapshot(
        t, tuple(names), numbers(values, (n,), "values"), numbers(covariance, (n, n), "covariance")
    )
    Prior.from_covariance(found.values, found.covariance, names=names)  # for its checks
    return found


def _orbit(
    content: Mapping[str, Any], scenario: Scenario | None, models: tuple[UserModel, ...]
) -> FittedOrbit:
    epoch = time.parse_time(content["epoch"])
    _, names, values, covariance = _snapshot(
        0.0, content["parameters"], content["values"], content["covariance"]
    )
    held = {name: float(numbers(value, (), "held")) for name, value in content.get("held", {}).items()}
    if missing := [name for name in STATE_NAMES if name not in (*names, *held)]:
        raise InputError(f"It has no value for {missing[0]}. {_REMEDY}")
    if "dynamics" not in content and scenario is None:
        raise InputError("It does not state its 'dynamics'. Give the scenario as well.")
    dynamics = dict(
        content["dynamics"] if scenario is None or "dynamics" in content else dynamics_tables(scenario)
    )
    dynamics["time"] = {**dynamics["time"], "start": content["epoch"]}
    if not all(isinstance(dynamics[key], dict) for key in ("forces", "spacecraft")):
        raise InputError(f"Its 'dynamics' must hold tables of forces and of the spacecraft. {_REMEDY}")
    final = considered = elements = None
    if last := content.get("final"):
        t = float(numbers(last["t_s"], (), "t_s"))
        final = _snapshot(t, last["parameters"], last["values"], last["covariance"])
        if final.names not in (names, names + GAUSS_MARKOV_NAMES):
            raise InputError(f"Its 'final' state has other parameters than the estimate. {_REMEDY}")
    if extra := content.get("consider"):
        joint = [*names, *extra["parameters"]], [*values.tolist(), *extra["values"]], extra["joint"]
        considered = _snapshot(0.0, *joint)
    if mean := content.get("mean_elements"):
        elements = check_elements(
            TypeAdapter(MeanElements).validate_python(mean | {"epoch": time.parse_time(mean["epoch"])})
        )
    coverage = tuple(
        Coverage(
            str(each["site"]),
            str(each["type"]),
            time.parse_time(each["first"]),
            time.parse_time(each["last"]),
        )
        for each in content.get("coverage", ())
    )
    return FittedOrbit(
        epoch,
        names,
        values,
        covariance,
        held,
        dynamics,
        elements,
        final,
        considered,
        coverage,
        in_python=models,
    )


def estimate_file(path: str | Path) -> Path:
    return Path(path) / "estimate.json" if Path(path).is_dir() else Path(path)


def read_estimate(
    path: str | Path, scenario: Scenario | None = None, *, models: Iterable[UserModel] = ()
) -> FittedOrbit:
    """The converged estimate in an estimate.json, or in the folder that holds one.

    `scenario` gives the forces for a file that does not state its own. To predict from a fit that had forces
    in Python, give them in `models` or on that scenario.
    """
    offered = (*(scenario.models if scenario else ()), *user_models.checked(models))
    file = estimate_file(path)
    content = read_record(file)
    with located(str(file)):
        if content["converged"] is not True:
            raise InputError(
                f"That fit did not converge ({content.get('reason', 'no reason given')}), so it is no "
                "estimate. Make it converge first."
            )
        own = user_models.restored(content, offered, file) if "dynamics" in content else offered
        try:
            return _orbit(content, scenario, own)
        except InputError:
            raise
        except KeyError as error:
            raise InputError(f"A part of it lacks the key {error}. {_REMEDY}") from None
        except (TypeError, AttributeError, ValueError) as error:
            raise InputError(f"A part of it has the wrong form ({error}). {_REMEDY}") from None
