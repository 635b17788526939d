"""Columns of written times, in the spellings that tables have."""

import re
from collections.abc import Callable, Sequence
from decimal import Decimal
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from simkit.core.arrays import Ints
from simkit.core.errors import InputError, located, warn
from simkit.environment import time

_PLAIN_ISO = r"^(?:19|20)\d\d-\d\d-\d\d[T ]\d\d:\d\d:[0-5]\d(?:\.\d{1,9})?$"
UNIX_ORIGIN, GPS_ORIGIN = -10957, -7300  # 1970-01-01 and 1980-01-06, in days since 2000


def _parse_any(texts: list[str], scale: str, place: Callable[[int], str]) -> Ints:
    day_first = time.day_comes_first(set(texts))
    try:
        instants = time.parse_times(texts, scale, day_first)
    except InputError:
        for row, text in enumerate(texts):
            with located(place(row)):
                time.parse_times([text], scale, day_first)
        raise
    if not any("second" in time.written_fields(text) for text in texts):
        warn(
            f"{place(0)}: {texts[0]!r} has no seconds. A spreadsheet may have cut them off: check the times."
        )
    return instants


def parse_column(texts: Any, scale: str, place: Callable[[int], str]) -> Ints:
    """Instants from a list or an Arrow array of written times. `place` names a row in messages."""
    import pyarrow as pa
    import pyarrow.compute as pc

    cells = pa.array(texts, pa.string())
    bare = pc.utf8_rtrim(cells, "Z")
    quick = pc.match_substring_regex(bare, _PLAIN_ISO).to_numpy(zero_copy_only=False)
    instants = np.zeros(len(cells), np.int64)
    try:
        days, within = np.divmod(
            bare.filter(quick).cast(pa.timestamp("ns")).cast(pa.int64()).to_numpy(), time.DAY_NS
        )
        instants[quick] = time.from_days(days + UNIX_ORIGIN, within, scale)
    except pa.ArrowInvalid:
        quick = np.zeros(len(cells), bool)  # an impossible date, which the full parser will name
    if len(rest := np.flatnonzero(~quick)):
        instants[rest] = _parse_any(cells.take(rest).to_pylist(), scale, lambda row: place(int(rest[row])))
    return instants


def parse_day_counts(texts: Sequence[str], mjd_of_zero: float, scale: str) -> Ints:
    """Instants from decimal day counts such as Julian dates, keeping more digits than one float holds."""
    parts = [re.fullmatch(r"(\d+)(\.\d+)", text) for text in texts]
    whole = [float(part[1] if part else text) for part, text in zip(parts, texts, strict=True)]
    fraction = [float(part[2]) if part else 0.0 for part in parts]
    return time.from_mjd(np.array(whole) + mjd_of_zero, fraction, scale)


def parse_second_counts(texts: Sequence[str], seconds: float, origins: ArrayLike, scale: str) -> Ints:
    """Instants from decimal counts of a unit that is `seconds` long, keeping every digit.

    They count from the days `origins`, and every day has 86400 s, as in Unix time and in GPS time.
    """
    nanoseconds = Decimal(round(seconds * time.SECOND))
    counts = [round(Decimal(text) * nanoseconds) for text in texts]
    if max(map(abs, counts), default=0) > 6 * 10**18:
        raise InputError("A count of seconds spans over 190 years. Name its unit, as in unix_time_ms.")
    days, within = np.divmod(np.array(counts, np.int64), time.DAY_NS)
    return time.from_days(days + np.asarray(origins, np.int64), within, scale)
