"""The conical shadow of a spherical Earth (Montenbruck and Gill, Satellite Orbits, section 3.4.2)."""

import math

from simkit.compiled.elementary import direction, norm
from simkit.compiled.jit import inline, subroutine
from simkit.compiled.lanes import (
    Lanes,
    Vector,
    any_across,
    arctan2,
    cross,
    maximum,
    minimum,
    sqrt,
    vector,
    where,
)
from simkit.core.constants import EARTH_RADIUS, SUN_RADIUS


@inline
def _sine_and_cosine(radius: float, inverse_distance: Lanes) -> tuple[Lanes, Lanes]:
    """Of a sphere's apparent radius."""
    sine = minimum(radius * inverse_distance, 1.0)
    return sine, sqrt(1.0 - sine * sine)


@inline
def shadow_depths(position: Vector, sun: Vector) -> tuple[Lanes, Lanes]:
    """Two smooth functions: one is positive past the penumbra's outer edge, the other past its inner edge."""
    up, inverse = direction(position)
    to_sun, sun_inverse = direction(sun - position)
    sun_sine, sun_cosine = _sine_and_cosine(SUN_RADIUS, sun_inverse)
    earth_sine, earth_cosine = _sine_and_cosine(EARTH_RADIUS, inverse)
    middle = -(up @ to_sun) - earth_cosine * sun_cosine
    return middle + earth_sine * sun_sine, middle - earth_sine * sun_sine


@subroutine
def _partial_eclipse(position: Vector, sun: Vector) -> tuple[Lanes, Vector]:
    """The visible fraction of the Sun's disc where the two discs overlap in part, and its gradient."""
    up, inverse = direction(position)
    to_sun, sun_inverse = direction(sun - position)
    sun_sine, sun_cosine = _sine_and_cosine(SUN_RADIUS, sun_inverse)
    earth_sine, earth_cosine = _sine_and_cosine(EARTH_RADIUS, inverse)
    sine, cosine = maximum(norm(cross(up, to_sun)), 1e-30), -(up @ to_sun)
    a, b, c = arctan2(sun_sine, sun_cosine), arctan2(earth_sine, earth_cosine), arctan2(sine, cosine)
    x = ((c - b) * (c + b) + a * a) / (2.0 * c)  # from the Sun's centre to the common chord
    y = sqrt(maximum(a * a - x * x, 0.0))  # half that chord
    sun_arc, earth_arc, per_disc = arctan2(y, x), arctan2(y, c - x), 1.0 / (math.pi * a * a)
    hidden = (a * a * sun_arc + b * b * earth_arc - c * y) * per_disc

    # The overlap grows by each disc's arc times the growth of its radius, and shrinks by the chord.
    a_gradient = sun_sine / sun_cosine * sun_inverse * to_sun
    b_gradient = -earth_sine / maximum(earth_cosine, 1e-9) * inverse * up
    c_gradient = (inverse * (to_sun + cosine * up) - sun_inverse * (up + cosine * to_sun)) / sine
    overlap = 2.0 * (a * sun_arc * a_gradient + b * earth_arc * b_gradient - y * c_gradient)
    return 1.0 - hidden, 2.0 * hidden / a * a_gradient - per_disc * overlap


@inline
def sunlight(position: Vector, sun: Vector) -> tuple[Lanes, Vector]:
    """The fraction of the Sun's disc that the satellite sees, and its gradient by position."""
    outer_depth, inner_depth = shadow_depths(position, sun)
    illumination, gradient = where(outer_depth > 0.0, 0.0, 1.0), vector(0.0, 0.0, 0.0)
    # Beyond the tip of the umbra the Earth's disc lies within the Sun's, which the same formula covers.
    beyond_tip = (position @ position) * SUN_RADIUS**2 > (sun @ sun) * EARTH_RADIUS**2
    partial = (outer_depth > 0.0) & ((inner_depth < 0.0) | beyond_tip)
    if any_across(partial):
        partial_illumination, partial_gradient = _partial_eclipse(position, sun)
        return where(partial, partial_illumination, illumination), where(partial, partial_gradient, gradient)
    return illumination, gradient
