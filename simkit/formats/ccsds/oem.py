"""CCSDS Orbit Ephemeris Messages (502.0-B-3), in KVN or XML, with covariances."""

import html
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from simkit.core.arrays import Floats, Ints
from simkit.core.errors import InputError, located, warn
from simkit.core.files import write_text
from simkit.core.text import Source, number
from simkit.dynamics.ephemeris import Ephemeris, Event
from simkit.environment import time
from simkit.formats import segments, states, times
from simkit.formats.ccsds import odm, parsing, writing
from simkit.formats.ccsds.parsing import Item, Segment
from simkit.formats.options import ReadOptions, WriteOptions

_Pairs = list[tuple[str, str]]
_NASA_EVENT = re.compile(r"(\S.{0,30}?) +(\d{3}):(\d\d:\d\d:\d\d\.\d{3}) ", re.ASCII)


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


def _place(source: Source, records: list[_Record], row: int) -> str:
    return source.at(records[row].line)


def _instants(segment: Segment, records: list[_Record]) -> Ints:
    written = [record.time for record in records]
    return times.parse_column(written, segment.scale, partial(_place, segment.source, records))


def _stretch(segment: Segment, instants: Ints, gcrf: Floats) -> tuple[Ints, Floats]:
    """The part of a segment that it declares usable. The rest serves to interpolate that part's ends."""
    stop = next((key for key in ("USEABLE_STOP_TIME", "STOP_TIME") if segment.text(key, "")), None)
    if stop and segment.instant(stop) > instants[-1] + time.SECOND:
        warn(f"{segment.at(stop)}: the states end before {stop}. Is the file cut short?")
    first, last = int(instants[0]), int(instants[-1])
    if segment.text("USEABLE_START_TIME", ""):
        first = max(first, segment.instant("USEABLE_START_TIME"))
    if segment.text("USEABLE_STOP_TIME", ""):
        last = min(last, segment.instant("USEABLE_STOP_TIME"))
    if first > last:
        raise InputError(f"{segment.at()}: the segment has no state in its usable span.")
    usable = segments.cut(instants, gcrf, first, last)
    if skipped := np.sum((instants < first) | (instants > last)):
        added = len(usable[0]) + skipped - len(instants)
        more = f", and interpolated {added} at its ends" if added else ""
        warn(f"{segment.at()}: skipped {skipped} state(s) outside the segment's usable span{more}.")
    return usable


def _nasa_events(comments: list[str], start: int) -> Iterator[Event]:
    """The table of events in NASA's ISS files. It counts the days of the year, in UTC, but names no year."""
    year = int(time.format_time(start)[:4])
    for match in filter(None, map(_NASA_EVENT.match, comments)):
        instants = []
        for near in (year - 1, year, year + 1):
            with suppress(InputError):  # only some years have a day 366
                instants.append(time.parse_time(f"{near}-{match[2]}T{match[3]}"))
        if instants:
            yield Event(min(instants, key=lambda instant: abs(instant - start)), match[1].strip())


def read(source: Source, options: ReadOptions) -> Ephemeris:
    """The states, covariances and events of one object about the Earth."""
    name, blocks = odm.of_object(parsing.segments(source, "OEM"), options)
    parts, covariances, events = [], [], set()
    for segment in blocks:
        records = _records(segment)
        rows = [record for record in records if not record.is_covariance]
        if not rows:
            raise InputError(f"{segment.at()}: the segment has no states.")
        given = np.array([record.numbers for record in rows])
        instants, given = states.in_order(_instants(segment, rows), given, partial(_place, source, rows))
        gcrf = odm.gcrf_states(segment, instants, given, options)
        parts.append(_stretch(segment, instants, gcrf))
        events |= {*segments.events_in(segment.comments), *_nasa_events(segment.comments, int(instants[0]))}
        matrices = [record for record in records if record.is_covariance]
        for record, instant in zip(matrices, _instants(segment, matrices).tolist(), strict=True):
            frame = record.keywords["COV_REF_FRAME"].value if "COV_REF_FRAME" in record.keywords else ""
            row = min(int(np.searchsorted(instants, instant)), len(instants) - 1)
            state = gcrf[row] if instants[row] == instant else None
            matrix = odm.gcrf_covariance(
                segment, record.line, frame, instant, record.numbers, state, options.orientation
            )
            if matrix is not None:
                covariances.append((instant, matrix))
    whole = replace(segments.join(parts, source.name), name=name, events=tuple(sorted(events)))
    if not covariances:
        return whole
    at, stacked = zip(*sorted(covariances, key=lambda pair: pair[0]), strict=True)
    return replace(whole, covariance_times=np.array(at), covariances=np.array(stacked))


class _Block(NamedTuple):
    """A segment as it is to be written."""

    meta: _Pairs
    comments: list[str]
    vectors: list[_Pairs]
    matrices: list[_Pairs]


def _blocks(ephemeris: Ephemeris, options: WriteOptions) -> Iterator[_Block]:
    states.require_velocities(ephemeris, "An OEM")
    segments.report_lagrange_error(ephemeris, "The OEM")
    written = time.format_times(ephemeris.times).tolist()
    for rows, part in zip(ephemeris.segment_rows, states.on_axes(ephemeris, options).segments, strict=True):
        at = written[rows]
        meta = [*odm.identity(options), ("START_TIME", at[0]), ("STOP_TIME", at[-1])]
        if len(at) > 1:
            degree = min(segments.LAGRANGE_ROWS, len(at)) - 1
            meta += [("INTERPOLATION", "LAGRANGE"), ("INTERPOLATION_DEGREE", str(degree))]
        matrices = []
        if part.covariances is not None and part.covariance_times is not None:
            matrices = [
                [("EPOCH", time.format_time(instant)), *odm.covariance_pairs(matrix, options.frame)]
                for instant, matrix in zip(part.covariance_times.tolist(), part.covariances, strict=True)
            ]
        vectors = [odm.state_pairs(*row) for row in zip(at, part.states, strict=True)]
        yield _Block(meta, segments.event_notes(part.events), vectors, matrices)


def _write_kvn(blocks: Iterable[_Block], path: Path, options: WriteOptions, last: int, version: str) -> None:
    body = []
    for meta, comments, vectors, matrices in blocks:
        body += ["", "META_START", *writing.kvn_lines(meta), "META_STOP"]
        body += [f"COMMENT {comment}" for comment in comments]
        body += [" ".join(value for _, value in vector) for vector in vectors]
        lines = []
        for pairs in matrices:
            lower = iter(value for _, value in pairs[2:])
            lines += writing.kvn_lines(pairs[:2])
            lines += [" ".join(next(lower) for _ in range(length)) for length in range(1, 7)]
        body += ["COVARIANCE_START", *lines, "COVARIANCE_STOP"] if lines else []
    write_text(path, writing.kvn_message("OEM", options, last, body, version))


def write_kvn(ephemeris: Ephemeris, path: Path, options: WriteOptions) -> None:
    """Write an OEM of version 2.0 in KVN."""
    _write_kvn(_blocks(ephemeris, options), path, options, int(ephemeris.times[-1]), "2.0")


def write_for_gmat(ephemeris: Ephemeris, path: Path, options: WriteOptions) -> None:
    """Write an OEM of version 1.0, which has no covariances. GMAT reads no later one."""
    states.report_lost_covariance(ephemeris, "An OEM of version 1.0")
    blocks = [
        block._replace(  # GMAT's reader cannot take a comment in the first block of metadata
            meta=[pair for pair in block.meta if pair[0] != "COMMENT"],
            comments=[value for key, value in block.meta if key == "COMMENT"] + block.comments,
        )
        for block in _blocks(replace(ephemeris, covariance_times=None, covariances=None), options)
    ]
    _write_kvn(blocks, path, options, int(ephemeris.times[-1]), "1.0")


def write_xml(ephemeris: Ephemeris, path: Path, options: WriteOptions) -> None:
    """Write an OEM of version 2.0 in XML."""
    parts = []
    for meta, comments, vectors, matrices in _blocks(ephemeris, options):
        data = [f"<COMMENT>{html.escape(comment, quote=False)}</COMMENT>" for comment in comments]
        data += [writing.xml_element("stateVector", vector) for vector in vectors]
        parts.append((meta, data + [writing.xml_element("covarianceMatrix", matrix) for matrix in matrices]))
    write_text(path, writing.xml_message("OEM", options, int(ephemeris.times[-1]), parts))
