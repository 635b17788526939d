"""The building blocks of a scenario's tables: validated, frozen, and with units.

A validated quantity is a plain number in the unit that a bare number has: SI, but degrees for angles.
"""

import math
import os
from collections.abc import Collection
from dataclasses import dataclass
from numbers import Real
from pathlib import Path
from typing import Annotated, Any, ClassVar, get_args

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

from simkit.core.errors import InputError, located, suggest
from simkit.core.files import bundled, bundled_file
from simkit.core.python_values import plain
from simkit.core.units import is_unit, parse_quantity


class Settings(BaseModel):
    """A TOML table. The docstring under each key becomes its line in the scenario reference."""

    model_config = ConfigDict(frozen=True, extra="forbid", use_attribute_docstrings=True, defer_build=True)
    misplaced: ClassVar[dict[str, str]] = {}  # keys that users try here, and what to write instead

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: Any, info: ValidationInfo) -> Any:
        given = plain(given)
        for key in given if isinstance(given, dict) else ():
            if key not in cls.model_fields and key not in (added := cls._added_keys(given, info)):
                raise InputError(f"Unknown key {key!r}. {cls._advice(str(key), added)}")
        return given

    @classmethod
    def _added_keys(cls, given: dict[str, Any], info: ValidationInfo) -> Collection[str]:
        """The keys that a user's models add to the table, whose `model_config` must then be `OPEN`."""
        return ()

    @classmethod
    def _advice(cls, key: str, added: Collection[str]) -> str:
        for name in sorted(cls.model_fields, key=len, reverse=True):
            unit = key.removeprefix(f"{name}_").replace("_", "/")
            if key.startswith(f"{name}_") and unit and is_unit(unit):
                return f'The key is {name!r}, and a unit goes in its value, as in "1.5 {unit}".'
        return cls.misplaced.get(key) or suggest(key, [*cls.model_fields, *added])


# Only the scenario at hand knows which further keys are good, so an editor's schema still has none.
OPEN = ConfigDict(extra="allow", json_schema_extra={"additionalProperties": False})


def models_in(info: ValidationInfo, role: str) -> dict[str, Any]:
    """The user's forces, or observables, of the scenario that is being read, by name."""
    return {model.name: model for model in (info.context or {}).get("models", ()) if model.role == role}


def numbers_in(given: Any, unit: str) -> list[float]:
    """The numbers in a bare number, a quantity, a string with a unit, or a list of these, in `unit`."""
    given = plain(given)
    if isinstance(given, str):
        return parse_quantity(given, unit)
    if isinstance(given, list):
        return [number for item in given for number in numbers_in(item, unit)]
    if isinstance(given, Real) and not isinstance(given, bool) and not 1e300 < abs(given) < math.inf:  # type: ignore[operator]
        return [float(given)]
    expected = f"a number in {unit}, or a string with a unit" if unit else "a number"
    raise InputError(f"Expected {expected}; got {repr(given)[:80]}.")


def positive_argument(given: Any, unit: str, name: str) -> float | None:
    """A function's argument as a positive number in `unit`, from any form of a quantity. None stays None."""
    if given is None:
        return None
    with located(f"`{name}`"):
        numbers = numbers_in(given, unit)
    if len(numbers) != 1 or not 0 < numbers[0] < math.inf:
        raise InputError(f"`{name}` is {str(given)[:80]}. Give a positive number.")
    return numbers[0]


def text_argument(given: Any, name: str) -> str:
    """A function's argument as text. A whole number, such as a catalogue's, stands for its digits."""
    if given is None:
        return ""
    if type(text := plain(given, name)) not in (str, int):
        raise InputError(f"`{name}` must be text; got {repr(given)[:80]}.")
    return str(text)


def path_argument(given: Any) -> Path:
    """A function's argument as the path of a file."""
    if not isinstance(given, str | os.PathLike) or "\0" in str(given):
        raise InputError(f"Expected the name of a file; got {repr(given)[:80]}.")
    return Path(given)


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

    def bare(word: Any) -> str:
        return "".join(filter(str.isalnum, str(word))).lower()

    for choice in choices:
        if bare(choice) == bare(given):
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
