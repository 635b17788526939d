"""Every analytic partial against central differences."""

import pickle

import numpy as np
import pytest

from simkit.dynamics.propagation import propagate_many
from tests.forces.cases import BOX, BOX_WING, BURN, DATA, STATES, TIMES, alone, model
from tests.support import propagate_state

FREE_PANEL = {"area": 15, "normal": "sun", "specular": 0.1, "diffuse": 0.2, "lift": 0.3}
LIFTING = {"cr": 1.1, "plates": [*(plate | {"lift": 0.2} for plate in BOX_WING["plates"]), FREE_PANEL]}
STEERING = LIFTING | {"attitude": "yaw-steering"}
TERMS = {
    "constant": [1e-7, -2e-7, 3e-7],
    "linear": [2e-12, 1e-12, -3e-12],
    "cosine": [-3e-7, 1e-7, 2e-7],
    "sine": [2e-7, 4e-7, -1e-7],
}
LONG_BURN = BURN | {"time": 5000, "duration": 70000}
CASES = {
    "relativity": ({"relativity": True}, None),
    "solid tides": ({"solid_tides": True}, None),
    "ocean tides": ({"ocean_tides": {"file": DATA / "stokes.dat", "degree": 6}}, None),
    "planet": ({"third_bodies": ["venus"]}, None),
    "exponential": ({"drag": "exponential"}, None),
    "nrlmsise00": ({"drag": "nrlmsise00"}, None),
    "exponential on plates": ({"drag": "exponential"}, LIFTING),
    "nrlmsise00 on steered plates": ({"drag": "nrlmsise00"}, STEERING),
    "light on plates": ({"srp": "plates"}, LIFTING),
    "light on steered plates": ({"srp": "plates"}, STEERING),
    "burn without isp": ({"manoeuvres": LONG_BURN | {"isp": None}}, None),
    **{
        f"burn in {f}": ({"manoeuvres": LONG_BURN | {"frame": f}}, None)
        for f in ("GCRF", "RTN", "TNW", "VNB")
    },
    **{
        f"empirical in {f}": ({"empirical": TERMS | {"frame": f}}, None)
        for f in ("GCRF", "RTN", "VNB", "DYB")
    },
    "empirical from the Sun": ({"empirical": TERMS | {"angle_from": "sun", "start": 5000, "end": 7e4}}, None),
}
# Of the largest partial, by how a case's name starts. The differences' truncation sets the first three, and
# their rounding the rest.
LIMITS = {
    "nrlmsise00": 1.2e-7,
    "exponential": 3e-8,
    "light": 3e-8,
    "planet": 2.5e-8,
    "empirical": 7e-9,
    "burn": 2.5e-9,
}


def state_differences(forces, t, states, steps):
    columns = [
        forces.accelerations(t, states + shift).total - forces.accelerations(t, states - shift).total
        for shift in np.diag(np.repeat(steps, 3))
    ]
    return np.split(np.stack(columns, axis=-1) / (2 * np.repeat(steps, 3)), 2, axis=-1)


def assert_close(found, expected, share):
    """Each point on its own scale, since densities differ by orders of magnitude."""
    for one, other in zip(found, expected, strict=True):
        np.testing.assert_allclose(one, other, rtol=0, atol=share * np.abs(other).max())


@pytest.mark.parametrize("case", CASES)
def test_partials_match_differences(case):
    forces = alone(*CASES[case])
    found = forces.accelerations(TIMES, STATES)
    assert found.total.any()
    limit = LIMITS.get(case.split()[0], 1e-9)
    by_position, by_velocity = state_differences(
        forces, TIMES, STATES, (1e7 if case == "planet" else 20, 0.02)
    )
    assert_close(found.by_position, by_position, limit)
    assert_close(found.by_velocity, by_velocity, limit)
    for name, parameter in forces.parameters.items():
        step = 1e-4 * parameter.value
        up, down = (
            forces.accelerations(TIMES, STATES, {name: parameter.value + s}).total for s in (step, -step)
        )
        assert_close(found.by_parameter[name], (up - down) / (2 * step), limit)


@pytest.mark.parametrize("case", ["light on plates", "empirical in DYB"])
def test_partials_in_the_penumbra(case):
    forces, t = alone(*CASES[case]), np.zeros(1)
    sun = forces.environment.sun(t)[0]
    sun /= np.linalg.norm(sun)
    side = np.cross(sun, [0.3, 0.1, 1.0])
    state = np.r_[-3e6 * sun + 6378e3 * side / np.linalg.norm(side), STATES[0, 3:]][None]
    found, lit = (forces.accelerations(t, scale * state) for scale in (1, 1.01))
    assert 0.3 < np.linalg.norm(found.total) / np.linalg.norm(lit.total) < 0.7
    assert_close(found.by_position, state_differences(forces, t, state, (2, 0.02))[0], 1e-8)


def test_a_pickled_model_gives_each_orbit_its_own_result_in_any_company():
    everything = {"drag": "nrlmsise00", "srp": "plates", "solid_tides": True, "relativity": True}
    everything |= {"empirical": TERMS | {"end": 1500}, "manoeuvres": [BURN, {"time": 90, "dv": [0, 1, 0]}]}
    forces = model(everything, {"plates": [*BOX, FREE_PANEL]})
    states = STATES[0] * (1 + 1e-3 * np.arange(8))[:, None]
    masses = [{"mass": 500.0 + 100 * k} for k in range(8)]
    together = propagate_many(
        pickle.loads(pickle.dumps(forces, protocol=5)), states, (0.0, 3000.0), changed=masses
    )
    for state, mass, arc in zip(states, masses, together, strict=True):
        lone = propagate_state(forces, state, (0.0, 3000.0), changed=mass)
        np.testing.assert_array_equal(arc.states([3000]), lone.states([3000]))
