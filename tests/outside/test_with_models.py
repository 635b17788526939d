"""Models in Python, with outside estimators and in a covariance analysis."""

import numpy as np
import pytest
from pytest import approx

import simkit
from simkit import InputError, montecarlo
from tests.outside.cases import gauss_newton
from tests.outside.test_programs import answer_all, problems
from tests.support import BENCHMARK, command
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
