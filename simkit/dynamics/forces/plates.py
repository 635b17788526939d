"""The push of a parallel stream, of light or of air, on a set of flat plates.

A plate of area A, whose normal n makes the cosine c with the direction s that the stream comes from, feels
-A c ((1 - specular) s + 2 (specular c + diffuse / 3) n) per unit of pressure (Milani, Nobili and Farinella,
Non-gravitational Perturbations and Satellite Geodesy, 1987).
"""

import math
from functools import lru_cache

import numpy as np

from simkit.compiled.elementary import direction, norm
from simkit.compiled.jit import subroutine
from simkit.compiled.lanes import (
    Lanes,
    Matrix,
    Pointer,
    Vector,
    add_to,
    address,
    cross_matrix,
    diagonal,
    maximum,
    outer,
    vector,
    vector_at,
    where,
)
from simkit.core.arrays import Floats
from simkit.core.errors import InputError
from simkit.dynamics.forces.axes import FRAMES, add_turning, frame_at
from simkit.dynamics.point import BY_POSITION, POSITION, SUN
from simkit.dynamics.spacecraft import Spacecraft

# Packed plates: the header, then a record each. The direction is a fixed plate's normal or a panel's axis.
_LENGTH, _ATTITUDE, _HEADER = range(3)
_AREA, _SPECULAR, _DIFFUSE, _TWO_SIDED, _TRACKS, _X, _Y, _Z, _RECORD = range(9)


@lru_cache(maxsize=16)
def pack(craft: Spacecraft, light: bool) -> Floats:
    """The plates as `push` reads them, for light or for air. The first number is the array's length."""
    if not craft.plates:
        raise InputError(
            "A force on plates needs [[spacecraft.plates]]. Add them, or "
            + ('set srp = "cannonball".' if light else "drop drag's `shape`.")
        )
    numbers: list[float] = [_HEADER + _RECORD * len(craft.plates), FRAMES.index(craft.attitude)]
    for plate in craft.plates:
        tracks = plate.normal == "sun"
        pointing = plate.axis if plate.normal == "sun" else plate.normal
        numbers += [plate.area, *((plate.specular, plate.diffuse) if light else (plate.lift, 0.0))]
        numbers += [tracks if plate.two_sided is None else plate.two_sided, tracks]
        numbers += [part / math.hypot(*pointing) for part in pointing] if pointing else [0.0] * 3
    return np.array(numbers, np.float64)


@subroutine
def push(
    point: Pointer, plates: Pointer, source: Vector, scale: Lanes, partials: int
) -> tuple[Vector, Matrix]:
    """The force per unit of pressure of a stream from the unit vector `source`, and its partial by that.

    The partials that come from the attitude and the panels' pointing are added to the point, times `scale`.
    """
    body = frame_at(point, int(plates[_ATTITUDE]))
    to_sun, per_distance = direction(vector_at(point, SUN) - vector_at(point, POSITION))
    total, by_source, by_sun = vector(0.0, 0.0, 0.0), diagonal(0.0), diagonal(0.0)
    for start in range(_HEADER, int(plates[_LENGTH]), _RECORD):
        plate = address(plates, start)
        normal = axis = vector(plate[_X], plate[_Y], plate[_Z]) @ body[0]
        across = to_sun - (to_sun @ axis) * axis
        per_length = 1.0 / maximum(norm(across), 1e-30)
        if plate[_TRACKS]:
            normal = across * per_length
        side = where(normal @ source > 0.0, 1.0, -plate[_TWO_SIDED])  # 0 for a hidden back
        normal = side * normal
        area, cosine, specular = -plate[_AREA] * side * side, normal @ source, plate[_SPECULAR]
        rebound = 2.0 * (specular * cosine + plate[_DIFFUSE] / 3)
        per_cosine = area * ((1 - specular) * source + rebound * normal)
        total += cosine * per_cosine
        if partials:
            by_cosine = per_cosine + (2.0 * specular * area * cosine) * normal
            by_source += outer(by_cosine, normal) + diagonal((1 - specular) * area * cosine)
            if plate[_TRACKS]:
                by_normal = outer(by_cosine, source) + diagonal(area * cosine * rebound)
                swing = diagonal(1.0) - outer(normal, normal) - outer(axis, axis)
                by_sun += (side * per_length) * (by_normal @ swing)
    if partials:
        # To turn the body is to turn everything, and then turn the stream and the Sun back.
        by_rotation = by_source @ cross_matrix(source) + by_sun @ cross_matrix(to_sun) - cross_matrix(total)
        add_turning(point, body, scale * by_rotation)
        add_to(point, BY_POSITION, (scale * per_distance) * (outer(by_sun @ to_sun, to_sun) - by_sun))
    return total, by_source
