"""The states, spacecraft and manoeuvres that the force tests share with `orekit_values.py`."""

import json
from pathlib import Path

import numpy as np

from simkit.dynamics.force_model import ForceModel, Forces
from simkit.dynamics.spacecraft import Spacecraft
from simkit.environment import tables, time
from simkit.environment.orientation import IERS

DATA = Path(__file__).parent / "data"
START = "2021-03-10T05:00:00"
TIMES = np.array([0.0, 11000.0, 40000.0, 66000.0, 80000.0])
STATES = np.array(
    [
        [1635417.179, 8558.728, 6994259.288, 5498.501241, -4866.176082, -1278.392426],
        [6.1e6, -2.2e6, 2.0e6, 800.0, 6200.0, 4400.0],
        [2.9e6, 5.5e6, -3.1e6, -6300.0, 800.0, -4700.0],
        [-6.6e6, 1.3e6, 0.9e6, -500.0, -6000.0, 4700.0],  # in the Earth's shadow
        [0.7e6, -4.0e6, -5.8e6, 8600.0, 2500.0, -1500.0],
    ]
)
BOX = [
    {"area": 6, "normal": "+x", "specular": 0.59, "diffuse": 0.04, "two_sided": True},
    {"area": 8, "normal": "+y", "specular": 0.59, "diffuse": 0.04, "two_sided": True},
    {"area": 12, "normal": "+z", "specular": 0.04, "diffuse": 0.80},
    {"area": 12, "normal": "-z", "specular": 0.18, "diffuse": 0.28},
    {"area": 3, "normal": [1, 2, -2], "specular": 0.3, "diffuse": 0.1},
]
PANEL = {"area": 15, "normal": "sun", "axis": "+y", "specular": 0.04, "diffuse": 0.14}
BOX_WING = {"mass": 2000, "cd": 1.88, "plates": [*BOX, PANEL]}
PLANETS = ("mercury", "venus", "mars", "jupiter", "saturn", "uranus", "neptune")
IMPULSES = [
    {"time": 500 + 900 * k, "dv": [3.0, -2.0, 1.0], "frame": frame}
    for k, frame in enumerate(("GCRF", "RTN", "TNW", "VNB"))
]
BURN = {"time": 700, "duration": 1500, "dv": [240.0, 30.0, -60.0], "frame": "VNB", "isp": 220}


def model(forces, craft=None, start=START, span=(0, 86400)):
    environment = tables.environment(time.parse_time(start), *span, orientation=IERS)
    return ForceModel.build(Forces(**forces), Spacecraft(**craft or {}), environment)


def alone(forces, craft=None, **options):
    """A model without gravity, whose rounding errors would hide a small force."""
    whole = model(forces, craft, **options)
    return ForceModel(whole.environment, [force for force in whole.forces if force.name != "gravity"])


def orekit(name):
    return np.array(json.loads((DATA / "orekit.json").read_text())[name])


def relative_error(found, expected):
    return np.abs(found - expected).max() / np.abs(expected).max()
