"""The building blocks of a scenario's tables: validated, frozen, and with units.

A validated quantity is a plain number in the unit that a bare number has: SI, but degrees for angles.
"""

import math
from dataclasses import dataclass
from numbers import Real
from pathlib import Path
from typing import Annotated, Any, ClassVar, get_args

import numpy as np
from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    PlainSerializer,
    ValidationInfo,
    model_validator,
)
from pydantic_core import core_schema

from simkit.core.errors import InputError, suggest
from simkit.core.files import bundled, bundled_file
from simkit.core.units import parse_quantity


class Settings(BaseModel):
    """A TOML table. The docstring under each key becomes its line in the scenario reference."""

    model_config = ConfigDict(frozen=True, extra="forbid", use_attribute_docstrings=True, defer_build=True)
    misplaced: ClassVar[dict[str, str]] = {}  # keys that users try here, and what to write instead

    @model_validator(mode="before")
    @classmethod
    def _plain_integers(cls, given: Any) -> Any:
        """Keys that take a whole number are strict, to refuse 2.0 and true, and would refuse numpy's too."""
        if not isinstance(given, dict):
            return given
        return {key: int(value) if isinstance(value, np.integer) else value for key, value in given.items()}

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: Any) -> Any:
        for key in given if isinstance(given, dict) else ():
            if key not in cls.model_fields:
                advice = cls.misplaced.get(key) or suggest(str(key), cls.model_fields)
                raise InputError(f"Unknown key {key!r}. {advice}")
        return given


def numbers_in(given: Any, unit: str) -> list[float]:
    """The numbers in a bare number, a string with a unit, or a list of these, converted to `unit`."""
    if isinstance(given, str):
        return parse_quantity(given, unit)
    if isinstance(given, list | tuple | np.ndarray):
        return [number for item in given for number in numbers_in(item, unit)]
    if isinstance(given, Real) and not isinstance(given, bool) and not 1e300 < abs(given) < math.inf:  # type: ignore[operator]
        return [float(given)]
    expected = f"a number in {unit}, or a string with a unit" if unit else "a number"
    raise InputError(f"Expected {expected}; got {given!r}.")


@dataclass(frozen=True)
class Quantity:
    """Marks a float, or a tuple of `count` floats (0: any number), as measured in `unit`."""

    unit: str = ""
    count: int | None = None
    positive: bool = False
    least: float = -math.inf
    most: float = math.inf

    def read(self, given: Any) -> float | tuple[float, ...]:
        numbers = numbers_in(given, self.unit)
        if self.count != 0 and len(numbers) != (self.count or 1):
            raise InputError(f"Expected {self.count or 1} number(s), got {len(numbers)}.")
        for number in numbers:
            shown = f"{number:g} {self.unit}".strip()
            if not math.isfinite(number):
                raise InputError(f"Must be a finite number, not {number}.")
            if self.positive and number <= 0:
                raise InputError(f"Must be positive, not {shown}.")
            if not self.least <= number <= self.most:
                limit = f"at least {self.least:g}" if number < self.least else f"at most {self.most:g}"
                raise InputError(f"Must be {limit}, not {shown}.")
        return numbers[0] if self.count is None else tuple(numbers)

    def __get_pydantic_core_schema__(self, source: Any, handler: Any) -> core_schema.CoreSchema:
        return core_schema.no_info_before_validator_function(self.read, handler(source))

    def __get_pydantic_json_schema__(self, schema: Any, handler: Any) -> dict[str, Any]:
        kinds = ["number", "string"] if self.count is None else ["array", "number", "string"]
        return {"type": kinds, "x-unit": self.unit}


def choose(given: Any, choices: Any) -> str:
    """The one of `choices` that `given` spells, whatever its letter case, hyphens and underscores."""

    def plain(word: Any) -> str:
        return "".join(filter(str.isalnum, str(word))).lower()

    for choice in choices:
        if plain(choice) == plain(given):
            return str(choice)
    raise InputError(f"{given!r} is not allowed here. {suggest(str(given), choices)}")


class Choice:
    """Marks a `Literal` whose spelling is forgiving, and whose error suggests the nearest value."""

    def __get_pydantic_core_schema__(self, source: Any, handler: Any) -> core_schema.CoreSchema:
        choices = get_args(source)
        return core_schema.no_info_before_validator_function(lambda v: choose(v, choices), handler(source))


class ByModel:
    """Marks a union of tables that their `model` key tells apart.

    The model's name alone stands for the table with its defaults, true for the first model, false for none.
    """

    def __get_pydantic_core_schema__(self, source: Any, handler: Any) -> core_schema.CoreSchema:
        members = [member for member in get_args(source) or [source] if member is not type(None)]
        tables = {
            name: table for table in members for name in get_args(table.model_fields["model"].annotation)
        }

        def read(given: Any, info: ValidationInfo) -> Any:
            if isinstance(given, bool):
                given = next(iter(tables)) if given else None
            if isinstance(given, str):
                given = {"model": given}
            if not isinstance(given, dict):
                return given
            if "model" not in given:
                raise InputError(f"The key 'model' is missing. Choose from: {', '.join(tables)}.")
            name = choose(given["model"], tables)
            return tables[name].model_validate(given | {"model": name}, context=info.context)

        return core_schema.with_info_before_validator_function(read, handler(source))

    def __get_pydantic_json_schema__(self, schema: Any, handler: Any) -> dict[str, Any]:
        tables = handler(schema)
        return {"anyOf": [*tables.get("anyOf", [tables]), {"type": ["string", "boolean"]}]}


def _find_file(path: Path, info: ValidationInfo) -> Path:
    folder = (info.context or {}).get("folder", Path())
    found = bundled_file(path) or folder / Path(str(path).replace("\\", "/")).expanduser()
    if not found.is_file():
        raise InputError(f"There is no file {str(found)!r}. Paths are relative to the scenario file.")
    return Path(found.resolve())


def _portable(path: Path) -> str:
    """A bundled file by a name that holds in any installation."""
    folder = path.parent.name
    is_bundled = folder in ("kernels", "scenarios", "tle") and path.parent == bundled(folder)
    return f"bundled:{folder}/{path.name}" if is_bundled else str(path)


def _name(given: Any) -> Any:
    if isinstance(given, int) and not isinstance(given, bool):
        return str(given)
    if isinstance(given, str) and not 0 < len(given.strip()) <= 200:
        raise InputError("A name needs 1 to 200 characters.")
    return given


def as_list(given: Any) -> Any:
    """Lets one item stand for a list of one."""
    return given if isinstance(given, list | tuple) or given is None else [given]


def flatten(given: Any, prefix: str = "") -> Any:
    """Join nested tables into dotted keys, since TOML reads `site.A.position` with no quotes as tables."""
    if not isinstance(given, dict):
        return given
    flat: dict[str, Any] = {}
    for key, value in given.items():
        flat |= flatten(value, f"{prefix}{key}.") if isinstance(value, dict) else {f"{prefix}{key}": value}
    return flat


Name = Annotated[str, BeforeValidator(_name)]
InputFile = Annotated[Path, AfterValidator(_find_file), PlainSerializer(_portable, when_used="json")]
Number = Annotated[float, Quantity()]
Length = Annotated[float, Quantity("m")]
Seconds = Annotated[float, Quantity("s")]
Interval = Annotated[float, Quantity("s", positive=True)]
Degrees = Annotated[float, Quantity("deg")]
Area = Annotated[float, Quantity("m2", least=0)]
Position = Annotated[tuple[float, float, float], Quantity("m", count=3)]
Velocity = Annotated[tuple[float, float, float], Quantity("m/s", count=3)]
