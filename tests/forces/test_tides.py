"""Tides, relativity and the planets against Orekit."""

import pytest

from simkit.core.errors import InputError, SimkitWarning
from simkit.environment.ocean_tides import read_model
from tests.forces.cases import DATA, PLANETS, STATES, TIMES, alone, model, orekit, relative_error


def acceleration(forces, **options):
    return alone(forces, **options).accelerations(TIMES, STATES).total


def field_with(folder, header):
    path = folder / "field.gfc"
    path.write_text(
        f"earth_gravity_constant 3.986004415e14\nradius 6378136.3\n{header}\nend_of_head\ngfc 2 0 -4.8e-4 0\n"
    )
    return {"model": "ICGEM", "file": path, "degree": 2}


@pytest.mark.parametrize("system", ["tide_free", "zero_tide"])
def test_solid_tides_respect_the_tide_system(system, tmp_path):
    found = acceleration({"solid_tides": True, "gravity": field_with(tmp_path, f"tide_system {system}")})
    assert relative_error(found, orekit(system)) < 1.3e-5


def test_a_mean_tide_field_holds_the_direct_permanent_tide_too(tmp_path):
    found = acceleration({"solid_tides": True, "gravity": field_with(tmp_path, "tide_system mean_tide")})
    direct = (orekit("zero_tide") - orekit("tide_free")) / 0.30190
    assert relative_error(found, orekit("zero_tide") + direct) < 1.2e-5


def test_an_unknown_tide_system_warns_on_every_build(tmp_path):
    forces = {"solid_tides": True, "gravity": field_with(tmp_path, "")}
    for _ in range(2):
        with pytest.warns(SimkitWarning, match="take it to be tide free"):
            model(forces)


@pytest.mark.parametrize("name", ["stokes.dat", "heights.dat"])
def test_ocean_tides(name):
    assert (
        relative_error(acceleration({"ocean_tides": {"file": DATA / name, "degree": 6}}), orekit(name))
        < 7.5e-9
    )


def test_tides_do_not_depend_on_the_days_covered():
    forces = {"solid_tides": True, "ocean_tides": {"file": DATA / "stokes.dat", "degree": 6}}
    assert relative_error(acceleration(forces, span=(-2e5, 3e5)), acceleration(forces)) < 1e-13


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("10^-11", "10^-12", "unit = 1e-11"),
        ("(unit = 10^-11)", "", "does not state its unit"),
        ("47.00000", "", "line 8: expected a Doodson"),
        ("47.00000", "nan", "line 8: .* finite"),
        ("M2    3   0", "M2    2   2", "line 9: this term is listed twice"),
        ("M2    6   6", "M2    5   5", "ends at degree 5"),
        ("55.565 Om1", "55.56 Om1", "line 3: expected a Doodson"),
    ],
)
def test_a_bad_ocean_file_is_refused(old, new, message, tmp_path):
    path = tmp_path / "tides.dat"
    path.write_text((DATA / "stokes.dat").read_text().replace(old, new))
    with pytest.raises(InputError, match=message):
        read_model(path, 6, None)


def test_a_given_unit_overrides_the_header(tmp_path):
    path = tmp_path / "tides.dat"
    path.write_text((DATA / "stokes.dat").read_text().replace("10^-11", "10^-12"))
    found = acceleration({"ocean_tides": {"file": path, "degree": 6, "unit": 1e-11}})
    assert relative_error(found, orekit("stokes.dat")) < 7.5e-9


def test_relativity():
    assert relative_error(acceleration({"relativity": True}), orekit("relativity")) < 4e-15


@pytest.mark.parametrize("planet", PLANETS)
def test_planets(planet):
    limit = {"mercury": 1e-10, "venus": 1e-10, "mars": 2e-10, "uranus": 1.4e-9, "neptune": 2e-9}.get(
        planet, 3e-10
    )
    assert relative_error(acceleration({"third_bodies": [planet]}), orekit(planet)) < limit
