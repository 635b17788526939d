"""Starlink's ephemerides, in the Modified ITC format of Space-Track.

After a header, each record is a UTC time, a state in km and km/s on EME2000 axes, and three lines with the
lower triangle of its covariance on the UVW axes, which are our RTN.
"""

import re
from dataclasses import replace

import numpy as np

from simkit.core.errors import InputError, located, warn
from simkit.core.text import Source
from simkit.dynamics.ephemeris import Ephemeris
from simkit.environment import frames, time
from simkit.formats import states, times
from simkit.formats.options import ReadOptions

_TIME = re.compile(r"(\d\d)?(\d\d)(\d{3})(\d\d)(\d\d)(\d\d\.\d*)", re.ASCII)
_START = re.compile(r"^[ \t]*(UVW|RTN|J2000|EME2000)\s*\n[ \t]*\d{11,13}\.\d*[ \t]", re.I | re.M | re.ASCII)
_STOP = re.compile(r"ephemeris_stop: *(\d{4}-\d\d-\d\d \d\d:\d\d:\d\d)", re.ASCII)
_LINES = 4  # of a record


def recognises(source: Source) -> bool:
    """Whether the line that names the covariance's axes comes near the top, and then a record."""
    return bool(_START.search(source.head[:4096]))


def _as_iso(text: str, place: str) -> str:
    if not (match := _TIME.fullmatch(text)):
        raise InputError(
            f"{place}: {text[:30]!r} is not a time such as 2026254014242.000. Is a line missing?"
        )
    century = match[1] or ("19" if match[2] >= "57" else "20")
    return "{}{}-{}T{}:{}:{}".format(century, *match.groups()[1:])


def read(source: Source, options: ReadOptions) -> Ephemeris:
    """The states with their covariances."""
    start = _START.search(source.head)
    assert start is not None
    header_lines = source.head.count("\n", 0, start.start(1)) + 1
    rows = [(line, text.split()) for line, text in source.lines() if line > header_lines]
    written, values = [], []
    for index, (line, fields) in enumerate(rows):
        if index % _LINES == 0:
            written.append(_as_iso(fields.pop(0), source.at(line)))
        values += states.numbers(fields, 7 if index % _LINES else 6, source.at(line))
    if len(rows) % _LINES:
        raise InputError(
            f"{source.at(rows[-1][0])}: the last covariance is not whole. Is the file cut short?"
        )

    def place(record: int) -> str:
        return source.at(rows[_LINES * record][0])

    records, at = np.reshape(values, (-1, 27)), times.parse_column(written, "UTC", place)
    frame, given = options.frame or "EME2000", records[:, :6] * 1e3
    instants, ordered = states.in_order(at, given, place)
    ephemeris = Ephemeris(instants, states.to_gcrf(frame, instants, ordered, options.orientation))
    covariances = states.symmetric(records[:, 6:] * 1e6)
    states.check_covariances(covariances, place)
    with located(source.name):
        if start[1].upper() in ("UVW", "RTN"):
            turns = states.from_rtn(states.to_gcrf(frame, at, given, options.orientation))
        else:
            turns = frames.transform_to_gcrf("EME2000", at, options.orientation)
        if (stop := _STOP.search(source.head)) and time.parse_time(stop[1]) > instants[-1] + time.SECOND:
            warn(f"{source.name}: the states end before ephemeris_stop. Is the file cut short?")
    at, kept = np.unique(at, return_index=True)
    return replace(ephemeris, covariance_times=at, covariances=(turns @ covariances @ turns.mT)[kept])
