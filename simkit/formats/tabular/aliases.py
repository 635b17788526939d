"""The names by which tables call frames and time scales."""

import re
from collections.abc import Sequence
from typing import Any

from simkit.core.errors import InputError, suggest
from simkit.environment.frames import FRAMES

INERTIAL = "ECI"  # which rules out ITRF, and leaves open which inertial frame is meant

# In the patterns, `~` is an optional separator. These names mean a frame wherever they stand.
_FRAMES = {
    "ITRF": r"itr[fs](?:~(?:\d\d){1,2}(?!\d))?|ecef|ecf|ecr|earth~(?:cente?red\W*earth~)?fixed|ig[sb]\d\d",
    "GCRF": r"gcr[fs]|(?:earth)?icr[fs][123]?",
    "EME2000": r"eme~2000|eme2k|(?<!since )(?<!past )(?<!after )j~2000(?:\.0)?|j2k|(?:earth)?mj2000eq",
    "TEME": r"teme(?:~of~date)?|true~equator\W*(?:and~)?mean~equinox(?:~of~date)?",
    "TOD": r"true~(?:equator\W*(?:and~)?(?:true~)?equinox~)?of~date",
    "MOD": r"mean~(?:equator\W*(?:and~)?(?:mean~)?equinox~)?of~date",
    INERTIAL: r"eci|earth~cente?red~inertial",
}
# These are also everyday words or name other things, so they count only where a frame is expected.
_WHERE_EXPECTED = {"ITRF": r"fixed|wgs~84", "TOD": "tod", "MOD": "mod", INERTIAL: "inertial"}
_UNSUPPORTED = (
    r"ecliptic|eclip[jb]\d{4}|[a-z]*mj2000ec|b1950|pef|[ct]ir[fs]|(?:teme|true|mean)~of~epoch|(?:helio|seleno)centric"
    r"|(?:moon|lunar?|mars|sun)~(?:fixed|cente?red|inertial|mj2000eq|icrf)"
)
SCALE_NAMES = {
    spelling: scale
    for scale, spellings in {
        "UTC": "utc utcg gmt zulu",
        "TAI": "tai taig",
        "TT": "tt tdt tdtg",
        "TDB": "tdb tdbg",
        "GPS": "gps gpst gpsg",
        "GST": "gst",
        "BDT": "bdt",
        "A1": "a1",
        "UT1": "ut1",
        "LOCAL": "local lclg",
    }.items()
    for spelling in spellings.split()
}


def _as_words(pattern: str) -> re.Pattern[str]:
    """A word ends at any character but a letter, or where camel case starts the next, as in `ecefX`."""
    separated = pattern.replace("~", "[ _-]?")
    return re.compile(rf"(?:(?<![A-Za-z])|(?<=[a-z])(?=[A-Z]))(?i:{separated})(?![a-z])(?![A-Z]{{3}})")


_ANYWHERE = {frame: _as_words(pattern) for frame, pattern in _FRAMES.items()}
_EXPECTED = {
    frame: _as_words("|".join(filter(None, [pattern, _WHERE_EXPECTED.get(frame)])))
    for frame, pattern in _FRAMES.items()
}
_FOREIGN = _as_words(_UNSUPPORTED)


def frames_in(text: str, *, expected: bool) -> set[str]:
    """The frames that `text` names: ours, `INERTIAL`, or as written one that is not supported.

    `expected` says that the text is there to name a frame, and is not just any sentence.
    """
    if foreign := _FOREIGN.search(text):
        return {foreign[0]}
    found = {frame for frame, words in (_EXPECTED if expected else _ANYWHERE).items() if words.search(text)}
    if found - {INERTIAL, "ITRF"}:
        found.discard(INERTIAL)  # "ECI (J2000)"
    if re.search(r"(?i)[ig]cr[fs]\W{1,3}j2000|j2000\W{1,3}[ig]cr[fs]", text):
        found.discard("EME2000")  # JPL's "ICRF/J2000"
    return found


def without_frame(name: str) -> tuple[str, str]:
    """A column's name less the frame in it, and that frame; "" if it names none."""
    name = re.sub(r"(?i)^(v?[xyz])?(ecef|eci)(v?[xyz])?(?![a-z])", r"\1 \2 \3", name)
    if len(found := frames_in(name, expected=True)) != 1:
        return name, ""
    frame = found.pop()
    for words in (_FOREIGN, *_EXPECTED.values()):
        name = words.sub(" ", name)
    return name, frame


def frame_argument(given: Any, known: Sequence[str] = FRAMES) -> str:
    """Our name for the frame that a caller gives, which must be one of `known`."""
    name = given.strip() if isinstance(given, str) else ""
    for frame in known:
        if _EXPECTED[frame].fullmatch(name):
            return frame
    raise InputError(f"The frame {repr(given)[:40]} is not supported here. {suggest(name, known)}")


def scale_name(text: str) -> str:
    """Our name for the time scale that `text` starts with; else the text itself."""
    word = re.match(r"\W*(A\.1|[A-Za-z]+1?)(?![A-Za-z]|\s*[+-]\s*\d*:?0*[1-9])", text)
    return SCALE_NAMES.get(word[1].lower().replace(".", "") if word else "", text.strip()[:20])
