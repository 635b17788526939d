"""Following the estimates of trials, and their truths, past the end of the arc."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from simkit.core.arrays import Floats
from simkit.core.errors import InputError
from simkit.core.parameters import STATE_NAMES
from simkit.core.user_model import ModelError, apart_on_failure
from simkit.determination.builder import ProblemBuilder
from simkit.determination.estimators import process_noise
from simkit.determination.motion import Dynamics
from simkit.dynamics.trajectory import OrbitEndedError, Trajectory
from simkit.estimation.covariance import map_covariance
from simkit.estimation.filters.smoother_interpolation import estimates_at
from simkit.estimation.filters.system import linear_step
from simkit.estimation.solution import StateHistory
from simkit.monte_carlo.trials import Experiment, Fitted
from simkit.scenario.models import with_duration
from simkit.scenario.orbit_source import OrbitSource
from simkit.simulation.dispersion import true_orbits
from simkit.simulation.truth import TruthModel


class Forecast:
    """Predicts to `t` seconds after the start, as `FittedOrbit.predict` does but for many fits at once."""

    def __init__(self, experiment: Experiment, beyond: float) -> None:
        scenario = experiment.scenario
        if not experiment.has_state:
            raise InputError("montecarlo.predict: This needs position and velocity to be solved for.")
        self._outside = bool(experiment.outside)
        self.t = scenario.time.duration + beyond
        longer = with_duration(scenario, self.t)
        self._truth = TruthModel(longer, (0.0, self.t))
        self._moves_orbit, self._noise = experiment.dispersion.moves_orbit, process_noise(scenario.estimate)
        if experiment.outside and self._noise and self._noise.gauss_markov_sigma:
            raise InputError(
                "montecarlo.predict: An outside estimator's answer has no Gauss-Markov accelerations to "
                "predict with. Remove gauss_markov_sigma from [estimate.process_noise]."
            )
        propagator = ProblemBuilder(longer, (0.0, self.t), OrbitSource(longer)).first_guess().propagator
        nominal = experiment.nominal.problem
        uncertain = (*nominal.parameters, *(parameter.name for parameter in experiment.considered))
        names = (*STATE_NAMES, *(name for name in uncertain if name in propagator.parameters))
        self._dynamics = Dynamics(propagator, names, nominal.dynamics.held)

    @property
    def names(self) -> tuple[str, ...]:
        """Of the uncertain parameters that move the orbit."""
        return self._dynamics.names

    def _start(self, fit: Fitted) -> tuple[Floats, Floats]:
        """What moves the orbit. A parameter that an answer lacks is held at its first guess."""
        names, joint = self._dynamics.names, fit.joint
        known = fit.problem.dynamics.values(fit.problem.guess) | dict(
            zip(joint.names, joint.values, strict=True)
        )
        own = [k for k, name in enumerate(names) if name in joint.names]
        places, covariance = [joint.names.index(names[k]) for k in own], np.zeros((len(names), len(names)))
        covariance[np.ix_(own, own)] = joint.covariance[np.ix_(places, places)]
        return np.array([known[name] for name in names]), covariance

    def _mapped(self, fits: Sequence[Fitted]) -> tuple[Floats, Floats]:
        vectors, covariances = map(np.array, zip(*map(self._start, fits), strict=True))
        states, mapped = np.empty((len(fits), 6)), np.empty((len(fits), 6, 6))
        starts = np.array([fit.joint.t for fit in fits])
        for start in np.unique(starts).tolist():
            some = starts == start
            motion = self._dynamics.propagate_many(vectors[some], start, np.array([self.t]), partials=True)
            assert motion.sensitivities is not None
            states[some] = motion.states[:, 0]
            mapped[some] = map_covariance(covariances[some], motion.sensitivities[:, 0])
        return states, mapped

    def _with_noise(self, fits: Sequence[Fitted]) -> tuple[Floats, Floats]:
        """Onward from the last estimate of each of our filters, or from an outside estimator's answer."""
        states, covariances = np.full((len(fits), 6), np.nan), np.full((len(fits), 6, 6), np.nan)
        for index, fit in enumerate(fits):
            filtered, names, held = fit.solution.history, fit.problem.parameters, self._dynamics.held
            if self._outside:
                t, names, values, covariance = fit.joint
                filtered = StateHistory(np.array([t]), values[None], covariance[None])
                held = fit.problem.dynamics.values(fit.problem.guess)
            assert filtered
            dynamics = Dynamics(self._dynamics.propagator, names, held, strict=True)
            step = partial(linear_step, dynamics, self._noise, len(names))
            try:
                _, ahead = estimates_at(np.maximum(self.t, filtered.t_s[:1]), filtered, filtered, step)
            except OrbitEndedError:
                continue
            states[index], covariances[index] = ahead.values[0, :6], ahead.covariances[0, :6, :6]
        return states, covariances

    def _predicted(self, fits: Sequence[Fitted]) -> list[tuple[Floats, Floats]]:
        noisy = self._noise and fits[0].solution.covariance.size
        return list(zip(*(self._with_noise(fits) if noisy else self._mapped(fits)), strict=True))

    def follow(self, fits: Sequence[Fitted]) -> tuple[tuple[Floats, Floats, Floats], dict[int, ModelError]]:
        """The true states (n, 6), the errors and their covariances; and any fault of a model, by row.

        They are NaN where an orbit ends too soon, or a model in Python fails.
        """
        truths, states = np.full((2, len(fits), 6), np.nan)
        covariances, faults = np.full((len(fits), 6, 6), np.nan), {}
        paths: Sequence[Trajectory | InputError] = [self._truth.trajectory] * len(fits)
        if self._moves_orbit:
            paths = true_orbits(self._truth, [fit.trial.drawn for fit in fits])
        predictions = apart_on_failure(self._predicted, fits) if fits else ()
        for row, (path, predicted) in enumerate(zip(paths, predictions, strict=True)):
            if isinstance(predicted, ModelError):
                faults[row] = predicted
            elif isinstance(path, ModelError):
                faults[row] = path
            elif isinstance(path, Trajectory) and np.isfinite(predicted[0]).all():
                truths[row], (states[row], covariances[row]) = path.states(self.t)[0], predicted
        return (truths, states - truths, covariances), faults
