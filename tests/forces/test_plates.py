"""Radiation pressure and drag on flat plates, against Orekit and closed forms."""

import numpy as np
import pytest

from simkit.core.errors import InputError, SimkitWarning
from simkit.dynamics.spacecraft import Spacecraft
from tests.forces.cases import BOX_WING, STATES, TIMES, alone, model, orekit, relative_error


def acceleration(forces, craft):
    return alone(forces, craft).accelerations(TIMES, STATES).total


def unit(vectors):
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def test_box_wing_against_orekit():
    assert relative_error(acceleration({"srp": "box-wing"}, BOX_WING), orekit("plate_radiation")) < 3e-12
    assert relative_error(acceleration({"drag": "exponential"}, BOX_WING), orekit("plate_drag")) < 2e-10


@pytest.mark.parametrize("pointing", [{}, {"axis": "+y"}])
def test_a_panel_that_faces_the_sun_is_a_cannonball(pointing):
    """Yaw steering lets a panel with one axis face the Sun squarely."""
    panel = {"area": 7, "normal": "sun", "specular": 0.2, "diffuse": 0.3} | pointing
    found = acceleration({"srp": "plates"}, {"plates": [panel], "attitude": "yaw-steering"})
    sphere = acceleration({"srp": "cannonball"}, {"srp_area": 7, "cr": 1 + 0.2 + 2 * 0.3 / 3})
    assert relative_error(found, sphere) < 5e-15


def test_yaw_steering_keeps_the_sun_on_the_plus_x_side():
    lit, dark = (
        acceleration({"srp": "plates"}, {"plates": [{"area": 1, "normal": side}], "attitude": "yaw-steering"})
        for side in ("+x", "-x")
    )
    assert lit.any()
    assert not dark.any()


@pytest.mark.parametrize("air", ["exponential", "nrlmsise00"])
def test_reflected_air_pushes_along_the_normal_with_the_squared_cosine(air):
    craft = {"drag_area": 4, "plates": [{"area": 4, "normal": [1, 0, 1], "lift": 1}]}
    sphere = acceleration({"drag": {"model": air, "shape": "sphere"}}, craft)
    up = unit(STATES[:, :3])
    normal = unit(up + unit(np.cross(np.cross(up, STATES[:, 3:]), up)))
    cosine = -(unit(sphere) * normal).sum(axis=1, keepdims=True)
    expected = -2 * cosine**2 * np.linalg.norm(sphere, axis=1, keepdims=True) * normal
    np.testing.assert_allclose(acceleration({"drag": air}, craft), expected, rtol=1e-14)


def test_cr_scales_plates_only_when_it_is_given():
    craft = Spacecraft(**BOX_WING)
    assert (craft.cr, Spacecraft().cr) == (1.0, 1.3)
    assert Spacecraft(**craft.model_dump(mode="json")) == craft
    found = acceleration({"srp": "plates"}, BOX_WING | {"cr": 1.3})
    assert relative_error(found, 1.3 * orekit("plate_radiation")) < 3e-12


def test_plates_are_neither_missed_nor_ignored_in_silence():
    with pytest.raises(InputError, match=r"needs \[\[spacecraft.plates"):
        model({"srp": "plates"})
    with pytest.warns(SimkitWarning, match="not on the plates"):
        model({"srp": "cannonball"}, BOX_WING)


@pytest.mark.parametrize(
    ("plate", "message"),
    [
        ({"normal": "up"}, "not a direction"),
        ({"normal": [0, 0, 0]}, "cannot be zero"),
        ({"normal": "+x", "specular": 0.7, "diffuse": 0.4}, "more light"),
        ({"normal": "+x", "axis": "+y"}, "Only a panel"),
    ],
)
def test_an_impossible_plate_is_refused(plate, message):
    with pytest.raises(ValueError, match=message):
        Spacecraft(plates=[{"area": 1} | plate])
