"""One trial of a Monte Carlo study on its own: `simkit montecarlo --trial N`."""

import dataclasses
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from simkit.core.errors import InputError, collect_warnings, warn
from simkit.core.files import write_text
from simkit.core.printing import printable
from simkit.core.streams import Streams
from simkit.core.units import parse_unit
from simkit.determination.problem import Problem
from simkit.estimation.covariance import map_covariance
from simkit.estimation.prior import Prior
from simkit.estimation.solution import Iteration, Solution
from simkit.jobs.estimate import estimate
from simkit.jobs.run import against_truth
from simkit.monte_carlo.outside.choice import entrants
from simkit.monte_carlo.trials import Experiment, Trial
from simkit.results.estimate import Estimate
from simkit.results.output import Contents
from simkit.results.run import Run
from simkit.results.simulation import Simulation
from simkit.results.truth import Truth
from simkit.scenario.overrides import with_options
from simkit.scenario.sampling import MOST_DRAWS
from simkit.scenario.schema import Scenario

TRIAL_FORMAT = 1


def _without_nulls(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _without_nulls(item) for key, item in value.items() if item is not None}
    return [_without_nulls(item) for item in value] if isinstance(value, list) else value


def _toml(scenario: Scenario) -> str:
    """TOML has no null: a key is left out, but a force that the estimator drops is false."""
    import tomli_w

    tables = scenario.to_dict()
    if forces := tables["estimate"]["forces"]:
        tables["estimate"]["forces"] = {key: False if own is None else own for key, own in forces.items()}
    unused = ("dispersion", "montecarlo", "dataset")
    return tomli_w.dumps(_without_nulls({key: own for key, own in tables.items() if key not in unused}))


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Replay(Run):
    """A trial's truth and observations, and their fit. `estimate.scenario` holds its first guess.

    `problem` is what the estimator was given, and `output` what an outside one printed.
    """

    job = "trial"
    trial: int
    problem: Problem
    output: str = ""
    record: Mapping[str, Any] | None = None

    def __repr__(self) -> str:
        return f"<Replay of trial {self.trial} of{repr(self.estimate).removeprefix('<Estimate')}"

    def summary(self) -> str:
        summary = f"Trial {self.trial}: {self.estimate.summary(self.simulation.true_values)}"
        if self.converged or not self.output:
            return summary
        return "\n".join([summary, "", "The estimator printed:", *map(printable, self.output.splitlines())])

    def options(self) -> dict[str, Any]:
        return {"estimator": dict(self.record)} if self.record else {}

    def contents(self) -> Contents:
        yield from super().contents()
        yield (
            "trial.json",
            {"format": TRIAL_FORMAT, "trial": self.trial, "true_values": self.simulation.true_values},
        )

    def export(self, folder: Path, formats: tuple[str, ...]) -> None:
        super().export(folder, formats)
        note = f"# The estimator of trial {self.trial}: simkit estimate scenario.toml observations.csv\n"
        write_text(folder / "scenario.toml", note + _toml(self.estimate.scenario))
        if self.record:
            write_text(folder / "output.txt", self.output)

    def save(self, folder: str | Path, formats: Iterable[str] = ("csv",)) -> list[str]:
        own = Path(folder) / "scenario.toml"
        if own.exists() and not own.read_bytes().startswith(b"# The estimator of trial "):
            raise InputError(f"{own} would be overwritten. Choose another folder.")
        return super().save(folder, formats)


def _at_start(problem: Problem, answer: Solution) -> tuple[Problem, Solution]:
    """An outside answer as one of ours: at the start, with residuals, and NaN for what it lacks."""
    if answer.converged and answer.parameters != problem.parameters:
        solved = zip(problem.layout.parameters, problem.guess.tolist(), strict=True)
        given = [p._replace(value=value) for p, value in solved if p.name in answer.parameters]
        problem = problem.solving_for(given, Prior.from_sigmas([p.value for p in given], np.inf))
    values, covariance = problem.guess, np.full((len(problem.guess),) * 2, np.nan)
    if answer.converged:
        values, covariance = answer.values, answer.covariance if answer.covariance.size else covariance
    if answer.t_s:
        values, transition = problem.propagate(values, answer.t_s, 0.0)
        covariance = map_covariance(covariance, transition)
        warn(f"The estimator answered for {answer.t_s:.9g} s. The scenario's models took that to the start.")
    residuals = problem.residuals(values) if np.isfinite(values).all() else np.full(len(problem.t_s), np.nan)
    converged, reason = answer.converged, answer.reason
    if converged and not np.isfinite(residuals).all():
        converged, reason = False, "its orbit cannot be followed through the arc"
    return problem, Solution(
        values,
        covariance,
        converged=converged,
        reason=reason,
        residuals=residuals,
        rejected=np.zeros(len(residuals), bool),
        iterations=(Iteration(problem.residuals(problem.guess)),),
    )


def _by_outside(experiment: Experiment, trial: Trial, told: Scenario) -> tuple[Estimate, str]:
    """The estimate, and what the estimator printed."""
    assert isinstance(trial.problem, Problem)
    with collect_warnings() as warnings:
        with experiment.solving() as solve:
            ((answer, _, output),) = solve([trial])
        for message in answer.warnings:
            warn(message)
        problem, solution = _at_start(trial.problem, answer)
    solution = dataclasses.replace(solution, method=experiment.method)
    fields = {"scenario": told, "observations": problem.observations, "warnings": tuple(warnings)}
    return Estimate.of(told, problem, solution, (), problem=problem, solution=solution, **fields), output


def replay(
    scenario: Scenario,
    trial: int,
    *,
    seed: int | None = None,
    method: str | None = None,
    estimator: Any = None,
    time_limit: Any = None,
) -> Replay:
    """Draw one trial of `montecarlo(scenario)`, counted from 0, and fit it alone, with its keywords."""
    (_, outside, method), *others = entrants(estimator, method, time_limit)
    scenario = with_options(scenario, {"seed": seed, "estimate.method": method})
    if others:
        raise InputError("A replay takes one estimator. Replay the trial once for each.")
    if isinstance(trial, bool) or not hasattr(trial, "__index__") or not 0 <= trial < MOST_DRAWS:
        raise InputError(f"The trial is {trial!r}; it must be a whole number from 0 to {MOST_DRAWS - 1}.")
    record = outside.record() if outside else None
    with collect_warnings() as warnings, scenario.blamed():
        experiment = Experiment(scenario, outside)
        (drawn,) = experiment.prepare([int(trial)])
        number, _, case, problem = drawn
        if isinstance(problem, InputError) or case is None:
            raise InputError(f"Trial {trial} has nothing to fit. {problem}")
        observations = case.schedule.observations(Streams(scenario.seed, number))
        truth = Truth.sample(scenario, case.trajectory)
        changes = {"estimate.initial": "orbit", "estimate.iterate": experiment.settings.iterate} | {
            f"estimate.guess.{parameter.name}": value / parse_unit(parameter.unit).factor
            for parameter, value in zip(problem.layout.parameters, problem.guess.tolist(), strict=True)
        }
        simulation = Simulation(scenario, truth, observations, partial(dict, case.true_values))
        told = scenario.updated(changes)
        fit, output = _by_outside(experiment, drawn, told) if outside else (estimate(told, observations), "")
        fit = against_truth(fit, simulation)
        return Replay(
            scenario,
            simulation,
            fit,
            tuple(warnings),
            trial=number,
            problem=problem,
            output=output,
            record=record,
        )
