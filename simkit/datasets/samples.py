"""The samples of a data set: a true orbit each, and its observations."""

import math
from dataclasses import dataclass, field
from typing import Any

from simkit.core.arrays import Floats
from simkit.core.errors import InputError, warn
from simkit.core.parameters import PASS_KINDS, STATE_NAMES, Parameter, state_parameters
from simkit.core.streams import Streams
from simkit.core.user_model import ModelError
from simkit.datasets import populations
from simkit.dynamics.mean_elements import MeanElements
from simkit.dynamics.sgp4_orbit import Sgp4Orbit, teme_table
from simkit.dynamics.trajectory import OrbitEndedError, Trajectory
from simkit.environment import time
from simkit.environment.dates import elapsed
from simkit.measurements.observations import Observations
from simkit.scenario.orbit_source import OrbitSource
from simkit.scenario.schema import Scenario
from simkit.simulation.dispersion import Dispersion, true_orbits
from simkit.simulation.truth import TruthModel, refuse_python_forces, truth_times

STATUSES = ("ok", "unseen", "decayed", "invalid")


@dataclass(eq=False)
class Sample:
    """One sample, as far as it got. `values` holds what was drawn for it, in SI with angles in radians."""

    number: int
    values: dict[str, float] = field(default_factory=dict)
    labels: dict[str, Any] = field(default_factory=dict)
    orbit: Trajectory | InputError | None = None
    states: Floats | None = None
    observations: Observations | None = None
    pass_errors: list[Parameter] = field(default_factory=list)

    @property
    def status(self) -> str:
        if isinstance(self.orbit, InputError):
            return "decayed" if isinstance(self.orbit, OrbitEndedError) else "invalid"
        return "ok" if self.observations else "unseen"


class Sampler:
    """All that the samples of a scenario share. It can be pickled.

    `described` lists the numbers that are recorded for each sample, and `t_s` the times of its true states.
    """

    def __init__(self, scenario: Scenario) -> None:
        self.scenario, settings = scenario, scenario.dataset
        self._elements = populations.element_draws(settings.orbits) if settings.orbits else []
        self._state: Floats | None = None
        if settings.catalogue or settings.orbits:
            if any(
                elapsed(one.time, scenario.epoch) < 0 for one in getattr(scenario.forces, "manoeuvres", ())
            ):
                warn("The orbits of [dataset] begin at the start, so a manoeuvre before then is left out.")
            self._numerical = bool(settings.orbits) or settings.propagator == "numerical"
            if not self._numerical:
                refuse_python_forces(scenario, "sgp4")
        else:
            if scenario.orbit is None:
                raise InputError("There are no orbits. Add [orbit], [dataset.orbits] or dataset.catalogue.")
            self._numerical = OrbitSource(scenario).kind == "numerical"
            self._state = TruthModel(scenario, (0.0, 0.0)).state
        own_orbit = self._state is not None and not self._numerical
        self.dispersion = Dispersion(scenario, own_orbit=own_orbit)
        if self.dispersion.moves_orbit and not self._numerical:
            raise InputError(
                'Only a numerical truth can be dispersed. Set propagator = "numerical" in [dataset].'
            )
        truth = self.dispersion.simulator.truth
        self._teme = teme_table(truth.environment.days) if settings.catalogue else None
        self.t_s = truth_times(scenario)
        drawn = [draw.parameter for draw in (*self._elements, *self.dispersion.draws)]
        listed = [*drawn[: len(self._elements)], *state_parameters(truth.state), *drawn]
        self.described = list({parameter.name: parameter for parameter in listed}.values())

    def _start(self, sample: Sample, streams: Streams, elements: MeanElements | None) -> Floats:
        """The undispersed state at the start. This sets the sample's orbit too, unless that is numerical."""
        truth = self.dispersion.simulator.truth
        if elements:
            assert self._teme is not None
            epoch = truth.environment.epoch
            age = (epoch - elements.epoch) / time.SECOND
            sample.labels = {"object": elements.number, "object_name": elements.name, "element_age_s": age}
            orbit = Sgp4Orbit(elements, epoch, self._teme, (0.0, 0.0) if self._numerical else truth.span)
            orbit.check()
            sample.orbit = None if self._numerical else orbit
            return orbit.states(0.0)[0]  # type: ignore[no-any-return]
        if self._state is not None:
            sample.orbit = None if self._numerical else truth.trajectory
            return self._state
        assert truth.propagator
        sample.values = populations.draw_elements(self._elements, streams)
        return populations.state_of(sample.values, truth.propagator.model.central[0])

    def _observe(self, sample: Sample, orbit: Trajectory, streams: Streams) -> None:
        schedule = self.dispersion.simulator.schedule(orbit, streams, sample.values)
        sample.states, sample.observations = orbit.states(self.t_s), schedule.observations(streams)
        if any(entry.pass_bias or entry.pass_drift for entry in self.scenario.tracking):
            sample.pass_errors = [
                parameter._replace(value=schedule.errors[name])
                for name, parameter in schedule.model.parameters.items()
                if parameter.kind in PASS_KINDS and name in schedule.errors
            ]

    def draw(self, task: populations.Task) -> list[Sample]:
        samples = [Sample(number) for number in task.numbers]
        streams = [Streams(self.scenario.seed, number) for number in task.numbers]
        for sample, own, elements in zip(
            samples, streams, task.elements or [None] * len(samples), strict=True
        ):
            try:
                state = self._start(sample, own, elements).tolist()
            except InputError as error:
                sample.orbit, state = error, [math.nan] * len(STATE_NAMES)
            sample.values |= self.dispersion.values(own, dict(zip(STATE_NAMES, state, strict=True)))
        waiting = [sample for sample in samples if sample.orbit is None]
        paths = true_orbits(self.dispersion.simulator.truth, [sample.values for sample in waiting])
        for sample, path in zip(waiting, paths, strict=True):
            sample.orbit = path
        for sample, own in zip(samples, streams, strict=True):
            try:
                if isinstance(sample.orbit, Trajectory):
                    self._observe(sample, sample.orbit, own)
            except (
                OrbitEndedError,
                ModelError,
            ) as error:  # SGP4 can fail between the times that were checked
                sample.orbit = error
        return samples
