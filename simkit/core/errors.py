"""The exception for bad input, the wording of its messages, and warnings that results remember."""

import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from simkit.core.spelling import intended


class InputError(ValueError):
    """Input that cannot be used. The message names the cause and the remedy."""


class SimkitWarning(UserWarning):
    """The job ran, on an assumption or with a weakness that the user should know about."""


class _Quiet(list[str]):
    """Collects warnings that are not to be issued."""


_collectors: ContextVar[tuple[list[str], ...]] = ContextVar("simkit_warnings", default=())


def _first_level_outside() -> int:
    """The `stacklevel` that makes a warning point at the user's own line."""
    level, frame = 1, sys._getframe(1)
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(("simkit.", "contextlib")):
        level, frame = level + 1, frame.f_back
    return level


def warn(message: str) -> None:
    """Issue a `SimkitWarning`, once within a `collect_warnings` block."""
    collectors = _collectors.get()
    already_issued = any(message in seen for seen in collectors)
    for seen in collectors:
        if message not in seen:
            seen.append(message)
    if not already_issued and not (collectors and isinstance(collectors[0], _Quiet)):
        warnings.warn(message, SimkitWarning, stacklevel=_first_level_outside())


@contextmanager
def collect_warnings(*, quietly: bool = False) -> Iterator[list[str]]:
    """Yield a list that receives the text of each distinct warning issued inside the block.

    If `quietly`, they reach nothing but this list.
    """
    seen: list[str] = _Quiet() if quietly else []
    token = _collectors.set((seen,) if quietly else (*_collectors.get(), seen))
    try:
        yield seen
    finally:
        _collectors.reset(token)


def suggest(word: str, choices: Iterable[str]) -> str:
    """A sentence for an error message: the one of `choices` that `word` misspells, or else all of them."""
    listed = list(dict.fromkeys(choices))
    if meant := intended(str(word), listed):
        return f"Did you mean {meant!r}?"
    if not listed:
        return "There are none to choose from."
    return "Choose from: " + ", ".join(listed[:30]) + (", ..." if len(listed) > 30 else ".")


@contextmanager
def located(place: str) -> Iterator[None]:
    """Put `place` before the message of an `InputError` raised inside the block."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None
