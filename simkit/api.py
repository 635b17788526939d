"""The public API. Use these names as `simkit.load` and so on; what is not listed here may change."""

from simkit.core.errors import InputError, SimkitWarning
from simkit.dynamics.ephemeris import Ephemeris
from simkit.estimation.drivers import least_squares
from simkit.formats.ephemerides import read_ephemeris, write_ephemeris
from simkit.formats.observations import read_observations, write_observations
from simkit.scenario.loading import load
from simkit.scenario.schema import Scenario
from simkit.studies.estimation import Run, estimate, run
from simkit.studies.fitting.result import Estimate
from simkit.studies.simulation import Simulation, simulate
from simkit.studies.truth import Truth, propagate
from simkit.tracking.observations import Observations

__all__ = [
    "Ephemeris",
    "Estimate",
    "InputError",
    "Observations",
    "Run",
    "Scenario",
    "SimkitWarning",
    "Simulation",
    "Truth",
    "estimate",
    "least_squares",
    "load",
    "propagate",
    "read_ephemeris",
    "read_observations",
    "run",
    "simulate",
    "write_ephemeris",
    "write_observations",
]
