"""Horizon masks with vertical edges."""

import numpy as np
import pytest
from pytest import approx

import simkit
from simkit.core.errors import InputError
from simkit.measurements.horizon import horizon_of
from tests.support import DATA

STEP = DATA / "faults/horizon-step/scenario.toml"
WALL = [(0, 5), (90, 5), (90, 30), (180, 30), (180, 5), (360, 5)]


def lowest(vertices, azimuths):
    return np.degrees(horizon_of(tuple(map(tuple, vertices))).lowest(np.radians(azimuths)))


def test_a_wall_hides_no_open_sky():
    scenario = simkit.load(STEP)
    assert simkit.passes(scenario).to_frame()["duration_s"].tolist() == [86400, 86400]
    tracked = scenario.updated({"tracking": [{"type": "range", "sigma": 1, "step": 3600}]})
    assert simkit.simulate(tracked).to_frame()["site"].value_counts().to_dict() == {"wall": 25, "nudged": 25}


@pytest.mark.parametrize("turn", [0, 200.1, -135, 270, 360])
@pytest.mark.parametrize("wrapped", [False, True])
def test_a_wall_anywhere_with_its_vertices_in_any_order(turn, wrapped):
    wall = [((azimuth + turn) % 360 if wrapped else azimuth + turn, height) for azimuth, height in WALL]
    rotations = [wall[k:] + wall[:k] for k in range(len(wall))]
    shuffled = [
        [wall[k] for k in order] for order in ((2, 0, 4, 1, 3, 5), (3, 1, 4, 5, 2, 0), (4, 2, 3, 0, 1))
    ]
    azimuths = np.array([0.01, 75, 89.99, 90.01, 179.99, 180.01, 359.99]) + turn
    for vertices in (*rotations, *(each[::-1] for each in rotations), *shuffled):
        assert lowest(vertices, azimuths) == approx([5, 5, 5, 30, 30, 5, 5]), vertices


@pytest.mark.parametrize(
    ("vertices", "expected"),
    [
        ([(0, 0), (360, 36)], {1: 0.1, 180: 18, 359: 35.9}),
        ([(0, 20), (40, 20), (40, 5), (360, 5)], {1: 20, 39: 20, 41: 5, 359: 5}),
        ([(350, 5), (350, 30), (10, 30), (10, 5)], {349: 5, 351: 30, 9: 30, 11: 5}),
        ([(180, 5), (180, 30), (90, 30), (90, 5)], {89: 5, 91: 30, 179: 30, 181: 5}),
        ([(20, 5), (20, 30), (340, 30), (340, 5)], {19: 5, 21: 30, 339: 30, 341: 5}),
        ([(0, 0), (90, 9), (90, 0), (180, 9), (180, 0)], {80: 8, 100: 1, 170: 8, 200: 0}),
        ([(180, 18), (0, 0), (270, 0), (90, 0)], {45: 0, 135: 9, 225: 9}),
        ([(123, 7)], {0: 7, 123: 7, 300: 7}),
    ],
)
def test_shapes(vertices, expected):
    assert lowest(vertices, list(expected)) == approx(list(expected.values()))


def test_an_edge_with_no_telling_its_high_side_is_refused():
    vertices = [[90, 5], [270, 9], [90, 30], [0, 12], [180, 20]]
    with pytest.raises(InputError, match=r"horizon.*vertical edge at azimuth 90"):
        simkit.load(STEP).updated({"sites.wall.horizon": vertices})


def test_passes_end_at_the_edges_as_dense_samples_do():
    comb = [[a + d, e] for a in range(0, 360, 20) for d, e in ((0, 60), (0, 3), (2, 3), (2, 60))]
    scenario = simkit.load("iss").updated({"sites.*.horizon": comb})
    found, sampled = simkit.passes(scenario).to_frame(), simkit.passes(scenario, step=0.25).to_frame()
    times = ["rise_t_s", "set_t_s"]
    assert len(found) > 20
    assert found[times].to_numpy() == approx(sampled[times].to_numpy(), abs=0.25)


def test_a_glimpse_beside_an_edge_is_found():
    """Each pass rises through the mask and goes behind a wall 0.02 deg further on."""
    scenario = simkit.load("iss").updated({"sites.*.min_elevation": 10})
    for row in simkit.passes(scenario).to_frame().itertuples():
        way = np.sign((row.set_azimuth_deg - row.rise_azimuth_deg + 180) % 360 - 180)
        edge = row.rise_azimuth_deg + 0.02 * way
        gap = [[edge - 30 * way, 90], [edge - 30 * way, 10], [edge, 10], [edge, 90], [edge + 90 * way, 90]]
        masked = scenario.updated({"sites.*.min_elevation": 0, "sites.*.horizon": gap})
        glimpses = simkit.passes(masked).to_frame().query(f"abs(rise_t_s - {row.rise_t_s}) < 1e-3")
        assert glimpses["set_azimuth_deg"].tolist() == approx([edge % 360], abs=1e-5)
