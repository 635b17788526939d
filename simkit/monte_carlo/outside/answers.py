"""From whatever an outside estimator returned to a `Solution` that can be scored, or the reason why not."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from simkit.core.arrays import Floats
from simkit.core.errors import InputError, suggest
from simkit.core.parameters import STATE_NAMES
from simkit.determination.problem import Problem
from simkit.estimation.covariance import is_positive_definite
from simkit.estimation.solution import Innovations, Solution, StateHistory
from simkit.monte_carlo.outside.estimator import failure

_ASYMMETRY = 1e-3  # in a correlation; the rounding of a plain Kalman update stays far below this


def _numbers(given: Any, what: str) -> Floats:
    try:
        array = np.asarray(given)
        if array.dtype.kind not in "fiuO" or hasattr(given, "unit"):
            raise TypeError
        return np.array(array, float)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{what} must be plain real numbers, in SI") from None


def _array(given: Any, shape: tuple[int, ...], what: str) -> Floats:
    array = _numbers(given, what)
    if array.shape != shape:
        raise InputError(f"the shape of {what} is {array.shape}, where {shape} is needed")
    if not np.isfinite(array).all():
        raise InputError(f"there is NaN or an infinity in {what}")
    return array


def _is_absent(given: Any) -> bool:
    return given is None or (isinstance(given, np.ndarray) and given.shape == (0, 0))


def _covariance(matrix: Floats, what: str) -> Floats:
    symmetric = (matrix + matrix.T) / 2
    if not is_positive_definite(symmetric):
        raise InputError(f"{what} is not positive definite")
    sigmas = np.sqrt(symmetric.diagonal())
    if abs((matrix - matrix.T) / np.outer(sigmas, sigmas)).max() > _ASYMMETRY:
        raise InputError(f"{what} is not symmetric")
    return symmetric


def _as_solution(returned: Any) -> Solution:
    if isinstance(returned, Solution):
        return returned
    if isinstance(returned, tuple | list) and len(returned) == 2 and not np.isscalar(returned[0]):
        return Solution(*returned)
    if isinstance(returned, tuple | list | np.ndarray):
        return Solution(returned)  # type: ignore[arg-type]
    found = "nothing" if returned is None else f"a {type(returned).__name__}"
    raise InputError(f"it returned {found}, not (values, covariance) or a simkit.Solution")


def _names(given: Solution, problem: Problem) -> tuple[str, ...]:
    """Those of the values. Six values with no names are the state."""
    if given.parameters is None or not len(given.parameters):
        state_alone = problem.layout.has_state and _numbers(given.values, "the values").shape == (6,)
        return STATE_NAMES if state_alone else problem.parameters
    names = tuple(given.parameters)
    if not all(isinstance(name, str) for name in names) or len(set(names)) < len(names):
        raise InputError("its parameters must be a list of names, all different")
    needed = STATE_NAMES if problem.layout.has_state else ()
    if missing := [name for name in needed if name not in names]:
        raise InputError(f"its parameters lack {', '.join(missing)}")
    if not set(names) & set(problem.parameters):
        raise InputError(f"none of its parameters is the problem's. {suggest(names[0], problem.parameters)}")
    return names


def _history(given: Any, size: int, places: Sequence[int]) -> StateHistory:
    parts = (given.t_s, given.values, given.covariances) if isinstance(given, StateHistory) else given
    if not isinstance(parts, tuple | list) or len(parts) not in (2, 3):
        raise InputError("its history must be (t_s, values, covariances)")
    count = _numbers(parts[0], "the history's times").size
    t = _array(parts[0], (count,), "the history's times")
    if not count or (np.diff(t) < 0).any():
        raise InputError("the history's times must be one or more, in order")
    values = _array(parts[1], (count, size), "the history's values")[:, places]
    if len(parts) == 2 or parts[2] is None:
        return StateHistory(t, values, np.empty((count, 0, 0)))
    matrices = _array(parts[2], (count, size, size), "the history's covariances")
    sound = [
        _covariance(matrix, f"the history's covariance at {when:.9g} s")[np.ix_(places, places)]
        for when, matrix in zip(t.tolist(), matrices, strict=True)
    ]
    return StateHistory(t, values, np.array(sound))


def _innovations(given: Any, rows: int) -> Innovations:
    """From the normalised ones, with NaN for a row that was not used."""
    if isinstance(given, Innovations):
        given = np.copysign(np.sqrt(given.nis), given.values)
    normalised = _numbers(given, "the innovations")
    _array(np.where(np.isnan(normalised), 0.0, normalised), (rows,), "the innovations")
    if np.isnan(normalised).all():
        raise InputError("its innovations are all NaN")
    return Innovations(normalised, normalised**2, np.full(rows, np.nan))


def _sound(given: Solution, problem: Problem) -> Solution:
    names = _names(given, problem)
    kept = tuple(name for name in problem.parameters if name in names)
    places, size = [names.index(name) for name in kept], len(names)
    values, covariance = _array(given.values, (size,), "the values")[places], np.empty((0, 0))
    if not _is_absent(given.covariance):
        matrix = _array(given.covariance, (size, size), "the covariance")
        covariance = _covariance(matrix, "the covariance")[np.ix_(places, places)]
    t = float(_array(given.t_s, (), "t_s"))
    history = None if given.history is None else _history(given.history, size, places)
    if (t or history) and not problem.layout.has_state:
        raise InputError("it can answer at another time only if position and velocity are solved for")
    innovations = None if given.innovations is None else _innovations(given.innovations, len(problem.t_s))
    warnings = [given.warnings] if isinstance(given.warnings, str) else list(map(str, given.warnings))
    if others := [name for name in names if name not in kept]:
        warnings.append(f"The problem does not solve for {', '.join(others)}, so that is not judged.")
    return Solution(
        values,
        covariance,
        parameters=kept,
        t_s=t,
        reason=str(given.reason or "it answered"),
        warnings=tuple(warnings),
        rejected=np.isnan(innovations.nis) if innovations else np.zeros(len(problem.t_s), bool),
        history=history,
        innovations=innovations,
    )


def checked(returned: Any, problem: Problem) -> Solution:
    """The answer in arrays of its own, with its `parameters` in the problem's order; or else a failure."""
    try:
        given = _as_solution(returned)
        if not given.converged:
            return failure(str(given.reason or "it reported a failure"))
        return _sound(given, problem)
    except InputError as error:
        return failure(str(error))
    except (TypeError, ValueError) as error:  # a field of the Solution holds something of another kind
        return failure(f"its answer cannot be read: {error}")
