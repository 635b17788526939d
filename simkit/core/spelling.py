"""Telling a slip of the keyboard from another word.

Likeness alone misleads: `latitude` is one swap from `altitude`. So a word of the field is never taken for a
misspelling of another.
"""

import re
from collections.abc import Iterable

# Words that mean something of their own, and that resemble or begin a key, a choice or a unit.
_VOCABULARY = """
    latitude altitude attitude longitude amplitude magnitude aptitude inclination declination
    height weight eight high low law log max min mix mass pass path paths past bias base basis
    date data rate ratio radio late gate state stage start stat stop step steps stem seed speed feed need
    site side size sine line sign sigma time tide tile tle file fill filter type tape name frame game
    mode model node code mean main moon noon month mars mask mark sun sum run spin span plan plane plate
    place phase lift list left drift draft shift drag draw area arc axis axes loss less cost last lost
    guess gauss order border older degree bound round sound solve solver scale shape share slope
    rms rss rtn ric lvlh ntw vnc ned enu eci ecf tirf cirf tod mod toe moe tcb tcg tdt ut1 ut2 gmt tai
    dec tec sec tel doy day delay decay relay trial trail tail train point print prior power tower lower
    unit init limit limits density intensity precision elevation deviation position rotation location
    correction correlation observation observer observed observable propagation propagator integration
    integrator estimator disturbance dispersion distribution tracker tracing nutation duration
    gradient element cosine cone color colour mile mil bar opm omm oem ocm aem tdm cdm rdm
    ekf ukf ckf enkf esf srif srp ssp isp iod pod iss ion key col net rel per out
"""
_WORDS = frozenset(_VOCABULARY.split())


def _words(text: str) -> list[str]:
    return re.findall(r"[^\W_]+|\*", text[:200].casefold().replace("maneuver", "manoeuvre"))


def _edits(typed: str, meant: str) -> int:
    """How many characters must be added, dropped, changed or swapped with their neighbour."""
    rows = [list(range(len(meant) + 1))]
    for i, letter in enumerate(typed, 1):
        row = [i]
        for j, other in enumerate(meant, 1):
            fewest = min(rows[-1][j] + 1, row[-1] + 1, rows[-1][j - 1] + (letter != other))
            if i > 1 and j > 1 and (typed[i - 2], letter) == (other, meant[j - 2]):
                fewest = min(fewest, rows[-2][j - 2] + 1)
            row.append(fewest)
        rows.append(row)
    return rows[-1][-1]


def _is_slip(typed: str, meant: str) -> bool:
    if meant in (typed, f"{typed}s"):
        return True
    if typed in _WORDS or len(typed) < 3 or abs(len(typed) - len(meant)) > 2:
        return False
    if typed.endswith("s") and typed[:-1] in _WORDS:
        return typed[:-1] == meant
    if sorted(filter(str.isdigit, typed)) != sorted(filter(str.isdigit, meant)) or typed.isdigit():
        return False  # another number names another thing
    return _edits(typed, meant) <= (2 if len(meant) >= 8 else 1)


def _misspells(typed: list[str], meant: list[str]) -> bool:
    if len(typed) != len(meant):
        return False
    return all(_is_slip(*pair) for pair in zip(typed, meant, strict=True))


def _abbreviates(typed: list[str], meant: list[str]) -> bool:
    if len(typed) != len(meant):
        return False
    return all(
        short == full
        or (len(short) >= 3 and short.isalpha() and short not in _WORDS and full.startswith(short))
        for short, full in zip(typed, meant, strict=True)
    )


def intended(text: str, choices: Iterable[str]) -> str | None:
    """The one of `choices` that `text` respells, misspells or abbreviates; None if none or several fit."""
    typed = _words(text)
    if not typed:
        return None
    known = {choice: _words(choice) for choice in choices}
    for fits in (lambda one, other: "".join(one) == "".join(other), _abbreviates, _misspells):
        if found := [choice for choice, meant in known.items() if fits(typed, meant)]:
            return found[0] if len(found) == 1 else None
    return None
