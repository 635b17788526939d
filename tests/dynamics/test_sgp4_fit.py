"""SGP4 as an estimator's propagator: elements through a state, their partials, and whole TLE fits."""

from dataclasses import replace

import numpy as np
import pytest
from sgp4.api import Satrec

import simkit
from simkit.dynamics.sgp4_fit import Sgp4Propagator, rough_elements
from simkit.dynamics.sgp4_orbit import Sgp4Orbit, teme_table
from simkit.dynamics.trajectory import OrbitEndedError, survivor
from simkit.environment import tables, time
from simkit.environment.orientation import IERS
from simkit.formats.catalogue import read_catalogue
from simkit.formats.tle import format_tle
from tests.support import ROOT

DAY = 86400.0
TIMES = np.linspace(0, DAY, 25)
ISS, POLAR, GPS, MOLNIYA, GEO = (
    read_catalogue(ROOT / f"tle/{name}.tle")[0]
    for name in ("iss", "sso_sentinel2a", "navstar77", "molniya3-50", "geo_nimiq4")
)
ORBITS = {
    "low": ISS,
    "polar": POLAR,
    "gps": GPS,
    "molniya": MOLNIYA,
    "geostationary": GEO,
    "near-circular": replace(ISS, eccentricity=2e-5),
    "equatorial": replace(ISS, inclination_deg=0.0),
    "retrograde": replace(ISS, inclination_deg=179.0),
    "transfer": replace(MOLNIYA, inclination_deg=7, mean_motion_rev_day=2.26, eccentricity=0.73, bstar=1e-4),
}
every_orbit = pytest.mark.parametrize("elements", ORBITS.values(), ids=ORBITS)
FAR = [3e3, -2e3, 1e3, 0.2, -0.3, 0.1]


def orbit_of(elements, days_later=0):
    """A day of the elements' own orbit, and a propagator that starts from them."""
    epoch = int(time.after(elements.epoch, days_later * DAY))
    table = teme_table(tables.environment(epoch, 0, DAY, IERS, ()).days)
    return Sgp4Orbit(elements, epoch, table, (0, DAY)), Sgp4Propagator(elements, epoch, table)


def positions(propagator, state, bstar):
    return survivor(propagator.propagate_many(state, (0, DAY), changed=[{"bstar": bstar}])).states(TIMES)[
        :, :3
    ]


@every_orbit
def test_the_elements_are_found_from_their_state_three_days_on(elements):
    orbit, propagator = orbit_of(elements, days_later=3)
    wrong = replace(elements, mean_anomaly_deg=elements.mean_anomaly_deg + 5, bstar=0.0)
    found = positions(replace(propagator, elements=wrong), orbit.states(0.0), elements.bstar)
    assert abs(found - orbit.states(TIMES)[:, :3]).max() < 1.5e-5


@every_orbit
def test_the_elements_are_found_with_no_tle_to_start_from(elements):
    orbit, propagator = orbit_of(elements)
    state = orbit.states(0.0)[0]
    blank = replace(propagator, elements=rough_elements(state, orbit.epoch, "blank"))
    assert abs(positions(blank, state, elements.bstar) - orbit.states(TIMES)[:, :3]).max() < 1.5e-5


def test_a_state_may_be_given_after_the_epoch():
    orbit, propagator = orbit_of(ISS)
    state = orbit.states(5e4)[0] + FAR
    found = survivor(propagator.propagate_many(state, (0, DAY), start=5e4, solved=[]))
    assert found.states(5e4)[0] == pytest.approx(state, abs=1.5e-6)
    assert found.transition(5e4)[0] == pytest.approx(np.eye(6), abs=3e-10)


@every_orbit
def test_the_partials_match_differences_of_whole_orbits(elements):
    orbit, propagator = orbit_of(elements, days_later=1)
    inputs = np.append(orbit.states(0.0), elements.bstar)
    partials = survivor(propagator.propagate_many(inputs[:6], (0, DAY), solved=["bstar"])).transition(TIMES)
    share = 3e-5 if elements in (GEO, ORBITS["retrograde"]) else 1e-6  # SGP4's rounding sets these
    for column, step in enumerate(np.diag([10, 10, 10, 1e-3, 1e-3, 1e-3, 1e-5])):
        ahead, behind = (positions(propagator, x[:6], x[6]) for x in (inputs + step, inputs - step))
        change = (ahead - behind) / 2
        assert abs(partials[:, :3, column] * step[column] - change).max() < share * abs(change).max() + 5e-5


def test_the_partials_stay_sound_where_sgp4_switches_its_terms():
    def transition(inclination):
        orbit, propagator = orbit_of(replace(GEO, inclination_deg=inclination), days_later=1)
        return survivor(propagator.propagate_many(orbit.states(0.0), (0, DAY), solved=[])).transition(DAY)[
            0, :3
        ]

    at, beside = transition(3.0), transition(3.001)
    assert (abs(at - beside).max(axis=0) < 8e-4 * abs(beside).max(axis=0)).all()


@pytest.mark.parametrize("elements", [replace(ISS, eccentricity=0.0), replace(GEO, inclination_deg=0.0)])
def test_a_held_tle_is_kept_as_it_is_even_where_sgp4_is_singular(elements):
    orbit, propagator = orbit_of(elements)
    assert survivor(propagator.propagate_many(orbit.states(0.0), (0, DAY), solved=[])).elements == elements


def test_near_the_equator_elements_are_right_or_refused():
    passed, refused = 0, 0
    for node in range(0, 360, 30):
        orbit, propagator = orbit_of(replace(GEO, inclination_deg=0.005, raan_deg=node))
        state = orbit.states(0.0)[0] + np.array(FAR)
        (found,) = propagator.propagate_many(state, (0, DAY))
        if isinstance(found, OrbitEndedError):
            assert "Use the numerical propagator" in str(found)
            refused += 1
        else:
            assert found.states(0.0)[0] == pytest.approx(state, abs=1.5e-6)
            passed += 1
    assert passed
    assert refused


def test_states_that_no_tle_describes_end_only_their_own_orbit():
    orbit, propagator = orbit_of(ISS)
    state = orbit.states(0.0)[0]
    backwards = orbit_of(replace(ISS, inclination_deg=180.0))[0].states(0.0)[0]
    faster, slower = (state * np.repeat([1, factor], 3) for factor in (1.5, 0.9))
    *ended, sound = propagator.propagate_many([faster, slower, backwards, state], (0, DAY))
    assert [type(each) for each in ended] == [OrbitEndedError] * 3
    assert "escapes" in str(ended[0])
    assert "179.9 deg" in str(ended[2])
    assert sound.states(DAY) == pytest.approx(orbit.states(DAY))


def scenario_of(elements, propagator, **tables):
    """Two days of position fixes from the elements' epoch, to be fitted as a TLE."""
    return simkit.Scenario(
        time={"start": time.format_time(elements.epoch, digits=6), "duration": "2 d", "step": 1200},
        orbit={"tle": format_tle(elements), "propagator": propagator},
        **{"tracking": {"type": "position", "sigma": 10}} | tables,
        estimate={"propagator": "sgp4", "offset": FAR},
    )


def without_tle(scenario, truth):
    state = truth.to_frame().loc[0, "x_m":"vz_m_s"].tolist()
    return scenario.updated({"orbit": {"position": state[:3], "velocity": state[3:]}})


@pytest.mark.parametrize("from_tle", [True, False], ids=["from a TLE", "from a state"])
@pytest.mark.parametrize("name", ["low", "near-circular", "gps", "molniya", "geostationary"])
def test_a_tle_is_recovered_from_its_own_exact_positions(name, from_tle):
    scenario = scenario_of(ORBITS[name], "sgp4")
    truth = simkit.propagate(scenario)
    if not from_tle:
        scenario = without_tle(scenario, truth)
    if ORBITS[name].mean_motion_rev_day > 10:
        scenario = scenario.updated({"estimate.guess.bstar": 0, "estimate.solve.bstar": "inf"})
    else:
        scenario = scenario.updated({"estimate.guess.bstar": ORBITS[name].bstar})
    fit = simkit.estimate(scenario, truth.to_frame()[["time", "x_m", "y_m", "z_m"]])
    assert fit.converged
    assert max(fit.rms.values()) < {"gps": 4e-5, "molniya": 5e-6}.get(name, 5e-4)
    # The sgp4 library reads both texts, so a slip of frame or unit on our side cannot cancel.
    given, found = (
        Satrec.twoline2rv(*text.splitlines()[-2:]) for text in (format_tle(ORBITS[name]), fit.tle)
    )
    for minutes in (0, 1000, 2880):
        assert found.sgp4_tsince(minutes)[1] == pytest.approx(given.sgp4_tsince(minutes)[1], abs=1e-9)
    if "bstar" in fit.parameters:
        assert found.bstar == pytest.approx(given.bstar, rel=1e-9)


def test_bstar_is_recovered_from_noisy_radar_data_within_its_sigma():
    scenario = scenario_of(
        ISS,
        "sgp4",
        sites={"name": "A", "latitude": 40, "longitude": 10, "min_elevation": 5},
        tracking=[
            {"type": "range", "sigma": 20, "step": 30},
            {"type": "range_rate", "sigma": 0.1, "step": 30},
            {"type": "azel", "sigma": 0.02, "step": 30},
        ],
    ).updated({"estimate.method": "lm", "estimate.guess.bstar": 0, "estimate.solve.bstar": "inf"})
    run = simkit.run(scenario)
    errors = run.estimate.values - np.append(orbit_of(ISS)[0].states(0.0), ISS.bstar)
    assert run.converged
    assert run.estimate.weighted_rms == pytest.approx(1, abs=0.1)
    assert run.estimate.sigmas[6] < 0.05 * ISS.bstar
    assert errors @ np.linalg.solve(run.estimate.covariance, errors) < 24.3  # chi-square 7, 99.9 %


@pytest.mark.filterwarnings("ignore:The residuals are")
@pytest.mark.parametrize("name", ["low", "gps", "geostationary"])
def test_a_tle_follows_a_numerical_orbit_to_the_kilometre_of_sgp4s_theory(name):
    forces = {"gravity": {"model": "EGM96", "degree": 8}, "third_bodies": ["sun", "moon"]}
    if name == "low":
        forces["drag"] = {"model": "exponential", "density": 2e-12, "altitude": 4.1e5, "scale_height": 6e4}
    scenario = scenario_of(ORBITS[name], "numerical", forces=forces)
    if name == "low":
        scenario = scenario.updated({"estimate.solve.bstar": "inf"})
    truth = simkit.propagate(scenario)
    fixes = truth.to_frame()[["time", "x_m", "y_m", "z_m"]]
    first, second = (simkit.estimate(each, fixes) for each in (scenario, without_tle(scenario, truth)))
    assert first.converged
    assert second.converged
    assert np.linalg.norm(list(first.rms.values())) < {"low": 1400, "gps": 330, "geostationary": 2000}[name]
    assert second.state[:3] == pytest.approx(first.state[:3], abs=2e-5)
    if name == "low":
        no_drag = simkit.estimate(scenario.updated({"estimate.solve": {}, "estimate.guess.bstar": 0}), fixes)
        assert first["bstar"] > 0
        assert first.weighted_rms < no_drag.weighted_rms / 3
