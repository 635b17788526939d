"""CCSDS Orbit Ephemeris Messages (502.0-B-3), in KVN or XML, with covariances."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from simkit.core.arrays import Floats, Ints
from simkit.core.errors import InputError, located, warn
from simkit.core.files import write_text
from simkit.core.text import Source, number
from simkit.dynamics.ephemeris import Ephemeris
from simkit.dynamics.interpolation import lagrange_error
from simkit.environment import time
from simkit.formats import states, times
from simkit.formats.ccsds import odm, parsing, writing
from simkit.formats.ccsds.parsing import Item, Segment
from simkit.formats.options import ReadOptions, WriteOptions

_Pairs = list[tuple[str, str]]
_NOTABLE_ERROR = 1.0  # m


@dataclass
class _Record:
    """A state or a covariance: six or 21 numbers at a written time."""

    line: int
    time: str
    numbers: list[float] = field(default_factory=list)
    keywords: dict[str, Item] = field(default_factory=dict)
    is_covariance: bool = False


def recognises(source: Source) -> bool:
    """Whether the file is an OEM."""
    return parsing.kind(source) == "OEM"


def _records(segment: Segment) -> list[_Record]:
    records: list[_Record] = []
    for item in segment.data:
        fields = item.value.split()
        with located(segment.source.at(item.line)):
            if item.key == "EPOCH":
                records.append(_Record(item.line, item.value, is_covariance=True))
            elif not item.key and ":" in item.value:
                if len(fields) not in (7, 10):
                    raise InputError(
                        f"Expected a time and 6 or 9 numbers, but there are {len(fields)} fields."
                    )
                records.append(_Record(item.line, fields[0], [number(text) for text in fields[1:]][:6]))
            elif item.key == "RECORD_START":
                continue
            elif not records or not records[-1].is_covariance or item.key in records[-1].keywords:
                raise InputError("Expected a state, or a covariance that starts with its EPOCH.")
            elif item.key:
                records[-1].keywords[item.key] = item
            else:
                records[-1].numbers += map(number, fields)
    for record in records:
        if not record.numbers:  # XML names each number
            record.is_covariance = "X" not in record.keywords
            keys = odm.COVARIANCE_KEYS if record.is_covariance else odm.STATE_KEYS
            record.numbers = odm.numbers(segment, record.keywords, keys, record.line)
        elif record.is_covariance and len(record.numbers) != len(odm.COVARIANCE_KEYS):
            raise InputError(
                f"{segment.source.at(record.line)}: a covariance is a lower triangle of 21 numbers."
            )
    return records


def _instants(segment: Segment, records: list[_Record]) -> Ints:
    written = [record.time for record in records]
    return times.parse_column(written, segment.scale, lambda row: segment.source.at(records[row].line))


def _states(segment: Segment, records: list[_Record], options: ReadOptions) -> tuple[Ints, Floats]:
    """The states in the span that the segment declares usable."""
    given = np.array([record.numbers for record in records]).reshape(-1, 6)
    instants, given = states.in_order(
        _instants(segment, records), given, lambda row: segment.source.at(records[row].line)
    )
    usable = np.ones(len(instants), bool)
    for key, sign in (("USEABLE_START_TIME", 1), ("USEABLE_STOP_TIME", -1)):
        if segment.text(key, ""):
            usable &= sign * (instants - segment.instant(key)) >= 0
    gcrf = odm.gcrf_states(segment, instants[usable], given[usable], options.orientation)
    if not usable.any():
        raise InputError(f"{segment.at()}: the segment has no state in its usable span.")
    if not usable.all():
        warn(f"{segment.at()}: skipped {np.sum(~usable)} state(s) outside the segment's usable span.")
    if segment.text("STOP_TIME", "") and segment.instant("STOP_TIME") > instants[-1] + time.SECOND:
        warn(f"{segment.at('STOP_TIME')}: the states end before STOP_TIME. Is the file cut short?")
    return instants[usable], gcrf


def read(source: Source, options: ReadOptions) -> Ephemeris:
    """The states and covariances of one object about the Earth."""
    name, segments = odm.of_object(parsing.segments(source, "OEM"), options)
    parts, covariances = [], []
    for segment in segments:
        records = _records(segment)
        instants, gcrf = _states(segment, [record for record in records if not record.is_covariance], options)
        parts.append((instants, gcrf))
        matrices = [record for record in records if record.is_covariance]
        for record, instant in zip(matrices, _instants(segment, matrices).tolist(), strict=True):
            row = min(int(np.searchsorted(instants, instant)), len(instants) - 1)
            frame = record.keywords["COV_REF_FRAME"].value if "COV_REF_FRAME" in record.keywords else ""
            state = gcrf[row] if instants[row] == instant else None
            matrix = odm.gcrf_covariance(
                segment, record.line, frame, instant, record.numbers, state, options.orientation
            )
            if matrix is not None:
                covariances.append((instant, matrix))
    if not covariances:
        return Ephemeris(*states.join(parts, source.name), name)
    at, stacked = zip(*sorted(covariances, key=lambda pair: pair[0]), strict=True)
    return Ephemeris(*states.join(parts, source.name), name, np.array(at), np.array(stacked))


def _segments(
    ephemeris: Ephemeris, options: WriteOptions
) -> Iterator[tuple[_Pairs, list[_Pairs], list[_Pairs]]]:
    """The metadata, states and covariances of each span between jumps."""
    spans, written = states.smooth_spans(ephemeris, "An OEM"), time.format_times(ephemeris.times).tolist()
    t, positions = ephemeris.t_s, ephemeris.states[:, :3]
    errors = [lagrange_error(t[span], positions[span]) for span in spans if span.stop - span.start > 9]
    if max(errors, default=0.0) > _NOTABLE_ERROR:
        warn(
            f"The OEM's states are far apart: interpolating as it declares may be off by {max(errors):.2g} m "
            "or more. If it will be read between its rows, use a shorter step."
        )
    covariances: list[list[_Pairs]] = [[] for _ in spans]
    if ephemeris.covariances is not None and ephemeris.covariance_times is not None:
        starts = ephemeris.times[[span.start for span in spans[1:]]]
        for instant, matrix in zip(ephemeris.covariance_times.tolist(), ephemeris.covariances, strict=True):
            pairs = [("EPOCH", time.format_time(instant)), *odm.covariance_pairs(matrix)]
            covariances[int(np.searchsorted(starts, instant))].append(pairs)
    for span, matrices in zip(spans, covariances, strict=True):
        at = written[span]
        meta = [*odm.identity(options), ("START_TIME", at[0]), ("STOP_TIME", at[-1])]
        if len(at) > 1:
            meta += [("INTERPOLATION", "LAGRANGE"), ("INTERPOLATION_DEGREE", str(min(7, len(at) - 1)))]
        yield meta, [odm.state_pairs(*row) for row in zip(at, ephemeris.states[span], strict=True)], matrices


def write_kvn(ephemeris: Ephemeris, path: Path, options: WriteOptions) -> None:
    """Write an OEM in KVN, with a new segment at each jump."""
    body = []
    for meta, vectors, matrices in _segments(ephemeris, options):
        body += ["", "META_START", *writing.kvn_lines(meta), "META_STOP"]
        body += [" ".join(value for _, value in vector) for vector in vectors]
        block = []
        for pairs in matrices:
            lower = iter(value for _, value in pairs[2:])
            block += writing.kvn_lines(pairs[:2])
            block += [" ".join(next(lower) for _ in range(length)) for length in range(1, 7)]
        body += ["COVARIANCE_START", *block, "COVARIANCE_STOP"] if block else []
    write_text(path, writing.kvn_message("OEM", options, int(ephemeris.times[-1]), body))


def write_xml(ephemeris: Ephemeris, path: Path, options: WriteOptions) -> None:
    """Write an OEM in XML, with a new segment at each jump."""
    parts = []
    for meta, vectors, matrices in _segments(ephemeris, options):
        data = [writing.xml_element("stateVector", vector) for vector in vectors]
        parts.append((meta, data + [writing.xml_element("covarianceMatrix", matrix) for matrix in matrices]))
    write_text(path, writing.xml_message("OEM", options, int(ephemeris.times[-1]), parts))
