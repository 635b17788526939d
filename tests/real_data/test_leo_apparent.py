"""Range and range rate of a box-wing satellite, simulated for a university course by another program."""

import numpy as np
import pandas as pd
import pytest

import simkit
from simkit.core.constants import SPEED_OF_LIGHT
from tests.real_data.cases import fitted, load, report
from tests.support import shared

FEBRUARY_TRUTH = {
    "orbit.position": "6984.45711518852 1612.2547582643 13.0925904314402 km",
    "orbit.velocity": "-1.67667852227336 7.26143715396544 0.259889857225218 km/s",
}


def at_transmission(name, scenario):
    """The file's rows, tagged with the time at which the course takes both the satellite and the site."""
    rows = pd.read_csv(shared(f"data/leo-apparent/{name}"))
    seconds = rows.pop("time_s") - 1e3 * rows["range_km"] / SPEED_OF_LIGHT
    times = pd.Timestamp(scenario.time.start) + pd.to_timedelta(seconds, unit="s")
    return rows.assign(time=np.datetime_as_string(times.to_numpy()))


def miss(fit):
    """The distance from the true February position, which serves only to judge."""
    truth = simkit.propagate(fit.scenario.updated(FEBRUARY_TRUTH | {"time.duration": 60})).to_frame()
    return np.linalg.norm(fit.state[:3] - truth[["x_m", "y_m", "z_m"]].to_numpy()[0])


def residuals(fit):
    return f"{fit.rms['range']:.2f} m, {1e3 * fit.rms['range_rate']:.2f} mm/s"


def biases(fit):
    return [fit[f"site.{site}.range_bias"] for site in "123"]


def listed(values):
    return ", ".join(f"{value:.2f}" for value in values)


def test_february_fits_to_the_noise_and_finds_the_truth():
    fit = fitted(load("leo_february"), shared("data/leo-apparent/feb01_6h_obs.csv"))
    report("February", fit, f"{residuals(fit)}, {miss(fit):.2f} m from the truth")
    assert fit.rms["range"] <= 5.5
    assert fit.rms["range_rate"] <= 2e-3
    assert miss(fit) <= 5


def test_the_first_march_day_recovers_the_bias_at_arecibo():
    fit = fitted(load("leo_march"), shared("data/leo-apparent/mar23_1d_obs.csv"))
    report("March, first day", fit, f"{residuals(fit)}, biases {listed(biases(fit))} m")
    assert biases(fit) == pytest.approx([0, 0, 20], abs=1)


@pytest.mark.slow
def test_a_filter_with_process_noise_carries_six_days():
    scenario = load("leo_march")
    filtering = {
        "tracking.*.path": "geometric",  # the course's geometry: the site, too, at the time of transmission
        "time.start": "2018-03-23T08:55:02",  # a filter starts before its first row
        "time.duration": "6 d",
        "orbit.epoch": scenario.time.start,
        "estimate.method": "potter",
        "estimate.process_noise.spectral_density": 1e-10,
    }
    fit = fitted(scenario.updated(filtering), at_transmission("mar23_6d_obs.csv", scenario))
    rows = fit.residuals.assign(squared=lambda rows: (rows["residual"] / rows["sigma"]) ** 2)
    means = rows.groupby(["site", "type"], observed=True)[["squared", "nis"]].mean()
    ratios = np.sqrt(means["squared"])
    figures = f"RMS / sigma by site and type {listed(ratios)}, mean NIS {rows['nis'].mean():.2f}"
    report(
        f"March, six days, {fit.method}", fit, f"{residuals(fit)}, {figures}, biases {listed(biases(fit))} m"
    )
    assert ratios.between(0.75, 1.25).all()
    # Enough process noise shrinks any residuals; innovations are made before the row is used.
    assert means["nis"].between(0.67, 1.5).all()
    assert biases(fit) == pytest.approx([0, 0, 20], abs=2)
