"""A trial's folder: the files that a program is given, and those in which it answers."""

import dataclasses
import json
from pathlib import Path
from typing import Any

import numpy as np

from simkit.core.documents import write_json
from simkit.core.errors import InputError, collect_warnings, located, warn
from simkit.core.parameters import STATE_NAMES
from simkit.core.text import read_text
from simkit.determination.problem import Problem
from simkit.dynamics.ephemeris import Ephemeris
from simkit.environment import time
from simkit.estimation.solution import Solution
from simkit.formats.ephemerides import read_ephemeris, write_ephemeris
from simkit.formats.observations import write_observations
from simkit.formats.tabular.saving import write_csv
from simkit.monte_carlo.outside.answers import checked
from simkit.monte_carlo.outside.estimator import failure
from simkit.results.exports import site_table
from simkit.scenario.schema import Scenario

PROBLEM_FORMAT = 1
ANSWERS = ("estimate.json", "estimate.opm", "estimate.oem")
_KEYS = ("parameters", "values", "covariance", "t_s", "converged", "reason", "warnings", "innovations")


def _guess(scenario: Scenario, problem: Problem) -> Ephemeris:
    values, at = problem.dynamics.values(problem.guess), np.array([scenario.epoch])
    guess = Ephemeris(at, np.array([[values[name] for name in STATE_NAMES]]), scenario.name)
    prior = problem.prior_covariance[:6, :6]
    if problem.layout.has_state and np.isfinite(prior).all():
        return dataclasses.replace(guess, covariance_times=at, covariances=prior[None])
    return guess


def write_problem(folder: Path, scenario: Scenario, problem: Problem, number: int) -> None:
    """Write what an estimator may know of a trial. problem.json comes last, and so marks a whole folder."""
    write_csv(problem.observations.to_frame(), folder / "observations.csv")
    try:
        write_observations(problem.observations, folder / "observations.tdm", "tdm", name=scenario.name)
    except InputError as error:
        warn(f"The trials have no observations.tdm. {error}")
    write_csv(
        site_table(scenario.model_copy(update={"sites": problem.measurements.network.sites})),
        folder / "sites.csv",
    )
    write_ephemeris(_guess(scenario, problem), folder / "guess.opm", "opm")
    content = {
        "format": PROBLEM_FORMAT,
        "trial": number,
        "seed": problem.seed,
        "epoch": scenario.time.start,
        "parameters": problem.parameters,
        "units": [parameter.si_unit for parameter in problem.layout.parameters],
        "guess": problem.guess,
        "prior_covariance": problem.prior_covariance,
    }
    write_json(folder / "problem.json", content)


def _from_json(path: Path, scenario: Scenario) -> Solution:
    try:
        content = json.loads(read_text(path))
    except (json.JSONDecodeError, RecursionError) as error:
        raise InputError(f"{path.name} is not valid JSON: {error}") from None
    if not isinstance(content, dict) or ("values" not in content and content.get("converged", True)):
        raise InputError(f"{path.name} has no 'values'")
    if not isinstance(content.get("converged", True), bool):
        raise InputError(f"'converged' in {path.name} must be true or false")
    fields: dict[str, Any] = {key: content[key] for key in _KEYS if content.get(key) is not None}
    if (epoch := content.get("epoch")) is not None and "t_s" not in fields:
        with located(f"'epoch' in {path.name}"):
            fields["t_s"] = float(time.since(scenario.epoch, time.parse_time(str(epoch))))
    history: Any = content.get("history")
    if isinstance(history, dict):
        history = [history.get(key) for key in ("t_s", "values", "covariances")]
    unread = [key for key in content if key not in (*_KEYS, "epoch", "history", "trial", "units")]
    if unread and "format" not in content:  # simkit's own estimate.json has many more
        warn(f"{path.name} has keys that are not read: {', '.join(unread[:10])}.")
    return Solution(**fields, history=history)


def _from_ephemeris(path: Path, scenario: Scenario) -> Solution:
    """The last state that has a covariance, or else the last of all; several such states are a history."""
    found = read_ephemeris(path, orientation=scenario.orientation)
    t, states, covariances = time.since(scenario.epoch, found.times), found.states, found.covariances
    if found.covariance_times is not None and covariances is not None:
        rows = np.searchsorted(found.times, found.covariance_times, side="right") - 1
        if (found.times[rows] != found.covariance_times).any():
            raise InputError(f"{path.name} has a covariance at a time that has no state")
        t, states = t[rows], states[rows]
    history: Any = (t, states, covariances) if len(t) > 1 else None
    last = np.empty((0, 0)) if covariances is None else covariances[-1]
    return Solution(states[-1], last, parameters=STATE_NAMES, t_s=float(t[-1]), history=history)


def read_answer(folder: Path, scenario: Scenario, problem: Problem) -> Solution:
    """From the first of `ANSWERS` that is there. An answer that cannot be used is a failure."""
    if not (path := next((folder / name for name in ANSWERS if (folder / name).exists()), None)):
        return failure(f"it left none of {', '.join(ANSWERS)}")

    def local(text: object) -> str:
        return str(text).replace(str(path), path.name)

    try:
        with collect_warnings(quietly=True) as raised:
            given = (_from_json if path.suffix == ".json" else _from_ephemeris)(path, scenario)
    except (InputError, OSError, ValueError) as error:
        return failure(local(error))
    solution = checked(given, problem)
    return dataclasses.replace(solution, warnings=(*solution.warnings, *map(local, raised)))
