"""A saved Monte Carlo study."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from simkit.core.arrays import Floats
from simkit.monte_carlo import result
from simkit.report.chart import LeftOut, NotApplicable
from simkit.report.saved import Saved

_KEYS = (
    *("trials", "converged", "dof", "mean_nees", "consistent", "verdict", "coverage", "parameters", "units"),
    *("formal_covariance", "errors", "epoch_errors", "predicted_errors", "sweep"),
)


def read_study(saved: Saved) -> dict[str, Any]:
    """montecarlo.json."""
    return dict(saved.content("montecarlo.json", partial(result.read_study, keys=_KEYS)))


def with_statistics(saved: Saved) -> dict[str, Any]:
    study = read_study(saved)
    if not study["scored"]:
        raise LeftOut("No trial converged.")
    return study


def with_covariance(saved: Saved) -> dict[str, Any]:
    study = with_statistics(saved)
    if not study["has_covariance"]:
        raise LeftOut("The estimator gives no covariance.")
    return study


def trial_columns(saved: Saved, names: Sequence[str]) -> Floats:
    """Some columns (k, n) of trials.parquet, for the trials that were scored."""
    table = saved.content("trials.parquet", partial(result.read_trials, columns=list(names)))
    return np.asarray(table[list(names)].dropna().to_numpy().T)


def error_rows(study: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """The statistics of each parameter and of the position on each RTN axis, by a name for reading."""
    rows = {row["name"]: row for row in study["errors"]}
    for key, when in (("epoch_errors", "at the epoch"), ("predicted_errors", "predicted")):
        rows |= {f"{row['name'].replace('_', '-')}, {when}": row for row in study[key][:3]}
    return rows


def sweep_cases(saved: Saved) -> tuple[list[str], list[dict[str, Any]]]:
    """The keys that were swept, and a row for each case."""
    if not (cases := read_study(saved)["sweep"]):
        raise NotApplicable("This study has no sweep. Add one with --sweep.")
    return ["estimator"] * bool(read_study(saved)["estimators"]) + list(
        saved.scenario["montecarlo"]["sweep"]
    ), cases


def estimator_rows(saved: Saved) -> list[dict[str, Any]]:
    if not (rows := read_study(saved)["estimators"]):
        raise NotApplicable("This study has one estimator. Name several to compare them.")
    return list(rows)
