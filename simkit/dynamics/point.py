"""What a force kernel reads and writes: eight points in space and time, side by side.

A kernel has the form `kernel(point, own, constants, partials)`.

- `point` holds the rows named below, all in GCRF and SI. The kernel adds to ACCELERATION and, if `partials`
  is not zero, to BY_POSITION and BY_VELOCITY.
- `own` holds the force's parameters, in the order in which the force lists them; see `parameter`.
- `constants` is the force's own array of numbers.

The lanes may be times along one orbit or different orbits, so they must not affect each other.
"""

from simkit.compiled.jit import inline
from simkit.compiled.lanes import (
    WIDTH,
    Lanes,
    Pointer,
    Vector,
    address,
    call_plugin,
    diagonal,
    lanes_at,
    put,
    vector,
)
from simkit.core.arrays import Floats, Ints
from simkit.environment import panels, tables

TIME = 0  # seconds after the epoch
POSITION = 1
VELOCITY = 4
TO_ITRF = 7  # matrix
SPIN = 16  # the Earth's angular velocity
SUN = 19
MOON = 22
ACCELERATION = 25
BY_POSITION = 28  # matrix, d acceleration / d position
BY_VELOCITY = 37  # matrix, d acceleration / d velocity
SPARE = 46  # twelve rows that the integrator keeps for itself
PARAMETERS = 58
ROWS_PER_PARAMETER = 4  # its value, then d acceleration / d parameter


@inline
def parameter(own: Pointer, index: int) -> Lanes:
    """The value of the force's parameter number `index`."""
    return lanes_at(own, ROWS_PER_PARAMETER * index)


@inline
def set_partial(own: Pointer, index: int, partial: Vector) -> None:
    """Record d acceleration / d parameter. A kernel does so for each of its parameters."""
    put(own, ROWS_PER_PARAMETER * index + 1, partial)


@inline
def look_up_environment(point: Pointer, table: Pointer) -> None:
    """Fill in the Earth's orientation, the Sun and the Moon for the point's times."""
    place = panels.locate(table, lanes_at(point, TIME))
    put(point, TO_ITRF, tables.earth_rotation(table, place))
    for which in range(3):  # SPIN, SUN and MOON follow each other, here and in the table
        put(point, SPIN + 3 * which, panels.look_up(table, place, tables.SPIN + which))


@inline
def apply_forces(point: Pointer, forces: Ints, constants: Floats, partials: bool) -> None:
    """Sum the forces. Each row of `forces` is a kernel's address, its first row and its first constant."""
    put(point, ACCELERATION, vector(0.0, 0.0, 0.0))
    if partials:
        put(point, BY_POSITION, diagonal(0.0))
        put(point, BY_VELOCITY, diagonal(0.0))
    for index in range(len(forces)):
        own = address(point, WIDTH * forces[index, 1])
        call_plugin(forces[index, 0], point, own, address(constants, forces[index, 2]), partials)
