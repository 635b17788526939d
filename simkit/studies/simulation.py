"""Synthetic tracking data: `simkit simulate`."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import pandas as pd

from simkit.core.errors import InputError, collect_warnings, warn
from simkit.core.streams import Streams
from simkit.dynamics.trajectory import Trajectory
from simkit.scenario.schema import Scenario
from simkit.studies import exports
from simkit.studies.options import with_options
from simkit.studies.output import Result
from simkit.studies.printing import table
from simkit.studies.truth import Truth, TruthModel
from simkit.tracking.observations import Observations
from simkit.tracking.schedule import Schedule, declared_errors
from simkit.tracking.sites import Network

_RATE_MARGIN = 0.1  # s; the atmosphere's rate looks a little way either side of a tag


def tracked_span(scenario: Scenario, clock_margin: float = 0.0) -> tuple[float, float]:
    """The arc, with what count intervals, the atmosphere and clock errors need beyond its ends."""
    clocks = [0.0] + [site.time_bias for site in scenario.sites]
    margin = clock_margin + _RATE_MARGIN * any(each.troposphere or each.tec for each in scenario.tracking)
    counted = max((each.count_interval or 0.0 for each in scenario.tracking), default=0.0)
    return 0.0 - max(clocks) - counted - margin, scenario.time.duration - min(clocks) + margin


class Simulator:
    """A scenario's truth and tracking, ready to be observed any number of times. It can be pickled.

    `clock_margin` lengthens the true trajectories, for clock errors beyond those that the scenario states.
    """

    def __init__(self, scenario: Scenario, *, noise: bool = True, clock_margin: float = 0.0) -> None:
        if not scenario.tracking:
            raise InputError(
                "There is nothing to observe. Add a [[tracking]] table, and a site in [[sites]]."
            )
        for number, entry in enumerate(scenario.tracking, 1):
            if noise and entry.sigma is None and entry.correlated_sigma is None:
                raise InputError(f"tracking[{number}].sigma: This is missing. Add it, or ask for no noise.")
        self.scenario = scenario
        self.truth = TruthModel(scenario, tracked_span(scenario, clock_margin))
        self.network = Network.of(scenario.sites)
        self.errors = declared_errors(scenario.tracking, self.network)

    def schedule(
        self, trajectory: Trajectory, streams: Streams | None, changed: Mapping[str, float] | None = None
    ) -> Schedule:
        """The observations of a trajectory. `changed` replaces true site positions, clocks and biases."""
        scenario, errors = self.scenario, {**self.errors, **(changed or {})}
        arc = scenario.time.duration, scenario.time.step
        return Schedule(
            trajectory, self.truth.environment, self.network, scenario.tracking, *arc, errors, streams
        )

    def true_values(self, schedule: Schedule) -> dict[str, float]:
        """The true value of every parameter, for judging an estimate."""
        tracking = {name: parameter.value for name, parameter in schedule.model.parameters.items()}
        return self.truth.values | tracking | schedule.errors


def require_observations(schedule: Schedule) -> None:
    """Refuse a schedule that is empty, and warn of any site that adds nothing to it."""
    unseen = schedule.unseen()
    if unseen:
        sites = (
            f"Site {unseen[0]!r} never sees"
            if len(unseen) == 1
            else f"Sites {', '.join(map(repr, unseen))} never see"
        )
        message = (
            f"{sites} the satellite at a sample time. Check the coordinates, lower min_elevation, "
            "lengthen the duration, or shorten the tracking step."
        )
        if not len(schedule.t):
            raise InputError(f"sites: {message}")
        warn(message)


@dataclass(frozen=True, eq=False, repr=False)
class Simulation(Result):
    """The truth and its observations."""

    job = "simulate"
    scenario: Scenario
    truth: Truth
    observations: Observations
    _true_values: Callable[[], Mapping[str, float]]
    warnings: tuple[str, ...] = ()
    noise: bool = True

    @cached_property
    def true_values(self) -> Mapping[str, float]:
        """Every parameter's true value, in SI."""
        return self._true_values()

    def to_frame(self) -> pd.DataFrame:
        """The columns of observations.csv."""
        return self.observations.to_frame()

    def __len__(self) -> int:
        return len(self.observations)

    def __repr__(self) -> str:
        return f"<Simulation {self.scenario.name!r}: {repr(self.observations)[1:]}"

    def summary(self) -> str:
        found = self.observations
        frame = pd.DataFrame({"site": found.sites, "type": found.types, "pass": found.labels["pass"]})
        counts = frame.groupby(["site", "type"], observed=True)["pass"].agg(["max", "size"])
        rows = [(site, kind, str(passes), str(size)) for (site, kind), passes, size in counts.itertuples()]
        return f"{self.truth.summary()}\n\n{table(['site', 'type', 'passes', 'observations'], rows, left=2)}"

    def options(self) -> dict[str, Any]:
        return {"noise": self.noise}

    def write_files(self, folder: Path, formats: tuple[str, ...]) -> None:
        self.truth.write_files(folder, formats)
        exports.export_observations(self.observations, self.scenario, folder, exports.check_formats(formats))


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
