"""CCSDS Orbit Parameter Messages (502.0-B-3): one state, perhaps with its covariance."""

from pathlib import Path

import numpy as np

from simkit.core.errors import InputError, located, warn
from simkit.core.files import write_text
from simkit.core.text import Source
from simkit.dynamics.ephemeris import MANOEUVRE, Ephemeris, Event
from simkit.environment import time
from simkit.formats import states
from simkit.formats.ccsds import odm, parsing, writing
from simkit.formats.options import ReadOptions, WriteOptions

_SPACECRAFT_KEYS = ("MASS", "SOLAR_RAD_AREA", "SOLAR_RAD_COEFF", "DRAG_AREA", "DRAG_COEFF")


def recognises(source: Source) -> bool:
    """Whether the file is an OPM."""
    return parsing.kind(source) == "OPM"


def read(source: Source, options: ReadOptions) -> Ephemeris:
    """The state and covariance, from KVN or XML, as an ephemeris of one row."""
    name, (message, *others) = odm.of_object(parsing.flat_messages(source, "OPM"), options)
    if others:
        raise InputError(f"{others[0].at()}: a second OPM of {name!r} starts here. Keep one to a file.")
    instants = np.array([message.instant("EPOCH")])
    given = odm.numbers(message, message.meta, odm.STATE_KEYS, message.line)
    state = odm.gcrf_states(message, instants, np.array([given]), options)
    skipped = [key for key in _SPACECRAFT_KEYS if key in message.meta]
    events = []
    for item in (item for item in message.data if item.key == "MAN_EPOCH_IGNITION"):
        with located(source.at(item.line)):
            events.append(Event(time.parse_time(item.value, message.scale), MANOEUVRE))
    if events:
        skipped.append(f"{len(events)} manoeuvre(s)")
    if skipped:
        warn(f"{source.name}: read the state, and skipped {', '.join(skipped)}.")
    if lines := [message.meta[key].line for key in odm.COVARIANCE_KEYS if key in message.meta]:
        lower = odm.numbers(message, message.meta, odm.COVARIANCE_KEYS, lines[0])
        frame = message.text("COV_REF_FRAME", "")
        matrix = odm.gcrf_covariance(
            message, lines[0], frame, int(instants[0]), lower, state[0], options.orientation
        )
        if matrix is not None:
            return Ephemeris(instants, state, name, instants, matrix[None], events=tuple(events))
    return Ephemeris(instants, state, name, events=tuple(events))


def write(ephemeris: Ephemeris, path: Path, options: WriteOptions) -> None:
    """Write the first state, and its covariance if it has one, in KVN."""
    states.require_velocities(ephemeris, "An OPM")
    ephemeris = states.on_axes(ephemeris, options)
    instant = int(ephemeris.times[0])
    pairs = odm.identity(options) + odm.state_pairs(time.format_time(instant), ephemeris.states[0])
    at = [] if ephemeris.covariance_times is None else ephemeris.covariance_times.tolist()
    if ephemeris.covariances is not None and instant in at:
        pairs += odm.covariance_pairs(ephemeris.covariances[at.index(instant)], options.frame)
    if len(ephemeris) > 1 or set(at) - {instant}:
        warn(f"{path.name}: an OPM holds one time, so only the first was written. An OEM keeps them all.")
    write_text(path, writing.kvn_message("OPM", options, instant, ["", *writing.kvn_lines(pairs)]))
