"""Position and velocity fixes in GCRF, as from a GNSS receiver or an ephemeris. They have no site."""

from simkit.compiled.jit import Plugin, inline
from simkit.compiled.lanes import Pointer, Vector, put, vector, vector_at
from simkit.measurements import link as rows
from simkit.measurements.observable import Component, Observable


@inline
def _along(link: Pointer, out: Pointer, axis: Vector) -> None:
    put(out, rows.VALUE, vector_at(link, rows.DOWN) @ axis)
    put(out, rows.BY_DOWN, axis)


@inline
def _rate_along(link: Pointer, out: Pointer, axis: Vector) -> None:
    put(out, rows.VALUE, vector_at(link, rows.SATELLITE_VELOCITY) @ axis)
    put(out, rows.BY_SATELLITE_VELOCITY, axis)


@Plugin
def position_x(link: Pointer, out: Pointer, path: Pointer, partials: int) -> None:
    _along(link, out, vector(1.0, 0.0, 0.0))


@Plugin
def position_y(link: Pointer, out: Pointer, path: Pointer, partials: int) -> None:
    _along(link, out, vector(0.0, 1.0, 0.0))


@Plugin
def position_z(link: Pointer, out: Pointer, path: Pointer, partials: int) -> None:
    _along(link, out, vector(0.0, 0.0, 1.0))


@Plugin
def velocity_x(link: Pointer, out: Pointer, path: Pointer, partials: int) -> None:
    _rate_along(link, out, vector(1.0, 0.0, 0.0))


@Plugin
def velocity_y(link: Pointer, out: Pointer, path: Pointer, partials: int) -> None:
    _rate_along(link, out, vector(0.0, 1.0, 0.0))


@Plugin
def velocity_z(link: Pointer, out: Pointer, path: Pointer, partials: int) -> None:
    _rate_along(link, out, vector(0.0, 0.0, 1.0))


POSITION = Observable(
    (Component("x", "m", position_x), Component("y", "m", position_y), Component("z", "m", position_z)),
    ("geometric",),
    from_site=False,
)
VELOCITY = Observable(
    (
        Component("vx", "m/s", velocity_x),
        Component("vy", "m/s", velocity_y),
        Component("vz", "m/s", velocity_z),
    ),
    ("geometric",),
    from_site=False,
)
