"""From fitted trials to rows of trials.parquet: errors, sigmas, NEES, and errors on the RTN axes."""

import json
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from simkit.compiled.lanes import WIDTH
from simkit.core.arrays import Floats
from simkit.core.errors import InputError
from simkit.core.parameters import STATE_NAMES
from simkit.core.user_model import ModelError
from simkit.determination.problem import Problem
from simkit.dynamics.elements import rtn_rotation
from simkit.estimation.covariance import covariance_in_rtn, is_positive_definite, nees_where_defined
from simkit.estimation.filters.sequential import FILTERS, NONLINEAR_FILTERS
from simkit.estimation.solution import Solution
from simkit.monte_carlo import real_time
from simkit.monte_carlo.forecast import Forecast
from simkit.monte_carlo.outside.estimator import MOST_OUTPUT, Attempt
from simkit.monte_carlo.trials import Experiment, Fitted, Trial
from simkit.parallel.store import encode

RTN_AXES = tuple(
    axis + part for part in ("", "_velocity") for axis in ("radial", "along_track", "cross_track")
)
RTN_UNITS = ("m",) * 3 + ("m/s",) * 3
_MOST_ROWS_TOGETHER = 200_000  # of observations, in the fits that run in lockstep


class Form(NamedTuple):
    """What an answer holds that can be judged. An outside estimator shows this only by answering."""

    names: tuple[str, ...]
    covariance: bool = True
    history: bool = False
    history_covariances: bool = False
    innovations: bool = False

    @classmethod
    def of(cls, solution: Solution, names: tuple[str, ...]) -> "Form":
        history = solution.history
        return cls(
            tuple(name for name in names if name in solution.parameters) if solution.parameters else names,
            bool(solution.covariance.size),
            history is not None,
            history is not None and bool(history.covariances.size),
            solution.innovations is not None,
        )

    @classmethod
    def from_text(cls, text: str) -> "Form":
        names, *flags = json.loads(text)
        return cls(tuple(names), *flags)

    @property
    def text(self) -> str:
        return json.dumps(self)

    @property
    def words(self) -> str:
        parts = ("covariance", "history", "covariances in the history", "innovations")
        held = [part for part, flag in zip(parts, self[1:], strict=True) if flag]
        return ", ".join([f"{len(self.names)} parameters", *held])


def _on_rtn_axes(states: Floats, errors: Floats, covariances: Floats) -> tuple[Floats, Floats]:
    """Errors and sigmas (n, 6) on the axes of the true states."""
    turned = (rtn_rotation(states)[:, None] * errors.reshape(-1, 2, 1, 3)).sum(axis=-1)
    return turned.reshape(-1, 6), np.sqrt(covariance_in_rtn(covariances, states).diagonal(axis1=1, axis2=2))


def _errors(fits: Sequence[Fitted], names: tuple[str, ...]) -> tuple[Floats, Floats, Floats]:
    """The true values of these parameters at the time of each estimate, their errors and covariances."""
    truths, errors = np.empty((2, len(fits), len(names)))
    covariances = np.empty((len(fits), len(names), len(names)))
    for index, fit in enumerate(fits):
        t, own, values, covariance = fit.joint
        if own != names:
            places = [own.index(name) for name in names]
            values, covariance = values[places], covariance[np.ix_(places, places)]
        truths[index] = [fit.case.true_values[name] for name in names]
        if t:
            truths[index, :6] = fit.case.trajectory.states(t)[0]
        errors[index], covariances[index] = values - truths[index], covariance
    return truths, errors, covariances


class Scorer:
    """Runs trials and tabulates them: the work that is handed to a worker.

    Its table has the columns of `widest`, the most that the estimator could answer.
    """

    def __init__(self, experiment: Experiment, fingerprint: str) -> None:
        self.experiment, self._fingerprint = experiment, fingerprint
        beyond = experiment.scenario.montecarlo.predict
        self.forecast = None if beyond is None else Forecast(experiment, beyond)
        self.is_filter = not experiment.outside and experiment.scenario.estimate.method in FILTERS
        sequential = self.is_filter or bool(experiment.outside)
        self.widest = Form(experiment.names, True, sequential, sequential, sequential)

    def groups(self, form: Form) -> dict[str, dict[str, str]]:
        """The stems of the columns of errors and sigmas, with the names and units of what they measure."""
        groups = {"": {p.name: p.si_unit for p in self.experiment.judged if p.name in form.names}}
        for stem, wanted in (("epoch_", self.experiment.has_state), ("predicted_", self.forecast)):
            if wanted:
                groups[stem] = dict(zip(RTN_AXES, RTN_UNITS, strict=True))
        return groups

    def score_units(self, form: Form) -> dict[str, str]:
        """The columns that score an answer of this form, beside `nees`, with their units."""
        units = {"t_s": "s"} if self.experiment.outside else {}
        units |= real_time.OF_INNOVATIONS if form.innovations else {}
        units |= real_time.ALONG_ARC if form.history else {}
        for stem, members in self.groups(form).items():
            for kind in ("error", "sigma"):
                units |= {f"{stem}{kind}_{name}": unit for name, unit in members.items()}
        return units

    def units(self, form: Form) -> dict[str, str]:
        """Of the columns that have one."""
        dispersed = [draw.parameter for draw in self.experiment.dispersion.draws]
        return self.score_units(form) | {f"true_{p.name}": p.si_unit for p in dispersed}

    def __call__(self, numbers: range) -> dict[str, bytes]:
        experiment, rows = self.experiment, len(self.experiment.nominal.rows)
        together = WIDTH * (
            1 if self.widest.history else min(max(_MOST_ROWS_TOGETHER // rows // WIDTH, 1), 8)
        )
        batches = []
        with experiment.solving() as solve:
            for first in range(0, len(numbers), together):
                trials = experiment.prepare(numbers[first : first + together])
                batches.append(self.columns(trials, solve(trials)))
        columns = {name: np.concatenate([batch[name] for batch in batches]) for name in batches[0]}
        return {".parts": encode(columns, self._fingerprint, compact=False)}

    def _describe(self, trial: Trial, attempt: Attempt) -> dict[str, Any]:
        """The cells that say how a fit went."""
        problem, solution = trial.problem, attempt.solution
        residuals, rejected = solution.residuals, solution.rejected
        rms = (
            problem.weighted_rms(residuals, rejected)
            if isinstance(problem, Problem) and len(residuals)
            else np.nan
        )
        cells = {
            "trial": trial.number,
            "converged": solution.converged,
            "nees": np.nan,
            "method": solution.method or self.experiment.method,
            "recovered": solution.recovered,
            "iterations": len(solution.iterations),
            "observations": len(rejected),
            "rejected": np.count_nonzero(rejected),
            "weighted_rms": rms,
            "reason": solution.reason,
            "warnings": "\n".join(solution.warnings),
            "form": "",
            "seconds": attempt.seconds,
        }
        if self.experiment.outside:
            cells["output"] = "" if solution.converged else attempt.output[-MOST_OUTPUT:]
        return cells

    def _fitted(self, trial: Trial, solution: Solution) -> Fitted | None:
        """Our ekf or ukf is scored however bad its result, and any other estimator if it converged."""
        if isinstance(trial.problem, InputError) or not trial.case:
            return None
        finished = solution.method in NONLINEAR_FILTERS and np.isfinite(solution.values).all()
        if not (solution.converged or finished):
            return None
        return Fitted(
            trial, trial.case, trial.problem, solution, self.experiment.joint(trial.problem, solution)
        )

    def _score(self, columns: dict[str, Any], form: Form, fitted: dict[int, Fitted]) -> None:
        """Fill in the rows of some trials whose answers have one form."""
        rows, fits = np.array(list(fitted)), list(fitted.values())
        if not form.names:
            columns["converged"][rows], columns["reason"][rows] = False, "none of its values has a true one"
            return
        truths, errors, covariances = _errors(fits, form.names)
        if form.covariance:
            with np.errstate(over="ignore"):
                found_nees = nees_where_defined(errors, covariances)
            kept = np.isfinite(found_nees)
            columns["nees"][rows[kept]] = found_nees[kept]
            for row, covariance in zip(rows[~kept], covariances[~kept], strict=True):
                if columns["converged"][row]:
                    huge = is_positive_definite(covariance) and self.experiment.outside
                    reason = (
                        "its NEES is too large for a float"
                        if huge
                        else "the covariance is not positive definite"
                    )
                    columns["converged"][row], columns["reason"][row] = False, reason
            fits = [fit for fit, sound in zip(fits, kept, strict=True) if sound]
            rows, truths, errors, covariances = rows[kept], truths[kept], errors[kept], covariances[kept]
        columns["form"][rows] = form.text
        for row, fit in zip(rows.tolist(), fits, strict=True):
            scores = {"t_s": fit.joint.t} if self.experiment.outside else {}
            for name, value in (scores | real_time.scores(fit, form.names)).items():
                columns[name][row] = value
        found = {"": (errors, np.sqrt(covariances.diagonal(axis1=1, axis2=2)))}
        if self.experiment.has_state:
            size = len(STATE_NAMES)
            found["epoch_"] = _on_rtn_axes(truths[:, :size], errors[:, :size], covariances[:, :size, :size])
        if self.forecast:
            followed, faults = self.forecast.follow(fits)
            found["predicted_"] = _on_rtn_axes(*followed)
            for index, fault in faults.items():
                columns["warnings"][rows[index]] = f"{columns['warnings'][rows[index]]}\n{fault}".strip()
        for stem, members in self.groups(form).items():
            for kind, values in zip(("error", "sigma"), found[stem], strict=True):
                for name, column in zip(members, values.T, strict=True):
                    columns[f"{stem}{kind}_{name}"][rows] = column
        places = np.array([self.widest.names.index(name) for name in form.names])
        columns["covariance"][np.ix_(rows, places, places)] = covariances

    def columns(self, trials: Sequence[Trial], attempts: Sequence[Attempt]) -> dict[str, Any]:
        """`covariance` holds matrices. A trial that is not scored has no `form`, and NaN throughout."""
        pairs, names = list(zip(trials, attempts, strict=True)), self.widest.names
        rows = [self._describe(*pair) for pair in pairs]
        columns: dict[str, Any] = {
            name: np.array([row[name] for row in rows], object if isinstance(first, str) else None)
            for name, first in rows[0].items()
        }
        columns |= {name: np.full(len(trials), np.nan) for name in self.score_units(self.widest)}
        for name in (draw.parameter.name for draw in self.experiment.dispersion.draws):
            columns[f"true_{name}"] = np.array([trial.drawn[name] for trial in trials])
        columns["covariance"] = np.full((len(trials), len(names), len(names)), np.nan)
        by_form: dict[Form, dict[int, Fitted]] = {}
        for row, (trial, attempt) in enumerate(pairs):
            try:
                fit = self._fitted(trial, attempt.solution)
            except ModelError as error:  # in the partials by a consider parameter
                fit, columns["converged"][row], columns["reason"][row] = None, False, str(error)
            if fit:
                by_form.setdefault(Form.of(fit.solution, names), {})[row] = fit
        for form, fitted in by_form.items():
            self._score(columns, form, fitted)
        return columns | {"covariance": columns["covariance"].reshape(len(trials), -1)}
