"""Telling whether an outside estimator is the one whose trials a folder holds.

An estimator may change as it runs, by counting its calls or adding to a log. So a manifest has its
fingerprint as the study began, and as the study left it, and either will do.
"""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from simkit.core.documents import write_json
from simkit.core.errors import InputError
from simkit.monte_carlo.outside.estimator import Outside
from simkit.scenario.manifest import read_manifest

_AS_LEFT = "estimator_as_left"


def record(outside: Outside, folder: Path | None) -> dict[str, Any]:
    """The estimator's entry for the manifest of a study in this folder."""
    now = outside.record()
    if folder:
        with suppress(InputError, KeyError, TypeError):  # the store says what is wrong with the folder
            stored = read_manifest(folder / "manifest.json")
            if stored[_AS_LEFT] == now["code"]:
                return now | {"code": stored["estimator"]["code"]}
    return now


def note_as_left(outside: Outside, folder: Path, edited: Callable[[], bool]) -> None:
    with suppress(InputError, OSError):  # the study did not begin, or its own error is on its way
        stored, code = read_manifest(folder / "manifest.json", ["estimator"]), outside.code()
        if code != stored["estimator"]["code"] and not edited():
            write_json(folder / "manifest.json", stored | {_AS_LEFT: code})
