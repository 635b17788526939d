"""Two-line element sets.

The sgp4 library reads damaged lines without complaint, so every field is checked here. Fields are matched
by their shape, not their column, which recovers lines whose spaces were collapsed.
"""

import datetime
import math
import re
from collections.abc import Iterator
from typing import NamedTuple

from simkit.core.errors import InputError, located, warn
from simkit.core.text import untypeset
from simkit.dynamics.mean_elements import MeanElements
from simkit.environment import time
from simkit.formats.element_sets import Catalogue, ForeignTheoryError, Unusable

_ALPHA_5 = "0123456789ABCDEFGHJKLMNPQRSTUVWXYZ"  # no I and no O
_DAY_UNIT = time.DAY_NS // 10**8  # of the epoch's eight decimals
_NUMBER = r"(?P<number>[A-HJ-NP-Z]\d{4}|\d{1,5})"
# An exponent of two digits takes the sign's column. A minus sign then displaces the space, or a digit.
_POWER = r"(?:[+-]?\d{5}-\d\d|-\d{4}-\d\d|[+-]?\d{5}[-+ ]\d)"
_BEFORE_POWER = r"(?: +|(?=-\d{5}-\d\d))"
_ANGLE = r"\d{0,3}\.\d{4}"
_FIELDS = {
    "1": (
        ("catalogue number", rf"1 +{_NUMBER}(?P<classification>[A-Z]?)(?= )"),
        ("designator", r"(?: +(?P<designator>\d\d[ \d]{2}\d(?: {0,2}[A-Z]{1,3})?)(?= ))?"),
        ("epoch", r" +(?P<year>\d\d)(?P<day>\d{3}| {1,2}\d{1,2})\.(?P<fraction>\d{8})"),
        ("mean motion's first derivative", r" +(?P<dot>[+-]?0?\.\d{8})"),
        ("mean motion's second derivative", rf"{_BEFORE_POWER}(?P<ddot>{_POWER})"),
        ("drag term", rf"{_BEFORE_POWER}(?P<bstar>{_POWER})"),
        ("element set number", r"(?: (?P<theory>\d)(?= ))? +(?P<count>\d{1,4})$"),
    ),
    "2": (
        ("catalogue number", rf"2 +{_NUMBER}(?= )"),
        ("inclination", rf" +(?P<inclination>{_ANGLE})"),
        ("right ascension of the node", rf" +(?P<raan>{_ANGLE})"),
        ("eccentricity", r" +(?P<eccentricity>\d{7})"),
        ("argument of perigee", rf" +(?P<perigee>{_ANGLE})"),
        ("mean anomaly", rf" +(?P<anomaly>{_ANGLE})"),
        ("mean motion", r" +(?P<motion>\d{0,2}\.\d{8})"),
        ("revolution number", r" *(?P<count>\d{0,5}) *$"),
    ),
}
_POINTS = {"1": (23, 34), "2": (11, 20, 37, 46, 54)}  # columns of the decimal points, from 0
_LETTERED_TYPE = re.compile(r".{23}\..{38}[A-NP-Z] ")  # in column 63; an O there is a mistyped 0
_ELEMENT_LINE = re.compile(r"[12]\s+(?:[A-Z]?\d{1,5}[A-Z]?\s+\d+[.A-Z]|.{45})", re.IGNORECASE)


class _Line(NamedTuple):
    place: str
    text: str

    @property
    def aligned(self) -> bool:
        return all(self.text[column : column + 1] == "." for column in _POINTS[self.text[0]])


def checksum(line: str) -> int:
    """The sum of the digits modulo 10, with a minus sign counting 1."""
    return (sum(digit * line.count(str(digit)) for digit in range(1, 10)) + line.count("-")) % 10


def catalogue_number(text: str) -> int | None:
    """The number that digits or an Alpha-5 code stand for; None for other text."""
    if re.fullmatch(r"[A-HJ-NP-Z][0-9]{4}", text):
        return _ALPHA_5.index(text[0]) * 10000 + int(text[1:])
    return int(text) if re.fullmatch(r"[0-9]{1,9}", text) else None


def stated_number(text: str) -> int:
    """The number in digits or an Alpha-5 code, which must be one that a TLE can state."""
    number = catalogue_number(text.strip().upper())
    if number is None or number >= len(_ALPHA_5) * 10000:
        raise InputError(
            f"A TLE cannot state the number {text[:40]!r}. Give 0 to 339999, or an Alpha-5 code."
        )
    return number


def check_elements(elements: MeanElements) -> MeanElements:
    """`elements`, if each lies in its range."""
    for name, value, low, high in (
        ("inclination", elements.inclination_deg, 0, 180),
        ("right ascension of the node", elements.raan_deg, -360, 360),
        ("argument of perigee", elements.argument_of_perigee_deg, -360, 360),
        ("mean anomaly", elements.mean_anomaly_deg, -360, 360),
        ("eccentricity", elements.eccentricity, 0, 0.9999999),
        ("mean motion", elements.mean_motion_rev_day, 1e-8, 20),
    ):
        if not low <= value <= high:
            raise InputError(f"The {name} is {value}, outside {low} to {high}. Check the element set.")
    return elements


def _fields(line: _Line, partner: _Line) -> dict[str, str]:
    text = line.text
    if line.aligned and text[69:70] == " ":
        text = text[:69]  # verification files append a time span
    if line.aligned and text[0] == "2":
        text = text[:26] + text[26:33].replace(" ", "0") + text[33:]
    expected = str(checksum(text[:-1]))
    # 68 columns lack either the checksum or one collapsed space; the other line tells which.
    unchecked = line.aligned and len(text) == 68 and (len(partner.text) == 68 or text[-1] != expected)
    body, position = text if unchecked else text[:-1], 0
    found: dict[str, str] = {}
    for name, pattern in _FIELDS[text[0]]:
        if not (match := re.compile(pattern, re.ASCII).match(body, position)):
            raise InputError(
                f"{line.place}: the {name} of TLE line {text[0]} is damaged or missing near "
                f"{body[position : position + 16]!r}. Copy the element set again from its source."
            )
        found |= match.groupdict("")
        position = match.end()
    if unchecked:
        warn(
            f"{line.place.rpartition(', line')[0]}: a TLE line has no checksum, so a typing error would pass."
        )
    elif text[-1] != expected:
        raise InputError(
            f"{line.place}: TLE line {text[0]} ends in the checksum {text[-1]}, but its digits give "
            f"{expected}. Copy it again from its source, or correct the last digit if you edited it."
        )
    return found


def _power(text: str) -> float:
    """A field such as -11606-4, whose decimal point comes before its first digit."""
    sign, digits, exponent = re.split(r"(\d{4,5})", text, maxsplit=1)
    return float(f"{sign}0.{digits}e{exponent.strip()}")


def _epoch(fields: dict[str, str]) -> int:
    year = 1957 + (int(fields["year"]) - 57) % 100
    date = datetime.date(year, 1, 1) + datetime.timedelta(int(fields["day"]) - 1)
    if not 0 <= int(fields["day"]) <= 366:  # catalogues do issue day 0, and day 366 of a common year
        raise InputError(f"{year} has no day {fields['day']}. Check the epoch.")
    return int(time.from_days(time.day_of(date), int(fields["fraction"]) * _DAY_UNIT))


def _elements(name: str, first: _Line, second: _Line) -> MeanElements:
    if _LETTERED_TYPE.match(first.text):
        raise ForeignTheoryError(
            f"{first.place}: these elements are of type {first.text[62]}, which SGP4 cannot use. "
            "Get a type 0 set."
        )
    one, two = _fields(first, second), _fields(second, first)
    number = catalogue_number(one["number"])
    if number is None or number != catalogue_number(two["number"]):
        raise InputError(
            f"{second.place}: TLE line 2 is of object {two['number']}, but line 1 is of {one['number']}. "
            "Copy both lines from one element set."
        )
    if one["theory"] == "4":
        raise ForeignTheoryError(
            f"{first.place}: these are SGP4-XP elements, which SGP4 cannot use. Get a type 0 set."
        )
    with located(first.place):
        epoch = _epoch(one)
    with located(second.place):
        return check_elements(
            MeanElements(
                epoch=epoch,
                mean_motion_rev_day=float(two["motion"]),
                eccentricity=float("." + two["eccentricity"]),
                inclination_deg=float(two["inclination"]),
                raan_deg=float(two["raan"]),
                argument_of_perigee_deg=float(two["perigee"]),
                mean_anomaly_deg=float(two["anomaly"]),
                bstar=_power(one["bstar"]),
                mean_motion_dot=float(one["dot"]),
                mean_motion_ddot=_power(one["ddot"]),
                name=name,
                number=number,
                designator=one["designator"],
                classification=one["classification"] or "U",
                element_set_number=int(one["count"]),
                revolution_number=int(two["count"] or 0),
            )
        )


def _sets(text: str, source: str) -> Iterator[tuple[str, list[_Line]]]:
    """Each name with its lines: both, or one that has lost the other."""
    name = ""
    lines: list[_Line] = []
    for count, raw in enumerate(text.splitlines(), 1):
        plain = untypeset(raw).replace("\t", " ").strip()
        if not plain or plain.startswith("#"):
            continue
        cut_short = bool(lines) and re.match(r"2 +[A-Z]?\d+\b", plain, re.IGNORECASE)
        kind = plain[0] if cut_short or _ELEMENT_LINE.match(plain) else "name"
        if lines and kind != "2":
            yield name, lines
            name, lines = "", []
        if kind == "name":
            name = plain.removeprefix("0 ").strip()
        else:
            lines.append(_Line(f"{source}, line {count}", plain.upper()))
        if kind == "2":
            yield name, lines
            name, lines = "", []
    if lines:
        yield name, lines


def _entry(name: str, lines: list[_Line]) -> MeanElements | Unusable:
    if len(lines) == 2:
        try:
            return _elements(name, *lines)
        except InputError as refusal:
            error = refusal
    else:
        lack = "1 has no line 2 after" if lines[0].text[0] == "1" else "2 has no line 1 before"
        error = InputError(f"{lines[0].place}: TLE line {lack} it. Copy both lines, in order.")
    start = re.match(rf"[12] +{_NUMBER}[A-Z]?(?: +(?P<designator>\d{{5}}[A-Z]{{1,3}}))? ", lines[0].text)
    if start is None:
        return Unusable(error, None, name)
    return Unusable(error, catalogue_number(start["number"]), name, start["designator"] or "")


def recognises(text: str) -> bool:
    """Whether `text` has a line that is laid out as line 1 of a TLE."""
    return bool(re.search(r"^[ \t]*1[ \t]+\w{1,5}[UCS][ \t].{0,20}\d\.\d{8}\s", text, re.MULTILINE))


def entries(text: str, source: str) -> list[MeanElements | Unusable]:
    """Every element set in `text`, with or without name lines. `source` names the text in messages."""
    found = [_entry(name, lines) for name, lines in _sets(text, source)]
    if not found:
        raise InputError(f"{source} holds no element set. A TLE is two lines that start with '1 ' and '2 '.")
    return found


def parse_tles(text: str, source: str = "the TLE") -> Catalogue:
    """The element sets in `text` that can be used. A warning names the others."""
    return Catalogue(entries(text, source)).checked()


def _format_power(value: float) -> str:
    mantissa, exponent = f"{abs(value):.4e}".split("e")
    digits, power = mantissa.replace(".", ""), int(exponent) + 1
    if power < -9 or not value:
        digits, power = f"{round(abs(value) * 1e14):05d}", -9 if value else 0
    return f"{'-' if value < 0 else ' '}{digits}{'+' if power > 0 else '-'}{abs(power)}"


def _format_epoch(epoch: int) -> str:
    days, within = time.to_days(epoch)
    carry, fraction = divmod((int(within) + _DAY_UNIT // 2) // _DAY_UNIT, 10**8)
    date = time.date_of(int(days) + carry)
    if not 1957 <= date.year <= 2056:
        raise InputError(f"A TLE cannot state an epoch in {date.year}: its years run from 1957 to 2056.")
    return f"{date:%y%j}.{fraction:08d}"


def format_tle(elements: MeanElements) -> str:
    """The two lines, each ending in a newline, after a name line if the elements have a name."""
    check_elements(elements)
    if not 0 <= elements.number < len(_ALPHA_5) * 10000:
        raise InputError(f"A TLE cannot state the number {elements.number}: Alpha-5 ends at 339999.")
    if not math.isfinite(elements.bstar + elements.mean_motion_dot + elements.mean_motion_ddot):
        raise InputError(f"A drag term of object {elements.number} is not a finite number.")
    number = f"{_ALPHA_5[elements.number // 10000]}{elements.number % 10000:04d}"
    dot = f"{elements.mean_motion_dot: .8f}".replace("0.", ".", 1)
    raan, perigee, anomaly = (
        f"{round(angle, 4) % 360:8.4f}"
        for angle in (elements.raan_deg, elements.argument_of_perigee_deg, elements.mean_anomaly_deg)
    )
    lines = [
        f"1 {number}{elements.classification:1} {elements.designator:8} {_format_epoch(elements.epoch)} "
        f"{dot} {_format_power(elements.mean_motion_ddot)} {_format_power(elements.bstar)} 0 "
        f"{elements.element_set_number % 10000:4d}",
        f"2 {number} {elements.inclination_deg:8.4f} {raan} {round(elements.eccentricity * 1e7):07d} "
        f"{perigee} {anomaly} {elements.mean_motion_rev_day:11.8f}{elements.revolution_number % 100000:5d}",
    ]
    if any(len(line) != 68 or not line.isprintable() for line in lines):
        raise InputError(f"The designator or a drag term of object {elements.number} does not fit a TLE.")
    name = " ".join("".join(c if c.isprintable() else " " for c in elements.name).split())
    if name and not name[0].isalpha():
        name = f"0 {name}"  # or it could be taken for a line of elements
    title = f"{name}\n" if name else ""
    return title + "".join(f"{line}{checksum(line)}\n" for line in lines)
