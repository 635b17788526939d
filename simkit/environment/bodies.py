"""Geocentric positions of the Sun, the Moon and the planets, from SPICE kernels."""

import re
import threading
from collections.abc import Sequence
from importlib.resources import files
from pathlib import Path
from typing import NamedTuple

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


def default_kernels() -> list[Path]:
    """The files that the bundled meta-kernel lists; its path symbols are the packages that carry them."""
    text = (bundled("kernels") / "default.tm").read_text(encoding="utf-8")
    return [Path(str(files(package) / name)) for package, name in re.findall(r"'\$(\w+)/([^']+)'", text)]


def positions(names: Sequence[str], instants: Ints, kernels: Sequence[Path] = ()) -> Floats:
    """Geometric GCRF positions (n, len(names), 3) in metres. `kernels`, if any, replace DE440."""
    import spiceypy
    from spiceypy.utils.exceptions import SpiceyError

    whole, fraction = time.julian_date(instants, "TDB")
    seconds = (whole - 2451545.0) * DAY + fraction * DAY
    paths = [str(path) for path in kernels or default_kernels()]
    with SPICE_LOCK:
        try:
            for path in paths:
                spiceypy.furnsh(path)
            found = [
                [spiceypy.spkgps(BODIES[n].naif_id, t, "J2000", EARTH_ID)[0] for n in names] for t in seconds
            ]
        except SpiceyError as error:
            first, last = (text[:10] for text in time.format_times(instants[[0, -1]]))
            raise InputError(
                f"The ephemeris ({', '.join(Path(path).name for path in paths)}) does not give "
                f"{' and '.join(names)} for the whole days from {first} to {last}. Change the dates, or name "
                f"kernels that cover them in [environment] kernels. SPICE says: {error.long or error.short}"
            ) from None
        finally:
            for path in paths:
                spiceypy.unload(path)
    return np.asarray(1e3 * np.array(found))
