"""The Schwarzschild term of general relativity (IERS Conventions 2010, equation 10.12, beta = gamma = 1)."""

import numpy as np

from simkit.compiled.elementary import direction
from simkit.compiled.jit import Plugin
from simkit.compiled.lanes import Pointer, add_to, diagonal, outer, vector_at
from simkit.core.constants import SPEED_OF_LIGHT
from simkit.dynamics.force import Context, Force, ForceKey
from simkit.dynamics.forces.gravity import static_field
from simkit.dynamics.point import ACCELERATION, BY_POSITION, BY_VELOCITY, POSITION, VELOCITY


@Plugin
def relativity(point: Pointer, own: Pointer, constants: Pointer, partials: int) -> None:
    position, velocity, mu = vector_at(point, POSITION), vector_at(point, VELOCITY), constants[0]
    up, inverse = direction(position)
    strength = mu / SPEED_OF_LIGHT**2 * inverse * inverse * inverse
    radial, along = 4.0 * mu * inverse - velocity @ velocity, 4.0 * (position @ velocity)
    acceleration = strength * (radial * position + along * velocity)
    add_to(point, ACCELERATION, acceleration)
    if partials:
        by_position = diagonal(radial) - outer(4.0 * mu * inverse * up, up) + outer(4.0 * velocity, velocity)
        add_to(point, BY_POSITION, strength * by_position - outer(acceleration, 3.0 * inverse * up))
        by_velocity = diagonal(along) + outer(4.0 * velocity, position) - outer(2.0 * position, velocity)
        add_to(point, BY_VELOCITY, strength * by_velocity)


def build(_: bool, context: Context) -> list[Force]:
    return [Force("relativity", relativity, np.array([static_field(context).mu]))]


KEY = ForceKey(bool, False, "The Schwarzschild term of general relativity.", build)
