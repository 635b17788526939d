"""A filter's estimates at times other than those of its observations."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from simkit.core.arrays import Floats
from simkit.estimation.filters.system import Step
from simkit.estimation.filters.updates import SquareRootFilter, StateHistory


def estimates_at(
    times: Floats,
    known: Floats,
    filtered: StateHistory,
    smoothed: StateHistory,
    step: Callable[[Floats, float, float], Step],
) -> tuple[StateHistory, StateHistory]:
    """The filtered and smoothed estimates at `times`, given those at the rising times `known`.

    No time may precede `known[0]`. In each gap the filter predicts, and the smoother runs back from the
    estimate at the gap's end; past the last known time both are the prediction. `step(x, start, end)`
    linearises the motion about x.
    """
    wanted, back = np.unique(times, return_inverse=True)
    gaps = np.searchsorted(known, wanted, side="right") - 1
    pieces: tuple[list[StateHistory], list[StateHistory]] = [], []
    for gap in np.unique(gaps).tolist():
        inside = wanted[gaps == gap]
        stops = np.union1d(inside, known[gap : gap + 2])
        if inside[-1] == known[gap]:
            tracks, rows = (filtered, smoothed), np.array([gap])
        else:
            belief, reference = (
                SquareRootFilter(filtered.values[gap], filtered.root(gap)),
                smoothed.values[gap],
            )
            belief.keep()
            for start, end in pairwise(stops.tolist()):
                taken = step(reference, start, end)
                belief.predict(taken.moved(belief.mean), taken.transition, taken.noise_root)
                belief.keep()
                reference = taken.end
            ending = (smoothed.values[gap + 1], smoothed.root(gap + 1)) if gap + 1 < len(known) else None
            tracks, rows = belief.tracks(ending), np.searchsorted(stops, inside)
        for kept, track in zip(pieces, tracks, strict=True):
            kept.append(StateHistory(track.values[rows], track.covariances[rows]))
    forward, both = (
        StateHistory(
            np.vstack([each.values for each in kept])[back],
            np.vstack([each.covariances for each in kept])[back],
        )
        for kept in pieces
    )
    return forward, both
