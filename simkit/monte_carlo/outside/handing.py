"""The copy of a trial's problem that an outside estimator gets."""

from dataclasses import replace
from typing import Any

import numpy as np

from simkit.core.parameters import STATE_NAMES
from simkit.determination.problem import Problem
from simkit.dynamics.force_model import ForceModel
from simkit.dynamics.propagation import NumericalPropagator
from simkit.dynamics.sgp4_fit import Sgp4Propagator
from simkit.dynamics.trajectory import Propagator


def _at_first_guess(problem: Problem) -> Propagator:
    """The scenario's own values, which the vector replaces in any case, may well be the true ones."""
    propagator, values = problem.dynamics.propagator, problem.dynamics.values(problem.guess)
    if isinstance(propagator, Sgp4Propagator):
        state, bstar = np.array([values[name] for name in STATE_NAMES]), propagator.elements.bstar
        return replace(propagator, elements=propagator.through(state, 0.0, values.get("bstar", bstar)))
    assert isinstance(propagator, NumericalPropagator)
    model = propagator.model
    parts: list[Any] = [*model.forces, *model.impulses]
    for index, part in enumerate(parts):
        guessed = tuple(p._replace(value=values.get(p.name, p.value)) for p in part.parameters)
        parts[index] = replace(part, parameters=guessed)
    return replace(propagator, model=ForceModel(model.environment, parts))


def own_copy(problem: Problem) -> Problem:
    """Trials share their arrays, which an estimator is free to change in place."""
    return replace(
        problem,
        guess=problem.guess.copy(),
        sigmas=problem.sigmas.copy(),
        t_s=problem.t_s.copy(),
        observations=problem.observations.take(np.arange(len(problem.t_s))),
        dynamics=replace(problem.dynamics, propagator=_at_first_guess(problem)),
    )
