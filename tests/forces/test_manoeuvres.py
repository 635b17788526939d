"""Manoeuvres and empirical accelerations, through the integrator."""

import numpy as np
import pytest

from simkit.core.errors import SimkitWarning
from tests.forces.cases import BURN, IMPULSES, STATES, TIMES, alone, model, orekit, relative_error
from tests.support import propagate_state

MICROMETRE = np.repeat([1e-6, 1e-9], 3)  # and the speed that makes one in 1000 s
FLIGHTS = {"impulses": IMPULSES, "burn": BURN}


def fly(forces, state, start, end, **options):
    first, last = sorted(map(float, (start, end)))
    return propagate_state(forces, state, (first, last), start=float(start), **options)


@pytest.mark.parametrize("name", FLIGHTS)
def test_forward_and_backward_against_orekit(name):
    forces = model({"manoeuvres": FLIGHTS[name]})
    limit = (25 if name == "burn" else 1.3) * MICROMETRE
    assert (abs(fly(forces, STATES[0], 0, 6000).states([6000]) - orekit(name)) < limit).all()
    assert (abs(fly(forces, orekit(name), 6000, 0).states([0]) - STATES[0]) < MICROMETRE).all()


@pytest.mark.parametrize(("start", "end"), [(0, 4000), (4000, 0)])
def test_sensitivities_through_manoeuvres(start, end):
    forces = model({"manoeuvres": [*IMPULSES, BURN], "empirical": {"start": 300, "end": 2500}})
    names = list(forces.parameters)
    found = fly(forces, STATES[0], start, end, solved=names).transition([end])[0]
    steps = {"m/s": 1e-2, "m/s2": 1e-5, "m/s3": 1e-8, "m3/s2": 1e8, "": 1e-6}
    values = np.r_[STATES[0], [forces.parameters[name].value for name in names]]

    def final(inputs):
        return fly(forces, inputs[:6], start, end, changed=dict(zip(names, inputs[6:], strict=True))).states(
            [end]
        )

    shifts = np.diag([10.0] * 3 + [1e-2] * 3 + [steps[forces.parameters[name].unit] for name in names])
    for column, shift in zip(found.T, shifts, strict=True):
        assert (
            relative_error(column, (final(values + shift) - final(values - shift))[0] / (2 * shift.sum()))
            < 3e-8
        )


@pytest.mark.parametrize("when", [0, 600])
def test_an_arc_gives_the_state_before_an_impulse_and_then_the_one_after(when):
    coasting = fly(model({}), STATES[0], 0, 600).states([when])[0]
    kicked = fly(model({"manoeuvres": {"time": when, "dv": [1, 2, 3], "frame": "GCRF"}}), STATES[0], 0, 601)
    at, after = kicked.states([when, np.nextafter(when, np.inf)])
    assert (abs(at - coasting) < 0.03 * MICROMETRE).all()
    assert (abs(after - coasting - [0, 0, 0, 1, 2, 3]) < 0.03 * MICROMETRE).all()


def test_a_short_burn_tends_to_an_impulse_at_its_middle():
    burn = {"time": "2021-03-10T05:09:59.95", "duration": 0.1, "dv": "100 200 -50 cm/s"}
    first, second = (
        fly(model({"manoeuvres": one | {"frame": "GCRF"}}), STATES[0], 0, 3000).states([3000])
        for one in (burn, {"time": "10 min", "dv": [1, 2, -0.5]})
    )
    assert (abs(first - second) < 3.5 * MICROMETRE).all()


def test_empirical_terms_in_closed_form():
    terms = {"constant": [1, 0, 0], "linear": [0, 1e-4, 0], "cosine": [0, 0, 2], "sine": [3, 0, 0]}
    found = alone({"empirical": terms | {"start": 5000, "end": 70000}}).accelerations(TIMES, STATES).total
    for t, state, acceleration in zip(TIMES, STATES, found, strict=True):
        radial, normal = (v / np.linalg.norm(v) for v in (state[:3], np.cross(state[:3], state[3:])))
        node = np.arctan2(normal[0], -normal[1])
        u = np.arctan2(radial[2] / np.hypot(*normal[:2]), radial[:2] @ [np.cos(node), np.sin(node)])
        along = np.cross(normal, radial)
        expected = (1 + 3 * np.sin(u)) * radial + 1e-4 * (t - 5000) * along + 2 * np.cos(u) * normal
        np.testing.assert_allclose(acceleration, expected * (5000 <= t < 70000), rtol=0, atol=2e-14)


def test_the_angle_of_an_equatorial_orbit_counts_from_x_or_from_the_sun():
    state = np.array([[3e7, 3e7, 0, -2200, 2200, 0]])
    for origin in ("node", "sun"):
        forces = alone(
            {"empirical": {"frame": "GCRF", "cosine": [1, 0, 0], "sine": [0, 1, 0], "angle_from": origin}}
        )
        sun = forces.environment.sun(0)[0]
        u = np.pi / 4 - (np.arctan2(sun[1], sun[0]) if origin == "sun" else 0)
        found = forces.accelerations(np.zeros(1), state).total[0]
        np.testing.assert_allclose(found, [np.cos(u), np.sin(u), 0], rtol=0, atol=2e-15)


def test_the_sun_oriented_frame_goes_dark_in_the_shadow():
    forces = alone({"empirical": "DYB"})
    found = forces.accelerations(TIMES, STATES).by_parameter
    d = forces.environment.sun(TIMES) - STATES[:, :3]
    y = np.cross(d, STATES[:, :3])
    lit = alone({"srp": "cannonball"}).accelerations(TIMES, STATES).total.any(axis=1, keepdims=True)
    assert 0 < lit.sum() < len(lit)
    for name, axis in zip("dyb", (d, y, np.cross(d, y)), strict=True):
        expected = lit * axis / np.linalg.norm(axis, axis=1, keepdims=True)
        np.testing.assert_allclose(found[f"empirical.constant.{name}"], expected, rtol=0, atol=2e-15)


def test_parameter_names_and_groups():
    one = model({"empirical": True, "manoeuvres": [IMPULSES[0], BURN | {"name": "raise"}]}).parameters
    assert one["empirical.linear.t"][1:4] == (0.0, "m/s3", "empirical.linear")
    assert one["manoeuvre.1.dv.y"][1:4] == (-2.0, "m/s", "manoeuvre.1.dv")
    assert one["manoeuvre.raise.dv.v"].value == 240
    assert model({"empirical": ["RTN", "DYB"]}).parameters["empirical.2.sine.b"].group == "empirical.2.sine"


def test_a_manoeuvre_outside_the_arc_warns():
    with pytest.warns(SimkitWarning, match="has no effect"):
        model({"manoeuvres": {"time": "2020-03-10T06:00:00", "dv": [0, 1, 0]}})


@pytest.mark.parametrize(
    ("forces", "message"),
    [
        ({"manoeuvres": [BURN | {"name": "2"}, BURN]}, "Two entries"),
        ({"manoeuvres": BURN | {"duration": 0}}, "finite burn only"),
        ({"manoeuvres": BURN | {"thrust": 20}}, "Give `dv`"),
        ({"manoeuvres": BURN | {"name": "a.*"}}, "letters, digits"),
        ({"empirical": {"start": 100, "end": 50}}, "must come after"),
    ],
)
def test_bad_settings_are_refused(forces, message):
    with pytest.raises(ValueError, match=message):
        model(forces)
