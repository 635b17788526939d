"""Data sets: their sources, their labels and their files."""

import dataclasses
import json
import math

import numpy as np
import pandas as pd
import pyarrow.dataset
import pytest
from scipy import stats

import simkit
from simkit import InputError, SimkitWarning
from simkit.datasets.dataset import dataset
from simkit.dynamics.elements import Keplerian
from simkit.formats.catalogue import read_catalogue, write_catalogue
from tests.sampling.cases import assert_identical, benchmark, visible_files
from tests.support import ROOT, command

pytestmark = pytest.mark.filterwarnings("ignore::simkit.SimkitWarning")
STATE = ["x", "y", "z", "vx", "vy", "vz"]
UNLIKELY = 1e-4  # a p-value


def population(**changes):
    changes = {key.replace("__", "."): value for key, value in changes.items()}
    return simkit.load("leo-population").updated({"time.duration": "2 h"} | changes)


def test_the_files_open_directly_and_can_be_made_again(tmp_path):
    first, again = tmp_path / "first", tmp_path / "again"
    assert (
        command("dataset", "leo-population", "--samples", 70, "--set", "time.duration=2 h", "-o", first) == 0
    )
    samples, rows = (pd.read_parquet(first / name) for name in ("samples", "observations"))
    saved = json.loads((first / "dataset.json").read_text())
    assert samples["sample"].tolist() == list(range(70))
    assert saved["observations"] == len(rows)
    assert saved["statuses"]["unseen"] == (samples["observations"] == 0).sum() > 0
    assert rows.groupby("sample").size().to_dict() == samples["observations"].loc[lambda n: n > 0].to_dict()
    assert pd.read_parquet(first / "truth")["sample"].nunique() == 70
    notes = pyarrow.dataset.dataset(first / "observations").schema.metadata
    assert json.loads(notes[b"type_units"])["azimuth"] == "deg"
    assert pyarrow.dataset.dataset(first / "samples").schema.field("mass").metadata == {b"unit": b"kg"}
    scaled = ((rows["value"] - rows["truth"]) / rows["sigma"])[rows["type"] != "azimuth"]
    assert stats.kstest(scaled[~rows["outlier"]], "norm").pvalue > UNLIKELY
    assert scaled[rows["outlier"]].abs().min() > 5
    assert command("dataset", first / "manifest.json", "-o", again) == 0
    assert visible_files(first) == visible_files(again)


def test_the_labels_are_what_made_the_sample():
    scenario = population(time__duration="12 h")
    result = dataset(scenario, 3)
    label = result.to_frame("samples").iloc[2]
    alone = simkit.simulate(
        scenario.updated(
            {
                "orbit": {"position": label[STATE[:3]].tolist(), "velocity": label[STATE[3:]].tolist()},
                "spacecraft.mass": label["mass"],
                "spacecraft.cd": label["cd"],
            }
        ),
        noise=False,
    )
    rows, expected = result.to_frame(samples=2), alone.to_frame()
    biases = [label[f"site.{site}.range_bias"] for site in rows["site"]] * (rows["type"] == "range")
    assert rows["t_s"].tolist() == expected["t_s"].tolist()
    np.testing.assert_allclose(rows["truth"] - biases, expected["truth"], rtol=0, atol=1e-6)
    np.testing.assert_array_equal(result.to_frame("truth", [2]).iloc[:, 3:], alone.truth.states)
    elements = Keplerian.of(label[STATE].to_numpy(float), 3.986004415e14)
    assert elements.semi_major_axis - 6378136.3 == pytest.approx(label["altitude"], abs=1e-3)
    assert math.degrees(elements.inclination) == pytest.approx(label["inclination"], abs=1e-9)


def test_draws_follow_their_distributions():
    dispersion = {
        "position": ["1 km", "2 km", "0 km"],
        "mass": {"distribution": "lognormal", "sigma": 0.3},
        "cd": {"half_width": 0.5},
        "cr": {"low": 1, "high": 2},
        "site": {"*": {"range_bias": {"centre": 3, "sigma": "20 cm"}}, "Thule": {"range_bias": False}},
    }
    scenario = benchmark(time__duration=60, dispersion=dispersion)
    drawn = dataset(scenario, 400, workers=1).to_frame("samples")
    x, y, z = scenario.orbit.position
    laws = {
        "x": stats.norm(x, 1e3),
        "y": stats.norm(y, 2e3),
        "mass": stats.lognorm(0.3, scale=970),
        "cd": stats.uniform(1.7, 1),
        "cr": stats.uniform(1, 1),
        "site.San Jose.range_bias": stats.norm(3, 0.2),
    }
    for name, law in laws.items():
        assert stats.kstest(drawn[name], law.cdf).pvalue > UNLIKELY, name
    assert stats.pearsonr(drawn["x"], drawn["y"]).pvalue > UNLIKELY
    assert (drawn["z"] == z).all()
    assert "site.Thule.range_bias" not in drawn


def test_pass_errors_are_recorded():
    scenario = benchmark(time__duration="6 h", tracking__range__pass_bias=10)
    result, truth = dataset(scenario, 2), simkit.simulate(scenario)
    errors = result.to_frame("pass_errors", 0).set_index("parameter")["value"]
    assert errors.to_dict() == {name: truth.true_values[name] for name in errors.index} != {}
    np.testing.assert_array_equal(result.to_frame(samples=0)["value"], truth.observations.values)


@pytest.mark.parametrize("propagator", ["sgp4", "numerical"])
def test_a_catalogue_gives_each_object_its_own_orbit(propagator):
    files = [str(ROOT / "tle" / name) for name in ("iss.tle", "molniya3-50.tle")]
    scenario = population(dataset={"catalogue": files, "propagator": propagator}, dispersion={})
    result = dataset(scenario)
    assert result.samples == 2
    assert result.to_frame("samples")["object"][0] == 25544
    for number, file in enumerate(files):
        alone = simkit.propagate(scenario.updated({"orbit": {"tle": file, "propagator": propagator}}))
        np.testing.assert_array_equal(result.to_frame("truth", number).iloc[:, 3:], alone.states)


def test_a_decayed_element_set_does_not_stop_the_rest(tmp_path):
    (sound,) = read_catalogue(ROOT / "tle/iss.tle")
    write_catalogue(
        [dataclasses.replace(sound, bstar=0.9, mean_motion_rev_day=16.2), sound], tmp_path / "two.tle"
    )
    scenario = population(
        dataset={"catalogue": str(tmp_path / "two.tle")}, dispersion={}, time__duration="1 d"
    )
    with pytest.warns(SimkitWarning, match="1 of 2 samples have no orbit"):
        result = dataset(scenario)
    assert result.to_frame("samples")["status"].tolist() == ["decayed", "ok"]
    assert set(result.to_frame()["sample"]) == {1}


def test_orbits_that_decay_or_cannot_be_are_recorded():
    result = dataset(population(dataset__orbits__altitude={"low": "-100 km", "high": "400 km"}), 48)
    samples = result.to_frame("samples").set_index("sample")
    inside = (6378136.3 + samples["altitude"]) * (1 - samples["eccentricity"]) < 6378136.3
    assert ((samples["status"] == "invalid") == inside).all()
    assert min(result.statuses[status] for status in ("ok", "decayed", "invalid")) > 0
    assert samples["ended_t_s"][samples["status"] == "decayed"].between(0, 7200).all()
    flown = samples.index[samples["status"].isin(["ok", "unseen"])]
    assert result.to_frame("truth")["sample"].unique().tolist() == flown.tolist()


def test_a_part_with_no_rows_has_the_same_columns():
    empty = dataset(population(dataset__orbits__altitude="-1 km"), 2)
    full = dataset(population(), 16)
    for table in full.tables:
        assert empty.to_frame(table).dtypes.to_dict() == full.to_frame(table).dtypes.to_dict()


def test_a_data_set_grows_but_does_not_shrink(tmp_path):
    scenario = population()
    dataset(scenario, 10, output=tmp_path / "grown")
    grown = dataset(scenario, 70, output=tmp_path / "grown")
    whole = dataset(scenario, 70)
    whole.save(tmp_path / "whole")
    assert_identical(grown.to_frame(), whole.to_frame())
    with pytest.raises(InputError, match="would lose some"):
        dataset(scenario, 64, output=tmp_path / "grown")
    assert visible_files(tmp_path / "grown") == visible_files(tmp_path / "whole")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"dataset": {}}, "There are no orbits"),
        ({"dataset": {"catalogue": str(ROOT / "tle/iss.tle")}}, "Only a numerical truth"),
        ({"dataset": {"orbits": {"semi_major_axis": 7000}}}, "Bare numbers are metres"),
        ({"dataset__orbits__inclination": {"sigma": 3}}, "needs 'centre'"),
        ({"dataset__orbits__inclination": {"low": 9, "high": 3}}, "'low' above 'high'"),
        ({"dataset__orbits__inclination": {"low": 9, "hihg": 3}}, "Did you mean 'high'"),
    ],
)
def test_bad_input_is_refused(changes, message, tmp_path):
    with pytest.raises(InputError, match=message):
        dataset(population(**changes), output=tmp_path / "out")
    assert list(tmp_path.iterdir()) == []
