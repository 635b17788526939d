"""The Tapley-Schutz-Born problem, against every block of its expected.toml.

The published figures keep the tolerances of that file, which their rounding sets. Where simkit comes much
nearer than a tolerance there, the limit is given here.
"""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import simkit
from simkit.results.estimate_file import read_estimate
from tests.determination.support import QUIET, distance, saved, toml, warned
from tests.support import command, shared

pytestmark = QUIET
TYPES = ("range", "range_rate")


@pytest.fixture(scope="module")
def expected():
    return toml(shared("data/statod/expected.toml"))


def fit(changes=None):
    return simkit.estimate(simkit.load("statod").updated(changes or {}), shared("data/statod/ObsData.txt"))


def assert_within(found, wanted, tolerances):
    assert (abs(np.subtract(found, wanted)) <= tolerances).all(), np.subtract(found, wanted) / tolerances


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    out = tmp_path_factory.mktemp("statod")
    assert command("estimate", "statod", shared("data/statod/ObsData.txt"), "--no-report", "-o", out) == 0
    return out


def test_iterations_and_solution(folder, expected):
    found, published, computed = saved(folder), expected["published"], expected["computed"]
    for kind in TYPES:
        rms, wanted = [each["rms"][kind] for each in found["iterations"]], published["iterations"]
        assert_within(rms, wanted[f"{kind}_rms"], np.multiply(wanted[f"{kind}_rms"], wanted[f"{kind}_rtol"]))
        assert_allclose(rms, computed["iterations"][f"{kind}_rms"], rtol=2.5e-5)
    published, computed = published["solution"], computed["solution"]
    assert_within(found["values"], published["state"], published["state_atol"])
    assert_within(found["values"], computed["state"], 0.005 * np.array(computed["sigma"]))
    for block in (published, computed):
        assert_allclose(found["sigmas"], block["sigma"], rtol=2e-7)
    assert not found["warnings"]


def test_state_and_ellipsoid_at_the_last_observation(folder, expected):
    wanted, end = expected["computed"]["solution"], read_estimate(folder).predict(18340)
    tolerances = np.repeat([2e-5, 5e-8], 3)
    assert_within(end.states[0], wanted["state_at_18340_s"], tolerances)
    assert_allclose(end.ellipsoid().semi_axes, wanted["ellipsoid_1sigma_at_18340_s_m"], rtol=9e-5)


@pytest.mark.parametrize("kind", TYPES)
def test_one_type_alone(kind, expected):
    published, computed = (expected[block][f"{kind}_only"] for block in ("published", "computed"))
    found = fit({"estimate.types": kind})
    rms = [each["rms"][kind] for each in found.iterations[:3]]
    assert_within(rms, published["rms"], np.multiply(published["rms"], published["rms_rtol"]))
    assert_allclose(rms, computed["rms"], rtol=2.5e-5 if kind == "range" else 1.4e-5)
    assert_allclose(found.sigmas, published["sigma"], rtol=2e-7)
    assert_within(found.values, computed["state"], (0.005 if kind == "range" else 4e-4) * found.sigmas)


@pytest.mark.parametrize("station", ["337", "394", "none"])
def test_another_station_fixed(station, expected):
    wanted = expected["computed"][f"fix_{station}"]
    sigmas = {
        f"estimate.solve.site.{name}.position": 1e-5 if name == station else 1e3
        for name in ("101", "337", "394")
    }
    found = fit(sigmas)
    assert found.converged
    assert_allclose([found.rms[kind] for kind in TYPES], wanted["rms"], rtol=8e-6)
    assert found["cd"] == pytest.approx(wanted["cd"], abs=2e-5)
    assert_allclose(found.sigmas[:3], wanted["position_sigma_m"], rtol=7e-5)
    assert warned(found, "poorly determined" if station == "none" else "times their sigmas")


@pytest.mark.parametrize("passes", [1, 2])
def test_potter_pass_by_pass(passes, expected):
    wanted, solution = expected["computed"]["square_root_filter"], expected["computed"]["solution"]
    limit = {"estimate.iterate": False} if passes == 1 else {"estimate.solver.max_iterations": 2}
    found = fit({"estimate.method": "potter"} | limit)
    state = wanted["pass1_state"] if passes == 1 else solution["state"]
    assert_within(
        found.values, state, (wanted["tol_sigma"] if passes == 1 else 0.008) * np.array(solution["sigma"])
    )
    rms = [np.sqrt((found.residuals.query(f"type == {kind!r}")["updated"] ** 2).mean()) for kind in TYPES]
    assert_allclose(rms, wanted[f"pass{passes}_postfit_rms"], rtol=1e-4 if passes == 1 else 2e-5)


@pytest.mark.parametrize(
    ("asked", "used"), [("lm", "lm"), ("potter", "potter"), ("ekf", "potter"), ("ukf", "potter")]
)
def test_other_methods_equal_the_batch(asked, used, folder):
    batch, found = read_estimate(folder), fit({"estimate.method": asked})
    assert (found.converged, found.method) == (True, used)
    assert distance(found.values, batch.values, batch.covariance) < (0.01 if used == "lm" else 0.03)
    assert_allclose(found.sigmas, batch.sigmas, rtol=1e-10 if used == "lm" else 5e-5)
    assert found.summary().startswith(used if asked == used else f"potter (in place of {asked})")


@pytest.mark.parametrize("method", ["ckf", "joseph"])
def test_covariance_forms_report_their_loss_of_definiteness(method, tmp_path):
    limit = "estimate.solver.max_iterations=3"
    assert command("run", "statod", "--method", method, "--set", limit, "--no-report", "-o", tmp_path) == 3
    assert saved(tmp_path)["lost_definiteness"]
    assert "definiteness" in saved(tmp_path)["reason"]
    assert not (tmp_path / "history.csv").exists()


@pytest.mark.parametrize("horizon", ["geocentric", "geodetic"])
def test_the_published_week_of_passes(horizon, folder, expected, tmp_path):
    week = "--start", "5 h", "--end", 604780, "--step", 20, "--horizon", horizon
    assert command("passes", "statod", "--estimate", folder / "estimate.json", *week, "-o", tmp_path) == 0
    found = pd.read_csv(tmp_path / "pass_statistics.csv")
    wanted = (
        expected["published"]["passes"]
        if horizon == "geocentric"
        else expected["computed"]["passes_geodetic_horizon"]
    )
    assert found["count"].tolist() == wanted["count"]
    assert found["total_s"].tolist() == wanted["total_s"]
    if horizon == "geocentric":
        assert found["longest_s"].tolist() == wanted["max_s"]
        assert_allclose(found["mean_s"], wanted["mean_s"], atol=1e-3)
        # The report's shares are of the time since the epoch, not of the window.
        assert_allclose(found["percent"] * (1 - 18000 / 604780), wanted["percent"], atol=1.5e-4)


def test_the_bundled_scenario_fits_its_own_data():
    run = simkit.run(simkit.load("statod"))
    assert run.converged
    assert (abs(run.to_frame()["error"]) < 4 * run.to_frame()["sigma"]).all()


def test_with_no_station_and_no_prior_the_unseen_rotation_is_named():
    free = {"position": "inf", "velocity": "inf", "site.*.position": "inf"}
    with pytest.raises(simkit.InputError, match=r"a joint change of x by .* site\.394\.y .* unobservable"):
        simkit.run(simkit.load("statod").updated({"estimate.solve": free}))
