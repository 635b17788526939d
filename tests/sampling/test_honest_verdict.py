"""A study judges the method that it names, as it ran."""

import dataclasses
import json

import numpy as np
import pandas as pd
import pytest

import simkit
from simkit.estimation.filters.updates import CovarianceFilter, SquareRootFilter
from simkit.estimation.least_squares.linearisation import Fit
from tests.sampling.cases import benchmark
from tests.support import command

pytestmark = pytest.mark.filterwarnings("ignore::simkit.SimkitWarning")
FILTERS = ["ckf", "joseph", "potter", "ekf", "ukf"]
TIGHT = {"position": 10, "velocity": 0.01, "cd": 0.05}


def study(method, trials=16, **changes):
    scenario = benchmark(time__duration="3 h", estimate__solve=TIGHT, **changes)
    return simkit.montecarlo(scenario, trials, method=method, workers=1)


def failed(result):
    return {test["test"] for test in result.tests if not test["passed"]}


def test_the_ekf_on_iss_is_inconsistent_and_every_trial_is_its_own(tmp_path, capsys):
    assert (
        command("montecarlo", "iss", "--method", "ekf", "--trials", 12, "--workers", 1, "-o", tmp_path) == 0
    )
    assert "The covariance cannot be believed" in capsys.readouterr().out
    found, trials = (
        json.loads((tmp_path / "montecarlo.json").read_text()),
        pd.read_parquet(tmp_path / "trials.parquet"),
    )
    assert not found["consistent"]
    assert found["mean_nees"] == pytest.approx(trials["nees"].mean())
    assert found["mean_nees"] > 1e6
    assert (set(trials["method"]), trials["recovered"].any()) == ({"ekf"}, False)
    assert found["converged"] < found["scored"] == trials["nees"].count()
    assert (tmp_path / "report.html").is_file()

    worst = trials.loc[trials["nees"].idxmax()]
    again = simkit.replay(simkit.load("iss"), worst["trial"], method="ekf")
    assert (again.estimate.method, again.converged) == ("ekf", worst["converged"])
    assert again.to_frame().loc["x", "error"] == pytest.approx(worst["error_x"], rel=1e-3)


@pytest.mark.parametrize("method", ["batch", "lm", *FILTERS])
def test_each_method_passes_with_a_tight_prior(method):
    result = study(method)
    assert (result.consistent, result.recovered) == (True, 0)
    assert ({"along_arc", "whiteness"} <= {test["test"] for test in result.tests}) == (method in FILTERS)


@pytest.mark.parametrize("method", ["batch", "lm"])
def test_least_squares_that_applies_no_correction_fails(method, monkeypatch):
    """Only that method is broken, so recovery has the other with which to cover for it."""
    moved = Fit.moved
    monkeypatch.setattr(Fit, "moved", lambda fit, x, step: x if fit.method == method else moved(fit, x, step))
    result = study(method, 8)
    assert (result.consistent, result.converged) == (False, 0)


def break_update(monkeypatch, method, broken):
    kind, name = (
        (CovarianceFilter, "update")
        if method in ("ckf", "joseph")
        else (SquareRootFilter, "update_projected")
    )
    update = getattr(kind, name)
    monkeypatch.setattr(kind, name, lambda *arguments: broken(update, *arguments))


@pytest.mark.parametrize("method", FILTERS)
def test_a_filter_with_its_update_deleted_fails(method, monkeypatch):
    """It returns its prior, whose NEES is just right."""

    def deleted(update, estimate, innovation, partials, variance, gate):
        return update(estimate, innovation, partials, variance, 0.0)[0], True

    break_update(monkeypatch, method, deleted)
    result = study(method)
    assert result.nees_interval[0] < result.mean_nees < result.nees_interval[1]
    assert not result.consistent
    assert "whiteness" in failed(result)
    assert any("innovations are not white" in line for line in result.verdict)


@pytest.mark.parametrize("method", FILTERS)
def test_a_filter_with_too_small_a_gain_fails(method, monkeypatch):
    break_update(
        monkeypatch,
        method,
        lambda update, estimate, innovation, *rest: update(estimate, 0.8 * innovation, *rest),
    )
    assert "along_arc" in failed(study(method))


def test_a_filter_that_is_wrong_only_as_it_runs_fails(monkeypatch):
    histories = SquareRootFilter.histories

    def overconfident(self, times):
        filtered, smoothed = histories(self, times)
        return dataclasses.replace(filtered, roots=filtered.roots / 2), smoothed

    monkeypatch.setattr(SquareRootFilter, "histories", overconfident)
    result = study("potter")
    assert failed(result) == {"along_arc"}
    assert any("did not match its own covariance at 10 of 10 times" in line for line in result.verdict)


def test_correlated_noise_shows_in_the_innovations():
    noise = {"tracking__range__correlated_sigma": 20, "tracking__range__correlation_time": 200}
    result = study("potter", **noise)
    assert "whiteness" in failed(result)
    assert result.innovation_correlation > 0.15


def test_the_last_checkpoint_is_the_final_estimate():
    result = study("ekf", 2)
    row, again = result.to_frame().iloc[1], simkit.replay(result.scenario, 1)
    final = again.estimate.final
    error = final.values - [*again.simulation.truth.at(final.t)[0], 2.2]
    assert row["arc_t_s_10"] == final.t
    assert row["arc_nees_10"] == pytest.approx(error @ np.linalg.solve(final.covariance, error), rel=1e-4)


@pytest.mark.parametrize("method", ["batch", "potter"])
def test_restarts_are_counted_and_come_first_in_the_verdict(method):
    scenario = benchmark(time__duration="6 h", estimate__solve={"position": 1e4, "velocity": 150})
    result = simkit.montecarlo(scenario, 8, method=method, workers=1)
    trials = result.to_frame()
    assert 0 < result.recovered == trials["recovered"].sum()
    assert result.verdict[1].startswith(f"{result.recovered} of 8 trials were recovered by a restart")
    alone = simkit.montecarlo(scenario.updated({"estimate.recovery": False}), 8, method=method, workers=1)
    assert (alone.recovered, alone.consistent) == (0, False)
    assert alone.to_frame()["converged"].tolist() == (trials["converged"] & ~trials["recovered"]).tolist()


def test_a_filter_with_no_prior_says_how_it_started():
    result = simkit.montecarlo(
        benchmark(time__duration="6 h", estimate__solve={}), 16, method="ekf", workers=1
    )
    assert result.consistent
    assert "started from a least-squares fit" in result.verdict[1]
