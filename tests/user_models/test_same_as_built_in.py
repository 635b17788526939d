"""A copy in Python of a built-in model gives the built-in one's orbit, observations, partials and fit."""

import numpy as np
import pytest
from numpy.linalg import norm

import simkit
from simkit.dynamics.propagation import propagate_many
from simkit.simulation.truth import TruthModel
from tests.support import scenario
from tests.user_models import copies
from tests.user_models.copies import AIR, OFFSET, OTHER_FORCES

pytestmark = pytest.mark.filterwarnings("ignore::simkit.SimkitWarning")
METHODS = ("batch", "lm", "ckf", "joseph", "potter", "ekf", "ukf")
SPAN = (0.0, 21600.0)


def python_forces(vectorized):
    return [
        simkit.Force("air", copies.drag, {"cd": 2.2}, vectorized=vectorized),
        simkit.Force("light", copies.radiation, {"cr": 1.3}, shadowed=True, vectorized=vectorized),
    ]


def renamed(observations, **names):
    frame = observations.to_frame()
    return frame.assign(type=frame["type"].astype(str).replace(names))


@pytest.mark.parametrize("vectorized", [False, True])
def test_the_orbit_and_its_partials(vectorized):
    own = TruthModel(scenario(forces=OTHER_FORCES, models=python_forces(vectorized)), SPAN)
    built_in, t = TruthModel(scenario(), SPAN), np.linspace(*SPAN, 20)
    (mine,) = propagate_many(own.propagator.model, own.state, SPAN, solved=["air.cd", "light.cr", "mass"])
    (theirs,) = propagate_many(built_in.propagator.model, own.state, SPAN, solved=["cd", "cr", "mass"])
    assert abs(mine.states(t) - theirs.states(t)).max() < 1e-5
    expected = theirs.transition(t)
    assert (abs(mine.transition(t) - expected) / abs(expected).max(axis=0)).max() < 1e-7


@pytest.mark.parametrize("vectorized", [False, True])
def test_the_partials_of_the_acceleration(vectorized):
    own = TruthModel(scenario(forces=OTHER_FORCES, models=python_forces(vectorized)), SPAN)
    built_in, t = TruthModel(scenario(), SPAN), np.linspace(*SPAN, 21)
    models = [truth.propagator.model for truth in (own, built_in)]
    mine, theirs = (
        type(model)(model.environment, [f for f in model.forces if f.name in ("air", "drag")]).accelerations(
            t, own.trajectory.states(t)
        )
        for model in models
    )
    for found, expected in zip(mine[:3], theirs[:3], strict=True):
        assert abs(found - expected).max() < 2e-6 * abs(expected).max()


def test_an_orbit_is_the_same_alone_and_among_eight():
    truth = TruthModel(scenario(forces=OTHER_FORCES, models=python_forces(True)), SPAN)
    states = truth.state * (1 + 2e-3 * np.arange(8))[:, None]
    options = {"solved": ["air.cd"], "changed": [{"air.cd": 2.0}] * 8}
    together = propagate_many(truth.propagator.model, states, SPAN, **options)
    for state, arc in zip(states, together, strict=True):
        (alone,) = propagate_many(truth.propagator.model, state, SPAN, **options)
        assert np.array_equal(alone.states(SPAN[1]), arc.states(SPAN[1]))
        assert np.array_equal(alone.transition(SPAN[1]), arc.transition(SPAN[1]))


@pytest.mark.parametrize(("method", "vectorized"), [*((each, True) for each in METHODS), ("batch", False)])
def test_the_fit(method, vectorized):
    def estimate(cd):
        return {"method": method, "offset": OFFSET, "solve": {"position": 100, "velocity": 0.1, cd: 0.5}}

    built_in = scenario(
        forces=OTHER_FORCES | {"drag": AIR},
        tracking=[{"type": "range", "sigma": 5, "step": 60}],
        estimate=estimate("cd"),
    )
    laser = simkit.Observable("laser", copies.distance, unit="m", path="two-way", vectorized=vectorized)
    own = scenario(
        forces=OTHER_FORCES,
        tracking=[{"type": "laser", "sigma": 5, "step": 60}],
        estimate=estimate("air.cd"),
        models=[python_forces(vectorized)[0], laser],
    )
    data = simkit.simulate(built_in).observations
    theirs, mine = simkit.estimate(built_in, data), simkit.estimate(own, renamed(data, range="laser"))
    assert (mine.converged, mine.method) == (True, method)
    assert (abs(mine.values - theirs.values) / theirs.sigmas).max() < 1e-4
    assert abs((mine.covariance - theirs.covariance) / np.outer(theirs.sigmas, theirs.sigmas)).max() < 1e-5
    assert mine.rms["laser"] == pytest.approx(theirs.rms["range"], rel=1e-5)


@pytest.mark.parametrize("vectorized", [False, True])
@pytest.mark.parametrize(
    ("table", "scalar", "function", "options"),
    [
        ("range", "range", copies.distance, {"unit": "m", "path": "two-way"}),
        ("range", "range", copies.distance, {"unit": "m", "path": "geometric"}),
        ("range_rate", "range_rate", copies.rate, {"unit": "m/s", "path": "one-way"}),
        ("azel", "azimuth", copies.bearing, {"unit": "deg", "path": "one-way", "wraps": True}),
    ],
)
def test_values_and_partials_of_observables(table, scalar, function, options, vectorized):
    solve = {"cd": 1, "site.*.position": 10, "site.*.time_bias": 1}
    burn = {"time": "2 h", "dv": [0, 0.1, 0]}
    tables = {"forces": OTHER_FORCES | {"drag": AIR, "manoeuvres": burn}}
    built_in = scenario(
        tracking=[{"type": table, "sigma": 1, "step": 120, "path": options["path"]}],
        estimate={"solve": solve, "types": scalar},
        **tables,
    )
    model = simkit.Observable("mine", function, vectorized=vectorized, **options)
    own = scenario(
        tracking=[{"type": "mine", "sigma": 1, "step": 120}],
        estimate={"solve": solve},
        models=model,
        **tables,
    )
    theirs, mine = (simkit.problem(each, simkit.simulate(each, noise=False)) for each in (built_in, own))
    assert mine.parameters == theirs.parameters
    assert mine.observations.values == pytest.approx(theirs.observations.values, rel=1e-12)
    found, expected = (each.jacobian(each.guess) for each in (mine, theirs))
    assert (abs(found - expected) <= 1e-6 * abs(expected).max(axis=0)).all()


def test_partials_that_are_given_are_used_and_hold_the_light_time():
    def slopes(signal, scale):
        legs = (leg / norm(leg) for leg in (signal.downlink, signal.uplink))
        return {
            "position": factor * (1 + scale) * sum(legs) / 2,
            "velocity": 0,
            "scale": copies.distance(signal),
        }

    def jacobian(partials):
        model = simkit.Observable(
            "laser", copies.scaled_distance, {"scale": 0}, unit="m", path="one-way", partials=partials
        )
        own = scenario(tracking={"type": "laser", "sigma": 5}, estimate={"solve": {"laser": 1}}, models=model)
        problem = simkit.problem(own, simkit.simulate(own))
        return problem.jacobian(problem.guess)

    factor, expected = 1, jacobian(None)
    assert (abs(jacobian(slopes) - expected) < 1e-8 * abs(expected).max(axis=0)).all()
    factor = 2
    assert jacobian(slopes)[:, :6] == pytest.approx(2 * expected[:, :6], rel=1e-5)


def test_partials_of_a_force_that_are_given_are_used():
    given = {"position": np.arange(9.0).reshape(3, 3), "velocity": 0, "size": [1, 2, 3]}
    force = simkit.Force("push", copies.thrust, {"size": 1e-6}, partials=lambda point, size: given)
    truth = TruthModel(scenario(models=force), SPAN)
    model = truth.propagator.model
    found = type(model)(model.environment, model.forces[:1]).accelerations(np.zeros(1), truth.state[None])
    assert np.array_equal(found.by_position[0], given["position"])
    assert not found.by_velocity.any()
    assert found.by_parameter["push.size"].tolist() == [[1, 2, 3]]


@pytest.mark.parametrize("vectorized", [False, True])
def test_a_burn_with_breaks_is_the_built_in_one(vectorized):
    def burn(point):
        return 0.5 / 20 * ((point.t > 5400) & (point.t < 5420)) * point.rtn[1]

    force = simkit.Force("burn", burn, breaks=["90 min", "2006-06-27T01:30:20"], vectorized=vectorized)
    manoeuvre = {"time": 5400, "duration": 20, "dv": [0, 0.5, 0], "frame": "RTN"}
    mine = simkit.propagate(scenario(forces=OTHER_FORCES, models=force))
    theirs = simkit.propagate(scenario(forces=OTHER_FORCES | {"manoeuvres": manoeuvre}))
    assert abs(mine.states - theirs.states).max() < 1e-5


def test_an_observable_on_board_sees_the_earth_the_sun_and_the_moon():
    functions = {
        "greenwich": lambda signal: (signal.to_itrf @ signal.position)[0],
        "solar": lambda signal: signal.sun[0],
        "lunar": lambda signal: signal.moon[0],
    }
    own = scenario(
        sites=None,
        tracking=[{"type": name} for name in functions],
        models=[simkit.Observable(name, each, unit="m", from_site=False) for name, each in functions.items()],
    )
    data = simkit.simulate(own, noise=False)
    environment, t = TruthModel(own, SPAN).environment, data.truth.t_s
    fixed = np.einsum("nj,nj->n", environment.to_itrf(t)[:, 0], data.truth.states[:, :3])
    expected = np.column_stack([fixed, environment.sun(t)[:, 0], environment.moon(t)[:, 0]])
    assert data.observations.values.reshape(-1, 3) == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize("default", [0.0, 1e-3])
def test_a_small_parameter_beside_a_large_value_is_not_lost_to_rounding(default):
    model = simkit.Observable(
        "far", lambda s, delay: 4e7 + copies.distance(s) + delay, {"delay": default}, unit="m"
    )
    own = scenario(tracking={"type": "far", "sigma": 5}, estimate={"solve": {"far.delay": 1}}, models=model)
    problem = simkit.problem(own, simkit.simulate(own))
    assert problem.jacobian(problem.guess)[:, -1] == pytest.approx(1, abs=1e-4)


def test_a_step_can_be_stated():
    model = simkit.Observable(
        "wave", lambda s, lag: np.sin(1e9 * lag), {"lag": "0 s"}, unit="", steps={"lag": "0.001 ns"}
    )
    own = scenario(tracking={"type": "wave", "sigma": 5}, estimate={"solve": {"wave.lag": 1}}, models=model)
    problem = simkit.problem(own, simkit.simulate(own))
    assert problem.jacobian(problem.guess)[:, -1] == pytest.approx(1e9, rel=1e-6)


def test_a_re_entry_is_reported_as_one():
    low = {"elements": {"semi_major_axis": "6700 km", "eccentricity": 0.1, "true_anomaly": 180}}
    force = simkit.Force("air", lambda point: [0, 0, 1e-12 * np.sqrt(norm(point.position) - 6.35e6)])
    with pytest.raises(simkit.InputError, match="re-enters"):
        simkit.propagate(scenario(orbit=low, forces=OTHER_FORCES, models=force))
