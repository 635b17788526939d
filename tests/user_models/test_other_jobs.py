"""Models in Python, with outside estimators, `covariance`, `predict`, `compare` and `identify`."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import simkit
from simkit import InputError, montecarlo
from tests.outside.cases import gauss_newton
from tests.outside.test_programs import answer_all, problems
from tests.support import BENCHMARK, ROOT, command
from tests.user_models import copies

pytestmark = pytest.mark.filterwarnings("ignore::simkit.SimkitWarning")


def test_a_function_and_two_steps_give_what_batch_does(tmp_path):
    scenario = copies.with_models()
    expected = montecarlo(scenario, 2).to_frame()["nees"].to_numpy()
    supervised = montecarlo(scenario, 2, estimator=gauss_newton, time_limit="10 min")
    assert supervised.to_frame()["nees"].to_numpy() == approx(expected, abs=0.01)
    answer_all(simkit.trials(scenario, 2, output=tmp_path), gauss_newton, problems(scenario, 2))
    assert simkit.score(tmp_path, models=scenario.models).mean_nees == approx(expected.mean(), abs=0.01)
    with pytest.raises(InputError, match="Give it with --models"):
        simkit.score(tmp_path)
    other = simkit.Force("thrust", lambda point, size: np.zeros(3), {"size": "2e-6 m/s2"})
    with pytest.raises(InputError, match="The force 'thrust' is not as it was"):
        simkit.score(tmp_path, models=[other, copies.LASER, copies.BEARING])


def test_a_model_that_fails_in_a_prediction_loses_that_prediction_alone():
    def brittle(point, size):
        if ((point.t > 7 * 3600) & (size > 2e-6 + 1e-12)).any():
            raise RuntimeError("out of fuel")
        return copies.thrust(point, size)

    models = [
        simkit.Force("thrust", brittle, {"size": "2e-6 m/s2"}, vectorized=True),
        copies.LASER,
        copies.BEARING,
    ]
    scenario = copies.with_models(models=models, dispersion={"thrust.size": 1e-6})
    frame = (study := montecarlo(scenario, 8, predict="2 h", workers=1)).to_frame()
    lost = frame["predicted_error_radial"].isna()
    assert study.converged == 8 and 0 < study.unpredicted == lost.sum() < 8
    assert list(frame["warnings"].str.contains("out of fuel")) == list(lost)


def test_covariance_analysis(tmp_path):
    scenario = copies.with_models()
    fit = simkit.estimate(scenario, simkit.simulate(scenario, noise=False))
    assert simkit.covariance(scenario, predict="1 h").sigmas == approx(fit.sigmas, rel=1e-4)
    assert command("covariance", BENCHMARK, "--models", f"{copies.__file__}:THRUST", "-o", tmp_path) == 0


def test_predict_and_compare_need_the_force(tmp_path, capsys):
    run, models = simkit.run(copies.with_models()), ["--models", f"{copies.__file__}:THRUST"]
    run.save(tmp_path / "fit")
    calls = [
        ["predict", tmp_path / "fit", "--for", "1 h"],
        ["compare", tmp_path / "fit", tmp_path / "fit/truth.csv"],
    ]
    for call in calls:
        assert command(*call, "-o", tmp_path / call[0]) == 2
        assert "needs the force 'thrust'" in capsys.readouterr().err
        assert command(*call, *models, "-o", tmp_path / call[0]) == 0
    last = pd.read_csv(tmp_path / "predict/prediction.csv").iloc[-1]
    assert last["x_m"] == approx(run.estimate.predict(last["t_s"]).states[0, 0], abs=1e-3)
    assert pd.read_csv(tmp_path / "compare/differences.csv")["distance_m"].max() < 20


def test_identify_by_an_observable_in_python():
    orbit, time = (
        {"tle": str(ROOT / "tle/iss.tle"), "propagator": "sgp4"},
        {"start": "2019-05-13", "duration": "1 d"},
    )
    tracking = [{"type": "bearing", "sigma": "20 arcsec", "step": 60}]
    scenario = copies.with_models(
        models=[copies.BEARING], tracking=tracking, orbit=orbit, time=time, estimate=None
    )
    found = simkit.identify(scenario, simkit.simulate(scenario), ROOT / "tle/iss.tle")
    assert found.best == 25544 and found.to_frame()["rms_bearing_deg"][0] == approx(20 / 3600, rel=0.3)
