"""A fitted orbit along its arc: history.csv, and the formats that `--format` asks for."""

import math
from pathlib import Path

import numpy as np

from simkit.core.arrays import Floats
from simkit.core.constants import DAY
from simkit.core.errors import InputError, warn
from simkit.determination.fitted_orbit import FittedOrbit
from simkit.determination.prediction import Prediction
from simkit.environment import time
from simkit.results import exports
from simkit.scenario.schema import Time

MOST_HISTORY_ROWS = 3000
MOST_EXPORTED_ROWS = 200_000


def _times(first: float, last: float, step: float, most: int) -> Floats:
    """The two ends, and between them the multiples of the truth table's step, thinned to `most`."""
    step *= math.ceil((last - first) / step / most) or 1
    multiples = np.arange(math.ceil(first / step), math.floor(last / step + 1e-9) + 1) * step
    return np.asarray(np.unique(np.rint(np.append(multiples, [first, last]) * time.SECOND)) / time.SECOND)


def _along_arc(orbit: FittedOrbit, observed: Floats, last: float, step: float, most: int) -> Prediction:
    """From the start or the data as far as `last`, or else to the end of the data."""
    first, end = min(float(observed[0]), 0.0), max(float(observed[-1]), 0.0)
    if last > end:
        try:
            return orbit.predict(_times(first, last, step, most))
        except InputError as error:
            warn(f"The fitted orbit is given only as far as the data. {error}")
    return orbit.predict(_times(first, end, step, most))


def history(orbit: FittedOrbit, observed: Floats, arc: Time) -> Prediction:
    """Over the arc, but not much further past the data, tagged `observed`, than they are long."""
    end = max(float(observed[-1]), 0.0)
    return _along_arc(
        orbit, observed, min(arc.duration, end + max(end, 7 * DAY)), arc.step, MOST_HISTORY_ROWS
    )


def export(orbit: FittedOrbit, observed: Floats, arc: Time, folder: Path, formats: list[str]) -> None:
    if "opm" in formats:
        exports.export_ephemeris(orbit.predict(0.0), folder, "estimate", ["opm"], orbit.models.orientation)
    if tables := [name for name in formats if name != "opm"]:
        predicted = _along_arc(orbit, observed, arc.duration, arc.step, MOST_EXPORTED_ROWS)
        exports.export_ephemeris(predicted, folder, "estimate", tables, orbit.models.orientation)
