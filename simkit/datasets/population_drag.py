"""Whether the default density matters to the orbits that a data set draws or takes from a catalogue."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress

from simkit.core.arrays import Floats
from simkit.core.constants import DAY, EARTH_MU
from simkit.core.errors import InputError
from simkit.core.streams import Streams
from simkit.datasets import populations
from simkit.dynamics.elements import Keplerian
from simkit.dynamics.mean_elements import MeanElements
from simkit.scenario.default_density import warn_of_default_density
from simkit.scenario.models import truth_models
from simkit.scenario.schema import Scenario

_JUDGED = 100  # orbits; the same for any number of samples, so that extending a data set alters no warning


def _at_perigee(elements: MeanElements) -> Keplerian:
    axis = (EARTH_MU * (DAY / math.tau / elements.mean_motion_rev_day) ** 2) ** (1 / 3)
    return Keplerian(axis, elements.eccentricity, 0.0, 0.0, 0.0, 0.0)


def _states(scenario: Scenario, catalogue: Sequence[MeanElements]) -> Iterator[Floats]:
    """The first orbits that are drawn, or those of the catalogue with the lowest perigees."""
    if scenario.dataset.orbits:
        draws = populations.element_draws(scenario.dataset.orbits)
        for number in range(_JUDGED):
            with suppress(InputError):  # the sample is reported as invalid when it is made
                drawn = populations.draw_elements(draws, Streams(scenario.seed, number))
                yield populations.state_of(drawn, EARTH_MU)
    elif scenario.dataset.propagator == "numerical":
        orbits = sorted(map(_at_perigee, catalogue), key=lambda o: o.semi_major_axis * (1 - o.eccentricity))
        yield from (orbit.state(EARTH_MU) for orbit in orbits[:_JUDGED])


def check_density(scenario: Scenario, catalogue: Sequence[MeanElements]) -> None:
    """`warn_of_default_density` for the orbits of [dataset]. A truth model does the same for [orbit]."""
    warn_of_default_density(
        truth_models(scenario), list(_states(scenario, catalogue)), (0.0, scenario.time.duration)
    )
