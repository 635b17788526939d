"""The checks of a converged fit against its residuals, and against the truth where there is one.

A job issues the doubtful findings as warnings, and the report lists them all.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import chdtr, chdtrc

from simkit.core.arrays import Bools, Floats
from simkit.core.printing import counted, number, ratio, site_name
from simkit.dynamics.elements import rtn_rotation
from simkit.estimation.covariance import correlations, is_positive_definite, nees

Level = Literal["good", "plain", "doubtful", "bad"]
_RARE = 0.001  # a result less likely than this is not put down to chance
_TRIMMED = 0.9  # rejection and robust losses leave an RMS somewhat below 1
_MOST_REJECTED = 0.1
_MOST_SIGMAS_ALONG_ARC = 5.0


class Finding(NamedTuple):
    level: Level
    text: str
    headline: str = ""  # what the report's verdict says, if this is the first that is doubtful


def doubtful(findings: Iterable[Finding | None]) -> list[str]:
    """The texts of those that turn a report amber."""
    return [finding.text for finding in findings if finding and finding.level == "doubtful"]


class SeriesStatistics(NamedTuple):
    """The residuals of one site and type. `ratio` is the RMS over the sigmas; all are of the rows used."""

    site: str
    type: str
    used: int
    rejected: int
    mean: float
    rms: float
    ratio: float


def series_statistics(
    sites: pd.Categorical, types: pd.Categorical, residuals: Floats, sigmas: Floats, rejected: Bools
) -> list[SeriesStatistics]:
    kinds, kept = len(types.categories), np.where(rejected, 0.0, residuals)
    codes = sites.codes.astype(np.int64) * kinds + types.codes
    with np.errstate(all="ignore"):
        terms = ~rejected, rejected, kept, kept**2, (kept / sigmas) ** 2
        used, left_out, *sums = (np.bincount(codes, term) for term in terms)
        means = np.array([sums[0] / used, np.sqrt(sums[1] / used), np.sqrt(sums[2] / used)]).T.tolist()
    return [
        SeriesStatistics(
            sites.categories[k // kinds],
            types.categories[k % kinds],
            int(used[k]),
            int(left_out[k]),
            *means[k],
        )
        for k in np.flatnonzero(used + left_out).tolist()
    ]


def overall_ratio(series: Sequence[SeriesStatistics]) -> float:
    """The RMS of all residuals that were used, over their sigmas."""
    used = sum(each.used for each in series)
    return (
        math.sqrt(sum(each.used * each.ratio**2 for each in series if each.used) / used) if used else math.nan
    )


def of_residual_size(series: Sequence[SeriesStatistics], parameters: int) -> Finding:
    used, rms = sum(each.used for each in series), overall_ratio(series)
    said = f"The residuals of {counted(used, 'observation')} have an RMS of {ratio(rms)} times their sigmas"
    if not math.isfinite(rms):
        return Finding("doubtful", "Some residuals could not be computed.", "its residuals are not all known")
    if used <= parameters:
        text = f"Residuals test nothing here: {counted(used, 'observation')}, and as many parameters or more."
        return Finding("doubtful", text, "there are too few observations to check it")
    if chdtrc(used, used * rms**2) < _RARE:
        text = (
            f"{said}, more than independent noise explains, so the covariance is probably too small. "
            "Look for a missing force, a bias, outliers or understated noise."
        )
        return Finding("doubtful", text, "it does not match the observations to within their noise")
    if rms < _TRIMMED and chdtr(used - parameters, used * rms**2) < _RARE:
        text = (
            f"{said}, less than independent noise explains. "
            "The sigmas may be too large, or the errors correlated."
        )
        return Finding("doubtful", text, "the residuals are smaller than the stated noise")
    return Finding("good", f"{said}, which the stated noise explains.")


def of_each_series(series: Sequence[SeriesStatistics]) -> Iterator[Finding]:
    known = [each for each in series if math.isfinite(each.ratio)]
    poor = [each for each in known if chdtrc(each.used, each.used * each.ratio**2) * len(known) < _RARE]
    if poor and len(known) > 1:
        worst = max(poor, key=lambda each: each.ratio)
        which = f"{worst.type} from {site_name(worst.site)}"
        text = f"The worst match is {which}, at {ratio(worst.ratio)} sigmas RMS."
        yield Finding("doubtful", text, "some of the observations do not match it")
    if rejected := sum(each.rejected for each in series):
        share = rejected / (rejected + sum(each.used for each in series))
        text = f"The fit rejected {counted(rejected, 'observation')}, {number(100 * share, 2)} % of all."
        yield Finding(
            "doubtful" if share > _MOST_REJECTED else "plain", text, "it rejected many observations"
        )


def of_covariance(covariance: Floats) -> Finding | None:
    """None if the covariance can be used."""
    if is_positive_definite(covariance) and is_positive_definite(correlations(covariance)):
        return None
    text = "The covariance is missing or not positive definite, so the sigmas cannot be used."
    return Finding("doubtful", text, "its uncertainty is unknown")


def at_epoch(
    names: Sequence[str], covariance: Floats, scaled: Floats, position_error: Floats | None
) -> Finding:
    """`scaled` is each parameter's error over its sigma, and NaN where its truth is unknown."""
    solved = tuple(names[:3]) == ("x", "y", "z")
    spread = f"a formal uncertainty of {number(np.sqrt(covariance.diagonal()[:3].sum()))} m (3D RMS)."
    if position_error is None:
        said = f"The position at the epoch has {spread} " if solved else ""
        return Finding(
            "plain",
            f"{said}There is no truth to check against: the sigmas hold only if the models are right.",
        )
    said = f"At the epoch the position is {number(float(np.linalg.norm(position_error)))} m from the truth"
    said += f", with {spread}" if solved else "; it was held fixed."
    known = np.isfinite(scaled)
    if not (count := int(known.sum())):
        return Finding("plain", f"{said} No parameter has a true value to test its sigma against.")
    value = float(nees(scaled[known], correlations(covariance)[known][:, known]))
    which = "the parameters" if known.all() else f"the {counted(count, 'parameter')} with a known truth"
    said, test = (
        f"{said} Taken together, the errors of {which}",
        f"NEES {number(value)}, where {count} is typical",
    )
    if chdtrc(count, value) < _RARE:
        text = f"{said} are too large for their covariance ({test})."
        return Finding("doubtful", text, "it is further from the truth than its covariance allows")
    return Finding("good", f"{said} are within what chance allows ({test}).")


def rtn_errors(t: Floats, states: Floats, true_t: Floats, true_states: Floats) -> Floats:
    """Position errors (k, 3) on the RTN axes; NaN at the times that the table of the truth lacks."""
    rows = np.minimum(np.searchsorted(true_t, t - 2e-9), len(true_t) - 1)
    errors = np.einsum("kij,kj->ki", rtn_rotation(states), (states - true_states[rows])[:, :3])
    return np.where(abs(true_t[rows] - t)[:, None] <= 2e-9, errors, np.nan)


def along_arc(errors: Floats, sigmas: Floats) -> Iterator[Finding]:
    """From position errors and sigmas (k, 3) on the RTN axes."""
    known = np.isfinite(errors[:, 0])
    errors, sigmas = errors[known], sigmas[known]
    if not (sigmas > 0).any():
        return
    distance, worst = np.linalg.norm(errors, axis=1), np.max(abs(errors[sigmas > 0]) / sigmas[sigmas > 0])
    text = (
        f"Along the arc the position error has an RMS of {number(np.sqrt(np.mean(distance**2)))} m and "
        f"reaches {number(distance.max())} m; on any one axis it reaches {number(worst, 2)} sigmas."
    )
    level: Level = "doubtful" if worst > _MOST_SIGMAS_ALONG_ARC else "good"
    yield Finding(level, text, "along the arc it strays further from the truth than its covariance allows")
