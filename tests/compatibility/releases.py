"""What was frozen of each release, and how today's answers are held against it; see data/released."""

import json
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import pytest

from tests.support import DATA

INPUTS = DATA / "released/inputs"
QUIET = pytest.mark.filterwarnings("ignore::simkit.SimkitWarning")


@dataclass(frozen=True)
class Release:
    folder: Path

    def read(self, name):
        return json.loads((self.folder / f"{name}.json").read_text(encoding="utf-8"))

    @cached_property
    def stored(self):
        """The folder of the results that it wrote."""
        return DATA / "stored" / self.read("release")["stored"]


RELEASES = [Release(path.parent) for path in sorted(DATA.glob("released/*/release.json"))]
every_release = pytest.mark.parametrize("release", RELEASES, ids=lambda release: release.folder.name)


def stored_folders(pattern):
    """Each stored folder with a file that matches, as a test's parameter."""
    folders = [path.parent for release in RELEASES for path in sorted(release.stored.glob(pattern))]
    return [pytest.param(folder, id=f"{folder.parent.name}-{folder.name}") for folder in folders]


def every_entry(name, part):
    """Runs a test with the `release`, `name` and `frozen` value of each entry in a part of a frozen file."""
    cases = [
        pytest.param(release, key, frozen, id=f"{release.folder.name}-{key}")
        for release in RELEASES
        for key, frozen in release.read(name)[part].items()
    ]
    return pytest.mark.parametrize(("release", "name", "frozen"), cases)


@dataclass(frozen=True)
class Near:
    """Numbers that may differ from the frozen ones by `tolerance`: one for all, or one each."""

    values: object
    tolerance: object


def plain(found):
    """The same as JSON holds it, without tolerances."""
    if isinstance(found, Near):
        return np.asarray(found.values, float).tolist()
    if isinstance(found, dict):
        return {key: plain(value) for key, value in found.items()}
    if isinstance(found, list | tuple):
        return [plain(value) for value in found]
    return found


def differences(found, frozen, where=""):
    """Where `found` departs from `frozen`. A dictionary may have gained keys."""
    if isinstance(found, Near):
        yield from _numeric_differences(found, np.asarray(frozen, float), where)
    elif isinstance(found, dict) and isinstance(frozen, dict):
        for key, value in frozen.items():
            if key in found:
                yield from differences(found[key], value, f"{where}/{key}")
            else:
                yield f"{where}/{key} is gone"
    elif isinstance(found, list | tuple) and isinstance(frozen, list) and len(found) == len(frozen):
        for index, pair in enumerate(zip(found, frozen, strict=True)):
            yield from differences(*pair, f"{where}/{index}")
    elif isinstance(found, float) and isinstance(frozen, float):
        if found != pytest.approx(frozen, rel=1e-14, abs=0, nan_ok=True):
            yield f"{where} is {found!r}, and was {frozen!r}"
    elif found != frozen:
        yield f"{where} is {found!r}, and was {frozen!r}"


def _numeric_differences(found, frozen, where):
    values = np.asarray(found.values, float)
    if values.shape != frozen.shape:
        yield f"{where} has the shape {values.shape}, and had {frozen.shape}"
        return
    apart = abs(values - frozen)
    wrong = ~((apart <= found.tolerance) | (np.isnan(values) & np.isnan(frozen)))
    if wrong.any():
        limit = np.broadcast_to(found.tolerance, values.shape)[wrong][0]
        yield f"{where}: {wrong.sum()} of {wrong.size} moved, one by {apart[wrong][0]:.3g} > {limit:.3g}"


def assert_kept(found, frozen):
    changed = list(differences(found, frozen))
    assert not changed, "\n".join(changed)
