"""[estimate.consider]: what parameters that were held fixed add to the error of a fit."""

import dataclasses
import math

import numpy as np

from simkit.core.errors import InputError
from simkit.core.parameters import STATE_NAMES, Parameter
from simkit.determination.builder import Job
from simkit.determination.fitted_orbit import process_noise
from simkit.determination.orbit_model import evaluate_together
from simkit.determination.outcome import Outcome
from simkit.estimation.covariance import Consider, consider_covariance
from simkit.estimation.problem import Request, Solution
from simkit.scenario import selectors
from simkit.scenario.estimate import Estimation


def chosen(settings: Estimation, known: list[Parameter], job: Job) -> dict[Parameter, float]:
    """The consider parameters with their sigmas. A pattern passes over those that are solved for."""
    sigmas = selectors.resolve(settings.consider, known, "estimate.consider")
    exact = selectors.resolve(
        {k: v for k, v in settings.consider.items() if "*" not in k}, known, "estimate.consider"
    )
    found = {p: sigmas[p.name] for p in known if p.name in sigmas and p.name not in job.model.names}
    for name, sigma in sigmas.items():
        if name in STATE_NAMES or (name in job.model.names and (name in exact or not found)):
            raise InputError(
                f"[estimate.consider] names {name!r}, which is solved for or part of the state. Remove it."
            )
        if not 0 < sigma < math.inf:
            raise InputError(
                f"[estimate.consider] needs a positive, finite sigma for {name!r}, not {sigma:g}."
            )
    if found and process_noise(settings):
        raise InputError(
            "[estimate.consider] cannot be combined with process noise. Solve for those parameters instead."
        )
    return found


def effect(job: Job, outcome: Outcome, sigmas: dict[Parameter, float]) -> Consider:
    """At the solution, with the weights that editing left."""
    model = dataclasses.replace(job.model, solved=(*job.model.solved, *sigmas))
    request = Request(np.append(outcome.values, [parameter.value for parameter in sigmas]), True)
    (found,) = evaluate_together([model], [job.observed], [request])
    assert found.jacobian is not None
    weights = outcome.solution.weights if isinstance(outcome.solution, Solution) else ~outcome.rejected
    used, n = weights > 0, len(outcome.values)
    return consider_covariance(
        outcome.covariance,
        found.jacobian[used, :n],
        job.problem.sigmas[used] / np.sqrt(weights[used].astype(float)),
        partials=found.jacobian[used, n:],
        uncertainty=np.diag(np.square(list(sigmas.values()))),
    )
