"""Azimuth and elevation about the geodetic vertical, and topocentric right ascension and declination."""

import math

from simkit.compiled.elementary import direction
from simkit.compiled.jit import Plugin, inline
from simkit.compiled.lanes import (
    Lanes,
    Pointer,
    Vector,
    arctan2,
    cross,
    matrix_at,
    maximum,
    put,
    split,
    sqrt,
    vector,
    vector_at,
    where,
)
from simkit.measurements import link as rows
from simkit.measurements.observable import Component, Observable

_TINY = 1e-30  # keeps the partials finite straight overhead, where they have no meaning


@inline
def _longitude(line: Vector, zero: Vector, quarter: Vector) -> tuple[Lanes, Vector]:
    """The angle of `line` from the axis `zero` towards the axis `quarter`, and its gradient."""
    x, y = line @ zero, line @ quarter
    angle = arctan2(y, x)
    gradient = (x * quarter - y * zero) * (1.0 / maximum(x * x + y * y, _TINY))
    return where(angle < 0.0, angle + 2 * math.pi, angle), gradient


@inline
def _latitude(line: Vector, pole: Vector) -> tuple[Lanes, Vector]:
    """The angle of `line` above the plane normal to `pole`, and its gradient."""
    unit, inverse = direction(line)
    sine, normal = unit @ pole, cross(unit, pole)
    cosine = maximum(sqrt(normal @ normal), _TINY)
    return arctan2(sine, cosine), cross(normal, unit) * (inverse / cosine)


@inline
def _put_horizontal(link: Pointer, out: Pointer, angle: Lanes, gradient: Vector) -> None:
    """Turning the horizon one way is the same as turning the line of sight the other."""
    put(out, rows.VALUE, angle)
    put(out, rows.BY_DOWN, gradient)
    put(out, rows.BY_TILT, cross(gradient, vector_at(link, rows.DOWN)))


@Plugin
def azimuth(link: Pointer, out: Pointer, path: Pointer, partials: int) -> None:
    east, north, _ = split(matrix_at(link, rows.HORIZON))
    angle, gradient = _longitude(vector_at(link, rows.DOWN), north, east)
    _put_horizontal(link, out, angle, gradient)


@Plugin
def elevation(link: Pointer, out: Pointer, path: Pointer, partials: int) -> None:
    angle, gradient = _latitude(vector_at(link, rows.DOWN), split(matrix_at(link, rows.HORIZON))[2])
    _put_horizontal(link, out, angle, gradient)


@Plugin
def elevation_sine(link: Pointer, out: Pointer, path: Pointer, partials: int) -> None:
    """Quicker than the angle, for masks. It has no partials."""
    put(out, rows.VALUE, direction(vector_at(link, rows.DOWN))[0] @ split(matrix_at(link, rows.HORIZON))[2])


@Plugin
def right_ascension(link: Pointer, out: Pointer, path: Pointer, partials: int) -> None:
    angle, gradient = _longitude(vector_at(link, rows.DOWN), vector(1.0, 0.0, 0.0), vector(0.0, 1.0, 0.0))
    put(out, rows.VALUE, angle)
    put(out, rows.BY_DOWN, gradient)


@Plugin
def declination(link: Pointer, out: Pointer, path: Pointer, partials: int) -> None:
    angle, gradient = _latitude(vector_at(link, rows.DOWN), vector(0.0, 0.0, 1.0))
    put(out, rows.VALUE, angle)
    put(out, rows.BY_DOWN, gradient)


_PATHS = ("one-way", "geometric", "two-way")  # a radar's angles are those of its down leg
AZEL = Observable(
    (
        Component("azimuth", "deg", azimuth, wraps=True),
        Component("elevation", "deg", elevation, sensitive_as="elevation"),
    ),
    _PATHS,
)
RADEC = Observable(
    (
        Component("right_ascension", "deg", right_ascension, wraps=True),
        Component("declination", "deg", declination),
    ),
    _PATHS,
)
