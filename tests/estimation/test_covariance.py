"""Covariance tools against closed forms."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from simkit.core.errors import InputError
from simkit.estimation import covariance as tools


def test_correlations_and_nees_across_scales():
    covariance = np.array([[1e20, 0.6e5], [0.6e5, 1e-10]])
    assert_allclose(tools.correlations(covariance), [[1, 0.6], [0.6, 1]])
    assert tools.nees(np.array([1e10, 1e-5]), covariance) == pytest.approx(2 / 1.6)


def test_ellipse():
    covariance = np.array([[5.0, 4.0], [4.0, 5.0]])
    ellipse = tools.error_ellipsoid(covariance)
    assert_allclose(ellipse.semi_axes, [1, 3])
    assert abs(ellipse.axes[1].sum()) == pytest.approx(np.sqrt(2))
    assert ellipse.probability == pytest.approx(1 - np.exp(-0.5))
    assert_allclose(tools.error_ellipsoid(covariance, probability=1 - np.exp(-2)).semi_axes, [2, 6])
    with pytest.raises(InputError, match="not positive definite"):
        tools.error_ellipsoid(covariance - 2 * np.eye(2))


def test_rtn_of_a_climbing_polar_orbit():
    state = np.array([0, 7e6, 0, 0, 500, 7e3])
    assert_allclose(tools.rtn_rotation(state), [[0, 1, 0], [0, 0, 1], [1, 0, 0]])
    assert_allclose(
        tools.covariance_in_rtn(np.diag(np.arange(1.0, 8)), state), np.diag([2, 3, 1, 5, 6, 4, 7])
    )


def test_mapping_under_an_uncertain_constant_acceleration():
    sensitivities = np.eye(6, 7) + 10 * np.eye(6, 7, 3)
    sensitivities[0, 6] = 50
    mapped = tools.map_covariance(np.eye(7), tools.full_transition(sensitivities))
    assert_allclose(mapped[0], [1 + 100 + 2500, 0, 0, 10 + 500, 0, 0, 50])


def test_an_unestimated_bias_goes_straight_into_a_mean():
    ones = np.ones((16, 1))
    found = tools.consider_covariance(
        np.array([[0.25]]), ones, np.full(16, 2.0), partials=ones, uncertainty=np.array([[9.0]])
    )
    assert_allclose(found.sensitivity, [[-1]])
    assert_allclose(found.joint, [[9.25, -9], [-9, 9]])
    assert_allclose(found.covariance, [[9.25]])
