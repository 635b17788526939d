"""Series of solid spherical harmonics and their derivatives, with no singularity at the poles.

A series is Re sum K[n, m] (R/r)^(n+1) P[n, m](sin latitude) exp(i m longitude), with fully normalised P and
K = C - i S. Its derivative along x, y or z is another such series, one degree higher (Cunningham 1970;
Montenbruck and Gill, Satellite Orbits, section 3.2.5). So the coefficients are differentiated once, here,
and one short kernel sums the acceleration and the gradient alike.
"""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from simkit.compiled.jit import inline
from simkit.compiled.lanes import Matrix, Pointer, Vector, address, matrix, split, spread, sqrt, vector
from simkit.core.arrays import Floats

Series: TypeAlias = NDArray[np.complex128]
HIGHEST_DEGREE = 600  # the scaled recursion stays within the range of a double up to here
_SECOND_X, _SECOND_YZ, _FIRST = range(3)  # a packed field: where two triples start, and then the first
_TERM = 7  # numbers a term: the recursion's factor, three cosine and three sine coefficients


def differentiate(series: Series) -> list[Series]:
    """The series of R d/dx, R d/dy and R d/dz of a series indexed [degree, order]."""
    n, m = np.indices(series.shape)
    k = np.where(m == 0, series.real, series) * (m <= n) * np.sqrt((2 * n + 1) / (2 * n + 3))
    raised, lowered, level = np.zeros((3, series.shape[0] + 1, series.shape[1] + 1), complex)
    raised[1:, 1:] = -k * np.sqrt((n + m + 1) * (n + m + 2) * np.where(m == 0, 2, 1)) / 2
    lowered[1:, :-2] = (k * np.sqrt(abs((n - m + 1) * (n - m + 2)) * np.where(m == 1, 2, 1)) / 2)[:, 1:]
    level[1:, :-1] = -k * np.sqrt((n + m + 1) * abs(n - m + 1))
    return [raised + lowered, (raised - lowered) / 1j, level]


def pack(three: Sequence[Series]) -> Floats:
    """Three series of one shape, as `sum_series` reads them: the sizes, then the terms order by order.

    The kernel runs the Legendre recursion with leading coefficient 1, and the rest of the normalisation
    is folded into the coefficients here.
    """
    degrees, orders = three[0].shape
    stacked, parts, sectoral = np.stack(three, axis=-1), [np.array([degrees, orders], float)], 1.0
    for m in range(orders):
        sectoral *= np.sqrt((2 * m + 1) / (2 * m) * (2 if m == 1 else 1)) if m else 1.0
        n = np.arange(m, degrees)
        growth = np.sqrt((4 * n[1:] ** 2 - 1) / (n[1:] ** 2 - m**2))
        terms = stacked[m:, m] * np.cumprod([sectoral, *growth])[:, None]
        parts.append(np.column_stack([(n**2 - m**2) / (4 * n**2 - 1), terms.real, -terms.imag]).ravel())
    return np.concatenate(parts)


@inline
def sum_series(packed: Pointer, position: Vector) -> Vector:
    """The three sums at an Earth-fixed position, given in units of the field's radius."""
    ratio_squared = 1.0 / (position @ position)
    x, y, z = split(position * ratio_squared)
    cosine, sine = sqrt(ratio_squared), spread(0.0)  # the parts of (x + i y)^m / r^(2m+1)
    total, term = vector(0.0, 0.0, 0.0), address(packed, 2)
    for order in range(int(packed[1])):
        with_cosine = with_sine = vector(0.0, 0.0, 0.0)
        before, legendre = spread(0.0), spread(1.0)
        for _ in range(order, int(packed[0])):
            with_cosine += legendre * vector(term[1], term[2], term[3])
            with_sine += legendre * vector(term[4], term[5], term[6])
            before, legendre = legendre, z * legendre + (-term[0] * ratio_squared) * before
            term = address(term, _TERM)
        total += cosine * with_cosine + sine * with_sine
        cosine, sine = x * cosine - y * sine, x * sine + y * cosine
    return total


def pack_field(series: Series, radius: float) -> Floats:
    """The first and second derivatives of a potential, for `field_acceleration` and `field_gradient`."""
    x, y, z = differentiate(series / radius**2)
    of_x, of_y, of_z = (differentiate(first / radius) for first in (x, y, z))
    packed = [pack(three) for three in ([x, y, z], of_x, [of_y[1], of_y[2], of_z[2]])]
    return np.concatenate([_FIRST + np.cumsum([len(packed[0]), len(packed[1])]), *packed])


@inline
def field_acceleration(field: Pointer, position: Vector) -> Vector:
    """The Earth-fixed acceleration over mu, at a position in units of the field's radius."""
    return sum_series(address(field, _FIRST), position)


@inline
def field_gradient(field: Pointer, position: Vector) -> Matrix:
    """The derivative of `field_acceleration` by the position in metres."""
    xx, xy, xz = split(sum_series(address(field, int(field[_SECOND_X])), position))
    yy, yz, zz = split(sum_series(address(field, int(field[_SECOND_YZ])), position))
    return matrix(vector(xx, xy, xz), vector(xy, yy, yz), vector(xz, yz, zz))
