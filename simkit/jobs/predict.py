"""A fit carried forward: `simkit predict`."""

from collections.abc import Iterable
from dataclasses import fields
from typing import Any

import numpy as np

from simkit.core.errors import InputError, collect_warnings, located, warn
from simkit.core.settings import positive_argument, text_argument
from simkit.core.user_model import UserModel, listed
from simkit.determination import reach
from simkit.determination.fitted_orbit import FittedOrbit
from simkit.determination.predicted_tle import fitted_tle
from simkit.determination.prediction import Prediction
from simkit.dynamics.trajectory import moment
from simkit.environment import time
from simkit.estimation.covariance import standard_deviations
from simkit.formats.tle import stated_number
from simkit.jobs.arguments import one_time
from simkit.jobs.estimate import Solved
from simkit.jobs.saved_fit import SavedFit, Unstored
from simkit.results.predicted_orbit import PredictedOrbit
from simkit.scenario.overrides import with_options
from simkit.scenario.schema import Scenario


def _span(orbit: FittedOrbit, duration: Any, start: Any, end: Any) -> tuple[float, float, float]:
    """The first row, the time from which the prediction proper runs, and the last row."""
    if (duration is None) == (end is None):
        raise InputError('Say how far to predict: either a duration, as in --for "3 d", or an end.')
    if start is None:
        first = max(0.0, reach.earliest(orbit))
        origin = max(first, reach.data_span(orbit)[1])
    else:
        first = origin = one_time(orbit.epoch, start, "start")
    length = positive_argument(duration, "s", "duration")
    last = one_time(orbit.epoch, end, "end") if length is None else origin + length
    time.after(orbit.epoch, last)  # refuses a time that no date can state
    if last < first:
        raise InputError(
            f"The prediction would end at {moment(orbit.epoch, last)}, before it starts at "
            f"{moment(orbit.epoch, first)}. Give a later end, or an earlier start."
        )
    return first, origin if origin < last else first, last


def _warn_of_curvature(rows: Prediction) -> None:
    """An error s along the track lies s^2 / 2r below the tangent, which a covariance cannot describe."""
    radial, transverse = standard_deviations(rows.rtn_covariances)[:, :2].T
    bent = transverse**2 / (2 * np.linalg.norm(rows.states[:, :3], axis=1)) > radial
    if bent.any():
        row = int(np.argmax(bent))
        warn(
            f"At {moment(rows.epoch, rows.t_s[row])} the transverse sigma reaches "
            f"{transverse[row] / 1e3:.3g} km. Such errors follow the curve of the orbit, so the covariance "
            "understates the radial error."
        )


def predict(
    fit: Solved,
    duration: Any = None,
    *,
    start: Any = None,
    end: Any = None,
    step: Any = None,
    tle: bool = False,
    tle_epoch: Any = None,
    tle_number: int | str | None = None,
    scenario: Scenario | None = None,
    models: Iterable[UserModel] = (),
) -> PredictedOrbit:
    """The orbit of a fit with its covariance, as far as `duration` after the fit's last observation.

    Args:
        fit: an `Estimate`, a `FittedOrbit`, or an estimate.json or its folder.
        duration: seconds, or "3 d". It counts from `start` if that is given.
        start, end: UTC, or the time after the fit's epoch. By default the table starts at that epoch.
        step: between the rows; by default the `time.step` of the fit.
        tle: also fit a TLE, over the time that `duration` covers. Either of the next two implies it.
        tle_epoch: a time like `start`; by default the beginning of the TLE's span.
        tle_number: the catalogue number; by default that of an SGP4 fit, or else 99999.
        scenario: gives the forces for an estimate.json that does not state its own.
        models: the forces in Python that a saved fit was made with.
    """
    scenario = None if scenario is None else with_options(scenario, {})
    with collect_warnings() as warnings:
        saved = SavedFit.of(fit, Unstored(scenario, listed(models)))
        orbit = saved.orbit
        first, origin, last = _span(orbit, duration, start, end)
        spacing = positive_argument(step, "s", "step") or orbit.models.time.step
        at = origin if tle_epoch is None else one_time(orbit.epoch, tle_epoch, "tle_epoch")
        with located("`tle_number`"):
            number = None if tle_number is None else stated_number(text_argument(tle_number, "tle_number"))
        t = reach.regular_times(first, last, spacing, 0.0 if start is None else first)
        saved.warn_of_default_density(first, last)
        rows, _, re_entry = reach.before_re_entry(orbit.predict, t)
        if re_entry is not None:
            warn(
                f"The satellite re-enters at {moment(orbit.epoch, re_entry)}, so the prediction ends at the "
                "last row before then. That time is only as good as the model of the drag."
            )
        _warn_of_curvature(rows)
        fitted = None
        if tle or tle_epoch is not None or number is not None:
            if re_entry is not None:
                last = (origin + re_entry) / 2
                warn("SGP4 cannot follow a re-entry, so the TLE is fitted over half of the time until then.")
            fitted = fitted_tle(orbit, rows, (origin, last), int(time.after(orbit.epoch, at)), number)
        return PredictedOrbit(
            *(getattr(rows, field.name) for field in fields(Prediction)),
            scenario=orbit.models,
            data_end=reach.data_span(orbit)[1],
            step=spacing,
            process_noise=orbit.noise is not None,
            re_entry=re_entry,
            tle_fit=fitted,
            warnings=tuple(warnings),
            inputs=saved.files,
        )
