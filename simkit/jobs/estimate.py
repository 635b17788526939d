"""Orbit determination: `simkit estimate`, and `simkit run`, which simulates first."""

from pathlib import Path
from typing import Any

import numpy as np

from simkit.core.constants import EARTH_RADIUS
from simkit.core.errors import InputError, collect_warnings, warn
from simkit.core.parameters import STATE_NAMES
from simkit.determination import consider
from simkit.determination.builder import Estimator, Job, observed_span, wanted_rows
from simkit.determination.diagnostics import about_first_orbit, poorly_determined
from simkit.determination.estimators import METHODS
from simkit.determination.first_orbit import state_from_data
from simkit.determination.fitted_orbit import FittedOrbit, coverage_of, process_noise
from simkit.determination.mapped_prior import MappedPrior
from simkit.determination.outcome import Outcome
from simkit.estimation.iod.automatic import FirstOrbit
from simkit.jobs.gathering import gather
from simkit.jobs.simulate import simulate
from simkit.measurements.observations import Observations
from simkit.results.estimate import Estimate
from simkit.results.estimate_file import estimate_file, read_estimate
from simkit.results.run import Run
from simkit.scenario.overrides import with_options
from simkit.scenario.schema import Scenario

Solved = str | Path | Estimate | FittedOrbit
_ANY_ORBIT = np.array([1.2 * EARTH_RADIUS, 0, 0, 0, 5100, 5100])  # to build a model before there is a guess


def fitted_orbit(given: Solved, scenario: Scenario) -> tuple[FittedOrbit, tuple[Path, ...]]:
    """The converged solution in a file, a folder or a result, and the file that was read, if any."""
    if isinstance(given, str | Path):
        return read_estimate(given, scenario), (estimate_file(given),)
    found = given.estimate if isinstance(given, Run) else given
    if not isinstance(found, Estimate | FittedOrbit):
        raise InputError(f"Expected an Estimate or the path of an estimate.json; got {type(given).__name__}.")
    return found.orbit if isinstance(found, Estimate) else found, ()


def _set_up(
    scenario: Scenario, table: Observations, earlier: MappedPrior | None
) -> tuple[Estimator, Job, FirstOrbit | None]:
    """The estimator, its job, and the first orbit if one was needed."""
    span = observed_span(scenario, table)
    state = first = None
    if earlier:
        if earlier.orbit.elements and not (scenario.estimate.propagator or scenario.orbit):
            scenario = scenario.updated({"estimate.propagator": "sgp4"})
        values = earlier.values
        state = np.array([values[name] for name in STATE_NAMES])
        estimator = Estimator(scenario, span, state, carried=values, elements=earlier.orbit.elements)
        return estimator, estimator.job(table, dict.fromkeys(earlier.names, 1.0)), None
    if scenario.estimate.initial == "iod":
        plain = {
            "estimate.propagator": "numerical",
            "estimate.solve": {},
            "estimate.guess": {},
            "estimate.bounds": {},
        }
        rough = Estimator(scenario.updated(plain), span, _ANY_ORBIT)
        state, first = state_from_data(rough.job(table), rough.mu)
    estimator = Estimator(scenario, span, state)
    return estimator, estimator.job(table), first


def estimate(
    scenario: Scenario, observations: Any, *, method: str | None = None, prior: Solved | None = None
) -> Estimate:
    """Fit an orbit to observations: a file, a `Simulation`, `Observations`, a DataFrame, or a list of these.

    `prior` is an earlier `Estimate`, or its estimate.json, to which these observations are added.
    A fit that does not converge is returned all the same: check `converged`.
    """
    scenario = with_options(scenario, {"estimate.method": method})
    settings = scenario.estimate

    def solve(job: Job) -> Outcome:
        (outcome,) = METHODS[settings.method]([job], settings)
        if isinstance(outcome, InputError):
            raise outcome
        return outcome

    with collect_warnings() as warnings:
        table, files = gather(scenario, observations)
        orbit, read = (None, ()) if prior is None else fitted_orbit(prior, scenario)
        with scenario.blamed():
            table = table.take(wanted_rows(scenario, table))
            earlier = MappedPrior(orbit, scenario) if orbit else None
            estimator, job, first = _set_up(scenario, table, earlier)
            known = estimator.parameters(job.model.measurements) if earlier or settings.consider else []
            held = consider.chosen(settings, known, job) if settings.consider else {}
            job, outcome = earlier.fit(job, solve) if earlier else (job, solve(job))
        doubts = list(outcome.warnings)
        if earlier:
            doubts += earlier.doubts(job, coverage_of(job, table), {p.name for p in known})
        if earlier and held:
            doubts.append("The consider covariance holds the effect on these data only, not on the prior's.")
        if first:
            doubts += about_first_orbit(first, job, outcome)
        if outcome.converged:
            doubts += poorly_determined(
                job,
                outcome,
                own_prior=not earlier,
                one_orbit=settings.iterate and not process_noise(settings),
            )
        for message in doubts:
            warn(message)
        origin = "prior" if earlier else "orbit"
        if first:
            origin = first.method
        return Estimate(
            scenario,
            table,
            job,
            outcome,
            tuple(warnings),
            files + read,
            origin=origin,
            considered={parameter.name: parameter.value for parameter in held},
            consider=consider.effect(job, outcome, held) if held and outcome.converged else None,
            earlier_coverage=orbit.coverage if orbit else (),
        )


def run(scenario: Scenario, *, seed: int | None = None, method: str | None = None) -> Run:
    """The main job: simulate a scenario, and fit the observations."""
    scenario = with_options(scenario, {"seed": seed, "estimate.method": method})
    with collect_warnings() as warnings:
        simulation = simulate(scenario)
        return Run(scenario, simulation, estimate(scenario, simulation.observations), tuple(warnings))
