"""Prediction, consider parameters, and the files of a fit."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import simkit
from simkit.results.estimate_file import read_estimate
from tests.determination.support import QUIET, distance, low_orbit, saved
from tests.support import DATA, command

pytestmark = QUIET
NOISES = [{"spectral_density": 1e-10}, {"gauss_markov_sigma": 1e-7, "correlation_time": "1 h"}, None]


@pytest.mark.parametrize("noise", NOISES)
def test_prediction_equals_a_filter_that_stops_at_those_times(noise, tmp_path):
    fit = simkit.run(low_orbit({"estimate.process_noise": noise}), method="potter").estimate
    times = np.array([30000.0, 100.0, 630.0, 660.0, 4000.0, 0.0, 4000.0, 9000.0])
    weightless = pd.DataFrame(
        {"t_s": np.unique(times), "site": "Thule", "type": "range", "value": 1e6, "sigma": 1e20}
    )
    wanted, found = simkit.estimate(fit.scenario, [fit.observations, weightless]).solution, fit.predict(times)
    for row, index in enumerate(np.searchsorted(wanted.history.t_s, times)):
        covariance = wanted.smoothed.covariances[index, :6, :6]
        assert distance(found.states[row], wanted.smoothed.values[index, :6], covariance) < 0.02
        assert_allclose(found.covariances[row].diagonal(), covariance.diagonal(), rtol=1e-3)
        assert_allclose(
            found.filtered_covariances[row].diagonal(), wanted.history.sigmas[index, :6] ** 2, rtol=1e-3
        )

    fit.save(tmp_path)
    again = read_estimate(tmp_path).predict(30000)
    assert_allclose(again.states[0], found.states[0], rtol=0, atol=1e-4)
    assert_allclose(again.covariances[0], found.covariances[0], rtol=1e-6)
    assert saved(tmp_path)["final"]["t_s"] == fit.problem.t_s.max()
    assert saved(tmp_path)["mean_nis"] == pytest.approx(1, abs=0.4)
    history = pd.read_csv(tmp_path / "history.csv")
    assert (history["sigma_t_m"] <= history["filtered_sigma_t_m"] * (1 + 1e-6)).all()
    if noise:
        with pytest.raises(simkit.InputError, match="predicts only onward"):
            read_estimate(tmp_path).predict(100)


def test_times_may_be_written_in_any_way():
    fit = simkit.run(low_orbit()).estimate
    assert fit.predict([5400, "90 min", "2006-06-27T01:30:00"]).t_s.tolist() == [5400] * 3
    assert fit.predict(np.array(["2006-06-26T23:00"], "datetime64[s]")).t_s.tolist() == [-3600]
    for bad in ([], "3 kg", np.array([np.nan]), None):
        with pytest.raises(simkit.InputError):
            fit.predict(bad)


def test_consider_covariance_predicts_what_a_wrong_value_does():
    """With no noise, the error made by a value that is one sigma off is the whole added covariance."""
    for name, sigma, nominal in (("cr", 0.3, 1.3), ("site.Thule.range_bias", 10.0, 0.0)):
        scenario = low_orbit({f"estimate.consider.{name}": sigma})
        data, times = simkit.simulate(scenario, noise=False), [0, 40000]
        right = simkit.estimate(scenario, data)
        wrong = simkit.estimate(scenario.updated({f"estimate.guess.{name}": nominal + sigma}), data)
        assert_allclose(right.consider.sensitivity[:, 0] * sigma, wrong.values - right.values, rtol=0.02)
        ahead = right.predict(times)
        added = np.diagonal(ahead.consider_covariances - ahead.covariances, axis1=1, axis2=2)
        assert_allclose(np.sqrt(added), abs(wrong.predict(times).states - ahead.states), rtol=0.02)


@pytest.mark.parametrize(
    ("entry", "words"), [({"cd": 0.1}, "is solved for"), ({"cr": "inf"}, "finite sigma")]
)
def test_unusable_consider_parameters(entry, words):
    with pytest.raises(simkit.InputError, match=words):
        simkit.run(low_orbit({"estimate.consider": entry}))


def test_the_files_of_a_fit_agree(tmp_path):
    scenario, changes = (
        DATA / "cases" / "montecarlo.toml",
        ("--set", "estimate.consider.cr=0.3", "--no-report"),
    )
    assert command("run", scenario, *changes, "-o", tmp_path / "run") == 0
    data, out = tmp_path / "run" / "observations.csv", tmp_path / "fit"
    assert command("estimate", scenario, data, *changes, "--format", "oem,opm,spk", "-o", out) == 0
    found, history, truth = (
        saved(out),
        pd.read_csv(out / "history.csv"),
        pd.read_csv(tmp_path / "run" / "truth.csv"),
    )
    assert history["time"].tolist() == truth["time"].tolist()
    sigmas = history[["sigma_r_m", "sigma_t_m", "sigma_n_m"]].to_numpy()
    errors = np.linalg.norm((history.iloc[:, 2:5] - truth.iloc[:, 2:5]).to_numpy(), axis=1)
    assert (errors < 4 * np.linalg.norm(sigmas, axis=1)).all()
    assert_allclose(sigmas[0], found["rtn_sigmas"][:3])
    assert np.linalg.norm(found["ellipsoid"]["semi_axes"]) == pytest.approx(
        np.linalg.norm(found["sigmas"][:3])
    )
    assert found["iterations"][0]["cost"] > found["iterations"][-1]["cost"]
    assert_allclose(read_estimate(out).predict(history["t_s"]).to_frame().iloc[:, 1:], history.iloc[:, 1:])
    for name, rows in (("estimate.oem", len(truth)), ("estimate.opm", 1)):
        written = simkit.read_ephemeris(out / name)
        assert len(written) == len(written.covariances) == rows
        assert_allclose(written.states[0], found["state"], rtol=0, atol=1e-6)
        assert_allclose(written.covariances[0], np.array(found["covariance"])[:6, :6], rtol=1e-9)
    assert len(simkit.read_ephemeris(out / "estimate.bsp"))


def test_a_fitted_tle_gives_the_fitted_orbit(tmp_path):
    scenario = simkit.load("iss").updated(
        {"orbit.propagator": "sgp4", "estimate.guess": {}, "estimate.solve": {"bstar": 1}}
    )
    fit = simkit.run(scenario).estimate
    fit.save(tmp_path)
    assert (tmp_path / "estimate.tle").read_text().splitlines() == saved(tmp_path)["tle"]
    again = simkit.propagate(scenario.updated({"orbit.tle": str(tmp_path / "estimate.tle")}))
    rounding = 30.0  # m: a TLE states four angles to 0.0001 deg
    assert_allclose(again.states[:, :3], fit.history.states[:, :3], rtol=0, atol=rounding)
    assert_allclose(
        read_estimate(tmp_path).predict("1 d").states[0], fit.history.states[-1], rtol=0, atol=1e-3
    )


def test_a_fit_that_failed_predicts_nothing(tmp_path):
    fit = simkit.run(
        low_orbit({"estimate.offset": [1e3] * 3 + [0] * 3, "estimate.solver.max_iterations": 1})
    ).estimate
    with pytest.raises(simkit.InputError, match="did not converge"):
        fit.predict(0)
    assert fit.save(tmp_path, ["oem"]) == ["estimate.json", "residuals.csv", "manifest.json"]
