"""What a force and an observable in plain Python share: a name, parameters, a fingerprint and an error."""

import inspect
import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, ClassVar, NamedTuple, TypeVar

import numpy as np

from simkit.core.code_digest import digest
from simkit.core.errors import InputError, located, suggest
from simkit.core.parameters import Kind, Parameter
from simkit.core.python_values import plain
from simkit.core.settings import Quantity, positive_argument
from simkit.core.units import parse_unit, standard_unit, unit_in

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

HOW_TO_GIVE = "Give it with --models FILE.py, or in Python with models=[...]."
_NAME = re.compile(r"[A-Za-z][A-Za-z0-9_]{0,59}")


class ModelError(InputError):
    """A user's force or observable raised an exception, or returned something that cannot be used."""


def apart_on_failure(
    work: Callable[[Sequence[Item]], Sequence[Outcome]], items: Sequence[Item]
) -> Sequence[Outcome | ModelError]:
    """Work on the items together. If a model fails, work on each alone, so that only its own items fail."""
    try:
        return work(items)
    except ModelError as error:
        if len(items) == 1:
            return [error]
    return [apart_on_failure(work, [item])[0] for item in items]


class Absent(NamedTuple):
    """Stands for the function of a model that a stored result names. It holds no code."""

    fingerprint: str


def _check_name(name: Any, of_what: str) -> None:
    if not (isinstance(name, str) and _NAME.fullmatch(name)):
        raise InputError(
            f"{repr(name)[:80]} cannot name {of_what}. Begin with a letter, and use up to 60 letters, digits "
            "and underscores."
        )


def _table_argument(given: Any, name: str) -> Mapping[str, Any]:
    if not isinstance(given, Mapping | None):
        raise InputError(f"`{name}` must be a dictionary by the parameters' names; got {repr(given)[:80]}.")
    return given or {}


class UserModel(ABC):
    """The base of `simkit.Force` and `simkit.Observable`.

    `defaults` holds each parameter's value as a scenario gives it: in its unit in `units`.
    """

    role: ClassVar[str]
    _kind: ClassVar[Kind]
    _inputs: ClassVar[type]  # of its function's first argument
    _other_inputs: ClassVar[tuple[str, ...]] = ()  # that have partials, beside position and velocity

    def __init__(
        self,
        name: str,
        function: Callable[..., Any] | Absent,
        parameters: Mapping[str, Any] | None,
        partials: Callable[..., Mapping[str, Any]] | None,
        vectorized: bool,
        steps: Mapping[str, Any] | None,
    ) -> None:
        _check_name(name, "a model")
        self.name, self.function, self.partials, self.vectorized = name, function, partials, bool(vectorized)
        self.units: dict[str, str] = {}
        self.defaults: dict[str, float] = {}
        self._steps: dict[str, float] = {}
        with located(self.title):
            for key, given in _table_argument(parameters, "parameters").items():
                self._add_parameter(key, given)
            for key, given in _table_argument(steps, "steps").items():
                unit = self.units[self._known(key)]
                if step := positive_argument(given, unit, f"steps[{key!r}]"):
                    self._steps[key] = step * parse_unit(unit).factor
            if not isinstance(function, Absent):
                self._check_function(function, "function")
            if partials is not None:
                self._check_function(partials, "partials")

    def _add_parameter(self, key: str, given: Any) -> None:
        _check_name(key, "a parameter")
        if key in ("position", "velocity", *self._other_inputs):
            raise InputError(f"The function is handed the {key} already. Give the parameter another name.")
        with located(key):
            value = plain(given)
            self.units[key] = standard_unit(unit_in(value)) if isinstance(value, str) else ""
            self.defaults[key] = self._number(key, value)

    def _number(self, key: str, given: Any) -> float:
        return float(np.asarray(Quantity(self.units[key]).read(given)))

    def _known(self, key: str) -> str:
        if key not in self.units:
            raise InputError(f"There is no parameter {key!r}. {suggest(key, self.units)}")
        return key

    def _check_function(self, function: Any, argument: str) -> None:
        if not callable(function):
            raise InputError(f"`{argument}` must be a function; got {repr(function)[:80]}.")
        try:
            signature = inspect.signature(function)
        except ValueError:  # as of a compiled function, whose first call will show any fault
            return
        try:
            signature.bind(None, **self.defaults)
        except TypeError as error:
            expected = ", ".join([self._inputs.__name__.lower(), *self.defaults])
            raise InputError(
                f"`{argument}` must take the arguments ({expected}), but takes {signature}: {error}. "
                "Make it agree with `parameters`."
            ) from None

    def __repr__(self) -> str:
        values = ", ".join(
            f"{key} = {self.defaults[key]:g} {unit}".strip() for key, unit in self.units.items()
        )
        return f"<{type(self).__name__} {self.name!r}: {values or 'no parameters'}>"

    @property
    def title(self) -> str:
        return f"The {self.role} {self.name!r}"

    @abstractmethod
    def options(self) -> dict[str, Any]:
        """The keywords of its own kind that it was made with, fit for JSON."""

    def description(self) -> dict[str, Any]:
        """All that a stored result needs of it to be opened."""
        parameters = {key: f"{self.defaults[key]!r} {unit}".strip() for key, unit in self.units.items()}
        return {"kind": self.role, "parameters": parameters, **self.options()}

    @property
    def fingerprint(self) -> str:
        """It changes with the code, and with any value that the code reads."""
        if isinstance(self.function, Absent):
            return self.function.fingerprint
        return digest((self.function, self.partials, self.vectorized, self._steps, self.description()))

    def require_code(self) -> None:
        """Refuse a model that is known only from a stored result."""
        if isinstance(self.function, Absent):
            raise InputError(
                f"This needs the {self.role} {self.name!r}, which is Python code and is not stored with a "
                f"result. {HOW_TO_GIVE}"
            )

    def resolved(self, given: Any) -> dict[str, float]:
        """The value of every parameter, from a scenario's table of some."""
        if not isinstance(given, dict):
            raise InputError(f"Expected a table of its parameters; got {repr(given)[:80]}.")
        values = dict(self.defaults)
        for key, value in given.items():
            self._known(key)
            with located(key):
                values[key] = self._number(key, value)
        return values

    def parameters(self, values: Mapping[str, float]) -> tuple[Parameter, ...]:
        """As estimators know them: NAME.PARAMETER, in SI. `values` replace the defaults."""
        own = self.defaults | dict(values)
        return tuple(
            Parameter(f"{self.name}.{key}", own[key] * parse_unit(unit).factor, unit, self.name, self._kind)
            for key, unit in self.units.items()
        )


def listed(given: Any) -> list[UserModel]:
    """The `models` of a function's arguments, which may be one or several."""
    several = isinstance(given, Iterable) and not isinstance(given, str | Mapping)
    models = list(given) if several else [] if given is None else [given]
    for model in models:
        if not isinstance(model, UserModel):
            raise InputError(
                f"`models` takes simkit.Force and simkit.Observable objects; got {repr(model)[:80]}."
            )
    return models
