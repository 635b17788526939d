"""Loading a case's scenario, and printing what its fit reached (seen with `pytest tests/real_data -s`)."""

import tomllib
from pathlib import Path

import simkit
from tests.support import shared


def load(case, data=None):
    """A scenario of this folder. One that names files is read as if it lay in the folder `data` of them."""
    path = Path(__file__).with_name(f"{case}.toml")
    if data is None:
        return simkit.load(path)
    return simkit.Scenario.from_dict(tomllib.loads(path.read_text()), folder=shared(f"data/{data}"))


def fitted(scenario, observations):
    fit = simkit.estimate(scenario, observations)
    assert fit.converged, fit.reason
    assert not fit.residuals["rejected"].any()
    return fit


def report(case, fit, figures):
    print(f"\n{case} ({len(fit.parameters)} parameters, {len(fit.observations)} values): {figures}")
