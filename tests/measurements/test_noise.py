"""The statistics of each random process. Limits are 4.5 standard errors, or a p-value of 1e-5."""

import numpy as np
import pytest
from scipy import stats

import simkit
from tests.support import scenario

ALWAYS = {"name": "A", "latitude": 10, "longitude": 20, "min_elevation": -90}


def simulated(site=ALWAYS, **settings):
    frame = simkit.simulate(
        scenario(sites=[site], tracking=[{"type": "range", "step": 0.25, "sigma": 5, **settings}])
    ).to_frame()
    return frame.assign(error=frame["value"] - frame["truth"])


def correlation(errors, lag):
    return np.corrcoef(errors[:-lag], errors[lag:])[0, 1]


def test_white_noise():
    frame = simulated(type="azel", sigma=[0.02, "36 arcsec"]).pivot(
        index="t_s", columns="type", values="error"
    )
    azimuth, elevation = ((frame["azimuth"] + 180) % 360 - 180).to_numpy(), frame["elevation"].to_numpy()
    assert stats.kstest(azimuth / 0.02, "norm").pvalue > 1e-5
    assert stats.kstest(elevation / 0.01, "norm").pvalue > 1e-5
    for found in (correlation(azimuth, 1), np.corrcoef(azimuth, elevation)[0, 1]):
        assert abs(found) < 4.5 / np.sqrt(len(frame))


def test_gauss_markov_noise():
    frame = simulated(sigma=3, correlated_sigma=4, correlation_time=2)
    errors, spread = frame["error"].to_numpy(), 4.5 * np.sqrt(2 * 2 / 21600)
    assert (frame["sigma"] == 5).all()
    assert errors.std() == pytest.approx(5, rel=spread / 2)
    for lag in (1, 8, 24):
        assert correlation(errors, lag) == pytest.approx(16 / 25 * np.exp(-lag * 0.25 / 2), abs=spread / 2)


def test_noise_that_grows_towards_the_horizon():
    site = {"name": "A", "latitude": 76.57, "longitude": -68.3}
    frame = simulated(site, elevation_noise=True)
    elevations = (
        simulated(site, type="azel", path="geometric").query("type == 'elevation'")["truth"].to_numpy()
    )
    np.testing.assert_allclose(
        frame["sigma"], 5 / np.sin(np.radians(np.maximum(elevations, 3))), rtol=1.5e-11
    )
    assert stats.kstest(frame["error"] / frame["sigma"], "norm").pvalue > 1e-5


def test_dropouts_take_both_angles_at_the_stated_rate():
    counts = simulated(type="azel", dropout=0.2).groupby("t_s").size()
    assert (counts == 2).all()
    assert stats.binomtest(len(counts), 86401, 0.8).pvalue > 1e-5


def test_outliers_are_labelled_and_leave_the_rest_alone():
    clean, frame = simulated(), simulated(outlier_rate=0.03, outlier_size=10)
    added = (frame["value"] - clean["value"]) / 5
    assert stats.binomtest(frame["outlier"].sum(), len(frame), 0.03).pvalue > 1e-5
    assert not added[~frame["outlier"]].any()
    assert stats.kstest(added[frame["outlier"]].abs(), "uniform", (10, 10)).pvalue > 1e-5
    assert stats.binomtest((added > 0).sum(), frame["outlier"].sum()).pvalue > 1e-5


def test_biases_and_drifts_of_passes():
    site = {"name": "A", "latitude": 89, "longitude": 0}
    chosen = scenario(
        sites=[site], tracking=[{"type": "range", "step": 60, "sigma": 1, "pass_bias": 30, "pass_drift": 0.1}]
    )
    chosen = chosen.updated({"time.duration": "30 d"})
    frame = simkit.simulate(chosen).to_frame()
    frame["added"] = frame["truth"] - simkit.simulate(chosen, noise=False).observations.values
    lines = [
        np.polyfit(rows["t_s"] - rows["t_s"].min(), rows["added"], 1, full=True)
        for _, rows in frame.groupby("pass")
    ]
    assert len(lines) > 400 and max(line[1].sum() for line in lines) < 6e-17
    for found, sigma in zip(np.transpose([line[0] for line in lines]), (0.1, 30), strict=True):
        assert stats.kstest(found / sigma, "norm").pvalue > 1e-5


def test_adding_a_site_or_a_type_changes_no_other_noise():
    small = scenario().updated({"time.duration": "1 d"})
    tables = small.to_dict()
    tables["sites"].insert(0, {"name": "First", "latitude": 70, "longitude": 20})
    tables["tracking"].insert(0, {"type": "azel", "sigma": 0.01, "dropout": 0.1})
    before, after = (simkit.simulate(each).to_frame() for each in (small, simkit.Scenario(**tables)))
    kept = after[(after["site"] != "First") & after["type"].isin(["range", "range_rate"])]
    assert len(after) > len(kept)
    np.testing.assert_array_equal(kept["value"], before["value"])
    assert (simkit.simulate(small, seed=2).to_frame()["value"] != before["value"]).all()


@pytest.mark.parametrize("method", ["batch", "lm", "potter"])
def test_editing_scored_against_the_labels(method):
    editing = {"method": method, "reject_sigma": 4, "solve": {"position": 10, "velocity": 0.01}}
    changes = {"time.duration": "1 d", "tracking.*.outlier_rate": 0.05, "tracking.*.step": 30}
    result = simkit.run(scenario(estimate=editing).updated(changes))
    outliers, rejected = (
        result.simulation.observations.labels["outlier"],
        result.estimate.residuals["rejected"],
    )
    print(
        f"{method}: rejected {rejected[outliers].sum()} of {outliers.sum()} outliers, "
        f"{rejected[~outliers].sum()} of {(~outliers).sum()} others"
    )
    assert result.converged and outliers.sum() > 30
    assert rejected[outliers].all()
    assert rejected[~outliers].sum() <= 1  # 0.06 are expected beyond 4 sigmas
