"""[estimate.consider]: what parameters that were held fixed add to the error of a fit."""

import math

import numpy as np

from simkit.core.errors import InputError
from simkit.core.parameters import (
    MEASUREMENT_KINDS,
    STATE_NAMES,
    Parameter,
)
from simkit.determination.estimators import process_noise
from simkit.determination.fitted_orbit import Snapshot
from simkit.determination.problem import Problem
from simkit.estimation.covariance import Consider, consider_covariance
from simkit.estimation.prior import Prior
from simkit.estimation.solution import Solution
from simkit.scenario import selectors
from simkit.scenario.estimate import Estimation


def named(settings: Estimation, known: list[Parameter], problem: Problem) -> dict[Parameter, float]:
    """The consider parameters with their sigmas. A pattern passes over those that are solved for."""
    sigmas = selectors.resolve(settings.consider, known, "estimate.consider")
    exact = selectors.resolve(
        {k: v for k, v in settings.consider.items() if "*" not in k}, known, "estimate.consider"
    )
    found = {p: sigmas[p.name] for p in known if p.name in sigmas and p.name not in problem.parameters}
    for name, sigma in sigmas.items():
        if name in STATE_NAMES or (name in problem.parameters and (name in exact or not found)):
            raise InputError(
                f"[estimate.consider] names {name!r}, which is solved for or part of the state. Remove it."
            )
        if not 0 < sigma < math.inf:
            raise InputError(
                f"[estimate.consider] needs a positive, finite sigma for {name!r}, not {sigma:g}."
            )
    return found


def chosen(settings: Estimation, known: list[Parameter], problem: Problem) -> dict[Parameter, float]:
    """The same for a fit, which can find their effect only if there is no process noise."""
    found = named(settings, known, problem)
    if found and process_noise(settings):
        raise InputError(
            "[estimate.consider] cannot be combined with process noise. Solve for those parameters instead."
        )
    return found


def effect(problem: Problem, solution: Solution, sigmas: dict[Parameter, float]) -> Consider:
    """At the solution, with the weights that editing left."""
    solved = zip(problem.layout.parameters, solution.values.tolist(), strict=True)
    both = [*(parameter._replace(value=value) for parameter, value in solved), *sigmas]
    # A layout has the forces' parameters before the measurements'.
    order = np.argsort([parameter.kind in MEASUREMENT_KINDS for parameter in both], kind="stable")
    wider = problem.solving_for([both[k] for k in order], Prior.from_sigmas(np.zeros(len(both)), 1.0))
    jacobian = wider.jacobian(wider.guess)[:, np.argsort(order)]
    weights = ~solution.rejected if solution.weights is None else solution.weights
    used, n = weights > 0, len(solution.values)
    return consider_covariance(
        solution.covariance,
        jacobian[used, :n],
        problem.sigmas[used] / np.sqrt(weights[used].astype(float)),
        partials=jacobian[used, n:],
        uncertainty=np.diag(np.square(list(sigmas.values()))),
    )


def joint(problem: Problem, solution: Solution, sigmas: dict[Parameter, float], found: Consider) -> Snapshot:
    """The estimate followed by the consider parameters, with their joint covariance."""
    names = (*problem.parameters, *(parameter.name for parameter in sigmas))
    return Snapshot(0.0, names, np.append(solution.values, [p.value for p in sigmas]), found.joint)
