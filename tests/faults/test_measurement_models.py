"""Ordinary scenarios and files in which a correction, a bias or a burn went to the wrong place."""

import erfa
import numpy as np
import pytest
from astropy.coordinates import get_body_barycentric_posvel
from astropy.time import Time
from numpy.testing import assert_allclose

import simkit
from simkit.core.constants import SPEED_OF_LIGHT
from simkit.measurements.aberration import ascension_shift, declination_shift
from tests.determination.support import QUIET, assert_same_fit, low_orbit, warned
from tests.support import DATA, scenario

pytestmark = QUIET
ASTROMETRIC = DATA / "faults/radec-annual-aberration"
BURN = DATA / "faults/tle-burn-before-start/scenario.toml"


def test_astrometric_angles_give_the_true_orbit_with_annual_aberration():
    plain = simkit.load(ASTROMETRIC / "fit.toml")
    true = simkit.propagate(plain).states[0, :3]
    misses = [
        np.linalg.norm(simkit.estimate(own, ASTROMETRIC / "astrometric.tdm").state[:3] - true)
        for own in (plain, plain.updated({"tracking.radec.aberration": "annual"}))
    ]
    assert misses[0] == pytest.approx(3650, abs=10)
    assert misses[1] < 1


def test_aberration_is_the_direction_less_astropys_velocity_of_the_earth():
    plain, shifted = (
        simkit.simulate(scenario(tracking=[{"type": "radec", "aberration": kind}]), noise=False)
        .to_frame()
        .pivot(index=["time", "site"], columns="type", values="value")
        for kind in (None, "annual")
    )
    before, after = (
        erfa.s2c(*np.radians(own[["right_ascension", "declination"]].to_numpy().T))
        for own in (plain, shifted)
    )
    times = Time(list(plain.index.get_level_values("time")))
    wanted = before - get_body_barycentric_posvel("earth", times)[1].xyz.to_value("m/s").T / SPEED_OF_LIGHT
    assert_allclose(after, wanted / np.linalg.norm(wanted, axis=1, keepdims=True), rtol=0, atol=2e-11)


def test_aberration_carries_a_direction_across_the_pole():
    beta, angles = np.array([[1e-4], [2e-5], [0.0]]), (np.zeros(1), np.full(1, np.pi / 2 - 3e-5))
    found = erfa.s2c(angles[0] + ascension_shift(beta, *angles), angles[1] + declination_shift(beta, *angles))
    assert_allclose(found[0, :2], [-7e-5, -2e-5], rtol=1e-6)


def test_aberration_is_only_for_right_ascension_and_declination():
    with pytest.raises(simkit.InputError, match="'aberration' has no meaning for one-way azel"):
        scenario(tracking=[{"type": "azel", "aberration": "annual"}])


def errors_by_path(tracking, **tables):
    """What the biases of passes add to each path's ranges, with the simulation."""
    chosen = scenario(
        tracking=[{"type": "range", "sites": "Thule", "sigma": 1} | own for own in tracking], **tables
    )
    data, clean = simkit.simulate(chosen), simkit.simulate(chosen, noise=False).observations
    added = data.observations.truth - clean.truth
    return {path: added[clean.labels["path"] == path] for path in ("one-way", "two-way")}, data


@pytest.mark.parametrize("key", ["pass_bias", "pass_drift"])
@pytest.mark.parametrize(("own", "other"), [("two-way", "one-way"), ("one-way", "two-way")])
def test_the_error_of_a_pass_is_added_to_its_own_table_only(key, own, other):
    added, _ = errors_by_path([{"path": own, key: 30}, {"path": other}])
    assert abs(added[own]).max() > 5
    assert not added[other].any()


def test_two_tables_have_biases_of_their_own_which_a_fit_finds():
    solve = {
        "site.Thule.range_pass_bias": 100,
        "site.Thule.range_one_way_pass_bias": 100,
        "position": False,
        "velocity": False,
    }
    added, data = errors_by_path(
        [{"pass_bias": 30}, {"path": "one-way", "pass_bias": 30}], estimate={"solve": solve}
    )
    assert abs(added["one-way"] - added["two-way"]).max() > 5
    table = simkit.estimate(data.scenario, data).to_frame(data.true_values)
    assert len(table) == 2 * data.observations.labels["pass"].max()
    assert (table["error"].abs() < 4 * table["sigma"]).all()
    assert table["sigma"].max() < 1


@pytest.mark.parametrize(
    "effects",
    [{"troposphere": True}, {"transponder_delay": 1e-6}, {"tec": "50 TECU", "frequency": 4e8}],
    ids=lambda effects: next(iter(effects)),
)
def test_a_site_with_no_table_borrows_no_other_sites_corrections(effects):
    own = {"type": "range", "sites": "San Jose", "sigma": 1, **effects}
    data = simkit.simulate(
        scenario(tracking=[own, {"type": "range", "sites": "Thule", "sigma": 1}]), noise=False
    )
    fit = simkit.estimate(scenario(tracking=[own]), data.to_frame().drop(columns="sigma"))
    assert set(fit.residuals["site"]) == {"San Jose", "Thule"}
    assert fit.residuals["prefit"].abs().max() < 1e-3
    assert warned(fit, f"names 'Thule', so its rows are fitted with no {next(iter(effects))}")


@pytest.mark.parametrize("method", ["batch", "ekf"])
def test_a_count_that_begins_on_the_day_before_the_start(method):
    high = {"elements": {"semi_major_axis": "42164 km", "inclination": 3, "true_anomaly": 150}}
    tables = {
        "orbit": high,
        "sites": [{"name": "A", "latitude": 20, "longitude": -125, "min_elevation": -90}],
    }
    settings = {"solve": {"position": 10, "velocity": 1e-3}}
    chosen = scenario(tracking=[{"type": "range_rate", "sigma": 1e-3}], estimate=settings, **tables)
    before = scenario(tracking=[{"type": "range", "step": 300}], **tables)
    before = before.updated({"time.start": "2006-06-26T23:00:00", "orbit.epoch": chosen.time.start})
    ranges = simkit.simulate(before, noise=False).to_frame()
    rates = ranges.assign(type="range_rate", value=ranges["value"].diff(6) / 1800, count_interval_s=1800.0)
    fit = simkit.estimate(chosen, rates.iloc[13:30].drop(columns=["t_s", "truth", "sigma"]), method=method)
    assert (fit.converged, fit.problem.t_s[0]) == (True, 300)
    assert fit.residuals["residual"].abs().max() < 1e-5


def test_a_burn_between_a_tles_epoch_and_the_start_is_applied():
    burning = simkit.load(BURN)
    found, quiet = (
        simkit.propagate(own).states[0] for own in (burning, burning.updated({"forces.manoeuvres": []}))
    )
    from_the_burn = burning.updated({"time.start": "2024-03-01T03:00:00"})
    assert_allclose(found, simkit.propagate(from_the_burn).states[-1], rtol=0, atol=1e-3)
    assert np.linalg.norm(found[:3] - quiet[:3]) == pytest.approx(35e3, rel=0.1)
    before_the_epoch = burning.updated({"forces.manoeuvres.1.time": "2024-02-29T20:00:00"})
    assert (simkit.propagate(before_the_epoch).states[0] == quiet).all()


def test_a_burn_that_the_elements_may_hold_or_that_a_data_set_skips_is_named():
    changes = {"time.start": "2024-02-29T19:00:00", "forces.manoeuvres.1.time": "1 h"}
    assert warned(simkit.propagate(simkit.load(BURN).updated(changes)), "counts twice")
    drawn = {"dataset.orbits": {"altitude": "900 km"}, "forces.manoeuvres": [{"time": -60, "dv": [0, 1, 0]}]}
    assert warned(simkit.dataset(low_orbit(drawn), 1, workers=1), "before then is left out")


@pytest.fixture(scope="module")
def halves():
    whole = low_orbit({"time.duration": "1 d", "estimate.solve": {"cd": "inf", "cr": "inf"}})
    rows = simkit.simulate(whole).observations
    early, late = rows.take(slice(len(rows) // 2)), rows.take(slice(len(rows) // 2, None))
    return whole, rows, simkit.estimate(whole, early), late


@pytest.mark.parametrize(
    "changes",
    [
        {"spacecraft.drag_area": 6},
        {"spacecraft.srp_area": 1, "spacecraft.mass": 500},
        {"estimate.guess.mass": 2000},
        {
            "spacecraft.drag_area": 6,
            "time.start": "2006-06-27T12:00:00",
            "orbit.epoch": "2006-06-27T00:00:00",
        },
    ],
)
def test_a_priors_coefficients_are_restated_for_another_area_or_mass(halves, changes):
    whole, rows, earlier, late = halves
    fit = simkit.estimate(whole.updated(changes), late, prior=earlier)
    assert_same_fit(fit, simkit.estimate(whole.updated(changes), rows))
    assert warned(fit, "was multiplied by")


def test_a_priors_coefficient_of_another_atmosphere_is_left_out(halves):
    whole, _, earlier, late = halves
    fit = simkit.estimate(whole.updated({"forces.drag.density": 1e-13}), late, prior=earlier)
    assert warned(fit, "The prior's cd held only for its own passes, times or force model")
    assert abs(fit["cd"] - 2.2 * 3.614) < 4 * fit.sigmas[6]
