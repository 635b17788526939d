"""First orbits against worked examples and against orbits integrated by scipy."""

from contextlib import suppress

import numpy as np
import pytest
from numpy.testing import assert_allclose

from simkit.core.errors import InputError
from simkit.estimation.iod.angles import gauss, gooding
from simkit.estimation.iod.automatic import first_orbit
from simkit.estimation.iod.positions import gibbs, herrick_gibbs
from simkit.estimation.iod.two_body import NoOrbitError, kepler, lambert
from tests.estimation.orbits import MU, RADIUS, STATE, integrate, spun

MOLNIYA = np.array([0, -3.1e6, -6.2e6, 10.0e3, 0, 0])
GEO = np.array([42164e3, 0, 0, 0, 3074.66, 2.0])
HYPERBOLA = STATE * [1, 1, 1, 1.6, 1.6, 1.6]
PARABOLA = np.array([7e6, 0, 0, 0, np.sqrt(2 * MU / 7e6), 0])


def flown(state, times, **constants):
    return integrate(state[:, None], 0, np.asarray(times, dtype=float), **constants)[:, :, 0]


def sighted(times, states, site):
    sites = spun(site, times)
    ranges = np.linalg.norm(states[:, :3] - sites, axis=1)
    return sites, (states[:, :3] - sites) / ranges[:, None], ranges


def site_near(state, time):
    """An Earth-fixed site some degrees from the point under the satellite."""
    up = state[:3] / np.linalg.norm(state[:3]) + [0.1, -0.05, 0.12]
    return spun(RADIUS * up / np.linalg.norm(up), np.array([-time]))[0]


def noisy(directions, sigma, rng):
    moved = directions + rng.normal(0, sigma, directions.shape)
    return moved / np.linalg.norm(moved, axis=1, keepdims=True)


def test_worked_examples_of_curtis():
    """Examples 5.1 and 5.2, in km, to the five digits printed."""
    positions = np.array([[-294.32, 4265.1, 5986.7], [-1365.5, 3637.6, 6346.8], [-2940.3, 2473.7, 6555.8]])
    assert_allclose(gibbs(positions, 398600)[3:], [-6.2174, -4.0122, 1.5990], atol=1e-4)
    velocities = lambert(np.array([5000, 10000, 2100.0]), np.array([-14600, 2500, 7000.0]), 3600, 398600)
    assert_allclose(velocities, [[-5.9925, 1.9254, 3.2456], [-3.3125, -4.1966, -0.38529]], atol=1e-4)


@pytest.mark.parametrize("state", [STATE, MOLNIYA, HYPERBOLA, PARABOLA])
def test_kepler_and_lambert_match_integration(state):
    times = [30, 1000, 4500, 20000]
    states = flown(state, times)
    assert_allclose(kepler(state, [0, *times], MU), [state, *states], rtol=0, atol=1.3e-5)
    assert_allclose(kepler(states[-1], -20000, MU)[0], state, rtol=0, atol=6e-6)
    for time, end in zip(times[:3], states, strict=False):
        long_way = np.cross(state[:3], end[:3]) @ np.cross(state[:3], state[3:]) < 0
        assert_allclose(
            lambert(state[:3], end[:3], time, MU, long_way=long_way), [state[3:], end[3:]], rtol=0, atol=2e-8
        )


@pytest.mark.parametrize(("state", "stretch"), [(STATE, 1.5), (MOLNIYA, 1.0)])
def test_three_observation_methods_have_the_right_order(state, stretch):
    """Gauss's series omits the radial rate, which costs an order if spacing is uneven and e is high."""
    errors = []
    for spacing in (40, 20):
        times = 500 + spacing * np.array([-1, 0, stretch])
        states = flown(state, times)
        sites, directions, ranges = sighted(times, states, site_near(states[1], 500))
        assert_allclose(gibbs(states[:, :3], MU), states[1], rtol=0, atol=8e-6)
        exact = gooding(times, sites, directions, MU, ranges=(2 * ranges[0], 1.5 * ranges[2]))
        assert_allclose(exact, states[1], rtol=0, atol=2e-4 if state is STATE else 8e-4)
        series = np.linalg.norm(herrick_gibbs(times, states[:, :3], MU) - states[1])
        errors.append(
            [series, min(np.linalg.norm(x - states[1]) for x in gauss(times, sites, directions, MU))]
        )
    assert_allclose(np.divide(*errors), [16, 4], rtol=0.065 if state is STATE else 0.003)


@pytest.mark.parametrize("with_ranges", [True, False])
@pytest.mark.parametrize(
    ("state", "times"),
    [
        (STATE, np.add.outer([0, 6200, 43000], np.arange(10, 400, 20.0)).ravel()),
        (MOLNIYA, np.arange(4000, 40000, 720.0)),
        (GEO, np.add.outer([0, 7200, 14400, 86400], [10, 20, 30.0]).ravel()),
    ],
    ids=["three passes", "one long pass", "brief tracklets"],
)
def test_automatic_choice_on_noisy_perturbed_orbits(state, times, with_ranges):
    rng = np.random.default_rng(0)
    states = flown(state, times, j2=1.0826e-3)
    sites, directions, ranges = sighted(times, states, site_near(states[9], times[9]))
    directions, ranges = noisy(directions, 2e-5, rng), rng.normal(ranges, 30)
    rows = rng.permutation(times.size)
    orbit = first_orbit(
        times[rows], sites[rows], directions[rows], MU, ranges=ranges[rows] if with_ranges else None
    )
    truth = states[np.searchsorted(times, orbit.time)].reshape(2, 3)
    assert ("Gibbs" in orbit.method) == with_ranges
    with_them, without = {STATE[0]: (8e-3, 1.1e-3), MOLNIYA[0]: (2.4e-4, 5e-5), GEO[0]: (6e-5, 2.3e-3)}[
        state[0]
    ]
    share = with_them if with_ranges else without
    assert (
        np.linalg.norm(orbit.state.reshape(2, 3) - truth, axis=1) < share * np.linalg.norm(truth, axis=1)
    ).all()


def test_an_arc_too_short_for_its_noise_is_flagged_or_refused():
    times = np.arange(10, 200, 20.0)
    sites, directions, _ = sighted(times, flown(GEO, times), site_near(GEO, 0))
    rng, returned = np.random.default_rng(0), []
    for _ in range(4):
        with suppress(NoOrbitError):
            returned.append(first_orbit(times, sites, noisy(directions, 1e-5, rng), MU))
    assert returned
    assert all(orbit.warnings for orbit in returned)


def test_degenerate_input_names_the_cause():
    times, flat = np.arange(3.0), np.array([[1, 0, 0], [0.6, 0.8, 0], [0, 1, 0]])
    with pytest.raises(NoOrbitError, match="one plane"):
        gauss(times, RADIUS * flat, flat, MU)
    with pytest.raises(NoOrbitError, match="one plane"):
        gibbs(7e6 * np.eye(3), MU)
    with pytest.raises(NoOrbitError, match="plane is undefined"):
        lambert(STATE[:3], -STATE[:3], 3000, MU)
    with pytest.raises(NoOrbitError, match="three times, not 2"):
        first_orbit(np.array([0, 0, 1.0]), RADIUS * flat, flat, MU)
    with pytest.raises(InputError, match="unit vectors"):
        first_orbit(times, RADIUS * flat, 2 * flat, MU)
