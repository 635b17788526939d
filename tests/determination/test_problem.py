"""The public `Problem`: estimators written on it alone find what ours find."""

import pickle
import struct

import numpy as np
import pytest
from numpy.testing import assert_allclose

import simkit
from simkit.core.parameters import EARTH, SATELLITE, Kind, Owner
from tests.determination.support import QUIET, assert_same_fit, distance, low_orbit

pytestmark = QUIET
BIASED = {
    "estimate.offset": [10, -8, 5, 0.01, -0.005, 0.008],
    "estimate.solve.site.Thule.range_bias": 30,
    "tracking.range.sites": ["Thule"],
    "tracking.range.bias": 17.25,
}


@pytest.fixture(scope="module")
def fit():
    return simkit.run(low_orbit(BIASED)).estimate


@pytest.fixture(scope="module")
def problem(fit):
    return simkit.problem(fit.scenario, fit.observations)


def test_a_gauss_newton_on_it_finds_the_batch_solution(problem, fit):
    values, information = problem.guess, np.linalg.inv(problem.prior_covariance)
    for _ in range(5):
        design = problem.jacobian(values) / problem.sigmas[:, None]
        covariance = np.linalg.inv(information + design.T @ design)
        pull = design.T @ (problem.residuals(values) / problem.sigmas) + information @ (
            problem.guess - values
        )
        values = values + covariance @ pull
    assert problem.parameters == fit.parameters
    assert distance(values, fit.values, fit.covariance) < 0.002
    assert_allclose(np.sqrt(covariance.diagonal()), fit.sigmas, rtol=1e-4)


def test_an_ekf_on_it_finds_what_our_ekf_does(problem, fit):
    values, covariance, now = problem.guess, problem.prior_covariance, 0.0
    for t in np.unique(problem.t_s):
        values, transition = problem.propagate(values, now, t)
        covariance, now, rows = transition @ covariance @ transition.T, t, problem.t_s == t
        residuals, partials = problem.observe(values, t, rows)
        noise = np.diag(problem.sigmas[rows] ** 2)
        gain = covariance @ partials.T @ np.linalg.inv(partials @ covariance @ partials.T + noise)
        kept = np.eye(len(values)) - gain @ partials
        values, covariance = values + gain @ residuals, kept @ covariance @ kept.T + gain @ noise @ gain.T
    ours = simkit.estimate(fit.scenario, fit.observations, method="ekf")
    assert ours.method == "ekf"
    assert distance(values, ours.final.values, ours.final.covariance) < 1e-3
    assert_allclose(covariance.diagonal(), ours.final.covariance.diagonal(), rtol=1e-4)


def test_the_transition_matrix_against_differences_and_back_again(problem):
    moved, transition = problem.propagate(problem.guess, 600, 9000)
    for column, step in enumerate(np.diag([1.0] * 3 + [1e-3] * 3 + [0.1, 1.0])):
        ahead, behind = (problem.propagate(problem.guess + sign * step, 600, 9000)[0] for sign in (1, -1))
        assert_allclose(transition[:, column], (ahead - behind) / (2 * step.sum()), rtol=1e-4, atol=1e-7)
    assert_allclose(problem.propagate(moved, 9000, 600)[0], problem.guess, rtol=0, atol=1e-4)


def test_no_prior_is_an_infinite_variance(fit):
    problem = simkit.problem(fit.scenario.updated({"estimate.solve.velocity": "inf"}), fit.observations)
    assert_allclose(problem.prior_covariance, np.diag([1e4] * 3 + [np.inf] * 3 + [0.04, 900]))


def test_rows_are_in_order_of_time_and_results_in_the_order_given(fit):
    shuffled = fit.observations.take(np.random.default_rng(0).permutation(len(fit.observations)))
    found = simkit.estimate(fit.scenario, shuffled)
    assert (np.diff(found.problem.t_s) >= 0).all()
    assert (np.diff(found.problem.observations.times) >= 0).all()
    assert (found.residuals["value"] == shuffled.values).all()
    assert abs(found.residuals["residual"] / found.residuals["sigma"]).max() < 5
    assert_same_fit(found, fit, 0.001)


def test_it_holds_no_true_value():
    data = simkit.simulate(
        low_orbit(BIASED | {"sites.Thule.time_bias": 0.000123, "tracking.range.outlier_rate": 0.1})
    )
    problem = simkit.problem(data.scenario, data)
    packed = pickle.dumps(problem)
    assert "outlier" not in problem.observations.labels
    for value in (17.25, 0.000123, data.true_values["x"], data.observations.truth[0]):
        assert struct.pack(">d", value) not in packed  # as pickle writes a float
        assert struct.pack("=d", value) not in packed  # as an array holds one
    assert struct.pack("=d", data.observations.values[0]) in packed


def test_an_orbit_that_re_enters_gives_nan(problem):
    falling = problem.guess * ([1] * 3 + [0.8] * 3 + [1, 1])
    assert np.isnan(problem.residuals(falling)).all()
    assert np.isnan(problem.jacobian(falling)).all()
    assert np.isnan(problem.propagate(falling, 0, 6000)[0][:6]).all()


def test_misuse_names_its_cause(problem, fit):
    with pytest.raises(simkit.InputError, match="one value for each of x, y, z"):
        problem.residuals(problem.guess[:6])
    with pytest.raises(simkit.InputError, match="Row 0 is tagged"):
        problem.observe(problem.guess, 1.0, [0])
    held = simkit.problem(fit.scenario.updated({"estimate.solve.position": False}), fit.observations)
    assert held.jacobian(held.guess).shape == (len(held.t_s), 5)
    with pytest.raises(simkit.InputError, match="only if position and velocity"):
        held.propagate(held.guess, 0, 60)


def test_parameters_have_an_owner_and_a_kind(fit):
    layout = simkit.problem(fit.scenario.updated({"estimate.solve.mu": 1e6}), fit.observations).layout
    assert layout.block(Kind.STATE, owner=SATELLITE) == slice(0, 6)
    assert layout.names[layout.block(Kind.FORCE, owner=EARTH)] == ("mu",)
    assert layout.names[layout.block(Kind.BIAS, owner=Owner("site", "Thule"))] == ("site.Thule.range_bias",)


@pytest.mark.parametrize("name", ["A_pass_bias.1", "B_drift", "C.time_bias"])
def test_a_name_does_not_change_what_a_parameter_is(name):
    def fits(site):
        changes = {
            "sites.Thule.name": site,
            "estimate.solve.site.*.range_bias": 30,
            "estimate.offset": [9] * 3 + [0] * 3,
        }
        scenario = low_orbit(changes)
        first = simkit.run(scenario.updated({"tracking.*.sigma": 1e-2})).estimate
        later = scenario.updated({"time.start": "2006-06-27T07:00:00", "orbit.epoch": scenario.time.start})
        return simkit.estimate(later, simkit.simulate(later), prior=first)

    assert_allclose(fits(name).sigmas, fits("Thule").sigmas, rtol=1e-3)
