"""Gravity, Sun and Moon, exponential drag and the cannonball: outside values, and partials."""

import numpy as np
import pytest
from scipy.special import sph_legendre_p_all

from simkit.core.constants import ASTRONOMICAL_UNIT, EARTH_RADIUS, SUN_RADIUS
from simkit.dynamics.force_model import DEFAULT_FORCES, ForceModel, Forces
from simkit.dynamics.spacecraft import Spacecraft
from simkit.environment import tables, time
from simkit.environment.gravity_field import egm96
from simkit.environment.orientation import IERS

T = np.array([4000.0])
STATE = np.array([4.1e6, -3.9e6, 3.7e6, 1e3, 6e3, 4e3])


@pytest.fixture(scope="module")
def environment():
    return tables.environment(time.parse_time("2019-05-13"), 0, 86400, orientation=IERS)


def alone(environment, name, **forces):
    model = ForceModel.build(Forces(**DEFAULT_FORCES | forces), Spacecraft(), environment)
    return ForceModel(environment, [force for force in model.forces if force.name == name])


def across_the_shadow(environment, radius, depths):
    """States at which the Earth's limb lies `depths` solar radii past the Sun's centre."""
    sun = environment.sun(T)[0]
    along = sun / np.linalg.norm(sun)
    side = np.cross(along, [0, 0, 1]) / np.linalg.norm(np.cross(along, [0, 0, 1]))
    angles = np.arcsin(EARTH_RADIUS / radius) - np.array(depths) * SUN_RADIUS / np.linalg.norm(sun)
    positions = radius * (np.sin(angles)[:, None] * side - np.cos(angles)[:, None] * along)
    return np.hstack([positions, np.tile(STATE[3:], (len(depths), 1))])


def potential(field, position):
    """Beyond degree 0, from scipy's Legendre functions."""
    radius, size = np.linalg.norm(position), len(field.c)
    n, m = np.indices((size, size))
    colatitude = np.arctan2(np.hypot(*position[:2]), position[2])
    legendre = sph_legendre_p_all(size - 1, size - 1, colatitude)[0, :, :size] * (-1.0) ** m
    legendre *= np.sqrt(4 * np.pi * np.where(m == 0, 1, 2))
    angle = m * np.arctan2(position[1], position[0])
    terms = (field.radius / radius) ** n * legendre * (field.c * np.cos(angle) + field.s * np.sin(angle))
    return field.mu / radius * terms[1:].sum()


@pytest.mark.parametrize("degree", [4, 120, 360])
@pytest.mark.parametrize(
    "fixed", [[4.0e6, -3.9e6, 3.5e6], [0, 0, 6.5e6], [900, -300, -6.5e6], [0, 6.55e6, 0]]
)
def test_gravity_is_the_gradient_of_the_potential(environment, degree, fixed):
    field, to_itrf, fixed = egm96(degree), environment.to_itrf(T)[0], np.array(fixed, float)
    weights = {-2: 1, -1: -8, 1: 8, 2: -1}
    expected = [
        sum(w * potential(field, fixed + 200 * k * axis) for k, w in weights.items()) / 2400
        for axis in np.eye(3)
    ]
    expected -= field.mu * fixed / np.linalg.norm(fixed) ** 3
    model = alone(environment, "gravity", gravity={"model": "EGM96", "degree": degree})
    found = model.accelerations(T, np.r_[fixed @ to_itrf, 0, 0, 0][None]).total[0]
    np.testing.assert_allclose(
        to_itrf @ found, expected, rtol=0, atol=6e-13 if fixed[2] == 0 or fixed[0] > 1e6 else 2e-12
    )


def test_zonals_equal_the_same_terms_of_egm96(environment):
    zonals = [-egm96(9).c[n, 0] * np.sqrt(2 * n + 1) for n in range(2, 10)]
    settings = {"model": "zonal", "j": zonals}, {"model": "EGM96", "degree": 9, "order": 0}
    first, second = (
        alone(environment, "gravity", gravity=each).accelerations(T, STATE[None]) for each in settings
    )
    np.testing.assert_allclose(first.total, second.total, rtol=1e-15)


@pytest.mark.parametrize(
    ("radius", "depths"), [(7e6, [-1.5, -0.7, 0, 0.6, 1.5]), (4.2e7, [-0.5, 0.5]), (2e9, [-0.5, 0.6])]
)
def test_the_lit_share_matches_a_count_of_rays(environment, radius, depths):
    """At 2e9 m the eclipse is annular."""
    states, sun = across_the_shadow(environment, radius, depths), environment.sun(T)[0]
    found = alone(environment, "radiation pressure").accelerations(T.repeat(len(states)), states).total
    x, y = (np.indices((801, 801)) / 400 - 1).reshape(2, -1)
    limit = {7e6: 4.5e-4, 4.2e7: 4e-5, 2e9: 1.3e-4}[radius]
    disc = np.column_stack([x, y])[x**2 + y**2 <= 1]
    for position, acceleration in zip(states[:, :3], found, strict=True):
        distance = np.linalg.norm(sun - position)
        rays = sun - position + SUN_RADIUS * disc @ np.linalg.svd((sun - position)[None])[2][1:]
        misses = (
            np.linalg.norm(np.cross(rays, position), axis=1) / np.linalg.norm(rays, axis=1) > EARTH_RADIUS
        )
        full = 4.56e-6 * (ASTRONOMICAL_UNIT / distance) ** 2 * 1.3 * 10 / 1000 * (position - sun) / distance
        np.testing.assert_allclose(
            acceleration, misses.mean() * full, rtol=0, atol=limit * np.linalg.norm(full)
        )


@pytest.mark.parametrize(
    ("name", "forces", "step"),
    [
        ("gravity", {"gravity": "point"}, 10),
        ("gravity", {"gravity": {"model": "EGM96", "degree": 70, "order": 50}}, 10),
        ("sun", {}, 1e5),
        ("moon", {}, 1e3),
        ("drag", {}, 10),
        ("radiation pressure", {}, 50),
    ],
)
def test_partials(environment, name, forces, step):
    model = alone(environment, name, **forces)
    states = across_the_shadow(environment, 6.8e6, [-0.6, 0.1, 0.7])
    t = T.repeat(len(states))
    found = model.accelerations(t, states)
    limit = {"moon": 2e-9, "radiation pressure": 1.5e-7}.get(
        name, 8e-9
    )  # the differences' rounding sets these

    def close(analytic, far_ahead, ahead, behind, far_behind, width):
        numeric = (8 * (ahead.total - behind.total) - (far_ahead.total - far_behind.total)) / (12 * width)
        np.testing.assert_allclose(analytic, numeric, rtol=0, atol=limit * abs(numeric).max())

    by_state = np.concatenate([found.by_position, found.by_velocity], axis=2)
    for axis, shift in enumerate(np.diag([step] * 3 + [0.1] * 3)):
        close(
            by_state[..., axis],
            *(model.accelerations(t, states + k * shift) for k in (2, 1, -1, -2)),
            shift.sum(),
        )
    for key, parameter in model.parameters.items():
        width = 1e-4 * (abs(parameter.value) or 1)
        changed = (model.accelerations(t, states, {key: parameter.value + k * width}) for k in (2, 1, -1, -2))
        close(found.by_parameter[key], *changed, width)


def test_the_gradient_of_the_harmonics_alone(environment):
    """They are 1e-4 of the whole, so the test above would pass a small error in them."""
    full, low = (alone(environment, "gravity", gravity={"model": "EGM96", "degree": n}) for n in (70, 2))

    def rest(states, part):
        t = T.repeat(len(states))
        return getattr(full.accelerations(t, states), part) - getattr(low.accelerations(t, states), part)

    shifts = 100 * np.eye(3, 6)
    numeric = (rest(STATE + shifts, "total") - rest(STATE - shifts, "total")).T / 200
    np.testing.assert_allclose(
        rest(STATE[None], "by_position")[0], numeric, rtol=0, atol=5e-7 * abs(numeric).max()
    )
