"""The two terms that dominate an Earth orbit: the point mass and J2, in closed form."""

from simkit.compiled.elementary import direction
from simkit.compiled.jit import inline
from simkit.compiled.lanes import Lanes, Matrix, Vector, diagonal, outer


@inline
def central_field(position: Vector, pole: Vector) -> tuple[Vector, Vector]:
    """The point mass's acceleration over mu, and that of J2 over mu J2 R^2."""
    unit, inverse = direction(position)
    sine, square = unit @ pole, inverse * inverse
    return -square * unit, (square * square) * ((7.5 * sine * sine - 1.5) * unit - 3.0 * sine * pole)


@inline
def point_mass_gradient(unit: Vector, strength: Lanes) -> Matrix:
    """Montenbruck and Gill, Satellite Orbits, section 7.3.1. `strength` is mu / distance^3."""
    return outer(3.0 * strength * unit, unit) - diagonal(strength)


@inline
def oblateness_gradient(unit: Vector, pole: Vector, strength: Lanes) -> Matrix:
    """The derivative of the J2 term of `central_field`. `strength` is mu J2 R^2 / distance^5."""
    sine = unit @ pole
    along_unit = (7.5 - 52.5 * sine * sine) * unit + 15.0 * sine * pole
    along_pole = 15.0 * sine * unit - 3.0 * pole
    return strength * (outer(unit, along_unit) + outer(pole, along_pole) + diagonal(7.5 * sine * sine - 1.5))
