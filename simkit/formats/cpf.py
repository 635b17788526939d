"""The Consolidated Prediction Format of the ILRS, versions 1 and 2: positions in metres at UTC times."""

import re
from dataclasses import dataclass, field, replace

import numpy as np

from simkit.core.errors import InputError, located, warn
from simkit.core.text import Source
from simkit.dynamics.ephemeris import Ephemeris
from simkit.environment import time
from simkit.formats import segments, states
from simkit.formats.options import ReadOptions, choose_object

_FRAMES = {"0": "ITRF", "1": "TOD", "2": "EME2000"}
_FRAME_FIELD, _REFLECTOR_FIELD = 19, 21  # of H2
_NAME_FIELDS = {"1": 9, "2": 10}  # of H1, by version
# Further headers, comments, and corrections, offsets and angles that do not change the satellite's position.
_UNUSED = ("H3", "H4", "H5", "H9", "00", "30", "40", "50", "60", "70")


@dataclass
class _Prediction:
    """The records from one H1 on. Files of several days are often joined."""

    line: int
    name: str
    frame: str = ""
    lines: list[int] = field(default_factory=list)
    rows: list[list[float]] = field(default_factory=list)  # MJD, seconds of day, leap flag, state
    ended: bool = False


def recognises(source: Source) -> bool:
    """Whether the file starts with the first header of a CPF."""
    return bool(re.search(r"^[ \t]*H1[ \t]+CPF[ \t]", source.head[:4096], re.IGNORECASE | re.MULTILINE))


def _frame(fields: list[str], place: str) -> str:
    if len(fields) <= _REFLECTOR_FIELD or fields[_FRAME_FIELD] not in _FRAMES:
        raise InputError(f"{place}: this is not a whole H2 record, with a frame of 0, 1 or 2. Copy it again.")
    if fields[_REFLECTOR_FIELD] == "1":
        warn(f"{place}: the positions are those of the reflectors, not of the centre of mass.")
    return _FRAMES[fields[_FRAME_FIELD]]


def _add(prediction: _Prediction, fields: list[str], line: int, place: str) -> None:
    """Take in a position (10) or a velocity (20)."""
    direction, *values = states.numbers(fields[1:], 7 if fields[0] == "10" else 4, place)
    if direction:
        raise InputError(
            f"{place}: this is one leg of a signal's path, as for the Moon or a transponder. Only "
            "predictions of an Earth satellite at common epochs (direction 0) are read."
        )
    if not prediction.frame or (fields[0] == "20" and not prediction.rows):
        raise InputError(f"{place}: an H2 record, and then a position, must come first. Is a line missing?")
    if fields[0] == "20":
        prediction.rows[-1][6:] = values
    elif values[0] % 1 or not (0 < values[0] < 1e5 and 0 <= values[1] <= 86401):
        raise InputError(f"{place}: expected a whole MJD, and then the seconds of that day.")
    else:
        prediction.lines.append(line)
        prediction.rows.append([*values, np.nan, np.nan, np.nan])


def _predictions(source: Source) -> list[_Prediction]:
    found: list[_Prediction] = []
    for line, text in source.lines():
        fields, place = text.split(), source.at(line)
        if (kind := fields[0].upper()) == "H1":
            if len(fields) < 10 or (index := _NAME_FIELDS.get(fields[2].lstrip("0"))) is None:
                raise InputError(f"{place}: this is not a whole H1 record of CPF version 1 or 2.")
            found.append(_Prediction(line, fields[min(index, len(fields) - 1)]))
        elif not found or kind[:2] in _UNUSED:
            continue
        elif kind == "H2":
            found[-1].frame = _frame(fields, place)
        elif kind in ("10", "20"):
            _add(found[-1], fields, line, place)
        elif kind == "99":
            found[-1].ended = True
        else:
            raise InputError(f"{place}: {kind[:20]!r} is not a CPF record type. Check the line.")
    return found


def _part(source: Source, prediction: _Prediction, options: ReadOptions) -> segments.Part:
    if not prediction.rows:
        raise InputError(f"{source.at(prediction.line)}: no positions follow this header.")
    if not prediction.ended:
        warn(f"{source.at(prediction.lines[-1])}: no record 99 ends the prediction. Is the file cut short?")
    states.report_precession_model(prediction.frame, source.name)
    states.report_unused_frame(prediction.frame, options, source.name)
    rows = np.array(prediction.rows)
    with located(source.name):
        instants = time.from_days(rows[:, 0] - time.MJD_2000, np.rint(rows[:, 1] * time.SECOND))
    instants, given = states.in_order(instants, rows[:, 3:], lambda row: source.at(prediction.lines[row]))
    return instants, states.to_gcrf(prediction.frame, instants, given, options.orientation)


def read(source: Source, options: ReadOptions) -> Ephemeris:
    """The states of one satellite. Velocities are NaN unless the file has them, as few do."""
    found = _predictions(source)
    name = choose_object(dict.fromkeys(each.name for each in found), options.object, source.name)
    parts = [_part(source, each, options) for each in found if each.name == name]
    return replace(segments.join(parts, source.name), name=name)
