"""What a table says of its frame, time scale and units: in its headings, comments, title or metadata.

A statement is firm if it is there to say this, as a heading or `# frame = ITRF` is. A mention in any other
sentence counts only where nothing is firm, and with a warning.
"""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from simkit.core.errors import InputError, suggest, warn
from simkit.core.units import parse_unit
from simkit.environment import time
from simkit.environment.frames import FRAMES
from simkit.formats.tabular.aliases import INERTIAL, SCALE_NAMES, frames_in, scale_name
from simkit.formats.tabular.cells import Table
from simkit.formats.tabular.headings import POSITIONS, UNITS, VELOCITIES, unit_of


def _keyed(keys: str) -> re.Pattern[str]:
    """`key = value` or `key: value` at the start of any clause of a remark, or a row of two cells."""
    clause = rf"(?:^|[,;|(]|\s\s)[\W_]{{0,20}}(?:{keys})[\s\"]*[:=]|\s(?:{keys})="
    cells = rf"^[\W_]{{0,20}}(?:{keys})[ \"]*[,;\t](?=[^,;\t]*[,;\t]*$)"
    return re.compile(rf"(?:{clause}|{cells})[\s\",;']*([^\W\d][^,;|\"]*)", re.IGNORECASE)


_FRAME = _keyed(
    r"(?:ref(?:erence)?|coord(?:inate)?s?)?[ _.-]?frame|(?:reference|coord(?:inate)?)[ _.-]?sys(?:tem)?|axes"
)
_STK_TITLE = re.compile(r"-\S.*:\s+(\S.*?) (?:Position|Velocity)\b")
_CENTRE = _keyed(r"cent(?:er|re)(?:[ _]name)?|central[ _]?body|origin")
_OTHER_CENTRES = re.compile(r"(?i)(?:moon|luna|sun|solar.system|ssb|mars|venus|jupiter|earth.moon)\b")
_SCALE = _keyed(r"time[ _-]?(?:system|scale|standard|sys)")
_ZONE = _keyed(r"time[ _-]?zone")
_SCALES = "|".join(SCALE_NAMES)
_DATE = "(?:time|epoch|date|time ?tag|time ?stamp)"
_TIMES_IN = re.compile(
    rf"(?:(?:(?:^|[,;|])\W{{0,20}}{_DATE}|(?<![a-z]){_DATE}s)\s*"
    r"(?:(?:are|is)\s+(?:given\s+)?(?:in\s|on\s)?|in\s|[:=(])|time[ _-]?(?:system|scale)\W+(?:is\s)?)"
    rf"\s*((?:{_SCALES})\b.{{0,8}})",
    re.IGNORECASE,
)
_SCALE_MENTION = re.compile(r"(?<![A-Za-z])(UTC|TAI|TDB|TT|GPST|BDT|(?i:gps(?=[ _-]?time)))(?![A-Za-z&])")
# What follows these is not about the rows: "converted from TEME", "clock synchronised to GPS time".
_ASIDE = re.compile(
    r"\b(?:from|(?:sync\w*|locked|steered|disciplined) (?:to|with|by))\s+(?:the\s+|an?\s+)?[^\s,;]+"
    r"|\b(?:site|station)s? (?:coord|pos|loc)[^,;]*",
    re.IGNORECASE,
)
_UNIT = r"(?:k?m|(?:kilo)?met(?:er|re)s?)(?:(?:\s?/\s?| per )s(?:ec(?:ond)?)?)?|deg(?:rees?)?|rad(?:ians?)?"
_ANY_UNITS = _keyed("units?")
_SUBJECTS = {
    "positions?|coordinates": POSITIONS,
    "velocit(?:y|ies)": VELOCITIES,
    "ranges?": ("range",),
    "range[ _-]rates?": ("range_rate",),
    "angles": tuple(kind for kind, unit in UNITS.items() if unit == "deg"),
}


class Statement(NamedTuple):
    """A frame, a time scale or a unit, and where the file gives it."""

    value: str
    place: str


def _remarks(table: Table) -> Iterator[tuple[str, str]]:
    for line, text in table.remarks:
        yield f"line {line}", text
    for key, note in table.notes.items():
        if key != "units" and len(note) < 100 and key.lower() not in ("name", "pandas"):
            yield "its metadata", f"{key} = {note}"


def _agreed(table: Table, statements: Sequence[Statement], what: str) -> str:
    for other in statements[1:]:
        if other.value != statements[0].value:
            raise InputError(
                f"{table.source.name}: {statements[0].place} gives the {what} {statements[0].value}, but "
                f"{other.place} gives {other.value}. Correct or remove one of them."
            )
    return statements[0].value if statements else ""


def _frame_remarks(table: Table) -> tuple[list[Statement], list[Statement]]:
    firm, mentions = [], []
    for place, text in _remarks(table):
        if (centre := _CENTRE.search(text)) and _OTHER_CENTRES.match(centre[1]):
            firm.append(Statement(f"centred on {centre[1].strip()[:20]}", place))
        if keyed := _FRAME.search(text) or _STK_TITLE.search(text):
            names = frames_in(keyed[1], expected=True)
            if len(names) == 1 or (not names and keyed.re is _FRAME):
                firm.append(Statement(min(names, default=keyed[1].strip()[:40]), place))
                continue
        text = _ASIDE.sub("", text)
        names = frames_in(text, expected=False)
        if re.search(r"(?i)wgs.?84", text) and re.search(r"(?i)position|coordinates|xyz", text):
            names = names or {"ITRF"}
        mentions += [Statement(name, place) for name in sorted(names)]
    return firm, mentions


def frame(table: Table, headed: Sequence[Statement], given: str | None) -> str:
    """The frame of a table's states: "" if nothing names one, and `INERTIAL` if no more than that is said.

    `headed` are the frames that its columns name, and `given` is the caller's, which must agree.
    """
    name = table.source.name
    firm, mentions = _frame_remarks(table)
    firm = [*headed, *firm]
    inertial = [each for each in firm or mentions if each.value == INERTIAL]
    firm = [each for each in firm if each.value != INERTIAL]
    ruled_out = (INERTIAL, "ITRF") if inertial and headed else (INERTIAL,)
    if firm:
        if mentions and not {firm[0].value, INERTIAL} & {each.value for each in mentions}:
            warn(
                f"{name}: {mentions[0].place} mentions {mentions[0].value}, but {firm[0].place} was followed."
            )
    elif named := [each for each in mentions if each.value not in ruled_out]:
        if given in (values := {each.value for each in named}):
            return str(given)
        if len(values) > 1 or (inertial and "ITRF" in values):
            raise InputError(
                f"{name} mentions the frames {' and '.join(sorted({each.value for each in mentions}))}. Say "
                "which its states are in, with `frame` or with a line such as '# frame = ITRF'."
            )
        firm = named[:1]
        if firm[0].value in FRAMES and not given:
            warn(f"{name}: took the frame to be {firm[0].value}, which {firm[0].place} mentions.")
    for value, place in firm:
        if value not in FRAMES:
            raise InputError(f"{name}, {place}: the frame {value!r} is not supported. {suggest('', FRAMES)}")
    firm += [Statement(given, "`frame`")] if given else []
    if firm and firm[0].value == "ITRF":
        firm += inertial
    return _agreed(table, firm or inertial, "frame")


def frame_of_angles(table: Table, headed: Sequence[Statement]) -> str:
    """The axes of right ascension and declination. A remark on an Earth-fixed frame is about the sites."""
    firm, mentions = _frame_remarks(table)
    celestial = [name for name in FRAMES if name != "ITRF"]
    named = {each.value for each in mentions if each.value in celestial}
    stated = [each for each in headed if each.value != INERTIAL]
    stated += [
        each
        for each in firm
        if each.value in celestial or frames_in(each.value, expected=False) - {*FRAMES, INERTIAL}
    ]
    for value, place in stated:
        if value not in celestial:
            raise InputError(
                f"{table.source.name}, {place}: right ascension and declination cannot be read on the axes "
                f"of {value[:40]!r}. {suggest('', celestial)}"
            )
    if not stated and named - {"GCRF"}:
        taken = min(named) if len(named) == 1 else "GCRF"
        warn(f"{table.source.name} mentions {' and '.join(sorted(named))}; took its angles to be in {taken}.")
        return taken
    return _agreed(table, stated, "frame") or "GCRF"


def time_scale(table: Table, headed: Sequence[Statement], *, remarks: bool, zoned: bool) -> str:
    """The time scale of a table's dates; "" if nothing names one.

    `headed` are the scales that its columns name. Without `remarks`, only they count. `zoned` says that the
    dates give their own offsets.
    """
    name, firm, mentions = table.source.name, list(headed), []
    for place, text in _remarks(table) if remarks else ():
        if keyed := _SCALE.search(text) or _TIMES_IN.search(text) or (not zoned and _ZONE.search(text)):
            firm.append(Statement(scale_name(keyed[1]), place))
        else:
            mentions += [
                Statement(scale_name(word), place) for word in _SCALE_MENTION.findall(_ASIDE.sub("", text))
            ]
    if not firm and not zoned and (named := {each.value for each in mentions}) - {"UTC"}:
        listed = " and ".join(sorted(named))
        if len(named) > 1 and "UTC" not in named:
            raise InputError(f"{name} mentions {listed}. Add a line such as '# time_system = {min(named)}'.")
        taken = "UTC" if "UTC" in named else min(named)
        warn(f"{name}: took the times to be {taken}, as the text around the table mentions {listed}.")
        return taken
    for value, place in firm:
        if value not in (*time.SCALES, "A1"):
            raise InputError(f"{name}, {place}: cannot read {value} times. {suggest('', time.SCALES)}")
    return _agreed(table, firm, "time scale")


def units(table: Table) -> dict[str, Statement]:
    """The unit that the remarks give each type of measurement, where they give just one."""
    found: dict[str, dict[str, str]] = {}
    for place, text in _remarks(table):
        claims = [
            (kinds, match[1])
            for subject, kinds in _SUBJECTS.items()
            for match in re.finditer(
                rf"(?i)\b(?:{subject})\s*(?:(?:are |is )?in\s|[(\[:=])\s*({_UNIT})\b", text
            )
        ]
        if keyed := _ANY_UNITS.search(text):
            listed = re.findall(rf"(?i)(?<![\w/])(?<!\d )(?:{_UNIT})\b", text[keyed.start(1) :])
            claims += [(tuple(UNITS), written) for written in listed]
        for kinds, written in claims:
            unit = unit_of(written.lower()) or ""
            for kind in kinds:
                if parse_unit(unit).dimension == parse_unit(UNITS[kind]).dimension:
                    found.setdefault(kind, {}).setdefault(unit, place)
    return {
        kind: Statement(*next(iter(places.items())))
        for kind, places in found.items()
        if len({parse_unit(unit).factor for unit in places}) == 1
    }
