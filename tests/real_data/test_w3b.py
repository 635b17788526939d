"""Real range, azimuth and elevation of a transfer orbit, against Orekit's fit of the same data."""

import numpy as np
import pandas as pd
import pytest

import simkit
from tests.real_data.cases import fitted, load, report
from tests.support import shared

OREKIT_SCATTER = {"range": 4.3747, "azimuth": 0.010063, "elevation": 0.011605}
OREKIT_POSITION = [-40541446.236, -9905357.943, 206777.082]  # EME2000


@pytest.fixture(scope="module")
def fit():
    return fitted(load("w3b"), shared("data/w3b/W3B.aer"))


def test_the_scatter_is_within_15_percent_of_orekits(fit):
    scatter = fit.residuals.groupby("type", observed=True)["residual"].std()
    ratios = {kind: scatter[kind] / theirs for kind, theirs in OREKIT_SCATTER.items()}
    report(
        "W3B",
        fit,
        ", ".join(f"{k} {scatter[k]:.4g} ({ratio:.3f} of Orekit's)" for k, ratio in ratios.items()),
    )
    assert len(fit.observations) == 182 + 2 * 339
    assert max(ratios.values()) <= 1.15


def test_the_orbit_and_biases_agree_with_orekits_within_a_third_of_a_sigma(fit):
    """Elevation biases are only printed: they absorb the difference between the models of refraction."""
    theirs = fit.scenario.updated({"orbit.position": OREKIT_POSITION, "time.duration": 60})
    apart = fit.state[:3] - simkit.propagate(theirs).to_frame()[["x_m", "y_m", "z_m"]].to_numpy()[0]
    sites, ours = pd.read_csv(shared("data/w3b/stations.csv")), fit.to_frame()
    gaps = {}
    for kind, column in {
        "range": "range_bias_m",
        "azimuth": "az_bias_deg",
        "elevation": "el_bias_deg",
    }.items():
        rows = ours.loc[[f"site.{name}.{kind}_bias" for name in sites["name"]]]
        gaps[kind] = abs(rows["estimate"] - sites[f"ref_{column}"].to_numpy())
        assert kind == "elevation" or (gaps[kind] < rows["sigma"] / 3).all()
    largest = ", ".join(f"{kind} {gap.max():.2g}" for kind, gap in gaps.items())
    report(
        "W3B", fit, f"{np.linalg.norm(apart):.0f} m from Orekit's position; biases differ by up to {largest}"
    )
    assert (abs(apart) < fit.sigmas[:3] / 3).all()
