"""Studies side by side: the cases of a sweep, and several estimators on the same trials."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any

from simkit.monte_carlo.result import MonteCarlo, Rows


def _length(rows: Rows, key: str) -> float:
    return math.hypot(*(row[key] for row in rows[:3])) if rows else math.nan


def row(study: MonteCarlo) -> dict[str, Any]:
    """A study in one row of a table."""
    return {
        **{
            key: getattr(study, key)
            for key in ("trials", "converged", "recovered", "dof", "mean_nees", "consistent")
        },
        "nees_low": study.nees_interval[0],
        "nees_high": study.nees_interval[1],
        "position_rms_m": _length(study.epoch_errors, "rms_error"),
        "position_sigma_m": _length(study.epoch_errors, "rms_sigma"),
        "velocity_rms_m_s": _length(study.epoch_errors[3:], "rms_error"),
        "velocity_sigma_m_s": _length(study.epoch_errors[3:], "rms_sigma"),
        "predicted_rms_m": _length(study.predicted_errors, "rms_error"),
        "predicted_sigma_m": _length(study.predicted_errors, "rms_sigma"),
        "warned": max((entry["count"] for entry in study.trial_warnings), default=0),
    }


def compared(names: Sequence[str], studies: Sequence[MonteCarlo], folders: Sequence[str]) -> MonteCarlo:
    """The first study, with a row for each estimator, and with the cases of all their sweeps."""
    named = dict(zip(names, studies, strict=True))
    rows = [
        {
            "estimator": name,
            **row(study),
            "failed": study.trials - study.converged,
            "answer_t_s": study.answer_t_s,
            "seconds_per_trial": study.seconds_per_trial,
            "verdict": study.verdict[0],
            "folder": folder,
        }
        for (name, study), folder in zip(named.items(), folders, strict=True)
    ]
    return dataclasses.replace(
        studies[0],
        estimators=rows,
        compared=named,
        sweep=[{"estimator": name, **case} for name, study in named.items() for case in study.sweep],
        cases=tuple(case for study in studies for case in study.cases),
        warnings=tuple(dict.fromkeys(message for study in studies for message in study.warnings)),
    )
