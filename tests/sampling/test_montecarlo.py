"""Trials, their verdict and their replay."""

import json
import math

import numpy as np
import pandas as pd
import pytest

import simkit
from simkit import InputError, SimkitWarning
from simkit.dynamics.elements import rtn_rotation
from simkit.monte_carlo.replay import replay
from simkit.monte_carlo.study import montecarlo
from simkit.monte_carlo.trials import Experiment
from tests.sampling.cases import assert_identical, benchmark
from tests.support import BENCHMARK, command

pytestmark = pytest.mark.filterwarnings("ignore::simkit.SimkitWarning")
AXES = ("radial", "along_track", "cross_track")
DISPERSED = {"position": 50, "velocity": 0.05, "cd": {"distribution": "lognormal", "sigma": 0.1}}


def test_the_benchmark_is_consistent(tmp_path):
    assert (
        command("montecarlo", BENCHMARK, "--trials", 200, "--workers", 1, "--no-report", "-o", tmp_path) == 0
    )
    saved = json.loads((tmp_path / "montecarlo.json").read_text())
    trials = pd.read_parquet(tmp_path / "trials.parquet")
    assert [saved[key] for key in ("format", "trials", "converged", "dof")] == [1, 200, 200, 7]
    assert saved["consistent"] is True
    assert saved["nees_interval"][0] < saved["mean_nees"] < saved["nees_interval"][1]
    assert trials["trial"].tolist() == list(range(200))
    assert saved["mean_nees"] == pytest.approx(trials["nees"].mean(), rel=1e-12)
    errors = trials[[f"error_{name}" for name in saved["parameters"]]].to_numpy()
    sigmas = trials[[f"sigma_{name}" for name in saved["parameters"]]].to_numpy()
    np.testing.assert_allclose(saved["sample_covariance"], np.cov(errors.T), rtol=1e-9)
    np.testing.assert_allclose(np.diag(saved["formal_covariance"]), (sigmas**2).mean(axis=0), rtol=1e-12)
    assert saved["errors"][0]["coverage"][0] == (abs(errors[:, 0]) <= sigmas[:, 0]).mean()


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"estimate__forces": {"third_bodies": []}}, "biased by"),
        ({"estimate__sigma_scale": 0.5}, "times too small along track"),
        ({"estimate__sigma_scale": 2}, "times too large"),
        ({"dispersion": {"site.*.position": 1}}, "times too small"),
    ],
)
def test_a_flawed_estimator_is_not_consistent(changes, words):
    result = montecarlo(benchmark(**changes), 64, workers=1)
    assert (result.converged, result.consistent) == (64, False)
    assert words in result.summary()


@pytest.mark.parametrize(
    "changes",
    [
        {"dispersion": DISPERSED, "montecarlo__predict": "6 h", "tracking__range__dropout": 0.2},
        {
            "dispersion": {"site.Thule.range_bias": {"half_width": 20}, "site.Thule.time_bias": "1 ms"},
            "estimate__solve__site.Thule.range_bias": 10,
            "estimate__solve__site.Thule.time_bias": "1 ms",
        },
        {"tracking__range__pass_bias": 20, "estimate__solve__site.*.range_pass_bias": 20},
        {"dispersion": {"cr": 0.2}, "estimate__consider": {"cr": 0.2}, "montecarlo__predict": "6 h"},
        {"estimate__solve": {}, "estimate__offset": [100, 0, 0, 0, 0.1, 0], "estimate__method": "lm"},
    ],
)
def test_a_sound_estimator_is_consistent(changes):
    result = montecarlo(benchmark(time__duration="12 h", **changes), 64, workers=1)
    assert result.consistent, result.summary()


def test_a_filter_has_its_innovations_tested():
    scenario = benchmark(time__duration="4 h", estimate__method="potter")
    sound = montecarlo(scenario, 16, workers=1)
    assert sound.consistent
    assert sound.nis_interval[0] < sound.mean_nis < sound.nis_interval[1]
    halved = montecarlo(scenario.updated({"estimate.sigma_scale": 0.5}), 8, workers=1)
    assert [test["passed"] for test in halved.tests if test["of"] == "nis"] == [False]


def test_the_warnings_of_trials_are_reported():
    loose = {"position": "20 km", "velocity": 20}
    scenario = benchmark(time__duration="6 h", estimate__method="ekf", estimate__solve=loose)
    with pytest.warns(SimkitWarning, match="of 3 trials.*NIS"):
        result = montecarlo(scenario, 3, workers=1)
    flagged = result.to_frame()["warnings"].str.contains("NIS").sum()
    assert flagged == sum(entry["count"] for entry in result.trial_warnings if "NIS" in entry["message"])
    assert "Warning. In 3 of 3 trials" in result.verdict[-1]


def test_failed_trials_are_kept_and_spoil_the_verdict():
    result = montecarlo(benchmark(time__duration="6 h", dispersion={"cd": 2.0}), 40, workers=1)
    trials = result.to_frame()
    negative = trials[trials["true_cd"] < 0]
    assert len(trials) == 40
    assert result.failed == negative["trial"].tolist() != []
    assert result.converged == 40 - len(negative)
    assert negative["nees"].isna().all()
    assert negative["reason"].str.contains("unphysical").all()
    assert all(test["passed"] for test in result.tests)
    assert not result.consistent


def test_no_trial_converges(tmp_path):
    limit = "estimate.solver.max_iterations=1"
    assert command("montecarlo", BENCHMARK, "--trials", 3, "--set", limit, "--no-report", "-o", tmp_path) == 3
    saved = json.loads((tmp_path / "montecarlo.json").read_text())
    assert (saved["converged"], saved["mean_nees"], saved["consistent"]) == (0, None, False)
    assert saved["failures"][0]["count"] == 3


def test_the_estimator_sees_the_truth_only_through_its_priors():
    dispersion = {"position": "1 km", "cd": 0.3, "mass": 50, "site.Thule.position": 10}
    solve = {"position": 100, "velocity": 0.1, "cd": math.inf}
    scenario = benchmark(time__duration="3 h", dispersion=dispersion, estimate__solve=solve)
    trials = Experiment(scenario.updated({"estimate.offset": [1e4] * 3 + [0] * 3})).prepare(range(100))
    misses = np.array([trial.problem.guess[:3] - [trial.drawn[k] for k in "xyz"] for trial in trials])
    assert misses.std() == pytest.approx(100, rel=4 / math.sqrt(2 * misses.size))
    for trial in trials:
        problem = trial.problem
        assert problem.guess[6] == 2.2
        assert (problem.prior.mean == problem.guess).all()
        assert not problem.dynamics.held
        assert problem.dynamics.propagator.parameters["mass"].value == 970
        assert (problem.measurements.network.records[1, :3] == scenario.sites[1].position).all()


def test_the_first_trial_has_the_noise_of_a_simulation():
    scenario = benchmark(time__duration="6 h", tracking__range__dropout=0.3, tracking__range__pass_bias=5)
    assert_identical(replay(scenario, 0).simulation.to_frame(), simkit.simulate(scenario).to_frame())


@pytest.mark.parametrize(
    "changes",
    [
        [],
        ["estimate.forces.srp=false", "estimate.types=range_rate", "estimate.guess.position=[7e6, 0, 0]"],
        [
            "dispersion.position=300",
            "dispersion.mass=30",
            "tracking.range.dropout=0.2",
            "estimate.method=ekf",
        ],
        [
            'tracking.range={type = "azel", sigma = 0.01, step = 60, bias = 0.02}',
            "estimate.solve.site.Thule.azimuth_bias=0.05",
        ],
    ],
)
def test_a_replayed_trial_gives_the_same_answer(changes, tmp_path):
    options = [word for change in ["time.duration=6 h", *changes] for word in ("--set", change)]
    study, alone, fit = tmp_path / "study", tmp_path / "alone", tmp_path / "fit"
    assert command("montecarlo", BENCHMARK, *options, "--trials", 3, "--no-report", "-o", study) == 0
    assert command("montecarlo", study / "manifest.json", "--trial", 2, "-o", alone) == 0
    assert (
        command("estimate", alone / "scenario.toml", alone / "observations.csv", "--no-report", "-o", fit)
        == 0
    )
    row = pd.read_parquet(study / "trials.parquet").iloc[2]
    truth = json.loads((alone / "trial.json").read_text())["true_values"]
    found = json.loads((fit / "estimate.json").read_text())
    for name, value, sigma in zip(found["parameters"], found["values"], found["sigmas"], strict=True):
        assert value - truth[name] == pytest.approx(row[f"error_{name}"], abs=0.01 * sigma)
        assert sigma == pytest.approx(row[f"sigma_{name}"], rel=1e-3)
    assert command("montecarlo", BENCHMARK, "--trial", 2, "-o", study) == 2


@pytest.mark.parametrize(
    "changes", [{}, {"estimate__method": "potter", "estimate__process_noise": {"spectral_density": 1e-12}}]
)
def test_rtn_errors_match_those_of_a_plain_fit(changes):
    scenario = benchmark(time__duration="6 h", **changes)
    row = montecarlo(scenario, 2, predict="2 h").to_frame().iloc[1]
    times = [0.0, 8 * 3600.0]
    predicted = replay(scenario, 1).estimate.orbit.predict(times)
    truths = simkit.propagate(scenario.updated({"time.duration": "8 h"})).at(times)
    for k, stem in enumerate(("epoch", "predicted")):
        errors = rtn_rotation(truths[k]) @ (predicted.states[k] - truths[k])[:3]
        sigmas = np.sqrt(predicted.rtn_covariances[k].diagonal()[:3])
        np.testing.assert_allclose([row[f"{stem}_sigma_{axis}"] for axis in AXES], sigmas, rtol=1e-3)
        assert (abs([row[f"{stem}_error_{axis}"] for axis in AXES] - errors) < 0.01 * sigmas).all()


def test_a_sweep_gives_one_table(tmp_path):
    sweeps = "--sweep", "time.duration=6 h,1 d", "--sweep", "tracking.range_rate.sigma=0.001,0.01"
    assert command("montecarlo", BENCHMARK, "--trials", 8, *sweeps, "--no-report", "-o", tmp_path) == 0
    table = pd.read_csv(tmp_path / "sweep.csv")
    assert table["time.duration"].tolist() == ["6 h", "6 h", "1 d", "1 d"]
    assert table["position_sigma_m"].idxmin() == 2
    assert table["folder"][2] == "."
    alone = montecarlo(benchmark(time__duration="6 h", tracking__range_rate__sigma=0.01), 8)
    assert table["mean_nees"][1] == pytest.approx(alone.mean_nees, rel=1e-14)
    assert_identical(pd.read_parquet(tmp_path / table["folder"][1] / "trials.parquet"), alone.to_frame())


def test_a_sweep_can_try_no_prior():
    result = montecarlo(benchmark(time__duration="6 h"), 4, sweep={"estimate.solve.cd": [0.01, math.inf]})
    tight, free = (case.errors[-1]["rms_sigma"] for case in result.cases)
    assert tight < 0.01 < free


def test_python_writes_nothing_until_asked(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = montecarlo(benchmark(time__duration="6 h"), trials=np.int64(5))
    assert list(tmp_path.iterdir()) == []
    assert result.save("saved") == ["montecarlo.json", "trials.parquet", "manifest.json"]
    saved = json.loads((tmp_path / "saved/montecarlo.json").read_text())
    assert all(hasattr(result, key) for key in saved)
    assert_identical(pd.read_parquet("saved/trials.parquet"), result.to_frame())
    assert len(repr(result)) < 100


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({}, {"trials": 0}, "montecarlo.trials"),
        ({}, {"workers": 0}, "at least 1"),
        ({}, {"workers": 2, "scheduler": "tcp://127.0.0.1:1"}, "either workers or scheduler"),
        ({}, {"sweep": {"tracking.range.sigma": [1, -1]}}, "with tracking.range.sigma = -1"),
        ({}, {"sweep": {"seed": 3}}, "needs a list"),
        ({}, {"method": "ekf", "sweep": {"estimate.loss": ["huber"]}}, "no robust loss"),
        ({"dispersion": {"cdd": 1}}, {}, "Did you mean 'cd'"),
        ({"dispersion": {"cd": -1}}, {}, "must not be negative"),
        ({"dispersion": {"cd": math.inf}}, {}, "finite"),
        ({"dispersion": {"position": "3 kg"}}, {}, "wrong kind"),
        ({"dispersion": {"cd": {"low": 1}}}, {}, "'low' and 'high'"),
        ({"dispersion": {"cd": {"sigma": 1, "center": 2}}}, {}, "Did you mean 'centre'"),
        (
            {"dispersion": {"site.*.range_bias": {"distribution": "lognormal", "sigma": 1}}},
            {},
            "centred on 0",
        ),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(changes, options, message, tmp_path):
    with pytest.raises(InputError, match=message):
        montecarlo(
            benchmark(time__duration="6 h", **changes), output=tmp_path / "out", **{"trials": 2} | options
        )
    assert list(tmp_path.iterdir()) == []
