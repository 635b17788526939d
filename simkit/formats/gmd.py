"""GMAT measurement data files (.gmd), after "Tracking Data Types for Orbit Determination" in its manual.

Times are of reception, in TAI days since Julian date 2430000.0. GMAT's two-way Range is the whole round
trip, and its RangeRate the change of the whole path over a count interval that ends at the time tag.
"""

import math
import re
from collections import Counter
from pathlib import Path
from typing import Any

from simkit.core.errors import InputError
from simkit.core.files import write_text
from simkit.core.text import Source, number
from simkit.environment import time
from simkit.formats import names, rows
from simkit.formats.options import ReadOptions, WriteOptions
from simkit.formats.rows import Row
from simkit.measurements.observables import ANGLES
from simkit.measurements.observations import Observations

_ORIGIN_TO_2000 = 21544 * time.DAY_NS + time.DAY_NS // 2
_DECIMALS = 22
_RECORD = re.compile(
    r"^[ \t]*[\d.]+[ \t]+(?:Range|Azimuth|Elevation|RightAsc|Declination|[A-Z]+_)\w*"
    r"[ \t]+9\d{3}(?:[ \t]+\S+){3}",
    re.IGNORECASE | re.MULTILINE,
)
_WRITTEN = {
    "range": "Range 9002",
    "range_rate": "RangeRate 9012",
    "azimuth": "Azimuth 9016",
    "elevation": "Elevation 9017",
}
_READ = {record.split()[0].lower(): kind for kind, record in _WRITTEN.items()} | {"range_skin": "range"}
_BANDS = ((1e9, 2e9, 5), (2e9, 4e9, 1), (7e9, 12e9, 2), (12e9, 18e9, 4), (26.5e9, 40e9, 3))  # L, S, X, Ku, Ka
_HEADER = (
    "GMAT measurement data. Times are of reception, in TAIModJulian.",
    "Range (km) is the FULL round trip. RangeRate (km/s) is the change of the whole path over the count",
    "interval that ends at the time tag. Angles are in degrees, azimuth from north through east.",
)


def recognises(source: Source) -> bool:
    """Whether the file has a GMAT measurement record."""
    return bool(_RECORD.search(source.head))


def _instant(text: str) -> int:
    if not (match := re.fullmatch(r"([0-9]{1,5})(?:\.([0-9]{0,40}))?", text)):
        raise InputError(f"{text[:40]!r} is not a TAIModJulian time, such as 28616.500428240741.")
    scale: int = 10 ** len(match[2] or "")
    within = (int(match[2] or 0) * time.DAY_NS + scale // 2) // scale
    instant = int(match[1]) * time.DAY_NS + within - _ORIGIN_TO_2000
    if instant > (time.LAST_YEAR - 2000) * 365 * time.DAY_NS:
        raise InputError(f"{text} is after {time.LAST_YEAR}. GMAT's days are the usual MJD less 29999.5.")
    return instant


def _row(fields: list[str], kind: str) -> Row | None:
    """The record's observation; None for a three-way or relay link."""
    trailing = 3 if kind == "range_rate" else 1
    stops = [field for field in fields[3:-trailing] if field not in ("{", "}")]
    braced = "{" in fields
    if len(stops) < 2 or (len(stops) > 2 and not braced):
        layout = "{ path } band interval" if kind == "range_rate" else "station spacecraft"
        raise InputError(f"Expected: time {fields[1]} id {layout} value. Check the line.")
    if not braced:
        stops.append(stops[0])
    two_way = len(stops) == 3 and stops[0] == stops[2]
    if len(stops) > 2 and not two_way:
        return None
    row = Row(_instant(fields[0]), stops[-1], kind, number(fields[-1]), object=stops[-2], path="one-way")
    if kind in ANGLES:
        return row._replace(value=math.radians(row.value))
    count = number(fields[-2]) if kind == "range_rate" else math.nan
    if count <= 0:
        raise InputError("The count interval must be positive. Check the line.")
    if two_way:
        return row._replace(value=row.value * 500, path="two-way", count_interval_s=count)
    return row._replace(value=row.value * 1000, count_interval_s=count)


def read(source: Source, options: ReadOptions) -> Observations:
    """The Range, Range_Skin, RangeRate, Azimuth and Elevation records. A warning lists the others."""
    found, comments = [], []
    skipped: Counter[str] = Counter()
    for line, text in source.lines():
        record, _, comment = text.partition("%")
        comments.append(comment)
        if not (fields := record.replace("{", " { ").replace("}", " } ").split()):
            continue
        try:
            if len(fields) < 4 or not fields[2].isdigit():
                raise InputError("Expected: time type id participants value. Start a comment with %.")
            if fields[1].lower() not in _READ:
                skipped[f"{fields[1][:40]} (not modelled)"] += 1
            elif row := _row(fields, _READ[fields[1].lower()]):
                found.append(row)
            else:
                skipped[f"{fields[1]} on a three-way or relay path"] += 1
        except InputError as error:
            raise InputError(f"{source.at(line)}: {error}") from None
    if full := names.from_notes(filter(None, comments)):
        found = [
            r._replace(site=full.get(r.site, r.site), object=full.get(r.object, r.object)) for r in found
        ]
    return rows.gather(source, found, skipped)


def _record(row: Any, plain: dict[str, str]) -> str:
    days, within = divmod(row.instant + _ORIGIN_TO_2000, time.DAY_NS)
    if days < 0:
        raise InputError(f"{row.time} is before 1941-01-05, where GMAT's days begin.")
    start = f"{days}.{within * 10**_DECIMALS // time.DAY_NS:0{_DECIMALS}d} {_WRITTEN[row.type]}"
    site, satellite, two_way = plain[row.site], plain[row.object], row.path == "two-way"
    value = row.value if row.type in ANGLES else row.value / (500 if two_way else 1000)
    if row.type != "range_rate":
        return f"{start} {site} {satellite} {value}"
    band = next((code for low, high, code in _BANDS if low <= row.frequency_hz < high), 0)
    stops = [site, satellite, site] if two_way else [satellite, site]
    return f"{start} {{ {' '.join(stops)} }} {band} {row.count_interval_s} {value}"


def write(observations: Observations, path: Path, options: WriteOptions) -> None:
    """Write two-way range, integrated range rate, azimuth and elevation."""
    frame = rows.link_frame(observations, options)
    obstacles = {
        "that are one-way, as GMAT's Range is not": (frame["type"] == "range") & (frame["path"] == "one-way"),
        "with no count interval, which GMAT's RangeRate needs (if they have one, give `count_interval`)": (
            (frame["type"] == "range_rate") & (frame["count_interval_s"] == 0)
        ),
    }
    frame = rows.expressible(frame, path, _WRITTEN, obstacles)
    rows.report_lost_columns(observations, path, sigmas=True)
    plain = names.stand_ins([*frame["site"].unique(), *frame["object"].unique()], spaces=False)
    lines = [f"% {comment}" for comment in (*_HEADER, *names.notes(plain))]
    write_text(path, "\n".join([*lines, *(_record(row, plain) for row in frame.itertuples()), ""]))
