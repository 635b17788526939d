"""A catalogue in order of how well its objects explain observations, and whether one stands out."""

import math
from collections.abc import Sequence
from typing import Literal, NamedTuple

from simkit.determination.candidates import Score, Scorer
from simkit.determination.screening import screen
from simkit.dynamics.mean_elements import MeanElements
from simkit.dynamics.trajectory import OrbitEndedError
from simkit.formats.element_sets import Unusable

Verdict = Literal["identified", "ambiguous", "none"]

MOST_MISFIT = 3.0  # of an object that fits
_EXPLAINED = 2.0  # allowances for the error of a TLE, within which it may be why an object fits worse
_CLEAR_RATIO = 1.5  # of weighted RMS, by which the best must beat another object
_CLEAR_CHI_SQUARE = 2 * math.log(1000)  # and the difference that makes it a thousand times as likely
_LEAST_UP, _MOSTLY_UP = 0.5, 0.9  # shares of the observations: to be ranked, and to fit
_THINNED, _FINALISTS = 300, 50  # observations on which all objects are scored; objects scored on all


class Candidate(NamedTuple):
    """An element set with its score, or else with the reason why it has none."""

    entry: MeanElements | Unusable
    status: Literal["ranked", "below horizon", "decayed", "damaged", "not SGP4"]
    reason: str = ""
    above_horizon: float = math.nan  # the share of the observations
    score: Score | None = None

    @property
    def fits(self) -> bool:
        return (
            self.score is not None and self.score.misfit <= MOST_MISFIT and self.above_horizon >= _MOSTLY_UP
        )

    @property
    def label(self) -> str:
        return f"{self.entry.number} {self.entry.name}".strip()


def _examined(scorer: Scorer, elements: MeanElements, share: float, doubted: bool) -> Candidate:
    try:
        if doubted:
            scorer.orbit(elements).check()
        if share < _LEAST_UP:
            reason = f"It is below the horizon at {100 * (1 - share):.0f} % of the observations."
            return Candidate(elements, "below horizon", reason, share)
        score = scorer.score(elements)
    except OrbitEndedError as error:
        return Candidate(elements, "decayed", str(error))
    if not math.isfinite(score.weighted_rms):
        return Candidate(elements, "damaged", "SGP4 gives no finite position from these elements.")
    return Candidate(elements, "ranked", "", share, score)


def _by_score(candidate: Candidate) -> float:
    return candidate.score.weighted_rms if candidate.score else math.inf


def ranked(entries: Sequence[MeanElements | Unusable], scorer: Scorer) -> list[Candidate]:
    """Every entry: first those with a score, the best first, and then the others in their own order.

    With many observations and objects, all are scored on a sample of the observations. The best, and any
    that fit, are then scored on all.
    """
    usable = [entry for entry in entries if isinstance(entry, MeanElements)]
    shares, doubts = screen(usable, scorer.measured.model, scorer.measured.t_s)
    count = len(scorer.measured.t_s)
    many = count > 2 * _THINNED and (shares >= _LEAST_UP).sum() > 2 * _FINALISTS
    quick = scorer.thinned(_THINNED) if many else scorer
    looks = zip(usable, shares.tolist(), doubts, strict=True)
    found = sorted((_examined(quick, *look) for look in looks), key=_by_score)
    for place, (entry, _, _, share, score) in enumerate(found):
        if score and score.rows < count and (place < _FINALISTS or found[place].fits):
            assert isinstance(entry, MeanElements)
            found[place] = _examined(scorer, entry, share, False)
    return sorted(found, key=_by_score) + [
        Candidate(entry, "damaged" if entry.damaged else "not SGP4", str(entry.error))
        for entry in entries
        if isinstance(entry, Unusable)
    ]


def same_object(one: Candidate, other: Candidate) -> bool:
    """Two different sets of one epoch are two objects, as where several bear a placeholder number."""
    a, b = one.entry, other.entry
    assert isinstance(a, MeanElements) and isinstance(b, MeanElements)
    return (a.number, a.name) == (b.number, b.name) and (a.epoch != b.epoch or a == b)


def _close(best: Score, other: Score) -> bool:
    """Residuals above the noise show that the sigmas are too small, so the best's own set the scale."""
    excess = other.weighted_rms**2 - best.weighted_rms**2
    gain = best.rows * excess / max(best.weighted_rms, 1.0) ** 2
    alike = other.weighted_rms < _CLEAR_RATIO * best.weighted_rms or gain < _CLEAR_CHI_SQUARE
    return alike or (other.misfit <= MOST_MISFIT and excess <= (_EXPLAINED * other.allowance) ** 2)


def judged(candidates: Sequence[Candidate]) -> tuple[Verdict, list[Candidate]]:
    """The verdict on ranked candidates, and the other objects that the best does not rule out."""
    if not any(candidate.fits for candidate in candidates):
        return "none", []
    best, *others = candidates
    assert best.score
    rivals: list[Candidate] = []
    for other in others:
        close = other.score and (_close(best.score, other.score) or (other.fits and not best.fits))
        if close and not any(same_object(other, each) for each in (best, *rivals)):
            rivals.append(other)
    return "ambiguous" if rivals else "identified", rivals
