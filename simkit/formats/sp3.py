"""SP3 precise orbits, of any version: Earth-fixed positions in km and velocities in dm/s."""

import datetime
import math
import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from simkit.core.errors import InputError, located, warn
from simkit.core.files import write_text
from simkit.core.text import Source
from simkit.dynamics.ephemeris import MANOEUVRE, Ephemeris, Event
from simkit.environment import time
from simkit.formats import names, states
from simkit.formats.ccsds.parsing import frame_name
from simkit.formats.options import ReadOptions, WriteOptions, choose_object

_SCALES = {"GAL": "GST"} | dict.fromkeys(("GPS", "QZS", "IRN", "CCC"), "GPS")
_SCALES |= {scale: scale for scale in ("BDT", "TAI", "UTC")}
_EPOCH = re.compile(r"\* +(\d{4}) +(\d\d?) +(\d\d?) +(\d\d?) +(\d\d?) +(\d{0,2})\.(\d*)", re.ASCII)
_RECORD = re.compile(r"[PV]([A-Z ][ \d]\d)", re.ASCII)
_VECTOR = re.compile(r"\s*(-?\d{0,7}\.\d{6})" * 3, re.ASCII)  # six decimals, so the fields may touch
_PARTED_VECTOR = re.compile(r"\s*(-?\d{0,7}\.\d{7,9})(?![\d.])" * 3, re.ASCII)
_INERTIAL = re.compile(r"J2000|EME00|EME2K|[GI]CR[FS]|TEME|TOD|MOD|ME00|INERT|ECI")
_TO_SI = {"P": 1e3, "V": 0.1}
_MANOEUVRE_COLUMN = 78
_DEFAULT_ID = "L99"
_WIDEST = 999_999.0  # of a number that fits its field
_GPS_WEEK_ZERO = -7300  # 1980-01-06, in days since 2000


def recognises(source: Source) -> bool:
    """Whether the file starts as SP3 does. The first version had no letter."""
    return bool(re.match(r"\s*#(?:[a-d][PV ]\d{4} |[ PV]{1,2}\d{4} .*\n\s*##)", source.head))


def _frame(source: Source, options: ReadOptions) -> str:
    """ITRF, unless the header's field for the coordinate system names an inertial frame."""
    if not (stated := _INERTIAL.search(source.head.lstrip()[40:52])):
        frame = "ITRF"
    elif not (frame := frame_name(stated[0]) or options.frame or ""):
        raise InputError(f"{source.at(1)}: {stated[0]} could be any inertial frame. Name it with `frame`.")
    states.report_precession_model(frame, source.name)
    states.report_unused_frame(frame, options, source.name)
    return frame


def _scale(source: Source) -> str:
    stated = re.search(r"^ *%c\s+\S+\s+\S+\s+(\S+)", source.head, re.MULTILINE)
    if not stated or stated[1].upper() not in _SCALES:
        raise InputError(
            f"{source.name}: the first %c line must name one of GPS, GAL, QZS, IRN, BDT, TAI or UTC."
        )
    if stated[1] == "ccc":
        warn(f"{source.name} names no time scale; took GPS time, as early versions of SP3 imply.")
    return _SCALES[stated[1].upper()]


def _day_and_time(epoch: re.Match[str], place: str) -> tuple[int, int]:
    """Days since 2000 and nanoseconds of day. Some programs write a minute 60, an hour 24 or a day 0."""
    year, month, day, hour, minute, second = (int(field or 0) for field in epoch.groups()[:6])
    if not (year and 1 <= month <= 12 and day <= 32 and hour <= 24 and minute <= 60 and second <= 60):
        raise InputError(f"{place}: this is not a date and a time of day. Check the line.")
    carry, minutes = divmod(60 * hour + minute, 1440)
    nanoseconds = (60 * minutes + second) * time.SECOND + int(epoch[7][:9].ljust(9, "0"))
    return time.day_of(datetime.date(year, month, 1)) + day - 1 + carry, nanoseconds


def _vector(text: str) -> list[float] | None:
    """The three numbers of a record in SI, or None if it is not whole."""
    if not _RECORD.match(text):
        return None
    # With seven decimals, fields that touch can be told apart only by their columns.
    columns = " ".join(text[start : start + 14] for start in (4, 18, 32))
    match = _PARTED_VECTOR.match(text, 4) or _PARTED_VECTOR.fullmatch(columns) or _VECTOR.match(text, 4)
    return match and [float(value) * _TO_SI[text[0]] for value in match.groups()]


def read(source: Source, options: ReadOptions) -> Ephemeris:
    """The states of one satellite, with a new segment at each manoeuvre flag. Missing velocities are NaN."""
    frame, scale = _frame(source, options), _scale(source)
    epochs: list[tuple[int, int, int]] = []  # the line, the day and the time of day
    satellites: dict[str, dict[int, list[float]]] = defaultdict(dict)  # states by the index of their epoch
    flagged, comments = set(), []
    for line, text in source.lines():
        if epoch := _EPOCH.fullmatch(text):
            epochs.append((line, *_day_and_time(epoch, source.at(line))))
        elif epochs and (values := _vector(text)):
            name = (text[1].strip() or "G") + text[2:4].replace(" ", "0")
            state = satellites[name].setdefault(len(epochs) - 1, [math.nan] * 6)
            start = 3 if text[0] == "V" else 0
            if any(values):  # zeros mark a missing vector
                if not math.isnan(state[start]) and state[start : start + 3] != values:
                    raise InputError(
                        f"{source.at(line)}: a second record of {name}. Is an epoch line missing?"
                    )
                state[start : start + 3] = values
            if text[_MANOEUVRE_COLUMN : _MANOEUVRE_COLUMN + 1] == "M":
                flagged.add((name, len(epochs) - 1))
        elif text.startswith("/*"):
            comments.append(text[2:])
        elif not text.startswith(("#", "+", "%", "EP", "EV", "EOF")):
            raise InputError(f"{source.at(line)}: this is not a whole SP3 record. Is the file cut short?")
    if not satellites:
        raise InputError(f"{source.name} holds no positions.")
    declared = source.head.lstrip()[32:39].strip()
    if declared.isdecimal() and int(declared) != len(epochs):
        warn(f"{source.name} declares {declared} epochs but holds {len(epochs)}.")
    full = names.from_notes(["".join(text[1:] for text in comments)])
    ids = {name: short for short, name in full.items()}
    name = choose_object(satellites, ids.get(options.object or "", options.object), source.name)
    known = {index: state for index, state in satellites[name].items() if not math.isnan(state[0])}
    if not known:
        raise InputError(f"{source.name} marks every position of {name} as missing.")
    if len(known) < len(epochs):
        warn(f"{source.name}: {name} has no position at {len(epochs) - len(known)} of {len(epochs)} epochs.")
    lines, days, within = np.transpose(epochs)
    with located(source.name):
        every = time.from_days(days, within, scale)
    lines = lines[list(known)]
    instants, given = states.in_order(
        every[list(known)], np.array(list(known.values())), lambda row: source.at(lines[row])
    )
    events = tuple(sorted(Event(int(every[index]), MANOEUVRE) for own, index in flagged if own == name))
    if events:
        warn(f"{source.name} flags a manoeuvre of {name}, just before {time.format_time(events[0][0])} UTC.")
    rows = np.searchsorted(instants, [event.instant for event in events])
    return Ephemeris(
        instants,
        states.to_gcrf(frame, instants, given, options.orientation),
        full.get(name, name),
        boundaries=tuple((int(instants[k - 1]), int(instants[k])) for k in rows if 0 < k < len(instants)),
        events=events,
    )


def _written_time(instant: int) -> str:
    day, within = (int(value) for value in time.to_days(instant, "GPS"))
    date, (minutes, rest) = time.date_of(day), divmod(within, 60 * time.SECOND)
    clock = f"{minutes // 60:2} {minutes % 60:2} {rest / time.SECOND:11.8f}"
    return f"{date.year:4} {date.month:2} {date.day:2} {clock}"


def _header(instants: list[int], kind: str, satellite: str, name: str) -> Iterator[str]:
    day, within = (int(value) for value in time.to_days(instants[0], "GPS"))
    week, weekday = divmod(day - _GPS_WEEK_ZERO, 7)
    step = float(np.median(np.diff(instants))) / time.SECOND if len(instants) > 1 else 0.0
    if week < 0 or step >= 1e5:
        raise InputError("SP3 needs dates from 1980 on, and a step under 100000 s. Write an OEM instead.")
    yield f"#c{kind}{_written_time(instants[0])} {len(instants):7} ORBIT ITRF  EXT SIMK"
    seconds, fraction = (weekday * time.DAY_NS + within) / time.SECOND, within / time.DAY_NS
    yield f"## {week:4} {seconds:15.8f} {step:14.8f} {day + time.MJD_2000:5} {fraction:15.13f}"
    yield f"+    1   {satellite}" + "  0" * 16
    yield from [start.ljust(9) + "  0" * 17 for start in ["+"] * 4 + ["++"] * 5]
    yield f"%c {satellite[0]}  cc GPS ccc cccc cccc cccc cccc ccccc ccccc ccccc ccccc"
    yield "%c cc cc ccc ccc cccc cccc cccc cccc ccccc ccccc ccccc ccccc"
    yield from ["%f  0.0000000  0.000000000  0.00000000000  0.000000000000000"] * 2
    yield from ["%i    0    0    0    0      0      0      0      0         0"] * 2
    # The name runs over the four comment lines. None may end in a space, which readers would trim.
    note = "".join(names.notes({name: satellite}))
    pieces = re.findall(r".{0,56}\S", note)
    if len(pieces) > 4:
        warn(f"The name {name[:20]!r}... is too long for SP3, which calls the satellite {satellite}.")
    yield from (f"/* {piece}" for piece in (pieces * (len(pieces) <= 4) + [""] * 4)[:4])


def write(ephemeris: Ephemeris, path: Path, options: WriteOptions) -> None:
    """Write SP3-c in GPS time, to the millimetre. A flag marks the first epoch after each manoeuvre."""
    states.report_lost_covariance(ephemeris, "SP3")
    instants, rows = np.unique((ephemeris.times + 5) // 10 * 10, return_index=True)
    if len(rows) < len(ephemeris):
        warn(f"{path.name}: SP3 has one state at a time, so that just after each jump was left out.")
    if len(steps := np.diff(instants) / time.SECOND) and np.ptp(steps) > 1e-6:
        warn(
            f"{path.name}: the steps run from {steps.min():.6g} to {steps.max():.6g} s. Programs that rely "
            "on the one step in an SP3 header will misread it."
        )
    values = states.on_axes(ephemeris, options).states[rows] / np.repeat([_TO_SI["P"], _TO_SI["V"]], 3)
    if (abs(values) > _WIDEST).any():
        raise InputError("SP3 has no room for a position over a million kilometres. Write an OEM instead.")
    # A flag tells of the interval before its epoch. An event that ends a gap was read from such a flag.
    ends = {int(ephemeris.times[span.stop - 1]) for span in ephemeris.segment_rows[:-1]}
    after_gaps = {begin for end, begin in ephemeris.boundaries if begin > end}
    ends |= {instant for instant, name in ephemeris.events if name == MANOEUVRE} - after_gaps
    flagged = set(np.searchsorted(ephemeris.times[rows], sorted(ends), side="right").tolist())
    satellite = options.name if re.fullmatch(r"[GRECJISL]\d\d", options.name, re.ASCII) else _DEFAULT_ID
    kind = "V" if np.isfinite(values[:, 3:]).any() else "P"
    lines = list(_header(instants.tolist(), kind, satellite, options.name))
    for row, (instant, state) in enumerate(zip(instants.tolist(), np.nan_to_num(values), strict=True)):
        position, velocity = (
            "".join(f"{x:14.6f}" for x in (*part, 999999.999999)) for part in np.split(state, 2)
        )
        flag = "M".rjust(_MANOEUVRE_COLUMN - 59) if row in flagged else ""
        lines += [f"*  {_written_time(instant)}", f"P{satellite}{position}{flag}"]
        lines += [f"V{satellite}{velocity}"] if kind == "V" else []
    write_text(path, "\n".join([*lines, "EOF", ""]))
