"""The jobs that make data: `simkit propagate` and `simkit simulate`."""

from functools import partial

from simkit.core.errors import collect_warnings
from simkit.core.streams import Streams
from simkit.results.simulation import Simulation
from simkit.results.truth import Truth
from simkit.scenario.overrides import with_options
from simkit.scenario.schema import Scenario
from simkit.simulation.simulator import Simulator, require_observations
from simkit.simulation.truth import TruthModel


def propagate(scenario: Scenario) -> Truth:
    """The true orbit of a scenario."""
    scenario = with_options(scenario, {})
    with collect_warnings() as warnings, scenario.blamed():
        trajectory = TruthModel(scenario, (0.0, scenario.time.duration)).trajectory
        return Truth.sample(scenario, trajectory, warnings)


def simulate(scenario: Scenario, *, noise: bool = True, seed: int | None = None) -> Simulation:
    """The truth of a scenario, and its observations.

    With `noise=False` nothing is drawn: no noise, dropouts, outliers or biases of passes. Stated biases stay.
    """
    scenario = with_options(scenario, {"seed": seed})
    with collect_warnings() as warnings, scenario.blamed():
        simulator = Simulator(scenario, noise=noise)
        streams = Streams(scenario.seed) if noise else None
        schedule = simulator.schedule(simulator.truth.trajectory, streams)
        require_observations(schedule)
        observations = schedule.observations(streams) if streams else schedule.noise_free
        truth = Truth.sample(scenario, simulator.truth.trajectory, warnings)
        return Simulation(
            scenario, truth, observations, partial(simulator.true_values, schedule), tuple(warnings), noise
        )
