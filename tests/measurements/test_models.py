"""The observables and what composes onto them. Orekit's values are in tests/test_reference.py."""

import erfa
import numpy as np
import pytest

import simkit
from simkit.core.constants import SPEED_OF_LIGHT
from simkit.measurements.atmosphere import Troposphere
from simkit.measurements.sites import Site
from tests.support import scenario

SITE = [{"name": "A", "latitude": 37.3352, "longitude": -121.8811, "height": 25, "min_elevation": 5}]
CARRIER = 2.2e9
PATHS = ["geometric", "one-way", "two-way"]
HIGH = {"elements": {"semi_major_axis": "26560 km", "eccentricity": 0.3, "inclination": 55, "raan": 120}}


def observed(tracking, site=None, **tables):
    """Noise-free values by time and type."""
    chosen = scenario(sites=[SITE[0] | (site or {})], tracking=tracking, **tables)
    return simkit.simulate(chosen, noise=False).to_frame().pivot(index="t_s", columns="type", values="value")


def five_point_rate(column):
    return (column.shift(2) - 8 * column.shift(1) + 8 * column.shift(-1) - column.shift(-2)) / 12


EFFECTS = {
    "range": {"troposphere": True, "tec": "50 TECU", "frequency": 4e8},
    "range_rate": {"troposphere": True, "tec": "50 TECU", "frequency": 4e8},
    "doppler": {"troposphere": True, "count_interval": 10, "frequency": CARRIER},
    "azel": {"troposphere": True},
}
CASES = [
    (kind, path, {"frequency": CARRIER} if kind == "doppler" else {})
    for kind in [*EFFECTS, "radec"]
    for path in PATHS
]
CASES += [("radec", "one-way", {"aberration": "annual"}), ("velocity", "geometric", {})]
CASES += [("range_rate", path, {"rate": "projected"}) for path in PATHS[1:]]
CASES += [(kind, "two-way", effects) for kind, effects in EFFECTS.items()] + [("position", "geometric", {})]


def share_allowed(name, kind, path, effects, high):
    """Of the largest partial. Light time changes each by 2e-5 of itself, which these limits see."""
    if name in ("mu", "cr"):
        if high and kind in ("range_rate", "doppler") and path != "geometric":
            return 5e-5 if name == "mu" else 1.2e-5  # they leave out what it does during the light time
        return 3e-8 if high else 2e-7
    if high and "count_interval" in effects:
        return 5e-6
    if ("bias" in name or "drift" in name) and "time" not in name:  # rounding, over a small step
        return {"range": 4e-6, "position": 4e-6, "doppler": 1e-6, "range_rate": 1e-7, "velocity": 1e-7}.get(
            kind, 1e-10
        )
    return 3e-7 if name == "vx" and not high else 6e-8


@pytest.mark.parametrize("orbit", [{}, {"orbit": HIGH}], ids=["low", "high"])
@pytest.mark.parametrize(("kind", "path", "effects"), CASES)
def test_every_partial_against_differences(kind, path, effects, orbit):
    of_fixes = {"position": {"x_bias": 1, "z_drift": 1}, "velocity": {"vx_bias": 1, "vz_drift": 1}}
    solve = {"mu": 1, "cr": 1} | of_fixes.get(kind, {"site.*": 1})
    guess = {} if kind in of_fixes else {"site.A.time_bias": 0.3}
    if kind == "doppler":
        solve, guess = solve | {"frequency_offset": 1}, guess | {"frequency_offset": 5e4}
    tracking = [{"type": kind, "path": path, "step": 120, "sigma": 1, **effects}]
    chosen = scenario(sites=SITE, tracking=tracking, estimate={"solve": solve, "guess": guess}, **orbit)
    table = simkit.simulate(chosen).observations
    problem = simkit.problem(chosen, table)
    analytic = problem.jacobian(problem.guess)
    steps = {
        "x": 3,
        "y": 3,
        "z": 3,
        "vx": 1e-3,
        "vy": 1e-3,
        "vz": 1e-3,
        "mu": 1e8,
        "cr": 20,
        "time_bias": 0.02,
    }
    for column, name in enumerate(problem.parameters):
        step = (
            steps.get(name.split(".")[-1], 1e-7 if "drift" in name else 1e-2)
            * np.eye(len(problem.parameters))[column]
        )
        numeric = (problem.residuals(problem.guess - step) - problem.residuals(problem.guess + step)) / (
            2 * step.sum()
        )
        limit = share_allowed(name, kind, path, effects, high=bool(orbit)) * abs(numeric).max()
        np.testing.assert_allclose(analytic[:, column], numeric, rtol=0, atol=limit, err_msg=name)


@pytest.mark.parametrize("path", PATHS)
@pytest.mark.parametrize("effects", [{}, {"troposphere": True}])
def test_range_rate_is_the_derivative_of_range(path, effects):
    table = observed([{"type": kind, "path": path, "step": 1, **effects} for kind in ("range", "range_rate")])
    assert (five_point_rate(table["range"]) - table["range_rate"]).abs().max() < 3e-6


def test_doppler_on_a_pass():
    link = {"type": "doppler", "frequency": CARRIER, "step": 10}
    table = observed(
        [link, {"type": "range", "step": 10}, {"type": "range_rate", "path": "one-way", "step": 10}]
    )
    nearest = table["range"].idxmin()
    assert (table["doppler"].loc[: nearest - 10] > 0).all()  # approaching: the received frequency is higher
    assert (table["doppler"].loc[nearest + 10 :] < 0).all()
    np.testing.assert_allclose(table["doppler"], -CARRIER * table["range_rate"] / SPEED_OF_LIGHT, rtol=1e-14)
    both = observed(
        [link | {"path": "two-way", "turnaround_ratio": 240 / 221}, {"type": "range_rate", "step": 10}]
    )
    np.testing.assert_allclose(
        both["doppler"], -2 * 240 / 221 * CARRIER * both["range_rate"] / SPEED_OF_LIGHT, rtol=1e-14
    )
    shifted = observed([link | {"frequency_offset": 900}])["doppler"]
    received = (CARRIER + 900) * (1 - table["range_rate"] / SPEED_OF_LIGHT)
    np.testing.assert_allclose(shifted, received - CARRIER, atol=1e-6, rtol=0)


def test_a_count_interval_gives_the_mean_rate_before_the_tag():
    table = observed(
        [{"type": "range", "step": 30}, {"type": "range_rate", "step": 30, "count_interval": 30}]
    )
    np.testing.assert_allclose(
        table["range_rate"].iloc[1:], table["range"].diff().iloc[1:] / 30, atol=1.2e-10, rtol=0
    )


def test_stated_errors_add_up():
    plain = observed([{"type": "range", "step": 2}, {"type": "azel", "step": 2}])
    ranging = {"type": "range", "step": 2, "bias": "2 km", "drift": "1 mm/s", "transponder_delay": "2 us"}
    biased = observed([ranging, {"type": "azel", "step": 2, "bias": [0.1, "-36 arcsec"]}]) - plain
    np.testing.assert_allclose(biased["range"], 2000 + 1e-3 * biased.index + 299.792458, atol=4e-9, rtol=0)
    np.testing.assert_allclose(biased["elevation"], -0.01, atol=3e-14, rtol=0)
    np.testing.assert_allclose(biased["azimuth"] % 360, 0.1, atol=2e-13, rtol=0)
    ahead = observed([{"type": "range", "step": 2}], site={"time_bias": 2})["range"]
    np.testing.assert_allclose(ahead.index, plain.index + 2)
    np.testing.assert_allclose(ahead, plain["range"], atol=1e-8, rtol=0)


def test_the_troposphere_against_a_traced_exponential_atmosphere():
    """Dry air, traced in shells by Snell's law; the scale height follows from the zenith delay."""
    air = Troposphere.over(Site(name="A", latitude=45, longitude=0, humidity=0))
    assert air.delay(np.float64(np.pi / 2)) == pytest.approx(2.307, abs=0.002)
    height, surface = np.linspace(0, 300, 300001)[1:] ** 2, air.dry_refractivity
    index, radius = 1 + surface * np.exp(-height * surface / air.dry_delay), 6371e3 + height
    for apparent, of_bending, of_delay in ((45, 1.8e-3, 1.4e-3), (10, 1.3e-3, 0.015), (5, 3e-3, 0.03)):
        sine = (1 + surface) * 6371e3 * np.cos(np.radians(apparent)) / (index * radius)
        cosine = np.sqrt(1 - sine**2)
        bending = -np.trapezoid(sine / cosine, np.log(index))
        geometric = np.radians(apparent) - bending
        assert air.refraction(geometric) == pytest.approx(bending, rel=of_bending)
        assert air.delay(geometric) == pytest.approx(np.trapezoid((index - 1) / cosine, height), rel=of_delay)


def test_refraction_of_moist_air_against_erfa():
    air = Troposphere.over(
        Site(name="A", latitude=0, longitude=0, pressure="1000 hPa", temperature=293.15, humidity=0.7)
    )
    first, third = erfa.refco(1000, 20, 0.7, 1e5)
    for apparent in np.radians([20, 45, 70]):
        expected = first / np.tan(apparent) + third / np.tan(apparent) ** 3
        assert air.refraction(apparent - expected) == pytest.approx(expected, rel=0.01)


def test_the_atmosphere_reaches_the_observations():
    def change(**effects):
        kinds = ("range", "range_rate") if "tec" in effects else ("range", "range_rate", "azel")
        table = observed([{"type": kind, "step": 1, **effects} for kind in kinds])
        return table - plain[table.columns]

    plain = observed([{"type": kind, "step": 1} for kind in ("range", "range_rate", "azel")])
    elevation, air = np.radians(plain["elevation"].to_numpy()), Troposphere.over(Site(**SITE[0]))
    wet = change(troposphere=True)
    np.testing.assert_allclose(wet["range"], air.delay(elevation), atol=3e-9, rtol=0)
    np.testing.assert_allclose(np.radians(wet["elevation"]), air.refraction(elevation), atol=2e-15, rtol=0)
    assert not wet["azimuth"].any()
    charged = change(tec="1 TECU", frequency="1575.42 MHz")  # 0.162 m at the zenith, on GPS L1
    slant = 1 / np.cos(np.arcsin(6371 / 6821 * np.cos(elevation)))
    np.testing.assert_allclose(charged["range"], 0.1624 * slant, rtol=9e-5)
    assert (
        five_point_rate(charged["range"]) + charged["range_rate"]
    ).abs().max() < 3e-9  # the phase is advanced


def test_angle_residuals_wrap():
    """A geostationary satellite due north, so that noise puts its azimuth on both sides of zero."""
    orbit = {"position": [42164e3, 0, 0], "velocity": [0, 0, 0], "frame": "ITRF"}
    sites = [{"name": "A", "latitude": -30, "longitude": 0}, {"name": "B", "latitude": 20, "longitude": 40}]
    tracking = [{"type": "azel", "sigma": 0.05, "step": 300}, {"type": "range", "sigma": 5, "step": 300}]
    result = simkit.run(scenario(orbit=orbit, sites=sites, tracking=tracking))
    azimuths = result.simulation.to_frame().query("type == 'azimuth' and site == 'A'")["value"]
    assert 0 <= azimuths.min() < 1 and 359 < azimuths.max() < 360
    assert result.converged
    assert result.estimate.rms["azimuth"] == pytest.approx(0.05, rel=0.2)


def test_each_kind_of_error_is_recovered_by_a_fit():
    tracking = [
        {"type": "range", "step": 20, "sigma": 1, "bias": 20, "drift": "1 mm/s"},
        {"type": "azel", "step": 20, "sigma": 0.002, "pass_bias": 0.02, "pass_drift": 1e-4},
        {"type": "doppler", "step": 20, "sigma": 0.05, "frequency": CARRIER, "frequency_offset": 300},
    ]
    solve = {
        "site.*.range_bias": 100,
        "site.*.range_drift": 1,
        "site.*.*_pass_bias": False,
        "site.*.elevation_pass_bias": 0.1,
        "site.*.azimuth_pass_bias": 0.1,
        "site.*.elevation_pass_drift": 1,
        "site.*.azimuth_pass_drift": 1,
        "frequency_offset": np.inf,
        "site.Thule.time_bias": 1,
        "site.Kaena Point.position": 100,
    }
    chosen = scenario(tracking=tracking, estimate={"solve": solve, "guess": {"site.Kaena Point.x": -5512550}})
    result = simkit.run(chosen.updated({"time.duration": "1 d", "sites.Thule.time_bias": "5 ms"}))
    table = result.to_frame()
    assert result.converged and len(table) > 80
    assert (table["error"] / table["sigma"]).abs().max() < 4.5
    for name in (
        "site.Thule.time_bias",
        "site.Thule.range_bias",
        "site.Thule.range_drift",
        "frequency_offset",
        "site.Kaena Point.x",
    ):
        assert abs(table.loc[name, "correction"]) > 10 * table.loc[name, "sigma"]
    assert (table["truth"] / table["sigma"]).filter(like="_pass_").abs().median() > 5
