"""A Python function as the estimator of a study."""

import dataclasses
import gc
import json
import os
import sys
import threading
import time
import types

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import simkit
from simkit import InputError, SimkitWarning, Solution, montecarlo
from simkit.report import figures
from tests.outside.cases import MINE, gauss_newton, kalman, prior, short
from tests.sampling.cases import benchmark, cluster, visible_files
from tests.support import BENCHMARK, command

pytestmark = pytest.mark.filterwarnings("ignore::simkit.SimkitWarning")


def nees(study):
    return study.to_frame()["nees"].to_numpy()


@pytest.fixture(scope="module")
def batch():
    return montecarlo(short(), 40, predict="6 h", workers=1)


@pytest.mark.parametrize("estimator", [gauss_newton, kalman])
def test_the_guides_estimators_give_the_nees_of_batch(estimator):
    """The prior keeps an EKF in its linear range. Beyond that it gives the NEES of our own EKF."""
    linear, limit = short(estimate__solve={"position": 0.1, "velocity": 1e-4, "cd": 0.002}), 0.005
    batch, study = (montecarlo(linear, 40, estimator=each, predict="6 h") for each in ("batch", estimator))
    assert study.consistent and (study.method, study.estimator) == (estimator.__name__, "function")
    assert nees(study) == approx(nees(batch), abs=limit)
    ours, theirs = (each.to_frame().filter(like="predicted_") for each in (batch, study))
    sigmas = ours.filter(like="sigma").to_numpy()
    assert abs((theirs - ours).to_numpy() / np.tile(sigmas, 2)).max() < limit


@pytest.mark.parametrize("estimator", [gauss_newton, kalman])
def test_they_fail_with_a_covariance_that_is_too_small(estimator):
    def shrunk(problem):
        found = estimator(problem)
        if isinstance(found, Solution):
            return dataclasses.replace(found, covariance=0.4 * found.covariance)
        return found[0], 0.4 * found[1]

    study = montecarlo(short(), 24, estimator=shrunk, workers=1)
    assert study.converged == 24 and study.consistent is False and study.mean_nees > study.nees_interval[1]


def test_a_filter_is_judged_as_ours_is():
    ours, theirs = (montecarlo(benchmark(), 4, estimator=each).to_frame() for each in ("ekf", kalman))
    assert theirs["nees"].to_numpy() == approx(ours["nees"].to_numpy(), abs=0.02)
    for kind, limit in (("arc_t_s", 0), ("arc_nees", 0.02), ("arc_distance", 0.002)):
        assert theirs.filter(like=kind).to_numpy() == approx(ours.filter(like=kind).to_numpy(), rel=limit)


def test_a_history_that_is_wrong_fails_though_the_answer_is_right():
    def boastful(problem):
        found = kalman(problem)
        times, values, covariances = found.history
        return dataclasses.replace(found, history=(times, values, np.array(covariances) / 9))

    study = montecarlo(short(), 8, estimator=boastful)
    assert {test["test"] for test in study.tests if not test["passed"]} == {"along_arc"}


@pytest.mark.parametrize(
    ("scale", "memory", "failed"), [(1, 0, set()), (1.5, 0, {"mean"}), (1, 0.5, {"whiteness"})]
)
def test_innovations_are_tested(scale, memory, failed):
    generator = np.random.default_rng(0)

    def innovating(problem):
        shared, own = generator.normal(size=(2, len(problem.t_s)))
        found = np.sqrt(memory) * np.sign(np.repeat(shared, 10)[: len(own)]) + np.sqrt(1 - memory) * own
        return Solution(*prior(problem), innovations=scale * found)

    study = montecarlo(short(), 16, estimator=innovating, workers=1)
    assert {test["test"] for test in study.tests if not test["passed"]} == failed


def test_the_state_alone_in_any_order(batch):
    order = [3, 0, 4, 1, 5, 2]

    def shuffled(problem):
        values, covariance = gauss_newton(problem)
        names = [problem.parameters[k] for k in order]
        return Solution(values[order], covariance[np.ix_(order, order)], parameters=names)

    def plain(problem):
        values, covariance = gauss_newton(problem)
        return values[:6], covariance[:6, :6]

    first, second = (montecarlo(short(), 40, estimator=each, predict="6 h") for each in (shuffled, plain))
    assert (first.dof, first.unanswered) == (6, ["cd"]) and "error_cd" not in first.to_frame()
    assert nees(first) == approx(nees(second)) and (nees(first) < nees(batch) + 0.01).all()
    assert first.formal_covariance == approx(batch.formal_covariance[:6, :6], rel=1e-4)
    assert "holds that at its first guess" in " ".join(first.verdict)


def test_with_no_covariance_only_accuracy_is_judged(batch, tmp_path):
    study = montecarlo(short(), 40, estimator=lambda p: gauss_newton(p)[0], predict="6 h", output=tmp_path)
    assert (study.consistent, study.scored, study.tests, study.has_covariance) == (None, 40, [], False)
    assert "only its accuracy" in study.verdict[0] and "nan" not in study.summary()
    assert study.error_frame()["rms_error"].to_numpy() == approx(batch.error_frame()["rms_error"], rel=1e-3)
    assert json.loads((tmp_path / "montecarlo.json").read_text())["consistent"] is None
    assert (
        command("report", tmp_path) == 0 and "gives no covariance" in (tmp_path / "report.html").read_text()
    )


def test_a_prediction_has_the_process_noise():
    noisy = short(estimate__method="ekf", estimate__process_noise={"spectral_density": 1e-12})

    def last(problem):
        found = simkit.estimate(noisy.updated({"estimate.iterate": False}), problem.observations).final
        return Solution(found.values, found.covariance, t_s=found.t)

    ours, theirs = (
        montecarlo(noisy, 2, estimator=each, predict="1 d").error_frame() for each in ("ekf", last)
    )
    quiet = montecarlo(short(), 2, estimator=last, predict="1 d").error_frame()
    sigmas = [frame.loc["predicted_along_track", "rms_sigma"] for frame in (ours, theirs, quiet)]
    assert sigmas[1] == approx(sigmas[0], rel=1e-3) and sigmas[2] < 0.9 * sigmas[0]


def changed(matrix, row, column, value):
    matrix = matrix.copy()
    matrix[row, column] = value
    return matrix


def raising(error):
    raise error


FAULTS = {
    "it raised ZeroDivisionError": lambda x, p: 1 / 0,
    "it raised SystemExit: 4": lambda x, p: sys.exit(4),
    "it raised ValueError: caf\\udce9": lambda x, p: raising(ValueError("caf\udce9")),
    "too large for a float": lambda x, p: (x * 1e200, p),
    "it returned nothing": lambda x, p: None,
    "it returned a dict": lambda x, p: {"values": x},
    "NaN or an infinity in the values": lambda x, p: (x * np.nan, p),
    "NaN or an infinity in the covariance": lambda x, p: (x, changed(p, 2, 2, np.inf)),
    "the shape of the values is (3,)": lambda x, p: (x[:3], p),
    "the shape of the values is (7, 1)": lambda x, p: (x[:, None], p),
    "the shape of the covariance is (7, 7), where (6, 6)": lambda x, p: (x[:6], p),
    "the shape of the covariance is (7,)": lambda x, p: (x, p.diagonal()),
    "plain real numbers": lambda x, p: (x * 1j, p),
    "not positive definite": lambda x, p: (x, changed(p, 6, 6, -1)),
    "not symmetric": lambda x, p: (x, changed(p, 0, 1, 5)),
    "too steep": lambda x, p: Solution(converged=False, reason="too steep"),
    "outside the arc": lambda x, p: Solution(x, p, t_s=1e6),
    "lack vz": lambda x, p: Solution(x[:5], p[:5, :5], parameters=["x", "y", "z", "vx", "vy"]),
    "in order": lambda x, p: Solution(x, p, history=([60, 0], [x, x], [p, p])),
    "covariance at 60 s is not positive": lambda x, p: Solution(x, p, history=([0, 60], [x, x], [p, -p])),
    "the shape of the innovations": lambda x, p: Solution(x, p, innovations=[1.0]),
    "where most trials have 7 parameters, covariance": lambda x, p: (x, None),
}


@pytest.mark.parametrize("reason", FAULTS)
def test_a_bad_answer_fails_its_trial_alone(reason):
    calls = []

    def faulty(problem):
        calls.append(None)
        print("call", len(calls))
        return FAULTS[reason](*prior(problem)) if len(calls) == 2 else prior(problem)

    study, sound = (montecarlo(short(), 4, estimator=each, workers=1) for each in (faulty, prior))
    frame = study.to_frame()
    assert (study.failed, study.scored, study.consistent) == ([1], 3, False)
    assert reason in frame["reason"][1] and reason in " ".join(study.verdict)
    assert frame.filter(regex="nees|error_|sigma_").loc[1].isna().all()
    assert list(nees(study)[[0, 2, 3]]) == list(nees(sound)[[0, 2, 3]])
    found_late = "most trials" in reason or "too large" in reason  # after the output has been dropped
    assert found_late or frame["output"][1].startswith("call 2\n")
    assert ("Traceback" in frame["output"][1]) == ("raised" in reason)


@pytest.mark.slow
def test_a_hang_and_a_crash_fail_their_trials():
    guesses = []
    montecarlo(short(), 4, estimator=lambda problem: guesses.append(problem.guess[0]))

    def unsound(problem):
        number = guesses.index(problem.guess[0])
        print("working on", number)
        while number == 1:
            pass
        return os._exit(7) if number == 2 else prior(problem)

    frame = montecarlo(short(), 4, estimator=unsound, time_limit="3 s").to_frame()
    assert list(frame["converged"]) == [True, False, False, True]
    assert list(frame["reason"][1:3]) == [
        "it was stopped at the time limit of 3 s",
        "it exited with status 7",
    ]
    assert list(frame["output"]) == ["", "working on 1\n", "working on 2\n", ""]


def test_ctrl_c_is_not_a_failed_trial():
    def interrupted(problem):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        montecarlo(short(), 2, estimator=interrupted)


def test_changing_the_problem_in_place_harms_no_other_trial():
    def careless(problem):
        found = gauss_newton(problem)
        for array in (problem.guess, problem.sigmas, problem.t_s, problem.observations.values):
            array *= 2
        return found

    first, second = (montecarlo(short(), 3, estimator=each) for each in (careless, gauss_newton))
    assert list(nees(first)) == list(nees(second))


def numbers_within(root):
    """Every float that can be reached from an object, short of going through code."""
    found, seen, waiting = [], set(), [root]
    while waiting:
        each = waiting.pop()
        if id(each) in seen or isinstance(each, type | types.ModuleType | types.FunctionType):
            continue
        seen.add(id(each))
        if isinstance(each, float) or (isinstance(each, np.ndarray) and each.dtype == float):
            found.append(np.ravel(each))
        waiting += gc.get_referents(each)
    return np.concatenate(found)


@pytest.mark.parametrize("dispersion", [{}, {"position": 100, "cd": 0.1}])
def test_a_problem_holds_nothing_of_the_truth(dispersion):
    scenario = short(spacecraft__cd=2.345, tracking__range__bias=12.345, dispersion=dispersion)
    scenario = scenario.updated({"estimate.solve.site.Thule.position": 50})
    given = []
    montecarlo(scenario, 1, estimator=given.append)
    truth = simkit.replay(scenario, 0).simulation
    secrets = [truth.true_values[name] for name in given[0].parameters] + [12.345, *truth.observations.truth]
    held = numbers_within(given[0])
    assert np.isin(truth.observations.values, held).all() and not np.isin(secrets, held).any()


def test_a_tle_is_not_handed_over():
    scenario = simkit.load("navstar").updated({"orbit.propagator": "sgp4"})
    scenario = scenario.updated({"estimate": {"solve": {"position": 100, "velocity": 0.01}}})
    given = []

    def keeping(problem):
        given.append(problem)
        return gauss_newton(problem)

    theirs, ours = montecarlo(scenario, 2, estimator=keeping), montecarlo(scenario, 2)
    assert nees(theirs) == approx(nees(ours), abs=0.01)
    assert given[0].dynamics.propagator.elements != given[1].dynamics.propagator.elements


def test_an_estimator_that_ignores_the_data_is_told_so(batch):
    lazy, sound = (montecarlo(short(), 16, estimator=each) for each in (prior, gauss_newton))
    least = np.sqrt(np.trace(batch.formal_covariance[:3, :3]))
    assert f"sigma is 17.3 m, where they allow {least:.3g} m" in lazy.verdict[1]
    assert "poor use" not in " ".join(sound.verdict)


@pytest.mark.parametrize(
    ("estimate", "names"),
    [
        ({}, "x, y, z, vx, vy, vz"),
        ({"solve": {"position": 100, "cd": "inf"}}, "vx, vy, vz, cd"),
        ({"solve": {"site.Thule.x": "inf"}, "offset": [100, 0, 0, 0, 0, 0]}, "site.Thule.x"),
    ],
)
def test_a_first_guess_that_is_the_truth_is_said(estimate, names):
    with pytest.warns(SimkitWarning, match=f"first guess of {names} is the true value"):
        montecarlo(short().updated({"estimate": estimate}), 1, estimator=prior)


def test_each_trial_has_a_seed_and_a_kept_generator_is_warned_of():
    seeds, generator = [], np.random.default_rng(0)
    for count in (12, 3):
        study = montecarlo(short(), count, estimator=lambda problem: seeds.append(problem.seed), workers=1)
    assert len(set(seeds)) == 12 and seeds[12:] == seeds[:3] and "generator" not in str(study.warnings)
    with pytest.warns(SimkitWarning, match="holds a random generator"):
        montecarlo(short(), 1, estimator=lambda problem: problem.guess + generator.normal())


def test_a_change_of_folder_is_undone(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    montecarlo(short(), 2, estimator=lambda problem: os.chdir("..") or prior(problem), output="out")
    assert (tmp_path / "out/trials.parquet").exists()


def test_the_verdict_claims_no_more_than_was_tested():
    def brief(problem):
        return Solution(*prior(problem), history=([0], [problem.guess], [problem.prior_covariance]))

    with pytest.warns(SimkitWarning, match="estimate.method does nothing"):
        study = montecarlo(short(), 8, estimator=brief, sweep={"estimate.method": ["lm"]})
    assert "only one estimate to test" in " ".join(study.verdict)


@pytest.mark.slow
def test_workers_and_a_cluster_take_a_lambda_and_a_loose_module(tmp_path, monkeypatch):
    (tmp_path / "loose_estimators.py").write_text(MINE)
    monkeypatch.syspath_prepend(tmp_path)
    module = __import__("loose_estimators")
    monkeypatch.setitem(sys.modules, module.__name__, sys.modules.pop(module.__name__))
    (tmp_path / "loose_estimators.py").unlink()
    options = {"estimator": lambda problem: module.gauss_newton(problem), "trials": 40}
    assert montecarlo(short(), workers=1, output=tmp_path / "one", **options).converged == 40
    montecarlo(short(), workers=2, output=tmp_path / "two", **options)
    assert visible_files(tmp_path / "two") == visible_files(tmp_path / "one")
    with cluster(tmp_path) as (address, _, _):
        montecarlo(short(), scheduler=address, output=tmp_path / "dask", **options)
    assert visible_files(tmp_path / "dask") == visible_files(tmp_path / "one")


def test_what_cannot_be_sent_runs_here_or_is_refused():
    lock = threading.Lock()
    with pytest.warns(SimkitWarning, match="One worker does all"):
        assert montecarlo(short(), 2, estimator=lambda problem: lock and prior(problem)).converged == 2
    with pytest.raises(InputError, match="cannot be sent to another process"):
        montecarlo(short(), 2, estimator=lambda problem: lock and prior(problem), workers=2)


def test_resuming_does_only_what_is_missing(tmp_path):
    calls, settings = [], {"scale": 1.0}

    def counting(problem):
        calls.append(None)
        return problem.guess, settings["scale"] * problem.prior_covariance

    for count in (3, 5, 9):
        study = montecarlo(short(), count, estimator=counting, output=tmp_path)
    assert len(calls) == 9 and list(nees(study)) == list(nees(montecarlo(short(), 9, estimator=prior)))
    before, settings["scale"] = visible_files(tmp_path), 2.0
    for other in (counting, prior, None):
        with pytest.raises(InputError, match="the estimator differs"):
            montecarlo(short(), 12, estimator=other, output=tmp_path)
    assert visible_files(tmp_path) == before


def test_a_file_on_the_command_line_and_its_manifest(tmp_path, capsys):
    script, out = tmp_path / "mine.py", tmp_path / "out"
    script.write_text(MINE)
    call = ["montecarlo", BENCHMARK, "--estimator", f"{script}:gauss_newton", "-o", out, "--trials"]
    assert command(*call, 2) == 0 and "of 'mine.py:gauss_newton'" in capsys.readouterr().out
    script.write_text(f"# A remark.\n{MINE}")
    assert command(*call, 3) == 0
    script.write_text(MINE.replace("1e-3", "1e-2"))
    assert command(*call, 4) == 2 and "the estimator differs" in capsys.readouterr().err
    script.write_text("raise SystemExit('this must not run')")
    assert command("report", out) == 0
    assert command("montecarlo", out / "manifest.json", "-o", tmp_path / "again") == 0
    assert set(pd.read_parquet(tmp_path / "again/trials.parquet")["method"]) == {"batch"}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"estimator": 3}, "is a int"),
        ({"estimator": "bacth"}, "Did you mean 'batch'"),
        ({"estimator": "absent.py:fit"}, "There is no file absent.py"),
        ({"estimator": []}, "There are 0 estimators"),
        ({"estimator": prior, "method": "lm"}, "either a method or an estimator"),
        ({"time_limit": 5}, "for an outside estimator"),
        ({"estimator": prior, "time_limit": -1}, "positive"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(InputError, match=message):
        montecarlo(short(), 2, **options)


def test_several_on_the_same_trials_with_a_sweep(tmp_path):
    def slow(problem):
        time.sleep(0.001)
        raise RuntimeError("no")

    named = {
        "<b>mine</b>": gauss_newton,
        "ours": "batch",
        "=broken": slow,
        "bare": lambda problem: problem.guess,
    }
    study = montecarlo(
        short(), 16, estimator=named, sweep={"estimate.sigma_scale": [0.3, 1]}, output=tmp_path
    )
    table = study.estimator_frame().set_index("estimator")
    assert list(table["consistent"]) == [True, True, False, None] and list(table["failed"]) == [0, 0, 16, 0]
    assert table["position_rms_m"]["bare"] > 30 * table["position_rms_m"]["ours"]
    assert nees(study) == approx(nees(study.compared["ours"]), abs=0.002)
    assert [row["consistent"] for row in study.sweep[:4]] == [False, True] * 2
    for row in (*study.estimators, *study.sweep):
        stored = json.loads((tmp_path / row["folder"] / "montecarlo.json").read_text())
        assert (stored["converged"], stored["consistent"]) == (row["converged"], row["consistent"])
    assert command("report", tmp_path) == 0
    page = (tmp_path / "report.html").read_text()
    assert "for 2 of 4 estimators" in page and "&lt;b&gt;mine" in page and "<b>mine" not in page
    assert "\n=broken" not in (tmp_path / "estimators.csv").read_text()
    assert len(figures.estimators(study).axes) == 4


@pytest.mark.parametrize("estimator", [gauss_newton, kalman, lambda problem: gauss_newton(problem)[0][:6]])
def test_a_replay_is_the_trial(estimator, batch, tmp_path):
    replayed, row = simkit.replay(short(), 5, estimator=estimator), batch.to_frame().loc[5]
    errors = replayed.to_frame()["error"]
    assert replayed.converged and "in place of" not in replayed.summary()
    for name, error in errors.items():
        assert error == approx(row[f"error_{name}"], abs=0.05 * row[f"sigma_{name}"])
    replayed.save(tmp_path)
    assert command("report", tmp_path) == 0


def test_a_replay_of_a_failure_shows_it(tmp_path):
    replayed = simkit.replay(short(), 1, estimator=lambda problem: problem.nothing)
    assert not replayed.converged and "Traceback" in replayed.summary()
    replayed.save(tmp_path)
    assert "AttributeError" in (tmp_path / "output.txt").read_text()
