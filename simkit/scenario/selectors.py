"""Tables whose keys are parameter names, such as [estimate.solve], and matching them to a model."""

import re
from collections.abc import Iterable, Iterator, Mapping
from typing import Annotated, Any, TypeAlias, TypeVar

from pydantic import BeforeValidator

from simkit.core.errors import InputError, suggest
from simkit.core.json_values import for_json
from simkit.core.parameters import Parameter
from simkit.core.settings import flatten, numbers_in
from simkit.core.units import parse_unit

Value = TypeVar("Value")
Amount: TypeAlias = bool | float | str | tuple[float | str, ...]  # its unit is known once it is matched


def _amounts(given: Any) -> Any:
    """Infinity is kept as text, which JSON can hold."""
    return for_json(flatten(given), not_finite=str) if isinstance(given, dict) else given


ByParameter = Annotated[dict[str, Amount], BeforeValidator(_amounts)]


def matching(key: str, parameters: Iterable[Parameter], table: str) -> list[Parameter]:
    """The parameters that a key names: by name, by group, or by either with `*` for any text."""
    known = list(parameters)
    found = [parameter for parameter in known if key in (parameter.name, parameter.group)]
    if not found and "*" in key:
        pattern = re.compile(".*".join(map(re.escape, key.split("*", 3))), re.DOTALL)
        found = [p for p in known if pattern.fullmatch(p.name) or (p.group and pattern.fullmatch(p.group))]
    if not found:
        force = {"cd": "drag", "cr": "srp", "bstar": 'propagator = "sgp4"'}.get(key)
        names = dict.fromkeys(name for p in known for name in (p.group, p.name) if name)
        advice = f"It needs {force} in the model." if force else suggest(key, names)
        raise InputError(f"[{table}] names {key!r}, which is not a parameter of this model. {advice}")
    return found


def select(
    entries: Mapping[str, Value], parameters: Iterable[Parameter], table: str
) -> Iterator[tuple[str, Value, list[Parameter]]]:
    """Each entry with its parameters. Patterns come first, then groups, so that a name overrides them."""
    known = list(parameters)
    names = {parameter.name for parameter in known}
    for key in sorted(entries, key=lambda key: ("*" not in key, key in names)):
        yield key, entries[key], matching(key, known, table)


def in_si(amount: Any, chosen: list[Parameter], label: str) -> list[float]:
    """An entry's value for each of its parameters. Several numbers go to a group's members in turn."""
    try:
        by_unit = {unit: numbers_in(amount, unit) for unit in {parameter.unit for parameter in chosen}}
    except InputError as error:
        raise InputError(f"{label}: {error}") from None
    count = len(by_unit[chosen[0].unit])
    members = sum(parameter.group == chosen[0].group for parameter in chosen) if chosen[0].group else 1
    if count not in (1, members):
        expected = f"one value or {members}" if members > 1 else "one value"
        raise InputError(f"{label}: expected {expected}, got {count}.")
    return [by_unit[p.unit][index % count] * parse_unit(p.unit).factor for index, p in enumerate(chosen)]


def resolve(entries: Mapping[str, Amount], parameters: Iterable[Parameter], table: str) -> dict[str, float]:
    """The SI value that a table gives each parameter. An entry of `false` takes its parameters out."""
    values: dict[str, float] = {}
    for key, amount, chosen in select(entries, parameters, table):
        if amount is False:
            values = {name: value for name, value in values.items() if name not in {p.name for p in chosen}}
        else:
            values |= zip((p.name for p in chosen), in_si(amount, chosen, f"[{table}] {key!r}"), strict=True)
    return values
