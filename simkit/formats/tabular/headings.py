"""What the name of a column means."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from simkit.core.errors import InputError
from simkit.core.parameters import STATE_NAMES
from simkit.core.units import conversion, is_unit, parse_unit
from simkit.environment import time
from simkit.formats.tabular.aliases import SCALE_NAMES, frames_in, without_frame
from simkit.measurements.observables import TYPE_UNITS

POSITIONS, VELOCITIES = STATE_NAMES[:3], STATE_NAMES[3:]
UNITS = TYPE_UNITS | dict.fromkeys(VELOCITIES, "m/s")  # of all that a table can measure
DATES = ("time", "date", "mjd", "jd")
CLOCKS = (*DATES, "year", "gmat_mjd", "week", "gps_time", "unix_time")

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

# Secondary spellings, as patterns for a name's words run together in lower case.
_OWNER = "(?:gps|gnss|nav|sat|sc)?"
_TIME = "(?:time|epoch|date|datetime|timestamp|t)"
_SCALE = f"(?P<scale>{'|'.join(SCALE_NAMES)})"
_SECONDS = "(?:sec(?:ond)?s?)"
_POSITION, _VELOCITY = "pos(?:ition)?", "vel(?:ocity)?"
_PATTERNS = (
    *((axis, f"{_OWNER}(?:{_POSITION}|p|r)?{axis}(?:{_POSITION}|coord(?:inate)?)?") for axis in POSITIONS),
    *((f"v{axis}", f"{_OWNER}(?:v|{_VELOCITY}v?){axis}|d{axis}dt") for axis in POSITIONS),
    *((f"v{axis}", f"{_OWNER}{axis}(?:{_VELOCITY}|dot)") for axis in POSITIONS),
    ("position", _OWNER + _POSITION),
    ("velocity", _OWNER + _VELOCITY),
    ("right_ascension", "ra|rightascension"),
    ("declination", "dec|decl|declination"),
    ("unix_time", f"(?:{_TIME}|utc)?(?:unix|posix){_TIME}?{_SECONDS}?"),
    ("week", "(?:gps|gnss)?(?:week|wk|wn)(?:no|num|number)?"),
    ("time_of_week", f"(?:gps|gnss)?(?:i?tow|sow|(?:time|{_SECONDS})(?:of|in|into)week|week{_SECONDS})"),
    ("gps_time", f"gps{_TIME}?{_SECONDS}?|{_TIME}gpst?"),
    ("second", "seconds|secs"),
    ("gmat_mjd", f"(?:gmatmjd|mjdgmat){_SCALE}?"),
    ("gmat_mjd", f"{_SCALE}modjulian"),
    ("time", f"{_TIME}?{_SCALE}(?:{_TIME}|gregorian)?"),
    *((count, f"{_SCALE}{count}") for count in ("mjd", "jd")),
    *((count, f"{count}{_SCALE}") for count in ("mjd", "jd")),
    ("mjd", "timemodjdate"),
    ("jd", "timejdate"),
    ("frame", "(?:ref|reference|coord|coordinates?)(?:frame|sys|system)"),
    ("time_scale", "time(?:scale|sys|system|standard)"),
    ("fix", "(?:gps|gnss|pos|position|nav)?(?:fix(?:type|mode|quality|ok|valid|flag)?|valid)"),
    ("status", "(?:gps|gnss|pos|position|nav|fix|sol|solution)?stat(?:us)?"),
)
_SECONDARY = [(role, re.compile(pattern)) for role, pattern in _PATTERNS]
_SIGMA = re.compile(r"(?:sigma|sig|stdd?ev|std|sd)(.+)|(.+?)(?:sigma|sig|stdd?ev|std|sd)")
_ELAPSED = {"timeepsec": "s", "elapsedsecs": "s", "elapseddays": "d"}  # of STK and of GMAT
_GMAT = re.compile(
    r"\w+\.(?:(?P<frame>\w+)\.)?(?:(?P<axis>V?[XYZ])|(?P<clock>\w+(?:Julian|Gregorian|Secs|Days)))"
)
_UNIT_SPELLINGS = {
    **{f"{length}{per}": f"{length}/s" for length in ("m", "km", "cm", "mm") for per in ("ps", "/s/1")},
    **{"kms": "km/s", "seconds": "s", "secs": "s", "millis": "ms", "msec": "ms", "usec": "us"},
}


class Heading(NamedTuple):
    """A column's role, such as "site" or "sigma range" ("" if unknown), and what else its name states.

    A `secondary` spelling may well mean something else. It gives way to any other column in its role, and
    where it is not needed it is a label.
    """

    role: str
    unit: str = ""
    scale: str = ""
    frame: str = ""
    secondary: bool = False


def _words(name: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", name).replace("°", " deg")
    return re.findall(r"[^\W_]+", spaced)


def _unit(words: Sequence[str]) -> str | None:
    """The unit that `words` spell. "mhz" and "Mm" are kept, for `unit_factor` to refuse."""
    text = "/".join(word for word in words if word.lower() != "per")
    text = _UNIT_SPELLINGS.get(text.lower(), text)
    if not is_unit(text) and (text.lower() == "mhz" or text == "Mm"):
        return text
    spelling = next(filter(is_unit, (text, text.lower())), None)
    # No column holds a mass or a force: the t and the n of `sigma_t_m` and `sigma_n_m` are axes.
    return None if spelling is None or parse_unit(spelling).dimension[1] else spelling


def unit_of(text: str) -> str | None:
    """The unit in a cell such as "km/s", "[deg]" or "(m s-1)"; None if it holds anything else."""
    return _unit(_words(text[:60].replace("\N{MICRO SIGN}", "u"))) or None


def _primary(words: list[str]) -> Heading:
    spread = [word for word in words if word.lower() not in ("sigma", "std")]
    if 0 < len(spread) < len(words) and (of := _primary(spread)).role in UNITS:
        return Heading(f"sigma {of.role}", of.unit)
    for count in range(len(words), 0, -1):
        stem, rest = "_".join(words[:count]).lower(), words[count:]
        role = stem if stem in UNITS else _ROLES.get(stem)
        if role in DATES and len(rest) == 1 and rest[0].upper() in (*time.SCALES, "UT1", "LOCAL"):
            return Heading(role, scale=rest[0].upper())
        if role and (unit := _unit(rest)) is not None:
            scale = "UTC" if stem == "utc" else ""
            return Heading("elapsed" if role == "time" and unit else role, unit, scale)
    return Heading("")


def _by_pattern(stem: str) -> Heading:
    for role, pattern in _SECONDARY:
        if match := pattern.fullmatch(stem):
            unit = "ms" if stem.endswith("itow") else ""  # u-blox's
            return Heading(role, unit, SCALE_NAMES.get(match.groupdict().get("scale") or "", ""))
    if stem in _ELAPSED:
        return Heading("elapsed", _ELAPSED[stem])
    if sigma := _SIGMA.fullmatch(stem):
        of = _by_pattern(sigma[1] or sigma[2]).role
        return Heading(f"sigma {of}" if of in (*UNITS, "position", "velocity") else "")
    return Heading("")


def _secondary(name: str) -> Heading:
    if gmat := _GMAT.fullmatch(name):
        if gmat["clock"]:
            return _by_pattern(gmat["clock"].lower())
        if gmat["frame"]:
            frame = min(frames_in(gmat["frame"], expected=True), default=gmat["frame"])
            return Heading(gmat["axis"].lower(), "km/s" if "V" in gmat["axis"] else "km", frame=frame)
    bare, frame = without_frame(name)
    words = _words(bare)
    for count in range(len(words), 0, -1):
        stem, unit = "".join(words[:count]).lower(), _unit(words[count:])
        found = _by_pattern(stem)
        if unit is None or found.role in ("", "position", "velocity") or (stem == "gps" and not unit):
            continue
        if frame and found.role.removeprefix("sigma ") not in (*UNITS, "position", "velocity"):
            break
        return found._replace(unit=unit or found.unit, frame=frame)
    return Heading(gmat["axis"].lower() if gmat else "", frame=frame if gmat else "")


def heading(name: str) -> Heading:
    """The meaning of a column name such as `range_km`, `Range Rate (km/s)`, `time_tai` or `ecef_vx`."""
    if not (words := _words(name[:100])):
        return Heading("skip")
    found = _primary(words)
    return found if found.role else _secondary(name[:100])._replace(secondary=True)


def unit_factor(unit: str, target: str) -> float:
    """The factor from a column's unit to `target`; right ascension may be in hours."""
    if unit.lower() == "nm":
        raise InputError("The unit 'nm' may mean nautical miles or nanometres. Write 'nmi', or convert to m.")
    if target == "deg" and unit.lower() in ("h", "hr", "hour", "hours"):
        return 15.0
    return conversion("m/s" if (unit, target) == ("ms", "m/s") else unit, target)
