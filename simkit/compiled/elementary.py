"""Elementary functions of lanes, good to a few units in the last place."""

import math

from simkit.compiled.jit import inline
from simkit.compiled.lanes import Lanes, Vector, floor, maximum, minimum, power_of_two, spread, sqrt, where

# Taylor coefficients, highest power first. After range reduction the next term is below 1e-17.
_EXP = tuple(1 / math.factorial(k) for k in range(13, -1, -1))
_SIN = tuple((-1) ** k / math.factorial(2 * k + 1) for k in range(8, -1, -1))
_COS = tuple((-1) ** k / math.factorial(2 * k) for k in range(8, -1, -1))

# Two-part constants (Cody and Waite): a whole multiple of the first part is exact.
_LN2_HIGH, _LN2_LOW = 0.6931471803691238, 1.9082149292705877e-10
_HALF_PI_HIGH, _HALF_PI_LOW = 1.5707963267341256, 6.077100506506192e-11


@inline
def polynomial(coefficients: tuple[float, ...], x: Lanes) -> Lanes:
    """Horner's rule, highest power first."""
    value = spread(coefficients[0])
    for index in range(1, len(coefficients)):
        value = value * x + coefficients[index]
    return value


@inline
def exp(x: Lanes) -> Lanes:
    """e^x, with x held between -700 and 700."""
    x = minimum(700.0, maximum(-700.0, x))
    doublings = floor(x * (1 / math.log(2)) + 0.5)
    return polynomial(_EXP, x - doublings * _LN2_HIGH - doublings * _LN2_LOW) * power_of_two(doublings)


@inline
def sin_cos(angle: Lanes) -> tuple[Lanes, Lanes]:
    """Sine and cosine of an angle under 1e6 rad."""
    quarters = floor(angle * (2 / math.pi) + 0.5)
    rest = angle - quarters * _HALF_PI_HIGH - quarters * _HALF_PI_LOW
    sine, cosine = rest * polynomial(_SIN, rest * rest), polynomial(_COS, rest * rest)
    quadrant = quarters - 4.0 * floor(quarters * 0.25)
    odd = (quadrant == 1.0) | (quadrant == 3.0)
    sine, cosine = where(odd, cosine, sine), where(odd, -sine, cosine)
    return where(quadrant > 1.5, -sine, sine), where(quadrant > 1.5, -cosine, cosine)


@inline
def norm(a: Vector) -> Lanes:
    return sqrt(a @ a)


@inline
def direction(a: Vector) -> tuple[Vector, Lanes]:
    """The unit vector along `a`, and one over its length."""
    inverse = 1.0 / sqrt(a @ a)
    return a * inverse, inverse
