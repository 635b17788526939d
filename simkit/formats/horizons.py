"""Vector tables of JPL Horizons: labelled, bare or CSV, as text or in the JSON of its API."""

import copy
import json
import re
from typing import NamedTuple

import erfa
import numpy as np

from simkit.core.arrays import Floats, Ints
from simkit.core.constants import ASTRONOMICAL_UNIT, DAY
from simkit.core.errors import InputError, located, suggest, warn
from simkit.core.text import Source
from simkit.dynamics.ephemeris import Ephemeris
from simkit.environment import time
from simkit.environment.bodies import SPICE_LOCK
from simkit.formats import states, times
from simkit.formats.options import ReadOptions

_AXES = ("X", "Y", "Z", "VX", "VY", "VZ")
_UNITS = {"KM-S": (1e3, 1.0), "KM-D": (1e3, DAY), "AU-D": (ASTRONOMICAL_UNIT, DAY)}
_SCALES = {"TDB": "TDB", "CT": "TDB", "TT": "TT", "UT": "UTC", "UTC": "UTC"}  # CT is the older name of TDB
_OBLIQUITY = 84381.448 * erfa.DAS2R  # by which Horizons tilts its ecliptic about the x axis of the ICRF
_JULIAN_DATE_RESOLUTION = 86_400  # ns, at the nine decimals of a table

_SETTING = re.compile(r"([A-Z][A-Za-z -]{5,20}?) *: *([^{]*)")
_SCALE = re.compile(r"\b(?:JD|Calendar Date \()(TDB|CT|TT|UTC?)\b")
_DATE = re.compile(r"A\.D\. +(\d{4})-([A-Za-z]{3})-(\d\d) +([\d:.]+)", re.ASCII)
_JULIAN_DATE = re.compile(r"\d{7}\.\d+(?![\dE])", re.ASCII)
_LABELLED = re.compile(r"\b(V?[XYZ]) *= *(\S+)")

_Lines = list[tuple[int, str]]


class _Record(NamedTuple):
    line: int
    text: str  # the line with the time
    more: list[str]


def recognises(source: Source) -> bool:
    """Whether the file has the header of Horizons, or the line that starts its table."""
    return bool(re.search(r"(?m)(?:^[ \t]*|\\n)(?:\$\$SOE|Target body name *:)", source.head))


def _unwrapped(source: Source) -> Source:
    """The text of an answer in JSON, or else the file itself."""
    if not (match := re.match(r'\s*\{.{0,2000}?"result" *: *(?=")', source.head, re.DOTALL)):
        return source
    inner = copy.copy(source)
    try:
        text = json.JSONDecoder().raw_decode(source.text, match.end())[0]
        inner.text = text.encode().decode()
    except ValueError:
        raise InputError(f"{source.name}: the JSON from Horizons is damaged or cut short.") from None
    return inner


def _sections(source: Source) -> tuple[_Lines, _Lines]:
    """The lines of the header, and those of the table."""
    lines = list(source.lines())
    starts, stops = (
        [k for k, (_, text) in enumerate(lines) if text[:5] == mark] for mark in ("$$SOE", "$$EOE")
    )
    if len(starts) > 1:
        raise InputError(f"{source.at(lines[starts[1]][0])}: a second table starts here. Keep one to a file.")
    if not starts or not stops or stops[0] <= starts[0] + 1:
        raise InputError(f"{source.name} has no Horizons table between $$SOE and $$EOE. Is it cut short?")
    return lines[: starts[0]], lines[starts[0] + 1 : stops[0]]


def _setting(settings: dict[str, str], key: str, source: Source) -> str:
    if not settings.get(key):
        raise InputError(f"{source.name}: the line {key!r} is missing. Keep the header that Horizons writes.")
    return settings[key]


def _check_origin(settings: dict[str, str], source: Source) -> None:
    centre, site = (
        _setting(settings, "Center body name", source),
        settings.get("Center-site name", "BODY CENTER"),
    )
    at_centre = site.upper() in ("BODY CENTER", "GEOCENTRIC")
    if not (re.fullmatch(r"Earth *\(399\)", centre) and at_centre):
        origin = centre if at_centre else f"the site {site[:40]} on {centre}"
        raise InputError(
            f"{source.name}: the vectors are centred on {origin[:90]}, and only orbits about the Earth's "
            "centre are modelled. Ask Horizons for the centre 500@399."
        )
    if not (kind := settings.get("Output type", "GEOMETRIC")).upper().startswith("GEOMETRIC"):
        raise InputError(
            f"{source.name} holds {kind[:50]}, which show where the object is seen, not where it is. Ask "
            "Horizons for geometric states, with no correction."
        )


def _rotation(settings: dict[str, str], source: Source) -> Floats:
    """The matrix that turns the table's vectors into GCRF."""
    stated = f"{_setting(settings, 'Reference frame', source)} {settings.get('Coordinate systm', '')}".strip()
    words = stated.upper()
    if re.search(r"NODE|BODY|ITRF|OF DATE", words) or not re.search(r"ICRF|J2000|B1950|FK4", words):
        # On the Earth's equator of date, 1 arcsec of doubt in the pole moves the node by several arcminutes.
        raise InputError(
            f"{source.name}: the frame {stated[:70]!r} is not read, because its axes depend on Horizons' own "
            "model of the pole. Ask for the x-y axes of the ICRF, or for the ecliptic."
        )
    if not re.search(r"B1950|FK4", words):
        return np.asarray(erfa.rx(-_OBLIQUITY, np.eye(3)) if "ECLIPTIC" in words else np.eye(3))
    import spiceypy

    warn(
        f"{source.name}: took B1950 to be SPICE's frame of that name. The equinox of FK4 differs by 0.5 "
        "arcsec (18 m in low orbit), so ask Horizons for the ICRF if that matters."
    )
    with SPICE_LOCK:
        frame = spiceypy.irfnum("ECLIPB1950" if "ECLIPTIC" in words else "B1950")
        return np.asarray(spiceypy.irfrot(frame, spiceypy.irfnum("J2000")))


def _headings(header: _Lines) -> list[str]:
    """The lines that name the columns: the last of the header, between two rules of stars."""
    texts = [text for _, text in header]
    while texts and texts[-1].startswith("*"):
        texts.pop()
    rules = [index for index, text in enumerate(texts) if text.startswith("*")]
    return texts[rules[-1] + 1 :] if rules else texts[-1:]


def _records(source: Source, table: _Lines) -> list[_Record]:
    records: list[_Record] = []
    for line, text in table:
        if _JULIAN_DATE.match(text) or _DATE.match(text):
            records.append(_Record(line, text, []))
        elif records and "," not in records[-1].text:
            records[-1].more.append(text)
        else:
            raise InputError(f"{source.at(line)}: expected a Julian date or a date A.D. Check the line.")
    return records


def _vector(record: _Record, names: list[str], axes: list[str], place: str) -> list[float]:
    body = " ".join(record.more)
    if "," in record.text:
        cells = [cell.strip() for cell in record.text.rstrip(", ").split(",")]
        if len(cells) != len(names):
            raise InputError(f"{place}: the row has {len(cells)} cells, but the headings name {len(names)}.")
        found = dict(zip(names, cells, strict=True))
    elif labelled := _LABELLED.findall(body):
        found = dict(labelled)
        if len(found) != len(labelled):
            raise InputError(f"{place}: two vectors follow this time. Is a line missing?")
    else:
        found = dict(zip(axes, body.split(), strict=False))
        if len(body.split()) != (wanted := len(names) - names.index("X")):
            raise InputError(f"{place}: expected {wanted} numbers after this time. Is a line missing?")
    return states.numbers([found[axis] for axis in axes if axis in found], len(axes), place)


def _instants(source: Source, records: list[_Record], scale: str) -> Ints:
    """From the dates, or from the Julian dates where those are round. Each is cut to about 0.1 ms."""
    dates = [match for record in records if (match := _DATE.search(record.text))]
    counts = [match[0] for record in records if (match := _JULIAN_DATE.match(record.text))]
    if any(0 < len(found) < len(records) for found in (dates, counts)):
        odd = next(r for r in records if not (_DATE.search(r.text) and _JULIAN_DATE.match(r.text)))
        raise InputError(f"{source.at(odd.line)}: the time is not written as in the other rows.")
    with located(source.name):
        by_count = times.parse_day_counts(counts, -2400000.5, scale)
    if not dates:
        days, within = time.to_days(by_count, scale)
        rounded = (within + 500_000) // 10**6 * 10**6
        is_round = (abs(rounded - within) < _JULIAN_DATE_RESOLUTION).all()
        return time.from_days(days, rounded, scale) if is_round else by_count
    written = ["{2} {1} {0} {3}".format(*match.groups()) for match in dates]
    by_date = times.parse_column(written, scale, lambda row: source.at(records[row].line))
    if not counts:
        return by_date
    if (apart := abs(by_count - by_date) > time.SECOND).any():
        raise InputError(
            f"{source.at(records[apart.argmax()].line)}: the Julian date is not that of the date."
        )
    counts_are_round = all(count.endswith("0000") for count in counts)
    return by_count if counts_are_round or any(len(match[4]) < 12 for match in dates) else by_date


def read(source: Source, options: ReadOptions) -> Ephemeris:
    """The geometric states of one object about the Earth's centre. Missing velocities are NaN."""
    source = _unwrapped(source)
    header, table = _sections(source)
    settings = {match[1]: match[2].strip() for _, text in header if (match := _SETTING.match(text))}
    headings = " ".join(_headings(header))
    names = [name.strip() for name in headings.rstrip(", ").split("," if "," in headings else None)]
    axes = [axis for axis in _AXES if axis in names]
    if axes not in (list(_AXES[:3]), list(_AXES)):
        raise InputError(
            f"{source.name} is a Horizons table without X, Y and Z, such as an observer table or osculating "
            "elements, which is not read. Ask Horizons for a vector table of positions or states."
        )
    _check_origin(settings, source)
    if (unit := _setting(settings, "Output units", source).upper()) not in _UNITS:
        raise InputError(f"{source.name}: the units {unit[:20]!r} are not known. {suggest('', _UNITS)}")
    if not (scale := _SCALE.search(headings) or re.search(r"\b(TDB|TT|UTC?)\b", table[0][1])):
        raise InputError(f"{source.name} names no time scale. Keep the headings that Horizons writes.")
    records, (length, duration) = _records(source, table), _UNITS[unit]
    vectors = [_vector(record, names, axes, source.at(record.line)) for record in records]
    instants, given = states.in_order(
        _instants(source, records, _SCALES[scale[1]]),
        states.padded(np.array(vectors)) * np.repeat([length, length / duration], 3),
        lambda row: source.at(records[row].line),
    )
    states.report_unused_frame("GCRF", options, source.name)
    name = re.sub(r"( *\((spacecraft|-?\d+)\))+$", "", settings.get("Target body name", "")[:200])
    return Ephemeris(instants, states.turned(states.both(_rotation(settings, source)), given), name)
