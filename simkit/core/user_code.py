"""Code that a user brings: loading it by its name on the command line, and telling it from libraries."""

import os
import runpy
import site
import sys
import sysconfig
import traceback
from functools import cache
from importlib.machinery import ModuleSpec
from pathlib import Path
from types import ModuleType
from typing import Any

from simkit.core.errors import InputError, suggest
from simkit.core.files import PACKAGE

_SCRIPT_NAME = "user_script"  # no module has this name, so workers are sent the code itself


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


def is_users(spec: ModuleSpec | None) -> bool:
    """Whether a module's file, or the folder of a package with none, is outside all libraries."""
    if spec is None:
        return False
    places = [spec.origin] if spec.has_location else spec.submodule_search_locations or ()
    return any(not str(place).startswith(_library_folders()) for place in places)


def is_installed(module: ModuleType | None) -> bool:
    """Whether a module is Python's, simkit's or an installed library's, and so is not the user's own."""
    if module is None or module.__name__ in ("__main__", _SCRIPT_NAME):
        return False
    return not is_users(vars(module).get("__spec__"))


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
