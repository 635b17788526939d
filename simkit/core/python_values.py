"""The objects of numpy, pandas, astropy and sgp4, as the plain values that a scenario file would hold.

They are known by their attributes, so that no package is imported to test for its classes.
"""

import datetime
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from simkit.core import limits
from simkit.core.errors import InputError

_WGS72_RADIUS_KM = 6378.135
_REV_PER_DAY = 2 * math.pi / 1440  # in SGP4's radians a minute
_JD_1970 = 2440587.5


def plain(given: Any, key: str = "", depth: int = 0) -> Any:
    """A copy of `given` in numbers, text, lists and dictionaries. `key` names it in messages.

    A quantity or a span of time becomes text with its unit, a date ISO 8601 text, an `EarthLocation` a table
    of [[sites]], and a `Satrec` the keywords of an OMM. No digit is lost. Other objects stay as they are.
    """
    if given is None or type(given) in (str, float, int, bool):
        return given
    if depth > limits.NESTING:
        raise InputError(f"Lists or tables nest deeper than the limit of {limits.NESTING} levels.")
    if isinstance(given, Mapping):
        return {name: plain(item, f"{key}.{name}".lstrip("."), depth + 1) for name, item in given.items()}
    if isinstance(given, list | tuple | range):
        return [plain(item, key, depth + 1) for item in given]
    try:
        converted = _converted(given)
    except InputError as error:
        raise InputError(f"{key}: {error}" if key else str(error)) from None
    return given if converted is given else plain(converted, key, depth + 1)


def _converted(given: Any) -> Any:
    if isinstance(given, type):
        return given
    if hasattr(given, "to_timedelta64"):  # pandas keeps nanoseconds, which `total_seconds` drops
        return given.to_timedelta64()
    if isinstance(given, datetime.timedelta):
        return f"{given.total_seconds()!r} s"
    if isinstance(given, datetime.date):
        return given.isoformat()
    if _is(given, "pandas", "Series", "Index", "ExtensionArray"):
        return list(given)
    if _is(given, "astropy", "EarthLocation"):
        return _site(given) if given.isscalar else list(given)
    if _is(given, "astropy", "Time", "TimeDelta"):
        return _astropy_time(given)
    if _is(given, "astropy", "Quantity"):
        return _quantity(given)
    if _is(given, "astropy", "BaseColumn") and given.unit is not None:
        return given.quantity
    if hasattr(given, "no_kozai") and hasattr(given, "jdsatepoch"):
        return _mean_elements(given)
    if isinstance(given, np.ndarray | np.generic):
        return _from_numpy(given)
    return given


def _is(given: Any, package: str, *classes: str) -> bool:
    ancestors = type(given).__mro__
    return any(kind.__name__ in classes and kind.__module__.startswith(package) for kind in ancestors)


def _from_numpy(given: Any) -> Any:
    if getattr(given, "units", None) is not None:
        raise InputError(f"A {type(given).__name__} has units that are not read here. Use astropy's.")
    if np.ma.is_masked(given):
        raise InputError("Some of these values are masked. Fill them in or leave them out.")
    if given.dtype.kind == "M":
        coarse = np.datetime_data(given.dtype)[0] in ("Y", "M", "W", "D", "h", "m")
        return np.datetime_as_string(given.astype("M8[s]") if coarse else given).tolist()
    if given.dtype.kind == "m":
        if np.datetime_data(given.dtype)[0] in ("Y", "M", "generic") or np.isnat(given).any():
            raise InputError(f"{given!r} has no definite length. Give it in days or a shorter unit.")
        return _with_unit(given / np.timedelta64(1, "s"), "s")
    return (given.astype(np.float64) if given.dtype.kind == "f" else given).tolist()


def _with_unit(numbers: Any, unit: str) -> Any:
    if np.ndim(numbers):
        return [_with_unit(each, unit) for each in numbers]
    return f"{float(numbers)!r} {unit}"


def _quantity(given: Any) -> Any:
    from astropy import units

    if np.any(getattr(given, "mask", False)) or given.dtype.kind not in "fiu":
        raise InputError("This quantity is masked or is not made of real numbers. Give plain values.")
    if given.unit == units.one:
        return given.value
    try:
        if given.unit.is_equivalent(units.K, units.temperature()):
            return _with_unit(given.to_value(units.K, units.temperature()), "K")
        target = given.unit.decompose([units.m, units.kg, units.s, units.deg])
        numbers = given.astype(np.float64).to_value(units.CompositeUnit(1, target.bases, target.powers))
    except (ValueError, TypeError, AttributeError):
        raise InputError(f"The unit '{given.unit}' is not made of length, mass, time and angle.") from None
    terms = [
        str(base) if power == 1 else f"{base}{power}"
        for base, power in zip(target.bases, target.powers, strict=True)
    ]
    return _with_unit(numbers, " ".join(terms) or "m/m")  # a ratio, such as a percentage, is no length


def _astropy_time(given: Any) -> Any:
    from astropy import time
    from astropy.utils import iers

    if np.any(given.mask):
        raise InputError("Some of these times are masked. Fill them in or leave them out.")
    if isinstance(given, time.TimeDelta):
        return _with_unit(given.sec, "s")
    try:
        with iers.conf.set_temp("auto_download", False):
            utc = given.utc
    except (time.ScaleValueError, ValueError, IndexError):
        raise InputError(f"This time cannot be turned from {given.scale} into UTC. Give it in UTC.") from None
    return time.Time(utc.jd1, utc.jd2, format="jd", scale="utc", precision=9).isot


def _site(location: Any) -> dict[str, Any]:
    """A location with no name is named by its latitude and longitude."""
    latitude, longitude = float(location.lat.deg), float(location.lon.deg)
    place = f"{abs(latitude):.4f}{'NS'[latitude < 0]} {abs(longitude):.4f}{'EW'[longitude < 0]}"
    position = [float(axis.to_value("m")) for axis in location.geocentric]
    return {"name": location.info.name or place, "ecef": position}


def _mean_elements(record: Any) -> dict[str, str]:
    if record.radiusearthkm != _WGS72_RADIUS_KM or not abs(record.jdsatepoch - _JD_1970) < 60000:
        raise InputError(
            "This Satrec is empty, or does not use the WGS 72 constants that SGP4 elements are made for. "
            "Build it with sgp4.api.WGS72, the default."
        )
    days, fraction = divmod(record.jdsatepoch - _JD_1970, 1)
    within = round((fraction + record.jdsatepochF) * 86400e9)
    keywords = {
        "EPOCH": np.datetime64(int(days) * 86400 * 10**9 + within, "ns"),
        "MEAN_MOTION": record.no_kozai / _REV_PER_DAY,
        "ECCENTRICITY": record.ecco,
        "INCLINATION": math.degrees(record.inclo),
        "RA_OF_ASC_NODE": math.degrees(record.nodeo),
        "ARG_OF_PERICENTER": math.degrees(record.argpo),
        "MEAN_ANOMALY": math.degrees(record.mo),
        "BSTAR": record.bstar,
        "MEAN_MOTION_DOT": record.ndot / _REV_PER_DAY * 1440,
        "MEAN_MOTION_DDOT": record.nddot / _REV_PER_DAY * 1440**2,
        "NORAD_CAT_ID": record.satnum,
        "OBJECT_ID": getattr(record, "intldesg", ""),
        "CLASSIFICATION_TYPE": getattr(record, "classification", ""),
        "EPHEMERIS_TYPE": getattr(record, "ephtype", ""),
        "ELEMENT_SET_NO": getattr(record, "elnum", ""),
        "REV_AT_EPOCH": getattr(record, "revnum", ""),
    }
    return {name: text for name, value in keywords.items() if (text := str(value).strip(" \0"))}
