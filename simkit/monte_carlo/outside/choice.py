"""The `estimator` argument of a study: one estimator or several, ours or anyone's."""

from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from simkit.core.errors import InputError, suggest
from simkit.core.settings import positive_argument
from simkit.core.user_code import load_object
from simkit.determination.estimators import ESTIMATORS
from simkit.monte_carlo.outside.command import Command, Program
from simkit.monte_carlo.outside.estimator import Outside
from simkit.monte_carlo.outside.function import Function

MOST_ESTIMATORS = 50


class Entrant(NamedTuple):
    """An outside estimator, or else a method of ours; with neither, that of [estimate]."""

    name: str = ""
    outside: Outside | None = None
    method: str | None = None


def _name_of(given: Any) -> str:
    if isinstance(given, str):
        file, _, name = given.rpartition(":")
        return f"{Path(file).name}:{name}" if file else name.lower()
    if isinstance(given, Command):
        return given.name
    inner = given.func if isinstance(given, partial) else given
    return str(getattr(inner, "__name__", type(inner).__name__)).strip("<>")


def _entrant(name: Any, given: Any, limit: float | None) -> Entrant:
    if not isinstance(name, str) or not name.strip():
        raise InputError(f"An estimator's name must be text; got {name!r}.")
    if isinstance(given, str) and given.lower() in ESTIMATORS:
        return Entrant(name, method=given.lower())
    if name.lower() in ESTIMATORS:  # a verdict on it must not pass for one on ours
        name = f"{name} (outside)"
    if isinstance(given, Command):
        return Entrant(name, Program(name, limit, given))
    if isinstance(given, str):
        if ":" not in given:
            advice = suggest(given, ESTIMATORS)
            raise InputError(f"The estimator {given!r} is neither FILE.py:FUNCTION nor a method. {advice}")
        given = load_object(given)
    if not callable(given):
        raise InputError(
            f"The estimator {name!r} is a {type(given).__name__}. Give a function of a simkit.Problem, "
            "a simkit.Command, or the name of a method."
        )
    return Entrant(name, Function(name, limit, given))


def entrants(estimator: Any, method: str | None = None, time_limit: Any = None) -> list[Entrant]:
    """From None, one estimator, a list of them, or a mapping from names to them."""
    limit = positive_argument(time_limit, "s", "time_limit")
    if estimator is not None and method is not None:
        raise InputError("Give either a method or an estimator. To compare them, list both as estimators.")
    if isinstance(estimator, Mapping):
        named = list(estimator.items())
    else:
        listed = list(estimator) if isinstance(estimator, list | tuple) else [estimator]
        names = [_name_of(each) for each in listed]
        numbered = [
            f"{name} {names[: k + 1].count(name)}" if names.count(name) > 1 else name
            for k, name in enumerate(names)
        ]
        named = list(zip(numbered, listed, strict=True))
    if not 0 < len(named) <= MOST_ESTIMATORS:
        raise InputError(f"There are {len(named)} estimators. Give from 1 to {MOST_ESTIMATORS}.")
    found = [Entrant(method=method)] if estimator is None else [_entrant(*pair, limit) for pair in named]
    if limit and not any(each.outside for each in found):
        raise InputError("A time limit is for an outside estimator, and there is none.")
    return found
