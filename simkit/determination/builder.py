"""From a scenario and observations to a `Problem`."""

import dataclasses
import math
from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np

from simkit.core.arrays import Floats, Ints
from simkit.core.constants import DAY
from simkit.core.errors import InputError, warn
from simkit.core.parameters import Layout, Parameter, state_parameters
from simkit.determination.motion import Dynamics
from simkit.determination.problem import Problem
from simkit.dynamics.mean_elements import MeanElements
from simkit.dynamics.sgp4_fit import Sgp4Propagator, rough_elements
from simkit.dynamics.sgp4_orbit import teme_table
from simkit.dynamics.trajectory import Propagator, survivor
from simkit.environment import time
from simkit.environment.dates import window_margin
from simkit.estimation.prior import Prior
from simkit.measurements.matching import match
from simkit.measurements.measurement_model import MeasurementModel
from simkit.measurements.observables import OBSERVABLE_OF
from simkit.measurements.observations import Observations
from simkit.measurements.sites import Network
from simkit.scenario import selectors
from simkit.scenario.default_density import warn_of_default_density
from simkit.scenario.models import environment_of, estimator_models
from simkit.scenario.orbit_source import OrbitSource
from simkit.scenario.schema import Scenario

_FARTHEST_OUTSIDE = 366 * 86400.0
_WITHIN_MARGIN = 600.0  # s; a count that is no longer needs no further day of the environment
_NO_PRIOR = {"position": math.inf, "velocity": math.inf}
_USUAL_ORDER = {"mu": 0, "j2": 1, "cd": 2, "cr": 3}
_LINK_LABELS = ("path", "frequency_hz", "turnaround_ratio", "count_interval_s")


def wanted_rows(scenario: Scenario, observations: Observations) -> Ints:
    """The rows of the types and times that [estimate] uses."""
    types = scenario.estimate.types
    present = list(observations.types.unique())
    used = [name for name in present if types is None or name in types or OBSERVABLE_OF.get(name) in types]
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
    counts = np.asarray(observations.labels.get("count_interval_s", 0.0), float)
    longest = float(np.max(counts, initial=0.0, where=np.isfinite(counts)))
    return first - (longest if longest > _WITHIN_MARGIN else 0.0), last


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


class Measured(NamedTuple):
    """Observations as an estimator may see them, in order of time and with their sigmas, and their model."""

    observations: Observations
    t_s: Floats
    model: MeasurementModel


class FirstGuess(NamedTuple):
    """The state at the start and what moves it. `carried` are values from an earlier estimate."""

    state: Floats
    propagator: Propagator
    carried: Mapping[str, float]


class ProblemBuilder:
    """The estimator's models, for observations within `span`. It can be pickled.

    `source` is the scenario's [orbit], if the first guess is to come from there.
    """

    def __init__(self, scenario: Scenario, span: tuple[float, float], source: OrbitSource | None) -> None:
        self.scenario, self.settings, self._source = scenario, scenario.estimate, source
        reach, models = source.t if source else 0.0, estimator_models(scenario)
        self.environment = environment_of(scenario, min(span[0], reach), max(span[1], reach))
        self.network, self.tracking = Network.of(models.sites), models.tracking
        self.numerical = models.propagator(self.environment)
        self._arc = min(span[0], 0.0), max(span[1], scenario.time.duration)
        self.mu = self.numerical.model.central[0]

    def measured(self, table: Observations) -> Measured:
        if (np.diff(table.times) < 0).any():
            table = table.take(np.argsort(table.times, kind="stable"))
        if not self.settings.file_sigmas:
            table = dataclasses.replace(table, sigmas=np.full(len(table), np.nan))
        series, sigmas = match(table, self.environment.epoch, self.network, self.tracking)
        labels = {name: table.labels[name] for name in _LINK_LABELS if name in table.labels}
        table = dataclasses.replace(
            table, sigmas=sigmas * self.settings.sigma_scale, truth=None, labels=labels
        )
        model = MeasurementModel(self.environment, self.network, series)
        return Measured(table, time.since(self.environment.epoch, table.times), model)

    def first_guess(
        self,
        state: Floats | None = None,
        carried: Mapping[str, float] | None = None,
        elements: MeanElements | None = None,
    ) -> FirstGuess:
        """From `state` or else from [orbit], plus the offset. `elements` are an earlier estimate's."""
        scenario = self.scenario
        if state is None:
            assert self._source
            t, state = self._source.start(self.environment, self.mu)
            elements = self._source.elements
            if t:
                state = survivor(self.numerical.propagate_many(state, (0.0, 0.0), start=t)).states(0.0)[0]
        state = state + self.settings.offset
        if not _fits_a_tle(scenario):
            warn_of_default_density(estimator_models(scenario), state, self._arc)
            return FirstGuess(state, self.numerical, carried or {})
        for name in scenario.forces.in_python:
            if not self.settings.propagator:
                raise InputError(
                    f"The fit is by SGP4, as [orbit] is, so the force {name!r} cannot act in it. Set "
                    f'estimate.propagator = "numerical", or {name} = false in [forces].'
                )
            warn(f"The fit is by SGP4, so the force {name!r} is left out of it.")
        if getattr(scenario.forces, "manoeuvres", None):
            warn("The fit is by SGP4, which has no manoeuvres, so those in [forces] are left out of it.")
        elements = elements or rough_elements(state, scenario.epoch, scenario.name)
        propagator = Sgp4Propagator(elements, scenario.epoch, teme_table(self.environment.days))
        propagator.through(state, 0.0, elements.bstar)  # refuses a state that no TLE describes
        return FirstGuess(state, propagator, carried or {})

    def parameters(
        self, model: MeasurementModel, first: FirstGuess
    ) -> tuple[list[Parameter], dict[str, float]]:
        """All that could be solved for, in order and at the first guess; and the values that were given."""
        forces = sorted(
            first.propagator.parameters.values(), key=lambda p: _USUAL_ORDER.get(p.name, len(_USUAL_ORDER))
        )
        known = [*state_parameters(first.state), *forces, *model.parameters.values()]
        given = {p.name: p.value for p in known[:6]}
        given |= selectors.resolve(self.settings.guess, known, "estimate.guess")
        given |= {p.name: first.carried[p.name] for p in known if p.name in first.carried}
        return [p._replace(value=given[p.name]) if p.name in given else p for p in known], given

    def problem(self, measured: Measured, first: FirstGuess, also: Collection[str] = ()) -> Problem:
        """The fit that [estimate] asks for. `also` are solved for too, unless [estimate.solve] holds them."""
        known, given = self.parameters(measured.model, first)
        entries = _NO_PRIOR | self.settings.solve
        priors = selectors.resolve(entries, known, "estimate.solve")
        if also:
            named = {
                p.name for *_, chosen in selectors.select(entries, known, "estimate.solve") for p in chosen
            }
            priors |= {name: 1.0 for name in also if name in priors or name not in named}
        solved = [parameter for parameter in known if parameter.name in priors]
        if not solved:
            raise InputError("[estimate.solve] leaves nothing to solve for.")
        held = {name: value for name, value in given.items() if name not in priors}
        sigmas = [priors[parameter.name] for parameter in solved]
        return _posed(measured, first.propagator, solved, sigmas, held, self._bounds(solved))

    def state_only(self, measured: Measured, state: Floats) -> Problem:
        """The numerical fit of the state alone, with no prior."""
        return _posed(measured, self.numerical, state_parameters(state), [math.inf] * 6, {}, None)

    def _bounds(self, solved: list[Parameter]) -> tuple[Floats, Floats] | None:
        if not self.settings.bounds:
            return None
        limits = []
        for side, unbounded in enumerate((-math.inf, math.inf)):
            entries = {key: pair[side] for key, pair in self.settings.bounds.items()}
            given = selectors.resolve(entries, solved, "estimate.bounds")
            limits.append(np.array([given.get(parameter.name, unbounded) for parameter in solved]))
        return limits[0], limits[1]


def _posed(
    measured: Measured,
    propagator: Propagator,
    solved: list[Parameter],
    sigmas: list[float],
    held: Mapping[str, float],
    bounds: tuple[Floats, Floats] | None,
) -> Problem:
    layout, guess = Layout(solved), np.array([parameter.value for parameter in solved])
    return Problem(
        layout.names,
        guess,
        measured.observations.sigmas,
        Prior.from_sigmas(guess, sigmas, names=layout.names),
        bounds,
        t_s=measured.t_s,
        observations=measured.observations,
        layout=layout,
        dynamics=Dynamics(propagator, layout.names, held),
        measurements=measured.model,
    )
