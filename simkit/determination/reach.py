"""The times for which a fitted orbit can be asked: from its data to its re-entry."""

import math
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from simkit.core.arrays import Floats
from simkit.core.errors import InputError
from simkit.determination.fitted_orbit import FittedOrbit
from simkit.dynamics.trajectory import OrbitEndedError
from simkit.environment import time

Found = TypeVar("Found")
MOST_ROWS = 500_000


def data_span(orbit: FittedOrbit) -> tuple[float, float]:
    """The first and last observation, in seconds after the epoch; the epoch if the fit names none."""
    instants = [instant for each in orbit.coverage for instant in (each.first, each.last)] or [orbit.epoch]
    first, last = time.since(orbit.epoch, [min(instants), max(instants)]).tolist()
    return first, last


def earliest(orbit: FittedOrbit) -> float:
    """The first time of which `predict` can tell. Process noise cannot be followed backwards."""
    if not (orbit.noise and orbit.final):
        return -math.inf
    return float(orbit.histories[0].t_s[0]) if orbit.histories else orbit.final.t


def regular_times(first: float, last: float, step: float, origin: float = 0.0) -> Floats:
    """The two ends, and the times between them that lie whole steps from `origin`."""
    if (last - first) / step > MOST_ROWS:
        raise InputError(
            f"A step of {step:g} s gives {(last - first) / step:.3g} rows, and the limit is {MOST_ROWS:,}. "
            "Lengthen the step, or shorten the span."
        )
    steps = np.arange(math.ceil((first - origin) / step), math.floor((last - origin) / step) + 1)
    inner, margin = origin + step * steps, min(1e-3, step / 10)
    return np.unique(np.r_[first, inner[(inner > first + margin) & (inner < last - margin)], last])


def before_re_entry(evaluate: Callable[[Floats], Found], t: Floats) -> tuple[Found, int, float | None]:
    """`evaluate` at those of the rising times that precede a re-entry; their count; and its time, if any."""
    count, re_entry = len(t), None
    while True:
        try:
            return evaluate(t[:count]), count, re_entry
        except OrbitEndedError as error:
            if not (error.re_entered and t[0] < error.time and count > 1):
                raise
            count, re_entry = min(int(np.searchsorted(t, error.time)), count - 1), error.time
