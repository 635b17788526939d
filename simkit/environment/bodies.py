"""Geocentric positions of the Sun, the Moon and the planets, from SPICE kernels."""

import os
import re
import tempfile
import threading
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from importlib.resources import files
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from simkit.core.arrays import Floats, Ints
from simkit.core.constants import DAY
from simkit.core.errors import InputError
from simkit.core.files import bundled
from simkit.environment import time


class Body(NamedTuple):
    naif_id: int
    mu: float


# The masses of DE440 (Park et al. 2021, AJ 161:105). From Mars outwards: the planet with its moons.
BODIES = {
    "sun": Body(10, 1.32712440041279419e20),
    "moon": Body(301, 4.902800118457549e12),
    "mercury": Body(1, 2.2031868551400003e13),
    "venus": Body(2, 3.24858592e14),
    "mars": Body(4, 4.2828375815756102e13),
    "jupiter": Body(5, 1.267127641e17),
    "saturn": Body(6, 3.79405848418e16),
    "uranus": Body(7, 5.7945564e15),
    "neptune": Body(8, 6.8365271005803989e15),
}
EARTH_ID = 399
# SPICE keeps one pool of kernels and one table of open files a process. Hold this for every call to it.
SPICE_LOCK = threading.Lock()
_LONGEST_PATH = 255  # bytes; SPICE cuts a longer file name


def default_kernels() -> list[Path]:
    """The files that the bundled meta-kernel lists; its path symbols are the packages that carry them."""
    text = (bundled("kernels") / "default.tm").read_text(encoding="utf-8")
    return [Path(str(files(package) / name)) for package, name in re.findall(r"'\$(\w+)/([^']+)'", text)]


def _pool() -> dict[str, Any]:
    """The variables in SPICE's kernel pool: an array of numbers or a list of texts each."""
    import spiceypy
    from spiceypy.utils.exceptions import NotFoundError

    names: list[str] = []
    with suppress(NotFoundError):
        while found := spiceypy.gnpool("*", len(names), 1000):
            names += found
    variables = {}
    for name in names:
        count, kind = spiceypy.dtpool(name)
        variables[name] = (spiceypy.gdpool if kind == "N" else spiceypy.gcpool)(name, 0, count)
    return variables


@contextmanager
def _pool_kept() -> Iterator[None]:
    """Leave the pool as it was found. Unloading a text kernel clears it, with the user's own variables."""
    import spiceypy

    before = _pool()
    try:
        yield
    finally:
        after = _pool()
        for name in after.keys() - before.keys():
            spiceypy.dvpool(name)
        for name, values in before.items():
            if name not in after or not np.array_equal(values, after[name]):
                (spiceypy.pcpool if isinstance(values, list) else spiceypy.pdpool)(name, values)


@contextmanager
def leap_seconds_loaded() -> Iterator[None]:
    """Lend SPICE the bundled leap seconds, which its SGP4 needs. The caller holds `SPICE_LOCK`."""
    import spiceypy

    (kernel,) = (path for path in default_kernels() if path.suffix == ".tls")
    data = kernel.read_text(encoding="ascii").partition("\\begindata")[2].partition("\\begintext")[0]
    with _pool_kept():
        spiceypy.lmpool([line for line in data.splitlines() if line.strip()])
        yield


@contextmanager
def _short_name(path: Path) -> Iterator[str]:
    """A name for a kernel that SPICE does not cut: its own, or that of a link to it."""
    if len(os.fsencode(path)) <= _LONGEST_PATH:
        yield str(path)
        return
    with tempfile.TemporaryDirectory() as folder:
        link = Path(folder) / f"kernel{path.suffix}"
        with suppress(OSError):
            link.symlink_to(path.resolve())
        if not link.is_symlink() or len(os.fsencode(link)) > _LONGEST_PATH:
            raise InputError(
                f"The path of the kernel {path.name} is longer than the {_LONGEST_PATH} characters that "
                "SPICE allows. Move the file to a folder with a shorter path."
            )
        yield str(link)


@contextmanager
def _loaded(paths: Sequence[Path]) -> Iterator[None]:
    import spiceypy
    from spiceypy.utils.exceptions import SpiceyError

    with SPICE_LOCK, _pool_kept(), ExitStack() as stack:
        for path in paths:
            name = stack.enter_context(_short_name(path))
            stack.callback(spiceypy.unload, name)
            try:
                spiceypy.furnsh(name)
            except SpiceyError as error:
                raise InputError(
                    f"SPICE cannot load the kernel {path.name}. Check that it is whole, and that any files "
                    f"it lists exist. SPICE says: {error.long or error.short}"
                ) from None
        yield


def positions(names: Sequence[str], instants: Ints, kernels: Sequence[Path] = ()) -> Floats:
    """Geometric GCRF positions (n, len(names), 3) in metres. `kernels`, if any, replace DE440."""
    import spiceypy
    from spiceypy.utils.exceptions import SpiceyError

    whole, fraction = time.julian_date(instants, "TDB")
    seconds = (whole - 2451545.0) * DAY + fraction * DAY
    paths = kernels or [path for path in default_kernels() if path.suffix == ".bsp"]
    with _loaded(paths):
        try:
            found = [
                [spiceypy.spkgps(BODIES[n].naif_id, t, "J2000", EARTH_ID)[0] for n in names] for t in seconds
            ]
        except SpiceyError as error:
            first, last = (text[:10] for text in time.format_times(instants[[0, -1]]))
            raise InputError(
                f"The ephemeris ({', '.join(path.name for path in paths)}) does not give "
                f"{' and '.join(names)} for the whole days from {first} to {last}. Change the dates, or name "
                f"kernels that cover them in [environment] kernels. SPICE says: {error.long or error.short}"
            ) from None
    return np.asarray(1e3 * np.array(found))
