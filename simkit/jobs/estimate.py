"""Orbit determination: `simkit estimate`, and the `Problem` that it solves."""

import dataclasses
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from simkit.core.errors import InputError, collect_warnings, warn
from simkit.core.parameters import STATE_NAMES, Parameter
from simkit.core.user_model import UserModel
from simkit.determination import consider
from simkit.determination.builder import ProblemBuilder, observed_span, wanted_rows
from simkit.determination.diagnostics import about_first_orbit, poorly_determined
from simkit.determination.estimators import process_noise
from simkit.determination.first_orbit import carried_to_start, first_orbit_of
from simkit.determination.fitted_orbit import FittedOrbit
from simkit.determination.mapped_prior import MappedPrior
from simkit.determination.problem import Problem
from simkit.determination.solving import solve_one
from simkit.estimation.convergence import excess_residuals
from simkit.estimation.iod.automatic import FirstOrbit
from simkit.jobs.gathering import gather
from simkit.measurements.observations import Observations
from simkit.results import findings
from simkit.results.estimate import Estimate
from simkit.results.estimate_file import estimate_file, read_estimate
from simkit.results.run import Run
from simkit.scenario.orbit_source import OrbitSource
from simkit.scenario.overrides import with_options
from simkit.scenario.schema import Scenario

Solved = str | Path | FittedOrbit


def fitted_orbit(
    given: Solved, scenario: Scenario | None, models: Iterable[UserModel] = ()
) -> tuple[FittedOrbit, tuple[Path, ...]]:
    """The converged solution in a file, a folder or a result, and the file that was read, if any."""
    if isinstance(given, str | Path):
        return read_estimate(given, scenario, models=models), (estimate_file(given),)
    found = given.estimate if isinstance(given, Run) else given
    if not isinstance(found, FittedOrbit):
        raise InputError(f"Expected an Estimate or the path of an estimate.json; got {type(given).__name__}.")
    return found.orbit if isinstance(found, Estimate) else found, ()


class _Posed(NamedTuple):
    problem: Problem
    considered: dict[Parameter, float]
    mapped: MappedPrior | None
    first_orbit: FirstOrbit | None


def _pose(scenario: Scenario, table: Observations, earlier: FittedOrbit | None) -> _Posed:
    """The first guess comes from an earlier estimate, from the observations, or from [orbit]."""
    if earlier and earlier.elements and not (scenario.estimate.propagator or scenario.orbit):
        scenario = scenario.updated({"estimate.propagator": "sgp4"})
    settings, mapped, first_orbit = scenario.estimate, None, None
    source = None if earlier or settings.initial == "iod" else OrbitSource(scenario)
    builder = ProblemBuilder(scenario, observed_span(scenario, table), source)
    measured = builder.measured(table)
    if earlier:
        mapped = MappedPrior(earlier, scenario, {**builder.numerical.parameters, **measured.model.parameters})
        state = np.array([mapped.values[name] for name in STATE_NAMES])
        first = builder.first_guess(state, mapped.values, earlier.elements)
    elif source:
        first = builder.first_guess()
    else:
        first_orbit = first_orbit_of(measured.observations, measured.model, builder.mu)
        first = builder.first_guess(
            carried_to_start(builder.state_only(measured, first_orbit.state), first_orbit)
        )
    posed = builder.problem(measured, first, mapped.names if mapped else ())
    known, _ = builder.parameters(measured.model, first)
    considered = consider.chosen(settings, known, posed)
    return _Posed(posed, considered, mapped, first_orbit)


def problem(scenario: Scenario, observations: Any) -> Problem:
    """The fit that `estimate` would solve, for an estimator of your own. The arguments are as there."""
    scenario = with_options(scenario, {})
    table, _ = gather(scenario, observations)
    with scenario.blamed():
        return _pose(scenario, table.take(wanted_rows(scenario, table)), None).problem


def _findings(fit: Estimate) -> Iterator[findings.Finding | None]:
    if not excess_residuals(fit.solution, fit.problem):  # the estimator has warned of those itself
        yield findings.of_residual_size(fit.series, len(fit.parameters))
    yield from findings.of_each_series(fit.series)
    yield findings.of_covariance(fit.covariance)


def estimate(
    scenario: Scenario, observations: Any, *, method: str | None = None, prior: Solved | None = None
) -> Estimate:
    """Fit an orbit to observations: a file, a `Simulation`, `Observations`, a DataFrame, or a list of these.

    `prior` is an earlier `Estimate`, or its estimate.json, to which these observations are added.
    A fit that does not converge is returned all the same: check `converged`.
    """
    scenario = with_options(scenario, {"estimate.method": method})
    settings = scenario.estimate
    with collect_warnings() as warnings:
        table, files = gather(scenario, observations)
        earlier, read = (None, ()) if prior is None else fitted_orbit(prior, scenario)
        with scenario.blamed():
            table = table.take(wanted_rows(scenario, table))
            posed, held, mapped, first_orbit = _pose(scenario, table, earlier)
            posed, solution = mapped.fit(posed, settings) if mapped else (posed, solve_one(posed, settings))
        messages, origin = list(solution.warnings), "orbit"
        if mapped:
            messages, origin = [*messages, *mapped.mismatches(posed)], "prior"
        if mapped and held:
            messages.append(
                "The consider covariance holds the effect on these data only, not on the prior's."
            )
        if first_orbit:
            messages, origin = messages + about_first_orbit(first_orbit, posed, solution), first_orbit.method
        effect = consider.effect(posed, solution, held) if held and solution.converged else None
        fit = Estimate.of(
            scenario,
            posed,
            solution,
            earlier.coverage if earlier else (),
            scenario=scenario,
            observations=table,
            problem=posed,
            solution=solution,
            inputs=files + read,
            origin=origin,
            consider=effect,
            considered=effect and consider.joint(posed, solution, held, effect),
        )
        if solution.converged:
            one_orbit = settings.iterate and not process_noise(settings)
            messages += poorly_determined(posed, solution, own_prior=not mapped, one_orbit=one_orbit)
            messages += findings.doubtful(_findings(fit))
        for message in messages:
            warn(message)
        return dataclasses.replace(fit, warnings=tuple(warnings))
