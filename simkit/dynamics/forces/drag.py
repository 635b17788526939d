"""Drag in air that turns with the Earth (Montenbruck and Gill, Satellite Orbits, sections 3.5 and 7.3.4)."""

from typing import Annotated, Literal

import numpy as np

from simkit.core.constants import EARTH_RADIUS
from simkit.core.kernels.elementary import direction, exp, norm
from simkit.core.kernels.jit import Plugin
from simkit.core.kernels.lanes import (
    Pointer,
    add_to,
    cross,
    cross_matrix,
    diagonal,
    maximum,
    outer,
    vector_at,
)
from simkit.core.parameters import Parameter
from simkit.core.settings import ByModel, Length, Quantity, Table
from simkit.dynamics.force import Context, Force, ForceKey
from simkit.dynamics.point import (
    ACCELERATION,
    BY_POSITION,
    BY_VELOCITY,
    POSITION,
    SPIN,
    VELOCITY,
    parameter,
    set_partial,
)

_AREA, _DENSITY, _RADIUS, _SCALE_HEIGHT = range(4)


class Exponential(Table):
    """density * exp(-(r - 6378136.3 m - altitude) / scale_height). The defaults suit 700 to 800 km."""

    model: Literal["exponential"] = "exponential"
    density: Annotated[float, Quantity("kg/m3", least=0)] = 3.614e-13
    """Density at `altitude`."""
    altitude: Length = 700e3
    """Reference height above a sphere of 6378136.3 m."""
    scale_height: Annotated[float, Quantity("m", least=1000)] = 88667.0
    """The height over which density falls by a factor e."""


@Plugin
def exponential_drag(point: Pointer, own: Pointer, constants: Pointer, partials: int) -> None:
    position, spin = vector_at(point, POSITION), vector_at(point, SPIN)
    cd, per_mass = parameter(own, 0), 1.0 / parameter(own, 1)
    up = direction(position)[0]
    density = constants[_DENSITY] * exp((constants[_RADIUS] - position @ up) / constants[_SCALE_HEIGHT])
    airspeed = vector_at(point, VELOCITY) - cross(spin, position)
    speed = maximum(norm(airspeed), 1e-30)
    factor = -0.5 * constants[_AREA] * density * per_mass * speed
    acceleration = cd * factor * airspeed
    add_to(point, ACCELERATION, acceleration)
    if partials:
        set_partial(own, 0, factor * airspeed)
        set_partial(own, 1, -per_mass * acceleration)
        by_velocity = diagonal(cd * factor) + outer(acceleration, airspeed * (1.0 / (speed * speed)))
        add_to(point, BY_VELOCITY, by_velocity)
        thinning = outer(acceleration, up * (-1 / constants[_SCALE_HEIGHT]))
        add_to(point, BY_POSITION, thinning - by_velocity @ cross_matrix(spin))


def build(air: Exponential, context: Context) -> list[Force]:
    craft = context.spacecraft
    constants = np.array([craft.drag_area, air.density, EARTH_RADIUS + air.altitude, air.scale_height])
    parameters = Parameter("cd", craft.cd), Parameter("mass", craft.mass, "kg")
    return [Force("drag", exponential_drag, constants, parameters)]


KEY = ForceKey(Annotated[Exponential | None, ByModel()], None, "Atmospheric drag.", build)
