"""The force models, against orbits that geodetic services know to a few centimetres."""

import math

import pytest

from tests.real_data.cases import fitted, load, report

FIVE_SOLAR_TERMS = {
    "forces.empirical": "DYB",
    "estimate.solve": {"empirical.constant": 1e-6, "empirical.cosine.b": 1e-7, "empirical.sine.b": 1e-7},
}


def fit_arc(case, changes=None):
    """Fit the records that lie within the scenario's duration."""
    scenario = load(case, "precise-orbits").updated(changes or {})
    within = {"estimate.windows": [0, scenario.time.duration], "observations.object": scenario.orbit.object}
    fit = fitted(scenario.updated(within), scenario.orbit.ephemeris)
    assert fit.residuals["t_s"].agg(["min", "max"]).tolist() == pytest.approx([0, scenario.time.duration])
    return fit


def distance(fit):
    """The RMS of the three-dimensional miss."""
    return math.hypot(*fit.rms.values())


@pytest.mark.parametrize(("case", "aim"), [("gps", 1), ("lageos", 0.48), ("sentinel", 0.95)])
def test_an_orbit_is_fitted_with_no_empirical_terms(case, aim):
    fit = fit_arc(case)
    scales = "".join(f", {name} {fit[name]:.2f}" for name in fit.parameters[6:])
    report(case, fit, f"{distance(fit):.3f} m{scales}")
    assert distance(fit) < aim


def test_what_is_left_on_gps_is_sunlight():
    fit = fit_arc("gps", FIVE_SOLAR_TERMS)
    report("gps, five solar terms in place of cr", fit, f"{distance(fit):.3f} m")
    assert distance(fit) < 0.1


@pytest.mark.parametrize("case", ["lageos", "sentinel"])
def test_the_solid_tides_bring_the_model_nearer_to_the_real_orbit(case):
    fit = fit_arc(case, {"forces.solid_tides": False})
    report(f"{case}, without solid tides", fit, f"{distance(fit):.3f} m")
    assert distance(fit) > 3 * distance(fit_arc(case))
