"""Fits with no first guess: the Kaena Point pass, and simulated data of each kind."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import simkit
from tests.determination.support import QUIET, assert_same_fit, saved, toml, warned
from tests.support import DATA, command

pytestmark = QUIET
EXPECTED = toml(DATA / "kaena" / "expected.toml")
FIRST, NEXT = "bundled:scenarios/kaena_first10.txt", "bundled:scenarios/kaena_next8.txt"


def assert_meets(found, wanted):
    """An estimate.json against whatever a block of expected.toml states."""
    values, sigmas = np.array(found["values"]) / 1e3, np.array(found["sigmas"])
    assert_allclose(values[:3], wanted["position_km"], rtol=0, atol=wanted["position_atol_km"])
    assert_allclose(values[3:], wanted["velocity_km_s"], rtol=0, atol=wanted["velocity_atol_km_s"])
    if "sigma_rtol" in wanted:
        assert_allclose(sigmas[:3], wanted["position_sigma_m"], rtol=wanted["sigma_rtol"])
        assert_allclose(
            found["ellipsoid"]["semi_axes"], wanted["ellipsoid_1sigma_m"], rtol=wanted["sigma_rtol"]
        )
    if "covariance" in wanted:
        assert_allclose(sigmas[3:], wanted["velocity_sigma_m_s"], rtol=wanted["sigma_rtol"])
        difference = np.array(found["covariance"]) - 1e6 * np.array(wanted["covariance"])
        assert abs(difference / np.outer(sigmas, sigmas)).max() < wanted["covariance_tol"]


@pytest.mark.parametrize(("files", "block"), [([FIRST], "first10"), ([FIRST, NEXT], "all18")])
def test_kaena(files, block, tmp_path):
    assert command("estimate", "kaena", *files, "--no-report", "-o", tmp_path) == 0
    found, wanted = saved(tmp_path), EXPECTED["computed"][block]
    assert_meets(found, wanted)
    assert_meets(found, EXPECTED["published"].get(block, wanted))
    rms = [
        found["rms"]["azimuth"],
        found["rms"]["elevation"],
        found["rms"]["range"] / 1e3,
        found["weighted_rms"],
    ]
    assert_allclose(rms, [*wanted["residual_rms"], wanted["weighted_rms"]], rtol=wanted["rms_rtol"])
    assert "Gibbs" in found["first_guess_from"]
    assert not found["warnings"]


def test_kaena_without_earth_orientation_data():
    found = simkit.estimate(simkit.load("kaena").updated({"environment.iers_data": False}), [FIRST, NEXT])
    assert_meets(found.to_dict(), EXPECTED["computed"]["all18_without_earth_orientation_data"])


def test_ten_rows_then_eight_more(tmp_path):
    assert command("estimate", "kaena", FIRST, "--no-report", "-o", tmp_path / "a") == 0
    prior = tmp_path / "a" / "estimate.json"
    assert command("estimate", "kaena", NEXT, "--prior", prior, "--no-report", "-o", tmp_path / "b") == 0
    found, whole = saved(tmp_path / "b"), simkit.estimate(simkit.load("kaena"), [FIRST, NEXT])
    assert_meets(found, EXPECTED["computed"]["all18"])
    assert np.linalg.norm(found["values"][:3] - whole.values[:3]) < 0.1
    assert not found["warnings"]


@pytest.mark.parametrize("method", ["ckf", "joseph", "potter", "ekf", "ukf"])
def test_filters_with_no_prior_and_no_guess(method):
    batch, found = (simkit.estimate(simkit.load("kaena"), [FIRST, NEXT], method=m) for m in ("batch", method))
    assert found.method == method
    assert_same_fit(
        found, batch, tolerance=0.5 if method == "ukf" else 0.05
    )  # its covariance holds curvature
    assert warned(found, "started from a least-squares fit")


@pytest.mark.parametrize(
    ("name", "tracking", "methods"),
    [
        ("iss", [{"type": "azel", "step": 20, "sigma": "18 arcsec"}], "Gauss Gooding"),
        ("navstar", [{"type": "radec", "step": 900, "sigma": "2 arcsec"}], "Gauss Gooding"),
        ("molniya", None, "Gibbs Herrick-Gibbs"),
        ("navstar", [{"type": "position", "step": 900, "sigma": 3}], "Gibbs Herrick-Gibbs"),
    ],
)
def test_a_first_orbit_leads_to_the_same_fit_as_a_guess(name, tracking, methods):
    scenario = simkit.load(name).updated({"estimate": {}} | ({"tracking": tracking} if tracking else {}))
    data = simkit.simulate(scenario)
    found = simkit.estimate(scenario.updated({"orbit": None, "estimate.initial": "iod"}), data)
    assert found.origin in methods.split()
    assert_same_fit(found, simkit.estimate(scenario, data))


def test_data_that_give_no_first_orbit_are_refused():
    scenario = simkit.load("kaena")
    with pytest.raises(simkit.InputError, match="needs pairs of angles"):
        simkit.estimate(scenario.updated({"estimate.types": "range"}), FIRST)
    rows = simkit.estimate(scenario, FIRST).observations
    with pytest.raises(simkit.InputError, match="Too few observations"):
        simkit.estimate(scenario, rows.take(rows.times <= np.unique(rows.times)[1]))
