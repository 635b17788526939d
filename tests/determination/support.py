"""Scenarios and comparisons that the tests of fitting share."""

import json
import tomllib

import numpy as np
import pytest

import simkit
from simkit.estimation.covariance import nees
from tests.support import BENCHMARK

QUIET = pytest.mark.filterwarnings("ignore::simkit.SimkitWarning")


def toml(path):
    return tomllib.loads(path.read_text(encoding="utf-8"))


def low_orbit(changes=None):
    """Six hours of range and range rate from three sites, with seven parameters."""
    return simkit.load(BENCHMARK).updated({"time.duration": "6 h"} | (changes or {}))


def saved(folder):
    return json.loads((folder / "estimate.json").read_text(encoding="utf-8"))


def distance(values, wanted, covariance):
    """In sigmas, along the direction in which it is greatest."""
    return float(np.sqrt(nees(values - wanted, covariance)))


def assert_same_fit(fit, wanted, tolerance=0.05):
    assert fit.converged, fit.reason
    assert fit.parameters == wanted.parameters
    assert distance(fit.values, wanted.values, wanted.covariance) < tolerance
    np.testing.assert_allclose(fit.sigmas, wanted.sigmas, rtol=tolerance / 10)


def warned(result, words):
    return any(words in message for message in result.warnings)
