"""Filters against the batch fit, and process noise and smoothing against direct solutions."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from scipy.linalg import block_diag

from simkit.core.errors import InputError
from simkit.dynamics.elements import rtn_rotation
from simkit.estimation.covariance import nees
from simkit.estimation.filters.forward import unscented_transform
from simkit.estimation.filters.model import Motion
from simkit.estimation.filters.process_noise import ProcessNoise
from simkit.estimation.filters.sequential import FilterOptions, run_filter
from simkit.estimation.filters.system import System
from simkit.estimation.least_squares.drivers import run
from simkit.estimation.least_squares.gauss_newton import gauss_newton
from simkit.estimation.prior import Prior
from simkit.estimation.solution import Stop
from tests.estimation.orbits import MU, STATE, TrackedObjective, Tracking, integrate, rates

METHODS = ["ckf", "joseph", "potter", "ekf", "ukf"]
NAMES = ("x", "y", "z", "vx", "vy", "vz")
NOISE = ProcessNoise(
    spectral_density=(1e-7, 4e-7, 2e-7), gauss_markov_sigma=(1e-5, 3e-5, 2e-5), correlation_time=200
)


def case(prior_sigma=30.0):
    """Three stations that see through the Earth, for eight minutes, with the rows out of order."""
    rng = np.random.default_rng(0)
    times = np.arange(1, 9) * 60.0
    rows = rng.permutation(48)
    model = Tracking(times[rows // 6], rows % 3, rows % 2 == 1, np.zeros(48))
    sigmas = np.where(model.is_rate, 0.01, 2.0)
    truth = integrate(STATE[:, None], 0, times)[rows // 6, :, 0]
    model.observed = model.computed(np.arange(48), truth) + rng.normal(0, sigmas)
    spread = prior_sigma * np.repeat([1, 1e-3], 3)
    guess = STATE + rng.normal(0, spread)
    return TrackedObjective(
        NAMES, guess, sigmas, Prior.from_sigmas(guess, spread), t_s=model.times, dynamics=model
    ), model


def assert_same_estimate(values, covariance, wanted, wanted_covariance, tolerance):
    assert nees(values - wanted, wanted_covariance) < tolerance**2
    whiten = np.linalg.inv(np.linalg.cholesky(wanted_covariance))
    assert_allclose(whiten @ covariance @ whiten.T, np.eye(len(values)), atol=tolerance)


@pytest.mark.parametrize("method", METHODS)
def test_every_filter_equals_the_batch(method):
    problem, model = case()
    batch = run(gauss_newton(problem), model.batch)
    fit = run_filter(problem, FilterOptions(method=method))
    assert fit.converged
    assert not fit.warnings
    assert len(fit.iterations) == (1 if method in ("ekf", "ukf") else 2)
    assert_same_estimate(fit.values, fit.covariance, batch.values, batch.covariance, 0.01)
    assert_allclose(fit.residuals / problem.sigmas, batch.residuals / problem.sigmas, atol=0.01)
    assert fit.innovations.nis.sum() == pytest.approx(batch.cost, rel=1e-3)


@pytest.mark.parametrize("method", ["potter", "ekf"])
def test_epoch_in_the_middle_of_the_data(method):
    problem, model = case(prior_sigma=1e5)
    batch = run(gauss_newton(problem), model.batch)
    middle = integrate(batch.values[:, None], 0, [240.0])[0, :, 0]
    moved = replace(problem, guess=middle + 1, prior=Prior.from_sigmas(middle, 1e3), start=240.0)
    fit = run_filter(moved, FilterOptions(method=method))
    assert fit.converged
    assert nees(fit.values - middle, fit.covariance) < 0.01**2


@pytest.mark.parametrize("gap", [2.0, 9000.0])
def test_process_noise_matches_the_lyapunov_equation(gap):
    def derivative(_, y):
        r, covariance = y[:3], y[6:].reshape(9, 9)
        axes, radius = rtn_rotation(y[:6]).T, np.linalg.norm(r)
        a = np.zeros((9, 9))
        a[:3, 3:6], a[3:6, 6:], a[6:, 6:] = np.eye(3), axes, -np.eye(3) / 200
        a[3:6, :3] = MU / radius**3 * (3 * np.outer(r, r) / radius**2 - np.eye(3))
        drive = block_diag(np.zeros((3, 3)), axes * NOISE.spectral_density @ axes.T, np.diag(steady / 100))
        return np.r_[rates(y[:6]), (a @ covariance + covariance @ a.T + drive).ravel()]

    steady = np.square(NOISE.gauss_markov_sigma)
    start = np.diag(np.r_[np.zeros(6), steady])
    end = solve_ivp(derivative, (0, gap), np.r_[STATE, start.ravel()], method="DOP853", rtol=1e-9, atol=1e-18)
    step = System(replace(case()[0], t_s=np.full(48, gap)), NOISE).step(np.r_[STATE, 0, 0, 0], 1)
    found = step.transition @ start @ step.transition.T + step.noise_root @ step.noise_root.T
    assert_same_estimate(np.zeros(9), found, np.zeros(9), end.y[6:, -1].reshape(9, 9), 1e-4)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("noise", [NOISE, ProcessNoise(spectral_density=(1e-6, 0, 1e-5))])
def test_smoother_matches_one_least_squares_fit_of_every_random_input(method, noise):
    problem, _ = case()
    fit = run_filter(problem, FilterOptions(method=method, process_noise=noise))
    assert fit.converged

    system = System(problem, noise)
    n = system.size
    reference, steps, residuals, partials = system.coast(np.pad(problem.guess, (0, n - 6)))
    inputs = np.zeros((len(reference), n, n * len(reference)))
    inputs[0, :, :n] = np.diag(np.r_[np.repeat([30, 0.03], 3), noise.gauss_markov_sigma or ()])
    for index, step in enumerate(steps, 1):
        inputs[index] = step.transition @ inputs[index - 1]
        inputs[index, :, n * index : n * (index + 1)] = step.noise_root
    design = np.einsum("mi,mik->mk", partials, inputs[system.time_index]) / problem.sigmas[:, None]
    covariance = np.linalg.inv(design.T @ design + np.eye(design.shape[1]))
    values = reference + inputs @ covariance @ design.T @ (residuals / problem.sigmas)
    for index, each in enumerate(inputs):
        found = fit.smoothed.values[index], fit.smoothed.covariances[index]
        assert_same_estimate(*found, values[index], each @ covariance @ each.T, 0.01)


def test_unscented_transform_equals_its_weighted_sums():
    images, spread = np.random.default_rng(0).normal(size=(9, 3)), 1.3
    mean, linear, curved = unscented_transform(images, spread)
    weights = np.r_[1 - 4 / spread**2, np.full(8, 0.5 / spread**2)]
    assert_allclose(mean, weights @ images)
    weights[0] += 1 - spread**2 / 4 + 2
    assert_allclose(linear @ linear.T + curved @ curved.T, (images - mean).T * weights @ (images - mean))


@pytest.mark.parametrize("method", ["joseph", "potter", "ukf"])
def test_gate_rejects_an_outlier_that_otherwise_draws_a_warning(method):
    problem, model = case()
    row = np.argmax(model.times)
    model.observed[row] += 50 * problem.sigmas[row]
    gated = run_filter(problem, FilterOptions(method=method, gate=5))
    assert list(np.flatnonzero(gated.rejected)) == [row]
    assert not gated.warnings
    assert "NIS" in run_filter(problem, FilterOptions(method=method)).warnings[0]


def test_no_prior_is_refused_or_announced():
    problem, model = case()
    problem = replace(problem, prior=Prior.from_sigmas(STATE + 1e6, np.inf))
    with pytest.raises(InputError, match="needs a full prior, and this one omits x"):
        run_filter(problem, FilterOptions())
    batch = run(gauss_newton(problem), model.batch)
    fit = run_filter(problem, FilterOptions(diffuse_sigmas=np.full(6, 1e4)))
    assert ["started with sigmas of 10000" in text for text in fit.warnings] == [True]
    assert_same_estimate(fit.values, fit.covariance, batch.values, batch.covariance, 0.01)
    assert "rest on the diffuse" in run_filter(problem, FilterOptions(diffuse_sigmas=np.ones(6))).warnings[1]


@pytest.mark.parametrize("method", METHODS)
def test_failures_are_not_called_converged(method):
    problem, model = case()
    model.observed += 1e4
    shut_out = run_filter(problem, FilterOptions(method=method, gate=3))
    model.propagate_many = lambda vectors, start, times, partials: Motion(np.full((1, len(times), 6), np.nan))
    crashed = run_filter(problem, FilterOptions(method=method))
    assert (shut_out.converged, crashed.converged) == (False, False)
    assert "gate rejected 48" in shut_out.reason
    assert "could not evaluate" in crashed.reason
    assert np.isnan(crashed.values).all()


@pytest.mark.parametrize("method", ["ekf", "ukf"])
def test_a_filter_spoiled_by_nonlinearity_fails_and_potter_can_go_on_from_it(method):
    problem, model = case(prior_sigma=1e5)
    batch = run(gauss_newton(problem), model.batch)
    own = run_filter(problem, FilterOptions(method=method))
    assert (own.converged, own.stop, own.method) == (False, Stop.NONLINEAR, method)
    assert nees(own.values - batch.values, batch.covariance) > 1
    fit = run_filter(problem, FilterOptions(method="potter"), after=own)
    assert fit.converged
    assert_same_estimate(fit.values, fit.covariance, batch.values, batch.covariance, 0.01)
