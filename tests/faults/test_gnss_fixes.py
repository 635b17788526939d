"""On-board GNSS fixes: simulated, logged, fitted with their velocities, and shown on RTN axes."""

import numpy as np
import pandas as pd
import pytest
from astropy import coordinates, units
from astropy.time import Time
from numpy.testing import assert_allclose

import simkit
from simkit.dynamics.elements import rtn_rotation
from simkit.report import figures
from tests.determination.support import QUIET, assert_same_fit, warned
from tests.support import command, scenario

pytestmark = QUIET
POSITION = {"type": "position", "sigma": 5, "step": 60, "dropout": 0.2, "windows": [[0, 2000], [9000, 12000]]}
VELOCITY = POSITION | {"type": "velocity", "sigma": 0.005}
PRIOR = {"solve": {"position": 100, "velocity": 0.1}, "offset": [30, 0, 0, 0, 0.03, 0]}
ECEF = [f"ecef_{name}" for name in ("x_m", "y_m", "z_m", "vx_m_s", "vy_m_s", "vz_m_s")]


@pytest.fixture(scope="module")
def data():
    return simkit.simulate(scenario(tracking=[POSITION, VELOCITY], estimate=PRIOR))


@pytest.fixture(scope="module")
def log(data, tmp_path_factory):
    folder = tmp_path_factory.mktemp("log")
    data.save(folder, ["gnss"])
    return folder / "observations.gnss.csv"


def test_a_log_is_earth_fixed_and_in_gps_time_as_astropy_has_them(data, log):
    table, fixes = pd.read_csv(log), data.to_frame().pivot(index="time", columns="type", values="value")
    assert len(table) == len(fixes) == len(data) / 6 < 80  # position and velocity drop out together
    times = Time(list(fixes.index))
    assert_allclose(table["gps_week"] * 604800 + table["gps_seconds"], times.gps, rtol=0, atol=1e-6)
    motion = coordinates.CartesianDifferential(fixes[["vx", "vy", "vz"]].to_numpy().T * units.m / units.s)
    place = coordinates.CartesianRepresentation(
        fixes[["x", "y", "z"]].to_numpy().T * units.m, differentials=motion
    )
    fixed = coordinates.GCRS(place, obstime=times).transform_to(coordinates.ITRS(obstime=times))
    assert_allclose(table[ECEF[:3]], fixed.cartesian.xyz.to_value("m").T, rtol=0, atol=0.02)
    assert_allclose(table[ECEF[3:]], fixed.velocity.d_xyz.to_value("m/s").T, rtol=0, atol=1e-4)


@pytest.mark.parametrize("method", ["batch", "lm", "ckf", "joseph", "potter", "ekf", "ukf"])
def test_a_log_gives_the_fit_of_the_observations_by_every_method(data, log, method):
    fit = simkit.estimate(data.scenario, log, method=method)
    assert (len(fit.observations), fit.method, fit.warnings) == (len(data), method, ())
    assert_same_fit(fit, simkit.estimate(data.scenario, data), 0.02)


def test_velocities_are_fitted_if_the_log_or_the_scenario_gives_their_sigmas(data, log):
    table, positions_only = pd.read_csv(log), scenario(tracking=[POSITION], estimate=PRIOR)
    bare = table[["gps_week", "gps_seconds", *ECEF]]
    whole, without = simkit.estimate(data.scenario, bare), simkit.estimate(positions_only, bare)
    assert_same_fit(simkit.estimate(positions_only, table), whole, 1e-3)
    assert set(without.rms) == {"x", "y", "z"}
    assert warned(without, 'add a [[tracking]] table with type = "velocity"')
    assert (whole.sigmas < 0.9 * without.sigmas).all()


def test_an_ephemeris_gives_velocities_only_if_they_are_asked_for(data, tmp_path):
    data.save(tmp_path, ["oem"])
    assert set(simkit.read_observations(tmp_path / "truth.oem").types) == {"x", "y", "z"}
    fit = simkit.estimate(data.scenario, tmp_path / "truth.oem")
    assert list(fit.rms) == ["x", "y", "z", "vx", "vy", "vz"]
    assert fit.rms["vx"] < 1e-5


def test_velocities_in_another_unit_than_their_heading_are_found_out(data, log):
    table = pd.read_csv(log)
    table[ECEF[3:]] /= 1e3
    fit = simkit.estimate(data.scenario, table)
    assert warned(fit, "1000 times too small")
    assert_same_fit(fit, simkit.estimate(data.scenario, log), 1e-3)


@pytest.mark.parametrize("method", ["batch", "potter"])
def test_an_error_on_one_rtn_axis_shows_on_that_axis(data, method):
    rows = simkit.simulate(data.scenario, noise=False).to_frame()
    t = rows["t_s"].unique()[20]
    axes = rtn_rotation(data.truth.at(t)[0])
    rows.loc[rows["t_s"] == t, "value"] += np.append(400 * axes[0], 0.4 * axes[2])
    fit = simkit.estimate(data.scenario.updated({"estimate.reject_sigma": 5}), rows, method=method)
    found = fit.rtn_residuals.set_index("t_s")
    assert found.index[found["rejected"]].tolist() == [t]
    assert_allclose(
        found.loc[t].filter(like="residual").astype(float) / ([400] * 3 + [0.4] * 3),
        [1, 0, 0, 0, 0, 1],
        atol=0.005,
    )


def test_the_command_and_the_report_show_them(data, log, tmp_path, capsys):
    assert command("estimate", log.with_name("manifest.json"), log, "-o", tmp_path) == 0
    assert "Residual RMS of velocity fixes, radial, transverse, normal" in capsys.readouterr().out
    assert "Residuals of fixes on RTN axes" in (tmp_path / "report.html").read_text(encoding="utf-8")
    drawn = figures.rtn_residuals(tmp_path).axes[2].lines[0].get_ydata()
    assert_allclose(drawn, pd.read_csv(tmp_path / "rtn_residuals.csv")["residual_t_m"])


def test_a_study_of_fixes_is_consistent(data):
    assert simkit.montecarlo(data.scenario, 40, workers=1).consistent


def test_a_log_needs_position_fixes(tmp_path, capsys):
    assert command("simulate", "iss", "--format", "gnss", "-o", tmp_path) == 2
    assert "no position fixes" in capsys.readouterr().err


def test_the_frame_of_an_orbits_file_can_be_given(data, log, tmp_path):
    plain = pd.read_csv(log)[["gps_week", "gps_seconds", *ECEF]].rename(
        columns=lambda name: name.removeprefix("ecef_")
    )
    plain.to_csv(tmp_path / "plain.csv", index=False)
    orbit = {"ephemeris": tmp_path / "plain.csv", "frame": "ITRF", "propagator": "numerical"}
    start = simkit.read_ephemeris(log).to_frame().iloc[0]
    found = simkit.propagate(scenario(orbit=orbit, time={"start": start["time"], "duration": 60})).states[0]
    assert_allclose(found, start.iloc[2:].astype(float), rtol=0, atol=1e-6)


def test_a_prediction_and_a_saved_fit_keep_a_burn(tmp_path):
    run = simkit.run(scenario(forces={"gravity": "point", "manoeuvres": [{"time": 3630, "dv": [0, 2, 0]}]}))
    simkit.write_ephemeris(
        run.estimate.predict(np.arange(0, 7200, 60)).ephemeris, tmp_path / "own.oem", "oem"
    )
    run.save(tmp_path, ["oem"])
    for name in ("own.oem", "estimate.oem"):
        assert len(simkit.read_ephemeris(tmp_path / name).segments) == 2
