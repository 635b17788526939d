"""Changing a scenario's dictionary by dotted key."""

from typing import Any

from simkit.core.errors import InputError, suggest

# In these tables the rest of the key is one parameter's name, dots and all.
_BY_PARAMETER = ("solve", "guess", "consider", "bounds", "dispersion")


def _members(tables: list[Any], key: str) -> tuple[list[int], str]:
    """The items of a list that the start of `key` picks, and the rest of the key."""
    labels = [str(item.get("name") or item.get("type")) if isinstance(item, dict) else "" for item in tables]
    for label in sorted(set(labels) - {""}, key=len, reverse=True):  # a name may hold dots
        if key == label or key.startswith(f"{label}."):
            return [k for k, other in enumerate(labels) if other == label], key[len(label) + 1 :]
    first, _, rest = key.partition(".")
    if first == "*" and tables:
        return list(range(len(tables))), rest
    if first.isdecimal() and 1 <= int(first) <= len(tables):
        return [int(first) - 1], rest
    raise InputError(f"There is no item {first!r} to change. {suggest(first, [*filter(None, labels), '*'])}")


def assign(tables: Any, key: str, value: Any) -> None:
    """Set a dotted key, in place; see `Scenario.updated`."""
    if isinstance(tables, list):
        members, rest = _members(tables, key)
        for member in members:
            if rest:
                assign(tables[member], rest, value)
            else:
                tables[member] = value
        return
    if not isinstance(tables, dict):
        raise InputError(f"Cannot set {key!r} inside a value that is not a table.")
    first, _, rest = key.partition(".")
    if not rest:
        tables[first] = value
        return
    if tables.get(first) is None:
        tables[first] = {}
    if first in _BY_PARAMETER and isinstance(tables[first], dict):
        tables[first][rest] = value
    else:
        assign(tables[first], rest, value)
