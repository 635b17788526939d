"""Where a manoeuvre meets observations, files and filters."""

import numpy as np
import pytest

import simkit
from tests.support import scenario

IMPULSE = {"dv": [0, 10, 0]}
BURN = {"dv": [0, 10, 0], "duration": 100}
IN_VIEW = 600  # of Thule, at a light time of 8 ms


def manoeuvred(time, kind=IMPULSE, **changes):
    return scenario().updated({"forces.manoeuvres": [{"time": time, **kind}], "time.step": 60, **changes})


def rate_at_the_tag(chosen):
    rows = simkit.simulate(chosen, noise=False).to_frame()
    return rows.query("t_s == @IN_VIEW and site == 'Thule' and type == 'range_rate'")["value"].item()


@pytest.mark.parametrize("kind", [IMPULSE, BURN])
@pytest.mark.parametrize("early", [0, 0.005])
def test_a_signal_that_left_before_a_manoeuvre_does_not_show_it(kind, early):
    assert rate_at_the_tag(manoeuvred(IN_VIEW - early, kind)) == pytest.approx(
        rate_at_the_tag(scenario()), abs=2e-6
    )


def test_a_signal_that_left_after_it_does():
    assert abs(rate_at_the_tag(manoeuvred(IN_VIEW - 0.01)) - rate_at_the_tag(scenario())) > 8
    geometric = {"tracking.*.path": "geometric"}
    assert (
        abs(
            rate_at_the_tag(manoeuvred(IN_VIEW - 0.005, **geometric))
            - rate_at_the_tag(scenario().updated(geometric))
        )
        > 8
    )


def test_partials_of_such_a_signal():
    problem = simkit.run(manoeuvred(IN_VIEW - 0.005, **{"estimate.solve.manoeuvre.1.dv": 1})).estimate.problem
    rows, guess = abs(problem.t_s - IN_VIEW) <= 60, problem.guess
    for column, step in enumerate(np.diag([1.0] * 3 + [0.01] * 6)):
        numeric = (problem.residuals(guess - step) - problem.residuals(guess + step)) / (2 * step.sum())
        np.testing.assert_allclose(problem.jacobian(guess)[rows, column], numeric[rows], rtol=1e-4, atol=1e-9)


@pytest.mark.parametrize("method", ["batch", "potter", "ekf", "ukf"])
@pytest.mark.parametrize("time", [0, IN_VIEW, IN_VIEW - 0.005])
def test_truth_and_estimates_take_the_same_side_of_an_impulse(method, time):
    settings = {"method": method, "iterate": False, "solve": {"position": 1, "velocity": 1e-3}}
    result = simkit.run(manoeuvred(time, estimate=settings))
    truth, fit = result.simulation.truth, result.estimate
    assert fit.converged and fit.method == method and fit.weighted_rms < 1.3
    np.testing.assert_allclose(truth.states[0, 3:], result.scenario.orbit.velocity, rtol=0, atol=1e-9)
    assert (abs(fit.state - truth.states[0]) < 4 * fit.sigmas).all()
    assert abs(fit.predict(time).states - truth.at(time))[0, 3:].max() < 0.01


@pytest.mark.filterwarnings("ignore:.*never sees")
@pytest.mark.parametrize("name", ["truth.oem", "truth.bsp", "estimate.oem"])
@pytest.mark.parametrize(("time", "kind"), [(10050, IMPULSE), (10080, IMPULSE), (0, IMPULSE), (10050, BURN)])
def test_files_can_be_interpolated_right_up_to_a_manoeuvre(tmp_path, name, time, kind):
    result = simkit.run(manoeuvred(time, kind))
    result.save(tmp_path, ["oem", "spk"])
    t = np.linspace(max(time - 300, 1), time + 300, 701)
    expected = result.simulation.truth.at(t) if "truth" in name else result.estimate.predict(t).states
    copy = simkit.propagate(scenario(orbit={"ephemeris": str(tmp_path / name)}))
    assert abs(copy.at(t) - expected)[:, :3].max() < 0.01


def test_sgp4_says_that_it_leaves_manoeuvres_out():
    changes = {"orbit.propagator": "sgp4", "forces.manoeuvres": [{"time": 1000, **IMPULSE}]}
    with pytest.warns(simkit.SimkitWarning) as issued:
        simkit.run(simkit.load("iss").updated({**changes, "estimate": {}}))
    assert sum("manoeuvres" in str(each.message) for each in issued) == 2


def test_sgp4_does_not_take_a_timed_acceleration_for_a_manoeuvre():
    changes = {"orbit.propagator": "sgp4", "forces.empirical": {"start": 1000}, "estimate": {}}
    changes["estimate.offset"] = [10, 0, 0, 0, 0, 0]
    assert not simkit.run(simkit.load("iss").updated(changes)).warnings
