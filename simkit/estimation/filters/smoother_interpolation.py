"""A filter's estimates at times other than those of its observations."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from simkit.core.arrays import Floats
from simkit.estimation.filters.system import Step
from simkit.estimation.filters.updates import SquareRootFilter
from simkit.estimation.solution import StateHistory


def estimates_at(
    times: Floats,
    filtered: StateHistory,
    smoothed: StateHistory,
    step: Callable[[Floats, float, float], Step],
) -> tuple[StateHistory, StateHistory]:
    """The filtered and smoothed estimates at `times`, given those that a filter left.

    No time may precede the filter's first. In each gap the filter predicts, and the smoother runs back from
    the estimate at the gap's end; past its last time both are the prediction. `step(x, start, end)`
    linearises the motion about x.
    """
    known = filtered.t_s
    wanted, back = np.unique(times, return_inverse=True)
    gaps = np.searchsorted(known, wanted, side="right") - 1
    pieces: tuple[list[StateHistory], list[StateHistory]] = [], []
    for gap in np.unique(gaps).tolist():
        inside = wanted[gaps == gap]
        stops = np.union1d(inside, known[gap : gap + 2])
        if inside[-1] == known[gap]:
            histories, rows = (filtered, smoothed), np.array([gap])
        else:
            estimate, reference = (
                SquareRootFilter(filtered.values[gap], filtered.root(gap)),
                smoothed.values[gap],
            )
            estimate.keep()
            for start, end in pairwise(stops.tolist()):
                taken = step(reference, start, end)
                estimate.predict(taken.moved(estimate.mean), taken.transition, taken.noise_root)
                estimate.keep()
                reference = taken.end
            ending = (smoothed.values[gap + 1], smoothed.root(gap + 1)) if gap + 1 < len(known) else None
            histories, rows = estimate.histories(stops, ending), np.searchsorted(stops, inside)
        for kept, history in zip(pieces, histories, strict=True):
            kept.append(StateHistory(inside, history.values[rows], history.covariances[rows]))
    forward, both = (
        StateHistory(
            times,
            np.vstack([each.values for each in kept])[back],
            np.vstack([each.covariances for each in kept])[back],
        )
        for kept in pieces
    )
    return forward, both
