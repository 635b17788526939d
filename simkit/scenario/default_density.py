"""The warning for drag that rests on the default density, which holds for no particular date."""

import math
from collections.abc import Container
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from simkit.core.arrays import Floats
from simkit.core.constants import EARTH_MU, EARTH_RADIUS
from simkit.core.errors import warn
from simkit.dynamics.forces.atmosphere import Exponential
from simkit.dynamics.integrator.events import REENTRY_HEIGHT
from simkit.dynamics.spacecraft import Spacecraft
from simkit.scenario.models import Models
from simkit.scenario.schema import Scenario

NEGLIGIBLE = 10.0  # m along the track, over the arc
_LARGEST_QUOTED = 1e6  # m; beyond this the first-order estimate means little
_SLOWEST = 1e3  # m/s; it keeps the estimate finite for an orbit that is nearly a parabola
_STEP = math.tau / 720  # of true anomaly


def _default_air(forces: object) -> Exponential | None:
    air = getattr(forces, "drag", None)
    return air if isinstance(air, Exponential) and "density" not in air.model_fields_set else None


def tables_with_default(scenario: Scenario) -> list[str]:
    """The tables of forces that leave the density unstated, which a resolved scenario no longer shows."""
    tables = {"forces": scenario.forces, "estimate.forces": scenario.estimate.forces}
    return [name for name, forces in tables.items() if _default_air(forces)]


def restore_default(resolved: dict[str, Any], names: Container[str]) -> None:
    """Take the default density out of the named tables of a resolved scenario, so that it warns again."""
    for name, parent in (("forces", resolved), ("estimate.forces", resolved.get("estimate"))):
        with suppress(KeyError, TypeError):  # an edited manifest is judged when its scenario is read
            if parent and name in names and parent["forces"]["drag"]["density"] == Exponential().density:
                del parent["forces"]["drag"]["density"]


def _area(air: Exponential, craft: Spacecraft) -> float:
    """Over all directions, each exposed side of a plate shows a quarter of its area."""
    if air.shape == "sphere" or not craft.plates:
        return craft.drag_area
    return sum(
        plate.area
        * (0.5 if (plate.normal == "sun" if plate.two_sided is None else plate.two_sided) else 0.25)
        for plate in craft.plates
    )


def _drift(air: Exponential, ballistic: float, state: Floats, seconds: float) -> float:
    """About how far drag moves a satellite along its two-body orbit in a time, which may be negative.

    Work done at the rate w changes the mean motion, and so moves the satellite by 3 / (n a) times the double
    integral of w over time. `ballistic` is cd times the area over the mass.
    """
    position, velocity = state[:3], math.copysign(1, seconds) * state[3:]
    radius, momentum = np.linalg.norm(position), np.linalg.norm(np.cross(position, velocity))
    if momentum == 0:
        return 0.0
    energy, semi_latus = velocity @ velocity / 2 - EARTH_MU / radius, momentum**2 / EARTH_MU
    e_cosine, e_sine = semi_latus / radius - 1, position @ velocity / radius * momentum / EARTH_MU
    ahead = np.arange(_STEP / 2, math.tau, _STEP)
    inverse = (1 + e_cosine * np.cos(ahead) - e_sine * np.sin(ahead)) / semi_latus
    # The orbit is followed for one turn, or until it escapes or re-enters.
    flown = np.logical_and.accumulate((inverse > 0) & (inverse < 1 / (EARTH_RADIUS + REENTRY_HEIGHT)))
    radii = 1 / inverse[flown]
    steps = radii**2 / momentum * _STEP
    speeds = np.sqrt(np.maximum(2 * (energy + EARTH_MU / radii), 0))
    density = air.density * np.exp((EARTH_RADIUS + air.altitude - radii) / air.scale_height)
    work = 0.5 * ballistic * density * speeds**3 * steps
    left = np.maximum(abs(seconds) - (np.cumsum(steps) - steps / 2), 0)
    if flown.all():  # each point is passed again after every period
        period = steps.sum()
        passes = np.ceil(left / period)
        left = passes * (left - (passes - 1) * period / 2)
    return float(3 * (work @ left) / max(math.sqrt(2 * abs(energy)), _SLOWEST))


def warn_of_default_density(
    models: Models, states: ArrayLike, span: tuple[float, float], start: float = 0.0
) -> None:
    """Warn if drag has the default density, and moves any of these orbits by more than `NEGLIGIBLE`.

    `states` are one or more GCRF states at `start`. They are followed over `span`. Nothing is integrated,
    so call this first: the warning then also explains a re-entry that comes too early.
    """
    craft = models.spacecraft
    if (air := _default_air(models.forces)) is None:
        return
    ballistic = craft.cd * _area(air, craft) / craft.mass
    initial = np.asarray(states, np.float64).reshape(-1, 6)
    drift = max(
        (_drift(air, ballistic, state, end - start) for state in initial for end in span), default=0.0
    )
    if drift <= NEGLIGIBLE:
        return
    rounded = float(f"{min(drift, _LARGEST_QUOTED):.0e}")
    size = f"{rounded:g} m" if rounded < 1e3 else f"{rounded / 1e3:g} km"
    orbits = "the orbit" if len(initial) == 1 else "some orbits"
    warn(
        "Drag uses the default exponential atmosphere, whose density can be wrong tenfold or more, and moves "
        f"{orbits} by {'over' if drift > _LARGEST_QUOTED else 'about'} {size}. "
        'Set drag = "nrlmsise00" in [forces], beside the other forces that you want, or state the `density` '
        "of the exponential model."
    )
