"""The keywords of a TDM (CCSDS 503.0-B-2), and what becomes of those that a file misspells.

Most metadata have a default, so a misspelt keyword that was passed over would change the values in silence.
"""

import copy
import re
from collections.abc import Iterable
from functools import lru_cache

from simkit.core.errors import warn
from simkit.core.text import Source, untypeset
from simkit.formats.ccsds import parsing


def _numbered(*stems: str) -> list[str]:
    return [f"{stem}_{participant}" for stem in stems for participant in range(1, 6)]


_CORRECTED = ("ANGLE_1", "ANGLE_2", "DOPPLER", "MAG", "RANGE", "RCS", "RECEIVE", "TRANSMIT")
METADATA = frozenset(
    [
        *("TRACK_ID", "DATA_TYPES", "TIME_SYSTEM", "START_TIME", "STOP_TIME", "DATA_QUALITY"),
        *("MODE", "PATH", "PATH_1", "PATH_2", "TRANSMIT_BAND", "RECEIVE_BAND", "FREQ_OFFSET"),
        *("TURNAROUND_NUMERATOR", "TURNAROUND_DENOMINATOR"),
        *("TIMETAG_REF", "INTEGRATION_INTERVAL", "INTEGRATION_REF", "INTERPOLATION", "INTERPOLATION_DEGREE"),
        *("RANGE_MODE", "RANGE_MODULUS", "RANGE_UNITS", "ANGLE_TYPE", "REFERENCE_FRAME"),
        *("DOPPLER_COUNT_BIAS", "DOPPLER_COUNT_SCALE", "DOPPLER_COUNT_ROLLOVER"),
        *_numbered("PARTICIPANT", "EPHEMERIS_NAME", "TRANSMIT_DELAY", "RECEIVE_DELAY"),
        *(f"CORRECTION_{name}" for name in _CORRECTED),
        *("CORRECTION_ABERRATION_YEARLY", "CORRECTION_ABERRATION_DIURNAL", "CORRECTIONS_APPLIED"),
    ]
)
# Of the data keywords, those that are used. The reader reports any other as skipped.
_DATA = frozenset(
    [
        *("RANGE", "ANGLE_1", "ANGLE_2", "DOPPLER_INSTANTANEOUS", "DOPPLER_INTEGRATED", "RECEIVE_FREQ"),
        *_numbered("RECEIVE_FREQ", "TRANSMIT_FREQ", "TRANSMIT_FREQ_RATE"),
    ]
)
_SHORTEST_GUESSED = 8  # letters; one slip in a shorter keyword may well be another word
_SPACED_KEYWORD = re.compile(
    r"^[ \t]*+(?!COMMENT)([A-Z]\w*+(?:[ -]\w++){1,3})(?=[ \t]*=)", re.IGNORECASE | re.MULTILINE | re.ASCII
)


def _one_slip_apart(first: str, second: str) -> bool:
    """Whether one letter was added, dropped, changed, or swapped with the next."""
    while first and second and first[0] == second[0]:
        first, second = first[1:], second[1:]
    while first and second and first[-1] == second[-1]:
        first, second = first[:-1], second[:-1]
    swapped = len(first) == 2 and first == second[::-1]
    return (first + second).isalpha() and (swapped or max(len(first), len(second)) == 1)


def _is_spelling_of(written: str, keyword: str) -> bool:
    letters, proper = written.replace("_", ""), keyword.replace("_", "")
    if letters == proper or sorted(written.split("_")) == sorted(keyword.split("_")):
        return True
    return len(proper) >= _SHORTEST_GUESSED and _one_slip_apart(letters, proper)


@lru_cache(maxsize=256)
def _meant(written: str, keywords: frozenset[str]) -> str:
    """The one keyword that `written` can stand for; or else `written` itself."""
    if written in keywords or len(written) > 80:
        return written
    candidates = [keyword for keyword in keywords if _is_spelling_of(written, keyword)]
    return candidates[0] if len(candidates) == 1 else written


def _respelt(source: Source, items: Iterable[parsing.Item], keywords: frozenset[str]) -> list[parsing.Item]:
    found, reported = [], set()
    for item in items:
        keyword = _meant(item.key, keywords)
        if keyword != item.key and item.key not in reported:
            reported.add(item.key)
            warn(f"{source.name}: {item.key} is not a TDM keyword, and was read as {keyword}.")
        found.append(item if keyword == item.key else item._replace(key=keyword))
    return found


def _with_underscores(source: Source) -> Source:
    """KVN whose keywords have underscores in place of any spaces or hyphens."""

    def joined(match: re.Match[str]) -> str:
        warn(f"{source.name}: the keyword {match[1][:80]!r} was read with underscores between its words.")
        return re.sub("[ -]", "_", match[1])

    if source.head.lstrip().startswith("<"):
        return source
    mended = copy.copy(source)
    mended.text = _SPACED_KEYWORD.sub(joined, untypeset(source.text))
    return mended


def segments(source: Source) -> list[parsing.Segment]:
    """The segments of a TDM. Plainly misspelt keywords are corrected, and unknown ones reported."""
    found = parsing.segments(_with_underscores(source), "TDM")
    for segment in found:
        stated, segment.meta = segment.meta.values(), {}
        for item in _respelt(source, stated, METADATA):
            segment.state(item)
        segment.data = _respelt(source, segment.data, _DATA)
    if unknown := sorted({key[:40] for segment in found for key in segment.meta if key not in METADATA}):
        warn(
            f"{source.name}: ignored metadata that the TDM standard does not have: "
            f"{', '.join(unknown[:20])}. If one stands for a keyword of the standard, rename it."
        )
    return found
