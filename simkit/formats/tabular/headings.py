"""What the name of a column means."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from simkit.core.errors import InputError
from simkit.core.units import conversion, parse_unit
from simkit.environment import time
from simkit.measurements.observables import TYPE_UNITS

_SPELLINGS = {
    "time": "time epoch datetime date_time timestamp time_tag t utc",
    "elapsed": "elapsed elapsed_time",
    "date": "date",
    "mjd": "mjd time_mjd epoch_mjd",
    "jd": "jd time_jd epoch_jd julian_date",
    "year": "year yr",
    "month": "month",
    "day": "day",
    "day_of_year": "day_of_year doy",
    "hour": "hour hr",
    "minute": "minute min",
    "second": "second sec",
    "time_scale": "time_scale time_system",
    "frame": "frame ref_frame reference_frame",
    "site": "site station site_id station_id site_name station_name sensor observer",
    "object": "object satellite",
    "type": "type observable measurement_type",
    "value": "value",
    "sigma": "sigma",
    "truth": "truth",
    "unit": "unit units",
    "path": "path",
    "frequency": "frequency freq",
    "received_frequency": "received_frequency received_freq receive_freq",
    "turnaround_ratio": "turnaround_ratio",
    "count_interval": "count_interval",
    "range": "slant_range",
    "range_rate": "rangerate range_dot",
    "doppler": "doppler_shift",
    "azimuth": "az",
    "elevation": "el elev",
    "right_ascension": "ra rightascension",
    "declination": "dec decl",
    "vx": "vx x_dot",
    "vy": "vy y_dot",
    "vz": "vz z_dot",
    "skip": "skip ignore",
}
_ROLES = {spelling: role for role, spellings in _SPELLINGS.items() for spelling in spellings.split()}
_UNIT_SPELLINGS = {"mps": "m/s", "kmps": "km/s", "kms": "km/s", "seconds": "s", "secs": "s"}
CLOCKS = ("time", "date", "mjd", "jd")


class Heading(NamedTuple):
    """A column's role, such as "site" or "sigma range" ("" if unknown), and its unit or time scale."""

    role: str
    unit: str = ""


def _unit(words: Sequence[str]) -> str | None:
    text = "/".join(word for word in words if word.lower() != "per")
    text = _UNIT_SPELLINGS.get(text.lower(), text)
    for spelling in (text, text.lower().replace("mhz", "MHz")):
        try:
            parse_unit(spelling)
        except InputError:
            continue
        return spelling
    return None


def heading(name: str) -> Heading:
    """The meaning of a column name such as `range_km`, `Range Rate (km/s)` or `time_tai`."""
    words = re.findall(
        r"[^\W_]+", re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", name[:100]).replace("°", " deg")
    )
    if not words:
        return Heading("skip")
    spread = [word for word in words if word.lower() not in ("sigma", "std")]
    if 0 < len(spread) < len(words) and (of := heading("_".join(spread))).role in TYPE_UNITS:
        return Heading(f"sigma {of.role}", of.unit)
    for count in range(len(words), 0, -1):
        stem, rest = "_".join(words[:count]).lower(), words[count:]
        role = stem if stem in TYPE_UNITS else _ROLES.get(stem)
        if role in CLOCKS and len(rest) == 1 and rest[0].upper() in (*time.SCALES, "UT1", "LOCAL"):
            return Heading(role, rest[0].upper())
        if role and (unit := _unit(rest)) is not None:
            return Heading("elapsed" if role == "time" and unit else role, unit)
    return Heading("")


def unit_factor(unit: str, target: str) -> float:
    """The factor from a column's unit to `target`; right ascension may be in hours."""
    if unit.lower() == "nm":
        raise InputError("The unit 'nm' may mean nautical miles or nanometres. Convert to km or m.")
    if target == "deg" and unit.lower() in ("h", "hr", "hour", "hours"):
        return 15.0
    return conversion(unit, target)
