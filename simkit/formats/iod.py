"""IOD lines, in which amateur observers report the direction of a satellite."""

import math
import re
from collections import Counter

import numpy as np

from simkit.core.errors import InputError, located, warn
from simkit.core.text import Source
from simkit.environment import time
from simkit.formats.options import ReadOptions
from simkit.formats.rows import Row, gather, radec_to_gcrf
from simkit.measurements.observations import Observations

_START = r"(?P<object>\w{5}) .{0,10}? (?P<site>\d{4}) +(?:[A-Z] +)?(?P<time>\d{8,17})(?!\d)"
_LINE = re.compile(
    _START + r" +(?:(?P<timing>\d\d) +)?(?P<format>\d)(?P<equinox>[\d ]) *"
    r"(?P<first>\d{3}[\d ]{0,4})(?P<sign>[+-])(?P<second>\d{2,6})(?P<rest>(?: .*)?)",
    re.ASCII,
)
# The digits of each angle, and the degrees in a unit of the stated uncertainty.
_FORMATS = {
    "1": ("HHMMSSs", "DDMMSS", 1 / 3600),
    "2": ("HHMMmmm", "DDMMmm", 1 / 60),
    "3": ("HHMMmmm", "DDdddd", 1.0),
    "4": ("DDDMMSS", "DDMMSS", 1 / 3600),
    "5": ("DDDMMmm", "DDMMmm", 1 / 60),
    "6": ("DDDdddd", "DDdddd", 1.0),
    "7": ("HHMMSSs", "DDdddd", 1.0),
}


def recognises(source: Source) -> bool:
    """Whether the file has an IOD line."""
    return any(_LINE.fullmatch(line.strip()) for line in source.head.split("\n"))


def _degrees(digits: str, layout: str) -> float:
    """An angle whose trailing digits may be blank. Capitals are sexagesimal places, the rest decimals."""
    digits = digits.rstrip().ljust(len(layout), "0")
    if not digits.isdigit():
        raise InputError(f"{digits!r} is not an angle laid out as {layout}. Check the line.")
    total, unit = 0.0, 15.0 if layout[0] == "H" else 1.0
    for place in re.finditer(r"(H+|D+|M+|S+)([a-z]*)", layout):
        value = int(digits[place.start() : place.end()]) / 10 ** len(place[2])
        if place.start() and value > 60:
            raise InputError(f"{digits!r} is not an angle laid out as {layout}. Check the format code.")
        total, unit = total + value * unit, unit / 60
    return total


def _uncertainty(code: str) -> float:
    """The value of a code MX, M * 10^(X-8); NaN if it is blank or zero."""
    return int(code[0]) * 10.0 ** (int(code[1]) - 8) if re.fullmatch("[1-9][0-9]", code) else math.nan


def _rows(match: re.Match[str], options: ReadOptions) -> list[Row]:
    if len(match["time"]) < 14 or match["format"] not in _FORMATS:
        raise InputError("An IOD position needs a time to the second, and an angle format from 1 to 7.")
    written = re.sub(r"(....)(..)(..)(..)(..)(..)", r"\1-\2-\3T\4:\5:\6.", match["time"], count=1)
    instant = time.parse_time(written)
    first_layout, second_layout, unit = _FORMATS[match["format"]]
    first, second = _degrees(match["first"], first_layout), _degrees(match["second"], second_layout)
    if first > 360 or second > 90:
        raise InputError("An angle is out of its range. Check the line and its format code.")
    first, second = math.radians(first), math.radians(-second if match["sign"] == "-" else second)
    sigma = math.radians(unit * _uncertainty(match["rest"].lstrip()[:3].rstrip()))
    kinds = ("azimuth", "elevation")
    if first_layout[0] == "H":
        kinds = ("right_ascension", "declination")
        turned = radec_to_gcrf(
            "EME2000", np.array([instant]), np.array([first]), np.array([second]), options.orientation
        )
        first, second = (float(angle[0]) for angle in turned)
    # The uncertainty is an arc on the sky, and our sigmas are of each angle as written.
    widened = min(sigma / math.cos(second), math.pi)
    return [
        Row(instant, match["site"], kinds[0], first, widened, match["object"]),
        Row(instant, match["site"], kinds[1], second, sigma, match["object"]),
    ]


def read(source: Source, options: ReadOptions) -> Observations:
    """The directions in IOD lines: J2000 right ascension and declination, or azimuth and elevation."""
    rows, timing = [], 0.0
    skipped: Counter[str] = Counter()
    for line, text in source.lines():
        if text.startswith("#"):
            continue
        if not (match := _LINE.fullmatch(text)):
            if not re.fullmatch(rf"(?:{_START}|\d{{4}} [A-Z] \d{{8,17}})(?: +\d\d)?(?: +[A-Z].*)?", text):
                raise InputError(
                    f"{source.at(line)}: this is not a whole IOD line. Mend it, or start it with #."
                )
            skipped["line(s) with no position"] += 1
        elif match["format"] in "1237" and match["equinox"] != "5":
            skipped[f"line(s) with the equinox code {match['equinox']!r}, where 5 (J2000) is needed"] += 1
        else:
            with located(source.at(line)):
                rows += _rows(match, options)
            timing = max(timing, _uncertainty(match["timing"] or ""))
    if timing:
        warn(
            f"{source.name}: the sigmas leave out the stated timing uncertainty, which is up to {timing:g} s."
        )
    return gather(source, rows, skipped)
