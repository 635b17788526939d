"""Copies in Python of built-in forces and observables. Each works on one point or on many."""

import numpy as np
from numpy.linalg import norm

import simkit
from tests.support import scenario

C = 299792458.0
AIR = {"model": "exponential", "density": 3.614e-13, "altitude": 700000, "scale_height": 88667}
OTHER_FORCES = {"gravity": {"model": "EGM96", "degree": 4, "order": 0}, "third_bodies": ["sun", "moon"]}
OFFSET = [50, -50, 50, 0.05, 0.05, -0.05]


def drag(point, cd):
    airspeed = point.velocity - np.cross(point.spin, point.position, axis=0)
    density = 3.614e-13 * np.exp(-(norm(point.position, axis=0) - 6378136.3 - 700e3) / 88667)
    return -0.5 * cd * 3.0 / point.mass * density * norm(airspeed, axis=0) * airspeed


def radiation(point, cr):
    away = point.position - point.sun
    flux = 4.56e-6 * 149597870700.0**2 * point.sunlight
    return cr * 3.0 / point.mass * flux * away / norm(away, axis=0) ** 3


def thrust(point, size):
    return size * point.velocity / norm(point.velocity, axis=0)


def distance(signal):
    return (norm(signal.downlink, axis=0) + norm(signal.uplink, axis=0)) / 2


def rate(signal):
    """One-way, as the derivative by the time of reception."""
    unit = signal.downlink / norm(signal.downlink, axis=0)
    along = (unit * (signal.velocity - signal.site_velocity)).sum(axis=0)
    return along / (1 + (unit * signal.velocity).sum(axis=0) / C)


def bearing(signal):
    east, north, _ = (signal.horizon * signal.downlink).sum(axis=1)
    return np.arctan2(east, north) % (2 * np.pi)


def scaled_distance(signal, scale):
    return (1 + scale) * distance(signal)


THRUST = simkit.Force("thrust", thrust, {"size": "2e-6 m/s2"}, vectorized=True)
LASER = simkit.Observable(
    "laser", scaled_distance, {"scale": 2e-5}, unit="m", path="two-way", vectorized=True
)
BEARING = simkit.Observable("bearing", bearing, unit="deg", wraps=True, vectorized=True)
TRACKING = [
    {"type": "laser", "sigma": 5, "step": 60},
    {"type": "bearing", "sigma": "20 arcsec", "step": 60},
    {"type": "range_rate", "sigma": 0.001, "step": 60},
]
SOLVE = {"position": 100, "velocity": 0.1, "thrust.size": 1e-6, "laser.scale": 1e-5}


def with_models(**tables):
    """A scenario with a force and two observables in Python, whose parameters are solved for."""
    usual = {"models": [THRUST, LASER, BEARING], "tracking": TRACKING, "estimate": {"solve": SOLVE}}
    return scenario(**(usual | tables))
