"""Kepler's and Lambert's problems in universal variables. SI, on any inertial axes.

Curtis, Orbital Mechanics for Engineering Students, sections 3.7 and 5.3.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from simkit.core.arrays import Floats
from simkit.core.errors import InputError


class NoOrbitError(InputError):
    """These observations determine no orbit by the method that was tried."""


def _stumpff(z: float) -> tuple[float, float]:
    """C(z) and S(z); by their series near zero, where the closed forms cancel."""
    if abs(z) < 0.1:
        c = 1 - z / 12 * (1 - z / 30 * (1 - z / 56 * (1 - z / 90 * (1 - z / 132 * (1 - z / 182)))))
        s = 1 - z / 20 * (1 - z / 42 * (1 - z / 72 * (1 - z / 110 * (1 - z / 156 * (1 - z / 210)))))
        return c / 2, s / 6
    root = math.sqrt(abs(z))
    if z > 0:
        return 2 * math.sin(root / 2) ** 2 / z, (root - math.sin(root)) / root**3
    return -2 * math.sinh(root / 2) ** 2 / z, (math.sinh(root) - root) / root**3


def kepler(state: Floats, elapsed: ArrayLike, mu: float) -> Floats:
    """Two-body states (j, 6) at the times `elapsed` (j,) after `state` (6,); NaN where none is found."""
    position, velocity = state[:3], state[3:]
    radius, root_mu = math.hypot(*position), math.sqrt(mu)
    climb = float(position @ velocity) / root_mu
    alpha = 2 / radius - float(velocity @ velocity) / mu
    times = np.array(elapsed, dtype=float, ndmin=1).tolist()
    coefficients = np.array([_lagrange(radius, climb, alpha, root_mu, time) for time in times])
    return np.asarray(coefficients.reshape(-1, 2) @ state.reshape(2, 3)).reshape(-1, 6)


def _lagrange(radius: float, climb: float, alpha: float, root_mu: float, time: float) -> tuple[float, ...]:
    """f, g and their rates. Laguerre's iteration is used for its reach from a rough start (Conway 1986)."""
    target, excess = root_mu * time, 1 - alpha * radius
    chi = target * alpha if alpha * radius > 1e-3 else target / radius
    if alpha < 0:
        chi = math.asinh(chi * math.sqrt(-alpha)) / math.sqrt(-alpha)
    for _ in range(100):
        z = alpha * chi * chi
        if not z > -1e4:
            break
        c, s = _stumpff(z)
        miss = climb * chi**2 * c + excess * chi**3 * s + radius * chi - target
        distance = climb * chi * (1 - z * s) + excess * chi**2 * c + radius
        if not distance > 0:
            break
        bend = climb * (1 - z * c) + excess * chi * (1 - z * s)
        change = 5 * miss / (distance + math.sqrt(abs(16 * distance**2 - 20 * miss * bend)))
        if abs(change) <= 1e-13 * abs(chi):
            rate = root_mu * chi * (z * s - 1) / (distance * radius)
            return 1 - chi**2 * c / radius, time - chi**3 * s / root_mu, rate, 1 - chi**2 * c / distance
        chi -= change
    return (math.nan,) * 4


def lambert(
    start: Floats, end: Floats, duration: float, mu: float, *, long_way: bool = False
) -> tuple[Floats, Floats]:
    """The velocities at both ends of the arc, of less than one revolution, between two positions (3,).

    The arc sweeps less than 180 degrees, or more if `long_way`.
    """
    from scipy.optimize import brentq  # slow to import, and seldom needed

    r1, r2 = math.hypot(*start), math.hypot(*end)
    if not (duration > 0 and r1 * r2 > 0):
        raise NoOrbitError("Lambert's problem needs a positive duration and two positions off the centre.")
    bisector = math.hypot(*(start / r1 + end / r2))  # 2 cos(half the angle), accurate near 180 degrees
    if bisector < 1e-8 or (long_way and math.hypot(*(start / r1 - end / r2)) < 1e-8):
        raise NoOrbitError(
            "The two positions are in line with the centre, so the orbit's plane is undefined."
        )
    a = math.sqrt(r1 * r2 / 2) * bisector * (-1 if long_way else 1)

    def y_at(z: float) -> float:
        half = math.sqrt(abs(z)) / 2
        return r1 + r2 - math.sqrt(2) * a * (math.cos(half) if z > 0 else math.cosh(half))

    def lateness(z: float) -> float:
        (c, s), y = _stumpff(z), max(y_at(z), 0.0)
        return float((y / c) ** 1.5 * s + a * math.sqrt(y)) / math.sqrt(mu) - duration

    low, high = -400.0, (2 * math.pi - 1e-4) ** 2
    bracketed = lateness(low) < 0 < lateness(high)
    y = y_at(brentq(lateness, low, high, xtol=1e-15, maxiter=4000)) if bracketed else 0.0
    if y <= 0:
        raise NoOrbitError(f"No arc of less than one revolution joins these positions in {duration:g} s.")
    g = a * math.sqrt(y / mu)
    return (end - start + y / r1 * start) / g, (end - start - y / r2 * end) / g
