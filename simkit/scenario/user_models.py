"""The forces and observables in Python that a scenario carries, and the record of them in stored results.

Code reaches a scenario only as objects that the caller hands over. A record holds names and numbers, and
gives stand-ins that refuse to be evaluated.
"""

import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from simkit.core.errors import InputError, warn
from simkit.core.parameters import STATE_NAMES
from simkit.core.user_code import load_object, run_script
from simkit.core.user_model import Absent, UserModel, listed
from simkit.dynamics.force_model import Forces
from simkit.dynamics.user_force import Force
from simkit.environment.bodies import BODIES
from simkit.formats.tabular.headings import UNITS, heading
from simkit.measurements.observables import COMPONENTS, OBSERVABLES
from simkit.measurements.user_observable import Observable

# What the names of built-in parameters and their groups begin with.
_OF_PARAMETERS = (
    *STATE_NAMES,
    *("mu", "j2", "cd", "cr", "mass", "bstar", "frequency_offset"),
    *("site", "satellite", "manoeuvre", "acceleration"),
)
_OF_BIASES = re.compile(r"_(bias|drift|pass|one_way|two_way|geometric)$")
_KINDS: dict[str, Any] = {Force.role: Force, Observable.role: Observable}


def _bare(name: str) -> str:
    """A name as far as a scenario's forgiving spelling tells it from others."""
    return name.replace("_", "").lower()


def _clash(model: UserModel) -> str | None:
    built_in = (*Forces.model_fields, *BODIES, *OBSERVABLES, *COMPONENTS, *_OF_PARAMETERS)
    if same := [name for name in built_in if _bare(name) == _bare(model.name)]:
        return f"{same[0]!r} is built in"
    if isinstance(model, Force) and (hasattr(Forces, model.name) or model.name == "keys"):
        return "the table of forces has a use of its own for that one"  # as an attribute, or in `dict(table)`
    if isinstance(model, Observable):
        if (role := heading(model.name).role) in UNITS:
            return f"in a table that name stands for the built-in {role!r}"
        if ending := _OF_BIASES.search(model.name):
            return f"the names of biases are made with {ending[0]!r}"
    return None


def checked(given: Any) -> tuple[UserModel, ...]:
    """The `models` of a function's arguments: one or several, with names of their own."""
    models: dict[str, UserModel] = {}
    for model in listed(given):
        if reason := _clash(model):
            raise InputError(f"{model.title} needs another name: {reason}.")
        if models.setdefault(_bare(model.name), model) is not model:
            raise InputError(f"Two models are named {model.name!r}. Give each a name of its own.")
    return tuple(
        sorted(models.values(), key=lambda model: model.name)
    )  # the order in which forces are summed


def load_models(names: Iterable[str]) -> tuple[UserModel, ...]:
    """The models that --models names: all at the top level of FILE.py, or that of FILE.py:NAME."""
    found: list[UserModel] = []
    for name in names:
        if ":" in name and name.rpartition(":")[2].isidentifier():
            found += checked(load_object(name))
        elif own := [value for value in run_script(Path(name)).values() if isinstance(value, UserModel)]:
            found += own
        else:
            raise InputError(
                f"{name} defines no model. Assign a simkit.Force or a simkit.Observable to a name at its top "
                "level."
            )
    return checked(found)


def record(models: Sequence[UserModel]) -> dict[str, Any]:
    """The keys that a manifest or an estimate.json gains; none if there are no models."""
    if not models:
        return {}
    return {
        "models": {model.name: model.fingerprint for model in models},
        "model_descriptions": {model.name: model.description() for model in models},
    }


def stand_ins(content: Mapping[str, Any]) -> tuple[UserModel, ...]:
    """The models of a `record`, without their code."""
    found = []
    try:
        for name, description in content.get("model_descriptions", {}).items():
            keywords = dict(description)
            found.append(_KINDS[keywords.pop("kind")](name, Absent(str(content["models"][name])), **keywords))
    except (KeyError, TypeError, AttributeError, ValueError):
        raise InputError("Its record of the models in Python is damaged. Run the job again.") from None
    return checked(found)


def restored(content: Mapping[str, Any], given: Iterable[UserModel], source: object) -> tuple[UserModel, ...]:
    """The models of a `record`: those of `given` that have their names, and stand-ins for the others."""
    offered = {model.name: model for model in given}
    found = []
    for recorded in stand_ins(content):
        model = offered.get(recorded.name, recorded)
        if model.role != recorded.role:
            raise InputError(
                f"{recorded.title} that it was made with is no {model.role}. Give the right model."
            )
        if model.fingerprint != recorded.fingerprint:
            warn(f"{model.title} has changed since {source} was written, so the results may not be the same.")
        found.append(model)
    return tuple(found)
