"""Tidal changes of the Earth's field, after the IERS Conventions (2010), chapter 6.

A change is complex, K = C - i S, and fully normalised. It is given as a sum of `Wave`s, whose amplitudes and
phases change slowly enough for the one polynomial a day of `simkit.environment.panels`.
"""

import math
from typing import NamedTuple, TypeAlias

import erfa
import numpy as np
from numpy.typing import NDArray

from simkit.core.arrays import Floats, Ints
from simkit.environment import bodies, panels, tables, time
from simkit.environment.gravity_field import GravityField
from simkit.environment.orientation import IERS
from simkit.environment.tables import Environment

Complexes: TypeAlias = NDArray[np.complex128]

# Table 6.3, anelastic Earth: k by degree and order, and the k+ by which degree 2 changes degree 4.
_LOVE = {
    2: (0.30190, 0.29830 - 0.00144j, 0.30102 - 0.00130j),
    3: (0.093, 0.093, 0.093, 0.094),
    4: (-0.00089, -0.00080, -0.00057),
}
# Equation 6.14: A0 H0, the permanent part of the tide-raising potential; and how much of it each kind of
# field holds already.
_PERMANENT = 4.4228e-8 * -0.31460
TIDE_SYSTEMS = {"tide_free": 0.0, "zero_tide": _LOVE[2][0], "mean_tide": 1 + _LOVE[2][0]}

# Tables 6.5b, 6.5a and 6.5c, by Doodson number: the in-phase + i out-of-phase amplitude, in units of 1e-12.
# fmt: off
_FREQUENCY_DEPENDENCE = {
    55565: 16.6 - 6.7j, 55575: -0.1 + 0.1j, 56554: -1.2 + 0.8j, 57555: -5.5 + 4.3j, 57565: 0.1 - 0.1j,
    58554: -0.3 + 0.2j, 63655: -0.3 + 0.7j, 65445: 0.1 - 0.2j, 65455: -1.2 + 3.7j, 65465: 0.1 - 0.2j,
    65655: 0.1 - 0.2j, 73555: 0.0 + 0.6j, 75355: 0.0 + 0.3j, 75555: 0.6 + 6.3j, 75565: 0.2 + 2.6j,
    75575: 0.0 + 0.2j, 83655: 0.1 + 0.2j, 85455: 0.4 + 1.1j, 85465: 0.2 + 0.5j, 93555: 0.1 + 0.2j,
    95355: 0.1 + 0.1j,
    125755: -0.1, 127555: -0.1, 135645: -0.1, 135655: -0.7 + 0.1j, 137455: -0.1, 145545: -1.3 + 0.1j,
    145555: -6.8 + 0.6j, 147555: 0.1, 153655: 0.1, 155445: 0.1, 155455: 0.4, 155655: 1.3 - 0.1j,
    155665: 0.3, 157455: 0.3, 157465: 0.1, 162556: -1.9 + 0.1j, 163545: 0.5, 163555: -43.4 + 2.9j,
    164554: 0.6, 164556: 1.6 - 0.1j, 165345: 0.1, 165535: 0.1, 165545: -8.8 + 0.5j, 165555: 470.9 - 30.2j,
    165565: 68.1 - 4.6j, 165575: -1.6 + 0.1j, 166455: 0.1, 166544: -0.1, 166554: -20.6 - 0.3j, 166556: 0.3,
    166564: -0.3, 167355: -0.2, 167365: -0.1, 167555: -5.0 + 0.3j, 167565: 0.2, 168554: -0.2, 173655: -0.5,
    173665: -0.1, 175445: 0.1, 175455: -2.1 + 0.1j, 175465: -0.4, 183555: -0.2, 185355: -0.1, 185555: -0.6,
    185565: -0.4, 185575: -0.1, 195455: -0.1, 195465: -0.1,
    245655: -0.3, 255555: -1.2,
}
# fmt: on
_ETA = (1, -1j, 1)  # equation 6.8, by order

# Table 7.7, the mean pole in mas: x and y as polynomials in years since 2000, until 2010 and from then on.
_EARLY_POLE = (55.974, 1.8243, 0.18413, 0.007024), (346.346, 1.7896, -0.10729, -0.000908)
_LATE_POLE = (23.513, 7.6141), (358.891, -0.6287)


class Wave(NamedTuple):
    """K[degree, order] = prograde * w + retrograde * conj(w), where w = amplitude * exp(i phase).

    `amplitude` and `phase` are sampled at the nodes of the environment's days.
    """

    prograde: Complexes
    retrograde: Complexes
    amplitude: Complexes
    phase: Floats


def multipliers(doodson: int) -> Ints:
    """The six multipliers that a Doodson number such as 255555 encodes."""
    return np.array([int(digit) - (5 if place else 0) for place, digit in enumerate(f"{doodson:06d}")])


def _at_nodes(environment: Environment) -> Floats:
    return time.since(environment.epoch, environment.days.nodes().ravel())


def _earth_angles(environment: Environment) -> Floats:
    """The rotation angle and the pole's x and y: (3, days, nodes)."""
    angles = panels.sample(environment.table, _at_nodes(environment))[:, tables.ANGLES]
    return angles.T.reshape(3, -1, panels.TERMS)


def doodson_arguments(environment: Environment) -> Floats:
    """tau, s, h, p, N' and ps (days, nodes, 6), with no jump within a day."""
    tt = time.julian_date(environment.days.nodes(), "TT")
    centuries = (tt[0] - erfa.DJ00 + tt[1]) / erfa.DJC
    sidereal = _earth_angles(environment)[0] + erfa.gmst06(*tt, *tt) - erfa.era00(*tt)
    node = erfa.faom03(centuries)
    moon = erfa.faf03(centuries) + node
    sun = moon - erfa.fad03(centuries)
    perigees = moon - erfa.fal03(centuries), sun - erfa.falp03(centuries)
    arguments = sidereal + math.pi - moon, moon, sun, perigees[0], -node, perigees[1]
    return np.unwrap(np.stack(arguments, axis=-1), axis=1)


def _surface_harmonic(n: int, m: int, unit: Floats) -> Complexes:
    """The normalised P[n, m](sin latitude) exp(-i m longitude) of unit vectors (k, 3)."""
    scale = math.sqrt((2 if m else 1) * (2 * n + 1) * math.factorial(n - m) / math.factorial(n + m))
    legendre = np.polynomial.Legendre.basis(n).deriv(m)(unit[:, 2])
    return np.asarray(scale * legendre * (unit[:, 0] - 1j * unit[:, 1]) ** m)


def _step_one(environment: Environment, field: GravityField) -> dict[tuple[int, int], Complexes]:
    """Equations 6.6 and 6.7: the response to the Sun and the Moon with nominal Love numbers."""
    t = _at_nodes(environment)
    changes = {(n, m): np.zeros(len(t), complex) for n, row in _LOVE.items() for m in range(len(row))}
    for name, position in (("sun", environment.sun(t)), ("moon", environment.moon(t))):
        distance = np.linalg.norm(position, axis=1)
        unit = erfa.rxp(environment.to_itrf(t), position) / distance[:, None]
        for (degree, m), change in changes.items():
            n = 2 if degree == 4 else degree
            strength = bodies.BODIES[name].mu / field.mu * (field.radius / distance) ** (n + 1)
            change += _LOVE[degree][m] / (2 * n + 1) * strength * _surface_harmonic(n, m, unit)
    return {term: change.reshape(-1, panels.TERMS) for term, change in changes.items()}


def _pole_tide(environment: Environment) -> Complexes:
    """Section 6.4: the change of K[2, 1] as the pole wobbles about its mean."""
    years = np.maximum(environment.days.nodes() / (365.25 * time.DAY_NS), -24)  # the model starts in 1976
    mean = [
        np.where(years[:, :1] < 10, np.polyval(early[::-1], years), np.polyval(late[::-1], years)) / 1e3
        for early, late in zip(_EARLY_POLE, _LATE_POLE, strict=True)
    ]
    x, y = _earth_angles(environment)[1:] / erfa.DAS2R - mean
    m1, m2 = x, -y
    return np.asarray(-1.333e-9 * ((m1 + 0.0115 * m2) - 1j * (m2 - 0.0115 * m1)))


def _single_term(n: int, m: int, change: Complexes, phase: Floats) -> Wave:
    unit = np.zeros((n + 1, m + 1), complex)
    unit[n, m] = 1
    return Wave(unit, 0 * unit, change * np.exp(-1j * phase), phase)


def solid_tides(environment: Environment, field: GravityField, tide_system: str) -> list[Wave]:
    """Steps 1 and 2 of section 6.2.1, less the permanent tide that the field holds, and the pole tide."""
    changes, arguments = _step_one(environment, field), doodson_arguments(environment)
    for doodson, amplitude in _FREQUENCY_DEPENDENCE.items():
        m, phase = doodson // 100000, (arguments * multipliers(doodson)).sum(axis=-1)
        changes[2, m] += _ETA[m] * 1e-12 * amplitude * np.exp(1j * phase)
    changes[2, 0] -= TIDE_SYSTEMS[tide_system] * _PERMANENT
    angle = _earth_angles(environment)[0]  # with the Earth's rotation taken out, the rest is slow
    waves = [_single_term(n, m, change, m * angle) for (n, m), change in changes.items()]
    if environment.orientation == IERS:  # the others have no polar motion
        waves.append(_single_term(2, 1, _pole_tide(environment), 0 * angle))
    return waves
