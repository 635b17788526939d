"""From a scenario and observations to a problem that an estimator can solve."""

import dataclasses
import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from simkit.core.arrays import Floats, Ints
from simkit.core.constants import DAY
from simkit.core.errors import InputError, warn
from simkit.core.parameters import STATE_NAMES, Parameter
from simkit.determination.orbit_model import FitModel
from simkit.dynamics.mean_elements import MeanElements
from simkit.dynamics.sgp4_fit import Sgp4Propagator, rough_elements
from simkit.dynamics.sgp4_orbit import teme_table
from simkit.dynamics.trajectory import Propagator, survivor
from simkit.environment import time
from simkit.environment.dates import window_margin
from simkit.estimation.prior import Prior
from simkit.estimation.problem import Problem
from simkit.measurements.matching import match
from simkit.measurements.measurement_model import MeasurementModel
from simkit.measurements.observables import OBSERVABLE_OF
from simkit.measurements.observations import Observations
from simkit.measurements.sites import Network
from simkit.measurements.tracking import Tracking
from simkit.scenario import models, selectors
from simkit.scenario.default_density import warn_of_default_density
from simkit.scenario.schema import Scenario

_FARTHEST_OUTSIDE = 366 * 86400.0
_NO_PRIOR = {"position": math.inf, "velocity": math.inf}
_USUAL_ORDER = {"mu": 0, "j2": 1, "cd": 2, "cr": 3}


@dataclass(frozen=True, eq=False)
class Job:
    """One fit: its model, the observed values in SI, their times, and the first guess with its prior."""

    model: FitModel
    observed: Floats
    t: Floats
    problem: Problem

    def subset(self, rows: Ints) -> "Job":
        """The same fit on some of its rows."""
        names = (*self.model.tracking_names, *self.model.assumed)
        model = dataclasses.replace(self.model, measurements=self.model.measurements.subset(rows, names))
        problem = dataclasses.replace(self.problem, sigmas=self.problem.sigmas[rows])
        return Job(model, self.observed[rows], self.t[rows], problem)


def wanted_rows(scenario: Scenario, observations: Observations) -> Ints:
    """The rows of the types and times that [estimate] uses."""
    types = scenario.estimate.types
    present = list(observations.types.unique())
    used = [name for name in present if types is None or name in types or OBSERVABLE_OF[name] in types]
    if not used:
        wanted = (
            f" of the types in estimate.types ({', '.join(types)}); there are {', '.join(present)}"
            if types
            else ""
        )
        raise InputError(f"There are no observations{wanted}.")
    chosen = observations.types.isin(used)
    if windows := scenario.estimate.windows:
        chosen &= window_margin(windows, scenario.epoch, time.since(scenario.epoch, observations.times)) >= 0
        if not chosen.any():
            raise InputError("estimate.windows: No observation lies within them. Check their dates.")
    return np.flatnonzero(chosen)


def observed_span(scenario: Scenario, observations: Observations) -> tuple[float, float]:
    first, last = time.since(scenario.epoch, [observations.times.min(), observations.times.max()]).tolist()
    if max(-first, last - scenario.time.duration) > _FARTHEST_OUTSIDE:
        begin, end = time.format_times([observations.times.min(), observations.times.max()], digits=0)
        raise InputError(
            f"The observations run from {begin} to {end}, over a year from the arc that starts at "
            f"{scenario.time.start}. Check their dates, or set time.start near them."
        )
    if (gap := max(-last, first - scenario.time.duration)) > DAY:
        side = "before the start" if last < 0 else "after the end"
        warn(f"All observations lie {gap / DAY:.0f} day(s) or more {side} of the arc. Is time.start right?")
    return first, last


def _fits_a_tle(scenario: Scenario) -> bool:
    """By default the estimator follows [orbit], unless it has been given a force model of its own."""
    settings = scenario.estimate
    own_model = settings.forces is not None or settings.spacecraft is not None
    if settings.propagator == "sgp4" and own_model:
        raise InputError(
            "[estimate]: SGP4 has no use for forces or a spacecraft. Remove those, or the propagator."
        )
    follows = scenario.orbit.propagator if scenario.orbit and not own_model else None
    return (settings.propagator or follows) == "sgp4"


class Estimator:
    """What the estimator believes, for observations within `span`. It can be pickled.

    `state` is the first guess at the start, where it does not come from [orbit]. `carried` are an earlier
    estimate's values, which replace those of any other first guess, and `elements` its SGP4 elements.
    A `placeholder` state only serves to build the models, so nothing is concluded from it.
    """

    def __init__(
        self,
        scenario: Scenario,
        span: tuple[float, float],
        state: Floats | None = None,
        *,
        carried: Mapping[str, float] | None = None,
        elements: MeanElements | None = None,
        placeholder: bool = False,
    ) -> None:
        self.scenario, self.settings, self.carried = scenario, scenario.estimate, dict(carried or {})
        source = models.OrbitSource(scenario) if state is None else None
        reach = source.t if source else 0.0
        self.environment = models.environment_of(scenario, min(span[0], reach), max(span[1], reach))
        self.network = Network.of(scenario.sites)
        ignored = {str(key): Tracking.model_fields[key].default for key in self.settings.ignore}
        self.tracking = tuple(entry.model_copy(update=ignored) for entry in scenario.tracking)

        numerical = models.numerical_propagator(scenario, self.environment, estimator=True)
        self.mu = numerical.model.central[0]
        if source:
            start = source.start(self.environment, self.mu)
            state = start.state
            if start.t:
                state = survivor(numerical.propagate_many(state, (0.0, 0.0), start=start.t)).states(0.0)[0]
        assert state is not None
        self.state: Floats = state + self.settings.offset
        self.propagator: Propagator = numerical
        if _fits_a_tle(scenario):
            if getattr(scenario.forces, "manoeuvres", None):
                warn("The fit is by SGP4, which has no manoeuvres, so those in [forces] are left out of it.")
            elements = (source and source.elements) or elements
            elements = elements or rough_elements(self.state, scenario.epoch, scenario.name)
            self.propagator = Sgp4Propagator(elements, scenario.epoch, teme_table(self.environment.days))
            self.propagator.through(self.state, 0.0, elements.bstar)  # refuses a state that no TLE describes
        elif not placeholder:
            warn_of_default_density(scenario, state, span, estimator=True)

    def parameters(self, measurements: MeasurementModel) -> list[Parameter]:
        """All that could be solved for, in the order of a vector, at the values of the first guess."""
        forces = sorted(
            self.propagator.parameters.values(), key=lambda p: _USUAL_ORDER.get(p.name, len(_USUAL_ORDER))
        )
        known = [*models.state_parameters(self.state), *forces, *measurements.parameters.values()]
        guesses = selectors.resolve(self.settings.guess, known, "estimate.guess") | self.carried
        return [p._replace(value=guesses[p.name]) if p.name in guesses else p for p in known]

    def job(self, observations: Observations, earlier: Mapping[str, float] | None = None) -> Job:
        """The fit of all these rows. `earlier` adds parameters to solve for, with their sigmas.

        Those that [estimate.solve] holds fixed stay so.
        """
        if not self.settings.file_sigmas:
            observations = dataclasses.replace(observations, sigmas=np.full(len(observations), np.nan))
        series, sigmas = match(observations, self.environment.epoch, self.network, self.tracking)
        measurements = MeasurementModel(self.environment, self.network, series)
        known = self.parameters(measurements)
        entries = _NO_PRIOR | self.settings.solve
        priors = selectors.resolve(entries, known, "estimate.solve")
        if earlier:
            named = {
                p.name for _, _, chosen in selectors.select(entries, known, "estimate.solve") for p in chosen
            }
            priors |= {name: sigma for name, sigma in earlier.items() if name in priors or name not in named}
        solved = tuple(parameter for parameter in known if parameter.name in priors)
        guessed = selectors.resolve(self.settings.guess, known, "estimate.guess") | self.carried
        assumed = {p.name: p.value for p in known if p.name in guessed or p.name in STATE_NAMES}
        model = FitModel(self.propagator, measurements, solved, assumed)
        if not solved:
            raise InputError("[estimate.solve] leaves nothing to solve for.")
        guess = np.array([parameter.value for parameter in solved])
        problem = Problem(
            model.names,
            guess,
            sigmas * self.settings.sigma_scale,
            Prior.from_sigmas(guess, [priors[name] for name in model.names], names=model.names),
            self._bounds(solved),
        )
        t = time.since(self.environment.epoch, observations.times)
        return Job(model, observations.values, t, problem)

    def _bounds(self, solved: tuple[Parameter, ...]) -> tuple[Floats, Floats] | None:
        if not self.settings.bounds:
            return None
        limits = []
        for side, unbounded in enumerate((-math.inf, math.inf)):
            entries = {key: pair[side] for key, pair in self.settings.bounds.items()}
            given = selectors.resolve(entries, solved, "estimate.bounds")
            limits.append(np.array([given.get(parameter.name, unbounded) for parameter in solved]))
        return limits[0], limits[1]
