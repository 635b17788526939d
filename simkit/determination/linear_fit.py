"""A fit made linear about one orbit, so that its errors follow from theirs with no data and no iteration."""

import dataclasses
import math
from collections.abc import Mapping, Sequence

import numpy as np

from simkit.core.arrays import Floats
from simkit.core.errors import InputError, warn
from simkit.core.parameters import Kind, Parameter
from simkit.determination.estimators import filter_options, in_lockstep, least_squares_options, process_noise
from simkit.determination.problem import Problem
from simkit.estimation.covariance import standard_deviations
from simkit.estimation.error_budget import BatchErrors, Covariances, Deviations, Noise, summed
from simkit.estimation.filters.error_budget import SmootherErrors
from simkit.estimation.filters.model import UnusableError
from simkit.estimation.filters.sequential import FILTERS
from simkit.estimation.filters.system import System
from simkit.estimation.least_squares.levenberg_marquardt import levenberg_marquardt
from simkit.estimation.least_squares.options import Options
from simkit.estimation.prior import Prior
from simkit.scenario.estimate import Estimation

_DIFFUSE = 1e4  # times the sigmas of least squares: the prior of a filter's parameter that has none
_DIFFUSE_SHARE = 1e-6  # of a variance; with more, that prior is widened
_MOST_WIDENINGS = 3


def _about_truth(problem: Problem, true_values: Mapping[str, float]) -> Problem:
    """The problem with its guess and its prior on the truth, wherever that has the parameter."""
    pairs = zip(problem.parameters, problem.guess.tolist(), strict=True)
    truth = np.array([true_values.get(name, guess) for name, guess in pairs])
    prior = Prior(truth, problem.prior.sqrt_information)
    return dataclasses.replace(problem, guess=truth, prior=prior, bounds=None)


def _about_noise_free_fit(problem: Problem) -> Problem:
    """A model that is not the truth's drifts from it, and real fits lie about its best fit instead."""
    if np.linalg.norm(problem.residuals(problem.guess) / problem.sigmas) < 1:
        return problem
    (found,) = in_lockstep(levenberg_marquardt, [problem], Options(max_rms=math.inf))
    if isinstance(found, InputError):
        raise found
    if not found.converged:
        warn(
            f"The estimator's model could not be fitted to noise-free data: {found.reason}. "
            "The effect of its difference from the truth is only a rough guide."
        )
        return problem
    return dataclasses.replace(problem, guess=found.values)


class LinearFit:
    """The fit of noise-free data, linearised, with its errors at the start and at the times `t_s` (k,).

    Args:
        known: all the parameters of the estimator's model, of which `considered` are some.
        actual: the errors that the rows really have.

    Attributes:
        problem: its `guess` is the point of linearisation, and its prior is centred on the truth.
        states, residuals: (k, 6) and (m,), at that point.
        errors: the parts of the formal covariance.
        process_noise: its part, if there is any.
        filter: the errors of a filter as it runs, if the method is one.
    """

    def __init__(
        self,
        problem: Problem,
        settings: Estimation,
        true_values: Mapping[str, float],
        known: Sequence[Parameter],
        considered: Mapping[Parameter, float],
        actual: Noise,
        t_s: Floats,
    ) -> None:
        is_filter, noise = settings.method in FILTERS, process_noise(settings)
        if is_filter:  # either refuses the settings that the fit itself would refuse
            filter_options(problem, settings)
        else:
            least_squares_options(settings)
        problem = _about_truth(problem, true_values)
        self.problem = problem = problem if noise else _about_noise_free_fit(problem)
        names, jacobian, transitions = self._linearise(known, considered, t_s)
        solved = [names.index(name) for name in problem.parameters]
        held, sigmas = [names.index(p.name) for p in considered], np.array(list(considered.values()))
        self._considered = jacobian[:, held] * sigmas, transitions[..., held] * sigmas

        batch = BatchErrors(
            problem.parameters,
            jacobian[:, solved],
            problem.sigmas,
            problem.prior,
            transitions[..., solved],
            actual,
        )
        self.errors: BatchErrors | SmootherErrors = batch
        self.filter: SmootherErrors | None = None
        self.process_noise: Covariances | None = None
        if is_filter:
            self.filter = self._smoother(System(problem, noise, t_s.tolist()), batch, actual, t_s)
            if noise:
                self.errors, self.process_noise = self.filter, self.filter.process_noise

    def _linearise(
        self, known: Sequence[Parameter], considered: Mapping[Parameter, float], t_s: Floats
    ) -> tuple[tuple[str, ...], Floats, Floats]:
        """The partials of data and states by the state, the solved parameters and the considered ones."""
        problem = self.problem
        values = problem.dynamics.values(problem.guess)
        chosen = [
            parameter._replace(value=values.get(parameter.name, parameter.value))
            for parameter in known
            if parameter.kind is Kind.STATE or parameter.name in problem.parameters or parameter in considered
        ]
        wider = problem.solving_for(chosen, Prior.from_sigmas(np.zeros(len(chosen)), 1.0))
        dynamics = dataclasses.replace(wider.dynamics, strict=True)
        motion = dynamics.propagate_many(wider.guess[None], 0.0, t_s, partials=True)
        found = wider.evaluate(wider.guess, partials=True)
        if found.jacobian is None or not np.isfinite(found.jacobian).all():
            raise InputError("The estimator's model cannot be evaluated on the true orbit. Check [estimate].")
        assert motion.sensitivities is not None
        self.states, self.residuals = motion.states[0], found.residuals
        return wider.parameters, found.jacobian, motion.sensitivities[0]

    def _smoother(self, system: System, batch: BatchErrors, actual: Noise, t_s: Floats) -> SmootherErrors:
        try:
            reference = system.coast(np.pad(self.problem.guess, (0, system.size - system.n)))
        except UnusableError as error:
            raise InputError(f"The filter cannot follow the true orbit: {error}. Check [estimate].") from None
        prior_sigmas = standard_deviations(self.problem.prior_covariance)
        parts = [batch.noise, batch.a_priori]
        for _ in range(_MOST_WIDENINGS):
            diffuse = _DIFFUSE * standard_deviations(summed(parts).start)
            found = SmootherErrors(system, reference, t_s, prior_sigmas, diffuse, actual.as_white)
            if found.diffuse_share < _DIFFUSE_SHARE:
                return found
            parts = [found.noise, found.a_priori, found.process_noise]
        raise InputError(
            "With this much process noise, the data do not determine the parameters that have no prior. "
            "Give them a priori sigmas in [estimate.solve]."
        )

    def _no_change(self, data: Floats) -> Floats:
        return np.zeros((len(self.problem.guess), data.shape[1]))

    def effect(self, data: Floats, states: Floats) -> Deviations:
        """The errors, estimate minus truth, when the true data (m, c) and states (k, 6, c) change."""
        moved = self.errors.response(self._no_change(data), data)
        return Deviations(moved.start, moved.along - states)

    def consider_effect(self) -> Deviations:
        """The errors for one sigma of each consider parameter. One of a force goes on acting on the state."""
        return self.effect(*self._considered)

    def bias(self, true_states: Floats) -> Deviations:
        """The error that noise-free data leave, where the estimator's model is not the truth's."""
        to_truth = (self.problem.prior.mean - self.problem.guess)[:, None]
        moved = self.errors.response(to_truth, self.residuals[:, None])
        return Deviations(moved.start - to_truth, moved.along + (self.states - true_states)[..., None])

    def filtered(self) -> Floats | None:
        """A filter's covariances (k, 6, 6) from the data so far, with the consider parameters' effect."""
        if self.filter is None:
            return None
        data, states = self._considered
        errors = self.filter.filtered_response(self._no_change(data), data) - states
        return np.asarray(self.filter.filtered + errors @ errors.mT)
