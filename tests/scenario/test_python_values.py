"""The objects of numpy, pandas and astropy, wherever a value or a time goes."""

import datetime
import decimal
import json
import subprocess
import sys
import zoneinfo

import numpy as np
import pandas as pd
import pytest
from astropy import units as u
from astropy.coordinates import Angle, EarthLocation
from astropy.table import Column
from astropy.time import Time, TimeDelta
from pytest import approx

import simkit
from simkit.environment.time import parse_time
from tests.support import DATA, scenario

pytestmark = pytest.mark.filterwarnings("ignore::simkit.SimkitWarning")

BASE = scenario()
AT_ONE = "2006-06-27T01:00:00"  # an hour after its start
HOURS = [
    1 * u.h,
    TimeDelta(3600, format="sec"),
    datetime.timedelta(hours=1),
    np.timedelta64(3600 * 10**9, "ns"),
    np.timedelta64(1, "h"),
    pd.Timedelta("1h"),
    np.float32(3600),
    np.array(3600),
]
DATES = [
    Time(AT_ONE),
    Time("2006-06-27T01:00:33", scale="tai"),
    Time(AT_ONE, out_subfmt="date"),
    datetime.datetime(2006, 6, 27, 1),
    datetime.datetime(2006, 6, 27, 3, tzinfo=zoneinfo.ZoneInfo("Europe/Oslo")),
    np.datetime64("2006-06-27T01"),
    np.datetime64(AT_ONE, "ns"),
    pd.Timestamp("2006-06-26 18:00", tz="America/Los_Angeles"),
    "27 Jun 2006 01:00:00",
]
WRONG = [
    *(object(), 1j, b"1", {1}, {"a": 1}, len, decimal.Decimal(1), float, np.ma.masked, datetime.time(1)),
    *(pd.NaT, pd.NA, np.datetime64("NaT", "s"), np.timedelta64("NaT", "s"), np.timedelta64(1, "M")),
    *(1 * u.kg, 1 * u.Jy, 1 * u.A, 1j * u.s, np.nan * u.s, 3 * u.percent, 1 * u.dB(u.mW), 1 * u.s**0.5),
    *(Time(AT_ONE, scale="local"), pd.Period("2006"), pd.DateOffset(months=1), EarthLocation(0, 0)),
]


@pytest.fixture(scope="module")
def truth():
    return simkit.propagate(BASE)


@pytest.mark.parametrize("hour", HOURS, ids=repr)
def test_spans_of_time(hour, truth):
    changes = ("time.duration", "tracking.range.step", "montecarlo.predict")
    assert BASE.updated(dict.fromkeys(changes, hour)) == BASE.updated(dict.fromkeys(changes, 3600))
    assert (truth.at(hour) == truth.at(3600)).all() and (truth.at([hour, 0]) == truth.at([3600, 0])).all()


@pytest.mark.parametrize("date", DATES, ids=repr)
def test_dates(date, truth):
    changed = BASE.updated({"time.start": date, "sites.1.windows": [date, 2 * u.h]})
    assert (changed.time.start, changed.sites[0].windows) == (f"{AT_ONE}.000", ((f"{AT_ONE}.000", 7200),))
    assert (truth.at(date) == truth.at(3600)).all()
    frame = pd.DataFrame({"t_s": [0], "range_m": [1]})
    assert simkit.read_observations(frame, epoch=date).times[0] == parse_time(AT_ONE)


def test_nanoseconds_are_kept():
    for span in (np.timedelta64(20, "ns"), pd.Timedelta(20, "ns"), 20 * u.ns):
        assert BASE.updated({"sites.1.time_bias": span}).sites[0].time_bias == approx(2e-8, rel=1e-15, abs=0)
    exact = f"{AT_ONE}.123456789"
    for date in (np.datetime64(exact), pd.Timestamp(exact, tz="UTC"), Time(exact)):
        assert BASE.updated({"time.start": date}).time.start == exact


@pytest.mark.parametrize(
    "times",
    [
        [1, 2] * u.h,
        Column([60, 120], unit="min"),
        Time(AT_ONE) + [0, 1] * u.h,
        TimeDelta([1, 2] * u.h),
        np.array([1, 2], "m8[h]"),
        np.array([AT_ONE, "2006-06-27T02"], "M8[ns]"),
        pd.date_range("2006-06-27 03:00", periods=2, freq="h", tz="Europe/Oslo"),
        pd.Series(pd.to_timedelta([1, 2], unit="h")),
        pd.Series([3600, 7200], index=[5, 6]),
        range(3600, 7201, 3600),
    ],
    ids=lambda times: type(times).__name__,
)
def test_arrays_of_times(times, truth):
    assert truth.at(times) == approx(truth.at([3600, 7200]), abs=1e-5)


def test_quantities_in_any_unit():
    changes = {
        "orbit.position": ([7000, 0, 0] * u.km, "7000 0 0 km"),
        "orbit.velocity": ([0 * u.m / u.s, 27000 * u.km / u.h, 1 * u.imperial.ft / u.s], [0, 7500, 0.3048]),
        "spacecraft.mass": (1 * u.t, 1000),
        "spacecraft.drag_area": (3e4 * u.cm**2, 3),
        "sites.1.latitude": (Angle("37d30m"), 37.5),
        "sites.1.longitude": (-8 * u.hourangle, -120),
        "sites.1.temperature": (15 * u.deg_C, 288.15),
        "sites.1.pressure": (1 * u.bar, 1e5),
        "sites.1.humidity": (40 * u.percent, 0.4),
        "sites.1.horizon": ([[0, 300], [10800, 600]] * u.arcmin, [[0, 5], [180, 10]]),
        "tracking.range.sigma": (1 * u.imperial.nmi, 1852),
        "tracking.range.drift": (86.4 * u.m / u.day, 1e-3),
        "tracking.range.frequency": (2.2 * u.GHz, 2.2e9),
        "estimate.offset": ([[1, 0, 0] * u.km, [0, 1, 0] * u.mm / u.s], [1e3, 0, 0, 0, 1e-3, 0]),
    }
    for key, (quantity, bare) in changes.items():
        found = []
        for value in (quantity, bare):
            held = BASE.updated({key: value})
            for part in key.split("."):
                held = held[0] if isinstance(held, tuple) else getattr(held, part)
            found.append(np.array(held))
        assert found[0] == approx(found[1], rel=1e-14), key


def test_parameters_and_sweeps_keep_their_units():
    def study(position, sigma, hour):
        tables = {"estimate": {"solve": {"position": position}}, "dispersion": {"position": position}}
        sweep = {"tracking.range.sigma": sigma}
        result = simkit.montecarlo(
            scenario(**tables), 2, workers=1, predict=hour, sweep=sweep, progress=False
        )
        json.dumps(result.scenario.to_dict(), allow_nan=False)
        return result.sweep_frame()[["position_sigma_m", "predicted_sigma_m"]]

    assert study(0.01 * u.km, [0.5, 1] * u.km, pd.Timedelta("1h")).equals(study(10, [500, 1000], 3600))


def test_passes_and_predictions():
    found = simkit.passes(BASE, start=Time(AT_ONE), end=datetime.timedelta(hours=5), step=1 * u.min)
    assert (found.window, found.step) == ((3600, 18000), 60)
    orbit = simkit.read_estimate(DATA / "stored/format-1/run")
    assert list(orbit.predict([1, 2] * u.min).t_s) == [60, 120]


def test_an_earth_location_is_a_site():
    place = EarthLocation.from_geodetic(15.41 * u.deg, 78.23 * u.deg, 0.5 * u.km)
    sites = [
        place,
        {"name": "A", "ecef": place},
        {"name": "B", "latitude": 78.23, "longitude": 15.41, "height": 500},
    ]
    bare, named, typed = scenario(sites=sites).sites
    assert (bare.name, named.name) == ("78.2300N 15.4100E", "A")
    assert bare.position == approx(typed.position, abs=1e-6) and named.ecef == bare.ecef
    place.info.name = "Svalbard"
    assert scenario(sites=place).sites[0].name == "Svalbard"
    assert len(scenario(sites=EarthLocation.from_geodetic([0, 10], [0, 0])).sites) == 2


@pytest.mark.parametrize(
    "index",
    [
        pd.date_range(AT_ONE, periods=2, freq="min"),
        pd.date_range("2006-06-27 03:00", periods=2, freq="min", tz="Europe/Oslo", name="when"),
        pd.date_range("2006-06-27 01:00:33", periods=2, freq="min", name="time_tai"),
        pd.to_timedelta([60, 61], unit="min"),
        pd.Index([3600, 3660], name="t_s"),
        pd.Index([AT_ONE, "2006-06-27T01:01:00"]),
        pd.Index(list((Time(AT_ONE) + [0, 1] * u.min).tai), dtype=object),
        pd.MultiIndex.from_product(
            [["A"], pd.date_range(AT_ONE, periods=2, freq="min")], names=["site", None]
        ),
    ],
    ids=range(8),
)
def test_a_dataframe_indexed_by_time(index):
    ranges = np.empty(2, object)
    ranges[:] = [1 * u.km, 2000 * u.m]
    found = simkit.read_observations(pd.DataFrame({"range": ranges}, index=index), epoch=BASE.epoch)
    assert (list(found.to_frame()["t_s"]), list(found.values)) == ([3600, 3660], [1000, 2000])


def test_a_fit_of_a_dataframe_indexed_by_time():
    data = simkit.simulate(BASE)
    frame = data.to_frame().drop(columns="t_s")
    indexed = frame.set_index(pd.to_datetime(frame.pop("time"), utc=True))
    assert simkit.estimate(BASE, indexed).state == approx(simkit.estimate(BASE, data).state, abs=1e-6)


def test_the_keywords_of_observation_files(tmp_path):
    frame = pd.DataFrame({"time": [AT_ONE], "site": "A", "received_frequency_hz": 437_000_100.0})
    found = simkit.read_observations(frame, frequency=437 * u.MHz)
    assert found.values[0] == 100
    for name, (span, date) in {
        "a": (10, parse_time(AT_ONE)),
        "b": (pd.Timedelta("10s"), Time(AT_ONE)),
    }.items():
        simkit.write_observations(
            found, tmp_path / name, "tdm", signal_path="one-way", count_interval=span, created=date
        )
    assert (tmp_path / "a").read_bytes() == (tmp_path / "b").read_bytes()


@pytest.mark.parametrize("wrong", WRONG, ids=lambda wrong: type(wrong).__name__)
def test_anything_else_is_an_input_error(wrong, truth, tmp_path):
    frame = pd.DataFrame({"time": [AT_ONE], "range_m": 1.0})
    keys = ("time.start", "time.duration", "orbit", "orbit.position", "tracking.range.sigma", "seed")
    calls = [lambda key=key: BASE.updated({key: wrong}) for key in keys]
    calls += [lambda: truth.at(wrong), lambda: truth.at([0, wrong]), lambda: BASE.updated([wrong])]
    calls += [lambda key=key: simkit.passes(BASE, **{key: wrong}) for key in ("start", "end", "step")]
    calls += [lambda: simkit.read_observations(wrong), lambda: simkit.estimate(BASE, wrong)]
    for key in ("epoch", "frequency", "columns", "frame", "orientation"):
        calls.append(lambda key=key: simkit.read_observations(frame, **{key: wrong}))
    for key in ("created", "count_interval"):
        calls.append(
            lambda key=key: simkit.write_observations(frame, tmp_path / "out", "csv", **{key: wrong})
        )
    for call in calls:
        with pytest.raises(simkit.InputError):
            call()


def test_astropy_is_not_imported_to_look_for_its_objects():
    program = (
        "import simkit, sys; simkit.load('iss').updated({'seed': 2}); assert 'astropy' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", program], check=True)
