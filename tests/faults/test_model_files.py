"""Files of space weather, gravity and ocean tides as they are found."""

import numpy as np
import pytest

from simkit.core.errors import InputError, SimkitWarning, collect_warnings
from simkit.core.files import stamp
from simkit.environment import space_weather
from simkit.environment.gravity_field import read_gfc
from simkit.environment.ocean_tides import read_model
from simkit.environment.time import date_of
from tests.forces.cases import DATA, STATES, TIMES, alone, model, orekit, relative_error
from tests.support import shared

pytestmark = pytest.mark.filterwarnings("ignore::simkit.SimkitWarning")


def weather(folder, name, old, new):
    text = (DATA / name).read_text()
    assert text.count(old) == 1
    (folder / name).write_text(text.replace(old, new))
    return folder / name


def by_date(path):
    table = space_weather.read_celestrak(stamp(path))
    return {str(date_of(day)): row for day, row in zip(table.days, table.values.tolist(), strict=True)}


@pytest.mark.parametrize(
    ("name", "old", "new", "lost"),
    [
        ("weather.csv", ",117.2,116.0,", ",,,", "2015-03-16"),
        ("weather.csv", ",117.2,116.0,OBS,128.8,133.6,127.6,130.1", ",,,,,,,", "2015-03-16"),
        ("weather.csv", ",6,18,22,15,12,12,5,2,12,", ", , , , , , , , , ,", "2015-03-16"),
        ("weather.csv", ",128.3,124.4,", ",,124.4,", "2026-05-01"),
        ("weather.csv", ",0.7,3,46,", ",,,,", None),
        ("weather.txt", " 117.2 128.8 133.6", "", "2015-03-16"),
        ("weather.txt", "  18  22  15", "  18      15", "2015-03-16"),
        ("weather.txt", "  12 0.7 3 103 118.0   ", "     0.7 3 103 118.0 0 ", "2026-04-08"),
        ("weather.txt", " 0.7 3  46", " " * 10, None),
    ],
)
def test_a_day_with_blank_cells_is_missing(name, old, new, lost, tmp_path):
    expected = {date: row for date, row in by_date(DATA / name).items() if date != lost}
    assert by_date(weather(tmp_path, name, old, new)) == expected


def test_a_blank_day_is_reported_only_to_an_arc_that_needs_it(tmp_path):
    path = weather(tmp_path, "weather.csv", ",117.2,116.0,", ",,,")
    forces = {"drag": {"model": "nrlmsise00", "space_weather": path}}
    with collect_warnings() as said:
        model(forces, start="2015-03-14")
        assert said == []
        model(forces, start="2015-03-17")
    assert "2015-03-16 to 2015-03-16 is missing" in said[0]


def field(folder, header):
    path = folder / "field.gfc"
    constants = "earth_gravity_constant 3.986004415e14\nradius 6378136.3"
    path.write_text(f"{constants}\n{header}\nend_of_head\ngfc 2 0 -4.8e-4 0\n")
    return path


@pytest.mark.parametrize(
    ("header", "system"),
    [
        ("tide_system zero tide", "zero_tide"),
        ("tide_system\tZero-Tide", "zero_tide"),
        ("tide system: zerotide", "zero_tide"),
        ("tide_system zero (not tide free)", "zero_tide"),
        ("tide_system mean tide", "mean_tide"),
        ("tide_system tide free", "tide_free"),
        ("tide_system tide-free", "tide_free"),
        ("tide_system unknown", "unknown"),
    ],
)
def test_spellings_of_the_tide_system(header, system, tmp_path):
    assert read_gfc(field(tmp_path, header), 2, 0).tide_system == system


def test_zero_tide_with_a_space_gives_orekit_s_zero_tide(tmp_path):
    gravity = {"model": "ICGEM", "file": field(tmp_path, "tide_system zero tide"), "degree": 2}
    with collect_warnings() as said:
        found = alone({"solid_tides": True, "gravity": gravity}).accelerations(TIMES, STATES).total
    assert relative_error(found, orekit("zero_tide")) < 2e-5
    assert said == []


@pytest.mark.parametrize(
    ("norm", "divisor"), [("fully normalized", 1), ("not normalized", 5**0.5), ("non-normalised", 5**0.5)]
)
def test_spellings_of_the_norm(norm, divisor, tmp_path):
    assert read_gfc(field(tmp_path, f"norm {norm}"), 2, 0).c[2, 0] == pytest.approx(-4.8e-4 / divisor)


# The main terms of FES2004 as the IERS first issued it.
FIRST_RELEASE = """Normalized Stokes coefficients (unit = 10^-12)
 55.565 Om1   2   0   6.58128  -0.00000    -0.00000  -0.00000
 55.575 Om2   2   0  -0.06330   0.00000     0.00000   0.00000
 56.554 Sa    2   0   0.56720   0.01099    -0.00000  -0.00000
163.555 P1    2   1   6.70855   6.15415    -3.15573  -3.39930
255.555 M2    2   2 -39.36214  46.75729     9.57270   5.24459
"""


def test_the_first_release_of_fes2004_becomes_the_corrected_one(tmp_path):
    (tmp_path / "first.dat").write_text(FIRST_RELEASE)
    with collect_warnings() as said:
        corrected = read_model(shared("data/models/fes2004_Cnm-Snm_50.dat"), 2, None)
    assert said == []
    for doodson, wave in read_model(tmp_path / "first.dat", 2, 1e-11).items():
        assert wave[wave != 0].tolist() == corrected[doodson][wave != 0].tolist()


def test_every_build_says_which_waves_were_reversed(tmp_path):
    (tmp_path / "first.dat").write_text(FIRST_RELEASE)
    for _ in range(2):
        with pytest.warns(SimkitWarning, match="wrong sign in Om1, Om2, Sa, P1"):
            model({"ocean_tides": {"file": tmp_path / "first.dat", "degree": 2, "unit": 1e-11}})


def test_the_second_release_had_only_sa_and_p1_wrong(tmp_path):
    second = FIRST_RELEASE.replace("-12", "-11").replace(" 6.58128", "-6.58128").replace("-0.0633", "0.0633")
    (tmp_path / "second.dat").write_text(second)
    with pytest.warns(SimkitWarning, match="wrong sign in Sa, P1"):
        waves = read_model(tmp_path / "second.dat", 2, None)
    main_terms = [1e11 * wave[0, 2].real.sum() for wave in waves.values()]
    np.testing.assert_allclose(main_terms, [-6.58128, 0.0633, -0.5672, -6.70855, -39.36214])


def test_the_first_release_of_the_heights(tmp_path):
    (tmp_path / "heights.dat").write_text("Heights in cm\n55.565 Om1 2 0 -0.540594 0 0 0 0.5406 270 0 0\n")
    with pytest.warns(SimkitWarning, match="wrong sign in Om1"):
        waves = read_model(tmp_path / "heights.dat", 2, None)
    assert 1e11 * waves[55565][0, 2, 0].real == pytest.approx(-6.58128, rel=2e-3)


def test_another_model_with_p1_reversed_is_refused(tmp_path):
    (tmp_path / "other.dat").write_text(FIRST_RELEASE.replace("6.70855", "6.2"))
    with pytest.raises(InputError, match=r"P1 .* is positive"):
        read_model(tmp_path / "other.dat", 2, 1e-11)
