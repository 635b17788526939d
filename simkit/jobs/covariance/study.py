"""The analysis of a scenario, and of each case of a sweep."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from simkit.core.arrays import Floats
from simkit.core.errors import InputError, collect_warnings, warn
from simkit.core.printing import counted
from simkit.environment import time
from simkit.jobs.covariance.caveats import caveats
from simkit.jobs.covariance.sources import Analysis
from simkit.results.covariance import CovarianceAnalysis, SweptCase
from simkit.scenario.overrides import with_options
from simkit.scenario.requirement import Requirement, read_requirement
from simkit.scenario.schema import Scenario
from simkit.scenario.sweep import Case, cases
from simkit.simulation.schedule import sample_times

_MOST_TIMES = 1500
_MOST_WARNINGS = 20


def _milestones(scenario: Scenario, requirement: Requirement | None) -> dict[str, float]:
    """The times at which the budget is tabulated, to the nanosecond as time tags are."""
    predict, after = scenario.montecarlo.predict, requirement.after if requirement else None
    beyond = {"end of arc": 0.0, "prediction": after if predict is None else predict}
    if requirement:
        beyond["requirement"] = (predict or 0.0) if after is None else after
    return {"start": 0.0} | {
        name: round((scenario.time.duration + each) * time.SECOND) / time.SECOND
        for name, each in beyond.items()
        if each is not None
    }


def _times(step: float, milestones: Sequence[float]) -> Floats:
    last = max(milestones)
    regular = sample_times(last, step * max(math.ceil(last / step / _MOST_TIMES), 1))
    return np.union1d(regular[regular < last], milestones)


def _analysed(scenario: Scenario, requirement: Requirement | None) -> CovarianceAnalysis:
    """Its warnings are kept but not issued, so that the caller can say which case they belong to."""
    milestones = _milestones(scenario, requirement)
    with collect_warnings(quietly=True) as warnings:
        analysis = Analysis(scenario, _times(scenario.time.step, list(milestones.values())))
        budget = analysis.budget()
        found = list(caveats(analysis, budget))
    return CovarianceAnalysis(
        scenario=scenario,
        solved=analysis.posed.layout.parameters,
        error_budget=budget,
        milestones=milestones,
        observed_t_s=analysis.posed.t_s,
        limit_m=requirement.limit if requirement else None,
        warnings=(*warnings, *found),
    )


def _swept(case: Case, requirement: Requirement | None) -> SweptCase:
    """That a design gives no orbit is an answer, so it does not end the sweep."""
    try:
        found = _analysed(case.scenario, requirement)
    except InputError as error:
        return SweptCase(case.changes, {}, reason=str(error))
    return SweptCase(case.changes, found.figures(), found.warnings)


def _warn_of_cases(chosen: Sequence[Case], swept: Sequence[SweptCase], issued: Sequence[str]) -> None:
    """Name the cases to which a warning belongs, unless the scenario as written has it too."""
    labels: dict[str, list[str]] = {}
    for case, found in zip(chosen, swept, strict=True):
        for message in [f"There is no result. {found.reason}"] if found.reason else found.warnings:
            if message not in issued:
                labels.setdefault(message, []).append(case.label)
    for message, (first, *others) in list(labels.items())[:_MOST_WARNINGS]:
        more = f" and in {counted(len(others), 'other case')}" if others else ""
        warn(f"In the sweep, with {first}{more}: {message}")
    if len(labels) > _MOST_WARNINGS:
        warn("The sweep has more warnings, which its table lists for each case.")


def covariance(
    scenario: Scenario,
    *,
    method: str | None = None,
    predict: float | str | None = None,
    sweep: Mapping[str, Sequence[Any]] | None = None,
    requirement: Any = None,
) -> CovarianceAnalysis:
    """The errors that a scenario's fit will have, and where they come from, with no trials.

    Args:
        method: replaces `estimate.method`.
        predict, sweep: replace the keys of [montecarlo].
        requirement: such as "10 m after 24 h", or ("10 m", "24 h"): a limit on the 3D RMS error of the
            position, that long after the end of the arc.
    """
    wanted = None if requirement is None else read_requirement(requirement)
    keys = {"estimate.method": method, "montecarlo.predict": predict, "montecarlo.sweep": sweep}
    scenario = with_options(scenario, keys)
    chosen = list(cases(scenario, scenario.montecarlo.sweep))
    with scenario.blamed():
        written = _analysed(scenario, wanted)
    swept = tuple(_swept(case, wanted) for case in chosen)
    with collect_warnings() as warnings:
        for message in written.warnings:
            warn(message)
        _warn_of_cases(chosen, swept, written.warnings)
    return dataclasses.replace(written, cases=swept, warnings=tuple(warnings))
