"""One module a force. `KEYS` registers each under its key in the [forces] table."""

from simkit.dynamics.force import ForceKey
from simkit.dynamics.forces import (
    drag,
    empirical,
    gravity,
    manoeuvres,
    radiation,
    relativity,
    third_body,
    tides,
)

# Forces are summed in this order. Gravity is last, so that the small ones lose no digits to it.
KEYS: dict[str, ForceKey] = {
    "relativity": relativity.KEY,
    "ocean_tides": tides.OCEAN_KEY,
    "solid_tides": tides.SOLID_KEY,
    "empirical": empirical.KEY,
    "srp": radiation.KEY,
    "drag": drag.KEY,
    "third_bodies": third_body.KEY,
    "manoeuvres": manoeuvres.KEY,
    "gravity": gravity.KEY,
}
