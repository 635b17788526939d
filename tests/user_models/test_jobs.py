"""Models in Python go through every job, and no stored result does without them in silence."""

import json

import numpy as np
import pandas as pd
import pytest

import simkit
from simkit.report import write_report
from tests.support import BENCHMARK, command, scenario
from tests.user_models import copies
from tests.user_models.copies import BEARING, LASER, OTHER_FORCES, SOLVE, THRUST, with_models

pytestmark = pytest.mark.filterwarnings("ignore::simkit.SimkitWarning")
SCRIPT = """
import numpy as np
import simkit

push = simkit.Force("push", lambda point, size: size * point.rtn[1], {"size": "1 um/s2"}, vectorized=True)
up = simkit.Observable("up", lambda s: (s.horizon[2] * s.downlink).sum(axis=0), unit="m", vectorized=True)
"""


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    run = simkit.run(with_models())
    run.save(folder, ["csv", "parquet", "tdm", "oem"])
    return run, folder


def test_parameters_are_recovered_from_a_wrong_guess():
    estimate = {"solve": {"thrust": "inf", "laser": "inf"}, "guess": {"thrust.size": 0, "laser.scale": 0}}
    fit = simkit.run(with_models(estimate=estimate)).estimate
    assert fit.parameters[6:] == ("thrust.size", "laser.scale")
    assert (abs(fit.values[6:] - [2e-6, 2e-5]) < 4 * fit.sigmas[6:]).all()
    assert (fit.values[6:] > 20 * fit.sigmas[6:]).all()


@pytest.mark.parametrize(
    ("truth", "estimator", "expected"),
    [
        (True, False, (2e-6, None)),
        (False, True, (None, 2e-6)),
        ({"size": "1 um/s2"}, {"size": 3e-6}, (1e-6, 3e-6)),
    ],
)
def test_the_truth_and_the_estimator_can_differ(truth, estimator, expected):
    own = scenario(
        forces=OTHER_FORCES | {"thrust": truth}, estimate={"forces": {"thrust": estimator}}, models=THRUST
    )
    data = simkit.simulate(own.updated({"seed": 2}))
    assumed = simkit.problem(own, data).dynamics.propagator.parameters.get("thrust.size")
    assert (data.true_values.get("thrust.size"), assumed and assumed.value) == pytest.approx(expected)


def test_a_force_that_is_off_changes_nothing_and_one_that_is_on_keeps_the_default_forces():
    plain = simkit.propagate(scenario(forces=None)).states
    on = scenario(forces=None, models=THRUST)
    assert np.array_equal(simkit.propagate(on.updated({"forces.thrust": False})).states, plain)
    assert abs(simkit.propagate(on.updated({"forces.thrust.size": 0})).states - plain).max() < 1e-6
    assert abs(simkit.propagate(on).states - plain).max() > 1000


def test_parameters_reach_the_function_in_si():
    seen = {}

    def spy(point, **values):
        seen.update(values)
        return np.zeros(3)

    force = simkit.Force("spy", spy, {"angle": "90 deg", "ratio": "2 cm2/g", "turn": "1 rev/s", "plain": 3})
    assert force.units == {"angle": "deg", "ratio": "m2/kg", "turn": "deg/s", "plain": ""}
    simkit.propagate(scenario(models=force).updated({"forces.spy.angle": 45}))
    assert seen == pytest.approx({"angle": np.pi / 4, "ratio": 0.2, "turn": 2 * np.pi, "plain": 3})


def test_a_scenario_sets_the_true_parameters_of_an_observable():
    own = with_models(estimate={"types": "laser"})
    before, after = (
        simkit.problem(each, simkit.simulate(each, noise=False)).observations.values
        for each in (own, own.updated({"tracking.laser.parameters.scale": 1}))
    )
    assert after / before == pytest.approx(2 / (1 + 2e-5))


def test_tables_taken_from_another_scenario_leave_it_as_it_was():
    first = with_models()
    other = simkit.Observable("laser", lambda signal, scale: 1.0, {"scale": 0}, unit="m")
    second = with_models(forces=first.forces, tracking=first.tracking, models=[THRUST, other, BEARING])
    assert [each.tracking[0].observable for each in (first, second)] == [LASER.entry, other.entry]


def test_considering_adds_what_a_wrong_value_would_do():
    held, sigmas = {"position": 100, "velocity": 0.1}, {"thrust.size": 1e-8, "laser.scale": 1e-6}
    own = with_models(estimate={"solve": held, "consider": sigmas})
    data = simkit.simulate(own, noise=False)
    fit = simkit.estimate(own, data)
    shifts = [
        simkit.estimate(own.updated({f"estimate.guess.{name}": true + sigmas[name]}), data).values
        - fit.values
        for name, true in (("thrust.size", 2e-6), ("laser.scale", 2e-5))
    ]
    added = (fit.consider.covariance - fit.covariance).diagonal()
    assert added == pytest.approx(np.square(shifts).sum(axis=0), rel=1e-3)


@pytest.mark.slow
def test_a_study_with_lambdas_is_consistent_on_any_workers_and_replays(tmp_path):
    force = simkit.Force(
        "thrust", lambda p, size: copies.thrust(p, size), {"size": "2e-6 m/s2"}, vectorized=True
    )
    own = with_models(models=[force, LASER, BEARING], dispersion={"thrust.size": 1e-6, "laser.scale": 1e-5})
    options = {"progress": False, "predict": "1 h"}
    alone = simkit.montecarlo(own, 32, workers=1, **options)
    sweep = {"forces.thrust.size": [2e-6, 0]}
    shared = simkit.montecarlo(own, 32, workers=2, output=tmp_path, sweep=sweep, **options)
    trials = alone.to_frame()
    pd.testing.assert_frame_equal(trials, shared.to_frame())
    assert (alone.converged, alone.consistent, alone.dof) == (32, True, 8)
    assert trials["true_thrust.size"].std() > 5e-7
    assert [case["converged"] for case in shared.sweep] == [32, 32]
    assert write_report(tmp_path).is_file()
    again = simkit.replay(own, 3).estimate
    assert again["laser.scale"] == pytest.approx(
        trials["true_laser.scale"][3] + trials["error_laser.scale"][3]
    )

    changed = simkit.Force(
        "thrust", lambda p, size: -copies.thrust(p, size), {"size": "2e-6 m/s2"}, vectorized=True
    )
    other = with_models(
        models=[changed, LASER, BEARING], dispersion={"thrust.size": 1e-6, "laser.scale": 1e-5}
    )
    with pytest.raises(simkit.InputError, match="the model 'thrust' differs"):
        simkit.montecarlo(other, 32, workers=1, output=tmp_path, **options)


def test_a_study_on_dask():
    distributed = pytest.importorskip("distributed")
    own = with_models()
    settings = {"n_workers": 1, "threads_per_worker": 2, "processes": False, "dashboard_address": None}
    with distributed.LocalCluster(**settings) as cluster:
        remote = simkit.montecarlo(own, 24, scheduler=cluster.scheduler_address, progress=False)
    pd.testing.assert_frame_equal(
        remote.to_frame(), simkit.montecarlo(own, 24, workers=1, progress=False).to_frame()
    )


def test_a_data_set_holds_angles_in_degrees(tmp_path):
    simkit.dataset(
        with_models(dispersion={"thrust.size": 1e-6}), 3, workers=1, output=tmp_path, progress=False
    )
    rows = pd.read_parquet(tmp_path / "observations")
    assert rows.loc[rows["type"] == "bearing", "sigma"].to_numpy() == pytest.approx(20 / 3600)
    assert pd.read_parquet(tmp_path / "samples")["thrust.size"].nunique() == 3


@pytest.mark.parametrize("name", ["observations.csv", "observations.parquet"])
def test_files_are_read_with_the_models_and_refused_without(saved, name):
    run, folder = saved
    fit = simkit.estimate(run.scenario, folder / name)
    assert (abs(fit.values - run.estimate.values) < 1e-5 * fit.sigmas).all()
    with pytest.raises(simkit.InputError, match=r"'laser' is not a type.*--models"):
        simkit.read_observations(folder / name)


def test_a_table_may_have_other_units_or_none():
    ratio = simkit.Observable("my_ratio", lambda signal: 1.0, unit="")
    columns = {"type": ["Laser", "bearing", "My ratio"], "value": [2.0, 180.0, 0.5], "unit": ["km", "", ""]}
    frame = pd.DataFrame({"time": "2020-01-01T00:00:00", "site": "A", **columns})
    found = simkit.read_observations(frame, models=[LASER, BEARING, ratio])
    assert found.values == pytest.approx([2000, np.pi, 0.5])


def test_formats_with_no_such_type_say_what_they_leave_out(saved, tmp_path):
    warnings = json.loads((saved[1] / "manifest.json").read_text())["warnings"]
    assert any("observations.tdm: left out" in each and "laser row(s)" in each for each in warnings)
    with pytest.raises(simkit.InputError, match=r"laser row\(s\) that this format has no record for"):
        simkit.write_observations(saved[0].simulation.observations, tmp_path / "data.gmd", "gmd")


def test_a_manifest_opens_without_its_models_and_makes_its_data_only_with_them(saved):
    run, folder = saved
    path = folder / "manifest.json"
    assert json.loads(path.read_text())["models"] == {m.name: m.fingerprint for m in (THRUST, LASER, BEARING)}
    assert simkit.load(path).to_dict() == run.scenario.to_dict()
    with pytest.raises(simkit.InputError, match="needs the force 'thrust'"):
        simkit.propagate(simkit.load(path))
    partly = simkit.load(path, models=[THRUST, BEARING])
    for job in (simkit.simulate, lambda each: simkit.estimate(each, folder / "observations.csv")):
        with pytest.raises(simkit.InputError, match="needs the observable 'laser'"):
            job(partly)
    again = simkit.simulate(simkit.load(path, models=run.scenario.models))
    assert np.array_equal(again.observations.values, run.simulation.observations.values)


def test_a_changed_model_is_warned_of(saved):
    other = simkit.Force("thrust", lambda point, size: np.zeros(3), {"size": "2e-6 m/s2"})
    with pytest.warns(simkit.SimkitWarning, match="force 'thrust' has changed"):
        simkit.load(saved[1] / "manifest.json", models=other)
    with pytest.warns(simkit.SimkitWarning, match="force 'thrust' has changed"):
        simkit.read_estimate(saved[1], models=other)


def test_an_estimate_opens_without_its_force_and_predicts_only_with_it(saved):
    run, folder = saved
    bare = simkit.read_estimate(folder)
    assert bare["thrust.size"] == run.estimate["thrust.size"]
    for job in (lambda: bare.predict("1 d"), lambda: simkit.passes(scenario(), estimate=folder)):
        with pytest.raises(simkit.InputError, match="needs the force 'thrust'"):
            job()
    found = simkit.read_estimate(folder, models=THRUST).predict("1 d")
    assert np.array_equal(found.states, run.estimate.predict("1 d").states)
    true, fitted = (
        simkit.passes(run.scenario, estimate=each).to_frame()["rise_t_s"] for each in (None, folder)
    )
    assert abs(true - fitted).max() < 0.01


def test_an_estimate_made_without_a_force_does_not_gain_one(tmp_path):
    run = simkit.run(scenario())
    run.save(tmp_path)
    assert not any("model_descriptions" in path.read_text() for path in tmp_path.glob("*.json"))
    found = simkit.read_estimate(tmp_path, scenario(models=THRUST)).predict("1 d")
    assert np.array_equal(found.states, run.estimate.predict("1 d").states)


def test_a_prior_is_carried_by_its_own_force(saved):
    run, folder = saved
    orbit = {"position": run.simulation.truth.states[-1, :3], "velocity": run.simulation.truth.states[-1, 3:]}
    later = with_models(time={"start": "2006-06-27T06:00:00", "duration": "6 h"}, orbit=orbit, seed=5)
    data = simkit.simulate(later)
    fit = simkit.estimate(later, data, prior=folder)
    errors = fit.values - [data.true_values[name] for name in fit.parameters]
    assert (abs(errors) < 4 * fit.sigmas).all()
    assert fit.sigmas[6] < run.estimate.sigmas[6] / 2
    assert any("'thrust' counts `t` from the start" in each for each in fit.warnings)


def test_the_report_is_made_without_the_code(saved):
    page = write_report(saved[1]).read_text()
    assert "Not shown, since their Python code is not stored: thrust." in page
    assert "bearing" in page


def test_a_damaged_record_is_refused(saved, tmp_path):
    content = json.loads((saved[1] / "manifest.json").read_text())
    content["model_descriptions"]["thrust"]["partials"] = "os.getcwd"
    (tmp_path / "manifest.json").write_text(json.dumps(content))
    with pytest.raises(simkit.InputError, match="damaged"):
        simkit.load(tmp_path / "manifest.json")


def test_the_commands(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.py").write_text(SCRIPT)
    (tmp_path / "empty.py").write_text("")
    text = BENCHMARK.read_text().replace("86400", "21600").replace('"range"', '"up"')
    (tmp_path / "own.toml").write_text(f'{text}"push.size" = 1e-6\n')
    given = ("own.toml", "--models", "mine.py")
    assert command("run", *given, "-o", "run") == 0
    assert (tmp_path / "run/report.html").is_file()
    for arguments in (
        ("propagate", *given, "--set", "forces.push.size=2 um/s2"),
        (
            "simulate",
            "run/manifest.json",
            "--models",
            "mine.py:push",
            "--models",
            "mine.py:up",
            "-o",
            "again",
        ),
        ("estimate", *given, "run/observations.csv", "-o", "fit"),
        ("passes", *given, "--estimate", "fit"),
        ("montecarlo", *given, "--trials", 8, "--workers", 1),
        ("montecarlo", *given, "--trial", 1),
        ("dataset", *given, "--samples", 2, "--workers", 1),
        ("convert", "run/observations.csv", "copy.parquet", "--models", "mine.py"),
    ):
        assert command(*arguments) == 0, arguments
    assert (tmp_path / "again/observations.csv").read_text() == (
        tmp_path / "run/observations.csv"
    ).read_text()
    assert "could not be written" not in capsys.readouterr().err
    for arguments, message in (
        (("run", "own.toml"), "Is it an observable in Python?"),
        (("propagate", "run/manifest.json"), "needs the force 'push'"),
        (("run", "own.toml", "--models", "empty.py"), "defines no model"),
    ):
        assert command(*arguments) == 2
        assert message in capsys.readouterr().err


def test_the_solved_parameters_keep_their_units(saved):
    assert saved[0].estimate.to_frame().loc[list(SOLVE)[2:], "unit"].tolist() == ["m/s2", ""]
