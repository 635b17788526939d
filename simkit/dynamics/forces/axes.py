"""Frames that move with the satellite, and how they turn when its state changes.

A small change of state turns a frame by the rotation vector by_position @ dr + by_velocity @ dv. A vector
`a` that is fixed in the frame then changes by that rotation vector x a.
"""

from typing import TypeAlias

from simkit.compiled.jit import inline, subroutine
from simkit.compiled.lanes import (
    Matrix,
    Pointer,
    Vector,
    add_to,
    cross,
    cross_matrix,
    diagonal,
    matrix,
    maximum,
    outer,
    split,
    sqrt,
    vector_at,
)
from simkit.dynamics.point import BY_POSITION, BY_VELOCITY, POSITION, SUN, VELOCITY

# The last two are body frames. In the others, the letters of the name are those of the axes.
FRAMES = ("GCRF", "RTN", "TNW", "VNB", "DYB", "nadir", "yaw-steering")
GCRF, RTN, TNW, VNB, DYB, NADIR, YAW_STEERING = range(len(FRAMES))

Frame: TypeAlias = tuple[Matrix, Matrix, Matrix]  # its axes as rows, by_position, by_velocity


def axis_names(frame: str) -> str:
    """One letter for each axis."""
    return "xyz" if frame == "GCRF" else frame.lower()


@inline
def _triad(a: Vector, b: Vector) -> Frame:
    """Axes along a, towards b and along a x b, with the rotation vector's partials by a and by b."""
    normal = cross(a, b)
    length, per_area = sqrt(a @ a), 1.0 / maximum(sqrt(normal @ normal), 1e-30)
    first, third = a / length, normal * per_area
    roll = outer(first * per_area, third)
    by_a = cross_matrix(first / length) - (b @ first) * roll
    return matrix(first, cross(third, first), third), by_a, length * roll


@subroutine
def frame_at(point: Pointer, which: int) -> Frame:
    """The frame with this index in FRAMES."""
    position, velocity, still = vector_at(point, POSITION), vector_at(point, VELOCITY), diagonal(0.0)
    if which == GCRF:
        return diagonal(1.0), still, still
    a, b = position, velocity
    if which in (TNW, VNB):
        a, b = velocity, -position
    elif which == DYB:
        a, b = vector_at(point, SUN) - position, position
    elif which == YAW_STEERING:
        b = vector_at(point, SUN)
    axes, by_a, by_b = _triad(a, b)
    first, second, third = split(axes)
    if which in (VNB, DYB):
        axes = matrix(first, third, -second)
    elif which in (NADIR, YAW_STEERING):
        axes = matrix(second, third, first)
    if which in (TNW, VNB):
        return axes, -by_b, by_a
    if which == DYB:
        return axes, by_b - by_a, still
    return axes, by_a, still if which == YAW_STEERING else by_b


@subroutine
def add_turning(point: Pointer, frame: Frame, by_rotation: Matrix) -> None:
    """Add the partials of an acceleration that changes by `by_rotation` @ the frame's rotation vector."""
    add_to(point, BY_POSITION, by_rotation @ frame[1])
    add_to(point, BY_VELOCITY, by_rotation @ frame[2])
