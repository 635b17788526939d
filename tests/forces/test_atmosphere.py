"""The NRLMSISE-00 table against pymsis, and the space weather that drives it."""

import dataclasses

import erfa
import numpy as np
import pymsis
import pytest
from scipy.integrate import solve_ivp

from simkit.core.constants import EARTH_MU, EARTH_ROTATION_RATE
from simkit.core.errors import InputError, SimkitWarning
from simkit.core.files import stamp
from simkit.dynamics.force_model import ForceModel
from simkit.environment import space_weather
from tests.forces.cases import DATA, STATES, TIMES, alone, model, relative_error
from tests.support import propagate_state

QUIET, STORM = "2009-12-03", "2015-03-17"
ISS = np.array([6.783e6, 0, 0, 0, 4760.0, 6008.0])
CRAFT = {"mass": 420e3, "drag_area": 1500, "cd": 2.2}
BALLISTIC = 0.5 * 2.2 * 1500 / 420e3


def day_of(date):
    return int((np.datetime64(date) - np.datetime64("2000-01-01")).astype(int))


def indices(date, per_day=1, weather=None):
    return space_weather.indices(
        weather or space_weather.bundled_history(), day_of(date), day_of(date), per_day
    )


def direct_density(date, t, itrf, now, storm_mode):
    longitude, latitude, height = erfa.gc2gd(1, itrf)
    when = np.datetime64(date) + np.full(height.shape, t).astype("m8[s]")
    given = (np.full((*height.shape, *np.shape(value)), value) for value in now)
    place = np.degrees(longitude), np.degrees(latitude), height / 1e3
    return pymsis.calculate(when, *place, *given, version=0, geomagnetic_activity=-1 if storm_mode else 1)[
        :, 0
    ]


def direct_drag_effect(date, per_day, environment):
    """How far drag moves the orbit in a day, by scipy's DOP853 with a call to pymsis at every stage."""
    at_midnight, spin = environment.to_itrf(0)[0], environment.spin(0)[0]

    def rates(t, both, now):
        pair, to_itrf = both.reshape(2, 6), erfa.rz(EARTH_ROTATION_RATE * t, at_midnight)
        position, airspeed = pair[:, :3], pair[0, 3:] - erfa.pxp(spin, pair[0, :3])
        density = direct_density(date, min(t, 86399), position[:1] @ to_itrf.T, now, per_day > 1)
        pull = -EARTH_MU * position / (position**2).sum(axis=1, keepdims=True) ** 1.5
        pull[0] -= BALLISTIC * density * np.sqrt(airspeed @ airspeed) * airspeed
        return np.concatenate([pair[:, 3:], pull], axis=1).ravel()

    both = np.tile(ISS, 2)  # with drag and without, so that the truncation error cancels
    for part, now in enumerate(indices(date, per_day)[0]):
        span = np.array([part, part + 1]) * 86400 / per_day
        both = solve_ivp(rates, span, both, "DOP853", args=(now,), rtol=1e-9).y[:, -1]
    return both[:3] - both[6:9]


@pytest.mark.parametrize(("date", "geomagnetic"), [(QUIET, "daily"), (STORM, "daily"), (STORM, "3-hourly")])
def test_the_table_moves_the_iss_by_under_a_two_thousandth_of_the_drag_effect(date, geomagnetic):
    forces = model({"drag": {"model": "nrlmsise00", "geomagnetic": geomagnetic}}, CRAFT, date)
    dragged, free = (propagate_state(forces, ISS, (0.0, 86400.0), changed=own) for own in ({}, {"cd": 0.0}))
    expected = direct_drag_effect(date, 1 if geomagnetic == "daily" else 8, forces.environment)
    found = (dragged.states([86400]) - free.states([86400]))[0, :3]
    error, effect = np.linalg.norm(found - expected), np.linalg.norm(expected)
    print(f"{date}, {geomagnetic}: {error:.2f} m of {effect:.0f} m")
    assert error < (4e-4 if (date, geomagnetic) == (STORM, "daily") else 3e-4) * effect
    # The table's corners are slight: at the tolerance for smooth forces, they cost few steps.
    as_smooth = ForceModel(
        forces.environment, [dataclasses.replace(each, smooth=True) for each in forces.forces]
    )
    assert len(propagate_state(as_smooth, ISS, (0.0, 86400.0)).records) < 1.5 * len(free.records)


def test_density_at_every_height_and_at_the_poles():
    constants = {"model": "nrlmsise00", "f107": 180, "f107_mean": 140, "ap": 20}
    forces, random = alone({"drag": constants}, CRAFT, start=STORM), np.random.default_rng(0)
    height, t = np.geomspace(80e3, 400e6, 2000), random.integers(0, 86400, 2000).astype(float)
    latitude = np.arcsin(random.uniform(-1.05, 1.05, 2000).clip(-1, 1))
    itrf = erfa.gd2gc(1, random.uniform(-np.pi, np.pi, 2000), latitude, height)
    position = erfa.trxp(forces.environment.to_itrf(t), itrf)
    velocity = np.cross(forces.environment.spin(t), position) + np.array([1e3, 0, 0])
    found = forces.accelerations(t, np.hstack([position, velocity]))
    error = (
        -found.total[:, 0] / (1e6 * BALLISTIC) / direct_density(STORM, t, itrf, (180, 140, [20] * 7), False)
        - 1
    )
    assert np.isfinite(found.by_position).all()
    assert abs(error[(height > 130e3) & (height < 2000e3)]).max() < 0.02
    assert abs(error[height < 100e6]).max() < 0.045
    assert abs(error).max() < 0.5  # past the last node, where the density is held


def test_density_does_not_depend_on_the_days_covered():
    short, long = (alone({"drag": "nrlmsise00"}, span=(first, 86400)) for first in (0, -86400))
    assert relative_error(*(one.accelerations(TIMES, STATES).total for one in (short, long))) < 4e-14


def test_indices_of_the_storm():
    """The values are those of pymsis.utils.get_f107_ap for 2015-03-17T13:00, from CelesTrak's SW-All.csv."""
    found, caveats = indices(STORM, 8)
    assert found[4] == (117.2, 128.3, (108.0, 179.0, 56.0, 67.0, 39.0, 11.625, 6.375))
    assert not caveats


@pytest.mark.parametrize("name", ["weather.csv", "weather.txt"])
@pytest.mark.parametrize("date", [STORM, "2026-05-20"])
def test_a_file_gives_what_the_bundled_history_does(name, date):
    found = indices(date, 8, space_weather.read_celestrak(stamp(DATA / name)))
    assert found[0] == indices(date, 8)[0]
    assert bool(found[1]) == (date != STORM)


@pytest.mark.parametrize(
    ("date", "caveat"),
    [
        ("2026-03-20", "is a forecast"),
        ("2030-06-15", "monthly forecast of F10.7 alone; Ap = 15 is assumed"),
        ("2050-01-01", "F10.7 = 150 and Ap = 15 are assumed"),
        ("1950-01-01", "F10.7 = 150 and Ap = 15 are assumed"),
        ("2011-03-08", "radio burst. Its 81-day mean, 115,"),
    ],
)
def test_what_is_not_observed_is_stated(date, caveat):
    (found,), (message,) = indices(date)
    assert caveat in message
    assert 60 < found.flux <= 150


def test_a_date_past_the_file_warns_on_every_build_and_uses_what_it_states():
    air, start = {"model": "nrlmsise00"}, "2015-06-01"
    for _ in range(2):
        with pytest.warns(SimkitWarning, match="weather.csv, 2015-05-31 to 2015-06-01 is missing"):
            found = model({"drag": air | {"space_weather": DATA / "weather.csv"}}, start=start)
    stated = model({"drag": air | {"f107": 150, "ap": 15}}, start=start)
    np.testing.assert_array_equal(found.constants, stated.constants)


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("weather.csv", "2015-03-17", "17/03/2015", "line 6: '17/03/2015' is not a date"),
        ("weather.csv", "2015-03-17", "2015-03-16", "two different rows for 2015-03-16"),
        ("weather.csv", ",56,", ",", "line 6: it has 30 cells"),
        ("weather.csv", ",179,", ",-1,", "line 6: an ap index"),
        ("weather.csv", "AP_AVG", "AP", "lacks AP_AVG"),
        ("weather.txt", " 154", "", "line 11: it has 32 fields"),
        ("weather.txt", "BEGIN", "START", "holds no space weather"),
    ],
)
def test_a_bad_file_is_refused(name, old, new, message, tmp_path):
    path = tmp_path / name
    path.write_text((DATA / name).read_text().replace(old, new))
    with pytest.raises(InputError, match=message):
        space_weather.read_celestrak(stamp(path))


def test_settings_that_cannot_work_are_refused():
    with pytest.raises(ValueError, match="needs both"):
        model({"drag": {"model": "nrlmsise00", "f107": 150}})
    with pytest.raises(ValueError, match="not both"):
        model({"drag": {"model": "nrlmsise00", "f107": 150, "ap": 4, "space_weather": DATA / "weather.csv"}})
