"""Recovery from a bad start: restarts from other first guesses, and Potter's filter for one that diverged.

`with_recovery` is the only way in, and marks whatever it replaces as `recovered`.
"""

import dataclasses
import math
from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np

from simkit.core.arrays import Floats
from simkit.core.constants import EARTH_MU
from simkit.core.errors import InputError
from simkit.core.user_model import ModelError
from simkit.determination import estimators
from simkit.determination.arc_extension import extended_guess, extended_state, retimed_states
from simkit.determination.estimators import Estimator, Solver, filter_from, in_lockstep
from simkit.determination.first_orbit import carried_to_start, first_orbit_of
from simkit.determination.problem import Problem
from simkit.dynamics.sgp4_fit import Sgp4Propagator
from simkit.estimation.convergence import SUSPECT_RMS
from simkit.estimation.filters.sequential import FILTERS, NONLINEAR_FILTERS, FilterOptions, run_filter
from simkit.estimation.least_squares.gauss_newton import gauss_newton
from simkit.estimation.least_squares.levenberg_marquardt import levenberg_marquardt
from simkit.estimation.least_squares.options import Options
from simkit.estimation.solution import Solution, Stop
from simkit.scenario.estimate import Estimation

_RETIMED_STARTS = 4
_SAME_COST = 0.01
_NUDGE = 0.3  # sigmas; well above the solvers' noise floor


def _extended_starts(problem: Problem) -> Iterator[tuple[Floats, str]]:
    if problem.prior.constrained[:6].all():
        yield extended_guess(problem), "after arc extension"
    yield extended_state(problem, problem.guess[:6]), "after arc extension"


def _other_starts(problem: Problem) -> Iterator[tuple[Floats, str]]:
    """States or whole vectors to start again from, the cheapest first, each with how it was found."""
    yield from _extended_starts(problem)
    with suppress(InputError):
        first = first_orbit_of(problem.observations, problem.measurements, EARTH_MU)
        yield carried_to_start(problem, first), "from a first orbit out of the data"
    if isinstance(problem.dynamics.propagator, Sgp4Propagator):
        return  # each of the scan's hundreds of states would need its elements found, which takes minutes
    for retimed in retimed_states(problem, problem.guess[:6], _RETIMED_STARTS):
        yield extended_state(problem, retimed), "after a scan of the period and arc extension"


def _restarted(problem: Problem, start: Floats, solver: Solver, options: Options) -> Solution | None:
    """The fit from `start`, if it settles."""
    guess = np.append(start, problem.guess[len(start) :])
    guess = guess if problem.bounds is None else np.clip(guess, *problem.bounds)
    (found,) = in_lockstep(solver, [dataclasses.replace(problem, guess=guess)], options)
    return found if isinstance(found, Solution) and found.stop is Stop.SETTLED else None


def _in_place_of(first: Solution | InputError, found: Solution, how: str) -> Solution:
    iterations = (first.iterations[:1] if isinstance(first, Solution) else ()) + found.iterations
    return dataclasses.replace(found, recovered=True, iterations=iterations, reason=f"{found.reason}, {how}")


def _batch(problem: Problem, first: Solution | InputError, options: Options) -> Solution | InputError:
    """A guess that is far off after many orbits defeats Gauss-Newton; arc extension brings it near."""
    if isinstance(first, InputError) or first.converged:
        return first
    for start, how in _extended_starts(problem):
        if not (found := _restarted(problem, start, gauss_newton, options)) or not found.converged:
            continue
        # Arc extension is by Levenberg-Marquardt. If it left nothing to correct, its answer passes as
        # that of Gauss-Newton only if that method finds its own way back from nearby.
        nearby = found.values + _NUDGE * found.covariance[0] / found.sigmas[0]
        if not np.array_equal(found.values[:6], start[:6]) or _restarted(
            problem, nearby, gauss_newton, options
        ):
            return _in_place_of(first, found, how)
    return first


def _searched(problem: Problem, first: Solution | InputError, options: Options) -> Solution | InputError:
    """The best of `first` and, if it failed or ended badly, of damped fits from other starts."""
    best = first if isinstance(first, Solution) and first.stop is Stop.SETTLED else None
    if best and best.converged and best.weighted_rms < SUSPECT_RMS:
        return first
    for start, how in _other_starts(problem):
        if not (found := _restarted(problem, start, levenberg_marquardt, options)):
            continue
        if best is None or found.cost < (1 - _SAME_COST) * best.cost:
            best = _in_place_of(first, found, how)
        if best.converged and (best.weighted_rms < SUSPECT_RMS or not problem.gross_misfit(best.residuals)):
            break
    return best or first


def _or_potter(problem: Problem, options: FilterOptions, own: Solution | None = None) -> Solution:
    """The filter's own solution; or Potter's, where an extended or unscented filter does not settle."""
    own = own or run_filter(problem, options)
    if own.stop is Stop.SETTLED or own.method not in NONLINEAR_FILTERS or not options.iterate:
        return own
    potter = dataclasses.replace(options, method="potter")
    found, how = None, "iterated from its smoothed orbit"
    if own.stop is Stop.NONLINEAR:
        found = run_filter(problem, potter, after=own)
    if found is None or found.stop is not Stop.SETTLED:
        found, how = run_filter(problem, potter), "linearised about the first guess and iterated"
    note = (
        f"The {own.method} did not converge ({own.reason}), so the result is from Potter's filter, {how}. "
        "A tighter prior may avoid this."
    )
    return dataclasses.replace(found, recovered=True, warnings=(note, *found.warnings))


def _preliminary(problem: Problem, settings: Estimation) -> Solution | InputError:
    options = estimators.preliminary_options(settings)
    return _searched(problem, in_lockstep(levenberg_marquardt, [problem], options)[0], options)


def _at_stated_limit(solution: Solution | InputError, settings: Estimation) -> bool:
    """Whether a fit failed at a limit that the scenario states, which rules out trying from other starts."""
    limit = settings.solver.max_iterations or math.inf
    return isinstance(solution, Solution) and not solution.converged and len(solution.iterations) >= limit


def _filter(problem: Problem, first: Solution | InputError, settings: Estimation) -> Solution | InputError:
    options = estimators.filter_options(problem, settings)
    if not problem.prior.constrained.all():
        if isinstance(first, Solution) and first.converged and first.weighted_rms < SUSPECT_RMS:
            return first
        return filter_from(_preliminary(problem, settings), problem, options, _or_potter)
    if isinstance(first, InputError) or not options.iterate:
        return first
    first = _or_potter(problem, options, first)
    sound = first.converged and not problem.gross_misfit(first.residuals)
    if sound or first.indefinite_at is not None or _at_stated_limit(first, settings):
        return first
    start = _preliminary(problem, settings)
    if isinstance(start, InputError) or not start.converged:
        return first
    why = f"The first guess was too far off for the {options.method}"
    if options.method in NONLINEAR_FILTERS:
        options = dataclasses.replace(options, method="potter")
    second = filter_from(start, problem, options, why=why)
    return dataclasses.replace(second, recovered=True) if second.converged else first


def _recovered(problem: Problem, first: Solution | InputError, settings: Estimation) -> Solution | InputError:
    if isinstance(first, ModelError):  # another start would only hide it
        return first
    if settings.method in FILTERS:
        try:
            return _filter(problem, first, settings)
        except InputError as error:
            return error
    sound = isinstance(first, Solution) and first.converged and first.weighted_rms < SUSPECT_RMS
    if sound or not problem.layout.has_state or _at_stated_limit(first, settings):
        return first
    restart = _batch if settings.method == "batch" else _searched
    return restart(problem, first, estimators.least_squares_options(settings))


def with_recovery(estimator: Estimator) -> Estimator:
    """One of our estimators, tried again wherever it fails."""

    def recovering(problems: Sequence[Problem], settings: Estimation) -> list[Solution | InputError]:
        pairs = zip(problems, estimator(problems, settings), strict=True)
        return [_recovered(problem, first, settings) for problem, first in pairs]

    return recovering
