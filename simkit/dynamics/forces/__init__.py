"""One module a force. `KEYS` registers each under its key in the [forces] table."""

from simkit.dynamics.force import ForceKey
from simkit.dynamics.forces import drag, gravity, radiation, third_body

# Forces are summed in this order. Gravity is last, so that the small ones lose no digits to it.
KEYS: dict[str, ForceKey] = {
    "srp": radiation.KEY,
    "drag": drag.KEY,
    "third_bodies": third_body.KEY,
    "gravity": gravity.KEY,
}
