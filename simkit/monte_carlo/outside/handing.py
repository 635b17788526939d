"""The copy of a trial's problem that an outside estimator gets."""

from dataclasses import replace
from typing import Any

import numpy as np

from simkit.core.parameters import STATE_NAMES
from simkit.core.streams import Streams
from simkit.determination.problem import Problem
from simkit.dynamics.force_model import ForceModel
from simkit.dynamics.propagation import NumericalPropagator
from simkit.dynamics.sgp4_fit import Sgp4Propagator
from simkit.dynamics.trajectory import Propagator
from simkit.measurements.measurement_model import MeasurementModel
from simkit.measurements.sites import Network, Site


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


def _sites_at_first_guess(problem: Problem) -> MeasurementModel:
    model, values = problem.measurements, problem.dynamics.values(problem.guess)
    if (guessed := model.network.changed(values).records) is model.network.records:
        return model
    unplaced = dict.fromkeys(("latitude", "longitude", "height"))
    sites = [
        site
        if np.array_equal(site.position, place)
        else Site.model_construct(None, **dict(site) | unplaced | {"ecef": tuple(place)})
        for site, place in zip(model.network.sites, guessed[:-1, :3].tolist(), strict=True)
    ]
    return MeasurementModel(model.environment, Network.of(sites), model.series)


def without_truth(problem: Problem, streams: Streams) -> Problem:
    """The same problem, whose models stand at the first guess, and with a seed of its own."""
    return replace(
        problem,
        dynamics=replace(problem.dynamics, propagator=_at_first_guess(problem)),
        measurements=_sites_at_first_guess(problem),
        seed=int(streams("estimator").integers(2**31)),
    )


def own_arrays(problem: Problem) -> Problem:
    """Trials share their arrays, which an estimator is free to change in place."""
    return replace(
        problem,
        guess=problem.guess.copy(),
        sigmas=problem.sigmas.copy(),
        t_s=problem.t_s.copy(),
        observations=problem.observations.take(np.arange(len(problem.t_s))),
    )
