import numpy as np
import pytest

import simkit
from simkit.environment import tables
from simkit.environment.orientation import IERS
from simkit.measurements.sites import Site
from tests.support import scenario

SITE = {"name": "A", "latitude": 52, "longitude": 5}
DAY = {"start": "2006-06-27T00:00:00", "duration": "1 d"}


def tracked(windows=(), **site):
    tracking = [
        {"type": kind, "path": "geometric", "step": 20, "windows": windows} for kind in ("range", "azel")
    ]
    found = simkit.simulate(scenario(time=DAY, sites=[SITE | site], tracking=tracking), noise=False)
    return found.to_frame().pivot(index="t_s", columns="type", values="value")


@pytest.fixture(scope="module")
def everything():
    return tracked(min_elevation=-90)


@pytest.mark.parametrize(
    ("site", "condition"),
    [
        ({}, "elevation >= 0"),
        ({"min_elevation": 12}, "elevation >= 12"),
        ({"horizon": [[0, 0], [180, 36]]}, "elevation >= 36 - abs(azimuth - 180) / 5"),
        ({"min_range": "1200 km", "max_range": "2500 km"}, "elevation >= 0 and 1.2e6 <= range <= 2.5e6"),
        (
            {"windows": [["2 h", "2006-06-27T11:00:00"], [72000, "1 d"]]},
            "elevation >= 0 and (7200 <= t_s <= 39600 or t_s >= 72000)",
        ),
        ({"windows": ["20 h", "1 d"], "min_elevation": 5}, "elevation >= 5 and t_s >= 72000"),
    ],
)
def test_conditions(everything, site, condition):
    expected = everything.query(condition).index.tolist()
    assert 0 < len(expected) < len(everything) == 4321
    assert tracked(**site).index.tolist() == expected


def test_a_site_keeps_its_own_windows_apart_from_a_types(everything):
    both = simkit.simulate(
        scenario(
            time=DAY,
            sites=[SITE | {"windows": [0, "12 h"]}],
            tracking={"type": "range", "step": 20, "windows": ["10 h", "1 d"]},
        ),
        noise=False,
    )
    assert (
        both.to_frame()["t_s"].tolist()
        == everything.query("elevation >= 0 and 36000 <= t_s <= 43200").index.tolist()
    )


def test_an_optical_site_needs_a_dark_sky_and_a_lit_satellite(everything):
    chosen, t = scenario(time=DAY), everything.index.to_numpy()
    environment, position = (
        tables.environment(chosen.epoch, 0, 86400, orientation=IERS),
        simkit.propagate(chosen).at(t)[:, :3],
    )
    sun = environment.sun(t) / np.linalg.norm(environment.sun(t), axis=1, keepdims=True)
    up = Site(**SITE).position @ environment.to_itrf(t) / np.linalg.norm(Site(**SITE).position)
    sun_elevation = np.degrees(np.arcsin(np.vecdot(up, sun)))
    lit = (np.vecdot(position, sun) > 0) | (np.linalg.norm(np.cross(position, sun), axis=1) > 6378136.3)
    above, dark = everything["elevation"].to_numpy() >= 0, sun_elevation < -6
    assert (above & dark & ~lit).any() and (above & lit & ~dark).any()
    differing = set(tracked(optical=True, max_sun_elevation=-6).index) ^ set(t[above & dark & lit])
    assert len(differing) <= 1 < (above & dark & lit).sum()  # this test's shadow is a cylinder


def test_a_site_that_never_sees_the_satellite():
    short = scenario().updated({"time.duration": "10 min"})
    with pytest.warns(simkit.SimkitWarning, match="Site 'San Jose' never sees"):
        simkit.simulate(short.updated({"sites.Kaena Point.min_elevation": -90}))
    with pytest.raises(simkit.InputError, match=r"never see the satellite.*lower min_elevation"):
        simkit.simulate(short.updated({"sites.*.min_elevation": 89}))
