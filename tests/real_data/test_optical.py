"""Real right ascension and declination from amateur observers."""

import numpy as np
import pytest

import simkit
from tests.real_data.cases import fitted, load, report
from tests.support import shared

AS_A_TLE = {"estimate.propagator": "sgp4", "estimate.solve": {"bstar": "inf"}}


def observations():
    return shared("data/optical/37386.iod")


def on_the_sky(fit):
    """The RMS of the whole angle between observed and computed directions, in arcsec, with equal weights."""
    rows = fit.residuals.pivot(index="t_s", columns="type")
    across = rows["residual", "right_ascension"] * np.cos(np.radians(rows["value", "declination"]))
    assert len(rows) == 29
    return 3600 * np.sqrt((across**2 + rows["residual", "declination"] ** 2).mean())


def test_a_numerical_orbit_fits_two_weeks():
    fit = fitted(load("optical", "optical"), observations())
    craft = fit.scenario.spacecraft
    drag = f"cd A / m = {fit['cd'] * craft.drag_area / craft.mass:.2f} m2/kg"
    report("Optical, numerical", fit, f"{on_the_sky(fit):.1f} arcsec, {drag}")
    assert on_the_sky(fit) <= 45


def test_a_tle_fitted_with_equal_weights_matches_an_independent_fit():
    rows = simkit.read_observations(observations()).to_frame()
    declination = rows["time"].map(rows[rows["type"] == "declination"].set_index("time")["value"])
    rows["sigma"] = 30 / 3600 / np.where(rows["type"] == "declination", 1, np.cos(np.radians(declination)))
    fit = fitted(load("optical", "optical").updated(AS_A_TLE), rows)
    report("Optical, TLE, equal weights", fit, f"{on_the_sky(fit):.1f} arcsec, B* {fit['bstar']:.3g}")
    assert on_the_sky(fit) <= 45
    assert fit["bstar"] == pytest.approx(3.84e-4, rel=0.01)


def test_a_tle_fitted_with_the_files_sigmas_meets_those_sigmas():
    """This misses 45 arcsec, since the last two points state 3 and 20 arcmin and so hardly count."""
    fit = fitted(load("optical", "optical").updated(AS_A_TLE), observations())
    figures = f"{on_the_sky(fit):.1f} arcsec, {fit.weighted_rms:.2f} sigma"
    report("Optical, TLE, the file's sigmas", fit, figures)
    assert fit.weighted_rms == pytest.approx(1, abs=0.2)
