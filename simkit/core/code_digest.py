"""Telling when a user's code has changed, by all that it reaches."""

import dis
import hashlib
import importlib.util
import random
import sys
from collections.abc import Iterable, Iterator
from contextlib import suppress
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from simkit.core.user_code import is_installed, is_users

_PLAIN = (type(None), bool, int, float, complex, str, bytes)
_BOOKKEEPING = ("__module__", "__dict__", "__weakref__", "__firstlineno__", "__slotnames__", "_abc_impl")


def _library_name(module: str, name: str = "") -> str:
    package = sys.modules.get(module.partition(".")[0])
    return f"{module}.{name} {getattr(package, '__version__', '')}"


def _codes(code: CodeType) -> Iterator[CodeType]:
    """With those of the functions and comprehensions within it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _codes(constant)


def _imported(code: CodeType, space: dict[str, Any]) -> Iterator[ModuleType]:
    """The user's modules that a function's body imports. They are imported now, as a call would do."""
    steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
    for level, names, step in zip(steps, steps[1:], steps[2:], strict=False):
        if step.opname == "IMPORT_NAME":
            with suppress(Exception):  # the call will meet the same error, and report it
                if level.argval or is_users(importlib.util.find_spec(step.argval.partition(".")[0])):
                    yield __import__(step.argval, space, None, names.argval, level.argval)


def _function_parts(function: FunctionType) -> list[Any]:
    parts: list[Any] = [function.__code__, function.__defaults__, function.__kwdefaults__]
    for cell in function.__closure__ or ():
        with suppress(ValueError):  # a variable that has no value yet
            parts.append(cell.cell_contents)
    space = function.__globals__
    if is_installed(sys.modules.get(home := space.get("__name__", ""))):
        return [*parts, _library_name(home, function.__qualname__)]
    for code in _codes(function.__code__):
        parts += [*(space[name] for name in code.co_names if name in space), *_imported(code, space)]
    return [*parts, vars(function)]


def _parts(value: Any) -> Iterable[Any]:
    """What a value's behaviour depends on. Comments, line numbers and file names are no part of it."""
    if isinstance(value, CodeType):
        return value.co_code, value.co_consts, value.co_names, value.co_varnames
    if isinstance(value, FunctionType):
        return _function_parts(value)
    if isinstance(value, ModuleType):
        if is_installed(value):
            return [_library_name(value.__name__)]
        return [pair for pair in vars(value).items() if not pair[0].startswith("__")]
    if isinstance(value, type):
        if is_installed(sys.modules.get(value.__module__)):
            return [_library_name(value.__module__, value.__qualname__)]
        return [value.__bases__, *(pair for pair in vars(value).items() if pair[0] not in _BOOKKEEPING)]
    if type(value) in (list, tuple):
        return list(value)
    if type(value) is dict:
        return list(value.items())
    if isinstance(value, set | frozenset):
        return sorted(repr(item) if type(item) in _PLAIN else type(item).__name__ for item in value)
    if type(value) is np.ndarray and not value.dtype.hasobject:
        return str(value.dtype), value.shape, hashlib.sha256(value.tobytes()).digest()
    if isinstance(value, property):
        return [value.fget]
    return _object_parts(value)


def _object_parts(value: Any) -> list[Any]:
    """What it wraps, as a cache does, and what pickling it would keep."""
    parts: list[Any] = [type(value)]
    with suppress(Exception):  # whatever the object does, it is then known by less
        parts.append(getattr(value, "__wrapped__", None))
        if parts[-1] is None or not type(value).__module__.startswith("numba."):  # theirs has a random id
            reduced = value.__reduce_ex__(4)
            parts += (
                [reduced]
                if isinstance(reduced, str)
                else [*reduced[:3], *(list(each or ()) for each in reduced[3:5])]
            )
    return parts


def _walk(value: Any) -> Iterator[tuple[Any, str]]:
    """Each thing that a value reaches, with a line that describes it."""
    waiting = [value]
    seen: dict[int, tuple[int, Any]] = {}  # holding each object keeps its id from being used again
    while waiting:
        each = waiting.pop()
        if type(each) in _PLAIN:
            yield each, repr(each)
        elif id(each) in seen:
            yield each, f"again {seen[id(each)][0]}"
        else:
            if type(each) is not tuple:  # whether equal tuples are one object is the compiler's choice
                seen[id(each)] = len(seen), each
            parts = list(_parts(each))
            waiting += parts
            yield each, f"{type(each).__name__} {len(parts)}"


def digest(value: Any) -> str:
    """A fingerprint of a function or an object, with the code and the data that it reaches.

    It is the same in another process, and differs once any of the user's own code or values do. An installed
    library counts by its name and version. Files that the code opens are not seen.
    """
    hashed = hashlib.sha256()
    for _, line in _walk(value):
        hashed.update(f"{line}\n".encode(errors="backslashreplace"))
    return hashed.hexdigest()


def holds_generator(value: Any) -> bool:
    """Whether it reaches a generator of random numbers, whose state would be copied to each worker."""
    kinds = np.random.Generator, np.random.RandomState, random.Random
    return any(isinstance(each, kinds) for each, _ in _walk(value))
