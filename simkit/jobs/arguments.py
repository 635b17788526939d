"""Arguments that `compare`, `predict` and `identify` share: one time, and element sets."""

import os
from pathlib import Path
from typing import Any

from simkit.core.errors import InputError, located
from simkit.core.files import bundled_file
from simkit.core.python_values import plain
from simkit.core.settings import path_argument
from simkit.dynamics.mean_elements import MeanElements
from simkit.environment.dates import seconds_after
from simkit.formats import catalogue, omm, tle
from simkit.formats.element_sets import Unusable


def one_time(epoch: int, given: Any, name: str) -> float:
    """Seconds after `epoch`, from UTC or an elapsed time."""
    with located(f"`{name}`"):
        if len(t := seconds_after(epoch, given)) > 1:
            raise InputError(f"Give one time, not {len(t)}.")
    return float(t[0])


def named_path(given: Any) -> Path | None:
    """The file or folder that an argument names, if it is a name. Text of several lines is not."""
    if isinstance(given, os.PathLike) or (isinstance(given, str) and "\n" not in given):
        path = path_argument(given)
        return bundled_file(str(given)) or path
    return None


def element_sets(given: Any) -> tuple[list[MeanElements | Unusable], tuple[Path, ...]]:
    """The sets in a file, the text or lines of TLEs, a `Satrec`, or a list of these; and the files read."""
    items = list(given) if isinstance(given, list | tuple) else [given]
    if items and all(isinstance(item, str) for item in items) and tle.recognises("\n".join(items)):
        return tle.entries("\n".join(items), "the TLE text"), ()
    entries: list[MeanElements | Unusable] = []
    files = []
    for item in items:
        if path := named_path(item):
            entries += catalogue.read_entries(path)
            files.append(path)
        elif isinstance(item, str):
            entries += tle.entries(item, "the TLE text")
        elif isinstance(keywords := plain(item), dict) and "MEAN_MOTION" in keywords:
            entries.append(omm.from_keywords({key: str(value) for key, value in keywords.items()}))
        else:
            raise InputError(
                f"Expected a file of TLEs or OMMs, the text of a TLE, or a Satrec; got {type(item).__name__}."
            )
    if not entries:
        raise InputError("There are no element sets. Name a file of TLEs or OMMs.")
    return entries, tuple(files)
