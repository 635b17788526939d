"""Every way of giving [orbit]."""

import numpy as np
import pytest
from sgp4.api import Satrec

import simkit
from simkit.core.constants import EARTH_MU
from simkit.dynamics.elements import Keplerian
from simkit.environment import frames, time
from simkit.environment.orientation import IERS
from tests.support import ROOT, scenario

ISS = (ROOT / "tle/iss.tle").read_text().splitlines()
NEAR_ISS = {"start": "2019-05-13T00:00:00", "duration": "1 d"}
# Case 28872 of Vallado et al., AIAA 2006-6753, which comes down within the hour.
DOOMED = [
    "1 28872U 05037B   05333.02012661  .25992681  00000-0  24476-3 0  1534",
    "2 28872  96.4736 157.9986 0303955 244.0492 110.6523 16.46015938 10708",
]


@pytest.fixture(scope="module")
def truth():
    return simkit.propagate(scenario())


def test_elements_against_vallados_example_2_5():
    state = np.array([6524.834, 6862.875, 6448.296, 4.901327, 5.533756, -1.976341]) * 1e3
    axis, eccentricity, *angles = Keplerian.of(state, 3.986004418e14)
    assert (axis / 1e3, eccentricity) == pytest.approx((36127.343, 0.832853), rel=1e-6)
    assert np.degrees(angles) == pytest.approx([87.870, 227.898, 53.38, 92.335], abs=0.006)


def test_elements_give_the_state(truth):
    axis, eccentricity, *angles = Keplerian.of(truth.states[0], EARTH_MU)
    names = "inclination", "raan", "argument_of_perigee", "true_anomaly"
    elements = {
        "semi_major_axis": axis,
        "eccentricity": eccentricity,
        **dict(zip(names, np.degrees(angles), strict=True)),
    }
    np.testing.assert_allclose(
        simkit.propagate(scenario(orbit={"elements": elements})).states, truth.states, atol=1e-4, rtol=0
    )


def test_a_mean_anomaly():
    """Vallado's example 2-1: M = 235.4 deg and e = 0.4 give E = 220.512074767522 deg."""
    orbit = {"elements": {"semi_major_axis": "20000 km", "eccentricity": 0.4, "mean_anomaly": 235.4}}
    x = simkit.propagate(scenario(orbit=orbit)).states[0, 0]
    assert x == pytest.approx(2e7 * (np.cos(np.radians(220.512074767522)) - 0.4), abs=1e-4)


@pytest.mark.parametrize("frame", ["GCRF", "EME2000", "TEME", "ITRF"])
@pytest.mark.parametrize("row", [0, 17, -1])
def test_a_state_in_any_frame_at_any_epoch(truth, frame, row):
    state = frames.from_gcrf(frame, truth.times[row], truth.states[row], orientation=IERS)
    orbit = {
        "position": state[:3],
        "velocity": state[3:],
        "frame": frame,
        "epoch": time.format_time(truth.times[row]),
    }
    np.testing.assert_allclose(
        simkit.propagate(scenario(orbit=orbit)).states, truth.states, atol=2e-4, rtol=0
    )


def test_an_epoch_outside_the_arc(truth):
    later = scenario(time={"start": "2006-06-27T05:00:00", "duration": "1 h", "step": 600})
    found = simkit.propagate(later.updated({"orbit.epoch": "2006-06-27T00:00:00"}))
    np.testing.assert_allclose(found.states, truth.states[-7:], atol=2e-4, rtol=0)


def test_a_tle_as_propagator_and_as_initial_state():
    by_sgp4 = simkit.propagate(scenario(time=NEAR_ISS, orbit={"tle": ISS, "propagator": "sgp4"}))
    _, position, velocity = Satrec.twoline2rv(*ISS[1:]).sgp4_array(
        np.full(1441, 2458616.5), by_sgp4.t_s / 86400
    )
    expected = frames.to_gcrf(
        "TEME", by_sgp4.times[::60], 1e3 * np.hstack([position, velocity])[::60], orientation=IERS
    )
    np.testing.assert_allclose(by_sgp4.states[::60, :3], expected[:, :3], atol=2e-3, rtol=0)
    np.testing.assert_allclose(by_sgp4.states[::60, 3:], expected[:, 3:], atol=2e-6, rtol=0)
    numerical = simkit.propagate(scenario(time=NEAR_ISS, orbit={"tle": str(ROOT / "tle/iss.tle")}))
    np.testing.assert_allclose(numerical.states[0], by_sgp4.states[0], atol=1e-8, rtol=0)


@pytest.mark.parametrize("propagator", ["sgp4", "numerical"])
@pytest.mark.parametrize("start", ["2005-11-29T02:00:00", "2005-12-20T00:00:00", "2012-01-01T00:00:00"])
def test_a_decayed_tle_is_refused_however_long_after(propagator, start):
    late = scenario(time={"start": start, "duration": 600}, orbit={"tle": DOOMED, "propagator": propagator})
    with pytest.raises(simkit.InputError, match=r"orbit\.tle: .*decayed.*re-enters at 2005-1"):
        simkit.propagate(late)


def test_a_tle_far_from_its_epoch_warns():
    with pytest.warns(simkit.SimkitWarning, match="days from their epoch"):
        simkit.propagate(scenario(time=NEAR_ISS | {"start": "2019-08-01"}, orbit={"tle": ISS}))


@pytest.mark.parametrize(
    ("format", "name"), [("oem", "truth.oem"), ("spk", "truth.bsp"), ("csv", "truth.csv")]
)
def test_an_ephemeris_as_the_truth(tmp_path, format, name):
    dense = scenario().updated({"time.step": 60})
    simkit.propagate(dense).save(tmp_path, [format])
    copy = scenario(orbit={"ephemeris": str(tmp_path / name)}).updated({"tracking.*.step": 47})
    found, expected = (
        simkit.simulate(s, noise=False) for s in (copy, dense.updated({"tracking.*.step": 47}))
    )
    errors = abs(found.observations.values - expected.observations.values)
    assert errors[found.observations.types == "range"].max() < 2e-3
    assert errors[found.observations.types == "range_rate"].max() < 5e-5
    with pytest.raises(simkit.InputError, match="ephemeris runs from"):
        simkit.propagate(copy.updated({"time.duration": "7 h"}))


def test_a_coarse_ephemeris_warns_with_an_error_that_is_not_too_small(tmp_path, truth):
    truth.save(tmp_path)
    with pytest.warns(simkit.SimkitWarning, match="may be off by") as issued:
        found = simkit.propagate(
            scenario(orbit={"ephemeris": str(tmp_path / "truth.csv")}).updated({"time.step": 50})
        )
    stated = float(str(issued[0].message).split("off by ")[1].split()[0])
    assert 0.02 * stated < np.linalg.norm((found.states - truth.at(found.t_s))[:, :3], axis=1).max() < stated


def test_a_plain_spin_puts_the_sites_where_the_textbook_does():
    rate, site = 7.2921158543e-5, np.array([-5127510.0, -3794160.0, 0.0])
    spinning = scenario(
        earth={"rotation_rate": f"{rate} rad/s"},
        sites=[{"name": "101", "ecef": site}],
        tracking=[{"type": "range", "path": "geometric"}],
    )
    found = simkit.simulate(spinning.updated({"time.duration": "2 d"}), noise=False)
    t = found.to_frame()["t_s"].to_numpy()
    turned = (site[0] + 1j * site[1]) * np.exp(1j * rate * t)
    expected = np.linalg.norm(
        found.truth.at(t)[:, :3] - np.column_stack([turned.real, turned.imag, 0 * t]), axis=1
    )
    np.testing.assert_allclose(found.observations.values, expected, atol=1e-6, rtol=0)
