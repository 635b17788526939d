"""The error budget of one scenario: its truth's statistics, sent through its estimator."""

import dataclasses
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from simkit.core.arrays import Floats
from simkit.core.errors import InputError
from simkit.core.parameters import Parameter
from simkit.determination import consider
from simkit.determination.builder import ProblemBuilder, wanted_rows
from simkit.determination.linear_fit import LinearFit
from simkit.estimation.error_budget import Covariances
from simkit.results.error_budget import ErrorBudget, Source
from simkit.scenario.models import with_duration
from simkit.scenario.orbit_source import OrbitSource
from simkit.scenario.schema import Scenario
from simkit.simulation.statistics import MeanTruth, pass_error_sigmas, row_statistics, rows_never_kept

_NEGLIGIBLE = 1e-4  # of a variance; equal models differ by the integrator's error, which is far less

_RESERVED = ("noise", "a priori", "process noise", "model difference", "total")


def _label(name: str) -> str:
    """A parameter's line in the budget, which must not pass for one of the standing lines."""
    return f"parameter {name}" if name in _RESERVED else name


class Analysis:
    """A scenario's fit, linearised about its truth, at the times `t_s`, which rise from 0.

    `posed` is the problem as the scenario states it, and `dispersed` are the partials of the true data and
    states for one sigma of each parameter of [dispersion].
    """

    def __init__(self, scenario: Scenario, t_s: Floats) -> None:
        settings, end = scenario.estimate, float(t_s[-1])
        self.scenario, self.t_s, self.truth = scenario, t_s, MeanTruth(scenario, end)
        self.true_states = self.truth.trajectory.states(t_s)
        schedule = self.truth.schedule
        self.edited = settings.reject_sigma is not None or settings.loss != "linear"
        rows = np.setdiff1d(
            wanted_rows(scenario, schedule.noise_free), rows_never_kept(schedule, edited=self.edited)
        )
        if not len(rows):
            raise InputError("tracking: Every observation is lost. Lower `dropout` or `outlier_rate`.")
        self.rows = row_statistics(schedule, rows, edited=self.edited)

        longer = with_duration(scenario, end)
        builder = ProblemBuilder(longer, (0.0, end), OrbitSource(longer))
        measured, first = builder.measured(schedule.noise_free.take(rows)), builder.first_guess()
        self.posed = posed = builder.problem(measured, first)
        self.known, _ = builder.parameters(measured.model, first)
        self.considered = consider.named(settings, self.known, posed)
        thinned = dataclasses.replace(posed, sigmas=posed.sigmas / np.sqrt(self.rows.kept))
        self.fit = LinearFit(
            thinned, settings, self.truth.values, self.known, self.considered, self.rows.noise, t_s
        )
        data, states = self.truth.partials(t_s)
        sigmas = np.array(list(self.truth.sigmas.values()))
        self.dispersed = data[rows] * sigmas, states * sigmas

    def _drawn(self) -> tuple[list[Parameter], Floats, Floats]:
        """What the truth draws, with the change of the data and of the states for one sigma of each."""
        model = self.posed.measurements
        of_passes = pass_error_sigmas(model)
        data = np.zeros((model.size, len(of_passes)))
        for column, (parameter, sigma) in enumerate(of_passes.items()):
            bias = model.biases[parameter.name]
            data[bias.rows, column] = sigma * bias.pattern
        states = np.pad(self.dispersed[1], ((0, 0), (0, 0), (0, len(of_passes))))
        return [*self.truth.sigmas, *of_passes], np.hstack([self.dispersed[0], data]), states

    def _unsolved(self) -> dict[str, Covariances]:
        """The actual effect of what is drawn and not solved for: by group, or by name if it is considered."""
        drawn, data, states = self._drawn()
        considered, columns = {parameter.name for parameter in self.considered}, defaultdict(list)
        for column, parameter in enumerate(drawn):
            if (name := parameter.name) not in self.posed.parameters:
                columns[name if name in considered else parameter.group or name].append(column)
        effect = self.fit.effect(data, states)
        return {name: effect.covariances(own) for name, own in columns.items()}

    def _sources(self) -> Iterator[Source]:
        errors, unsolved = self.fit.errors, self._unsolved()
        yield Source("noise", "noise", errors.noise, errors.actual_noise)
        yield Source("a priori", "a priori", errors.a_priori, errors.a_priori)
        if self.fit.process_noise:
            yield Source("process noise", "process noise", self.fit.process_noise, None)
        effect = self.fit.consider_effect()
        for column, parameter in enumerate(self.considered):
            actual = unsolved.pop(parameter.name, None)
            yield Source(_label(parameter.name), "consider", effect.covariances([column]), actual)
        for name, covariances in unsolved.items():
            yield Source(_label(name), "unmodelled", None, covariances)

    def budget(self) -> ErrorBudget:
        found = ErrorBudget(self.t_s, self.true_states, tuple(self._sources()), self.fit.filtered())
        bias = self.fit.bias(self.true_states).covariances([0])
        if (bias.variances <= _NEGLIGIBLE * found.total.variances).all():
            return found
        mismodelling = Source("model difference", "unmodelled", None, bias)
        return dataclasses.replace(found, sources=(*found.sources, mismodelling))
