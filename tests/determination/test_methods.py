"""Solvers and filters on the real propagator."""

import itertools
import runpy

import numpy as np
import pytest

import simkit
from simkit.dynamics.elements import rtn_rotation
from tests.determination.support import QUIET, assert_same_fit, distance, low_orbit, warned
from tests.support import DATA, ROOT, command

pytestmark = QUIET
OFF = {"estimate.offset": [100, -80, 50, 0.1, -0.05, 0.08]}
NO_PRIOR = {"estimate.solve": {}, "estimate.guess": {}, "estimate.offset": [0] * 6}
TRANSFER = {"semi_major_axis": "24400 km", "eccentricity": 0.728, "inclination": 27, "true_anomaly": 20}
CHI_SQUARED_6_AT_999 = 22.46


@pytest.fixture(scope="module")
def batch():
    return simkit.run(low_orbit(OFF)).estimate


def test_the_nine_cases():
    cases = list(runpy.run_path(str(ROOT / "benchmarks" / "nine_cases.py"))["cases"]())
    assert len(cases) == 9
    for name, label, scenario in cases:
        run = simkit.run(scenario)
        assert len(np.unique(run.simulation.observations.times)) == (25 if name == "iss" else 100)
        assert run.converged
        assert warned(run, "poorly determined") == (label == "range rate")
        if label != "range rate":
            truth = run.simulation.truth.states[0]
            assert distance(run.estimate.state, truth, run.estimate.covariance) ** 2 < CHI_SQUARED_6_AT_999


@pytest.mark.parametrize("method", ["batch", "lm", "potter"])
@pytest.mark.parametrize("prior", ["10 km", "1 km"])
def test_one_pass_of_range_rate_is_called_poor_even_with_a_prior(method, prior):
    scenario = runpy.run_path(str(ROOT / "benchmarks" / "nine_cases.py"))["scenario_of"](
        "iss", ["range_rate"]
    )
    run = simkit.run(scenario.updated({"estimate.solve": {"position": prior, "velocity": 5}}), method=method)
    assert run.converged
    assert warned(run, "poorly determined")


def test_an_epoch_far_from_a_short_arc_is_called_poor():
    scenario = simkit.load("iss").updated(NO_PRIOR | {"tracking.*.step": 2})
    rows = simkit.simulate(scenario).observations
    found = simkit.estimate(scenario, rows.take(rows.labels["pass"] == 1), method="lm")
    assert found.converged
    assert warned(found, "Set time.start near the data")


@pytest.mark.parametrize("method", ["batch", "lm", "potter"])
def test_a_stated_limit_on_the_iterations_is_kept(method, batch):
    found = simkit.estimate(
        low_orbit(OFF | {"estimate.solver.max_iterations": 2}), batch.observations, method=method
    )
    assert (found.converged, len(found.iterations)) == (False, 2)
    assert "limit of 2" in found.reason


@pytest.mark.parametrize("orbit", ["low", "transfer"])
def test_lm_from_50_km_and_50_m_s_off(orbit):
    """The corners along the radial and transverse axes are the worst, and some of them re-enter."""
    if orbit == "low":
        scenario = simkit.load("iss").updated(
            {"estimate.types": ["range", "range_rate"], "forces.gravity.degree": 4, "forces.gravity.order": 4}
        )
    else:
        scenario = low_orbit(
            {"time.duration": "1 d", "orbit": {"elements": TRANSFER}, "tracking.*.step": 300}
        )
    scenario = scenario.updated(NO_PRIOR)
    data = simkit.simulate(scenario)
    wanted = simkit.estimate(scenario, data)
    radial, transverse, normal = rtn_rotation(wanted.state)
    for u, v in [
        *itertools.product([radial, -radial], [transverse, -transverse]),
        (normal, radial),
        (transverse, normal),
    ]:
        far = scenario.updated({"estimate.offset": [*(5e4 * u), *(50 * v)]})
        assert_same_fit(simkit.estimate(far, data, method="lm"), wanted)


@pytest.mark.parametrize("method", ["batch", "potter"])
def test_a_guess_that_re_enters_says_so(method):
    scenario = low_orbit({"estimate.offset": [0, 0, 0, 0, -300, -600], "estimate.iterate": False})
    run = simkit.run(scenario, method=method)
    assert not run.converged
    assert "the first guess re-enters at 2006-06-27T00:" in run.estimate.reason


@pytest.mark.parametrize("method", ["batch", "lm"])
def test_a_minimum_that_misses_the_data_by_far_is_not_converged(method):
    scenario = low_orbit(NO_PRIOR | {"tracking.range.sigma": 500, "tracking.range_rate.sigma": 5})
    data = simkit.simulate(scenario)
    misplaced = scenario.updated({"sites.Thule.latitude": 75})
    found = simkit.estimate(misplaced, data, method=method)
    assert not found.converged
    assert "false minimum" in found.reason


@pytest.mark.parametrize(
    "solver", [{"jacobian": "differences"}, {"broyden_updates": 3}, {"scaling": "marquardt", "damping": 1e-3}]
)
def test_lm_options_reach_the_same_fit(solver, batch):
    assert_same_fit(
        simkit.estimate(low_orbit(OFF | {"estimate.solver": solver}), batch.observations, method="lm"), batch
    )


@pytest.mark.parametrize("method", ["batch", "lm"])
def test_an_estimate_on_a_bound_is_flagged(method):
    changes = {"estimate.guess.cd": 1, "estimate.solve.cd": "inf", "estimate.bounds.cd": [0.5, 1.2]}
    found = simkit.run(low_orbit(changes), method=method).estimate
    assert (found.converged, found["cd"]) == (True, 1.2)
    assert found.to_dict()["at_bound"].tolist() == [False] * 6 + [True]
    assert warned(found, "cd rests on its bound")


@pytest.mark.parametrize(
    "changes",
    [{"reject_sigma": 4}, {"reject_sigma": 4, "method": "potter"}, {"loss": "cauchy", "method": "lm"}],
)
def test_outliers_are_edited_out_and_stay_in_the_table(changes, batch):
    frame, spoiled = batch.observations.to_frame(), [25, 40, 61]
    frame.loc[spoiled, "value"] += 200 * frame.loc[spoiled, "sigma"]
    found = simkit.estimate(
        low_orbit(OFF | {f"estimate.{key}": value for key, value in changes.items()}), frame
    )
    assert found.converged
    assert distance(found.values, batch.values, batch.covariance) < 1.5
    left_out = found.residuals["weight"] < 0.01 if "loss" in changes else found.residuals["rejected"]
    assert np.flatnonzero(left_out).tolist() == spoiled


@pytest.mark.parametrize("method", ["ckf", "joseph", "potter", "ekf", "ukf"])
def test_filters_stand_on_their_own_where_the_problem_is_mildly_nonlinear(method, batch):
    found = simkit.estimate(low_orbit(OFF), batch.observations, method=method)
    assert (found.method, found.warnings) == (method, ())
    assert_same_fit(found, batch, tolerance=1.0 if method in ("ekf", "ukf") else 0.01)
    end = found.predict(found.final.t)
    assert distance(found.final.values[:6], end.states[0], end.covariances[0]) < 0.01


@pytest.mark.parametrize("method", ["joseph", "ekf"])
def test_filters_fit_orekit_observations_with_no_prior(method):
    folder = DATA / "reference" / "molniya"
    scenario = simkit.load(folder / "scenario.toml")
    found = simkit.estimate(
        scenario.updated({"estimate.offset": [600, -600, 500, 0.6, 0.6, -0.5]}),
        folder / "observations.csv",
        method=method,
    )
    assert_same_fit(found, simkit.estimate(scenario, folder / "observations.csv"))
    assert distance(found.state, simkit.propagate(scenario).states[0], found.covariance) < 0.05  # no noise


def test_an_impulse_at_the_time_of_an_observation_acts_once(batch):
    when = float(np.unique(batch.problem.t_s)[5])
    scenario = low_orbit({"forces.manoeuvres": [{"time": when, "dv": [0, 0.5, 0]}]})
    data = simkit.simulate(scenario)
    found = simkit.estimate(scenario, data, method="ekf")
    assert found.method == "ekf"
    assert_same_fit(found, simkit.estimate(scenario, data), tolerance=1.0)


def test_process_noise_covers_a_force_that_the_filter_lacks():
    blind = {
        "forces.empirical": {"constant": [0, 2e-6, 0]},
        "estimate.forces.empirical": [],
        "estimate.solve.cd": False,
    }
    noise = {"gauss_markov_sigma": 2e-6, "correlation_time": "3 h"}
    for changes, honest in (({}, False), ({"estimate.process_noise": noise}, True)):
        run = simkit.run(low_orbit(blind | changes), method="potter")
        end = run.estimate.predict(6 * 3600)
        miss = distance(end.states[0], run.simulation.truth.states[-1], end.covariances[0])
        assert (miss**2 < CHI_SQUARED_6_AT_999) == honest
        assert warned(run, "add process noise") != honest


@pytest.mark.parametrize(
    ("rows", "change", "words"),
    [
        (slice(4), "estimate.solve={}", "Too few observations: 4"),
        (slice(None), "sites.Thule.name=Pituffik", "site 'Thule' that [[sites]] lacks"),
        (slice(None), "estimate.solve.cd=0", "sigma of 'cd' is 0.0; it must be positive"),
        (slice(None), 'estimate.solve.position="0 km"', "sigma of x is 0; it must be positive"),
    ],
)
def test_bad_input_names_its_cause(rows, change, words, batch, tmp_path, capsys):
    simkit.write_observations(batch.observations.take(rows), tmp_path / "rows.csv", "csv")
    scenario = DATA / "cases" / "montecarlo.toml"
    assert command("estimate", scenario, tmp_path / "rows.csv", "--set", change, "-o", tmp_path / "out") == 2
    assert words in capsys.readouterr().err
