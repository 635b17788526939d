"""Drag in air that turns with the Earth (Montenbruck and Gill, Satellite Orbits, sections 3.5 and 7.3.4).

There is a kernel for each atmosphere and shape, so that a scenario compiles and runs only what it uses.
"""

from typing import Annotated

import numpy as np

from simkit.compiled.elementary import norm
from simkit.compiled.jit import Plugin, inline, subroutine
from simkit.compiled.lanes import (
    Lanes,
    Matrix,
    Pointer,
    Vector,
    add_to,
    address,
    cross,
    cross_matrix,
    diagonal,
    maximum,
    outer,
    vector_at,
)
from simkit.core.parameters import Parameter
from simkit.core.settings import ByModel
from simkit.dynamics.force import Context, Force, ForceKey
from simkit.dynamics.forces import plates
from simkit.dynamics.forces.atmosphere import Air, Exponential, Nrlmsise00, exponential_air, tabulated_air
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


@inline
def _airspeed(point: Pointer) -> tuple[Vector, Lanes]:
    """The velocity through the air, and its size."""
    airspeed = vector_at(point, VELOCITY) - cross(vector_at(point, SPIN), vector_at(point, POSITION))
    return airspeed, maximum(norm(airspeed), 1e-30)


@inline
def _add_partials(point: Pointer, own: Pointer, per_cd: Vector, by_airspeed: Matrix, air: Air) -> None:
    acceleration = parameter(own, 0) * per_cd
    set_partial(own, 0, per_cd)
    set_partial(own, 1, (-1.0 / parameter(own, 1)) * acceleration)
    add_to(point, BY_VELOCITY, by_airspeed)
    add_to(
        point, BY_POSITION, outer(acceleration, air[1]) - by_airspeed @ cross_matrix(vector_at(point, SPIN))
    )


@inline
def _on_sphere(point: Pointer, own: Pointer, area: float, air: Air, partials: int) -> None:
    cd, per_mass = parameter(own, 0), 1.0 / parameter(own, 1)
    airspeed, speed = _airspeed(point)
    factor = -0.5 * area * air[0] * per_mass * speed
    acceleration = cd * factor * airspeed
    add_to(point, ACCELERATION, acceleration)
    if partials:
        by_airspeed = diagonal(cd * factor) + outer(acceleration, airspeed * (1.0 / (speed * speed)))
        _add_partials(point, own, factor * airspeed, by_airspeed, air)


@subroutine
def _on_plates(point: Pointer, own: Pointer, packed: Pointer, air: Air, partials: int) -> None:
    cd, (airspeed, speed) = parameter(own, 0), _airspeed(point)
    ahead, pressure = airspeed / speed, 0.5 * air[0] * speed * speed / parameter(own, 1)
    push, by_ahead = plates.push(point, packed, ahead, cd * pressure, partials)
    add_to(point, ACCELERATION, cd * pressure * push)
    if partials:
        by_airspeed = (cd * pressure / speed) * (by_ahead + outer(2.0 * push - by_ahead @ ahead, ahead))
        _add_partials(point, own, pressure * push, by_airspeed, air)


# The constants are the sphere's area or the packed plates, and then the atmosphere's.


@Plugin
def exponential_drag(point: Pointer, own: Pointer, constants: Pointer, partials: int) -> None:
    _on_sphere(point, own, constants[0], exponential_air(point, address(constants, 1)), partials)


@Plugin
def tabulated_drag(point: Pointer, own: Pointer, constants: Pointer, partials: int) -> None:
    _on_sphere(point, own, constants[0], tabulated_air(point, address(constants, 1)), partials)


@Plugin
def exponential_plate_drag(point: Pointer, own: Pointer, constants: Pointer, partials: int) -> None:
    _on_plates(point, own, constants, exponential_air(point, address(constants, int(constants[0]))), partials)


@Plugin
def tabulated_plate_drag(point: Pointer, own: Pointer, constants: Pointer, partials: int) -> None:
    _on_plates(point, own, constants, tabulated_air(point, address(constants, int(constants[0]))), partials)


_KERNELS = {
    ("exponential", "sphere"): exponential_drag,
    ("nrlmsise00", "sphere"): tabulated_drag,
    ("exponential", "plates"): exponential_plate_drag,
    ("nrlmsise00", "plates"): tabulated_plate_drag,
}


def build(air: Exponential | Nrlmsise00, context: Context) -> list[Force]:
    craft = context.spacecraft
    shape = air.shape or ("plates" if craft.plates else "sphere")
    surface = plates.pack(craft, light=False) if shape == "plates" else np.array([craft.drag_area])
    constants, breaks = air.prepare(context.environment)
    parameters = Parameter("cd", craft.cd), Parameter("mass", craft.mass, "kg")
    kernel, smooth = _KERNELS[air.model, shape], (air.model, shape) == ("exponential", "sphere")
    return [Force("drag", kernel, np.concatenate([surface, constants]), parameters, breaks, smooth=smooth)]


KEY = ForceKey(Annotated[Exponential | Nrlmsise00 | None, ByModel()], None, "Atmospheric drag.", build)
