"""Scenarios and comparisons that the tests of covariance analysis share."""

import warnings

import numpy as np

import simkit
from tests.support import scenario

PRIORS = {"position": 100, "velocity": 0.1, "cd": 0.2}
WHITE = {"spectral_density": 1e-11}
GAUSS_MARKOV = {"gauss_markov_sigma": 1e-7, "correlation_time": 2000}
BURN = [{"time": "3 h", "dv": [0, 0.1, 0]}]


def case(changes=None):
    """Six hours of range and range rate from two sites, for the state and cd, with these keys changed."""
    base = scenario(estimate={"solve": PRIORS})
    return base.updated({"sites": base.to_dict()["sites"][:2]}).updated(changes or {})


def quietly(function, *arguments, **options):
    """Its warnings are still in the result."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", simkit.SimkitWarning)
        return function(*arguments, **options)


def analysed(chosen, **options):
    return quietly(simkit.covariance, chosen, **options)


def noise_free_fit(chosen, truth=None):
    return quietly(simkit.estimate, chosen, quietly(simkit.simulate, truth or chosen, noise=False))


def apart(first, second):
    """The largest difference of two covariances, over the product of the second's sigmas."""
    sigmas = np.sqrt(np.einsum("...ii->...i", second))
    return abs((first - second) / (sigmas[..., None] * sigmas[..., None, :])).max()
