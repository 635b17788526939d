"""Velocities that disagree with their positions, in any format."""

import dataclasses

import numpy as np
import pytest
from pytest import approx

from simkit.core.errors import InputError
from simkit.environment import frames
from simkit.environment.orientation import IERS
from simkit.formats.ephemerides import read_ephemeris, write_ephemeris
from tests.formats import made_up
from tests.support import DATA

ORBIT = made_up.orbit(count=20)


def read_back(path, format, states, orbit=ORBIT):
    write_ephemeris(dataclasses.replace(orbit, states=states), path / "out", format)
    return read_ephemeris(path / "out").states


@pytest.mark.parametrize(("name", "warnings"), [("m_per_s", 1), ("control_dm_per_s", 0)])
def test_sp3_in_metres_a_second(said, name, warnings):
    found = read_ephemeris(DATA / f"faults/sp3-velocity-in-m-s/{name}.sp3")
    assert found.states[0, 3:] == approx([0, -1071.410, 7435.068], abs=1e-3)
    assert len(said) == sum("10 times too small" in message for message in said) == warnings


@pytest.mark.parametrize("format", ["csv", "parquet", "oem", "stk"])
@pytest.mark.parametrize(
    ("factor", "words"), [(1e-3, "1000 times too small"), (86400, "86400 times too large")]
)
def test_another_unit_is_mended(tmp_path, said, format, factor, words):
    assert read_back(tmp_path, format, ORBIT.states * np.repeat([1, factor], 3)) == approx(
        ORBIT.states, abs=1e-7
    )
    assert words in said[-1]


@pytest.mark.parametrize(("sign", "words"), [(1, "are inertial"), (-1, "relative to the turning Earth")])
def test_the_earths_rotation_is_mended(tmp_path, said, sign, words):
    at_rest = frames.from_gcrf("ITRF", ORBIT.times, ORBIT.states, IERS) * np.repeat([1, 0], 3)
    carried = frames.to_gcrf("ITRF", ORBIT.times, at_rest, IERS) * np.repeat([0, 1], 3)
    assert read_back(tmp_path, "csv", ORBIT.states + sign * carried) == approx(ORBIT.states, abs=1e-7)
    assert words in said[0]


def test_zeros_are_no_velocities(tmp_path, said):
    assert np.isnan(read_back(tmp_path, "csv", ORBIT.states * np.repeat([1, 0], 3))[:, 3:]).all()
    assert "velocities are zero" in said[0]


def test_an_unexplained_difference_is_stated(tmp_path, said):
    given = ORBIT.states + np.array([0, 0, 0, 3, 0, 4])
    assert (read_back(tmp_path, "csv", given) == given).all()
    assert "differ by about 5 m/s" in said[0]


def test_positions_in_the_wrong_unit_are_refused(tmp_path):
    with pytest.raises(InputError, match="unit of the positions"):
        read_back(tmp_path, "csv", ORBIT.states * np.repeat([1e-3, 1], 3))


@pytest.mark.parametrize("count", [2, 3, 50])
@pytest.mark.parametrize("step", [0.01, 1, 60, 900, 3000, 5828, 86400])
@pytest.mark.parametrize("noise", [0, 10])
def test_right_velocities_are_never_changed(tmp_path, said, step, count, noise):
    orbit = made_up.orbit(step, count)
    given = orbit.states + np.random.default_rng(0).normal(size=(count, 6)) * noise * np.repeat([1, 1e-3], 3)
    assert (read_back(tmp_path, "csv", given, orbit) == given).all()
    if not noise or count == 50:
        assert said == []
