"""The public API. Use these names as `simkit.load` and so on; what is not listed here may change."""

from simkit.core.errors import InputError, SimkitWarning
from simkit.datasets.dataset import Dataset, dataset
from simkit.determination.fitted_orbit import FittedOrbit
from simkit.determination.prediction import Prediction
from simkit.determination.problem import Problem
from simkit.dynamics.ephemeris import Ephemeris
from simkit.dynamics.user_force import Force
from simkit.estimation.least_squares.drivers import least_squares
from simkit.estimation.solution import Solution
from simkit.formats.ephemerides import read_ephemeris, write_ephemeris
from simkit.formats.observations import read_observations, write_observations
from simkit.jobs.compare import compare
from simkit.jobs.covariance.study import covariance
from simkit.jobs.estimate import estimate, problem
from simkit.jobs.identify import identify
from simkit.jobs.passes import passes
from simkit.jobs.predict import predict
from simkit.jobs.run import run
from simkit.jobs.simulate import propagate, simulate
from simkit.measurements.observations import Observations
from simkit.measurements.user_observable import Observable
from simkit.monte_carlo.handover import score, trials
from simkit.monte_carlo.outside.command import Command
from simkit.monte_carlo.replay import Replay, replay
from simkit.monte_carlo.result import MonteCarlo
from simkit.monte_carlo.study import montecarlo
from simkit.results.comparison import Comparison
from simkit.results.covariance import CovarianceAnalysis
from simkit.results.estimate import Estimate
from simkit.results.estimate_file import read_estimate
from simkit.results.identification import Identification
from simkit.results.passes import Passes
from simkit.results.predicted_orbit import PredictedOrbit
from simkit.results.run import Run
from simkit.results.simulation import Simulation
from simkit.results.truth import Truth
from simkit.scenario.loading import load
from simkit.scenario.schema import Scenario

__all__ = [
    "Command",
    "Comparison",
    "CovarianceAnalysis",
    "Dataset",
    "Ephemeris",
    "Estimate",
    "FittedOrbit",
    "Force",
    "Identification",
    "InputError",
    "MonteCarlo",
    "Observable",
    "Observations",
    "Passes",
    "PredictedOrbit",
    "Prediction",
    "Problem",
    "Replay",
    "Run",
    "Scenario",
    "SimkitWarning",
    "Simulation",
    "Solution",
    "Truth",
    "compare",
    "covariance",
    "dataset",
    "estimate",
    "identify",
    "least_squares",
    "load",
    "montecarlo",
    "passes",
    "predict",
    "problem",
    "propagate",
    "read_ephemeris",
    "read_estimate",
    "read_observations",
    "replay",
    "run",
    "score",
    "simulate",
    "trials",
    "write_ephemeris",
    "write_observations",
]
