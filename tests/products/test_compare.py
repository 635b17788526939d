"""`compare`, against differences that are put in by hand."""

import json
import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from sgp4.api import Satrec

import simkit
from simkit.report import write_report
from tests.support import DATA, REFERENCE, ROOT, command, scenario, shared

pytestmark = pytest.mark.filterwarnings("ignore::simkit.SimkitWarning")

RTN = ["difference_r_m", "difference_t_m", "difference_n_m"]
SIGMAS = ["sigma_r_m", "sigma_t_m", "sigma_n_m"]
ISS = ROOT / "tle/iss.tle"
BURN = {"forces.manoeuvres": [{"time": 7230, "dv": [0, 2, 0]}], "time.step": 60}


def said(result, words):
    return any(words in warning for warning in result.warnings)


def rows(table, chosen):
    return replace(table, times=table.times[chosen], states=table.states[chosen])


def table_at(truth, t):
    t = np.asarray(t, float)
    return simkit.Ephemeris(truth.scenario.epoch + np.rint(t * 1e9).astype(np.int64), truth.at(t))


def largest(result):
    return result.to_frame()["distance_m"].max()


@pytest.fixture(scope="module")
def truth(run):
    return run.simulation.truth


def test_the_sign_the_axes_and_the_mahalanobis_distance():
    """B is on the y axis and moves along z, so radial is y, transverse is z, and normal is x."""
    at = np.array([0])
    b = simkit.Ephemeris(
        at, np.array([[0, 7e6, 0, 0, 0, 7500.0]]), "", at, np.diag([9.0, 16, 25, 1, 1, 1])[None]
    )
    a = replace(b, states=b.states + np.array([5, 10, -26, 0.1, 0.2, 0.3]))
    a = replace(a, covariances=np.diag([16.0, 9, 144, 3, 3, 3])[None])
    row = simkit.compare(a, b).to_frame().iloc[0]
    assert list(row[RTN]) == pytest.approx([10, -26, 5])
    assert list(row[[f"difference_v{axis}_m_s" for axis in "rtn"]]) == pytest.approx([0.2, 0.3, 0.1])
    assert list(row[SIGMAS]) == pytest.approx([5, 13, 5])
    assert (row["a_sigma_t_m"], row["b_sigma_t_m"]) == pytest.approx((12, 5))
    assert row["mahalanobis"] == pytest.approx(3)
    assert row["mahalanobis_state"] == pytest.approx(np.sqrt(9 + 0.14 / 4))


def test_a_satellite_a_second_ahead_is_a_second_of_travel_along_the_track(truth):
    t = np.arange(0, 20000, 60.0)
    ahead = replace(table_at(truth, t), states=truth.at(t + 1))
    result = simkit.compare(ahead, truth)
    speeds = np.linalg.norm(truth.at(t)[:, 3:], axis=1)
    assert result.to_frame()["difference_t_m"].to_numpy() == pytest.approx(speeds, rel=1e-4)
    assert result.statistics.loc["distance_m", "rms"] == pytest.approx(np.sqrt(np.mean(speeds**2)), rel=1e-4)
    assert result.statistics.loc["distance_m", "largest"] == pytest.approx(speeds.max(), rel=1e-4)


@pytest.mark.parametrize("suffix", ["csv", "oem", "opm", "sp3", "bsp", "e", "parquet"])
def test_every_format_of_one_orbit_agrees_with_it_at_other_times(saved, truth, suffix):
    other = table_at(truth, np.r_[0, np.arange(13.0, 21600, 47)])
    for pair in ((saved / f"truth.{suffix}", other), (other, saved / f"truth.{suffix}")):
        result = simkit.compare(*pair)
        assert largest(result) < 0.01
        assert len(result) == 1 if suffix == "opm" else len(result) > 350


def test_frames_and_reading_options(saved, truth, tmp_path):
    simkit.write_ephemeris(truth.table, tmp_path / "fixed.csv", "csv", frame="ITRF")
    bare = pd.read_csv(tmp_path / "fixed.csv")[["t_s", "x_m", "y_m", "z_m"]]
    (bare / [1, 1e3, 1e3, 1e3]).to_csv(tmp_path / "bare.txt", header=False, index=False)
    options = "--columns", "t_s,x_km,y_km,z_km", "--epoch", "2006-06-27T00:00:00", "--frame-b", "ITRF"
    assert command("compare", saved / "truth.csv", tmp_path / "bare.txt", *options, "-o", tmp_path / "o") == 0
    found = pd.read_csv(tmp_path / "o/differences.csv")
    assert len(found) == 361 and found["distance_m"].max() < 1e-3
    assert found["difference_vr_m_s"].isna().all() and found[RTN].notna().all().all()


def test_axes_from_positions_alone_are_those_from_velocities(run, truth):
    bare = replace(truth.table, states=truth.states * [1, 1, 1, np.nan, np.nan, np.nan])
    found, expected = (simkit.compare(run.estimate, each).to_frame()[RTN] for each in (bare, truth))
    assert found.to_numpy() == pytest.approx(expected.to_numpy(), abs=1e-6)
    lone = simkit.compare(run.estimate, rows(bare, [5]))
    assert said(lone, "The axes are A's")
    assert list(lone.to_frame().loc[0, RTN]) == pytest.approx(list(expected.loc[5]), abs=1e-4)
    assert said(simkit.compare(rows(bare, [5]), rows(bare, [5])), "only the distance")


def test_a_fit_in_every_form_gives_its_own_history(run, saved, truth):
    history = pd.read_csv(saved / "history.csv")
    errors = run.estimate.history.states - truth.states
    blocks = run.estimate.history.covariances[:, :3, :3]
    squares = np.einsum("ni,nij,nj->n", errors[:, :3], np.linalg.inv(blocks), errors[:, :3])
    files = saved, saved / "estimate.json", saved / "estimate.oem"
    for fit in (*files, run, run.estimate, run.estimate.history, simkit.read_estimate(saved)):
        found = simkit.compare(fit, truth.to_frame()).to_frame()
        assert list(found["t_s"]) == list(history["t_s"])
        assert found[SIGMAS].to_numpy() == pytest.approx(history[SIGMAS].to_numpy(), rel=1e-4)
        assert found["mahalanobis"].to_numpy() == pytest.approx(np.sqrt(squares), rel=1e-3)
    assert said(simkit.compare(saved / "history.csv", truth), "sigmas but no correlations")


def test_covariances_between_rows_follow_the_orbit(run, truth):
    sparse = run.estimate.predict(np.arange(0, 21601, 900.0)).table
    dense = replace(run.estimate.history.table, covariance_times=sparse.times, covariances=sparse.covariances)
    found, expected = (simkit.compare(each, truth).to_frame() for each in (dense, run.estimate))
    columns = [*SIGMAS, "mahalanobis"]
    assert found[columns].to_numpy() == pytest.approx(expected[columns].to_numpy(), rel=2e-3)
    assert found["mahalanobis_state"].notna().sum() == len(sparse)

    dense.covariances[12:] *= 0.25  # as a measurement would
    result = simkit.compare(dense, truth)
    blank = result.to_frame().query("mahalanobis != mahalanobis")["t_s"]
    assert list(blank) == list(range(11 * 900 + 60, 12 * 900, 60))
    assert said(result, "no covariance at 14 times")


def test_a_covariance_that_is_not_positive_definite_gives_no_distance(run, truth):
    table = run.estimate.predict([0, 60]).table
    table.covariances[1] = 1.0
    result = simkit.compare(table, truth)
    assert list(result.to_frame()["mahalanobis"].isna()) == [False, True]
    assert said(result, "not positive definite")


def test_nothing_is_extrapolated(truth):
    early, late = rows(truth.table, slice(0, 200)), rows(truth.table, slice(150, None))
    assert list(simkit.compare(early, late).to_frame()["t_s"].iloc[[0, -1]]) == [9000, 11940]
    clipped = simkit.compare(early, late, start=0, end="3 h", step="10 min")
    assert list(clipped.to_frame()["t_s"]) == [9000, 9600, 10200, 10800]
    assert said(clipped, "never extrapolated")
    with pytest.raises(simkit.InputError, match="no time in common"):
        simkit.compare(rows(early, slice(0, 100)), late)


@pytest.mark.parametrize("marked", [False, True])
def test_a_gap_is_left_out_and_said(run, truth, marked):
    holed = rows(truth.table, np.r_[:100, 160:361])
    if marked:
        holed = replace(holed, boundaries=((int(holed.times[99]), int(holed.times[100])),))
    result = simkit.compare(holed, truth, step=30)
    assert not result.to_frame()["t_s"].between(5941, 9599).any()
    assert largest(result) < 0.01
    assert said(result, "gap from 2006-06-27T01:39:00.000 to 2006-06-27T02:40:00.000")
    with pytest.raises(simkit.InputError, match="gap"):
        simkit.compare(holed, table_at(truth, [7000]))


def test_one_lost_row_is_bridged_and_said(truth):
    result = simkit.compare(rows(truth.table, np.r_[:100, 101:361]), table_at(truth, [6000]))
    assert largest(result) < 0.01 and said(result, "That was interpolated")


def test_the_denser_table_is_interpolated_and_coarse_ones_are_said(truth):
    coarse, other = (table_at(truth, np.arange(first, 21600, 900)) for first in (0, 400))
    for pair in ((coarse, table_at(truth, np.arange(7, 21600, 60))), (truth.table, other)):
        assert largest(simkit.compare(*pair)) < 0.01
    result = simkit.compare(coarse, other)
    assert said(result, "not small beside differences")
    assert 0.2 < result.to_frame()["interpolation_error_m"].max() / largest(result) < 20


def test_manoeuvres_are_not_smoothed_over(tmp_path):
    truth = simkit.propagate(scenario().updated(BURN))
    truth.save(tmp_path, ["oem"])
    around = [table_at(truth, [t]) for t in (7100, 7210, 7229, 7230, 7231, 7250, 7400)]
    for given in (tmp_path, tmp_path / "truth.csv", truth):
        assert max(largest(simkit.compare(given, row)) for row in around) < 0.05
    for row in around:
        assert abs(simkit.compare(tmp_path, row).to_frame()["difference_vt_m_s"][0]) < 1e-3


def test_element_sets(tmp_path):
    lines = ISS.read_text().splitlines()[-2:]
    truth = simkit.propagate(
        scenario(
            time={"start": "2019-05-13", "duration": "3 h"},
            orbit={"tle": lines, "propagator": "sgp4"},
            forces=None,
            spacecraft=None,
        )
    )
    for given in (ISS, "bundled:tle/iss.tle", lines, "\n".join(lines), Satrec.twoline2rv(*lines)):
        assert largest(simkit.compare(given, truth)) < 0.01
    both = tmp_path / "both.tle"
    both.write_text(ISS.read_text() + (ROOT / "tle/sso_sentinel2a.tle").read_text())
    with pytest.raises(simkit.InputError, match=r"A: .*2 objects"):
        simkit.compare(both, truth)
    result = simkit.compare(both, ISS, object_a=25544)
    assert len(result) == 1441 and largest(result) == 0


def test_a_stored_filter_with_process_noise_is_compared_over_its_whole_arc():
    folder = DATA / "stored/format-1/run-process-noise"
    result, own = simkit.compare(folder, folder / "truth.csv"), pd.read_csv(folder / "history.csv")
    true = pd.read_csv(folder / "truth.csv").set_index("t_s")[["x_m", "y_m", "z_m"]]
    expected = ((own.set_index("t_s")[list(true)] - true) ** 2).sum(axis=1, skipna=False).dropna() ** 0.5
    assert result.to_frame()["distance_m"].to_numpy() == pytest.approx(expected.to_numpy(), abs=0.01)


def test_the_history_of_another_fit_is_not_taken(tmp_path):
    folder = DATA / "stored/format-1/run-process-noise"
    shutil.copy(folder / "estimate.json", tmp_path)
    shutil.copy(folder / "truth.csv", tmp_path / "history.csv")
    result = simkit.compare(tmp_path, folder, step=60, start=0, end="1 d")
    assert said(result, "A: A filter with process noise cannot be followed backwards")
    assert result.to_frame()["t_s"][0] >= simkit.read_estimate(folder).final.t


def test_orekits_trajectory_is_as_far_as_plain_subtraction_says():
    folder = min(path.parent for path in REFERENCE.glob("*/truth.csv"))
    case = simkit.load(folder / "scenario.toml")
    truth, theirs = simkit.propagate(case), pd.read_csv(folder / "truth.csv")
    expected = np.linalg.norm(
        truth.at(theirs["t_s"].to_numpy())[:, :3] - theirs[["x_m", "y_m", "z_m"]], axis=1
    )
    found = simkit.compare(truth, folder / "truth.csv", epoch=case.time.start).to_frame()
    assert np.linalg.norm(found[RTN], axis=1) == pytest.approx(expected, abs=1e-6)


def test_real_gnss_orbits_with_no_velocities():
    path = shared("data/precise-orbits/gnss_code_20181230_24h.sp3")
    whole = simkit.read_ephemeris(path, object="G05")
    result = simkit.compare(rows(whole, slice(0, None, 2)), path, object_b="G05", step=int(whole.t_s[1]))
    frame = result.to_frame().iloc[10:-10]
    assert 0 < frame["distance_m"].max() < 1 and frame[RTN].notna().all().all()


def test_the_command_its_manifest_and_its_report(saved, tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert command("compare", saved, saved / "truth.oem") == 0
    assert "A minus B on the axes of B" in capsys.readouterr().out
    folder = tmp_path / "out/montecarlo-compare"
    manifest, table = (
        json.loads((folder / "manifest.json").read_text()),
        pd.read_csv(folder / "differences.csv"),
    )
    assert (manifest["format"], manifest["job"]) == (1, "compare")
    assert [each["name"] for each in manifest["inputs"]] == ["estimate.json", "truth.oem"]
    assert manifest["comparison"]["statistics"]["distance_m"]["largest"] == pytest.approx(
        table["distance_m"].max()
    )
    assert "m apart in RMS" in write_report(folder).read_text()
    assert "<img" in write_report(simkit.compare(saved, saved / "truth.opm"), "one.html").read_text()


def test_bad_input(saved, truth, tmp_path):
    for arguments, options, message in [
        ((tmp_path, truth), {}, "A: .*holds no estimate.json"),
        ((truth, tmp_path / "none.oem"), {}, "B: .*none.oem"),
        ((truth, 3), {}, "B: Expected a file"),
        ((saved / "manifest.json", truth), {}, "not an estimate"),
        ((saved / "observations.csv", truth), {}, "A: "),
        ((truth, ISS), {}, "over a year"),
        ((truth, truth), {"step": 0}, "positive"),
        ((truth, truth), {"step": 1e-3}, "Lengthen the step"),
        ((truth, truth), {"start": "2 h", "end": "1 h"}, "before the start"),
        ((truth, truth), {"start": 1, "end": 2}, "No row lies"),
        ((truth, truth), {"scenario": "iss"}, "Expected a scenario"),
    ]:
        with pytest.raises(simkit.InputError, match=message):
            simkit.compare(*arguments, **options)
