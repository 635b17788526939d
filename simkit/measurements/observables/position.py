"""Position fixes in GCRF, as from a navigation receiver or an ephemeris. Their "site" is the geocentre."""

from simkit.compiled.jit import Plugin, inline
from simkit.compiled.lanes import Pointer, Vector, put, vector, vector_at
from simkit.measurements import link as rows
from simkit.measurements.observable import Component, Observable


@inline
def _along(link: Pointer, out: Pointer, axis: Vector) -> None:
    put(out, rows.VALUE, vector_at(link, rows.DOWN) @ axis)
    put(out, rows.BY_DOWN, axis)


@Plugin
def position_x(link: Pointer, out: Pointer, path: Pointer, partials: int) -> None:
    _along(link, out, vector(1.0, 0.0, 0.0))


@Plugin
def position_y(link: Pointer, out: Pointer, path: Pointer, partials: int) -> None:
    _along(link, out, vector(0.0, 1.0, 0.0))


@Plugin
def position_z(link: Pointer, out: Pointer, path: Pointer, partials: int) -> None:
    _along(link, out, vector(0.0, 0.0, 1.0))


POSITION = Observable(
    (Component("x", "m", position_x), Component("y", "m", position_y), Component("z", "m", position_z)),
    ("geometric",),
    from_site=False,
)
