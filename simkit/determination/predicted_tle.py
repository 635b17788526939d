"""A TLE fitted to a predicted orbit, with the error of its lines as they are printed."""

import math
from dataclasses import dataclass, replace

import numpy as np

from simkit.core.arrays import Floats
from simkit.core.constants import DAY, EARTH_MU
from simkit.core.errors import InputError, warn
from simkit.determination.fitted_orbit import FittedOrbit
from simkit.determination.prediction import Prediction
from simkit.dynamics.mean_elements import MeanElements
from simkit.dynamics.sgp4_fit import rough_elements
from simkit.dynamics.sgp4_orbit import Sgp4Orbit, teme_table
from simkit.dynamics.tle_fit import fit_elements
from simkit.dynamics.trajectory import OrbitEndedError
from simkit.environment import time
from simkit.formats.catalogue import warn_if_stale
from simkit.formats.tle import format_tle, parse_tles
from simkit.scenario.models import environment_of

_ANGLE = math.tau / 37  # between the states that are fitted, where the orbit turns fastest
_FEWEST, _MOST = 60, 4000  # states that are fitted
_BESIDE = 0.1  # of its span; how far outside that a TLE's epoch may lie with no warning
_POOR = 1e-3  # of the orbit's radius; SGP4 follows an ordinary orbit some ten times better


@dataclass(frozen=True)
class FittedTle:
    """`text` is the TLE. Its distance from the orbit, in metres, is taken over `span`, two instants."""

    text: str
    elements: MeanElements
    span: tuple[int, int]
    rms: float
    largest: float
    bstar_fitted: bool


def _as_printed(elements: MeanElements) -> MeanElements:
    return parse_tles(format_tle(elements))[0]


def _revolution(known: MeanElements, fresh: MeanElements) -> int:
    """The revolution number of `known`, counted on by the ascending nodes between the two epochs."""
    days = (fresh.epoch - known.epoch) / time.DAY_NS
    turns = days * (known.mean_motion_rev_day + fresh.mean_motion_rev_day) / 2
    before, after = ((one.argument_of_perigee_deg + one.mean_anomaly_deg) % 360 for one in (known, fresh))
    return max(known.revolution_number + round(turns + (before - after) / 360), 0)


def _identified(elements: MeanElements, orbit: FittedOrbit, number: int | None) -> MeanElements:
    """With the name and numbers of an SGP4 fit's own elements, unless another number is chosen."""
    known = orbit.elements
    if known is None or number not in (None, known.number):
        name = known.name if known else orbit.models.name
        return replace(elements, name=name, number=elements.number if number is None else number)
    return replace(
        elements,
        name=known.name,
        number=known.number,
        designator=known.designator,
        classification=known.classification,
        revolution_number=known.revolution_number and _revolution(known, elements),
    )


def _sample_times(rows: Prediction, first: float, last: float) -> Floats:
    """Fine enough to follow the orbit, whatever the step of its table."""
    fastest = math.sqrt(EARTH_MU / np.linalg.norm(rows.states[:, :3], axis=1).min() ** 3)
    count = int(np.clip((last - first) * fastest / _ANGLE, _FEWEST, _MOST))
    return np.linspace(first, last, 2 * count + 1)


def fitted_tle(
    orbit: FittedOrbit, rows: Prediction, window: tuple[float, float], at: int, number: int | None
) -> FittedTle:
    """The TLE of the instant `at` that best follows the orbit over a `window` within its `rows`.

    Every other sample is fitted, and the error is taken on all of them.
    """
    if window[1] <= window[0]:
        raise InputError(
            "The prediction has no span to fit a TLE over. Give an earlier start or a later end."
        )
    t = _sample_times(rows, *window)
    span = time.after(orbit.epoch, window).tolist()
    smoothed = orbit.noise and orbit.final and t[0] < orbit.final.t  # which no one trajectory follows
    states = orbit.predict(t).states if smoothed else orbit.trajectory(*window).states(t)
    at = _as_printed(_identified(rough_elements(states[0], at, ""), orbit, number)).epoch
    wanted = float(time.since(orbit.epoch, at))
    table = teme_table(environment_of(orbit.models, min(t[0], wanted), max(t[-1], wanted)).days)
    bstar = orbit.elements.bstar if orbit.elements else 0.0
    try:
        found, observable = fit_elements(
            t[::2], states[::2], epoch=orbit.epoch, table=table, at=at, bstar=bstar
        )
        elements = _as_printed(_identified(found, orbit, number))
        printed = Sgp4Orbit(elements, orbit.epoch, table, (t[0], t[-1])).states(t)
    except OrbitEndedError:
        raise InputError(
            f"No TLE of {time.format_time(at, digits=0)} UTC follows this orbit, since by SGP4 it decays or "
            "escapes on the way. Choose an epoch within the span, and end the span well before any re-entry."
        ) from None
    misses = np.linalg.norm((printed - states)[:, :3], axis=1)
    rms = float(np.sqrt(np.mean(misses**2)))
    if any(t[0] <= jump < t[-1] for jump in rows.jumps):
        warn(
            "The orbit has a manoeuvre or another change of force within the span of the TLE, which SGP4 "
            "cannot follow. For a better TLE, start the prediction after it."
        )
    if misses.max() > _POOR * np.linalg.norm(states[:, :3], axis=1).min():
        warn(f"The TLE is up to {misses.max() / 1e3:.3g} km from the predicted orbit. Shorten the span.")
    if t[-1] - t[0] < DAY / elements.mean_motion_rev_day:
        warn("The TLE is fitted to less than one revolution, so it may be far off outside that span.")
    if (outside := max(t[0] - wanted, wanted - t[-1])) > _BESIDE * (t[-1] - t[0]):
        warn(
            f"The TLE's epoch lies {outside / 3600:.3g} h outside the span that it is fitted over, and there "
            "it may be much further off than stated. To fit it there, start the prediction at that epoch."
        )
    warn_if_stale(elements, min(max(at, span[0]), span[1]))
    return FittedTle(format_tle(elements), elements, (span[0], span[1]), rms, float(misses.max()), observable)
