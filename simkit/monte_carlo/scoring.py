"""From fitted trials to rows of trials.parquet: errors, sigmas, NEES, and errors on the RTN axes."""

import itertools
from collections.abc import Sequence
from typing import Any, get_args

import numpy as np

from simkit.compiled.lanes import WIDTH
from simkit.core.arrays import Floats
from simkit.core.parameters import STATE_NAMES
from simkit.determination.outcome import Outcome
from simkit.dynamics.elements import rtn_rotation
from simkit.estimation.covariance import covariance_in_rtn, is_positive_definite, nees
from simkit.estimation.filters.sequential import FilterSolution, Method
from simkit.monte_carlo.forecast import Forecast
from simkit.monte_carlo.trials import Experiment, Trial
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


def _weighted_rms(trial: Trial, outcome: Outcome) -> float:
    assert trial.job
    used = (outcome.residuals / trial.job.problem.sigmas)[~outcome.rejected]
    return float(np.sqrt(np.square(used).sum() / len(used))) if len(used) else np.nan


class Scorer:
    """Runs trials and tabulates them: the work that is handed to a worker."""

    def __init__(self, experiment: Experiment, fingerprint: str) -> None:
        self.experiment, self._fingerprint = experiment, fingerprint
        beyond = experiment.scenario.montecarlo.predict
        self.forecast = None if beyond is None else Forecast(experiment, beyond)
        self.is_filter = experiment.scenario.estimate.method in get_args(Method)
        # The stems of the columns that hold errors and sigmas, with the names and units of what they measure.
        self.groups = {"": {parameter.name: parameter.si_unit for parameter in experiment.judged}}
        for stem, wanted in (("epoch_", experiment.has_state), ("predicted_", self.forecast)):
            if wanted:
                self.groups[stem] = dict(zip(RTN_AXES, RTN_UNITS, strict=True))

    @property
    def units(self) -> dict[str, str]:
        """Of the columns that have one."""
        dispersed = [draw.parameter for draw in self.experiment.dispersion.draws]
        return {
            f"{stem}{kind}_{name}": unit
            for stem, members in self.groups.items()
            for kind in ("error", "sigma")
            for name, unit in members.items()
        } | {f"true_{parameter.name}": parameter.si_unit for parameter in dispersed}

    def __call__(self, numbers: range) -> dict[str, bytes]:
        rows = len(self.experiment.nominal.rows)
        together = WIDTH * (1 if self.is_filter else min(max(_MOST_ROWS_TOGETHER // rows // WIDTH, 1), 8))
        batches = [
            self.columns(self.experiment.run(numbers[first : first + together]))
            for first in range(0, len(numbers), together)
        ]
        columns = {name: np.concatenate([batch[name] for batch in batches]) for name in batches[0]}
        return {".parts": encode(columns, self._fingerprint, compact=False)}

    def _describe(self, trials: Sequence[Trial]) -> dict[str, Any]:
        """The columns that say how each fit went."""
        count = len(trials)
        columns: dict[str, Any] = {
            "trial": np.array([trial.number for trial in trials]),
            "converged": np.zeros(count, bool),
            "nees": np.full(count, np.nan),
            **{name: np.zeros(count, np.int64) for name in ("iterations", "observations", "rejected")},
            "weighted_rms": np.full(count, np.nan),
            **({"mean_nis": np.full(count, np.nan)} if self.is_filter else {}),
            **{name: np.full(count, "", object) for name in ("reason", "warnings")},
        }
        for index, trial in enumerate(trials):
            outcome = trial.outcome
            if not isinstance(outcome, Outcome):
                columns["reason"][index] = str(outcome)
                continue
            usable = outcome.converged and is_positive_definite(outcome.covariance)
            columns["converged"][index] = usable
            columns["reason"][index] = (
                outcome.reason if usable == outcome.converged else "the covariance is not positive definite"
            )
            columns["warnings"][index] = "\n".join(outcome.warnings)
            columns["iterations"][index] = len(outcome.iterations)
            columns["observations"][index] = len(outcome.residuals)
            columns["rejected"][index] = np.count_nonzero(outcome.rejected)
            columns["weighted_rms"][index] = _weighted_rms(trial, outcome)
            if isinstance(outcome.solution, FilterSolution):
                columns["mean_nis"][index] = outcome.solution.mean_nis
        return columns

    def columns(self, trials: Sequence[Trial]) -> dict[str, Any]:
        """The rows of these trials. `covariance` holds matrices; a trial that failed has NaN throughout."""
        names, columns = self.experiment.names, self._describe(trials)
        good = columns["converged"]
        fits = list(itertools.compress(trials, good))
        beliefs = [self.experiment.belief(trial) for trial in fits]
        truths, errors = np.empty((2, len(fits), len(names)))
        covariances = np.empty((len(fits), len(names), len(names)))
        for index, (trial, (_, own, values, covariance)) in enumerate(zip(fits, beliefs, strict=True)):
            assert trial.setting
            if own != names:
                places = [own.index(name) for name in names]
                values, covariance = values[places], covariance[np.ix_(places, places)]
            truths[index] = [trial.setting.true_values[name] for name in names]
            errors[index], covariances[index] = values - truths[index], covariance

        def spread(values: Floats) -> Floats:
            whole = np.full((len(trials), *values.shape[1:]), np.nan)
            whole[good] = values
            return whole

        columns["nees"] = spread(nees(errors, covariances))
        found = {"": (errors, np.sqrt(covariances.diagonal(axis1=1, axis2=2)))}
        if self.experiment.has_state:
            size = len(STATE_NAMES)
            found["epoch_"] = _on_rtn_axes(truths[:, :size], errors[:, :size], covariances[:, :size, :size])
        if self.forecast:
            found["predicted_"] = _on_rtn_axes(*self.forecast.follow(fits, beliefs))
        for stem, pair in found.items():
            for kind, values in zip(("error", "sigma"), pair, strict=True):
                labels = (f"{stem}{kind}_{name}" for name in self.groups[stem])
                columns |= zip(labels, spread(values).T, strict=True)
        for name in (draw.parameter.name for draw in self.experiment.dispersion.draws):
            columns[f"true_{name}"] = np.array([trial.drawn[name] for trial in trials])
        return columns | {"covariance": spread(covariances).reshape(len(trials), -1)}
