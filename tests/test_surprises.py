"""Slips that would otherwise give a plausible wrong number, or lose a file."""

import datetime
import json

import numpy as np
import pytest

import simkit
from tests.support import ROOT, command, scenario


@pytest.fixture(scope="module")
def data():
    return simkit.simulate(simkit.load("network"))


@pytest.mark.filterwarnings("ignore:.*no place for")
def test_rows_that_stand_in_two_files_count_once(tmp_path, data):
    data.save(tmp_path, ["tdm"])
    once, frame = simkit.estimate(data.scenario, data), data.to_frame()
    for parts in (
        [tmp_path / "observations.csv", tmp_path / "observations.tdm"],
        [frame[:900], frame[500:], frame[700:800]],
    ):
        with pytest.warns(simkit.SimkitWarning, match="more than one of the files"):
            twice = simkit.estimate(data.scenario, parts)
        assert len(twice.observations) == len(data)
        np.testing.assert_allclose(twice.sigmas, once.sigmas, rtol=1e-6)
    assert len(
        simkit.estimate(data.scenario, [data, simkit.simulate(data.scenario, seed=9)]).observations
    ) == 2 * len(data)


def test_samples_of_a_data_set_are_not_pooled(data):
    with pytest.raises(simkit.InputError, match="one `sample` at a time"):
        simkit.estimate(data.scenario, data.to_frame().assign(sample=np.arange(len(data)) % 2))


def test_a_received_frequency_is_not_taken_for_a_shift(data):
    frame = data.to_frame()
    frame.loc[frame["type"] == "doppler", "value"] += 2.25e9
    with pytest.raises(simkit.InputError, match="received_frequency_hz"):
        simkit.estimate(data.scenario, frame)


def test_a_count_interval_that_the_file_does_not_have(data):
    with pytest.warns(simkit.SimkitWarning, match="gives its range_rate no count interval"):
        simkit.estimate(data.scenario.updated({"tracking.range_rate.count_interval": 0.001}), data)


def test_data_far_from_the_arc(data):
    with pytest.warns(simkit.SimkitWarning, match="Is time.start right"):
        simkit.estimate(data.scenario.updated({"time.start": "2026-07-22"}), data)


def test_forces_that_name_no_gravity():
    with pytest.warns(simkit.SimkitWarning, match="names no gravity"):
        simkit.propagate(scenario(forces={"manoeuvres": [{"time": 60, "dv": [0, 1, 0]}]}))
    assert not simkit.propagate(scenario(forces={})).warnings


def test_an_estimators_own_forces_are_used_beside_an_sgp4_truth():
    blind = simkit.load("navstar").updated({"orbit.propagator": "sgp4", "estimate.forces.gravity": "point"})
    with pytest.warns(simkit.SimkitWarning, match="times their sigmas"):
        assert simkit.run(blind).estimate.tle is None
    with pytest.raises(simkit.InputError, match="SGP4 has no use for forces"):
        simkit.run(blind.updated({"estimate.propagator": "sgp4"}))


def test_a_manifest_says_when_an_input_has_changed(tmp_path):
    lines = (ROOT / "tle/iss.tle").read_text()
    (tmp_path / "mine.tle").write_text(lines)
    simkit.simulate(simkit.load("iss").updated({"orbit.tle": str(tmp_path / "mine.tle")}), noise=False).save(
        tmp_path
    )
    assert json.loads((tmp_path / "manifest.json").read_text())["noise"] is False
    (tmp_path / "mine.tle").write_text(lines.replace("ISS", "Other"))
    with pytest.warns(simkit.SimkitWarning, match=r"mine\.tle has changed"):
        simkit.load(tmp_path / "manifest.json")


def test_a_users_own_file_is_not_overwritten(tmp_path, capsys):
    (tmp_path / "observations.csv").write_text("mine")
    assert command("simulate", "navstar", "-o", tmp_path) == 0
    assert "kept as kept-1-observations.csv" in capsys.readouterr().err
    assert command("estimate", "navstar", tmp_path / "observations.csv", "-o", tmp_path, "--no-report") == 0
    assert command("simulate", "navstar", "-o", tmp_path) == 0
    assert [path.read_text() for path in tmp_path.glob("kept-*")] == ["mine"]


def test_a_coarse_oem_warns(tmp_path):
    with pytest.warns(simkit.SimkitWarning, match="far apart"):
        simkit.propagate(scenario()).save(tmp_path, ["oem"])


@pytest.mark.parametrize(
    "hour",
    [
        "1 h",
        "2026-07-18T09:00:00",
        np.array([1], "m8[h]"),
        np.array([3600 * 10**9], "m8[ns]"),
        datetime.timedelta(hours=1),
        [np.timedelta64(60, "m")],
    ],
)
def test_any_way_of_giving_a_time(data, hour):
    np.testing.assert_array_equal(data.truth.at(hour), data.truth.at(3600))


def test_slips_in_python_name_the_remedy(data, tmp_path):
    for job in (simkit.propagate, simkit.simulate, simkit.run, simkit.passes):
        with pytest.raises(simkit.InputError, match=r"simkit\.load"):
            job("iss")
    with pytest.raises(simkit.InputError, match=r"`\.observations`"):
        simkit.write_observations(data, tmp_path / "a.csv", "csv")
    with pytest.raises(simkit.InputError, match=r"`\.ephemeris`"):
        simkit.write_ephemeris(data.truth, tmp_path / "a.oem", "oem")
    with pytest.raises(KeyError, match="Choose from: x, y, z"):
        simkit.estimate(data.scenario, data)["position"]


def test_a_warning_is_printed_once(tmp_path, capsys):
    assert command("run", "montecarlo", "--set", "time.start=2060-01-01", "-o", tmp_path) == 0
    assert capsys.readouterr().err.count("Earth-orientation") == 1


def test_doppler_with_an_unknown_carrier_converges_from_a_wide_prior():
    cubesat = simkit.Scenario(
        time={"start": "2024-06-01", "duration": "2 d"},
        orbit={
            "elements": {
                "semi_major_axis": "6828 km",
                "eccentricity": 0.001,
                "inclination": 97.4,
                "raan": 100,
            }
        },
        spacecraft={"mass": 4, "drag_area": 0.03, "srp_area": 0.03},
        sites={"name": "A", "latitude": 47.4, "longitude": 8.5, "min_elevation": 10},
        tracking={
            "type": "doppler",
            "frequency": "437.5 MHz",
            "sigma": 20,
            "step": 10,
            "frequency_offset": 800,
        },
        estimate={"method": "lm", "solve": {"position": 5000, "velocity": 5, "frequency_offset": 5000}},
    )
    study = simkit.montecarlo(cubesat, 24, workers=1)
    assert study.converged == 24
    assert study.to_frame()["weighted_rms"].max() < 1.3
