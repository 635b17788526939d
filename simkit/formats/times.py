"""Columns of written times, in the spellings that tables have."""

import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from simkit.core.arrays import Ints
from simkit.core.errors import InputError, located, warn
from simkit.core.text import untypeset
from simkit.environment import time

_PLAIN_ISO = r"^(?:19|20)\d\d-\d\d-\d\d[T ]\d\d:\d\d:[0-5]\d(?:\.\d{1,9})?$"
_UNIX_DAYS_TO_2000 = 10957
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_NUMBERED = re.compile(r"(\d\d?)([./-])(\d\d?)\2(\d{4}),?(.*)", re.ASCII)
_DAY_FIRST = re.compile(r"(?P<day>\d\d?)[ -](?P<month>[a-z]{3,9})\.?[ -](?P<year>\d{4}),?(?P<rest>.*)", re.I)
_MONTH_FIRST = re.compile(r"(?P<month>[a-z]{3,9})\.? (?P<day>\d\d?),? (?P<year>\d{4}),?(?P<rest>.*)", re.I)
_COMPACT = re.compile(r"(\d{4})(\d\d)(\d\d)T(\d\d)(\d\d)(\d\d.*)", re.ASCII)
_HALF_DAY = re.compile(r"(\S+ )(0?[1-9]|1[0-2])(:[\d:.]+) ?([AP])M", re.IGNORECASE | re.ASCII)


def _day_comes_first(texts: Sequence[str]) -> bool | None:
    """Whether dates such as 01/02/2024 start with the day; None if no date in the column tells."""
    matches = [match for text in texts if (match := _NUMBERED.fullmatch(text))]
    day_first = any(int(match[1]) > 12 or match[2] == "." for match in matches)
    month_first = any(int(match[3]) > 12 for match in matches)
    return None if day_first == month_first else day_first


def _as_iso(text: str, day_first: bool | None) -> str:
    if match := _NUMBERED.fullmatch(text):
        if day_first is None and int(match[1]) != int(match[3]):
            raise InputError(
                f"{text[:40]!r} is ambiguous: the day or the month may be first. Write it year first."
            )
        day, month = (match[1], match[3]) if day_first else (match[3], match[1])
        text = f"{match[4]}-{month}-{day}{match[5]}"
    elif (match := _DAY_FIRST.fullmatch(text) or _MONTH_FIRST.fullmatch(text)) and (
        (month := match["month"][:3].lower()) in _MONTHS
    ):
        text = f"{match['year']}-{_MONTHS.index(month) + 1}-{match['day']}{match['rest']}"
    elif match := _COMPACT.fullmatch(text):
        text = "{}-{}-{}T{}:{}:{}".format(*match.groups())
    if match := _HALF_DAY.fullmatch(text):
        text = f"{match[1]}{int(match[2]) % 12 + 12 * (match[4] in 'Pp')}{match[3]}"
    return text


def _parse_any(texts: list[str], scale: str, place: Callable[[int], str]) -> Ints:
    plain = [" ".join(untypeset(text[:100]).split()) for text in texts]
    day_first = _day_comes_first(plain)
    try:
        spelled = [_as_iso(text, day_first) for text in plain]
        instants = time.parse_times(spelled, scale)
    except InputError:
        for row, text in enumerate(plain):
            with located(place(row)):
                time.parse_time(_as_iso(text, day_first), scale)
        raise
    if all(text.count(":") < 2 for text in spelled):
        warn(
            f"{place(0)}: {plain[0]!r} has no seconds. A spreadsheet may have cut them off: check the times."
        )
    return instants


def parse_column(texts: Any, scale: str, place: Callable[[int], str]) -> Ints:
    """Instants from a list or an Arrow array of written times. `place` names a row in messages."""
    import pyarrow as pa
    import pyarrow.compute as pc

    cells = pa.array(texts, pa.string())
    quick = pc.match_substring_regex(cells, _PLAIN_ISO).to_numpy(zero_copy_only=False)
    instants = np.zeros(len(cells), np.int64)
    try:
        days, within = np.divmod(
            cells.filter(quick).cast(pa.timestamp("ns")).cast(pa.int64()).to_numpy(), time.DAY_NS
        )
        instants[quick] = time.from_days(days - _UNIX_DAYS_TO_2000, within, scale)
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
