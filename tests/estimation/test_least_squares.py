"""Both solvers against closed forms and scipy, and on problems that have no answer."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize

from simkit.core.errors import InputError
from simkit.estimation.least_squares.drivers import catching, least_squares, run, run_together
from simkit.estimation.least_squares.editing import Editor
from simkit.estimation.least_squares.gauss_newton import gauss_newton
from simkit.estimation.least_squares.levenberg_marquardt import levenberg_marquardt
from simkit.estimation.least_squares.options import Options
from simkit.estimation.linear import RankDeficientError
from simkit.estimation.objective import Evaluation, Objective
from simkit.estimation.prior import Prior

both = pytest.mark.parametrize("method", ["batch", "lm"])
T = np.arange(1.0, 11.0)
Y = np.array([1, 2, 2, 3, 4, 4, 5, 7, 9, 9.0])
TIMES = np.linspace(0, 4, 60)
DECAY = 3 * np.exp(-0.8 * TIMES) + 0.5 + np.random.default_rng(0).normal(0, 0.02, 60)
TIGHT = {"xtol": 1e-14, "ftol": 1e-14, "gtol": 1e-14}


def line(p):
    return Y - p[0] - p[1] * T


def decay(p, data=DECAY):
    return data - p[0] * np.exp(-p[1] * TIMES) - p[2]


def decay_evaluation(p):
    fall = np.exp(-p[1] * TIMES)
    return Evaluation(decay(p), np.column_stack([fall, -p[0] * TIMES * fall, np.ones(60)]))


def decay_problem(guess):
    return Objective(("a", "k", "c"), np.array(guess), np.full(60, 0.02), Prior.from_sigmas(guess, np.inf))


@both
def test_line_fit(method):
    fit = least_squares(line, [0, 0], method=method)
    assert fit.converged
    assert_allclose([*fit.values, *fit.sigmas], [-0.46667, 0.92121, 0.68313, 0.1101], atol=5e-6)
    assert_array_equal(fit.residuals, line(fit.values))
    assert_array_equal(fit.iterations[0].residuals, Y)
    fit = least_squares(line, [0, 0], method=method, sigmas=np.where(np.isin(T, [6, 9]), np.inf, 1))
    assert_allclose([*fit.values, *fit.sigmas], [-0.21324, 0.86765, 0.70189, 0.12127], atol=5e-6)


@both
def test_prior_spanning_thirty_decades_matches_the_normal_equations_in_good_units(method):
    rng = np.random.default_rng(0)
    design, data, mean = rng.normal(size=(30, 4)), rng.normal(size=30), rng.normal(size=4)
    block = np.array([[1, 0.9], [0.9, 1]])
    information = np.diag([0, 0, 0, 0.25])
    information[np.ix_([0, 2], [0, 2])] = np.linalg.inv(block)
    covariance = np.linalg.inv(design.T @ design + information)
    unit = np.array([1e10, 1, 1e-5, 1])
    prior = Prior.from_sigmas(mean * unit, [5, np.inf, np.inf, 2]).with_block(
        [0, 2], Prior.from_covariance((mean * unit)[::2], block * np.outer(unit[::2], unit[::2]))
    )
    fit = least_squares(lambda p: data - design @ (p / unit), 3 * unit, prior=prior, method=method)
    assert_allclose(fit.values / unit, covariance @ (design.T @ data + information @ mean), atol=1e-8)
    assert_allclose(fit.covariance / np.outer(unit, unit), covariance, atol=1e-10)


@pytest.mark.parametrize(
    "options", [{"method": "batch"}, {}, {"scaling": "marquardt", "damping": 1.0}, {"broyden_updates": 4}]
)
@pytest.mark.parametrize("upper", [np.inf, 0.7])
def test_nonlinear_fit_matches_scipy(options, upper):
    bounds = (0, [np.inf, upper, np.inf])
    expected = optimize.least_squares(decay, [1, 0.2, 0], bounds=bounds, jac="3-point", **TIGHT)

    def guarded(p):
        assert 0 <= p[1] <= upper
        return decay(p)

    fit = least_squares(guarded, [1, 0.2, 0], sigmas=0.02, bounds=bounds, **options)
    assert fit.converged
    assert_allclose(fit.values, expected.x, rtol=1e-6)
    assert_allclose(fit.covariance, 0.02**2 * np.linalg.inv(expected.jac.T @ expected.jac), rtol=1e-5)
    assert (fit.values[1] == upper) == (upper == 0.7)
    assert any("x1 rests on its bound" in text for text in fit.warnings) == (upper == 0.7)


@both
def test_rosenbrock(method):
    fit = least_squares(lambda p: [10 * (p[1] - p[0] ** 2), 1 - p[0]], [-1.2, 1], method=method)
    assert fit.converged
    assert_allclose(fit.values, 1, atol=1e-7)


def test_lm_on_the_large_residual_problem_of_brown_and_dennis():
    t = np.arange(1, 21) / 5

    def function(p):
        return (p[0] + t * p[1] - np.exp(t)) ** 2 + (p[2] + p[3] * np.sin(t) - np.cos(t)) ** 2

    fit = least_squares(function, [25, 5, -5, -1], max_iterations=1000)
    assert fit.converged
    assert fit.cost == pytest.approx(85822.2, abs=0.05)  # More, Garbow and Hillstrom (1981)


@both
def test_recovers_where_full_steps_diverge_or_leave_the_domain(method):
    assert least_squares(np.arctan, [3.0], method=method).values == pytest.approx(0, abs=1e-7)
    fit = least_squares(lambda p: np.log(p) if p[0] > 0 else [np.nan], [20.0], method=method)
    assert fit.converged
    assert fit.values == pytest.approx(1)


@both
def test_failures_are_not_called_converged(method):
    walled = least_squares(
        lambda p: p - 5 if p[0] < 1 else [np.inf], [0.0], jacobian=lambda p: [[1.0]], method=method
    )
    wrong_sign = least_squares(line, [0, 0], jacobian=lambda p: np.column_stack([T**0, T]), method=method)
    nowhere = least_squares(lambda p: [np.nan], [0.0], method=method)
    no_partials = least_squares(line, [0, 0], jacobian=lambda p: np.full((10, 2), np.nan), method=method)
    hurried = least_squares(decay, [1, 0.2, 0], method=method, max_iterations=2)
    misfit = least_squares(line, [0, 0], sigmas=1e-6, method=method, max_rms=1e4)
    assert not any(fit.converged for fit in (walled, wrong_sign, nowhere, no_partials, hurried, misfit))
    assert "first guess" in nowhere.reason
    assert "limit of 2" in hurried.reason
    assert "false minimum" in misfit.reason


@pytest.mark.parametrize("word", ["gradient", "cost"])
def test_reports_which_test_stopped_it(word):
    fit = least_squares(decay, [1, 0.2, 0], **{f"{word}_tolerance": 1e-3})
    assert fit.converged
    assert word in fit.reason


@pytest.mark.parametrize("solver", [gauss_newton, levenberg_marquardt])
def test_converges_on_a_noisy_model(solver):
    exact = least_squares(decay, [1, 0.2, 0], sigmas=0.02)
    rng = np.random.default_rng(0)

    asked = []

    def noisy(request):
        asked.append(request)
        clean = decay_evaluation(request.x)
        return Evaluation(clean.residuals + rng.normal(0, 0.02 * 0.005, 60), clean.jacobian)

    for _ in range(20):
        asked.clear()
        fit = run(solver(decay_problem([2.0, 0.6, 0.0])), noisy)
        assert fit.converged
        assert len(asked) < 25
        assert (np.abs(fit.values - exact.values) < 0.05 * exact.sigmas).all()


def test_lockstep_equals_one_at_a_time_and_wastes_no_evaluation():
    problems = [decay_problem(guess) for guess in ([3.0, 0.8, 0.5], [1.0, 0.3, 0.0], [0.0, 1.0, 0.0])]
    asked = []

    def evaluate_many(indices, requests):
        asked.extend(indices)
        return [decay_evaluation(request.x) for request in requests]

    *fits, error = run_together([catching(gauss_newton(problem)) for problem in problems], evaluate_many)
    assert isinstance(error, RankDeficientError)
    for index, fit in enumerate(fits):
        alone = run(gauss_newton(problems[index]), lambda request: decay_evaluation(request.x))
        assert_array_equal(fit.values, alone.values)
        assert asked.count(index) == len(fit.iterations)


@both
def test_rank_deficiency_names_the_combination(method):
    design = np.column_stack([T**0, T, 2 * T**0, 0 * T])
    with pytest.raises(RankDeficientError) as caught:
        least_squares(
            lambda p: Y - design @ p, np.ones(4), jacobian=lambda p: -design, names="abcd", method=method
        )
    error = pickle.loads(pickle.dumps(caught.value))
    assert "a by +1, c by -0.5" in str(error)
    assert "b by" not in str(error)
    assert_allclose(design @ error.directions.T, np.zeros((10, 2)), atol=1e-12)


def test_a_weak_problem_gives_a_covariance_and_a_warning():
    design = np.column_stack([T**0, 1 + 1e-7 * T])
    fit = least_squares(lambda p: Y - design @ p, [0, 0], jacobian=lambda p: -design, method="batch")
    assert fit.sigmas[1] == pytest.approx(1e7 / np.sqrt(82.5))
    assert "poorly determined" in fit.warnings[0]


@both
def test_rejects_only_the_outliers_from_a_distant_guess(method):
    data, bad = DECAY.copy(), [3, 10, 11, 25, 31, 40, 47, 58]
    data[bad] += [8, -0.3, 0.5, 0.2, 0.4, 0.4, -0.6, 0.4]
    sigmas = np.full(60, 0.02)
    fit = least_squares(lambda p: decay(p, data), [1, 0.2, 0], sigmas=sigmas, reject_sigma=4, method=method)
    sigmas[bad] = np.inf
    clean = least_squares(decay, [3, 0.8, 0.5], sigmas=sigmas)
    assert fit.converged
    assert list(np.flatnonzero(fit.rejected)) == bad
    assert_allclose(fit.values, clean.values, rtol=1e-6)
    assert_allclose(fit.covariance, clean.covariance, rtol=1e-5)


def test_editing_readmits_and_stops_a_cycle():
    def refit(weights):  # row 0 is always bad; row 1 looks bad only while it is in the fit
        return np.array([9, 9 * weights[1], 0, 0, 0.0]), np.zeros(5)

    editor = Editor(np.ones(5, dtype=bool), Options(reject_sigma=3))
    assert editor.review(refit)
    assert list(editor.rejected) == [True, False, False, False, False]
    assert "in turn" in editor.warnings[0]
    assert not editor.review(refit)


@both
@pytest.mark.parametrize("loss", ["huber", "cauchy"])
def test_robust_loss_matches_scipy(method, loss):
    data = DECAY + np.where(np.arange(60) % 9 == 4, 1.0, 0.0)
    expected = optimize.least_squares(decay, [3, 0.8, 0.5], args=(data,), loss=loss, f_scale=0.04, **TIGHT)
    fit = least_squares(
        lambda p: decay(p, data), [1, 0.2, 0], sigmas=0.02, loss=loss, loss_scale=2, method=method
    )
    assert fit.converged
    assert (np.abs(fit.values - expected.x) < 1e-3 * fit.sigmas).all()


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: least_squares(lambda p: [p.sum()], [0, 0]), "Too few observations: 1 cannot determine 2"),
        (lambda: Prior.from_sigmas([0, 0], [1, 0], names=["x", "cd"]), "sigma of cd is 0"),
        (lambda: Prior.from_sigmas([0], [np.nan]), "must be positive"),
        (lambda: Prior.from_covariance([0, 0], [[1, 2], [2, 1]]), "not positive definite"),
        (lambda: Prior.from_covariance([0, 0], [[1, 0.5], [0, 1]]), "not symmetric"),
        (lambda: least_squares(line, [0, 0], sigmas=-1), "sigma of observation 0"),
        (lambda: least_squares(line, [0, 0], bounds=(1, 2)), "bounds of x0"),
        (lambda: Options(loss="hubert"), "Did you mean 'huber'"),
    ],
)
def test_bad_input_names_the_cause(call, words):
    with pytest.raises(InputError, match=words):
        call()


def test_lm_stops_and_warns_where_the_minimum_has_a_singular_jacobian():
    """No real p makes p^2 + 1 vanish, so the undamped step stays one sigma long to the end."""
    fit = least_squares(lambda p: [p[0] ** 2 + 1, p[1] - 2], [3.0, 0.0], noise_floor=0.05, damping=1.0)
    assert fit.converged
    assert fit.cost == pytest.approx(1, abs=0.01)
    assert "flat, curved valley" in fit.warnings[-1]
