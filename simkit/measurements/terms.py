"""An observation as a sum of terms, each a weighted function of one geometric sample.

An instantaneous range rate is one term. Integrated over a count interval it is the difference of two ranges,
and the atmosphere adds functions of the elevation. So effects compose, and partials follow by the chain rule.
"""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from simkit.compiled.jit import Plugin
from simkit.core.arrays import Floats
from simkit.core.constants import SPEED_OF_LIGHT
from simkit.measurements.atmosphere import Troposphere, ionosphere_delay, ionosphere_slant
from simkit.measurements.observables.angles import elevation
from simkit.measurements.observables.ranging import distance, projected_rate
from simkit.measurements.series import Series
from simkit.measurements.sites import Network

_HALF_STEP = 0.05  # s; the atmosphere's rate is a central difference over twice this


class Term(NamedTuple):
    """weight * function(kernel sampled `shift` seconds after the tags of a series)."""

    kernel: Plugin
    shift: Floats | float
    weight: Floats | float
    function: Callable[[Any], Any] | None = None


def _scale(series: Series) -> Floats | float:
    """From the kernel's unit to the type's. A two-way Doppler shift counts both legs."""
    if not series.component.is_frequency:
        return 1.0
    legs = 2 if series.path == "two-way" else 1
    return -legs * series.frequency * series.received_ratio / SPEED_OF_LIGHT


def _length(series: Series, kernel: Plugin, function: Callable[[Any], Any] | None, weight: Any) -> list[Term]:
    """The terms by which a length shows in a series: as itself in a range, and else by its rate."""
    if series.component.sensitive_as == "range":
        return [Term(kernel, 0.0, weight, function)]
    interval = series.count_interval
    later, earlier = (_HALF_STEP, -_HALF_STEP) if interval is None else (0.0, -interval)
    weight = weight * _scale(series) / (later - earlier)
    return [Term(kernel, later, weight, function), Term(kernel, earlier, -weight, function)]


def terms(series: Series, network: Network) -> Iterator[Term]:
    """All terms of a series. The first is a plain sample of a kernel."""
    tracking, response = series.tracking, series.component.sensitive_as
    if series.count_interval is None:
        kernel = projected_rate if tracking.rate == "projected" else series.component.kernel
        yield Term(kernel, 0.0, _scale(series))
    else:
        yield from _length(series, distance, None, 1.0)
    if tracking.troposphere and response:
        air = Troposphere.over(network.sites[series.site])
        if response == "elevation":
            yield Term(elevation, 0.0, 1.0, air.refraction)
        else:
            yield from _length(series, elevation, air.delay, 1.0)
    if tracking.tec and response in ("range", "rate"):
        down = series.frequency * series.received_ratio
        delay = (ionosphere_delay(tracking.tec, series.frequency) + ionosphere_delay(tracking.tec, down)) / 2
        # Ranges are timed on the modulation, which is delayed; rates on the carrier, which is advanced.
        yield from _length(series, elevation, ionosphere_slant, delay if response == "range" else -delay)
