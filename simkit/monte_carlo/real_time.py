"""What a filter believed as it ran: its NEES along the arc, and the whiteness of its innovations.

Its smoothed state at the start is not enough: a filter that ignores every observation returns its prior
there, which is consistent. Bar-Shalom, Li and Kirubarajan (2001), section 5.4.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy.linalg import blas

from simkit.estimation.linear import triangularize
from simkit.monte_carlo.trials import Fitted

CHECKPOINTS = range(1, 11)
COLUMNS = (
    "mean_nis",
    "innovation_correlation",
    "whiteness",
    *(f"arc_{kind}_{k}" for kind in ("t_s", "nees") for k in CHECKPOINTS),
)


def _along_arc(fit: Fitted, judged: Sequence[str]) -> list[float]:
    """The times, then the NEES, just after the first update, the last, and others evenly counted between."""
    history = fit.solution.history
    assert history
    first = np.searchsorted(history.t_s, fit.problem.t_s[0])
    rows = np.linspace(first, len(history.t_s) - 1, len(CHECKPOINTS)).round().astype(int)
    places = [fit.problem.parameters.index(name) for name in judged]
    truths = np.tile([fit.case.true_values[name] for name in judged], (len(rows), 1))
    truths[:, :6] = fit.case.trajectory.states(history.t_s[rows])
    found: list[float] = history.t_s[rows].tolist()
    for row, truth in zip(rows, truths, strict=True):
        # By square roots, since the covariance after one update can span more digits than a float has.
        upper = triangularize(history.root(row)[places].T)
        found.append(np.square(blas.dtrsv(upper, history.values[row, places] - truth, trans=1)).sum())
    return found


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


def scores(fit: Fitted, judged: Sequence[str]) -> list[float]:
    """The value of each of `COLUMNS`."""
    return [fit.solution.mean_nis, *_whiteness(fit), *_along_arc(fit, judged)]
