"""Axes: their limits, ticks and labels."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from simkit.core.arrays import Floats
from simkit.core.printing import number

Ticks = Sequence[tuple[float, str]]


class Axis(NamedTuple):
    low: float
    high: float
    label: str = ""
    ticks: Ticks = ()
    log: bool = False
    upright: bool = False  # long tick labels of an x axis stand on end

    def fraction(self, values: ArrayLike) -> Floats:
        """0 at `low` and 1 at `high`; NaN for what the axis cannot show."""
        given, ends = np.asarray(values, float), np.array([self.low, self.high], float)
        if self.log:
            given, ends = np.log10(np.where(given > 0, given, np.nan)), np.log10(ends)
        return np.asarray(np.where(np.isfinite(given), (given - ends[0]) / (ends[1] - ends[0]), np.nan))

    def unlabelled(self) -> "Axis":
        """For a subplot that shares this axis with the one below."""
        return self._replace(label="", ticks=[(value, "") for value, _ in self.ticks])


def with_unit(name: str, unit: str) -> str:
    return f"{name} ({unit or 'no unit'})"


def _finite(values: ArrayLike) -> Floats:
    given = np.ravel(values).astype(float)
    return np.asarray(given[np.isfinite(given)])


def between(low: float, high: float, label: str, most: int = 6, *, whole: bool = False) -> Axis:
    """An axis with these limits, and at most about `most` round ticks."""
    rough = max((high - low) / most, 1.0 if whole else 0.0)
    power = 10.0 ** math.floor(math.log10(rough))
    step = next(power * factor for factor in (1, 2, 5, 10) if power * factor >= rough * 0.999)
    values = step * np.arange(math.ceil(low / step - 1e-9), math.floor(high / step + 1e-9) + 1)
    return Axis(low, high, label, [(value, number(value, 12)) for value in values.tolist()])


def linear(values: ArrayLike, label: str, most: int = 6) -> Axis:
    """An axis that holds all of the finite values."""
    shown = _finite(values)
    low, high = (float(shown.min()), float(shown.max())) if len(shown) else (0.0, 0.0)
    margin = max(0.05 * (high - low), 1e-9 * abs(high)) if high > low else abs(high) / 2 or 1.0
    return between(low - margin, high + margin, label, most)


def symmetric(values: ArrayLike, label: str, most: int = 6) -> Axis:
    reach = float(abs(_finite(values)).max(initial=0))
    return linear([-reach, reach], label, most)


def logarithmic(values: ArrayLike, label: str, most: int = 8) -> Axis:
    """An axis that holds all of the positive values."""
    shown = _finite(values)
    powers = np.log10(shown[shown > 0]) if (shown > 0).any() else np.zeros(1)
    margin = max(0.05 * np.ptp(powers), (0.8 - np.ptp(powers)) / 2)
    low, high = max(powers.min() - margin, -300), min(powers.max() + margin, 300)
    stride, factors = math.ceil((high - low) / most), (1, 2, 5) if high - low < most / 3 else (1,)
    decades = [power for power in range(math.floor(low), math.ceil(high) + 1) if power % stride == 0]
    ticks = [factor * 10.0**power for power in decades for factor in factors]
    inside = [(tick, number(tick)) for tick in ticks if 10**low <= tick <= 10**high]
    return Axis(10**low, 10**high, label, inside, log=True)


def time_unit(t: ArrayLike) -> tuple[float, str]:
    """The seconds in a unit that suits these times, and its symbol."""
    reach = abs(_finite(t)).max(initial=0)
    units = (86400.0, "d", 4), (3600.0, "h", 3), (60.0, "min", 3)
    return next(((size, symbol) for size, symbol, least in units if reach > least * size), (1.0, "s"))


def elapsed(t: Floats, most: int = 12) -> tuple[Floats, Axis]:
    """Seconds after the start in a suitable unit, and their axis."""
    size, symbol = time_unit(t)
    x, label = t / size, f"Time after the start ({symbol})"
    margin = 0.01 * np.ptp(x)
    if margin <= 1e-9 * abs(x).max():
        return x, linear(x, label, most)
    return x, between(x.min() - margin, x.max() + margin, label, most)


def without_gaps(t: Floats, most: int = 8) -> tuple[Floats, Axis, Floats]:
    """As `elapsed`, with long gaps cut out so that the shape of each pass shows; and where the cuts are."""
    times, place = np.unique(t, return_inverse=True)
    steps = np.diff(times)
    cut = steps > max(10 * float(np.median(steps)), 600.0) if len(steps) else np.zeros(0, bool)
    observed = steps[~cut].sum()
    if not 0 < cut.sum() <= 40 or observed > 0.6 * steps.sum():
        return *elapsed(t, most), np.empty(0)
    size, symbol = time_unit(t)
    gap = observed / size / max(4 * cut.sum(), 20)
    x = np.r_[0, np.cumsum(np.where(cut, gap, steps / size))]
    starts = np.flatnonzero(np.r_[True, cut])
    ticks: list[tuple[float, str]] = []
    for start in starts:
        if not ticks or x[start] - ticks[-1][0] > x[-1] / (most + 2):
            ticks.append((x[start], f"{times[start] / size:.{2 if symbol == 'd' else 1}f}"))
    label = f"Time after the start ({symbol}), with the gaps cut out"
    return x[place], Axis(-gap / 2, x[-1] + gap / 2, label, ticks), x[starts[1:]] - gap / 2
