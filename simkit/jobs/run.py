"""The main job, `simkit run`: simulate, fit, and hold the fit against the truth."""

import dataclasses
from collections.abc import Iterator

import numpy as np

from simkit.core.arrays import Floats
from simkit.core.errors import collect_warnings, warn
from simkit.core.parameters import Kind
from simkit.estimation.covariance import standard_deviations
from simkit.jobs.estimate import estimate
from simkit.jobs.simulate import simulate
from simkit.results import findings
from simkit.results.estimate import Estimate
from simkit.results.run import Run
from simkit.results.simulation import Simulation
from simkit.results.truth import Truth
from simkit.scenario.overrides import with_options
from simkit.scenario.schema import Scenario

_SAME_STATE = 1e-6  # m and m/s


def _started_from_truth(fit: Estimate, true: Floats) -> Iterator[str]:
    state = fit.problem.layout.block(Kind.STATE)
    misses = (fit.problem.guess - true)[state]
    if misses.size and abs(misses).max() < _SAME_STATE:
        centred = ", and its prior is centred there" if fit.problem.prior.constrained[state].any() else ""
        yield (
            f"The fit starts from the true state{centred}, which flatters it. "
            "Set estimate.offset to start elsewhere, or let `simkit montecarlo` draw the first guess."
        )


def _findings(fit: Estimate, true: Floats, truth: Truth) -> Iterator[findings.Finding]:
    if not fit.converged or findings.of_covariance(fit.covariance):
        return
    position_error = (fit.state - truth.states[0])[:3]
    yield findings.at_epoch(fit.parameters, fit.covariance, (fit.values - true) / fit.sigmas, position_error)
    history = fit.history
    errors = findings.rtn_errors(history.t_s, history.states, truth.t_s, truth.states)
    yield from findings.along_arc(errors, standard_deviations(history.rtn_covariances)[:, :3])


def against_truth(fit: Estimate, simulation: Simulation) -> Estimate:
    """The finished fit, with the warnings that only the truth can give. This issues them too."""
    true = np.array([simulation.true_values.get(name, np.nan) for name in fit.parameters])
    messages = [*_started_from_truth(fit, true), *findings.doubtful(_findings(fit, true, simulation.truth))]
    for message in messages:
        warn(message)
    return dataclasses.replace(fit, warnings=(*fit.warnings, *messages)) if messages else fit


def run(scenario: Scenario, *, seed: int | None = None, method: str | None = None) -> Run:
    """The main job: simulate a scenario, and fit the observations."""
    scenario = with_options(scenario, {"seed": seed, "estimate.method": method})
    with collect_warnings() as warnings:
        simulation = simulate(scenario)
        fit = against_truth(estimate(scenario, simulation.observations), simulation)
        return Run(scenario, simulation, fit, tuple(warnings))
