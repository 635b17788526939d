"""Against Orekit's stored trajectories and observations, at default settings; see data/reference."""

import numpy as np
import pandas as pd
import pytest

import simkit
from tests.support import REFERENCE, reference

NUMERICAL = ["leo-zonal", "leo-20x20", "molniya"]
ARCSEC = 1 / 3600
# About three times what is measured, in m, m/s and degrees; see docs/validation.md.
LIMITS = {
    "leo-zonal": {
        "position": 4.5e-3,
        "range": 0.05,
        "range_rate": 3e-4,
        "angles": 0.014 * ARCSEC,
        "fit": 0.055,
    },
    "leo-20x20": {
        "position": 3.5e-3,
        "range": 0.048,
        "range_rate": 2.5e-4,
        "angles": 0.009 * ARCSEC,
        "fit": 0.048,
    },
    "molniya": {"position": 2e-3, "range": 0.045, "range_rate": 1e-5, "angles": 0.002 * ARCSEC, "fit": 0.15},
    "leo-tides": {"position": 3.5e-3},
    "gps-sgp4": {"position": 3.0, "range": 1.3, "angles": 0.05 * ARCSEC},
}


def position_error(case):
    expected = pd.read_csv(REFERENCE / case / "truth.csv")
    found = simkit.propagate(reference(case)).to_frame()
    assert list(found.columns) == list(expected.columns)
    assert found["time"].tolist() == expected["time"].tolist()
    return np.linalg.norm(found.iloc[:, 2:5] - expected.iloc[:, 2:5], axis=1).max()


def observation_errors(case):
    """The largest difference by type; angles are on the sky."""
    expected = pd.read_csv(REFERENCE / case / "observations.csv")
    found = simkit.simulate(reference(case), noise=False).to_frame().astype({"site": str, "type": str})
    both = expected.merge(found, on=["time", "site", "type"], suffixes=("", "_ours"), validate="1:1")
    assert (
        len(both) == len(expected) > 0.98 * len(found) - 12
    )  # Orekit's lacks the ends, and samples at the mask
    table = both.pivot(index=["time", "site"], columns="type", values=["value", "value_ours"])
    errors = (table["value_ours"] - table["value"]).abs()
    for longitude, latitude in (("azimuth", "elevation"), ("right_ascension", "declination")):
        if longitude in errors:
            errors[longitude] *= np.cos(np.radians(table["value"][latitude]))
    return errors.max()


@pytest.mark.parametrize("case", [*NUMERICAL, "gps-sgp4", "leo-tides"])
def test_truth(case):
    error = position_error(case)
    print(f"{case}: position {error * 1e3:.1f} mm")
    assert error < LIMITS[case]["position"]


@pytest.mark.parametrize("case", [*NUMERICAL, "gps-sgp4"])
def test_observations(case):
    for kind, error in observation_errors(case).items():
        print(f"{case}: {kind} {error * (1 if kind.startswith('range') else 3600):.2g} (m, m/s or arcsec)")
        assert error < LIMITS[case][kind if kind.startswith("range") else "angles"], kind


@pytest.mark.parametrize("method", ["batch", "lm"])
@pytest.mark.parametrize("case", NUMERICAL)
@pytest.mark.parametrize("offset", [[1000, 0, 0, 0, 1, 0], [-577, 577, -577, 0.577, -0.577, -0.577]])
def test_fitting_orekits_observations_returns_its_state(case, method, offset):
    scenario = reference(case).updated({"estimate.offset": offset})
    fit = simkit.estimate(scenario, REFERENCE / case / "observations.csv", method=method)
    assert fit.converged
    error = np.linalg.norm(fit.state[:3] - scenario.orbit.position)
    print(f"{case}: {method} fit {error * 1e3:.0f} mm")
    assert error < LIMITS[case]["fit"]
