"""An sgp4 `Satrec` as an orbit, and DataFrames, dates and quantities in the functions for ephemerides."""

import numpy as np
import pandas as pd
import pytest
from astropy import units as u
from astropy.time import Time
from pytest import approx
from sgp4.api import WGS72, WGS84, Satrec

import simkit
from simkit.environment import frames
from simkit.environment.orientation import IERS
from simkit.environment.time import parse_time
from tests.support import DATA, ROOT

pytestmark = pytest.mark.filterwarnings("ignore::simkit.SimkitWarning")

LINES = (ROOT / "tle/iss.tle").read_text().strip().splitlines()[-2:]
TRUTH = DATA / "stored/format-1/run/truth.csv"


def test_a_satrec_is_its_two_lines():
    iss = simkit.load("iss")
    expected = simkit.propagate(iss.updated({"orbit": {"tle": LINES}})).states
    record = Satrec.twoline2rv(*LINES)
    for orbit in (record, {"tle": record}):
        scenario = simkit.Scenario(**iss.updated({"orbit": orbit}).to_dict())
        assert simkit.propagate(scenario).states == approx(expected, abs=1e-4)


def test_a_satrec_keeps_digits_that_a_tle_has_no_room_for():
    record = Satrec()
    elements = (
        1.23456789e-5,
        0,
        0,
        0.00123456789,
        1.23456789,
        0.9123456789,
        2.3456789,
        0.0654321987,
        3.456789123,
    )
    record.sgp4init(WGS72, "i", 5, 27089.123456789, *elements)
    scenario = simkit.Scenario(
        time={"start": "2024-03-02", "duration": 60}, orbit={"tle": record, "propagator": "sgp4"}
    )
    ours = frames.from_gcrf("TEME", scenario.epoch, simkit.propagate(scenario).states[0, :3], IERS)
    assert ours == approx(1e3 * np.array(record.sgp4(2460371.5, 0)[1]), abs=1e-3)


@pytest.mark.parametrize("record", [Satrec(), Satrec.twoline2rv(*LINES, WGS84)], ids=["empty", "wgs84"])
def test_a_satrec_that_sgp4_would_run_otherwise_is_refused(record):
    with pytest.raises(simkit.InputError, match=r"orbit: .*WGS 72"):
        simkit.load("iss").updated({"orbit": record})


def test_a_dataframe_is_an_ephemeris(tmp_path):
    expected = simkit.read_ephemeris(TRUTH)
    frame = expected.to_frame().drop(columns="t_s")
    frame = frame.set_index(pd.to_datetime(frame.pop("time")))
    assert (simkit.read_ephemeris(frame).states == expected.states).all()
    simkit.write_ephemeris(frame, tmp_path / "out.csv", "csv")
    assert (tmp_path / "out.csv").read_bytes() == TRUTH.read_bytes()


def test_the_keywords_of_ephemeris_files(tmp_path):
    ephemeris, date = simkit.read_ephemeris(TRUTH), "2006-06-27T00:00:00"
    elapsed = ephemeris.to_frame().drop(columns="time")
    assert (simkit.read_ephemeris(elapsed, epoch=Time(date), step=1 * u.min).times == ephemeris.times).all()
    for name, created in {"a": parse_time(date), "b": pd.Timestamp(date)}.items():
        simkit.write_ephemeris(ephemeris, tmp_path / name, "oem", created=created)
    assert (tmp_path / "a").read_bytes() == (tmp_path / "b").read_bytes()
    for call in (
        lambda: simkit.read_ephemeris(TRUTH, step=1 * u.km),
        lambda: simkit.read_ephemeris(TRUTH, epoch=1.5),
        lambda: simkit.read_ephemeris(None),
        lambda: simkit.write_ephemeris(ephemeris, tmp_path / "c", "oem", created=1 * u.s),
        lambda: simkit.write_ephemeris(ephemeris, None, "oem"),
    ):
        with pytest.raises(simkit.InputError):
            call()
