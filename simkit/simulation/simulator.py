"""A scenario's truth and tracking, from which observations are drawn."""

from collections.abc import Mapping
from functools import cached_property

from simkit.core.errors import InputError, warn
from simkit.core.parameters import SATELLITE
from simkit.core.streams import Streams
from simkit.dynamics.trajectory import Trajectory
from simkit.measurements.matching import empty_series
from simkit.measurements.sites import Network
from simkit.scenario.schema import Scenario
from simkit.simulation.schedule import Schedule, declared_errors, sample
from simkit.simulation.truth import TruthModel
from simkit.simulation.visibility import View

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
    For `own_orbit`, see `TruthModel`.
    """

    def __init__(
        self, scenario: Scenario, *, noise: bool = True, clock_margin: float = 0.0, own_orbit: bool = True
    ) -> None:
        if not scenario.tracking:
            raise InputError(
                "There is nothing to observe. Add a [[tracking]] table, and a site in [[sites]]."
            )
        for number, entry in enumerate(scenario.tracking, 1):
            if noise and entry.sigma is None and entry.correlated_sigma is None:
                raise InputError(f"tracking[{number}].sigma: This is missing. Add it, or ask for no noise.")
        for model in scenario.models:
            if any(entry.type == model.name for entry in scenario.tracking):
                model.require_code()
        self.scenario = scenario
        self.truth = TruthModel(scenario, tracked_span(scenario, clock_margin), own_orbit=own_orbit)
        self.network = Network.of(scenario.sites)
        self.errors = declared_errors(scenario.tracking, self.network)

    @cached_property
    def blank(self) -> Schedule:
        """The schedule with no rows, which has every label, and every parameter that outlasts a pass."""
        series = list(empty_series(self.scenario.tracking, self.network))
        return Schedule(series, {}, self.truth.environment, self.network, {}, None)

    def schedule(
        self, trajectory: Trajectory, streams: Streams | None, changed: Mapping[str, float] | None = None
    ) -> Schedule:
        """The observations of a trajectory. `changed` replaces true site positions, clocks and biases."""
        own = {name: value for name, value in (changed or {}).items() if name in self.blank.model.parameters}
        scenario, environment, errors = self.scenario, self.truth.environment, self.errors | own
        moved = self.network.changed(errors)
        views = {observer: View(trajectory, environment, moved, k) for observer, k in moved.index.items()}
        series = sample(views, scenario.tracking, scenario.time.duration, scenario.time.step, streams)
        return Schedule(series, {SATELLITE: trajectory}, environment, self.network, errors, streams)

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
