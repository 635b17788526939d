"""What the CCSDS orbit messages OEM and OPM (502.0-B-3) share: frames, states and covariances."""

from collections.abc import Mapping

import numpy as np

from simkit.core.arrays import Floats, Ints
from simkit.core.errors import InputError, located, suggest, warn
from simkit.environment import frames
from simkit.environment.orientation import Orientation
from simkit.formats import names, states
from simkit.formats.ccsds import parsing, writing
from simkit.formats.ccsds.parsing import Item, Segment
from simkit.formats.options import ReadOptions, WriteOptions, choose_object
from simkit.formats.states import LOWER

STATE_KEYS = ("X", "Y", "Z", "X_DOT", "Y_DOT", "Z_DOT")
COVARIANCE_KEYS = tuple(
    f"C{STATE_KEYS[row]}_{STATE_KEYS[column]}" for row, column in zip(*LOWER, strict=True)
)
_WRITTEN_FRAMES = {"ITRF": "ITRF2020"}  # the standard names a realisation; this is that of the IERS tables
_ORBITAL_AXES = ("RTN", "RSW", "RIC", "QSW", "RSW_INERTIAL")  # radial, transverse, normal


def of_object(segments: list[Segment], options: ReadOptions) -> tuple[str, list[Segment]]:
    """The name of the object to read, and its segments."""
    written = [segment.text("OBJECT_NAME", "") for segment in segments]
    full = [names.from_notes(s.comments).get(name, name) for s, name in zip(segments, written, strict=True)]
    name = choose_object(dict.fromkeys(full), options.object, segments[0].source.name)
    return name, [segment for segment, own in zip(segments, full, strict=True) if own == name]


def _frame(segment: Segment, stated: str, place: str) -> str:
    if (centre := segment.word("CENTER_NAME")) != "EARTH":
        raise InputError(
            f"{segment.at('CENTER_NAME')}: the states are centred on {centre[:40]}, and only orbits about "
            "the Earth are modelled. Export them with CENTER_NAME = EARTH."
        )
    if (frame := parsing.frame_name(stated)) is None:
        raise InputError(f"{place}: the frame {stated[:20]!r} is not supported. {suggest('', frames.FRAMES)}")
    states.report_precession_model(frame, segment.source.name)
    return frame


def _axes_instants(segment: Segment, frame: str, instants: Ints) -> Ints:
    """When the frame's axes are taken: REF_FRAME_EPOCH freezes a frame of date."""
    if frame in ("TOD", "MOD", "TEME") and segment.text("REF_FRAME_EPOCH", ""):
        return np.full_like(instants, segment.instant("REF_FRAME_EPOCH"))
    return instants


def gcrf_states(segment: Segment, instants: Ints, kilometres: Floats, options: ReadOptions) -> Floats:
    """A segment's states, given in km and km/s in its frame, in GCRF and SI."""
    if options.frame and not segment.text("REF_FRAME", ""):
        segment.meta["REF_FRAME"] = Item(segment.line, "REF_FRAME", options.frame)
    frame = _frame(segment, segment.word("REF_FRAME"), segment.at("REF_FRAME"))
    states.report_unused_frame(frame, options, segment.source.name)
    return states.to_gcrf(
        frame, _axes_instants(segment, frame, instants), kilometres * 1e3, options.orientation
    )


def numbers(segment: Segment, record: Mapping[str, Item], keys: tuple[str, ...], line: int) -> list[float]:
    """The values of `STATE_KEYS` or `COVARIANCE_KEYS` in the record that starts at `line`, in km and s."""
    values = []
    for key in keys:
        if key not in record:
            raise InputError(f"{segment.source.at(line)}: {key} is missing from the block that starts here.")
        unit = ("km**2" if key[0] == "C" else "km") + ("", "/s", "/s**2")[key.count("DOT")]
        with located(segment.source.at(record[key].line)):
            values.append(parsing.quantity(record[key], unit))
    return values


def gcrf_covariance(
    segment: Segment,
    line: int,
    stated: str,
    instant: int,
    lower: list[float],
    state: Floats | None,
    orientation: Orientation,
) -> Floats | None:
    """A lower triangle in km and s as a GCRF matrix in SI; None, with a warning, if it cannot be turned.

    `stated` is its COV_REF_FRAME, if any, and `state` the GCRF state at its instant, if there is one.
    """
    matrix, place = states.symmetric(np.array(lower) * 1e6), segment.source.at(line)
    stated = stated.upper() or segment.word("REF_FRAME")
    if parsing.frame_name(stated):
        frame = _frame(segment, stated, place)
        turn = frames.transform_to_gcrf(
            frame, _axes_instants(segment, frame, np.array([instant])), orientation
        )[0]
    elif stated in _ORBITAL_AXES and state is not None and np.cross(state[:3], state[3:]).any():
        turn = states.from_rtn(state)
    else:
        warn(
            f"{place}: skipped a covariance in {stated[:20]}, which is unknown or needs a state at its time."
        )
        return None
    states.check_covariances(matrix[None], lambda _: place)
    return np.asarray(turn @ matrix @ turn.T)


def identity(options: WriteOptions) -> list[tuple[str, str]]:
    """The metadata that open each of our orbit messages."""
    plain = names.stand_ins([options.name], spaces=True)
    return [
        *(("COMMENT", note) for note in names.notes(plain)),
        ("OBJECT_NAME", plain[options.name]),
        ("OBJECT_ID", "UNKNOWN"),
        ("CENTER_NAME", "EARTH"),
        ("REF_FRAME", _WRITTEN_FRAMES.get(options.frame, options.frame)),
        ("TIME_SYSTEM", "UTC"),
    ]


def state_pairs(written: str, state: Floats) -> list[tuple[str, str]]:
    """The keywords of a state in km and km/s, after its EPOCH."""
    return [
        ("EPOCH", written),
        *zip(STATE_KEYS, map(writing.format_number, (state / 1e3).tolist()), strict=True),
    ]


def covariance_pairs(covariance: Floats, frame: str) -> list[tuple[str, str]]:
    """The keywords of a covariance in km and s, after its COV_REF_FRAME."""
    lower = map(writing.format_number, (covariance[LOWER] / 1e6).tolist())
    return [("COV_REF_FRAME", _WRITTEN_FRAMES.get(frame, frame)), *zip(COVARIANCE_KEYS, lower, strict=True)]
