"""The trials of a Monte Carlo study: truth, noise, first guess and fit."""

import dataclasses
import math
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from simkit.core.arrays import Ints
from simkit.core.errors import InputError, warn
from simkit.core.parameters import PASS_KINDS, Kind
from simkit.core.streams import Streams
from simkit.determination import consider
from simkit.determination.builder import ProblemBuilder, wanted_rows
from simkit.determination.fitted_orbit import Snapshot
from simkit.determination.problem import Problem
from simkit.determination.solving import solve, solve_one
from simkit.dynamics.trajectory import Trajectory
from simkit.estimation.filters.sequential import NONLINEAR_FILTERS
from simkit.estimation.prior import Prior
from simkit.estimation.solution import Solution
from simkit.monte_carlo.outside.estimator import Attempt, Outside, Solver, failure
from simkit.monte_carlo.outside.handing import own_arrays, without_truth
from simkit.scenario.orbit_source import OrbitSource
from simkit.scenario.schema import Scenario
from simkit.simulation.dispersion import Dispersion, true_orbits
from simkit.simulation.schedule import Schedule
from simkit.simulation.simulator import require_observations

_ROUNDING = 1.0  # s, by which the time of an answer may lie outside the arc


class TruthCase(NamedTuple):
    """A truth with its observations, and their problem before any noise or first guess is drawn."""

    trajectory: Trajectory
    schedule: Schedule
    true_values: Mapping[str, float]
    rows: Ints  # those of the schedule that the estimator uses
    problem: Problem


class Trial(NamedTuple):
    """One trial before its fit. If it could not be set up it has no `case`, and an error for a problem."""

    number: int
    drawn: dict[str, float]  # the dispersed true values
    case: TruthCase | None
    problem: Problem | InputError


def _alike(first: Schedule, second: Schedule) -> bool:
    """Whether two schedules of one scenario have the same rows and sigmas."""
    pairs = zip(first.series, second.series, strict=True)
    return all(np.array_equal(a.t, b.t) for a, b in pairs) and np.array_equal(first.sigmas, second.sigmas)


class Experiment:
    """All that the trials of a scenario share. It can be pickled.

    `judged` are the solved parameters that have a true value and mean the same in every trial. An
    `outside` estimator takes the place of the method in [estimate].
    """

    def __init__(self, scenario: Scenario, outside: Outside | None = None) -> None:
        self.scenario, self.settings, self.outside = scenario, scenario.estimate, outside
        self.method = outside.name if outside else self.settings.method
        if self.settings.method in NONLINEAR_FILTERS:
            # One run is the filter's own result, and leaves recovery nothing to replace. The truth tests it.
            self.settings = self.settings.model_copy(update={"iterate": False})
        self.dispersion = dispersion = Dispersion(scenario)
        trajectory = dispersion.simulator.truth.trajectory
        schedule = dispersion.simulator.schedule(trajectory, None)
        require_observations(schedule)
        self._builder = ProblemBuilder(scenario, (0.0, scenario.time.duration), OrbitSource(scenario))
        self._first_guess = self._builder.first_guess()
        self.nominal = TruthCase(
            trajectory, schedule, dispersion.simulator.true_values(schedule), *self._posed(schedule)
        )
        uneven = bool(dispersion.draws) or any(entry.dropout for entry in scenario.tracking)
        self._varies = uneven or any(entry.pass_bias or entry.pass_drift for entry in scenario.tracking)

        solved = self.nominal.problem.layout.parameters
        if unknown := [p.name for p in solved if p.name not in self.nominal.true_values]:
            warn(f"The truth has no {', '.join(unknown)}: solved for, but left out of the statistics.")
        if varying := [p.name for p in solved if uneven and p.kind in PASS_KINDS]:
            warn("The passes differ between trials: their biases are solved for, but not in the statistics.")
        self.judged = tuple(p for p in solved if p.name not in (*unknown, *varying))
        if not self.judged:
            raise InputError("[estimate.solve]: Nothing that is solved for has a true value. Add the state.")
        self.names = tuple(parameter.name for parameter in self.judged)
        self.has_state = self.nominal.problem.layout.has_state
        known, _ = self._builder.parameters(self.nominal.problem.measurements, self._first_guess)
        self.considered = {} if outside else consider.chosen(scenario.estimate, known, self.nominal.problem)
        if outside:
            self._warn_outside()
        if uneven and any(parameter.kind in PASS_KINDS for parameter in self.considered):
            raise InputError("[estimate.consider]: The passes differ between trials. Solve for their biases.")
        if scenario.estimate.initial == "iod":
            warn('Trials draw their first guess, so initial = "iod" is not used, and not tested.')

    def _warn_outside(self) -> None:
        problem, true = self.nominal.problem, self.nominal.true_values
        if self.settings.consider:
            warn("An outside estimator's covariance is judged as it is given, without [estimate.consider].")
        dispersed = {draw.parameter.name for draw in self.dispersion.draws}
        guesses = zip(problem.layout.parameters, problem.guess, problem.prior.constrained, strict=True)
        given_away = [
            p.name
            for p, value, drawn in guesses
            if not (drawn or p.name in dispersed)
            and (not any(self.settings.offset) if p.kind is Kind.STATE else value)
            and math.isclose(value, true.get(p.name, math.nan), rel_tol=1e-12, abs_tol=1e-15)
        ]
        if given_away:
            warn(
                f"The first guess of {', '.join(given_away)} is the true value, which flatters an estimator. "
                "Give a priori sigmas in [estimate.solve], a [dispersion], estimate.offset or estimate.guess."
            )

    def _posed(self, schedule: Schedule) -> tuple[Ints, Problem]:
        table = schedule.noise_free
        rows = wanted_rows(self.scenario, table)
        measured = self._builder.measured(table if len(rows) == len(table) else table.take(rows))
        return rows, self._builder.problem(measured, self._first_guess)

    def _case(self, trajectory: Trajectory, streams: Streams, drawn: Mapping[str, float]) -> TruthCase:
        """Posing a fit costs as much as solving it, so the nominal one serves wherever it can."""
        simulator, nominal = self.dispersion.simulator, self.nominal
        if not self._varies:
            return nominal
        schedule = simulator.schedule(trajectory, streams, drawn)
        rows, problem = (
            (nominal.rows, nominal.problem) if _alike(schedule, nominal.schedule) else self._posed(schedule)
        )
        return TruthCase(trajectory, schedule, simulator.true_values(schedule) | dict(drawn), rows, problem)

    def _problem(self, case: TruthCase, streams: Streams) -> Problem:
        """Parameters with a prior start from the truth plus a draw; others from the scenario's guess."""
        problem, guess = case.problem, case.problem.guess.copy()
        root = problem.prior.sqrt_information  # of independent priors, so a column has at most one entry
        for index, (name, weight) in enumerate(
            zip(problem.parameters, root.sum(axis=0).tolist(), strict=True)
        ):
            if weight:
                centre = case.true_values.get(name, guess[index])
                guess[index] = centre + streams("guess", name).standard_normal() / weight
        observed = dataclasses.replace(problem.observations, values=case.schedule.draw(streams)[0][case.rows])
        return dataclasses.replace(
            problem, guess=guess, prior=Prior(guess.copy(), root), observations=observed
        )

    def _trial(self, streams: Streams, drawn: dict[str, float], path: Trajectory | InputError) -> Trial:
        if isinstance(path, InputError):
            return Trial(streams.trial, drawn, None, path)
        try:
            case = self._case(path, streams, drawn)
            problem = self._problem(case, streams)
            return Trial(
                streams.trial, drawn, case, without_truth(problem, streams) if self.outside else problem
            )
        except InputError as error:
            return Trial(streams.trial, drawn, None, error)

    def prepare(self, numbers: Sequence[int]) -> list[Trial]:
        """Draw these trials."""
        streams = [Streams(self.scenario.seed, number) for number in numbers]
        drawn = [self.dispersion.values(own) for own in streams]
        paths: Sequence[Trajectory | InputError] = [self.nominal.trajectory] * len(drawn)
        if self.dispersion.moves_orbit:
            paths = true_orbits(self.dispersion.simulator.truth, drawn)
        return [self._trial(*each) for each in zip(streams, drawn, paths, strict=True)]

    @contextmanager
    def solving(self) -> Iterator[Callable[[Sequence[Trial]], list[Attempt]]]:
        """Yield what fits trials. The estimator is handed the problems, and nothing else of the trials."""
        if not self.outside:
            yield self._by_our_method
            return
        with self.outside.running(self.scenario) as solver:
            yield lambda trials: [_by_outside(solver, trial, self.scenario.time.duration) for trial in trials]

    def _by_our_method(self, trials: Sequence[Trial]) -> list[Attempt]:
        problems, began = [trial.problem for trial in trials], time.perf_counter()
        found = iter(solve([each for each in problems if isinstance(each, Problem)], self.settings))
        results = [next(found) if isinstance(each, Problem) else each for each in problems]
        seconds = (time.perf_counter() - began) / len(trials)
        return [
            Attempt(failure(str(each)) if isinstance(each, InputError) else each, seconds) for each in results
        ]

    def joint(self, problem: Problem, solution: Solution) -> Snapshot:
        """A trial's estimate, followed by any consider parameters, with their joint covariance or NaN."""
        if self.considered:
            effect = consider.effect(problem, solution, self.considered)
            return consider.joint(problem, solution, self.considered, effect)
        names = solution.parameters or problem.parameters
        covariance = solution.covariance if solution.covariance.size else np.full((len(names),) * 2, np.nan)
        return Snapshot(solution.t_s, names, solution.values, covariance)

    def validate(self) -> None:
        """Try the undispersed truth. This refuses a fit that cannot be posed, and compiles the kernels."""
        if self.outside:
            self.outside.prepare(self.scenario, self.nominal.problem)
        else:
            solve_one(self.nominal.problem, self.settings)


def _in_unicode(attempt: Attempt) -> Attempt:
    """Python's text may hold half of a surrogate pair, as from a file's name, which no file of ours can."""
    solution = attempt.solution
    texts = (attempt.output, solution.reason, *solution.warnings)
    output, reason, *warnings = (text.encode(errors="backslashreplace").decode() for text in texts)
    return Attempt(
        dataclasses.replace(solution, reason=reason, warnings=tuple(warnings)), attempt.seconds, output
    )


def _by_outside(solver: Solver, trial: Trial, duration: float) -> Attempt:
    if isinstance(trial.problem, InputError) or not trial.case:
        return Attempt(failure(str(trial.problem)), 0.0)
    attempt = _in_unicode(solver(own_arrays(trial.problem), trial.number))
    solution, truth = attempt.solution, trial.case.trajectory
    times = np.append(solution.history.t_s if solution.history else [], solution.t_s)
    first, last = max(truth.first, -_ROUNDING), min(truth.last, duration + _ROUNDING)
    if len(beyond := times[(times < first) | (times > last)]):
        reason = f"it answered for {beyond[0]:.9g} s after the start, outside the arc of {duration:.9g} s"
        return attempt._replace(solution=failure(reason))
    return attempt


class Fitted(NamedTuple):
    """A trial whose estimate is to be scored."""

    trial: Trial
    case: TruthCase
    problem: Problem
    solution: Solution
    joint: Snapshot
