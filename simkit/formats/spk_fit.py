"""Choosing how SPICE is to interpolate a table of states, and estimating the error between them."""

from typing import NamedTuple

import numpy as np

from simkit.core.arrays import Floats, Ints
from simkit.dynamics.stencils import newton_terms

_MOST_INTERVALS = 20_000  # a longer table is judged from this many, evenly spread


class Scheme(NamedTuple):
    """Hermite (SPK type 13) or Lagrange (type 9) interpolation over `window` states."""

    hermite: bool
    window: int

    @property
    def degree(self) -> int:
        """Of the polynomial."""
        return self.window * (1 + self.hermite) - 1


# Lagrange wins where velocities are not the exact derivative of the positions, as with SGP4.
_SCHEMES = (Scheme(True, 4), Scheme(True, 6), Scheme(True, 8), Scheme(False, 8), Scheme(False, 12))


def _midpoints(seconds: Floats, states: Floats, intervals: Ints, scheme: Scheme) -> Floats:
    """Positions at the middle of each interval."""
    first = np.clip(intervals + 1 - scheme.window // 2, 0, len(seconds) - scheme.window)
    rows = first[:, None] + np.arange(scheme.window)
    at = (seconds[intervals] + seconds[intervals + 1]) / 2 - seconds[first]
    terms = newton_terms(seconds, states, rows, at[:, None], hermite=scheme.hermite)
    return np.asarray(terms.sum(axis=(0, 2)))


def best_scheme(seconds: Floats, states: Floats) -> tuple[Scheme, float]:
    """The scheme with the least estimated error, and that error in the states' unit of length.

    The estimate is the largest change, midway between states, when two more states join the window.
    """
    count = len(seconds)
    intervals = np.unique(np.linspace(0, count - 2, min(count - 1, _MOST_INTERVALS)).round().astype(np.int64))
    rivals = {
        scheme: scheme._replace(window=scheme.window + 2) for scheme in _SCHEMES if scheme.window + 2 <= count
    }
    if not rivals:  # too few states to widen the window, so narrow it, which overstates the error
        window = count - count % 2
        rivals = {Scheme(True, window): Scheme(True, 2) if window > 2 else Scheme(False, 2)}
    errors = {}
    for scheme, rival in rivals.items():
        own, other = (_midpoints(seconds, states, intervals, each) for each in (scheme, rival))
        errors[scheme] = float(np.linalg.norm(own - other, axis=1).max())
    return min(errors.items(), key=lambda pair: pair[1])
