"""The terms of an observation: its geometry, and the corrections on its link."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from simkit.compiled.jit import Plugin
from simkit.core.arrays import Floats
from simkit.core.constants import SPEED_OF_LIGHT
from simkit.core.parameters import SATELLITE, Owner
from simkit.environment.tables import Environment
from simkit.measurements.aberration import ascension_shift, declination_shift, earth_beta
from simkit.measurements.atmosphere import Troposphere, ionosphere_delay, ionosphere_slant
from simkit.measurements.observables.angles import declination, elevation, right_ascension
from simkit.measurements.observables.ranging import distance, projected_rate
from simkit.measurements.series import Link, Series, Term
from simkit.measurements.sites import Network
from simkit.measurements.tracking import Tracking

_HALF_STEP = 0.05  # s; the atmosphere's rate is a central difference over twice this


def _scale(series: Series) -> Floats | float:
    """From the kernel's unit to the type's. A two-way Doppler shift counts both legs."""
    if not series.component.is_frequency:
        return 1.0
    legs = 2 if series.link.path == "two-way" else 1
    return -legs * series.frequency * series.received_ratio / SPEED_OF_LIGHT


def _length(series: Series, kernel: Plugin, function: Callable[[Any], Any] | None, weight: Any) -> list[Term]:
    """The terms by which a length shows in a series: as itself in a range, and else by its rate."""
    if series.component.sensitive_as == "range":
        return [Term((kernel,), 0.0, weight, function)]
    interval = series.count_interval
    later, earlier = (_HALF_STEP, -_HALF_STEP) if interval is None else (0.0, -interval)
    weight = weight * _scale(series) / (later - earlier)
    return [Term((kernel,), later, weight, function), Term((kernel,), earlier, -weight, function)]


def _troposphere(air: Troposphere, series: Series, _: Environment) -> list[Term]:
    if series.component.sensitive_as == "elevation":
        return [Term((elevation,), 0.0, 1.0, air.refraction)]
    return _length(series, elevation, air.delay, 1.0) if series.component.sensitive_as else []


def _ionosphere(tec: float, series: Series, _: Environment) -> list[Term]:
    down = series.frequency * series.received_ratio
    delay = (ionosphere_delay(tec, series.frequency) + ionosphere_delay(tec, down)) / 2
    # Ranges are timed on the modulation, which is delayed; rates on the carrier, which is advanced.
    sign = 1 if series.component.sensitive_as == "range" else -1
    return _length(series, elevation, ionosphere_slant, sign * delay)


def _transponder(delay: float, series: Series, _: Environment) -> list[Term]:
    return [Term((), 0.0, SPEED_OF_LIGHT * delay / 2)] if series.component.sensitive_as == "range" else []


def _aberration(series: Series, environment: Environment) -> list[Term]:
    shift = ascension_shift if series.component.kernel is right_ascension else declination_shift
    return [
        Term(
            (right_ascension, declination), 0.0, 1.0, partial(shift, earth_beta(environment.epoch, series.t))
        )
    ]


def link_of(observer: Owner, tracking: Tracking, path: str, network: Network) -> Link:
    """The link to the satellite, with the corrections that a [[tracking]] table asks for."""
    corrections: list[Callable[[Series, Environment], list[Term]]] = []
    if tracking.troposphere:
        corrections.append(partial(_troposphere, Troposphere.over(network.sites[network.index[observer]])))
    if tracking.tec:
        corrections.append(partial(_ionosphere, tracking.tec))
    if tracking.transponder_delay and path == "two-way":
        corrections.append(partial(_transponder, tracking.transponder_delay))
    if tracking.aberration:
        corrections.append(_aberration)
    return Link(observer, SATELLITE, path, tuple(corrections))


def terms(series: Series, environment: Environment) -> Iterator[Term]:
    """All terms of a series. The first is a plain sample of a kernel."""
    if series.count_interval is None:
        kernel = projected_rate if series.tracking.rate == "projected" else series.component.kernel
        yield Term((kernel,), 0.0, _scale(series))
    else:
        yield from _length(series, distance, None, 1.0)
    for correction in series.link.corrections:
        yield from correction(series, environment)
