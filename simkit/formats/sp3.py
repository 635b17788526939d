"""SP3 precise orbits, versions a to d: Earth-fixed positions in km and velocities in dm/s."""

import math
import re
from collections import defaultdict

import numpy as np

from simkit.core.errors import InputError, warn
from simkit.core.text import Source
from simkit.dynamics.ephemeris import Ephemeris
from simkit.formats import states, times
from simkit.formats.options import ReadOptions, choose_object

_SCALES = {"GPS": "GPS", "QZS": "GPS", "GAL": "GST", "BDT": "BDT", "TAI": "TAI", "UTC": "UTC", "CCC": "GPS"}
_EPOCH = re.compile(r"\* +(\d{4}) +(\d\d?) +(\d\d?) +(\d\d?) +(\d\d?) +(\d{0,2})\.(\d*)", re.ASCII)
_VECTOR = re.compile(r"[PV]([A-Z ][ \d]\d)" + r"\s*(-?\d{0,7}\.\d{6})" * 3, re.ASCII)
_TO_SI = {"P": 1e3, "V": 0.1}
_MANOEUVRE_COLUMN = 78


def recognises(source: Source) -> bool:
    """Whether the file starts as SP3 does."""
    return bool(re.match(r"\s*#[a-d][PV ]\d{4} ", source.head))


def _scale(source: Source) -> str:
    """The time scale, having checked that the frame is Earth-fixed."""
    if inertial := re.search(
        r"J2000|E?ME00|EME2K|[GI]CR[FS]|INERT|ECI|TEME|TOD", source.head.lstrip()[40:52]
    ):
        raise InputError(
            f"{source.at(1)}: the frame is {inertial[0]}, but SP3 is read as Earth-fixed. Use an OEM."
        )
    stated = re.search(r"^ *%c\s+\S+\s+\S+\s+(\S+)", source.head, re.MULTILINE)
    if not stated or stated[1].upper() not in _SCALES:
        raise InputError(f"{source.name}: the first %c line must name one of GPS, GAL, QZS, BDT, TAI or UTC.")
    if stated[1] == "ccc":
        warn(f"{source.name} names no time scale; took GPS time, as early versions of SP3 imply.")
    return _SCALES[stated[1].upper()]


def read(source: Source, options: ReadOptions) -> Ephemeris:
    """The states of one satellite. Velocities are NaN where the file has none."""
    scale = _scale(source)
    epochs: list[tuple[int, str]] = []
    satellites: dict[str, dict[int, list[float]]] = defaultdict(dict)  # states by the index of their epoch
    manoeuvring = set()
    for line, text in source.lines():
        if epoch := _EPOCH.fullmatch(text):
            epochs.append((line, "{}-{:0>2}-{:0>2}T{:0>2}:{:0>2}:{:0>2}.{}".format(*epoch.groups())))
        elif epochs and (vector := _VECTOR.match(text)):
            name = (vector[1][0].strip() or "G") + vector[1][1:].replace(" ", "0")
            state = satellites[name].setdefault(len(epochs) - 1, [math.nan] * 6)
            start = 3 if text[0] == "V" else 0
            values = [float(value) * _TO_SI[text[0]] for value in vector.groups()[1:]]
            if any(values):  # zeros mark a missing vector
                if not math.isnan(state[start]) and state[start : start + 3] != values:
                    raise InputError(
                        f"{source.at(line)}: a second record of {name}. Is an epoch line missing?"
                    )
                state[start : start + 3] = values
            if text[_MANOEUVRE_COLUMN : _MANOEUVRE_COLUMN + 1] == "M":
                manoeuvring.add(name)
        elif not text.startswith(("#", "+", "%", "/*", "EP", "EV", "EOF")):
            raise InputError(f"{source.at(line)}: this is not a whole SP3 record. Is the file cut short?")
    if not satellites:
        raise InputError(f"{source.name} holds no positions.")
    declared = source.head.lstrip()[32:39].strip()
    if declared.isdecimal() and int(declared) != len(epochs):
        warn(f"{source.name} declares {declared} epochs but holds {len(epochs)}.")
    name = choose_object(satellites, options.object, source.name)
    known = {index: state for index, state in satellites[name].items() if not math.isnan(state[0])}
    if not known:
        raise InputError(f"{source.name} marks every position of {name} as missing.")
    if len(known) < len(epochs):
        warn(f"{source.name}: {name} has no position at {len(epochs) - len(known)} of {len(epochs)} epochs.")
    if name in manoeuvring:
        warn(f"{source.name} flags a manoeuvre of {name}.")
    lines, written = zip(*(epochs[index] for index in known), strict=True)
    instants = times.parse_column(written, scale, lambda row: source.at(lines[row]))
    instants, fixed = states.in_order(
        instants, np.array(list(known.values())), lambda row: source.at(lines[row])
    )
    return Ephemeris(instants, states.to_gcrf("ITRF", instants, fixed, options.orientation), name)
