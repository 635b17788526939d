"""The random errors of one series: white and Gauss-Markov noise, and outliers."""

import math

import numpy as np

from simkit.compiled.jit import kernel
from simkit.core.arrays import Bools, Floats
from simkit.core.streams import Streams
from simkit.measurements.series import Series

LOWEST_NOISE_SINE = math.sin(math.radians(3))


@kernel
def gauss_markov(t: Floats, correlation_time: float, noise: Floats) -> None:
    """Turn white noise of unit variance into a stationary first-order process, exactly for any spacing."""
    for index in range(1, len(t)):
        kept = math.exp(-abs(t[index] - t[index - 1]) / correlation_time)
        noise[index] = kept * noise[index - 1] + math.sqrt(1 - kept * kept) * noise[index]


def total_sigma(series: Series) -> float:
    """Of the white and the correlated noise together."""
    return math.hypot(series.setting("sigma") or 0.0, series.setting("correlated_sigma") or 0.0)


def draw_errors(series: Series, streams: Streams) -> tuple[Floats, Bools | None]:
    """The errors of a series, in units of its `total_sigma`, and which of them are outliers."""
    tracking, count = series.tracking, len(series.t)
    name = series.link.observer.name, series.component.name, series.link.path
    errors = streams("white", *name).standard_normal(count)
    if tracking.correlation_time:
        correlated = streams("correlated", *name).standard_normal(count)
        gauss_markov(series.t, tracking.correlation_time, correlated)
        white_sigma = series.setting("sigma") or 0.0
        correlated_sigma = series.setting("correlated_sigma") or 0.0
        errors = (white_sigma * errors + correlated_sigma * correlated) / total_sigma(series)
    if not tracking.outlier_rate:
        return errors, None
    chance, size = streams("outliers", *name).random((count, 2)).T
    outliers, signed = chance < tracking.outlier_rate, 2 * size - 1
    return errors + outliers * tracking.outlier_size * (signed + np.copysign(1, signed)), outliers
