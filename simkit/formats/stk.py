"""STK's ephemeris files (.e), which GMAT, ODTK and FreeFlyer also write: Cartesian states and covariances."""

import re
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from simkit.core.arrays import Floats, Ints
from simkit.core.constants import DAY
from simkit.core.errors import InputError, located, suggest, warn
from simkit.core.files import write_text
from simkit.core.text import Source
from simkit.dynamics.ephemeris import Ephemeris
from simkit.environment import frames, time
from simkit.formats import names, segments, states, times
from simkit.formats.options import ReadOptions, WriteOptions

_SYSTEMS = {"GCRF": "ICRF", "EME2000": "J2000", "TEME": "TEMEOfDate", "ITRF": "Fixed"}
_FRAMES = {system: frame for frame, system in _SYSTEMS.items()} | {
    "Inertial": "GCRF",
    "TrueOfDate": "TOD",
    "MeanOfDate": "MOD",
    "TEMEOfEpoch": "TEME",
    "TrueOfEpoch": "TOD",
    "MeanOfEpoch": "MOD",
}
_METRES = {"Meters": 1.0, "Kilometers": 1e3, "Feet": 0.3048, "KiloFeet": 304.8, "NauticalMiles": 1852.0}
_ELAPSED = {"EpSec": 1.0, "EpMin": 60.0, "EpHr": 3600.0, "EpDay": DAY}
_CALENDARS = {"UTCG": "UTC", "TAIG": "TAI", "TDTG": "TT", "TDBG": "TDB", "GPSG": "GPS"}
_DAY_COUNTS = {"JDate": -2400000.5, "ModJDate": 0.0}
_TIME_FORMATS = (*_ELAPSED, *_CALENDARS, *_DAY_COUNTS, "ISO-YMD", "ISO-YD")
_WIDTHS = {"pos": 3, "posvel": 6, "posvelacc": 9}
_STATES = re.compile(r"ephemeris(eci|ecf)?time(pos(?:vel(?:acc)?)?)")
_BLOCK = re.compile(r"(?:ephemeris|covariance)\w*time\w*|stateerrortransition")
_MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")
_BOUNDARY_ROUNDING = 1000  # ns; boundaries may be written with fewer digits than rows
_NAME = "Satellite: "  # starts a comment of ours, as the format has no place for a name

_Rows = list[tuple[int, list[str]]]


@dataclass
class _File:
    """The keywords and the blocks of numbers in a file, by their names in lower case."""

    source: Source
    keywords: dict[str, tuple[int, str]] = field(default_factory=dict)
    blocks: dict[str, _Rows] = field(default_factory=dict)
    comments: list[str] = field(default_factory=list)

    def text(self, key: str) -> str:
        return self.keywords.get(key.lower(), (0, ""))[1]

    def at(self, key: str) -> str:
        return (
            self.source.at(self.keywords[key.lower()][0])
            if key.lower() in self.keywords
            else self.source.name
        )

    def choice(self, key: str, known: tuple[str, ...], default: str) -> str:
        """The one of `known` that a keyword names."""
        stated = self.text(key) or default
        for name in known:
            if name.lower() == stated.lower():
                return name
        raise InputError(f"{self.at(key)}: the {key} {stated[:40]!r} is not read. {suggest('', known)}")

    def instant(self, key: str) -> int:
        if not self.text(key):
            raise InputError(f"{self.source.name} has no {key}, so its times cannot be placed. Add one.")
        return int(
            times.parse_column([self.text(key).removesuffix("UTCG")], "UTC", lambda _: self.at(key))[0]
        )


def recognises(source: Source) -> bool:
    """Whether the file has STK's version stamp, or the line that begins an ephemeris."""
    return bool(re.search(r"(?im)^[ \t]*(?:stk\.v\.\d|BEGIN[ \t]+Ephemeris[ \t]*$)", source.head[:4096]))


def _parse(source: Source) -> _File:
    file, began, ended = _File(source), False, False
    rows: _Rows | None = None
    for line, text in source.lines():
        if text.startswith("#"):
            file.comments.append(text[1:].strip())
            continue
        fields = text.partition("#")[0].replace('"', " ").split() or [""]
        word, last = fields[0].lower(), fields[-1].lower()
        if (word, last) == ("begin", "ephemeris"):
            if began:
                raise InputError(f"{source.at(line)}: a second ephemeris starts here. Keep one to a file.")
            began = True
        elif not began or ended:
            continue
        elif word == "end":
            rows, ended = None, last == "ephemeris"
        elif word == "begin" or _BLOCK.fullmatch(word):
            rows = file.blocks.setdefault(last if word == "begin" else word, [])
        elif rows is not None and not (word.isalnum() and word[0].isalpha() and len(fields) < 7):
            rows.append((line, fields))
        elif not word[:1].isalpha():
            raise InputError(
                f"{source.at(line)}: a line such as EphemerisTimePosVel must come before the data."
            )
        elif file.keywords.setdefault(word, (line, value := " ".join(fields[1:])))[1] != value:
            raise InputError(f"{source.at(line)}: {fields[0][:40]} is given twice. Remove one.")
    if not began:
        raise InputError(
            f"{source.name} is an STK file without BEGIN Ephemeris, such as an attitude file or a saved "
            "object, which is not read. Export the satellite's ephemeris (.e)."
        )
    if not ended:
        warn(f"{source.name} has no END Ephemeris. Is the file cut short?")
    return file


def _time_format(file: _File) -> tuple[str, int]:
    """How times are written, and in how many fields."""
    form = file.choice("TimeFormat", _TIME_FORMATS, "EpSec")
    return form, 4 if form in _CALENDARS else 1


def _instants(file: _File, rows: _Rows) -> Ints:
    """The time that starts each row."""
    form, width = _time_format(file)
    written, source = [" ".join(fields[:width]) for _, fields in rows], file.source
    if form not in _ELAPSED and form not in _DAY_COUNTS:
        return times.parse_column(written, _CALENDARS.get(form, "UTC"), lambda row: source.at(rows[row][0]))
    counts = np.array([states.numbers(fields[:1], 1, source.at(line))[0] for line, fields in rows])
    if form in _DAY_COUNTS:
        with located(source.name):
            return times.parse_day_counts(
                [t.lower().replace("d", "e") for t in written], _DAY_COUNTS[form], "UTC"
            )
    epoch, scale = file.instant("ScenarioEpoch"), file.choice("TimeScale", ("TAI", "TDB"), "TAI")
    day, within = time.to_days(epoch, scale)
    with located(source.name):
        days, within = np.divmod(time.after(int(within), counts * _ELAPSED[form]), time.DAY_NS)
        return time.from_days(day + days, within, scale)


def _transforms(file: _File, key: str, default: str, instants: Ints, options: ReadOptions) -> Floats:
    """Matrices into GCRF from the coordinate system that a keyword names."""
    system = file.choice(key, tuple(_FRAMES), default)
    states.report_precession_model(_FRAMES[system], file.source.name)
    if system.endswith("OfEpoch"):
        frozen = np.array([file.instant(f"{key}Epoch" if file.text(key) else "CoordinateSystemEpoch")])
        rotation = frames.rotation_from_gcrf(_FRAMES[system], frozen, options.orientation)[0]
        return states.both(rotation.T)[None]
    return frames.transform_to_gcrf(_FRAMES[system], instants, options.orientation)


def _system(file: _File, axes: str | None, options: ReadOptions) -> str:
    """The coordinate system of the states. Early files name it in the keyword of the data, as `axes`."""
    if file.text("CoordinateSystem") or axes:
        system = file.choice("CoordinateSystem", tuple(_FRAMES), "J2000" if axes == "eci" else "Fixed")
        states.report_unused_frame(_FRAMES[system], options, file.source.name)
        return system
    if not options.frame:
        warn(f"{file.source.name} names no CoordinateSystem; took Fixed, as STK does. Else give `frame`.")
    return next(system for system, frame in _FRAMES.items() if frame == (options.frame or "ITRF"))


def _parts(file: _File, instants: Ints, gcrf: Floats, repeated: list[int]) -> list[segments.Part]:
    """The segments. They meet where a time stands twice; any other boundary has a gap before it."""
    pairs = [(instant, instant) for instant in repeated]
    meeting = {*repeated, *instants[1:][np.diff(instants) == 0].tolist()}
    boundaries = _instants(file, file.blocks.get("segmentboundarytimes", []))
    for row in np.searchsorted(instants, boundaries - _BOUNDARY_ROUNDING).tolist():
        if 0 < row < len(instants) - 1 and int(instants[row]) not in meeting:
            pairs.append((int(instants[row - 1]), int(instants[row])))
    spans = Ephemeris(instants, gcrf, boundaries=tuple(pairs)).segment_rows
    return [(instants[span], gcrf[span]) for span in spans]


def _with_covariances(ephemeris: Ephemeris, file: _File, system: str, options: ReadOptions) -> Ephemeris:
    rows, source, width = file.blocks["covariancetimeposvel"], file.source, _time_format(file)[1]
    cells = [(line, cell) for line, fields in rows for cell in fields]  # a record may run over several lines
    size = width + len(states.LOWER[0])
    records = [(cells[k][0], [cell for _, cell in cells[k : k + size]]) for k in range(0, len(cells), size)]
    triangles = np.array(
        [states.numbers(each[width:], size - width, source.at(line)) for line, each in records]
    )
    if file.choice("CovarianceFormat", ("LowerTriangular", "LT", "UpperTriangular", "UT"), "LT")[0] == "U":
        order = np.zeros((6, 6), int)
        order[np.triu_indices(6)] = np.arange(triangles.shape[1])
        triangles = triangles[:, order.T[states.LOWER]]
    matrices, instants = states.symmetric(triangles * _metres(file) ** 2), _instants(file, records)
    states.check_covariances(matrices, lambda row: source.at(records[row][0]))
    turns, order = (
        _transforms(file, "CovarianceCoordinateSystem", system, instants, options),
        instants.argsort(),
    )
    return replace(
        ephemeris, covariance_times=instants[order], covariances=(turns @ matrices @ turns.mT)[order]
    )


def _metres(file: _File) -> float:
    return _METRES[file.choice("DistanceUnit", tuple(_METRES), "Meters")]


def read(source: Source, options: ReadOptions) -> Ephemeris:
    """The states, segments and covariances of an object about the Earth."""
    file = _parse(source)
    if (centre := file.text("CentralBody") or "Earth").lower() != "earth":
        raise InputError(
            f"{file.at('CentralBody')}: the states are centred on {centre[:40]}, and only orbits about the "
            "Earth are modelled. Export them with the Earth as the central body."
        )
    tables = [name for name, rows in file.blocks.items() if name.startswith("ephemeris") and rows]
    if len(tables) != 1 or not (kind := _STATES.fullmatch(tables[0])):
        raise InputError(
            f"{source.name} must hold one table of EphemerisTimePos, EphemerisTimePosVel or "
            "EphemerisTimePosVelAcc. Latitudes and longitudes are not read: export Cartesian states."
        )
    rows, width, system = file.blocks[tables[0]], _time_format(file)[1], _system(file, kind[1], options)
    vectors = [states.numbers(fields[width:], _WIDTHS[kind[2]], source.at(line)) for line, fields in rows]
    if (declared := file.text("NumberOfEphemerisPoints")) not in ("", str(len(rows))):
        warn(f"{source.name} declares {declared[:20]} points but holds {len(rows)}, which were all read.")
    instants, given = _instants(file, rows), states.padded(np.array(vectors)) * _metres(file)
    distinct = np.r_[True, (np.diff(instants) != 0) | (abs(np.diff(given, axis=0)) > 0).any(axis=1)]
    lines = np.array([line for line, _ in rows])[distinct]  # a state repeats at a smooth boundary
    repeated = instants[~distinct].tolist()
    instants, given = states.in_order(instants[distinct], given[distinct], lambda row: source.at(lines[row]))
    gcrf = states.turned(_transforms(file, "CoordinateSystem", system, instants, options), given)
    whole = segments.join(_parts(file, instants, gcrf, repeated), source.name)
    name = next((text.removeprefix(_NAME) for text in file.comments if text.startswith(_NAME)), "")
    events = tuple(segments.events_in(file.comments))
    whole = replace(whole, name=names.from_notes(file.comments).get(name, name), events=events)
    if file.blocks.get("covariancetimepos"):
        warn(f"{source.name}: skipped the covariances, which are of the position alone.")
    if file.blocks.get("covariancetimeposvel"):
        return _with_covariances(whole, file, system, options)
    return whole


def _line(instant: int, epoch: int, values: Floats) -> str:
    whole, part = divmod(abs(instant - epoch), time.SECOND)
    return " ".join([f"{'-' * (instant < epoch)}{whole}.{part:09}", *(f"{value:.16e}" for value in values)])


def write(ephemeris: Ephemeris, path: Path, options: WriteOptions) -> None:
    """Write the states in metres, with the times at which segments start, and any covariances."""
    has_velocities = bool(np.isfinite(ephemeris.states).all())
    if not has_velocities and np.isfinite(ephemeris.states[:, 3:]).any():
        warn(f"{path.name}: some states have no velocity, so only the positions were written.")
    segments.report_lagrange_error(ephemeris, "The STK ephemeris")
    turned, plain = states.on_axes(ephemeris, options), names.stand_ins([options.name], spaces=True)
    day, within = time.to_days(int(turned.times[0]))
    epoch = int(time.from_days(day, min(int(within) // time.SECOND, 86399) * time.SECOND))
    date, parts = time.date_of(int(day)), turned.segments
    comments = [_NAME + plain[options.name], *names.notes(plain)] if options.name else []
    lines = [
        "stk.v.11.0",
        *(f"# {text}" for text in ["WrittenBy simkit", *comments, *segments.event_notes(turned.events)]),
        "BEGIN Ephemeris",
        f"NumberOfEphemerisPoints {sum(map(len, parts))}",
        f"ScenarioEpoch {date.day} {_MONTHS[date.month - 1]} {date.year} {time.format_time(epoch)[11:]}",
        "InterpolationMethod Lagrange",
        f"InterpolationSamplesM1 {max(min(segments.LAGRANGE_ROWS, max(map(len, parts))) - 1, 1)}",
        "CentralBody Earth",
        f"CoordinateSystem {_SYSTEMS[options.frame]}",
        "DistanceUnit Meters",
    ]
    if len(parts) > 1:
        edges = [int(part.times[0]) for part in parts] + [int(turned.times[-1])]
        listed = (_line(edge, epoch, np.empty(0)) for edge in dict.fromkeys(edges))
        lines += ["BEGIN SegmentBoundaryTimes", *listed, "END SegmentBoundaryTimes"]
    covariances = []
    if turned.covariances is not None and turned.covariance_times is not None:
        pairs = zip(turned.covariance_times.tolist(), turned.covariances, strict=True)
        covariances = [
            "",
            "CovarianceTimePosVel",
            *(_line(at, epoch, each[states.LOWER]) for at, each in pairs),
        ]
        lines += [f"NumberOfCovariancePoints {len(turned.covariances)}", "CovarianceFormat LowerTriangular"]
    lines += ["", "EphemerisTimePosVel" if has_velocities else "EphemerisTimePos"]
    for part in parts:
        rows = zip(part.times.tolist(), part.states[:, : 6 if has_velocities else 3], strict=True)
        lines += ["", *(_line(instant, epoch, state) for instant, state in rows)]
    write_text(path, "\n".join([*lines, *covariances, "", "END Ephemeris", ""]))
