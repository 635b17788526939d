"""The 18-parameter problem of Tapley, Schutz and Born, whose prior variances span 1e-10 to 1e20."""

import tomllib

import numpy as np
import pytest
from numpy.testing import assert_allclose

from simkit.estimation.covariance import error_ellipsoid
from simkit.estimation.drivers import run
from simkit.estimation.filters.sequential import FilterOptions, run_filter
from simkit.estimation.gauss_newton import gauss_newton
from simkit.estimation.levenberg_marquardt import levenberg_marquardt
from simkit.estimation.prior import Prior
from simkit.estimation.problem import Problem
from tests.estimation.orbits import MU, STATE, STATIONS, Tracking
from tests.support import shared


@pytest.fixture(scope="module")
def expected():
    return tomllib.loads(shared("data/statod/expected.toml").read_text())


@pytest.fixture(scope="module")
def model():
    table = np.loadtxt(shared("data/statod/ObsData.txt"))
    stations = np.searchsorted([101, 337, 394], table[:, 1])
    return Tracking(
        table[:, 0].repeat(2), stations.repeat(2), np.tile([False, True], 385), table[:, 2:].ravel()
    )


def problem(expected, station_sigma=1e-5):
    guess = np.r_[STATE, MU, 1.082626925638815e-3, 2.0, STATIONS.ravel()]
    sigmas = np.full(18, 1e3)
    sigmas[6], sigmas[9:12] = 1e10, station_sigma
    return Problem(
        tuple(expected["order"]), guess, np.tile([0.01, 0.001], 385), Prior.from_sigmas(guess, sigmas)
    )


def rms(residuals):
    return np.sqrt(np.mean(residuals.reshape(-1, 2) ** 2, axis=0))


def assert_within_sigma(values, wanted, block):
    assert (np.abs(values - wanted) <= block["tol_sigma"] * np.array(block["sigma"])).all()


@pytest.mark.parametrize("solver", [gauss_newton, levenberg_marquardt])
def test_batch(expected, model, solver):
    fit = run(solver(problem(expected)), model.batch)
    solution, iterations = expected["computed"]["solution"], expected["computed"]["iterations"]
    assert fit.converged
    assert not fit.warnings
    assert_within_sigma(fit.values, solution["state"], solution)
    assert_allclose(fit.sigmas, solution["sigma"], rtol=solution["sigma_rtol"])
    if solver is gauss_newton:
        found = np.transpose([rms(each.residuals) for each in fit.history[:3]])
        assert_allclose(
            found, [iterations["range_rms"], iterations["range_rate_rms"]], rtol=iterations["rtol"]
        )


def test_no_station_fixed(expected, model):
    fit, block = run(gauss_newton(problem(expected, 1e3)), model.batch), expected["computed"]["fix_none"]
    assert fit.converged
    assert_allclose(fit.sigmas[:3], block["position_sigma_m"], rtol=block["position_sigma_rtol"])
    assert "poorly determined" in fit.warnings[0]


def test_potter(expected, model):
    fit = run_filter(problem(expected), model)
    solution, block = expected["computed"]["solution"], expected["computed"]["square_root_filter"]
    assert fit.converged
    assert not fit.warnings
    assert_within_sigma(fit.passes[0].values, block["pass1_state"], solution)
    assert_within_sigma(fit.values, solution["state"], solution)
    assert_allclose(fit.smoothed.sigmas[0], solution["sigma"], rtol=solution["sigma_rtol"])
    found = [rms(each.updated_residuals) for each in fit.passes[:2]]
    assert_allclose(found, [block["pass1_postfit_rms"], block["pass2_postfit_rms"]], rtol=block["rms_rtol"])
    final = solution["state_at_18340_s"]
    assert_allclose(fit.filtered.values[-1, :3], final[:3], rtol=0, atol=solution["position_atol_m"])
    axes = error_ellipsoid(fit.filtered.covariances[-1, :3, :3]).semi_axes
    assert_allclose(axes, solution["ellipsoid_1sigma_at_18340_s_m"], rtol=solution["ellipsoid_rtol"])


@pytest.mark.parametrize("method", ["ckf", "joseph"])
def test_covariance_forms_report_their_loss_of_definiteness(expected, model, method):
    fit = run_filter(problem(expected), model, FilterOptions(method=method, iterate=False))
    assert not fit.converged
    assert fit.indefinite_at is not None
    assert "potter" in fit.warnings[0]
