"""What is wrong with a model comes out as an error that names it."""

import _thread
import math
from functools import partial

import numpy as np
import pandas as pd
import pytest
from astropy import units
from numpy.linalg import norm

import simkit
from simkit.dynamics import relay
from tests.support import scenario
from tests.user_models import copies
from tests.user_models.copies import LASER, OTHER_FORCES, THRUST, with_models

pytestmark = [
    pytest.mark.filterwarnings("ignore::simkit.SimkitWarning"),
    pytest.mark.filterwarnings("error::pytest.PytestUnraisableExceptionWarning"),
]


def nothing(point):
    return np.zeros(3)


@pytest.mark.parametrize(
    ("function", "options", "message"),
    [
        (lambda p: 1 / 0, {}, r"raised ZeroDivisionError \(.*test_faults.py, line \d+\)"),
        (lambda p: p.speed, {}, "no attribute 'speed'"),
        (lambda p: [0, 0, math.nan if p.t > 4000 else 0], {}, r"at t = 4\d{3}\..*\[0.0, 0.0, nan\]"),
        (lambda p: None, {}, r"shape \(3,\), but was None"),
        (lambda p: 1e-6, {}, r"shape \(3,\), but was 1e-06"),
        (lambda p: np.zeros(2 + (p.t < 100)), {}, r"but was in the shape \(2,\)"),
        (lambda p: np.zeros(3, complex), {}, "plain numbers"),
        (lambda p: np.zeros(3) * units.km / units.s**2, {}, "plain numbers"),
        (lambda p: p.sunlight * np.zeros(3), {}, "shadowed=True"),
        (lambda p: 0 * p.position.T, {"vectorized": True}, "along the last axis"),
        (lambda p: 1e-6 * p.velocity / norm(p.velocity), {"vectorized": True}, "depends on the other points"),
        (nothing, {"partials": lambda p: np.eye(3)}, "must return a dictionary"),
        (nothing, {"partials": lambda p: {"postion": 0}}, "Did you mean 'position'"),
        (nothing, {"partials": lambda p: {"position": np.ones(3)}}, r"by position must be .* \(3, 3\)"),
    ],
)
def test_a_force_that_fails(function, options, message):
    with pytest.raises(simkit.InputError, match=f"The force 'mine' failed .*{message}"):
        simkit.run(scenario(models=simkit.Force("mine", function, **options)))


@pytest.mark.parametrize(
    ("function", "vectorized", "message"),
    [
        (lambda s: {}["key"], False, "KeyError"),
        (lambda s: math.inf, False, "must be finite"),
        (lambda s: s.downlink, False, r"one plain number, but was in the shape \(3,\)"),
        (lambda s: s.t / norm(s.downlink), True, "depends on the other points"),
    ],
)
def test_an_observable_that_fails(function, vectorized, message):
    model = simkit.Observable("mine", function, unit="m", vectorized=vectorized)
    with pytest.raises(simkit.InputError, match=f"The observable 'mine' failed .*{message}"):
        simkit.simulate(scenario(tracking={"type": "mine", "sigma": 1}, models=model))


@pytest.mark.parametrize("method", ["batch", "lm", "potter", "ekf", "ukf"])
def test_a_failure_in_a_fit_is_not_taken_for_a_bad_guess(method):
    broken = simkit.Force("mine", lambda p: [0, 0, 0] if p.t < 9000 else p.oops)
    estimate = {"method": method, "forces": {"mine": True}, "solve": {"position": 100, "velocity": 0.1}}
    with pytest.raises(simkit.InputError, match="The force 'mine' failed"):
        simkit.run(scenario(forces=OTHER_FORCES | {"mine": False}, estimate=estimate, models=broken))


def test_a_function_may_change_its_arguments_and_reuse_its_result():
    result = np.empty(3)

    def untidy(point, size):
        along = point.velocity
        along /= norm(along)
        result[:] = size * along
        return result

    mine = simkit.propagate(scenario(models=simkit.Force("thrust", untidy, {"size": 2e-6})))
    assert abs(mine.states - simkit.propagate(scenario(models=THRUST)).states).max() < 1e-6


def test_ctrl_c_within_the_function():
    calls = []

    def interrupted(point):
        calls.append(point.t)
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        simkit.propagate(scenario(models=simkit.Force("mine", interrupted)))
    assert len(calls) == 1


def test_ctrl_c_while_compiled_code_runs(monkeypatch):
    """The signal is then pending as the callback begins, which a chain of built-in functions brings about."""
    signature = relay._SIGNATURE

    def signalling(send):
        pending = iter(_thread.interrupt_main, "never")
        return signature(partial(next, map(send, pending)))

    monkeypatch.setattr(relay, "_SIGNATURE", signalling)
    with pytest.raises(KeyboardInterrupt):
        simkit.propagate(scenario(models=THRUST))


def fragile_thrust(point, size):
    if np.any(size > 3e-6):
        raise ValueError("Too much.")
    return copies.thrust(point, size)


def fragile_laser(signal, scale):
    return np.where(scale > 3e-5, np.nan, copies.scaled_distance(signal, scale))


FRAGILE = [
    simkit.Force("thrust", fragile_thrust, {"size": "2e-6 m/s2"}, vectorized=True),
    simkit.Observable("laser", fragile_laser, {"scale": 2e-5}, unit="m", path="two-way", vectorized=True),
    copies.BEARING,
]
DISPERSION = {"thrust.size": 1e-6, "laser.scale": 1e-5}


@pytest.mark.parametrize("dispersion", [DISPERSION, {}], ids=["in the truth", "in the fit"])
def test_a_failure_fails_only_its_own_trial(dispersion):
    sound, fragile = (
        simkit.montecarlo(with_models(dispersion=dispersion, **own), 24, workers=1, progress=False).to_frame()
        for own in ({}, {"models": FRAGILE})
    )
    failed = ~fragile["converged"]
    assert 0 < failed.sum() < 20
    assert set(fragile.loc[failed, "reason"].str.extract(r"^The \w+ '(\w+)' failed")[0]) == {
        "thrust",
        "laser",
    }
    assert np.array_equal(fragile.loc[~failed, "nees"], sound.loc[~failed, "nees"])


def test_a_failure_fails_only_its_own_sample(tmp_path):
    simkit.dataset(
        with_models(dispersion=DISPERSION, models=FRAGILE), 24, workers=1, output=tmp_path, progress=False
    )
    samples = pd.read_parquet(tmp_path / "samples")
    beyond = (samples["thrust.size"] > 3e-6) | (samples["laser.scale"] > 3e-5)
    assert beyond.any()
    assert samples["status"].tolist() == np.where(beyond, "invalid", "ok").tolist()
    assert samples.loc[beyond, "reason"].str.contains("' failed ").all()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: simkit.Force("my force", nothing), "cannot name a model"),
        (lambda: simkit.Force("mine", "nothing"), "must be a function"),
        (lambda: simkit.Force("mine", copies.thrust), r"must take the arguments \(point\)"),
        (lambda: simkit.Force("mine", nothing, {"size": 1}), r"must take the arguments \(point, size\)"),
        (lambda: simkit.Force("mine", copies.thrust, ["size"]), "must be a dictionary"),
        (lambda: simkit.Force("mine", copies.thrust, {"size": [1, 2]}), "size: Expected 1 number"),
        (lambda: simkit.Force("mine", copies.thrust, {"size": "1 furlong"}), "not a known unit"),
        (lambda: simkit.Force("mine", copies.thrust, {"size": math.nan}), "finite"),
        (lambda: simkit.Force("mine", lambda point, mass: 0, {"mass": 1}), "handed the mass already"),
        (lambda: simkit.Force("mine", nothing, breaks=["soon"]), "`breaks`: 'soon' is not a quantity"),
        (lambda: simkit.Force("mine", nothing, steps={"size": 1}), "no parameter 'size'"),
        (lambda: simkit.Observable("mine", nothing, unit="km"), "must be 'm', not 'km'"),
        (lambda: simkit.Observable("mine", nothing, unit="rad"), "must be 'deg'"),
        (lambda: simkit.Observable("mine", nothing, unit="m", wraps=True), "Only an angle wraps"),
        (lambda: simkit.Observable("mine", nothing, unit="m", from_site=False, path="two-way"), "`path`"),
        (lambda: scenario(models=[nothing]), "takes simkit.Force"),
        (lambda: scenario(models="mine.py"), "takes simkit.Force"),
        (lambda: simkit.Scenario.from_dict({"models": "mine.py"}), "cannot name code"),
        (lambda: scenario(models=[THRUST, simkit.Force("Thrust", nothing)]), "Two models are named"),
        (lambda: scenario(forces={"thrust": True}), "Unknown key 'thrust'.*--models"),
        (lambda: scenario(forces={"thrsut": True}, models=THRUST), "Did you mean 'thrust'"),
        (lambda: scenario(forces={"thrust": {"sise": 1}}, models=THRUST), "forces: thrust: .*mean 'size'"),
        (lambda: scenario(forces={"thrust": {"size": "1 m"}}, models=THRUST), "wrong kind of quantity"),
        (lambda: scenario(forces={"thrust": 1e-6}, models=THRUST), "a table of its parameters"),
        (lambda: scenario(forces=with_models().forces), "thrust.*--models"),
        (lambda: scenario(tracking={"type": "range", "parameters": {}}), "Unknown key 'parameters'"),
        (lambda: scenario(tracking={"type": "laser", "troposphere": True}, models=LASER), "two-way laser"),
        (
            lambda: scenario(
                tracking=[
                    {"type": "laser"},
                    {"type": "laser", "path": "one-way", "parameters": {"scale": 0}},
                ],
                models=LASER,
            ),
            "give laser.scale different values",
        ),
    ],
)
def test_bad_definitions(make, message):
    with pytest.raises(simkit.InputError, match=message):
        make()


@pytest.mark.parametrize(
    "name", ["drag", "Range", "rangerate", "cd", "position", "site", "az", "range_km", "my_pass"]
)
def test_names_that_clash_are_refused(name):
    with pytest.raises(simkit.InputError, match=f"{name!r} needs another name"):
        scenario(models=simkit.Observable(name, nothing, unit="m"))


@pytest.mark.parametrize("name", ["srp", "Moon", "mass", "copy", "keys"])
def test_names_of_forces_that_clash_are_refused(name):
    with pytest.raises(simkit.InputError, match=f"{name!r} needs another name"):
        scenario(models=simkit.Force(name, nothing))


def test_sgp4_refuses_a_force_and_takes_an_observable():
    sgp4 = {"orbit.propagator": "sgp4", "time.duration": "12 h", "estimate": {}}
    own = simkit.load("iss", models=[THRUST, LASER]).updated(
        sgp4 | {"tracking": {"type": "laser", "sigma": 5}}
    )
    with pytest.raises(simkit.InputError, match="\"sgp4\", so the force 'thrust' cannot act"):
        simkit.propagate(own)
    run = simkit.run(own.updated({"forces.thrust": False}))
    assert run.converged
    with pytest.raises(simkit.InputError, match=r"by SGP4.*'thrust' cannot act"):
        simkit.estimate(own, run.simulation)
    asked = simkit.estimate(own.updated({"estimate.propagator": "sgp4"}), run.simulation)
    assert any("'thrust' is left out" in each for each in asked.warnings)
    catalogue = {"catalogue": own.orbit.tle, "propagator": "sgp4"}
    with pytest.raises(simkit.InputError, match="'thrust' cannot act"):
        simkit.dataset(own.updated({"dataset": catalogue}), 1, workers=1, progress=False)


def test_observations_need_the_model_that_made_them():
    data = simkit.simulate(with_models())
    with pytest.raises(simkit.InputError, match=r"hold '(laser|bearing)', an observable in Python"):
        simkit.estimate(scenario(), data)
    other = simkit.Observable("bearing", copies.distance, unit="m")
    with pytest.raises(simkit.InputError, match="'bearing' are in 'deg'"):
        simkit.estimate(
            with_models(models=[THRUST, LASER, other], tracking=[*copies.TRACKING[::2], {"type": "bearing"}]),
            data,
        )


def test_a_parameter_that_moves_a_jump_is_refused_and_a_ramp_is_not():
    def burn(edge):
        def thrust(point, start):
            return 1e-3 * point.rtn[1] * (edge(point.t - start) - edge(point.t - start - 600))

        force = simkit.Force("burn", thrust, {"start": 10000}, breaks=[10000, 10600], vectorized=True)
        return scenario(models=force, estimate={"solve": {"burn.start": 30}})

    with pytest.raises(simkit.InputError, match="Its result jumps as start changes"):
        simkit.covariance(burn(lambda t: 1.0 * (t > 0)))
    ramp = burn(lambda t: np.tanh(t / 20) / 2)
    problem = simkit.problem(ramp, simkit.simulate(ramp))
    step = 0.5 * np.eye(7)[6]
    differences = problem.residuals(problem.guess - step) - problem.residuals(problem.guess + step)
    assert problem.jacobian(problem.guess)[:, 6] == pytest.approx(
        differences, abs=1e-3 * abs(differences).max()
    )


def test_a_parameter_in_watts():
    force = simkit.Force("recoil", lambda point, power: power * point.rtn[0] / 3e11, {"power": "0.1 kW"})
    assert force.defaults == {"power": 100}
    simkit.propagate(scenario(models=force, forces={"recoil": {"power": "50 W"}, "gravity": "point"}))
