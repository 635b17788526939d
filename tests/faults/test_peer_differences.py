"""The two known differences from other packages that the manual states."""

import numpy as np
import pytest

import simkit
from tests.forces.cases import STATES, TIMES, alone

ISS_BEFORE_A_LEAP_SECOND = [
    "1 25544U 98067A   16366.50000000  .00001341  00000-0  28838-4 0  9999",
    "2 25544  51.6422 176.3402 0001360 345.7469  23.7758 15.52660993169782",
]


def test_sgp4_counts_a_leap_second_as_orekit_does_and_skyfield_does_not():
    orekit, skyfield = [6142933.355, -2201464.549, 1863766.566], [6139739.149, -2205573.114, 1869397.279]
    scenario = simkit.Scenario(
        time={"start": "2017-01-01T01:00:00", "duration": 60},
        orbit={"tle": ISS_BEFORE_A_LEAP_SECOND, "propagator": "sgp4"},
    )
    state = simkit.propagate(scenario).trajectory.states(0.0)[0]
    assert np.linalg.norm(state[:3] - orekit) < 1  # m; the two define TEME a little differently
    assert np.linalg.norm(state[:3] - skyfield) == pytest.approx(np.linalg.norm(state[3:]), abs=0.1)


def test_reflected_air_is_orekit_s_with_one_more_cosine():
    orekit = [-9.719927162733998e-07, -4.7208977256289284e-07, -8.43283098403337e-07]  # 13.1, FixedPanel
    craft = {"mass": 2000, "cd": 1.88, "plates": [{"area": 4, "normal": [1, 0, 1], "lift": 1}]}
    ours, along_airflow = (
        alone({"drag": {"model": "exponential", "shape": shape}}, craft).accelerations(TIMES, STATES).total[1]
        for shape in ("plates", "sphere")
    )
    cosine = ours @ along_airflow / (np.linalg.norm(ours) * np.linalg.norm(along_airflow))
    np.testing.assert_allclose(ours, cosine * np.array(orekit), rtol=1e-8)
