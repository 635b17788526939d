"""The trials of a Monte Carlo study: truth, noise, first guess and fit."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from simkit.core.arrays import Floats, Ints
from simkit.core.errors import InputError, warn
from simkit.core.parameters import STATE_NAMES
from simkit.core.streams import Streams
from simkit.determination import consider
from simkit.determination.builder import Estimator, Job, wanted_rows
from simkit.determination.estimators import METHODS
from simkit.determination.fitted_orbit import Snapshot
from simkit.determination.outcome import Outcome
from simkit.dynamics.trajectory import Trajectory
from simkit.estimation.prior import Prior
from simkit.scenario.schema import Scenario
from simkit.simulation.dispersion import Dispersion, is_of_a_pass, true_orbits
from simkit.simulation.schedule import Schedule
from simkit.simulation.simulator import require_observations


class TruthCase(NamedTuple):
    """A truth with its observations, and their fit before any noise or first guess is drawn."""

    trajectory: Trajectory
    schedule: Schedule
    true_values: Mapping[str, float]
    rows: Ints  # those of the schedule that the estimator uses
    job: Job


@dataclasses.dataclass(eq=False)
class Trial:
    """One trial, as far as it got. `outcome` is an error if it could not be set up or fitted."""

    number: int
    drawn: dict[str, float]  # the dispersed true values
    setting: TruthCase | None = None
    job: Job | None = None
    outcome: Outcome | InputError | None = None


def _alike(first: Schedule, second: Schedule) -> bool:
    """Whether two schedules of one scenario have the same rows and sigmas."""
    pairs = zip(first.series, second.series, strict=True)
    return all(np.array_equal(a.t, b.t) for a, b in pairs) and np.array_equal(first.sigmas, second.sigmas)


class Experiment:
    """All that the trials of a scenario share. It can be pickled.

    `judged` are the solved parameters that have a true value and mean the same in every trial.
    """

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.dispersion = dispersion = Dispersion(scenario)
        trajectory = dispersion.simulator.truth.trajectory
        schedule = dispersion.simulator.schedule(trajectory, None)
        require_observations(schedule)
        self.estimator = Estimator(scenario, (0.0, scenario.time.duration))
        self.nominal = TruthCase(
            trajectory, schedule, dispersion.simulator.true_values(schedule), *self._posed(schedule)
        )
        uneven = bool(dispersion.draws) or any(entry.dropout for entry in scenario.tracking)
        self._varies = uneven or any(entry.pass_bias or entry.pass_drift for entry in scenario.tracking)

        solved = self.nominal.job.model.solved
        if unknown := [p.name for p in solved if p.name not in self.nominal.true_values]:
            warn(f"The truth has no {', '.join(unknown)}: solved for, but left out of the statistics.")
        if uneven and any(map(is_of_a_pass, solved)):
            warn("The passes differ between trials: their biases are solved for, but not in the statistics.")
        self.judged = tuple(p for p in solved if p.name not in unknown and not (uneven and is_of_a_pass(p)))
        if not self.judged:
            raise InputError("[estimate.solve]: Nothing that is solved for has a true value. Add the state.")
        self.names = tuple(parameter.name for parameter in self.judged)
        self.has_state = self.names[:6] == STATE_NAMES
        known = self.estimator.parameters(self.nominal.job.model.measurements)
        self.considered = consider.chosen(scenario.estimate, known, self.nominal.job)
        if uneven and any(map(is_of_a_pass, self.considered)):
            raise InputError("[estimate.consider]: The passes differ between trials. Solve for their biases.")
        if scenario.estimate.initial == "iod":
            warn('Trials draw their first guess, so initial = "iod" is not used, and not tested.')

    def _posed(self, schedule: Schedule) -> tuple[Ints, Job]:
        table = schedule.noise_free
        rows = wanted_rows(self.scenario, table)
        return rows, self.estimator.job(table if len(rows) == len(table) else table.take(rows))

    def _setting(self, trajectory: Trajectory, streams: Streams, drawn: Mapping[str, float]) -> TruthCase:
        """Posing a fit costs as much as solving it, so the nominal one serves wherever it can."""
        simulator, nominal = self.dispersion.simulator, self.nominal
        if not self._varies:
            return nominal
        schedule = simulator.schedule(trajectory, streams, drawn)
        rows, job = (
            (nominal.rows, nominal.job) if _alike(schedule, nominal.schedule) else self._posed(schedule)
        )
        return TruthCase(trajectory, schedule, simulator.true_values(schedule) | dict(drawn), rows, job)

    def _job(self, setting: TruthCase, streams: Streams) -> Job:
        """Parameters with a prior start from the truth plus a draw; others from the scenario's guess."""
        job, problem = setting.job, setting.job.problem
        guess: Floats = problem.guess.copy()
        root = problem.prior.sqrt_information  # of independent priors, so a column has at most one entry
        for index, (name, weight) in enumerate(zip(problem.names, root.sum(axis=0).tolist(), strict=True)):
            if weight:
                centre = setting.true_values.get(name, guess[index])
                guess[index] = centre + streams("guess", name).standard_normal() / weight
        problem = dataclasses.replace(problem, guess=guess, prior=Prior(guess.copy(), root))
        return dataclasses.replace(
            job, observed=setting.schedule.draw(streams)[0][setting.rows], problem=problem
        )

    def prepare(self, numbers: Sequence[int]) -> list[Trial]:
        """Draw these trials."""
        dispersion, simulator = self.dispersion, self.dispersion.simulator
        streams = [Streams(self.scenario.seed, number) for number in numbers]
        trials = [Trial(own.trial, dispersion.values(own)) for own in streams]
        paths: Sequence[Trajectory | InputError] = [self.nominal.trajectory] * len(trials)
        if dispersion.moves_orbit:
            paths = true_orbits(simulator.truth, [trial.drawn for trial in trials])
        for trial, own, path in zip(trials, streams, paths, strict=True):
            if isinstance(path, InputError):
                trial.outcome = path
                continue
            try:
                trial.setting = self._setting(path, own, trial.drawn)
                trial.job = self._job(trial.setting, own)
            except InputError as error:
                trial.outcome = error
        return trials

    def fit(self, jobs: Sequence[Job]) -> list[Outcome | InputError]:
        return METHODS[self.scenario.estimate.method](jobs, self.scenario.estimate)

    def run(self, numbers: Sequence[int]) -> list[Trial]:
        """Draw and fit these trials."""
        trials = self.prepare(numbers)
        ready = [trial for trial in trials if trial.job]
        for trial, outcome in zip(ready, self.fit([t.job for t in ready if t.job]), strict=True):
            trial.outcome = outcome
        return trials

    def belief(self, trial: Trial) -> Snapshot:
        """A converged trial's estimate, followed by any consider parameters, with their joint covariance."""
        job, outcome = trial.job, trial.outcome
        assert job and isinstance(outcome, Outcome)
        if not self.considered:
            return Snapshot(0.0, job.model.names, outcome.values, outcome.covariance)
        names = (*job.model.names, *(parameter.name for parameter in self.considered))
        values = np.append(outcome.values, [parameter.value for parameter in self.considered])
        return Snapshot(0.0, names, values, consider.effect(job, outcome, self.considered).joint)

    def validate(self) -> None:
        """Fit the undispersed truth. This refuses a fit that cannot be posed, and compiles the kernels."""
        (outcome,) = self.fit([self.nominal.job])
        if isinstance(outcome, InputError):
            raise outcome
