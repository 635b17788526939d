"""`predict`, and its TLE as python-sgp4 and astropy read it."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest
from astropy import units
from astropy.coordinates import GCRS, TEME, CartesianRepresentation
from astropy.time import Time
from astropy.utils import iers
from sgp4.api import Satrec
from sgp4.conveniences import sat_epoch_datetime
from sgp4.io import verify_checksum

import simkit
from tests.support import DATA, ROOT, command, scenario

pytestmark = pytest.mark.filterwarnings("ignore::simkit.SimkitWarning")

DAY = 86400
STORED = sorted(path.parent for path in (DATA / "stored").glob("*/*/estimate.json"))
POSITION = ["x_m", "y_m", "z_m"]


def said(result, words):
    return any(words in warning for warning in result.warnings)


def fit_of(changes=None, **tables):
    """A fit to an hour of position fixes."""
    tables = {"tracking": [{"type": "position", "sigma": 1, "step": 300}], "sites": None} | tables
    case = scenario(**tables).updated({"time.duration": "1 h", "time.step": 60} | (changes or {}))
    return simkit.run(case).estimate


def distances_by_sgp4(text, frame):
    record = Satrec.twoline2rv(*text.splitlines()[-2:])
    with iers.conf.set_temp("auto_download", False):
        times = Time(list(frame["time"]))
        codes, positions, _ = record.sgp4_array(times.jd1, times.jd2)
        assert not codes.any()
        teme = TEME(CartesianRepresentation(positions.T * units.km), obstime=times)
        found = teme.transform_to(GCRS(obstime=times)).cartesian.xyz.to_value("m").T
    return np.linalg.norm(found - frame[POSITION].to_numpy(), axis=1)


def test_the_table_runs_from_the_epoch_to_the_duration_after_the_data(run, saved, tmp_path):
    assert command("predict", saved, "--for", "1 d", "-o", tmp_path) == 0
    table, manifest = (
        pd.read_csv(tmp_path / "prediction.csv"),
        json.loads((tmp_path / "manifest.json").read_text()),
    )
    assert (table["t_s"].iloc[0], table["t_s"].iloc[-1]) == (0, run.estimate.problem.t_s[-1] + DAY)
    assert set(np.diff(table["t_s"])) == {60}
    expected = run.estimate.predict(table["t_s"].to_numpy()).to_frame()
    pd.testing.assert_frame_equal(table, expected, check_dtype=False, rtol=1e-9)
    assert (manifest["format"], manifest["job"], manifest["files"]) == (1, "predict", ["prediction.csv"])
    assert command("report", tmp_path) == 2


def test_the_truth_lies_within_the_predicted_covariance(run):
    later = simkit.propagate(run.scenario.updated({"time.duration": "3 d"}))
    found = simkit.compare(simkit.predict(run, end="3 d", step="1 h"), later).to_frame()
    assert len(found) == 73 and found["mahalanobis_state"].max() < 4.74  # the 99.9 % point
    # With no process noise, a linear error keeps its Mahalanobis distance.
    assert found["mahalanobis_state"].to_numpy() == pytest.approx(found["mahalanobis_state"][0], rel=0.01)


def test_start_end_and_step(saved):
    assert list(simkit.predict(saved, "25 min", start="2006-06-28T00:00:07", step=600).t_s - DAY) == [
        7,
        607,
        1207,
        1507,
    ]
    assert list(simkit.predict(saved, start="-1 h", end=0, step="30 min").t_s) == [-3600, -1800, 0]
    assert list(simkit.predict(saved, start="2 d", end="2 d").t_s) == [2 * DAY]


@pytest.mark.parametrize("folder", STORED, ids=lambda folder: folder.name)
def test_fits_that_the_release_stored_go_on_from_their_history(folder):
    history = pd.read_csv(folder / "history.csv") if (folder / "history.csv").exists() else None
    result = simkit.predict(folder, "1 d", tle=True)
    table = result.to_frame()
    assert table["t_s"].iloc[-1] == pytest.approx(result.data_end + DAY)
    assert result.tle_fit.rms < 1000
    if history is not None:
        both = table.merge(history, on="time", suffixes=("", "_stored"))
        assert len(both)
        for column in [*POSITION, "sigma_r_m", "sigma_t_m"]:
            assert both[column].to_numpy() == pytest.approx(both[f"{column}_stored"].to_numpy(), abs=0.01)


def test_an_oem_has_the_covariances_and_a_segment_on_each_side_of_a_manoeuvre(tmp_path):
    fit = fit_of({"forces.manoeuvres": [{"time": 7230, "dv": [0, 2, 0]}]})
    result = simkit.predict(fit, "3 h", tle=True)
    result.save(tmp_path, ["oem", "opm", "spk", "sp3", "stk", "parquet", "oem-xml", "tle"])
    read = simkit.read_ephemeris(tmp_path / "prediction.oem")
    before, after = read.segments
    assert np.linalg.norm(after.states[0, 3:] - before.states[-1, 3:]) == pytest.approx(2, abs=1e-6)
    assert read.covariances == pytest.approx(result.covariances, rel=1e-9)
    assert said(result, "which SGP4 cannot follow")
    assert simkit.predict(fit, "3 h", start=7300, tle=True).tle_fit.rms < result.tle_fit.rms / 3


@pytest.mark.parametrize(
    ("elements", "epoch"),
    [
        ({"semi_major_axis": "6800 km", "inclination": 51.6}, "2006-06-28T12:34:56.789"),
        ({"semi_major_axis": "7000 km", "inclination": 0}, "2006-06-25T00:00:00"),
        ({"semi_major_axis": "26560 km", "eccentricity": 0.72, "inclination": 63.4}, "2006-07-03T00:00:00"),
        ({"semi_major_axis": "42164 km", "inclination": 0.02}, "2006-06-27T06:00:00"),
    ],
    ids=["low", "equatorial", "molniya", "geostationary"],
)
def test_the_tle_has_its_epoch_its_number_and_the_error_that_is_stated(elements, epoch):
    fit = fit_of({"forces.gravity.order": 4}, orbit={"elements": elements})
    result = simkit.predict(fit, "3 d", step=500, tle_epoch=epoch, tle_number="A0001")
    lines = result.tle.splitlines()[-2:]
    verify_checksum(*lines)
    record = Satrec.twoline2rv(*lines)
    assert record.satnum == 100001
    assert abs(sat_epoch_datetime(record) - pd.Timestamp(epoch, tz="UTC")) < pd.Timedelta("0.5 ms")
    distances = distances_by_sgp4(result.tle, result.to_frame().query("t_s >= 3600"))
    assert np.sqrt(np.mean(distances**2)) == pytest.approx(result.tle_fit.rms, rel=0.05)
    assert distances.max() == pytest.approx(result.tle_fit.largest, rel=0.1)
    assert result.tle_fit.rms < 2e-4 * np.linalg.norm(result.states[:, :3], axis=1).mean()
    assert " m RMS" in result.summary()


def test_an_sgp4_fit_moves_to_a_new_epoch_with_its_identity():
    lines = (ROOT / "tle/iss.tle").read_text().splitlines()
    orbit = {"tle": lines, "propagator": "sgp4"}
    fit = fit_of({"time.start": "2019-05-13"}, orbit=orbit, forces=None, spacecraft=None)
    result = simkit.predict(fit, "1 d", start="2 d", tle=True)
    old, new = Satrec.twoline2rv(*lines[-2:]), Satrec.twoline2rv(*result.tle.splitlines()[-2:])
    assert (new.satnum, new.intldesg, new.epochdays) == (25544, "98067A", 135)
    assert new.bstar == pytest.approx(old.bstar, rel=0.02)
    minutes = np.arange(0, (135 - old.epochdays) * 1440, 0.5)
    heights = old.sgp4_array(np.full(len(minutes), old.jdsatepoch), old.jdsatepochF + minutes / 1440)[1][:, 2]
    assert new.revnum - old.revnum == ((heights[:-1] < 0) & (heights[1:] >= 0)).sum()
    assert distances_by_sgp4(result.tle, result.to_frame()).max() < 25  # angles are printed to 12 m
    assert not said(result, "default exponential")


def test_a_re_entry_ends_the_table_and_is_said():
    drag = {"model": "exponential", "density": 2.5e-10, "altitude": "200 km", "scale_height": "30 km"}
    changes = {"forces.drag": drag, "spacecraft.drag_area": 10}
    fit = fit_of(changes, orbit={"elements": {"semi_major_axis": "6578 km", "inclination": 30}})
    with pytest.raises(simkit.InputError, match="re-enters") as ended:
        simkit.propagate(fit.scenario.updated({"time.duration": "5 d"}))
    result = simkit.predict(fit, "5 d", tle=True)
    assert said(result, "half of the time") and result.tle_fit.elements.bstar > 0
    assert result.re_entry == pytest.approx(ended.value.time, abs=30)
    assert 0 < result.re_entry - result.t_s[-1] <= 60
    assert said(result, "re-enters") and "re-enters" in result.summary()
    compared = simkit.compare(fit, fit, end="5 d")
    assert said(compared, "re-enters") and compared.to_frame()["t_s"].iloc[-1] == result.t_s[-1]
    with pytest.raises(simkit.InputError, match="re-enters"):
        simkit.predict(fit, "1 d", start="5 d")


def test_the_default_atmosphere_is_said_and_a_stated_one_is_not(run, saved, tmp_path):
    fit = fit_of(forces={"gravity": "point", "drag": "exponential"})
    assert not said(fit, "default exponential")  # it does little in the hour of the data
    fit.save(tmp_path / "fit")
    shutil.copy(tmp_path / "fit/estimate.json", tmp_path)
    for given in (fit, fit.orbit, tmp_path / "fit", tmp_path / "estimate.json"):
        assert said(simkit.predict(given, "3 d", step="1 d"), "default exponential")
    for given in (run, saved):
        assert not simkit.predict(given, "3 d", step="1 d").warnings


def test_a_covariance_that_bends_with_the_orbit_is_said():
    fit = fit_of({"tracking.position.sigma": 300})
    assert said(simkit.predict(fit, "10 d", step="1 d"), "understates the radial error")
    assert not said(simkit.predict(fit, "1 h"), "understates the radial error")


def test_the_default_folder_is_not_that_of_the_fit(saved, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert command("predict", saved / "estimate.json", "--for", "2 h", "--format", "tle,oem") == 0
    names = {path.name for path in (tmp_path / "out/montecarlo-predict").iterdir()}
    assert names == {"manifest.json", "prediction.csv", "prediction.oem", "prediction.tle"}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "how far to predict"),
        ({"duration": "1 d", "end": "2 d"}, "either a duration"),
        ({"duration": "-1 d"}, "positive"),
        ({"duration": "1e5 d"}, "127 years"),
        ({"duration": "3 km"}, "duration"),
        ({"start": "2 d", "end": "1 d"}, "before it starts"),
        ({"duration": "1 d", "step": 0.01}, "Lengthen the step"),
        ({"duration": "1 h", "tle_number": 340000}, "339999"),
        ({"duration": "1 h", "tle_number": "ISS"}, "339999"),
        ({"duration": "1 h", "tle_epoch": "soon"}, "tle_epoch"),
        ({"duration": "1 h", "tle_epoch": "2060-01-01"}, "2056"),
        ({"start": 0, "end": 0, "tle": True}, "no span"),
        ({"duration": "1 h", "scenario": "iss"}, "Expected a scenario"),
    ],
)
def test_bad_options(saved, options, message):
    with pytest.raises(simkit.InputError, match=message):
        simkit.predict(saved, **options)


def test_what_is_no_fit_is_refused(saved, tmp_path):
    record = json.loads((saved / "estimate.json").read_text())
    (tmp_path / "failed.json").write_text(json.dumps(record | {"converged": False}))
    for given in (tmp_path / "failed.json", tmp_path, saved / "truth.csv", 3):
        with pytest.raises(simkit.InputError, match=r"estimate|Estimate"):
            simkit.predict(given, "1 d")


def test_an_epoch_outside_the_span_is_warned_of(run):
    within, beyond = (simkit.predict(run, "1 d", tle_epoch=epoch) for epoch in ("1 d", "7 d"))
    assert said(beyond, "outside the span that it is fitted over") and not said(within, "outside the span")


def test_files_hold_the_consider_covariance_and_spare_the_manifest_of_a_fit(tmp_path):
    run = simkit.run(simkit.load("iss").updated({"estimate.consider.site.*.range_bias": 20}))
    run.save(tmp_path / "fit")
    predicted = simkit.predict(run, "1 h")
    predicted.save(tmp_path / "out", ["oem"])
    written = simkit.read_ephemeris(tmp_path / "out/prediction.oem").covariances[0]
    assert written == pytest.approx(run.estimate.consider.covariance[:6, :6], rel=1e-9)
    for result in (predicted, simkit.compare(run, run.simulation)):
        with pytest.raises(simkit.InputError, match="whose manifest would be lost"):
            result.save(tmp_path / "fit")
