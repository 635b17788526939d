"""Instants and time scales.

An instant is an integer: nanoseconds of TAI since 2000-01-01T00:00:00 TAI. Differences are therefore exact
SI time, also across a leap second. Arrays of instants are int64.
"""

import datetime
import re
from collections.abc import Iterable
from functools import cache

import astropy_iers_data
import erfa
import numpy as np
from numpy.typing import ArrayLike, NDArray

from simkit.core.arrays import Floats, Ints
from simkit.core.errors import InputError, suggest
from simkit.core.text import untypeset

SECOND = 10**9
DAY_NS = 86400 * SECOND
MJD_2000 = 51544
JD_2000 = 2451544.5
FIRST_YEAR, LAST_YEAR = 1860, 2140  # any two such instants differ by less than int64 holds

# Reading of each uniform scale minus TAI, in nanoseconds. GST is Galileo's time and BDT is BeiDou's.
_AHEAD_OF_TAI = {
    "TAI": 0,
    "TT": 32_184_000_000,
    "GPS": -19 * SECOND,
    "GST": -19 * SECOND,
    "BDT": -33 * SECOND,
}
SCALES = ("UTC", "TDB", *_AHEAD_OF_TAI)

_FIRST_DATE = datetime.date(2000, 1, 1)
_ORIGIN = np.datetime64("2000-01-01", "ns")
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = rf"(?P<month_name>{'|'.join(_MONTHS)})[a-z]{{0,6}}\.?"
_DATES = (
    r"(?P<year>\d{4})[-/](?:(?P<month>\d\d?)[-/](?P<day>\d\d?)|(?P<day_of_year>\d{3}))",
    r"(?P<year>\d{4})(?P<month>\d\d)(?P<day>\d\d)(?=T)",
    r"(?P<left>\d\d?)(?P<mark>[./-])(?P<right>\d\d?)(?P=mark)(?P<year>\d{4})",
    rf"(?P<day>\d\d?)[ -]{_MONTH}[ -](?P<year>\d{{4}})",
    rf"{_MONTH} (?P<day>\d\d?),? (?P<year>\d{{4}})",
)
_CLOCK = (
    r"(?:(?:T|,? )(?P<hour>\d\d?(?=:)|\d\d(?=\d{4}))(?P<colon>:?)(?P<minute>\d\d)"
    r"(?:(?P=colon)(?P<second>\d\d)(?:[.,](?P<fraction>\d*))?)?(?: ?(?P<half>[AP])M)?)?"
    r" ?(?:Z|UTC|(?P<sign>[+-])(?P<zone_hour>\d\d):?(?P<zone_minute>\d\d)?)?"
)
_SPELLINGS = [re.compile(date + _CLOCK, re.IGNORECASE | re.ASCII) for date in _DATES]


@cache
def _leap_seconds() -> tuple[Ints, Ints]:
    """The days (since 2000) on which TAI - UTC changed, and its values in nanoseconds."""
    table = np.loadtxt(astropy_iers_data.IERS_LEAP_SECOND_FILE, usecols=(0, 4), dtype=np.float64)
    return table[:, 0].astype(np.int64) - MJD_2000, table[:, 1].astype(np.int64) * SECOND


def tai_minus_utc(days: ArrayLike, nanoseconds: ArrayLike = 0) -> Ints:
    """TAI - UTC in nanoseconds at a UTC day (since 2000) and time of day. Zero before UTC began in 1960."""
    day, within = np.broadcast_arrays(np.asarray(days, np.int64), np.asarray(nanoseconds, np.int64))
    starts, offsets = _leap_seconds()
    offset = np.array(offsets[np.maximum(np.searchsorted(starts, day, side="right") - 1, 0)])
    early = day < starts[0]
    if early.any():  # UTC ran at a rate of its own until 1972
        year, month, day_of_month, _ = erfa.jd2cal(JD_2000, day[early].astype(np.float64))
        seconds, _ = erfa.ufunc.dat(year, month, day_of_month, np.clip(within[early] / DAY_NS, 0, 1))
        offset[early] = np.rint(seconds * SECOND)
    return offset


def date_of(day: int) -> datetime.date:
    """The date of a day counted from 2000-01-01."""
    return _FIRST_DATE + datetime.timedelta(int(day))


def day_of(date: datetime.date) -> int:
    """The inverse of `date_of`."""
    return (date - _FIRST_DATE).days


def _check_scale(scale: str) -> None:
    if scale not in SCALES:
        raise InputError(f"The time scale {scale!r} is not supported. {suggest(scale, SCALES)}")


def _tdb_minus_tt(reading: Ints) -> Ints:
    """At a reading of either scale, in nanoseconds."""
    seconds = erfa.dtdb(JD_2000, reading / DAY_NS, 0.0, 0.0, 0.0, 0.0)
    return np.asarray(np.rint(seconds * SECOND), np.int64)


def from_days(days: ArrayLike, nanoseconds: ArrayLike, scale: str = "UTC") -> Ints:
    """Instants from days since 2000-01-01 and the time of day, both read on `scale`."""
    _check_scale(scale)
    day, within = np.asarray(days, np.int64), np.asarray(nanoseconds, np.int64)
    years = 2000 + day / 365.2425
    if ((years < FIRST_YEAR) | (years >= LAST_YEAR + 1)).any():
        raise InputError(
            f"A date in the year {int(years.flat[np.argmax(abs(day))])} is outside the ephemeris and time "
            f"tables, which serve {FIRST_YEAR} to {LAST_YEAR}. Check the date."
        )
    reading = day * DAY_NS + within
    if scale == "UTC":
        return reading + tai_minus_utc(day, within)
    if scale == "TDB":
        return reading - _AHEAD_OF_TAI["TT"] - _tdb_minus_tt(reading)
    return reading - _AHEAD_OF_TAI[scale]


def to_days(instants: ArrayLike, scale: str = "UTC") -> tuple[Ints, Ints]:
    """Days since 2000-01-01 and nanoseconds of day on `scale`; a leap second runs past 86400 s."""
    _check_scale(scale)
    tai = np.asarray(instants, np.int64)
    if scale == "TDB":
        tt = tai + _AHEAD_OF_TAI["TT"]
        return np.divmod(tt + _tdb_minus_tt(tt), DAY_NS)
    if scale != "UTC":
        return np.divmod(tai + _AHEAD_OF_TAI[scale], DAY_NS)
    day = tai // DAY_NS
    day = day - (tai < day * DAY_NS + tai_minus_utc(day))
    within = tai - day * DAY_NS
    return day, within - tai_minus_utc(day, within - tai_minus_utc(day))


def from_mjd(whole: ArrayLike, fraction: ArrayLike = 0.0, scale: str = "UTC") -> Ints:
    """Instants from a Modified Julian Date in two parts. A day's fraction counts 86400 s, leap or not."""
    first, second = np.asarray(whole, np.float64), np.asarray(fraction, np.float64)
    if not (np.abs(first) + np.abs(second) < 1e9).all():
        raise InputError("A Julian date is not a finite number of a plausible size. Check the time column.")
    days = np.floor(first)
    extra, part = np.divmod(first - days + second, 1.0)
    return from_days(days + extra - MJD_2000, np.rint(part * DAY_NS), scale)


def julian_date(instants: ArrayLike, scale: str) -> tuple[Floats, Floats]:
    """Two-part Julian dates on `scale`, as ERFA takes them."""
    days, within = to_days(instants, scale)
    return np.add(JD_2000, days, dtype=np.float64), within / DAY_NS


def written_fields(text: str) -> dict[str, str]:
    """The year, hour and other fields that a written time has; none if it is not spelt like a time."""
    plain = " ".join(untypeset(text[:100]).split())
    match = next(filter(None, (spelling.fullmatch(plain) for spelling in _SPELLINGS)), None)
    return {key: field for key, field in match.groupdict().items() if field} if match else {}


def day_comes_first(texts: Iterable[str]) -> bool | None:
    """Whether dates such as 01/02/2024 start with the day; None if none of `texts` tells."""
    dates = [fields for fields in map(written_fields, texts) if "mark" in fields]
    day_first = any(int(date["left"]) > 12 or date["mark"] == "." for date in dates)
    month_first = any(int(date["right"]) > 12 for date in dates)
    return None if day_first == month_first else day_first


def _split(text: str, scale: str, day_first: bool | None) -> tuple[int, int]:
    """Days since 2000 and nanoseconds of day of one written time."""
    if not (match := written_fields(text)):
        raise InputError(f"{text[:60]!r} is not a time. Write it as 2019-05-13T00:00:00.")
    if "mark" in match:
        day_first = day_comes_first([text]) if day_first is None else day_first
        if day_first is None and int(match["left"]) != int(match["right"]):
            raise InputError(f"{text!r} is ambiguous: the day or the month may be first. Write it as Y-M-D.")
        match["day"], match["month"] = (match["left"], match["right"])[:: 1 if day_first else -1]
    if "month_name" in match:
        match["month"] = str(_MONTHS.index(match["month_name"].lower()) + 1)
    year, hour, minute, second = (int(match.get(key, 0)) for key in ("year", "hour", "minute", "second"))
    if "half" in match and hour <= 12:
        hour = hour % 12 + 12 * (match["half"] in "Pp")
    try:
        if "day_of_year" in match:
            date = datetime.date(year, 1, 1) + datetime.timedelta(int(match["day_of_year"]) - 1)
        else:
            date = datetime.date(year, int(match["month"]), int(match["day"]))
        datetime.time(hour, minute, 59 if second == 60 else second)
    except (ValueError, OverflowError) as error:
        raise InputError(f"{text!r} is not a time: {error}.") from None
    if date.year != year:
        raise InputError(f"{text!r} is not a time: {year} has no day {match['day_of_year']}.")
    zone = 60 * int(match.get("zone_hour", 0)) + int(match.get("zone_minute", 0))
    carry, minutes = divmod(60 * hour + minute + (zone if match.get("sign") == "-" else -zone), 1440)
    day = day_of(date) + carry
    if second == 60 and not (scale == "UTC" and minutes == 1439 and day + 1 in _leap_seconds()[0]):
        raise InputError(f"{text!r} is not a time: {scale} had no leap second then.")
    tenths = int(match.get("fraction", "")[:10].ljust(10, "0"))
    return day, (60 * minutes + second) * SECOND + (tenths + 5) // 10


def parse_times(texts: Iterable[str], scale: str = "UTC", day_first: bool | None = None) -> Ints:
    """Instants from ISO 8601, day-of-year or everyday spellings, with 23:59:60 and zone offsets."""
    seen: dict[str, tuple[int, int]] = {}
    parts = [seen.get(text) or seen.setdefault(text, _split(text, scale, day_first)) for text in texts]
    days, within = np.array(parts, np.int64).reshape(-1, 2).T
    return from_days(days, within, scale)


def parse_time(text: str, scale: str = "UTC") -> int:
    """The instant of one written time; see `parse_times`."""
    return int(parse_times([text], scale)[0])


def format_times(instants: ArrayLike, scale: str = "UTC", digits: int | None = None) -> NDArray[np.str_]:
    """ISO 8601 times, cut to `digits` decimals; by default as many as lose nothing, and at least three."""
    days, within = to_days(np.atleast_1d(np.asarray(instants, np.int64)), scale)
    if digits is None:
        digits = next(n for n in (3, 6, 9) if not (within % 10 ** (9 - n)).any())
    leaping = within >= DAY_NS
    readings = _ORIGIN + (days * DAY_NS + within - leaping * SECOND).astype("m8[ns]")
    texts: NDArray[np.str_] = np.datetime_as_string(readings).astype(f"U{20 + digits if digits else 19}")
    for index in np.flatnonzero(leaping):
        texts[index] = f"{texts[index][:17]}60{texts[index][19:]}"
    return texts


def format_time(instant: int, scale: str = "UTC", digits: int | None = None) -> str:
    """One instant as ISO 8601; see `format_times`."""
    return str(format_times(instant, scale, digits)[0])


def after(epoch: int, seconds: ArrayLike) -> Ints:
    """The instants `seconds` after `epoch`, to the nearest nanosecond."""
    elapsed = np.asarray(seconds, np.float64)
    if not (np.abs(elapsed) < 4e9).all():
        raise InputError("An elapsed time is not a finite number under 4e9 s (127 years). Check its unit.")
    whole = np.floor(elapsed)
    return epoch + whole.astype(np.int64) * SECOND + np.rint((elapsed - whole) * SECOND).astype(np.int64)


def since(epoch: int, instants: ArrayLike) -> Floats:
    """SI seconds from `epoch` to `instants`."""
    return (np.asarray(instants, np.int64) - epoch) / SECOND
