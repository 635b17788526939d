"""The state at the middle one of three lines of sight, with no ranges.

`times` (3,) increase; `sites` (3, 3) are inertial positions in m; `directions` (3, 3) are unit vectors
from them to the satellite. Light time is neglected.
"""

import numpy as np

from simkit.core.arrays import Floats
from simkit.estimation.iod.positions import intervals
from simkit.estimation.iod.two_body import NoOrbitError, kepler, lambert
from simkit.estimation.least_squares.drivers import least_squares
from simkit.estimation.linear import RankDeficientError

_MAX_MISS_RAD = 1e-8
_MAX_LOG_RANGE_CHANGE = 8.0


def gauss(times: Floats, sites: Floats, directions: Floats, mu: float) -> list[Floats]:
    """Gauss's method: a state (6,) for each root of his polynomial that lies in front of the sites.

    The f and g series stop at the cube of time, so it suits arcs up to some tens of degrees, best if
    evenly spaced; `gooding` makes a result exact.
    Curtis, Orbital Mechanics for Engineering Students, section 5.10.
    """
    before, after = intervals(times)
    if abs(np.linalg.det(directions)) < 1e-14:
        raise NoOrbitError("The three lines of sight lie in one plane, where Gauss's method is singular.")
    # The positions are coplanar: c1 r1 - r2 + c3 r3 = 0, with c = constant + slope * mu / |r2|^3.
    span = before + after
    constant = np.array([after / span, -1, before / span])
    slope = constant * np.array([span**2 - after**2, 0, span**2 - before**2]) / 6
    projected = -np.linalg.solve(directions.T, sites.T)
    a, b = -projected[1] @ constant, -mu * projected[1] @ slope  # middle range = a + b / |r2|^3
    along, site_squared = sites[1] @ directions[1], sites[1] @ sites[1]
    unit = (mu * span**2) ** (1 / 3)  # a length that keeps the coefficients in range
    polynomial = np.array(
        [1, 0, -(a * a + 2 * a * along + site_squared), 0, 0, -2 * b * (a + along), 0, 0, -b * b]
    )
    roots = np.roots(polynomial / unit ** np.arange(9)) * unit

    states = []
    offsets = np.array([-before, after])
    for radius in np.sort(roots[(np.abs(roots.imag) < 1e-9 * np.abs(roots)) & (roots.real > 0)].real):
        pull = mu / radius**3
        c = constant + slope * pull
        ranges = projected @ c / c
        if (ranges > 0).all():
            positions = sites + ranges[:, None] * directions
            f, g = 1 - pull * offsets**2 / 2, offsets - pull * offsets**3 / 6
            velocity = (f[0] * positions[2] - f[1] * positions[0]) / (f[0] * g[1] - f[1] * g[0])
            states.append(np.concatenate([positions[1], velocity]))
    if not states:
        raise NoOrbitError("Gauss's method has no root that puts the satellite in front of the sites.")
    return states


def gooding(
    times: Floats,
    sites: Floats,
    directions: Floats,
    mu: float,
    *,
    ranges: tuple[float, float],
    long_way: bool = False,
) -> Floats:
    """Gooding's method: the two-body state (6,) that meets all three lines exactly, within one revolution.

    The first and last ranges, starting from `ranges` (m), are varied until the Lambert arc between them
    meets the middle line. Other starts may find other solutions. `long_way` is for an arc over 180 degrees.
    Gooding (1997), A new procedure for the solution of the classical problem of minimal orbit
    determination from three lines of sight. Levenberg-Marquardt on the logarithms of the ranges stands in
    for his Halley iteration, and keeps them positive.
    """
    before, after = intervals(times)
    if not min(ranges) > 0:
        raise NoOrbitError("Gooding's method needs two positive ranges to start from.")

    def middle_state(logs: Floats) -> Floats:
        first, last = sites[::2] + (np.exp(logs) * ranges)[:, None] * directions[::2]
        velocity, _ = lambert(first, last, before + after, mu, long_way=long_way)
        return np.asarray(kepler(np.concatenate([first, velocity]), before, mu)[0])

    def miss(logs: Floats) -> Floats:
        if np.abs(logs).max() > _MAX_LOG_RANGE_CHANGE:
            return np.full(3, np.nan)
        try:
            sight = middle_state(logs)[:3] - sites[1]
        except NoOrbitError:
            return np.full(3, np.nan)
        return np.asarray(sight / np.linalg.norm(sight) - directions[1])

    try:
        fit = least_squares(
            miss, [0.0, 0.0], max_iterations=30, step_tolerance=1e-12, noise_floor=_MAX_MISS_RAD
        )
    except RankDeficientError:
        raise NoOrbitError("These three lines of sight leave the ranges undetermined.") from None
    if not np.linalg.norm(fit.residuals) < _MAX_MISS_RAD:
        raise NoOrbitError("Gooding's method found no orbit from these starting ranges. Try others.")
    return middle_state(fit.values)
