"""The shape of the public functions, results and commands, in a form that can be frozen and compared."""

import contextlib
import inspect
import io
import re

import numpy as np
import pandas as pd

import simkit
from tests.compatibility.results import RADAR, succeed


def signature(function):
    """Each parameter's name and kind, and its default if it has one."""
    return [
        [each.name, each.kind.name, *([] if each.default is each.empty else [repr(each.default)])]
        for each in inspect.signature(function).parameters.values()
    ]


def broken_calls(found, frozen):
    """Why a call that suited the `frozen` signature would fail, or mean something else, with `found`."""
    now = {name: (place, kind, default) for place, (name, kind, *default) in enumerate(found)}
    for place, (name, kind, *default) in enumerate(frozen):
        if kind.startswith("VAR_"):
            continue  # what it collected is tested by calls
        if name not in now:
            yield f"{name} is gone"
            continue
        new_place, new_kind, new_default = now[name]
        if new_kind not in (kind, "POSITIONAL_OR_KEYWORD") or (kind != "KEYWORD_ONLY" and new_place != place):
            yield f"{name} cannot be passed as it was"
        if default and new_default != default:
            yield f"the default of {name} was {default[0]}"
    known = {name for name, *_ in frozen}
    for name, (_, kind, default) in now.items():
        if name not in known and not default and not kind.startswith("VAR_"):
            yield f"{name} is new, and required"


def shape(value):
    """What a program relies on in an attribute's value, apart from the numbers."""
    if isinstance(value, np.ndarray):
        return {"array": value.ndim, "of": "text" if value.dtype.kind in "OUT" else value.dtype.kind}
    if isinstance(value, pd.DataFrame):
        return {"columns": dict.fromkeys(map(str, value.columns), True)}
    if isinstance(value, dict):
        return {"keys": dict.fromkeys(map(str, value), True)}
    kinds = {"bool": bool | np.bool_, "int": int | np.integer, "float": float, "str": str, "list": list}
    kinds |= {name: getattr(simkit, name) for name in simkit.__all__ if name[0].isupper()}
    if type(value) is tuple:
        return {"is": {"tuple": True}}
    return {"is": {name: True for name, kind in kinds.items() if _is_instance(value, kind)}}


def _is_instance(value, kind):
    with contextlib.suppress(TypeError):  # a protocol cannot be asked
        return isinstance(value, kind)
    return False


def attribute(owner, name):
    """Its signature and, if it needs no argument, what it returns; or else its value's shape."""
    value = getattr(owner, name)
    if not inspect.ismethod(value):
        return {"value": shape(value)}
    parameters = signature(value)
    needs_more = any(len(each) == 2 for each in parameters)
    return {"signature": parameters} | ({} if needs_more else {"value": shape(value())})


def examples(scratch):
    """An object of each kind that the API page describes, by the name that it has there."""
    scenario = simkit.load(RADAR)
    run = simkit.run(scenario.updated({"estimate.consider.cr": 0.3}), method="potter")
    run.save(scratch / "run")
    orbit = simkit.read_estimate(scratch / "run")
    prediction = orbit.predict([0, 600])
    sweep = {"tracking.range.sigma": [2]}
    return {
        "Scenario": scenario,
        "Truth": simkit.propagate(scenario),
        "Simulation": simkit.simulate(scenario),
        "Estimate": run.estimate,
        "FittedOrbit": orbit,
        "Prediction": prediction,
        "Run": run,
        "Replay": simkit.replay(scenario, 1),
        "Passes": simkit.passes(scenario),
        "MonteCarlo": simkit.montecarlo(scenario, 4, workers=1, method="potter", predict="1 h", sweep=sweep),
        "Dataset": simkit.dataset(scenario, 2, workers=1),
        "Observations": run.simulation.observations,
        "Ephemeris": prediction.ephemeris,
        "least_squares": simkit.least_squares(lambda x: x - [1, 2], [0, 0]),
        "final": orbit.final,
        "ellipsoid": orbit.ellipsoid(),
        "consider": run.estimate.consider,
    }


def help_text(*command):
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        succeed(*command, "--help")
    return printed.getvalue()


def commands():
    return re.findall(r"^  (\w+)", help_text().partition("\nCommands:")[2], re.MULTILINE)


def flags(*command):
    """Each flag in a command's help, and whether it takes a value."""
    lines = re.findall(r"^  (-[\w-]+(?:, -[\w-]+)*)( \S)?", help_text(*command), re.MULTILINE)
    return {flag: bool(value) for spellings, value in lines for flag in spellings.split(", ")}
