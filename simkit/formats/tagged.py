"""Rows of UTC time, type, site and values, as Orekit's orbit determination examples have them."""

import math
import re
from collections import Counter

from simkit.core.errors import InputError, located, warn
from simkit.core.text import Source, number
from simkit.formats import times
from simkit.formats.options import ReadOptions
from simkit.formats.rows import Row, gather
from simkit.formats.tabular import observation_table
from simkit.measurements.observations import Observations

# The types of each tag's values, and their unit in SI: km, km/s and degrees.
_TAGS = {
    "RANGE": (("range",), 1e3),
    "RANGE_RATE": (("range_rate",), 1e3),
    "AZ_EL": (("azimuth", "elevation"), math.pi / 180),
}
_ROW = re.compile(rf"\d{{4}}-[\d-]+T\S+\s+(?:{'|'.join(_TAGS)})\s+\S+\s+[+-]?[\d.]")


def recognises(source: Source) -> bool:
    """Whether the first line that is no comment is such a row."""
    lines = (line.strip() for line in source.head.split("\n"))
    return bool(_ROW.match(next((line for line in lines if line and not line.startswith("#")), "")))


def read(source: Source, options: ReadOptions) -> Observations:
    """The RANGE (km), RANGE_RATE (km/s) and AZ_EL (deg) rows. A warning lists the others."""
    if "value" in (options.columns or ()):  # the caller describes a long table, whose units are SI
        return observation_table.read(source, options)
    warn(f"{source.name} states no units; took km, km/s and degrees, as Orekit's examples have them.")
    records = [(line, text.split()) for line, text in source.lines() if not text.startswith("#")]
    written = [fields[0] for _, fields in records]
    instants = times.parse_column(written, "UTC", lambda row: source.at(records[row][0]))
    rows = []
    skipped: Counter[str] = Counter()
    for (line, fields), instant in zip(records, instants.tolist(), strict=True):
        if len(fields) > 2 and fields[1] not in _TAGS:
            skipped[f"{fields[1][:40]} (not modelled)"] += 1
            continue
        with located(source.at(line)):
            if len(fields) < 3 or len(fields) != 3 + len(_TAGS[fields[1]][0]):
                raise InputError("Expected a time, a type, a site and one value, or two for AZ_EL.")
            kinds, unit = _TAGS[fields[1]]
            values = zip(kinds, fields[3:], strict=True)
            rows += [Row(instant, fields[2], kind, number(value) * unit) for kind, value in values]
    return gather(source, rows, skipped)
