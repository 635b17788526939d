"""What the keys that take a list of tables have in common: one table or many, each with its own label."""

from collections.abc import Sequence
from typing import Annotated, Any

from pydantic import AfterValidator

from simkit.core.errors import InputError
from simkit.core.parameters import Kind, Parameter
from simkit.core.settings import as_list
from simkit.dynamics.forces.axes import axis_names


def _plain_name(name: str) -> str:
    if not name.replace("_", "").replace("-", "").isalnum():
        raise InputError(f"{name!r} becomes part of parameter names: use letters, digits, '_' and '-' only.")
    return name


Label = Annotated[str, AfterValidator(_plain_name)]


def as_entries(given: Any) -> Any:
    """One table stands for a list of one, and false for an empty list."""
    return () if given is False or given is None else as_list(given)


def labels(entries: Sequence[Any]) -> list[str]:
    """Each entry's `name`, or else its place in the list, from 1."""
    return [entry.name or str(number) for number, entry in enumerate(entries, 1)]


def distinct(entries: Sequence[Any]) -> Sequence[Any]:
    """Refuse entries that would share their parameters."""
    found = labels(entries)
    if twice := [label for label in found if found.count(label) > 1]:
        raise InputError(f"Two entries are called {twice[0]!r}. Give each a `name` of its own.")
    return entries


def components(
    group: str, frame: str, values: Sequence[float], unit: str, kind: Kind
) -> tuple[Parameter, ...]:
    """The three parameters of a vector, named after the frame's axes."""
    pairs = zip(axis_names(frame), values, strict=True)
    return tuple(Parameter(f"{group}.{axis}", value, unit, group, kind) for axis, value in pairs)
