"""Earth orientation: the IERS model with astropy's tables, or a plain spin for textbook problems.

Both give the rotation from GCRF to ITRF in the three factors of the IERS Conventions (2010), eq. 5.1:
ITRF = polar motion @ R3(angle) @ celestial @ GCRF.
"""

import contextlib
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import astropy_iers_data
import erfa
import numpy as np

from simkit.core.arrays import Floats, Ints
from simkit.core.constants import DAY
from simkit.core.errors import warn
from simkit.core.files import cache_folder, replacing
from simkit.environment import time


class Factors(NamedTuple):
    """The factors of the Earth's rotation at n instants."""

    celestial: Floats  # (n, 3, 3), GCRF to the celestial intermediate frame
    angle: Floats  # (n,) rad about the pole, the TIO locator s' included
    pole_x: Floats  # (n,) rad
    pole_y: Floats  # (n,) rad

    def matrices(self) -> Floats:
        """The rotations (n, 3, 3) from GCRF to ITRF."""
        return np.asarray(erfa.c2tcio(self.celestial, self.angle, erfa.pom00(self.pole_x, self.pole_y, 0.0)))


def _read_iers_tables() -> Floats:
    """Rows of day since 2000, UT1 - UTC, pole x, pole y: final values, then rapid ones and forecasts."""
    from astropy.utils import iers  # slow to import and to parse, hence the cache around this function

    final = iers.IERS_B.read(astropy_iers_data.IERS_B_FILE)
    rapid = iers.IERS_A.read(astropy_iers_data.IERS_A_FILE)
    rapid = rapid[rapid["MJD"] > final["MJD"][-1]]
    columns = (("MJD", "d"), ("UT1_UTC", "s"), ("PM_x", "rad"), ("PM_y", "rad"))
    rows = np.hstack([[table[name].to_value(unit) for name, unit in columns] for table in (final, rapid)])
    rows[0] -= time.MJD_2000
    return rows


@cache
def _iers_tables() -> Floats:
    path = cache_folder() / f"iers-{astropy_iers_data.__version__}.npy"
    with contextlib.suppress(OSError, ValueError, EOFError):
        return np.asarray(np.load(path))
    rows = _read_iers_tables()
    with contextlib.suppress(OSError):  # with no writable cache the tables are parsed on each run
        path.parent.mkdir(parents=True, exist_ok=True)
        with replacing(path) as temporary:
            np.save(temporary, rows)
    return rows


@cache
def _iers_span() -> tuple[int, int]:
    begin, end = time.from_days(_iers_tables()[0, [0, -1]], 0)
    return int(begin), int(end)


@dataclass(frozen=True)
class IersOrientation:
    """IAU 2006/2000A precession-nutation with daily UT1 and polar motion, interpolated linearly.

    As in astropy, the celestial pole offsets and sub-daily terms (1 to 3 cm at the surface) are left out.
    Outside the table UT1 - TAI and the pole keep their nearest values. Unless `measured`, UT1 is UTC and the
    pole stands still.
    """

    measured: bool = True

    def parameters(self, instants: Ints) -> tuple[tuple[Floats, Floats], Floats, Floats]:
        """UT1 as a two-part Julian date, and the pole's x and y in radians."""
        if not self.measured:
            return (
                time.julian_date(instants, "UTC"),
                np.zeros(np.shape(instants)),
                np.zeros(np.shape(instants)),
            )
        days, ut1_minus_utc, pole_x, pole_y = _iers_tables()
        leap = time.tai_minus_utc(days) / time.SECOND
        nodes, at = days + leap / DAY, instants / time.DAY_NS
        whole, fraction = time.julian_date(instants, "TAI")
        ut1 = whole, fraction + np.interp(at, nodes, ut1_minus_utc - leap) / DAY
        return ut1, np.interp(at, nodes, pole_x), np.interp(at, nodes, pole_y)

    def factors(self, instants: Ints) -> Factors:
        tt = time.julian_date(instants, "TT")
        ut1, pole_x, pole_y = self.parameters(instants)
        return Factors(erfa.c2i06a(*tt), erfa.era00(*ut1) + erfa.sp00(*tt), pole_x, pole_y)

    def continuous(self, angles: Floats) -> Floats:
        """Rotation angles a few hours apart along the last axis, without their jumps of 2 pi."""
        return np.unwrap(angles)

    def check_span(self, first: int, last: int) -> None:
        """Warn if the table does not cover these instants."""
        begin, end = _iers_span()
        if self.measured and (first < begin or last > end):
            warn(
                f"The Earth-orientation table covers {time.format_time(begin)[:10]} to "
                f"{time.format_time(end)[:10]}. Outside it, UT1-UTC and polar motion are assumed to keep "
                "their nearest tabulated values, with no further leap seconds; each second of UT1 error "
                "moves a site by up to 465 m. Upgrading astropy-iers-data extends the table."
            )


@dataclass(frozen=True)
class UniformSpin:
    """A constant rotation about z, with Earth-fixed = inertial at `epoch`."""

    rate: float
    epoch: int

    def factors(self, instants: Ints) -> Factors:
        angle = self.rate * time.since(self.epoch, instants)
        zero = np.zeros_like(angle)
        return Factors(np.broadcast_to(np.eye(3), (*angle.shape, 3, 3)), angle, zero, zero)

    def continuous(self, angles: Floats) -> Floats:
        """These angles have no jumps."""
        return angles

    def check_span(self, first: int, last: int) -> None:
        """A plain spin serves any date."""


Orientation = IersOrientation | UniformSpin
IERS = IersOrientation()
