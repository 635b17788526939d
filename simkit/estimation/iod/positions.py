"""The state at the middle one of three inertial positions (3, 3), in order of time. SI."""

import numpy as np

from simkit.core.arrays import Floats
from simkit.estimation.iod.two_body import NoOrbitError

_MAX_TILT_DEG = 3.0


def intervals(times: Floats) -> tuple[float, float]:
    """The two intervals between three increasing times."""
    if len(times) != 3 or not times[0] < times[1] < times[2]:
        raise NoOrbitError("A first orbit needs three observations at increasing times.")
    return float(times[1] - times[0]), float(times[2] - times[1])


def gibbs(positions: Floats, mu: float) -> Floats:
    """Gibbs's geometric method: exact, but it magnifies noise when the positions are within a few degrees.

    Curtis, Orbital Mechanics for Engineering Students, section 5.2.
    """
    radii = np.linalg.norm(positions, axis=1)
    following, preceding = np.roll(positions, -1, axis=0), np.roll(positions, 1, axis=0)
    crosses = np.cross(following, preceding)
    n, d = radii @ crosses, crosses.sum(axis=0)
    s = (np.roll(radii, -1) - np.roll(radii, 1)) @ positions
    if not n @ d > 0:
        raise NoOrbitError("No orbit about the centre passes through these three positions.")
    sine = abs(positions[0] @ crosses[0]) / (radii * np.linalg.norm(crosses, axis=1)).max()
    if (tilt := np.degrees(np.arcsin(min(sine, 1.0)))) > _MAX_TILT_DEG:
        raise NoOrbitError(
            f"The three positions are {tilt:.1f} degrees from lying in one plane with the centre."
        )
    velocity = np.sqrt(mu / (np.linalg.norm(n) * np.linalg.norm(d))) * (
        np.cross(d, positions[1]) / radii[1] + s
    )
    return np.concatenate([positions[1], velocity])


def herrick_gibbs(times: Floats, positions: Floats, mu: float) -> Floats:
    """The Herrick-Gibbs series, for close positions: its error grows as the fourth power of their spacing.

    Vallado, Fundamentals of Astrodynamics and Applications, chapter 7.
    """
    before, after = intervals(times)
    span = before + after
    geometric = 1 / np.array([before * span, before * after, after * span])
    gravity = mu / (12 * np.linalg.norm(positions, axis=1) ** 3)
    weights = np.array([-after, after - before, before]) * (geometric + gravity)
    return np.concatenate([positions[1], weights @ positions])
