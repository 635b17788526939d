"""Reading estimate.json."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import TypeAdapter

from simkit.core.arrays import Floats
from simkit.core.errors import InputError, located
from simkit.core.parameters import STATE_NAMES
from simkit.core.text import read_text
from simkit.determination.fitted_orbit import Coverage, FittedOrbit, Snapshot, dynamics_tables
from simkit.dynamics.mean_elements import MeanElements
from simkit.environment import time
from simkit.estimation.filters.process_noise import GAUSS_MARKOV_NAMES
from simkit.estimation.prior import Prior
from simkit.formats.tle import check_elements
from simkit.results.record import ESTIMATE_FORMAT
from simkit.scenario.schema import Scenario

_REMEDY = "Name the estimate.json of a fit, as simkit wrote it."


def _numbers(given: Any, shape: tuple[int, ...], key: str) -> Floats:
    try:
        array = np.array(given)
    except ValueError:
        array = np.empty(0)
    if array.dtype.kind not in "fi" or array.shape != shape or not np.isfinite(array).all():
        raise InputError(f"{key!r} must hold {' by '.join(map(str, shape)) or 1} finite number(s). {_REMEDY}")
    return array.astype(np.float64)


def _snapshot(t: float, names: Any, values: Any, covariance: Any) -> Snapshot:
    if not (isinstance(names, list) and names and all(isinstance(name, str) for name in names)):
        raise InputError(f"'parameters' must be a list of names. {_REMEDY}")
    if len(set(names)) < len(names):
        raise InputError(f"'parameters' names one twice. {_REMEDY}")
    n = len(names)
    found = Snapshot(
        t, tuple(names), _numbers(values, (n,), "values"), _numbers(covariance, (n, n), "covariance")
    )
    Prior.from_covariance(found.values, found.covariance, names=names)  # for its checks
    return found


def _check_heading(content: Any) -> None:
    needed = ("format", "converged", "epoch", "parameters", "values", "covariance")
    version = content.get("format") if isinstance(content, dict) else None
    if isinstance(version, int) and version > ESTIMATE_FORMAT:
        raise InputError(f"It has format {version}, which needs a newer simkit. Upgrade, or fit again.")
    if missing := [key for key in needed if not isinstance(content, dict) or key not in content]:
        raise InputError(f"It is not an estimate, for it has no {missing[0]!r}. {_REMEDY}")
    if version != ESTIMATE_FORMAT:
        raise InputError(f"Its format, {version!r}, is not one that simkit writes. {_REMEDY}")
    if content["converged"] is not True:
        raise InputError(
            f"That fit did not converge ({content.get('reason', 'no reason given')}), so it is no estimate. "
            "Make it converge first."
        )
    if content.get("frame", "GCRF") != "GCRF":
        raise InputError(f"Its frame is {content['frame']!r}, and an estimate must be in GCRF. {_REMEDY}")


def _orbit(content: Mapping[str, Any], scenario: Scenario | None) -> FittedOrbit:
    epoch = time.parse_time(content["epoch"])
    _, names, values, covariance = _snapshot(
        0.0, content["parameters"], content["values"], content["covariance"]
    )
    held = {name: float(_numbers(value, (), "held")) for name, value in content.get("held", {}).items()}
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
        t = float(_numbers(last["t_s"], (), "t_s"))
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
        epoch, names, values, covariance, held, dynamics, elements, final, considered, coverage
    )


def estimate_file(path: str | Path) -> Path:
    return Path(path) / "estimate.json" if Path(path).is_dir() else Path(path)


def read_estimate(path: str | Path, scenario: Scenario | None = None) -> FittedOrbit:
    """The converged estimate in an estimate.json, or in the folder that holds one.

    `scenario` gives the forces for a file that does not state its own.
    """
    file = estimate_file(path)
    text = read_text(file)
    with located(str(file)):
        try:
            content = json.loads(text)
        except (ValueError, RecursionError) as error:
            raise InputError(f"It is not JSON ({str(error)[:200]}). {_REMEDY}") from None
        _check_heading(content)
        try:
            return _orbit(content, scenario)
        except InputError:
            raise
        except KeyError as error:
            raise InputError(f"A part of it lacks the key {error}. {_REMEDY}") from None
        except (TypeError, AttributeError, ValueError) as error:
            raise InputError(f"A part of it has the wrong form ({error}). {_REMEDY}") from None
