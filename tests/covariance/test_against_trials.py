"""The analysis against Monte Carlo studies, within the intervals that those studies give."""

import numpy as np
import pytest

import simkit
from simkit.estimation.covariance import nees
from tests.covariance.cases import BURN, WHITE, analysed, apart, case, quietly

UNCERTAIN = {"cr": 0.3, "site.*.range_bias": 3, "site.Thule.position": 0.1}
TRIALS = [200, pytest.param(4000, marks=pytest.mark.slow)]


def ratios(found, study, prefix):
    """The trials' RMS errors over our sigmas: of each parameter, and of the predicted position."""
    sigmas = [*getattr(found, f"{prefix}sigmas")]
    sigmas += [found.to_frame()[f"{prefix}sigma_{axis}_m"].iloc[-1] for axis in "rtn"]
    return np.array([row["rms_error"] for row in study.errors + study.predicted_errors[:3]]) / sigmas


def within(values, study):
    low, high = study.errors[0]["ratio_interval"]
    print(f"ratios {values.min():.3f} to {values.max():.3f}; interval {low:.3f} to {high:.3f}")
    return bool(((low < values) & (values < high)).all())


def both(changes, trials):
    chosen = case({"montecarlo.predict": "12 h"} | changes)
    return analysed(chosen), quietly(simkit.montecarlo, chosen, trials, workers=1, progress=False)


@pytest.mark.parametrize("trials", TRIALS)
@pytest.mark.parametrize("uncertain", [{}, UNCERTAIN], ids=["plain", "consider"])
def test_the_covariance_is_that_of_the_trials(uncertain, trials):
    found, study = both({"dispersion": uncertain, "estimate.consider": uncertain}, trials)
    assert study.consistent and not found.warnings
    assert within(ratios(found, study, ""), study)
    errors = study.to_frame()[[f"error_{name}" for name in found.parameters]].to_numpy()
    mean = nees(errors, found.covariance).mean()
    print(f"mean NEES {mean:.3f}; interval {study.nees_interval}")
    assert study.nees_interval[0] < mean < study.nees_interval[1]
    assert apart(found.covariance, np.array(study.formal_covariance)) < 1e-3
    assert apart(found.actual_covariance, found.covariance) < 1e-4
    if uncertain:
        assert nees(errors, found.formal_covariance).mean() > study.nees_interval[1]


UNMODELLED = {
    "sigma_scale": {"estimate.sigma_scale": 0.5},
    "correlated_sigma": {"tracking.range_rate.correlated_sigma": 3e-3, "tracking.*.correlation_time": 300}
    | {"tracking.range.correlated_sigma": 5},
    "outlier_rate": {"tracking.*.outlier_rate": 0.2, "tracking.*.outlier_size": 3},
    "range_rate_pass_bias": {"tracking.range_rate.pass_bias": 2e-3, "tracking.range.pass_drift": 0.01},
    "cr": {"dispersion.cr": {"low": 1, "high": 3}},
    "mass": {"dispersion.mass": {"distribution": "lognormal", "sigma": 0.05}, "spacecraft.srp_area": 30},
    "time_bias": {"dispersion": {"site.*.time_bias": 1e-4}},
    "manoeuvre.1.dv": {"forces.manoeuvres": BURN, "dispersion": {"manoeuvre.1.dv": 1e-3}},
    "position": {"estimate.solve.position": False, "dispersion.position": 1},
    "model difference": {"estimate.forces.srp": False, "dispersion.cr": 0.3},
}


@pytest.mark.parametrize("trials", TRIALS)
@pytest.mark.parametrize("name", UNMODELLED)
def test_the_actual_error_has_what_the_covariance_leaves_out(name, trials):
    changes = UNMODELLED[name]
    if name == "position":  # trials with a held position are not predicted
        changes = changes | {"montecarlo.predict": None}
    found, study = both(changes, trials)
    count = len(found.parameters) if name == "position" else None
    sizes = [row["rms_error"] for row in study.errors]
    assert within(sizes / found.actual_sigmas if count else ratios(found, study, "actual_"), study)
    assert not within(sizes / found.sigmas, study)
    assert any("leaves out" in message and name in message for message in found.warnings)


@pytest.mark.slow
def test_dropouts():
    found, study = both({"tracking.*.dropout": 0.3, "tracking.*.step": 10}, 2000)
    assert within(ratios(found, study, ""), study)
    assert not within(ratios(analysed(found.scenario.updated({"tracking.*.dropout": 0})), study, ""), study)


@pytest.mark.slow
def test_a_filter_with_process_noise_that_the_truth_lacks():
    found, study = both({"estimate.method": "potter", "estimate.process_noise": WHITE}, 200)
    assert within(ratios(found, study, "actual_"), study)
    assert not within(ratios(found, study, ""), study)
