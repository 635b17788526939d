"""From fitted trials to rows of trials.parquet: errors, sigmas, NEES, and errors on the RTN axes."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from simkit.compiled.lanes import WIDTH
from simkit.core.arrays import Floats
from simkit.core.errors import InputError
from simkit.core.parameters import STATE_NAMES
from simkit.dynamics.elements import rtn_rotation
from simkit.estimation.covariance import covariance_in_rtn, nees
from simkit.estimation.filters.sequential import FILTERS, NONLINEAR_FILTERS
from simkit.estimation.solution import Solution
from simkit.monte_carlo import real_time
from simkit.monte_carlo.forecast import Forecast
from simkit.monte_carlo.trials import Experiment, Fitted, Trial
from simkit.parallel.store import encode

RTN_AXES = tuple(
    axis + part for part in ("", "_velocity") for axis in ("radial", "along_track", "cross_track")
)
RTN_UNITS = ("m",) * 3 + ("m/s",) * 3
_MOST_ROWS_TOGETHER = 200_000  # of observations, in the fits that run in lockstep


def _on_rtn_axes(states: Floats, errors: Floats, covariances: Floats) -> tuple[Floats, Floats]:
    """Errors and sigmas (n, 6) on the axes of the true states."""
    turned = (rtn_rotation(states)[:, None] * errors.reshape(-1, 2, 1, 3)).sum(axis=-1)
    return turned.reshape(-1, 6), np.sqrt(covariance_in_rtn(covariances, states).diagonal(axis1=1, axis2=2))


def _nees(errors: Floats, covariances: Floats) -> Floats:
    """NaN where a covariance is not positive definite."""
    try:
        return nees(errors, covariances)
    except InputError:
        if len(errors) == 1:
            return np.full(1, np.nan)
        return np.concatenate(
            [_nees(*pair) for pair in zip(errors[:, None], covariances[:, None], strict=True)]
        )


class Scorer:
    """Runs trials and tabulates them: the work that is handed to a worker."""

    def __init__(self, experiment: Experiment, fingerprint: str) -> None:
        self.experiment, self._fingerprint = experiment, fingerprint
        beyond = experiment.scenario.montecarlo.predict
        self.forecast = None if beyond is None else Forecast(experiment, beyond)
        self.is_filter = experiment.scenario.estimate.method in FILTERS
        # The stems of the columns that hold errors and sigmas, with the names and units of what they measure.
        self.groups = {"": {parameter.name: parameter.si_unit for parameter in experiment.judged}}
        for stem, wanted in (("epoch_", experiment.has_state), ("predicted_", self.forecast)):
            if wanted:
                self.groups[stem] = dict(zip(RTN_AXES, RTN_UNITS, strict=True))

    @property
    def units(self) -> dict[str, str]:
        """Of the columns that have one."""
        times = {f"arc_t_s_{k}": "s" for k in real_time.CHECKPOINTS if self.is_filter}
        dispersed = [draw.parameter for draw in self.experiment.dispersion.draws]
        return (
            {
                f"{stem}{kind}_{name}": unit
                for stem, members in self.groups.items()
                for kind in ("error", "sigma")
                for name, unit in members.items()
            }
            | times
            | {f"true_{parameter.name}": parameter.si_unit for parameter in dispersed}
        )

    def __call__(self, numbers: range) -> dict[str, bytes]:
        rows = len(self.experiment.nominal.rows)
        together = WIDTH * (1 if self.is_filter else min(max(_MOST_ROWS_TOGETHER // rows // WIDTH, 1), 8))
        batches = [
            self.columns(self.experiment.prepare(numbers[first : first + together]))
            for first in range(0, len(numbers), together)
        ]
        columns = {name: np.concatenate([batch[name] for batch in batches]) for name in batches[0]}
        return {".parts": encode(columns, self._fingerprint, compact=False)}

    def _describe(self, trial: Trial, solution: Solution | InputError) -> dict[str, Any]:
        """The cells that say how a fit went."""
        problem, reason = trial.problem, None
        if isinstance(solution, InputError):
            solution, reason = Solution(np.empty(0), np.empty((0, 0)), converged=False), str(solution)
        residuals, rejected = solution.residuals, solution.rejected
        return {
            "trial": trial.number,
            "converged": solution.converged,
            "nees": np.nan,
            "method": solution.method or self.experiment.settings.method,
            "recovered": solution.recovered,
            "iterations": len(solution.iterations),
            "observations": len(residuals),
            "rejected": np.count_nonzero(rejected),
            "weighted_rms": np.nan
            if reason or isinstance(problem, InputError)
            else problem.weighted_rms(residuals, rejected),
            "reason": reason or solution.reason,
            "warnings": "\n".join(solution.warnings),
        }

    def _fitted(self, trial: Trial, solution: Solution | InputError) -> Fitted | None:
        """An ekf or a ukf is scored however bad its result, and another method if it converged."""
        if isinstance(solution, InputError) or isinstance(trial.problem, InputError) or not trial.case:
            return None
        finished = solution.method in NONLINEAR_FILTERS and np.isfinite(solution.values).all()
        if not (solution.converged or finished):
            return None
        return Fitted(
            trial, trial.case, trial.problem, solution, self.experiment.joint(trial.problem, solution)
        )

    def _errors(self, fits: Sequence[Fitted]) -> tuple[Floats, Floats, Floats]:
        """The true values of the parameters that are judged, their errors and their covariances."""
        names = self.experiment.names
        truths, errors = np.empty((2, len(fits), len(names)))
        covariances = np.empty((len(fits), len(names), len(names)))
        for index, fit in enumerate(fits):
            _, own, values, covariance = fit.joint
            if own != names:
                places = [own.index(name) for name in names]
                values, covariance = values[places], covariance[np.ix_(places, places)]
            truths[index] = [fit.case.true_values[name] for name in names]
            errors[index], covariances[index] = values - truths[index], covariance
        return truths, errors, covariances

    def columns(self, trials: Sequence[Trial]) -> dict[str, Any]:
        """Fit these trials. `covariance` holds matrices; a trial that is not scored has NaN throughout."""
        pairs = list(zip(trials, self.experiment.solve(trials), strict=True))
        rows = [self._describe(*pair) for pair in pairs]
        columns = {
            name: np.array([row[name] for row in rows], object if isinstance(first, str) else None)
            for name, first in rows[0].items()
        }
        fitted = {index: fit for index, pair in enumerate(pairs) if (fit := self._fitted(*pair))}
        truths, errors, covariances = self._errors(list(fitted.values()))
        columns["nees"][list(fitted)] = _nees(errors, covariances)
        scored = np.isfinite(columns["nees"])
        columns["reason"][columns["converged"] & ~scored] = "the covariance is not positive definite"
        columns["converged"] &= scored
        kept, fits = scored[list(fitted)], [fitted[index] for index in np.flatnonzero(scored).tolist()]
        truths, errors, covariances = truths[kept], errors[kept], covariances[kept]

        def spread(values: Floats) -> Floats:
            whole = np.full((len(trials), *values.shape[1:]), np.nan)
            whole[scored] = values
            return whole

        if self.is_filter:
            scores = [real_time.scores(fit, self.experiment.names) for fit in fits]
            columns |= zip(
                real_time.COLUMNS, spread(np.reshape(scores, (-1, len(real_time.COLUMNS)))).T, strict=True
            )
        found = {"": (errors, np.sqrt(covariances.diagonal(axis1=1, axis2=2)))}
        if self.experiment.has_state:
            size = len(STATE_NAMES)
            found["epoch_"] = _on_rtn_axes(truths[:, :size], errors[:, :size], covariances[:, :size, :size])
        if self.forecast:
            found["predicted_"] = _on_rtn_axes(*self.forecast.follow(fits))
        for stem, pair in found.items():
            for kind, values in zip(("error", "sigma"), pair, strict=True):
                labels = (f"{stem}{kind}_{name}" for name in self.groups[stem])
                columns |= zip(labels, spread(values).T, strict=True)
        for name in (draw.parameter.name for draw in self.experiment.dispersion.draws):
            columns[f"true_{name}"] = np.array([trial.drawn[name] for trial in trials])
        return columns | {"covariance": spread(covariances).reshape(len(trials), -1)}
