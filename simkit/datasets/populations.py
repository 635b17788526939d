"""Where the orbits of a data set come from: [orbit], a catalogue, or distributions over elements."""

import math
from typing import Any, NamedTuple

from simkit.core.arrays import Floats
from simkit.core.constants import EARTH_RADIUS
from simkit.core.errors import InputError, warn
from simkit.core.parameters import Parameter
from simkit.core.streams import Streams
from simkit.dynamics.elements import Keplerian, true_from_mean
from simkit.dynamics.mean_elements import MeanElements
from simkit.environment import time
from simkit.formats import catalogue
from simkit.formats.element_sets import Catalogue
from simkit.scenario.sampling import Distribution, RandomOrbits
from simkit.scenario.schema import Scenario
from simkit.simulation.dispersion import Draw, draws_of

_ELEMENT_UNITS = {"semi_major_axis": "m", "altitude": "m", "eccentricity": ""}  # the others are angles


class Task(NamedTuple):
    """Some samples, with their element sets if they come from a catalogue."""

    numbers: range
    elements: tuple[MeanElements, ...] = ()


def read_catalogues(scenario: Scenario) -> list[MeanElements]:
    """Every element set of [dataset] that can be used, in the order of the files."""
    with scenario.blamed("dataset.catalogue"):
        files = scenario.dataset.catalogue
        found = Catalogue(entry for path in files for entry in catalogue.read_entries(path))
        found.report()
    ends = time.after(scenario.epoch, [0.0, scenario.time.duration]).tolist()
    ages = [max(abs(end - elements.epoch) for end in ends) / time.DAY_NS for elements in found]
    if stale := sum(age > catalogue.STALE_DAYS for age in ages):
        warn(
            f"{stale} of {len(found)} element sets are used over {catalogue.STALE_DAYS} days from their "
            f"epoch, and up to {max(ages):.0f}. SGP4 errors grow by km a day: see the column element_age_s."
        )
    return found


def element_draws(orbits: RandomOrbits) -> list[Draw]:
    """A fixed element is a distribution of no width."""
    draws = []
    for name, given in orbits:
        if given is not None:
            own = given if isinstance(given, Distribution) else Distribution(centre=given, sigma=0.0)
            parameter = Parameter(name, 0.0, _ELEMENT_UNITS.get(name, "deg"))
            (draw,) = draws_of(own, [parameter], f"dataset.orbits.{name}")
            draws.append(draw)
            if name == "semi_major_axis" and draw.largest < EARTH_RADIUS:
                raise InputError(
                    "dataset.orbits.semi_major_axis: Every such orbit is inside the Earth. "
                    'Bare numbers are metres; for km write a string such as "7000 km".'
                )
    return draws


def draw_elements(draws: list[Draw], streams: Streams) -> dict[str, Any]:
    return {draw.parameter.name: draw.value(streams, 0.0) for draw in draws}


def state_of(drawn: dict[str, float], mu: float) -> Floats:
    """The GCRF state of drawn elements, which are in SI and radians."""
    axis = drawn["semi_major_axis"] if "semi_major_axis" in drawn else EARTH_RADIUS + drawn["altitude"]
    eccentricity, inclination = drawn["eccentricity"], drawn["inclination"]
    if not 0 <= eccentricity < 1:
        raise InputError(
            f"The eccentricity was drawn as {eccentricity:.4g}, which is not that of an ellipse."
        )
    if not 0 <= inclination <= math.pi:
        raise InputError(
            f"The inclination was drawn as {math.degrees(inclination):.4g} deg, outside 0 to 180."
        )
    if (depth := EARTH_RADIUS - axis * (1 - eccentricity)) > 0:
        raise InputError(f"The perigee was drawn {depth / 1e3:.4g} km inside the Earth.")
    anomaly = true_from_mean(drawn["mean_anomaly"], eccentricity)
    angles = inclination, drawn["raan"], drawn["argument_of_perigee"], anomaly
    return Keplerian(axis, eccentricity, *angles).state(mu)
