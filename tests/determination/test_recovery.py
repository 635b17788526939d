"""Recovery from a bad start, turning it off, and what a run says about itself."""

import json

import numpy as np
import pytest

import simkit
from simkit.determination.motion import Dynamics
from simkit.estimation.filters.model import Motion
from simkit.report.saved import Saved
from simkit.report.verdict import judge_fit
from tests.determination.support import QUIET, assert_same_fit, low_orbit, saved, warned
from tests.support import command

pytestmark = QUIET
OFF = {"estimate.offset": [100, -80, 50, 0.1, -0.05, 0.08]}
FALLING = {"estimate.offset": [0, 0, 0, 0, -150, -300], "estimate.solve": {"position": 1e5, "velocity": 1e3}}


@pytest.mark.parametrize("method", ["batch", "lm", "potter", "ekf"])
def test_a_guess_that_re_enters_is_recovered_only_if_that_is_allowed(method):
    fit = simkit.run(low_orbit(FALLING), method=method).estimate
    assert fit.converged
    assert fit.to_dict()["recovered"]
    alone = simkit.run(low_orbit(FALLING | {"estimate.recovery": False}), method=method).estimate
    assert (alone.converged, alone.method, alone.to_dict()["recovered"]) == (False, method, False)
    assert "re-enters" in alone.reason


def test_a_single_ekf_that_diverges_is_replaced_openly_or_fails(tmp_path, capsys):
    assert command("run", "iss", "--method", "ekf", "--no-report", "-o", tmp_path) == 0
    assert "potter (in place of ekf)" in capsys.readouterr().out
    assert [saved(tmp_path)[key] for key in ("method", "requested_method", "recovered")] == [
        "potter",
        "ekf",
        True,
    ]
    assert command("run", "iss", "--method", "ekf", "--set", "estimate.recovery=false", "-o", tmp_path) == 3
    assert [saved(tmp_path)[key] for key in ("method", "converged", "recovered")] == ["ekf", False, False]
    assert "nonlinearity left it" in saved(tmp_path)["reason"]


def test_an_unscented_filter_that_breaks_down_is_replaced_openly(monkeypatch):
    batch, propagate = simkit.run(low_orbit(OFF)).estimate, Dynamics.propagate_many

    def fragile(self, vectors, start, times, partials):
        motion = propagate(self, vectors, start, times, partials=partials)
        return motion if len(vectors) == 1 else Motion(motion.states * np.nan)

    monkeypatch.setattr(Dynamics, "propagate_many", fragile)
    fit = simkit.run(low_orbit(OFF), method="ukf").estimate
    assert fit.method == "potter"
    assert warned(fit, "The ukf did not converge (the filter broke down")
    assert_same_fit(fit, batch, 0.01)


def test_a_run_says_when_it_starts_from_the_truth():
    run = simkit.run(low_orbit())
    assert warned(run, "starts from the true state, and its prior is centred there")
    assert warned(run.estimate, "starts from the true state")
    assert warned(simkit.run(low_orbit({"estimate.solve": {}})), "starts from the true state, which")
    assert not warned(simkit.run(low_orbit(OFF)), "true state")


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"estimate.sigma_scale": 0.7}, "more than independent noise explains"),
        ({"estimate.sigma_scale": 3}, "less than independent noise explains"),
        (
            {"tracking.range.bias": 6, "tracking.range.sites": ["Thule"]},
            "The worst match is range from Thule",
        ),
        ({"tracking.range.outlier_rate": 0.4, "estimate.reject_sigma": 3}, "The fit rejected"),
        ({"sites.*.time_bias": 0.002}, "too large for their covariance"),
        ({"sites.*.time_bias": 0.002}, "on any one axis it reaches"),
    ],
)
def test_what_turns_a_report_amber_is_a_warning_too(changes, words, tmp_path, capsys):
    options = [f"--set={key}={json.dumps(value)}" for key, value in changes.items()]
    simkit.propagate(low_orbit(OFF)).save(tmp_path / "scenario")
    assert command("run", tmp_path / "scenario/manifest.json", *options, "-o", tmp_path / "out") == 0
    amber = [each.text for each in judge_fit(Saved(tmp_path / "out")).findings if each.level == "doubtful"]
    (text,) = [each for each in amber if words in each]
    assert text in capsys.readouterr().err
    assert text in saved(tmp_path / "out")["warnings"]
    assert text in simkit.run(low_orbit(OFF | changes)).warnings
