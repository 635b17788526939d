"""Code that a user brings: loading it by the name given on the command line, and telling when it changes."""

import hashlib
import os
import runpy
import site
import sys
import sysconfig
import traceback
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from simkit.core.errors import InputError, suggest
from simkit.core.files import PACKAGE

_SCRIPT_NAME = "user_script"  # no module has this name, so workers are sent the code itself
_PLAIN = (type(None), bool, int, float, complex, str, bytes)
_BOOKKEEPING = ("__module__", "__dict__", "__weakref__", "__firstlineno__", "__slotnames__", "_abc_impl")


def run_script(path: Path) -> dict[str, Any]:
    """The names that a Python file defines. As when Python runs it, it can import the files beside it."""
    if not path.is_file():
        raise InputError(f"There is no file {path}.")
    if (folder := str(path.resolve().parent)) not in sys.path:
        sys.path.append(folder)
    try:
        return runpy.run_path(str(path), run_name=_SCRIPT_NAME)
    except (Exception, SystemExit) as error:
        lines = [
            frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == str(path)
        ]
        place = f"{path}, line {lines[-1]}" if lines else str(path)
        raise InputError(f"{place}: It stopped with {type(error).__name__}: {error}") from error


def load_object(name: str) -> Any:
    """What FILE.py:NAME stands for."""
    file, _, wanted = name.rpartition(":")
    if not file or not wanted.isidentifier():
        raise InputError(f"{name!r} does not name a file and something in it. Write it like mine.py:fit.")
    defined = run_script(Path(file))
    if wanted not in defined:
        own = (key for key, value in defined.items() if key[0] != "_" and not isinstance(value, ModuleType))
        raise InputError(f"{file} defines no {wanted!r}. {suggest(wanted, own)}")
    return defined[wanted]


@cache
def _library_folders() -> tuple[str, ...]:
    paths = sysconfig.get_paths()
    folders = [paths["stdlib"], paths["platstdlib"], *site.getsitepackages(), site.getusersitepackages()]
    return tuple(f"{folder}{os.sep}" for folder in (*folders, PACKAGE))


def is_installed(module: ModuleType | None) -> bool:
    """Whether a module is Python's, simkit's or an installed library's, and so is not the user's own."""
    if module is None or module.__name__ == "__main__":
        return False
    file = vars(module).get("__file__")
    return not file or str(file).startswith(_library_folders())


def loose_modules() -> list[ModuleType]:
    """The imported modules that are single Python files of the user's, in no package."""
    return [
        module
        for name, module in list(sys.modules.items())
        if type(module) is ModuleType
        and vars(module).get("__package__") == ""
        and module.__name__ == name != "__main__"
        and not is_installed(module)
        and str(module.__file__).endswith(".py")
    ]


def _library_name(module: str, name: str = "") -> str:
    package = sys.modules.get(module.partition(".")[0])
    return f"{module}.{name} {getattr(package, '__version__', '')}"


def _names_used(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names_used(constant)


def _function_parts(function: FunctionType) -> list[Any]:
    parts: list[Any] = [function.__code__, function.__defaults__, function.__kwdefaults__]
    for cell in function.__closure__ or ():
        with suppress(ValueError):  # a variable that has no value yet
            parts.append(cell.cell_contents)
    space = function.__globals__
    if is_installed(sys.modules.get(home := space.get("__name__", ""))):
        return [*parts, _library_name(home, function.__qualname__)]
    return [
        *parts,
        vars(function),
        *(space[name] for name in _names_used(function.__code__) if name in space),
    ]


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
    with suppress(Exception):  # whatever the object does, it is then known by its type alone
        if wrapped := getattr(value, "__wrapped__", None):  # as by a cache, or by numba
            return [wrapped]
        reduced = value.__reduce_ex__(4)
        return (
            [reduced]
            if isinstance(reduced, str)
            else [*reduced[:3], *(list(each or ()) for each in reduced[3:5])]
        )
    return [type(value)]


def digest(value: Any) -> str:
    """A fingerprint of a function or an object, with the code and the data that it reaches.

    It is the same in another process, and differs once any of the user's own code or values do. An installed
    library counts by its name and version. Files that the code opens are not seen.
    """
    hashed, waiting = hashlib.sha256(), [value]
    seen: dict[int, tuple[int, Any]] = {}  # holding each object keeps its id from being used again
    while waiting:
        each = waiting.pop()
        if type(each) in _PLAIN:
            text = repr(each)
        elif id(each) in seen and type(each) is not tuple:
            text = f"again {seen[id(each)][0]}"
        else:
            if type(each) is not tuple:  # whether equal tuples are one object is the compiler's choice
                seen[id(each)] = len(seen), each
            parts = list(_parts(each))
            waiting += parts
            text = f"{type(each).__name__} {len(parts)}"
        hashed.update(f"{text}\n".encode(errors="backslashreplace"))
    return hashed.hexdigest()
