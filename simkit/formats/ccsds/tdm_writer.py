"""Writing CCSDS Tracking Data Messages (503.0-B-2): a segment for each site and kind of link."""

from collections.abc import Iterator
from fractions import Fraction
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from simkit.core.files import write_text
from simkit.formats import names, rows
from simkit.formats.ccsds import writing
from simkit.formats.ccsds.tdm import ANGLE_TYPES, HALF_TRIP_NOTE
from simkit.formats.options import WriteOptions
from simkit.measurements.observables import TYPE_UNITS
from simkit.measurements.observations import Observations

_FAMILIES = {"range": "range", "range_rate": "range_rate", "doppler": "doppler"} | {
    kind: geometry for geometry, kinds in ANGLE_TYPES.items() for kind in kinds
}
_KEYWORDS = {"range": "RANGE", "range_rate": "DOPPLER_INSTANTANEOUS", "doppler": "RECEIVE_FREQ_1"} | {
    kind: f"ANGLE_{number}" for kinds in ANGLE_TYPES.values() for number, kind in enumerate(kinds, 1)
}
_CONVENTIONS = {
    "range": "RANGE is the light time multiplied by c",
    "range_rate": "DOPPLER values are range rates: positive when receding",
    "doppler": "RECEIVE_FREQ_1 is the Doppler shift; add FREQ_OFFSET for the received frequency",
    "AZEL": "Azimuth runs from north through east about the geodetic vertical",
    "RADEC": "Right ascension and declination are topocentric",
}


class _Segment(NamedTuple):
    meta: writing.Pairs
    records: list[tuple[str, str, str]]  # keyword, time, value


def _turnaround(link: Any) -> Fraction:
    return Fraction(link.turnaround_ratio if link.path == "two-way" else 1).limit_denominator(10**8)


def _link_keywords(link: Any) -> Iterator[tuple[str, str]]:
    """The metadata that follow PATH, in the standard's order."""
    ratio = _turnaround(link)
    if link.family == "doppler" and link.path == "two-way":
        yield "TURNAROUND_NUMERATOR", str(ratio.numerator)
        yield "TURNAROUND_DENOMINATOR", str(ratio.denominator)
    yield "TIMETAG_REF", "RECEIVE"
    if link.count_interval_s:
        yield "INTEGRATION_INTERVAL", writing.format_number(link.count_interval_s)
        yield "INTEGRATION_REF", "END"
    if link.family == "doppler":
        yield "FREQ_OFFSET", writing.format_number(link.frequency_hz * float(ratio))
    elif link.family == "range":
        yield "RANGE_UNITS", "km"
    elif link.family in ANGLE_TYPES:
        yield "ANGLE_TYPE", link.family
    if link.family == "RADEC":
        yield "REFERENCE_FRAME", "ICRF"  # the schema has no GCRF, whose axes are the same


def _segment(group: pd.DataFrame, plain: dict[str, str], sigmas: bool) -> _Segment:
    link = next(group.itertuples())
    two_way, kinds = link.path == "two-way", group["type"].tolist()
    comments = [
        _CONVENTIONS[link.family],
        *names.notes({name: plain[name] for name in (link.site, link.object)}),
    ]
    if two_way and link.family != "doppler":
        comments.append(HALF_TRIP_NOTE)
    if sigmas:
        stated = group.dropna(subset="sigma").drop_duplicates("type").itertuples()
        comments += [f"Sigma of {row.type}: {row.sigma} {TYPE_UNITS[row.type]}" for row in stated]
    meta = [
        *(("COMMENT", comment) for comment in comments),
        ("TIME_SYSTEM", "UTC"),
        ("START_TIME", link.time),
        ("STOP_TIME", group["time"].iloc[-1]),
        ("PARTICIPANT_1", plain[link.site]),
        ("PARTICIPANT_2", plain[link.object]),
        ("MODE", "SEQUENTIAL"),
        ("PATH", "1,2,1" if two_way else "2,1"),
        *_link_keywords(link),
    ]
    keywords = _KEYWORDS | ({"range_rate": "DOPPLER_INTEGRATED"} if link.count_interval_s else {})
    values = group["value"] / (1e3 if link.family in ("range", "range_rate") else 1)
    records = [
        (keywords[kind], written, writing.format_number(value))
        for kind, written, value in zip(kinds, group["time"].tolist(), values.tolist(), strict=True)
    ]
    if link.family == "doppler":
        records.insert(
            0, (f"TRANSMIT_FREQ_{1 if two_way else 2}", link.time, writing.format_number(link.frequency_hz))
        )
    return _Segment(meta, records)


def _segments(observations: Observations, path: Path, options: WriteOptions) -> list[_Segment]:
    frame = rows.link_frame(observations, options)
    doppler = frame["type"] == "doppler"
    obstacles = {
        "with no transmitted frequency (give `frequency`)": doppler & (frame["frequency_hz"] == 0),
        "with no turnaround ratio (give `turnaround_ratio`)": (
            doppler & (frame["path"] == "two-way") & (frame["turnaround_ratio"] == 0)
        ),
    }
    frame = rows.expressible(frame, path, _FAMILIES, obstacles)
    frame = frame.assign(family=frame["type"].astype(object).map(_FAMILIES))
    links = ["object", "site", "path", *rows.LINK_NUMBERS]
    # The standard has no keyword for a sigma. A comment holds it where one value serves a whole segment.
    uniform = frame.groupby([*links, "type"], observed=True)["sigma"].nunique(dropna=False).max() == 1
    rows.report_lost_columns(observations, path, sigmas=not uniform)
    plain = names.stand_ins([*frame["site"].unique(), *frame["object"].unique()], spaces=True)
    groups = frame.groupby([*links, "family"], observed=True, sort=False)
    return [_segment(group, plain, uniform) for _, group in groups]


def write_kvn(observations: Observations, path: Path, options: WriteOptions) -> None:
    """Write a TDM in KVN."""
    body = []
    for meta, records in _segments(observations, path, options):
        body += ["", "META_START", *writing.kvn_lines(meta), "META_STOP", "DATA_START"]
        body += [*(f"{keyword} = {written} {value}" for keyword, written, value in records), "DATA_STOP"]
    write_text(path, writing.kvn_message("TDM", options, int(observations.times.max()), body))


def write_xml(observations: Observations, path: Path, options: WriteOptions) -> None:
    """Write a TDM in XML."""
    parts = [
        (
            meta,
            [writing.xml_element("observation", [("EPOCH", at), (key, value)]) for key, at, value in records],
        )
        for meta, records in _segments(observations, path, options)
    ]
    write_text(path, writing.xml_message("TDM", options, int(observations.times.max()), parts))
