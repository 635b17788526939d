"""Passes by root finding, against dense samples and against astropy."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import simkit
from tests.determination.support import QUIET, low_orbit
from tests.support import command

pytestmark = QUIET
COMB = [[a + d, e] for a in range(0, 360, 20) for d, e in ((0, 60), (9, 60), (9.5, 3), (10, 60))]
TIMES = ["rise_t_s", "set_t_s"]


@pytest.mark.parametrize(
    ("name", "site"),
    [
        ("iss", {}),
        ("iss", {"horizon": COMB}),
        ("iss", {"min_range": "700 km", "max_range": "1500 km"}),
        ("iss", {"min_elevation": -90, "windows": [[100, 103], [104, 111], [5000, 5002]]}),
        ("iss", {"optical": True, "min_elevation": -30}),
        ("molniya", {}),
    ],
)
def test_roots_agree_with_dense_samples(name, site):
    scenario = simkit.load(name).updated(
        {"time.duration": "1 d"} | {f"sites.*.{k}": v for k, v in site.items()}
    )
    step = 0.25
    found, sampled = simkit.passes(scenario).to_frame(), simkit.passes(scenario, step=step).to_frame()
    holds_a_sample = np.floor((found["set_t_s"] + 1e-5) / step) >= (found["rise_t_s"] - 1e-5) / step
    assert len(sampled)
    assert_allclose(found[holds_a_sample][TIMES], sampled[TIMES], rtol=0, atol=step + 1e-5)
    assert (
        found[holds_a_sample]["max_elevation_deg"].to_numpy() >= sampled["max_elevation_deg"] - 1e-5
    ).all()


def test_a_grazing_pass_of_under_a_second_is_found():
    scenario = simkit.load("iss")
    highest = simkit.passes(scenario).to_frame().sort_values("max_elevation_deg").iloc[-1]
    (row,) = simkit.passes(
        scenario.updated({"sites.*.min_elevation": highest["max_elevation_deg"] - 1e-4})
    ).table.itertuples()
    assert 0 < row.duration_s < 1
    assert row.culmination_t_s == pytest.approx(highest["culmination_t_s"], abs=1e-3)


def test_elevations_at_the_events_agree_with_astropy():
    from astropy import coordinates, time, units
    from astropy.utils import iers

    scenario = low_orbit()
    row = simkit.passes(scenario).to_frame().query("site == 'Thule'").iloc[0]
    t = row[["rise_t_s", "culmination_t_s", "set_t_s"]].to_numpy(float)
    with iers.conf.set_temp("auto_download", False):
        when = time.Time(scenario.time.start) + t * units.s
        position = coordinates.CartesianRepresentation(simkit.propagate(scenario).at(t)[:, :3].T * units.m)
        fixed = coordinates.GCRS(position, obstime=when).transform_to(coordinates.ITRS(obstime=when))
        site = coordinates.EarthLocation.from_geodetic(-68.3, 76.57, 130)
        sight = coordinates.ITRS(fixed.cartesian - site.get_itrs().cartesian, obstime=when, location=site)
        seen = sight.transform_to(coordinates.AltAz(obstime=when, location=site))
    assert_allclose(seen.alt.deg, [5, row["max_elevation_deg"], 5], rtol=0, atol=1e-4)
    azimuths = row[["rise_azimuth_deg", "culmination_azimuth_deg", "set_azimuth_deg"]].to_numpy(float)
    assert_allclose(seen.az.deg, azimuths, rtol=0, atol=1e-3)


def test_a_window_that_opens_and_closes_within_a_pass():
    whole = simkit.passes(simkit.load("iss")).to_frame().iloc[0]
    start, end = whole["culmination_t_s"] + 5, whole["culmination_t_s"] + 25
    (row,) = simkit.passes(simkit.load("iss"), start=start, end=end).table.itertuples()
    assert (row.rise_t_s, row.culmination_t_s, row.set_t_s) == (start, start, end)
    assert row.starts_before and row.ends_after


@pytest.mark.parametrize("step", [[], ["--step", "1 h"]])
def test_a_geostationary_satellite_is_always_or_never_up(step, tmp_path):
    (tmp_path / "geo.toml").write_text(
        """
        time = { start = "2020-01-01T00:00:00", duration = "2 d" }
        orbit = { position = "42164 0 0 km", velocity = [0, 0, 0], frame = "ITRF" }
        sites = [
            { name = "=under", latitude = 40, longitude = 0 },
            { name = "far", latitude = 0, longitude = 180 },
        ]
        """
    )
    assert command("passes", tmp_path / "geo.toml", *step, "-o", tmp_path) == 0
    assert pd.read_csv(tmp_path / "passes.csv")["site"].tolist() == ["'=under"]
    found = pd.read_csv(tmp_path / "pass_statistics.csv")
    assert (found["count"].tolist(), found["percent"].tolist()) == ([1, 0], [100, 0])


def test_no_pass_at_all(tmp_path):
    assert command("passes", "iss", "--end", "1 min", "-o", tmp_path) == 0
    assert pd.read_csv(tmp_path / "passes.csv").empty


def test_passes_of_a_fitted_orbit_from_another_start():
    fit = simkit.run(low_orbit()).estimate
    later = low_orbit({"time.start": "2006-06-27T06:00:00", "orbit": None})
    wanted = simkit.passes(low_orbit(), start="6 h", end="12 h").to_frame()
    assert_allclose(
        simkit.passes(later, estimate=fit).to_frame()[TIMES] + 21600, wanted[TIMES], rtol=0, atol=0.05
    )


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"start": "2 d"}, "before its end"),
        ({"end": "3 kg"}, "The window"),
        ({"step": 0}, "step: Must be positive"),
        ({"step": 1e-6}, "lengthen the step"),
        ({"horizon": "flat"}, "geodetic, geocentric"),
    ],
)
def test_bad_options(options, words):
    with pytest.raises(simkit.InputError, match=words):
        simkit.passes(simkit.load("iss"), **options)
