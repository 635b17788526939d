"""The figures show the right numbers, each checked by a route other than the report's."""

import io
import json

import matplotlib
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import simkit
from simkit.environment import frames, time
from simkit.environment.orientation import IERS
from simkit.report import figures
from simkit.report.chart import BLUE, Box, Chart, Style, Subplot
from simkit.report.scales import between, linear, logarithmic, without_gaps
from simkit.report.svg import to_svg
from tests.report.pages import iss

pytestmark = pytest.mark.filterwarnings("ignore::simkit.SimkitWarning", "error::RuntimeWarning")

OF_A_FILTER = (
    *("ground_track", "orbit_3d", "forces", "passes", "sky_plots", "doppler_curves", "residuals"),
    *("iterations", "rtn_error", "covariance_history", "error_ellipsoid", "correlations"),
)
OF_A_SWEEP = ("nees", "coverage", "error_ratios", "error_scatter", "sweep")


@pytest.fixture(scope="module")
def run():
    return simkit.run(simkit.load("iss"))


def drawn(axes, label):
    """The points (2, n) of the line with this name."""
    return next(line for line in axes.lines if line.get_label() == label).get_xydata().T


@pytest.mark.parametrize("name", OF_A_FILTER + OF_A_SWEEP)
def test_each_figure_draws_and_leaves_the_settings_alone(folders, name):
    before = matplotlib.rcParams.copy()
    figure = getattr(figures, name)(folders("filter" if name in OF_A_FILTER else "sweep"))
    figure.savefig(io.BytesIO(), format="raw", dpi=30)
    assert figure.get_label()
    assert any(axes.lines or axes.patches for axes in figure.axes)
    assert dict.items(matplotlib.rcParams) == dict.items(before)


def test_a_figure_that_does_not_apply_says_why(run, folders):
    with pytest.raises(simkit.InputError, match="Only a filter"):
        figures.covariance_history(run)
    with pytest.raises(simkit.InputError, match=r"needs estimate\.json"):
        figures.residuals(run.simulation)
    with pytest.raises(simkit.InputError, match="did not converge"):
        figures.correlations(folders("failed"))
    with pytest.raises(simkit.InputError, match="Expected a result"):
        figures.passes(run.scenario)


def test_the_sky_plot_agrees_with_the_simulated_angles(run):
    table = run.simulation.to_frame()
    azimuth, elevation = (
        table["truth"][table["type"] == kind].to_numpy() for kind in ("azimuth", "elevation")
    )
    east, north = max(
        (line.get_xydata() for line in figures.sky_plots(run).axes[0].lines if line.get_marker() == "o"),
        key=len,
    ).T
    light_time = 0.01  # deg
    assert east == pytest.approx((90 - elevation) * np.sin(np.radians(azimuth)), abs=light_time)
    assert north == pytest.approx((90 - elevation) * np.cos(np.radians(azimuth)), abs=light_time)


def test_the_ground_track_agrees_with_astropy(run):
    from astropy.coordinates import EarthLocation

    t = np.unique(run.simulation.to_frame()["t_s"])
    fixed = frames.from_gcrf(
        "ITRF", time.after(run.scenario.epoch, t), run.simulation.truth.at(t), orientation=IERS
    )
    place = EarthLocation.from_geocentric(*fixed[:, :3].T, unit="m")
    axes = figures.ground_track(run).axes[0]
    assert drawn(axes, "observed") == pytest.approx(np.array([place.lon.deg, place.lat.deg]), abs=1e-4)
    assert drawn(axes, "site").ravel() == pytest.approx([-121.8811, 37.3352])
    assert np.nanmax(abs(np.diff(drawn(axes, "true orbit")[0]))) < 10  # no stroke across the map


def test_forces_have_their_textbook_sizes(run):
    central, rest = (line.get_ydata() for line in figures.forces(run).axes[0].lines[:2])
    position = run.simulation.truth.states[:, :3]
    radius = np.linalg.norm(position, axis=1)
    assert central == pytest.approx(3.986004415e14 / radius**2)
    sine = position[:, 2] / radius
    j2 = 1.5 * 1.0826e-3 * central * (6378136.3 / radius) ** 2 * np.sqrt(1 - 2 * sine**2 + 5 * sine**4)
    assert rest == pytest.approx(j2, rel=0.05)


def test_rtn_errors_and_the_ellipsoid(run):
    true = run.simulation.truth.states
    error = run.estimate.predict(run.simulation.truth.t_s).states[:, :3] - true[:, :3]
    normal = np.cross(true[:, :3], true[:, 3:])
    axes = [true[:, :3], np.cross(normal, true[:, :3]), normal]
    expected = np.array([np.vecdot(error, axis) / np.linalg.norm(axis, axis=1) for axis in axes])
    for subplot, along in zip(figures.rtn_error(run).axes, expected, strict=True):
        assert drawn(subplot, "estimate minus truth")[1] == pytest.approx(along, abs=1e-3)
    first = figures.error_ellipsoid(run).axes[0]
    assert (first.get_xlabel(), first.get_ylabel()) == ("transverse (m)", "radial (m)")
    assert drawn(first, "truth").ravel() == pytest.approx(-expected[[1, 0], 0], abs=1e-3)
    sigmas = np.sqrt(run.estimate.rtn_covariance.diagonal())
    assert drawn(first, "1 sigma").max(axis=1) == pytest.approx(sigmas[[1, 0]], rel=1e-3)


def test_residuals_are_in_the_unit_of_their_axis(run):
    table = run.estimate.residuals.query("type == 'azimuth'")
    before, after = (
        axes for axes in figures.residuals(run.estimate).axes if axes.get_ylabel() == "azimuth (deg)"
    )
    assert drawn(before, "San Jose")[1] == pytest.approx(table["prefit"])
    assert drawn(after, "San Jose")[1] == pytest.approx(table["residual"])
    assert after.patches[0].get_path().vertices[:, 1].max() == pytest.approx(3 * 18 / 3600)


def test_unequal_sigmas_give_residuals_in_sigmas():
    fit = simkit.run(iss().updated({"tracking.range.elevation_noise": True})).estimate
    table, after = fit.residuals.query("type == 'range'"), figures.residuals(fit).axes[1]
    assert after.get_ylabel() == "range (sigmas)"
    assert drawn(after, "San Jose")[1] == pytest.approx(table["residual"] / table["sigma"])


def test_monte_carlo_figures_show_the_trials(folders):
    folder = folders("montecarlo")
    trials, study = (
        pd.read_parquet(folder / "trials.parquet"),
        json.loads((folder / "montecarlo.json").read_text()),
    )
    found, law = figures.nees(folder).axes[1].lines
    assert found.get_xdata()[::2] == pytest.approx(np.sort(trials["nees"]))
    assert law.get_ydata() == pytest.approx(100 * stats.chi2.cdf(law.get_xdata(), study["dof"]))
    first = figures.error_scatter(folder).axes[0]
    assert drawn(first, "trial") == pytest.approx(trials[["error_x", "error_y"]].to_numpy().T)
    assert drawn(first, "formal, 3 sigma")[0].max() == pytest.approx(3 * trials["sigma_x"].mean(), rel=1e-2)


def test_names_are_neither_hidden_nor_read_as_mathematics():
    names = ["_under", r"$\bad{$"]
    sites = [{"name": name, "latitude": 40, "longitude": 30 * k} for k, name in enumerate(names)]
    figure = figures.doppler_curves(simkit.simulate(iss(sites=sites)))
    figure.savefig(io.BytesIO(), format="raw", dpi=30)
    assert [text.get_text() for text in figure.legends[0].get_texts()] == names


def test_svg_puts_points_where_the_axes_say():
    up = logarithmic([1, 100], "")._replace(low=1, high=100)
    subplot = Subplot(Box(100, 20, 200, 80), between(0, 4, ""), up)
    subplot.add([0, 1, np.nan, 3, 4], [1, 10, 10, 10, 100], Style("line", BLUE))
    assert 'd="M1000 1000 1500 600M2500 600 3000 200"' in to_svg(Chart("", [subplot]))


@pytest.mark.parametrize("values", [[0.0], [np.nan], [1e-30, 3e-30], [-1e200, 5], [7e6, 7e6 + 0.01], [3, 3]])
@pytest.mark.parametrize("scale", [linear, logarithmic])
def test_ticks_say_where_they_are(scale, values):
    axis = scale(values, "")
    assert len(axis.ticks) >= 2
    for value, text in axis.ticks:
        assert axis.fraction(float(text)) == pytest.approx(axis.fraction(value), abs=1e-3)
        assert -1e-6 <= axis.fraction(value) <= 1 + 1e-6


def test_gaps_are_cut_out_and_each_pass_keeps_its_time():
    t = np.r_[3600 + np.arange(0, 600, 20.0), 36000 + np.arange(0, 600, 20.0)]
    x, axis, cuts = without_gaps(t)
    assert axis.ticks == [(x[0], "1.0"), (x[30], "10.0")]
    assert x[29] < cuts.item() < x[30] < 1.2 * x[29]
