"""What a filter believed as it ran: its NEES along the arc, and the whiteness of its innovations.

Its smoothed state at the start is not enough: a filter that ignores every observation returns its prior
there, which is consistent. Bar-Shalom, Li and Kirubarajan (2001), section 5.4.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy.linalg import blas

from simkit.estimation.linear import triangularize
from simkit.estimation.solution import StateHistory
from simkit.monte_carlo.trials import Fitted

CHECKPOINTS = range(1, 11)
# Columns, with their units.
OF_INNOVATIONS = {"mean_nis": "", "innovation_correlation": "", "whiteness": ""}
ALONG_ARC = {
    f"arc_{kind}_{k}": unit
    for kind, unit in (("t_s", "s"), ("nees", ""), ("distance", "m"))
    for k in CHECKPOINTS
}


def _along_arc(fit: Fitted, history: StateHistory, judged: Sequence[str]) -> list[float]:
    """The times, the NEES and the position's error: after the first update, the last, and others between."""
    first = min(int(np.searchsorted(history.t_s, fit.problem.t_s[0])), len(history.t_s) - 1)
    rows = np.linspace(first, len(history.t_s) - 1, len(CHECKPOINTS)).round().astype(int)
    places = [fit.joint.names.index(name) for name in judged]
    truths = np.tile([fit.case.true_values[name] for name in judged], (len(rows), 1))
    truths[:, :6] = fit.case.trajectory.states(history.t_s[rows])
    errors, found = history.values[rows][:, places] - truths, [math.nan] * len(rows)
    for index, row in enumerate(rows if history.covariances.size else ()):
        # By square roots, since the covariance after one update can span more digits than a float has.
        upper = triangularize(history.root(row)[places].T)
        found[index] = np.square(blas.dtrsv(upper, errors[index], trans=1)).sum()
    return [*history.t_s[rows], *found, *np.linalg.norm(errors[:, :3], axis=1)]


def _whiteness(fit: Fitted) -> tuple[float, float]:
    """The correlation of each normalised innovation with the next of its site and type; and a statistic.

    That is the sum of their products over the root of the sum of their squares. For independent, symmetric
    innovations of any size it has a variance of 1, and tails no heavier than a Gaussian's.
    """
    met, rejected = fit.solution.innovations, fit.solution.rejected
    assert met
    normalised = np.copysign(np.sqrt(met.nis), met.values)
    used = [normalised[series.rows[~rejected[series.rows]]] for series in fit.problem.measurements.series]
    earlier, later = np.concatenate([each[:-1] for each in used]), np.concatenate([each[1:] for each in used])
    if not (products := earlier * later).any():
        return math.nan, math.nan
    correlation = products.sum() / math.sqrt((earlier @ earlier) * (later @ later))
    return correlation, products.sum() / math.sqrt(products @ products)


def scores(fit: Fitted, judged: Sequence[str]) -> dict[str, float]:
    """The columns of `OF_INNOVATIONS` and of `ALONG_ARC`, as far as the solution has what they need."""
    found: dict[str, float] = {}
    if fit.solution.innovations:
        found |= zip(OF_INNOVATIONS, [fit.solution.mean_nis, *_whiteness(fit)], strict=True)
    if fit.solution.history:
        found |= zip(ALONG_ARC, _along_arc(fit, fit.solution.history, judged), strict=True)
    return found
