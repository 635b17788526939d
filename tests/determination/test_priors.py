"""Adding data to an earlier estimate."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

import simkit
from simkit.results.estimate_file import read_estimate
from tests.determination.support import QUIET, assert_same_fit, distance, low_orbit, saved, warned

pytestmark = QUIET
HOUR = 3600


def at(hours):
    return str(np.datetime64("2006-06-27T00:00:00") + np.timedelta64(hours, "h"))


def halves(scenario, split=3 * HOUR):
    rows = simkit.simulate(scenario).observations
    early = rows.to_frame()["t_s"].to_numpy() < split
    return rows, rows.take(early), rows.take(~early)


def assert_same_orbit(fit, whole, t, tolerance=0.05):
    """`fit` starts `t` seconds after `whole`."""
    wanted = whole.predict(t)
    assert fit.converged
    assert distance(fit.state, wanted.states[0], wanted.covariances[0]) < tolerance
    assert_allclose(fit.sigmas[:6], np.sqrt(wanted.covariances[0].diagonal()), rtol=tolerance / 10)


@pytest.mark.parametrize("method", ["batch", "potter"])
@pytest.mark.parametrize("hours", [-2, 0, 3, 9])
def test_two_fits_equal_one_at_any_epoch(hours, method, tmp_path):
    scenario = low_orbit()
    rows, early, late = halves(scenario)
    simkit.estimate(scenario, early).save(tmp_path)
    later = scenario.updated({"time.start": at(hours), "orbit": None, "estimate.solve": {}})
    fit, whole = simkit.estimate(later, late, prior=tmp_path, method=method), simkit.estimate(scenario, rows)
    assert_same_orbit(fit, whole, hours * HOUR)
    assert fit["cd"] == pytest.approx(whole["cd"], abs=0.05 * whole.sigmas[6])
    assert not fit.warnings


def test_a_loose_prior_is_carried_a_day_as_one_fit_would_carry_it():
    scenario = simkit.load("iss")
    rise = simkit.passes(scenario).to_frame()["rise"][0]
    scenario = scenario.updated({"estimate": {}, "time.start": rise[:19]})
    tomorrow = str(np.datetime64(rise[:19]) + np.timedelta64(1, "D"))
    rows = simkit.simulate(scenario).observations
    first = rows.labels["pass"] == 1
    early, late = rows.take(first & (rows.types != "range_rate")), rows.take(rows.labels["pass"] == 5)
    prior = simkit.estimate(scenario, early)
    fit = simkit.estimate(scenario.updated({"time.start": tomorrow}), late, prior=prior, method="lm")
    assert_same_orbit(fit, simkit.estimate(scenario, [early, late]), 24 * HOUR, tolerance=0.1)


def test_drifts_move_with_the_epoch_and_passes_keep_their_own_biases():
    solve = {
        "site.Thule.range_bias": 50,
        "site.Thule.range_drift": 0.01,
        "site.Thule.range_rate_pass_bias": 0.01,
    }
    scenario = low_orbit(
        {"tracking.range.bias": 20, "tracking.range.drift": 2e-3, "tracking.range.sites": ["Thule"]}
    )
    scenario = scenario.updated({f"estimate.solve.{name}": sigma for name, sigma in solve.items()})
    rows, early, late = halves(scenario, 4 * HOUR)
    whole = simkit.estimate(scenario, rows)
    fit = simkit.estimate(
        scenario.updated({"time.start": at(4)}), late, prior=simkit.estimate(scenario, early)
    )
    assert_same_orbit(fit, whole, 4 * HOUR)
    bias = whole["site.Thule.range_bias"] + 4 * HOUR * whole["site.Thule.range_drift"]
    assert fit["site.Thule.range_bias"] == pytest.approx(bias, abs=0.02)
    assert warned(fit, "range_rate_pass_bias.1")


def test_a_drift_without_its_bias_cannot_change_epoch():
    scenario = low_orbit({"estimate.solve.site.Thule.range_drift": 0.01})
    _, early, late = halves(scenario)
    with pytest.raises(simkit.InputError, match="Solve for both"):
        simkit.estimate(scenario.updated({"time.start": at(3)}), late, prior=simkit.estimate(scenario, early))


def test_a_plain_spin_turns_the_prior_with_the_earth():
    scenario = simkit.load("statod").updated({"time.start": at(0)})
    _, early, late = halves(scenario)
    prior = simkit.estimate(scenario, early)
    same, fit = (simkit.estimate(scenario.updated({"time.start": at(h)}), late, prior=prior) for h in (0, 3))
    assert (abs(fit.values - same.values)[6:] < 0.05 * same.sigmas[6:]).all()
    assert warned(fit, "turned by 45.12")


def test_parameters_that_only_one_fit_has():
    scenario = low_orbit()
    _, early, late = halves(scenario)
    prior = simkit.estimate(scenario, early)
    more = simkit.estimate(scenario.updated({"estimate.solve.cr": 0.3}), late, prior=prior)
    assert more.parameters[6:] == ("cd", "cr")
    assert warned(more, "did not solve for cr")
    held = simkit.estimate(scenario.updated({"estimate.solve.cd": False}), late, prior=prior)
    assert (len(held.parameters), held["cd"]) == (6, prior["cd"])
    airless = scenario.updated({"estimate.solve": {}, "estimate.forces.drag": False})
    assert warned(simkit.estimate(airless, late, prior=prior), "This model has no cd")
    assert warned(simkit.estimate(scenario, early, prior=prior), "count twice")


def test_a_filter_goes_on_from_its_final_state_with_process_noise(tmp_path):
    scenario = low_orbit({"estimate.method": "potter", "estimate.process_noise.spectral_density": 1e-10})
    rows, early, late = halves(scenario)
    simkit.estimate(scenario, early).save(tmp_path)
    fit = simkit.estimate(scenario.updated({"time.start": at(3)}), late, prior=tmp_path)
    assert_same_orbit(fit, simkit.estimate(scenario, rows), 3 * HOUR)
    with pytest.raises(simkit.InputError, match="or later"):
        simkit.estimate(scenario.updated({"time.start": at(1)}), late, prior=tmp_path)


@pytest.fixture(scope="module")
def earlier(tmp_path_factory):
    folder, (_, early, late) = tmp_path_factory.mktemp("prior"), halves(low_orbit())
    simkit.estimate(low_orbit(), early).save(folder)
    return folder, late


def test_a_file_with_only_the_essential_keys_serves(earlier, tmp_path):
    (folder, late), later = earlier, low_orbit({"time.start": at(3)})
    keys = ("format", "converged", "epoch", "parameters", "values", "covariance")
    (tmp_path / "estimate.json").write_text(json.dumps({key: saved(folder)[key] for key in keys}))
    assert_same_fit(simkit.estimate(later, late, prior=tmp_path), simkit.estimate(later, late, prior=folder))


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"converged": False}, "did not converge"),
        ({"format": 2}, "newer simkit"),
        ({"frame": "TEME"}, "must be in GCRF"),
        ({"values": [1, 2, None]}, "'values' must hold 7 finite"),
        ({"covariance": (-np.eye(7)).tolist()}, "variance of x is -1"),
        ({"covariance": np.ones((7, 7)).tolist()}, "not positive definite"),
        ({"parameters": list("abcdefg")}, "no value for x"),
        ({"epoch": 5}, "wrong form"),
        ({"coverage": [{}]}, "lacks the key 'site'"),
    ],
)
def test_unusable_priors_are_refused(change, words, earlier, tmp_path):
    (tmp_path / "estimate.json").write_text(json.dumps(saved(earlier[0]) | change))
    with pytest.raises(simkit.InputError, match=f"estimate.json.*{words}"):
        simkit.estimate(low_orbit(), earlier[1], prior=tmp_path)


@pytest.mark.parametrize(
    ("name", "words"), [("manifest.json", "not an estimate"), ("residuals.csv", "not valid JSON")]
)
def test_other_files_are_no_priors(name, words, earlier):
    with pytest.raises(simkit.InputError, match=words):
        read_estimate(earlier[0] / name)
