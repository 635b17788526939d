"""The public API. Use these names as `simkit.load` and so on; what is not listed here may change."""

from simkit.core.errors import InputError, SimkitWarning
from simkit.dynamics.ephemeris import Ephemeris
from simkit.estimation.drivers import least_squares
from simkit.formats.ephemerides import read_ephemeris, write_ephemeris
from simkit.formats.observations import read_observations, write_observations
from simkit.scenario.loading import load
from simkit.scenario.schema import Scenario
from simkit.studies.estimation import Run, estimate, run
from simkit.studies.fitting.orbit import FittedOrbit
from simkit.studies.fitting.prediction import Prediction
from simkit.studies.fitting.result import Estimate
from simkit.studies.fitting.saved import read_estimate
from simkit.studies.passes import Passes, passes
from simkit.studies.sampling.dataset import Dataset, dataset
from simkit.studies.sampling.montecarlo import montecarlo
from simkit.studies.sampling.montecarlo_result import MonteCarlo
from simkit.studies.sampling.replay import Replay, replay
from simkit.studies.simulation import Simulation, simulate
from simkit.studies.truth import Truth, propagate
from simkit.tracking.observations import Observations

__all__ = [
    "Dataset",
    "Ephemeris",
    "Estimate",
    "FittedOrbit",
    "InputError",
    "MonteCarlo",
    "Observations",
    "Passes",
    "Prediction",
    "Replay",
    "Run",
    "Scenario",
    "SimkitWarning",
    "Simulation",
    "Truth",
    "dataset",
    "estimate",
    "least_squares",
    "load",
    "montecarlo",
    "passes",
    "propagate",
    "read_ephemeris",
    "read_estimate",
    "read_observations",
    "replay",
    "run",
    "simulate",
    "write_ephemeris",
    "write_observations",
]
