import os
import pickle
import platform
import subprocess
import sys

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from simkit.core.constants import EARTH_MU
from simkit.dynamics.elements import Keplerian, mean_from_true, true_from_mean
from simkit.dynamics.force_model import DEFAULT_FORCES, ForceModel, Forces
from simkit.dynamics.propagation import propagate_many
from simkit.dynamics.spacecraft import Spacecraft
from simkit.dynamics.trajectory import OrbitEndedError
from simkit.environment import tables, time
from simkit.environment.orientation import IERS
from tests.support import ROOT, propagate_state

DAY = 86400.0
LOW = Keplerian(6.8e6, 0.001, 0.9, 0.3, 1.0, 2.0)
TRANSFER = Keplerian(2.44e7, 0.73, 0.12, 0.3, 3.1, 0.4)


def model_of(forces, start="2019-03-20", **craft):
    environment = tables.environment(time.parse_time(start), -3 * DAY, 3 * DAY, orientation=IERS)
    return ForceModel.build(Forces(**forces), Spacecraft(**craft), environment)


@pytest.mark.parametrize(
    "orbit", [LOW, TRANSFER, Keplerian(4.2164e7, 0, 0, 0, 0, 0), Keplerian(1.5e8, 0.95, 1, 0, 0, 3)]
)
def test_two_body_motion_in_both_directions_and_between_steps(orbit):
    t = np.random.default_rng(0).uniform(-2 * DAY, 3 * DAY, 300)
    mean = (
        mean_from_true(orbit.true_anomaly, orbit.eccentricity)
        + np.sqrt(EARTH_MU / orbit.semi_major_axis**3) * t
    )
    expected = [
        orbit._replace(true_anomaly=true_from_mean(each, orbit.eccentricity)).state(EARTH_MU) for each in mean
    ]
    errors = abs(
        propagate_state(model_of({}), orbit.state(EARTH_MU), (-2 * DAY, 3 * DAY)).states(t) - expected
    )
    limits = {LOW: (1e-3, 1e-6), TRANSFER: (2e-4, 2e-7)}.get(orbit, (4e-5, 1e-8))
    assert errors[:, :3].max() < limits[0]
    assert errors[:, 3:].max() < limits[1]


def test_a_hyperbola_keeps_its_elements():
    orbit = Keplerian(-2e7, 1.4, 0.5, 1.0, 2.0, -1.5)
    end = propagate_state(model_of({}), orbit.state(EARTH_MU), (0, DAY)).states(DAY)[0]
    assert Keplerian.of(end, EARTH_MU)[:5] == pytest.approx(orbit[:5], rel=1e-13, abs=0)


@pytest.mark.parametrize("height", [0.0, 6.30e6, 6.42e6, 6.569e6])
def test_shadow_edges_against_scipy_with_short_steps(height):
    """A light object at geostationary distance meets the umbra, its edge, and the barest penumbra."""
    model = model_of({"srp": True}, mass=1.0)
    sun = model.environment.sun(3000.0)[0]
    along = sun / np.linalg.norm(sun)
    side = np.cross([0, 0, 1], along) / np.linalg.norm(np.cross([0, 0, 1], along))
    middle = np.r_[-np.sqrt(4.2164e7**2 - height**2) * along + height * np.cross(along, side), -3074.7 * side]
    arc = propagate_state(model, middle, (0, 6000), start=3000.0)

    def rates(t, state):
        return np.r_[state[3:], model.accelerations(np.array([t]), state[None]).total[0]]

    lit = np.linalg.norm(
        model.each_force(np.array([0.0, 3000.0]), arc.states([0, 3000]))["radiation pressure"], axis=1
    )
    assert lit[1] < 0.9999 * lit[0]
    expected = solve_ivp(rates, (0, 6000), arc.states(0)[0], "DOP853", rtol=1e-13, atol=1e-9, max_step=20).y[
        :, -1
    ]
    share = {0.0: 7e-7, 6.30e6: 4e-7, 6.42e6: 2e-7, 6.569e6: 1e-7}[height]
    assert np.linalg.norm(arc.states(6000)[0, 3:] - expected[3:]) < share * lit[0] * 6000


@pytest.mark.parametrize("orbit", [LOW, TRANSFER, Keplerian(6.6e6, 0, 1, 0, 0, 0)])
def test_sensitivities_against_differences(orbit):
    model = model_of(DEFAULT_FORCES | {"gravity": {"model": "EGM96", "degree": 8}}, mass=300)
    state, t, names = orbit.state(EARTH_MU), [-20000.0, 1234.5, 43200.0], ["mu", "j2", "cd", "cr", "mass"]
    found = propagate_state(model, state, (t[0], t[-1]), solved=names).transition(t)
    for column, width in enumerate([3, 3, 3, 3e-3, 3e-3, 3e-3, 1e8, 1e-7, 1e-3, 0.5, 0.1]):
        shifts = [k * width * np.eye(11)[column] for k in (1, -1)]
        changed = [
            {n: model.parameters[n].value + d for n, d in zip(names, s[6:], strict=True)} for s in shifts
        ]
        later, earlier = propagate_many(
            model, [state + s[:6] for s in shifts], (t[0], t[-1]), changed=changed
        )
        numeric = (later.states(t) - earlier.states(t)) / (2 * width)
        for part in (np.s_[:3], np.s_[3:]):
            limit = {LOW: 6e-7, TRANSFER: 4e-7}.get(orbit, 1.2e-6) * abs(numeric[:, part]).max()
            np.testing.assert_allclose(found[:, part, column], numeric[:, part], rtol=0, atol=limit)


def test_an_orbit_in_a_lane_equals_the_same_orbit_alone_to_the_bit():
    model, generator = model_of(DEFAULT_FORCES), np.random.default_rng(0)
    states = np.array([orbit.state(EARTH_MU) for orbit in [LOW] * 5 + [TRANSFER] * 4]) + generator.normal(
        size=(9, 6)
    )
    states[2, 3:] *= 0.9  # this one falls
    changed = [{"cd": value} for value in generator.uniform(1, 3, 9)]
    options = {"span": (-9000.0, DAY), "solved": ["cd", "cr", "mu"]}
    together = propagate_many(pickle.loads(pickle.dumps(model)), states, changed=changed, **options)
    assert [isinstance(arc, OrbitEndedError) for arc in together] == [index == 2 for index in range(9)]
    for state, own, arc in zip(states, changed, together, strict=True):
        (single,) = propagate_many(model, state, changed=[own], **options)
        if isinstance(arc, OrbitEndedError):
            assert arc.time == single.time
        else:
            np.testing.assert_array_equal(arc.records, single.records)
            np.testing.assert_array_equal(arc.sensitivities, single.sensitivities)


def test_a_force_with_corners_is_integrated_as_well_as_a_smooth_one():
    plates = [{"normal": normal, "area": 8, "two_sided": True} for normal in ("+y", "+z", "sun")]
    model, state = model_of(DEFAULT_FORCES, plates=plates), LOW.state(EARTH_MU)
    default, finest = (propagate_state(model, state, (0, DAY), **own) for own in ({}, {"tolerance": 1e-9}))
    assert len(finest.records) > 1.5 * len(default.records)
    assert np.linalg.norm((default.states(DAY) - finest.states(DAY))[0, :3]) < 0.01


def test_reentry_is_timed():
    """An equatorial ellipse from apogee, whose radius reaches 6378137 m + 80 km."""
    orbit = Keplerian(6.6e6, 0.05, 0, 0, 0, np.pi)
    anomaly = -np.arccos((6.6e6 * (1 - 0.05**2) / 6458137 - 1) / 0.05)
    with pytest.raises(OrbitEndedError, match=r"re-enters.*2019-03-20T00:29") as raised:
        propagate_state(model_of({}), orbit.state(EARTH_MU), (0, DAY))
    assert raised.value.time == pytest.approx(
        (mean_from_true(anomaly, 0.05) + np.pi) / np.sqrt(EARTH_MU / 6.6e6**3), abs=0.01
    )


@pytest.mark.parametrize("state", [[np.nan] * 6, [0.0] * 6, [7e6, 0, 0, 0, 1e200, 0], [1e3, 0, 0, 0, 1, 0]])
def test_a_senseless_state_ends_in_an_error_and_not_a_hang(state):
    with pytest.raises(OrbitEndedError):
        propagate_state(model_of(DEFAULT_FORCES), state, (0, DAY), solved=[])


LANES_ON_ANOTHER_PROCESSOR = """
import re, sys
import numpy as np
from simkit.dynamics.integrator import stepping
from simkit.dynamics.propagation import propagate_many
from tests.dynamics.test_integrator import DAY, DEFAULT_FORCES, EARTH_MU, LOW, model_of

arcs = propagate_many(model_of(DEFAULT_FORCES), [LOW.state(EARTH_MU)] * 8, (0, DAY), solved=["cd"])
np.save(sys.argv[1], np.column_stack([arcs[7].states(DAY)[0], arcs[7].transition(DAY)[0]]))
code = stepping.integrator.inspect_asm(stepping.integrator.signatures[0])
print(len(re.findall(r"\\bmulpd\\b", code)), len(re.findall(r"%[yz]mm", code)))
"""


@pytest.mark.skipif(platform.machine() not in ("x86_64", "AMD64"), reason="reads x86 assembly")
@pytest.mark.slow
def test_the_lanes_are_vector_code_and_run_without_avx(tmp_path):
    """Compiled for the plainest x86-64, which has two doubles to a register and no fused multiply-add."""
    settings = {"NUMBA_CPU_NAME": "x86-64", "NUMBA_CPU_FEATURES": "", "SIMKIT_CACHE": str(tmp_path)}
    call = [sys.executable, "-c", LANES_ON_ANOTHER_PROCESSOR, tmp_path / "end.npy"]
    done = subprocess.run(
        call, env=os.environ | settings, cwd=ROOT, capture_output=True, text=True, check=True
    )
    packed_products, wide_registers = map(int, done.stdout.split())
    assert packed_products > 1000
    assert wide_registers == 0
    here, there = (
        propagate_state(model_of(DEFAULT_FORCES), LOW.state(EARTH_MU), (0, DAY), solved=["cd"]),
        np.load(tmp_path / "end.npy"),
    )
    np.testing.assert_allclose(there[:, 0], here.states(DAY)[0], rtol=0, atol=2e-5)
    np.testing.assert_allclose(there[:, 1:], here.transition(DAY)[0], rtol=1e-10)
