"""Decorators that compile kernels with numba, and the cache that keeps the result.

Numba's own cache looks only at the file that holds a function, and so misses an edit to a callee or a
constant elsewhere. Ours is keyed by the text of that file and of every simkit module that it imports.
"""

import hashlib
import logging
import re
from collections.abc import Callable
from functools import cache, cached_property
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import caching, ccallback, types

from simkit.core.errors import warn
from simkit.core.files import PACKAGE, cache_folder

Function = TypeVar("Function", bound=Callable[..., Any])

# Kernels allocate nothing, so they run without numba's reference counting.
_OPTIONS = {"error_model": "numpy", "_nrt": False}
_POINTER = types.CPointer(types.float64)
PLUGIN_SIGNATURE = (_POINTER, _POINTER, _POINTER, types.int64)
_IMPORT = re.compile(r"^from simkit([\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


def _imported_files(file: Path) -> list[Path]:
    candidates = []
    for module, names in _IMPORT.findall(file.read_text(encoding="utf-8")):
        base = PACKAGE.joinpath(*module.split("."))
        candidates += [base.with_suffix(".py"), *(base / f"{name}.py" for name in re.findall(r"\w+", names))]
    return [candidate for candidate in candidates if candidate.is_file()]


def source_digest(file: Path) -> str:
    """A digest of `file` and of all simkit modules that it imports, directly or not."""
    files = [file]
    for found in files:
        files += [other for other in dict.fromkeys(_imported_files(found)) if other not in files]
    text = b"".join(found.read_bytes() for found in files) + numba.__version__.encode()
    return hashlib.sha256(text).hexdigest()[:16]


_digest_once = cache(source_digest)


class _Locator(caching._CacheLocator):  # type: ignore[misc]
    def __init__(self, function: Callable[..., Any], file: str) -> None:
        self._py_file = file
        self._line = function.__code__.co_firstlineno
        self._digest = _digest_once(Path(file))

    def get_cache_path(self) -> str:
        return str(cache_folder() / "kernels" / self._digest)

    def get_source_stamp(self) -> str:
        return self._digest

    def get_disambiguator(self) -> str:
        return str(self._line)

    @classmethod
    def from_function(cls, function: Callable[..., Any], file: str) -> "_Locator":
        return cls(function, file)


class _Storage(caching.CompileResultCacheImpl):  # type: ignore[misc]
    _locator_classes = (_Locator,)


class _DiskCache(caching.FunctionCache):  # type: ignore[misc]
    _impl_class = _Storage


class _Cache(caching.NullCache):  # type: ignore[misc]
    """Touches the disk only when a kernel is first called, and says when there will be a wait."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    @cached_property
    def _disk(self) -> Any:
        on_disk = Path(self._function.__code__.co_filename).is_file()  # not so in a notebook
        return _DiskCache(self._function) if on_disk else caching.NullCache()

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            compiled = self._disk.load_overload(signature, context)
        except Exception:  # a damaged cache entry costs only a compilation
            compiled = None
        if compiled is None:
            name = self._function.__name__.strip("_").replace("_", " ")
            logging.getLogger("simkit").info("Compiling the %s kernel for this processor (once only)", name)
        return compiled

    def save_overload(self, signature: Any, compiled: Any) -> None:
        try:
            self._disk.save_overload(signature, compiled)
        except Exception:
            warn(
                f"Compiled kernels cannot be kept in {cache_folder()}, so each run compiles them again. "
                "Delete that folder, or set SIMKIT_CACHE to one that you can write to."
            )


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It is cached on disk and releases the GIL."""
    dispatcher = numba.njit(nogil=True, no_cfunc_wrapper=True, **_OPTIONS)(function)
    dispatcher._cache = _Cache(function)
    return cast(Function, dispatcher)


def inline(function: Function) -> Function:
    """Compile a short function into the kernels that call it."""
    options = {"forceinline": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(Function, numba.njit(**options, **_OPTIONS)(function))


def subroutine(function: Function) -> Function:
    """Compile a longer function that only kernels call."""
    return cast(Function, numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, **_OPTIONS)(function))


class Plugin:
    """A kernel that other kernels call through its address: a force or an observable.

    It takes three pointers and an integer, and is compiled when first used. Scenarios choose plugins by
    data, so one compilation of the integrator serves them all, and an unused model costs nothing.
    """

    def __init__(self, function: Callable[[Any, Any, Any, int], None]) -> None:
        self.function = function
        self.__module__, self.__qualname__ = function.__module__, function.__qualname__

    @cached_property
    def compiled(self) -> Any:
        options = {"no_cpython_wrapper": True, **_OPTIONS}
        compiled = ccallback.CFunc(self.function, (PLUGIN_SIGNATURE, types.void), locals={}, options=options)
        compiled._cache = _Cache(self.function)
        compiled.compile()
        return compiled

    @property
    def address(self) -> int:
        """Where the machine code lies in this process."""
        return int(self.compiled.address)

    def __reduce__(self) -> str:
        return self.__qualname__
