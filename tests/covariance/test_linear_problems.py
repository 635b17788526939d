"""The mathematics of the budget, against small problems that are solved here by other means."""

from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from simkit.estimation.error_budget import BatchErrors, CorrelatedNoise, Noise
from simkit.estimation.filters.error_budget import SmootherErrors
from simkit.estimation.filters.system import Reference, Step
from simkit.estimation.prior import Prior


def test_the_mean_of_four_readings_with_a_prior():
    """Four readings with a sigma of 2 hold as much information as a prior with a sigma of 1."""
    rows = np.arange(4)
    common = CorrelatedNoise(rows, rows * 1.0, np.full(4, 3.0), 1e15)  # one error, shared by all
    errors = BatchErrors(
        ["level"],
        np.ones((4, 1)),
        np.full(4, 2.0),
        Prior.from_sigmas([0], [1]),
        np.full((1, 6, 1), 10.0),
        Noise(np.full(4, 16.0), [common]),
    )
    assert errors.noise.start.item() == pytest.approx(1 / 4)
    assert errors.a_priori.start.item() == pytest.approx(1 / 4)
    assert errors.actual_noise.start.item() == pytest.approx(4 * 16 / 8**2 + (3 / 2) ** 2)
    assert errors.noise.along[0, 0, 0] == pytest.approx(100 / 4)
    moved = errors.response(np.array([[6.0, 0.0]]), np.array([[0.0, 8.0]] * 4))
    assert_allclose(moved.start, [[3, 4]])


def test_correlated_noise_against_its_whole_matrix():
    random = np.random.default_rng(0)
    t, sigmas, gains = (
        np.sort(random.uniform(0, 100, 9)),
        random.uniform(1, 2, 9),
        random.normal(size=(20, 3)),
    )
    rows = np.arange(9) * 2
    whole = np.outer(sigmas, sigmas) * np.exp(-abs(t[:, None] - t) / 15)
    assert_allclose(CorrelatedNoise(rows, t, sigmas, 15).through(gains), gains[rows].T @ whole @ gains[rows])


@pytest.mark.parametrize("free", [False, True])
def test_a_smoother_against_one_solution_for_all_of_its_unknowns(free):
    """The unknowns are the first state, with 7 parameters and 3 accelerations, and each step's noise."""
    random, size, counts = np.random.default_rng(1), 10, [2, 0, 3, 1, 0, 4, 5, 0]
    rows = np.split(np.arange(sum(counts)), np.cumsum(counts)[:-1])
    m, times = sum(counts), np.arange(len(counts), dtype=float)
    steps = [
        Step(None, None, np.eye(size) + 0.2 * random.normal(size=(size, size)), random.normal(size=(size, 2)))
        for _ in times[1:]
    ]
    partials, (variances, actual) = random.normal(size=(m, size)), random.uniform(1, 4, (2, m))
    prior = np.array([np.inf if free else 1.0, 2, 3, 1, 2, 3, 4])
    noise = SimpleNamespace(gauss_markov_sigma=(0.5, 0.6, 0.7))
    system = SimpleNamespace(n=7, size=size, times=times, rows=rows, variances=variances, noise=noise)
    wanted = [0, 1, 3, 6, 7]
    found = SmootherErrors(
        system, Reference(None, steps, None, partials), times[wanted], prior, np.full(7, 1e6), actual
    )

    states = [np.eye(size, size + 2 * len(steps))]
    for k, step in enumerate(steps):
        states.append(step.transition @ states[-1])
        states[-1][:, size + 2 * k : size + 2 * k + 2] += step.noise_root
    design = np.vstack([partials[own] @ state for own, state in zip(rows, states, strict=True)])
    weights = 1 / np.concatenate([prior, noise.gauss_markov_sigma, np.ones(2 * len(steps))]) ** 2
    covariance = np.linalg.inv(design.T @ (design / variances[:, None]) + np.diag(weights))
    gain, is_prior = covariance @ design.T / variances, np.arange(len(weights)) < 7
    expected = {
        "noise": gain * variances @ gain.T,
        "actual_noise": gain * actual @ gain.T,
        "a_priori": covariance * (weights * is_prior) @ covariance,
        "process_noise": covariance * (weights * ~is_prior) @ covariance,
    }
    along = np.array(states)[wanted, :6]
    for name, part in expected.items():
        assert_allclose(getattr(found, name).start, part[:7, :7], atol=1e-7)
        assert_allclose(getattr(found, name).along, along @ part @ along.mT, atol=1e-7)

    offsets, data = random.normal(size=(7, 2)), random.normal(size=(m, 2))
    moved = gain @ data + covariance[:, :7] * weights[:7] @ offsets
    assert_allclose(found.response(offsets, data).start, moved[:7], atol=1e-7)
    assert_allclose(found.response(offsets, data).along, along @ moved, atol=1e-7)

    early = slice(sum(counts[:4]))  # the rows up to the third time that is wanted
    so_far = np.linalg.inv(design[early].T @ (design[early] / variances[early, None]) + np.diag(weights))
    moved = so_far @ (design[early].T @ (data / variances[:, None])[early])
    assert_allclose(found.filtered[2], along[2] @ so_far @ along[2].T, atol=1e-7)
    assert_allclose(found.filtered_response(0 * offsets, data)[2], along[2] @ moved, atol=1e-7)
