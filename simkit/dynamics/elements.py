"""The osculating elements and the RTN axes of a state.

Vallado, Fundamentals of Astrodynamics and Applications, chapter 2.
"""

import math
from typing import NamedTuple

import erfa
import numpy as np

from simkit.core.arrays import Floats
from simkit.core.errors import InputError


class Keplerian(NamedTuple):
    """An ellipse or, with a negative semi-major axis, a hyperbola. Metres and radians."""

    semi_major_axis: float
    eccentricity: float
    inclination: float
    raan: float
    argument_of_perigee: float
    true_anomaly: float

    def state(self, mu: float) -> Floats:
        semi_latus = self.semi_major_axis * (1 - self.eccentricity**2)
        cosine, sine = math.cos(self.true_anomaly), math.sin(self.true_anomaly)
        axes = erfa.rz(self.argument_of_perigee, erfa.rx(self.inclination, erfa.rz(self.raan, np.eye(3))))[:2]
        position = semi_latus / (1 + self.eccentricity * cosine) * np.array([cosine, sine])
        velocity = math.sqrt(mu / semi_latus) * np.array([-sine, self.eccentricity + cosine])
        return np.concatenate([position @ axes, velocity @ axes])

    @classmethod
    def of(cls, state: Floats, mu: float) -> "Keplerian":
        """Where the node or the perigee is undefined its angle is arbitrary, and the next makes up for it."""
        position, velocity = state[:3], state[3:]
        radius, momentum = float(np.linalg.norm(position)), np.cross(position, velocity)
        inclination = math.atan2(math.hypot(momentum[0], momentum[1]), momentum[2])
        raan = math.atan2(momentum[0], 0.0 - momentum[1])
        axes = erfa.rx(inclination, erfa.rz(raan, np.eye(3)))[:2]
        x, y = axes @ position
        towards_x, towards_y = axes @ (np.cross(velocity, momentum) / mu - position / radius)
        perigee, axis = math.atan2(towards_y, towards_x), 1 / (2 / radius - velocity @ velocity / mu)
        angles = (angle % math.tau for angle in (raan, perigee, math.atan2(y, x) - perigee))
        return cls(float(axis), math.hypot(towards_x, towards_y), inclination, *angles)


def true_from_mean(mean_anomaly: float, eccentricity: float) -> float:
    """Kepler's equation for an ellipse, by Newton's method from pi, which always converges."""
    mean, eccentric = mean_anomaly % math.tau, math.pi
    for _ in range(60):
        step = (eccentric - eccentricity * math.sin(eccentric) - mean) / (
            1 - eccentricity * math.cos(eccentric)
        )
        eccentric -= step
        if abs(step) < 1e-15:
            break
    return math.atan2(
        math.sqrt(1 - eccentricity**2) * math.sin(eccentric), math.cos(eccentric) - eccentricity
    )


def mean_from_true(true_anomaly: float, eccentricity: float) -> float:
    sine = math.sqrt(1 - eccentricity**2) * math.sin(true_anomaly)
    eccentric = math.atan2(sine, eccentricity + math.cos(true_anomaly))
    return eccentric - eccentricity * math.sin(eccentric)


def rtn_rotation(state: Floats) -> Floats:
    """Matrices (..., 3, 3) whose rows are the radial, transverse and normal axes of states (..., 6)."""
    position = state[..., :3]
    normal = np.cross(position, state[..., 3:6])
    momentum = np.linalg.norm(normal, axis=-1, keepdims=True)
    if (momentum == 0).any():
        raise InputError("RTN axes are undefined where the velocity is along the position.")
    radial, normal = position / np.linalg.norm(position, axis=-1, keepdims=True), normal / momentum
    return np.stack([radial, np.cross(normal, radial), normal], axis=-2)
