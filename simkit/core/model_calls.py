"""Calling a user's model: checks of what it returns, and its partials by parameters.

A model is evaluated on a *table* (rows, n) with a column for each point. The first row is the time, and the
last rows are the parameters.
"""

import copy
import math
import traceback
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from itertools import pairwise
from typing import Any, ClassVar

import numpy as np

from simkit.core.arrays import Floats
from simkit.core.errors import suggest
from simkit.core.files import PACKAGE
from simkit.core.units import parse_unit
from simkit.core.user_model import ModelError, UserModel

# A parameter's step is a share of its size. The next is tried wherever a step changes the result by less
# than the second share, since rounding would then be much of the difference.
_STEP_LADDER: tuple[tuple[float, float], ...] = ((1e-5, 1e-11), (1e-3, 1e-13), (1e-1, 0.0))
_JUMP = 0.1  # of the largest result; a step that changes a result by more may have crossed a jump
_ROUNDING = 1e-13  # in SI; the far tail of a smooth ramp moves in jumps of about 1e-16 of its height
_HALVINGS = 30
_LEEWAY = 1e3  # on the slope that a shorter step allows, for rounding within the function
_SAME = 1e-6  # of a vectorized function's result, for a point alone and among others


class Inputs:
    """What a model's function is handed. For a vectorized one, each attribute has a last axis of points."""

    __slots__ = ("_rows", "_setting")

    def __init__(self, rows: Floats, setting: Any) -> None:
        self._rows, self._setting = rows, setting

    @property
    def t(self) -> Any:
        """Seconds after the scenario's start."""
        return self._rows[0]

    def _matrix(self, first: int) -> Floats:
        return self._rows[first : first + 9].reshape(3, 3, *self._rows.shape[1:])

    def _from_points_first(self, array: Floats) -> Any:
        """An array (n, ...), laid out as the other attributes are."""
        return array[0] if self._rows.ndim == 1 else np.moveaxis(array, 0, -1)


class CallableModel(UserModel):
    """A model that can be evaluated. `setting` is whatever its `Inputs` need beside the table."""

    _shape: ClassVar[tuple[int, ...]]  # of the result at one point

    def _fault(self, what: str, t: Floats) -> ModelError:
        first, last = t.min(), t.max()
        when = f"at t = {first:.9g} s" if first == last else f"between t = {first:.9g} and {last:.9g} s"
        return ModelError(f"{self.title} failed {when}: {what}")

    def _calls(self, function: Any, table: Floats, setting: Any) -> list[Any]:
        """A function's results: one for each point, or one for all if it is vectorized."""
        results: list[Any] = []
        first, inputs = len(table) - len(self.units), self._inputs
        try:
            if self.vectorized:
                rows = table.copy()
                keywords = {key: rows[row] for row, key in enumerate(self.units, first)}
                return [function(inputs(rows, setting), **keywords)]
            before = None
            for rows, values in zip(table.T.copy(), table[first:].T.tolist(), strict=True):
                if values != before:
                    before, keywords = values, dict(zip(self.units, values, strict=True))
                result = function(inputs(rows, setting), **keywords)
                # It may fill the same array or list for every point.
                results.append(result.copy() if type(result) in (np.ndarray, list) else result)
        except (Exception, SystemExit) as error:
            t = table[0] if self.vectorized else table[0, len(results)]
            raise self._fault(_raised(error), t) from error
        return results

    def _array(self, results: list[Any], shape: tuple[int, ...], table: Floats, what: str) -> Floats:
        """The results of `_calls` as finite numbers (*shape, n)."""
        count = table.shape[1]
        wanted = (*shape, count) if self.vectorized else shape
        found = _numbers(results)
        if found is None or found.shape[1:] != wanted:
            index = next(k for k, each in enumerate(results) if _shape_of(each) != wanted)
            raise self._fault(
                f"{what} must be {_described(wanted)}, but was {_shown(results[index])}."
                + (" A vectorized function has the points along the last axis." if self.vectorized else ""),
                table[0] if self.vectorized else table[0, index],
            )
        found = found[0] if self.vectorized else found.transpose(*range(1, found.ndim), 0)
        if not np.isfinite(found).all():
            index = int(np.argmin(np.isfinite(found).reshape(-1, count).all(axis=0)))
            values = zip(self.units, table[len(table) - len(self.units) :, index].tolist(), strict=True)
            stated = "".join(f", with {key} = {value:.9g}" for key, value in values)
            raise self._fault(
                f"{what} was {found[..., index].tolist()}{stated}. It must be finite.", table[0, index]
            )
        return found

    def evaluate(self, table: Floats, setting: Any) -> Floats:
        """The function's results, with the points along the last axis."""
        results = self._calls(self.function, table, setting)
        if self.vectorized and _is_sound(results[0], (*self._shape, table.shape[1])):
            return np.array(results[0])
        return self._array(results, self._shape, table, "Its result")

    def check_independence(self, table: Floats, setting: Any, results: Floats) -> bool:
        """Refuse a vectorized function that mixes its points. Return whether these results could show it."""
        if not self.vectorized:
            return True
        sizes = abs(results).reshape(-1, table.shape[1]).max(axis=0)
        index = int(sizes.argmax())
        alone = self.evaluate(table[:, index : index + 1], setting)
        if abs(alone[..., 0] - results[..., index]).max() > _SAME * sizes[index]:
            raise self._fault(
                "Its result for a point depends on the other points of the call. Give axis=0 to norm, sum "
                "and cross, and draw nothing at random; or leave out vectorized=True.",
                table[0, index],
            )
        return bool(sizes[index])

    def given_partials(self, table: Floats, setting: Any) -> dict[str, Floats]:
        """Those that `partials` returns, by what they are taken with respect to."""
        if self.partials is None:
            return {}
        results = self._calls(partial(_copied, self.partials), table, setting)
        shapes = dict.fromkeys(("position", "velocity"), (*self._shape, 3))
        shapes |= dict.fromkeys((*self._other_inputs, *self.units), self._shape)
        for result in results:
            if not isinstance(result, Mapping) or result.keys() != results[0].keys():
                what = (
                    f"`partials` must return a dictionary with the same keys each time, not {_shown(result)}."
                )
                raise self._fault(what, table[0])
        found = {}
        for key in results[0]:
            if key not in shapes:
                raise self._fault(f"`partials` has the key {key!r}. {suggest(key, shapes)}", table[0])
            zero = np.zeros((*shapes[key], table.shape[1]) if self.vectorized else shapes[key])
            own = [zero if _is_zero(result[key]) else result[key] for result in results]
            found[key] = self._array(own, shapes[key], table, f"Its partial by {key}")
        return found

    def difference(self, later: Floats, earlier: Floats) -> Floats:
        """Of two results."""
        return later - earlier

    def by_parameter(self, key: str, row: int, table: Floats, setting: Any) -> Floats:
        """The partials by the parameter in `row`, from central differences. Each point has its own step."""
        usual = abs(self.defaults.get(key, 0.0)) * parse_unit(self.units.get(key, "")).factor or 1.0
        sizes, ladder = np.maximum(abs(table[row]), usual), _STEP_LADDER
        if key in self._steps:
            sizes, ladder = np.full(table.shape[1], self._steps[key]), ((1.0, 0.0),)
        slopes, chosen = np.empty((*self._shape, table.shape[1])), np.arange(table.shape[1])
        most = math.inf  # that a result can change by over a step, in view of the shorter step before it
        for (share, least), (longer, _) in pairwise([*ladder, ladder[-1]]):
            count, steps = len(chosen), share * sizes[chosen]
            both = table[:, np.concatenate([chosen, chosen])]
            both[row] += np.concatenate([steps, -steps])
            results = self.evaluate(both, setting)
            change = self.difference(results[..., :count], results[..., count:])
            moved, whole = (
                abs(each).reshape(-1, count).max(axis=0) for each in (change, results[..., :count])
            )
            largest, worst = abs(results).max(), moved.argmax()
            if moved[worst] > (notable := max(_JUMP * largest, _ROUNDING)):
                self._require_no_jump(key, row, both[:, [worst, count + worst]], setting, notable)
            linear = moved <= most  # a long step may reach a distant feature, such as the edge of a burn
            slopes[..., chosen[linear]] = (change / (2 * steps))[..., linear]
            most = _LEEWAY * least * largest * longer / share
            if not len(chosen := chosen[linear & (moved < least * whole)]):
                break
        return slopes

    def _require_no_jump(self, key: str, row: int, ends: Floats, setting: Any, size: float) -> None:
        """Halve the interval between two points' values of a parameter, until the change is under `size`."""
        for _ in range(_HALVINGS):
            three = ends[:, [0, 0, 1]]
            three[row, 1] = ends[row].mean()
            results = self.evaluate(three, setting)
            halves = abs(self.difference(results[..., 1:], results[..., :-1])).reshape(-1, 2).max(axis=0)
            if halves.max() < size:
                return
            ends = three[:, halves.argmax() :][:, :2]
        raise self._fault(
            f"Its result jumps as {key} changes, so it has no partial by it. To solve for or consider "
            f"{key}, make the jump a smooth ramp, as with tanh.",
            ends[0],
        )


def _raised(error: BaseException) -> str:
    frames = traceback.extract_tb(error.__traceback__)
    own = next((frame for frame in frames if not frame.filename.startswith(str(PACKAGE))), None)
    place = f" ({own.filename}, line {own.lineno})" if own else ""
    return f"It raised {type(error).__name__}{place}: {error}"


def _copied(partials: Callable[..., Any], inputs: Inputs, /, **keywords: Any) -> Any:
    """A function may fill the same dictionary or arrays for every point."""
    found = partials(inputs, **keywords)
    return {key: copy.copy(value) for key, value in found.items()} if isinstance(found, Mapping) else found


def _is_sound(result: Any, shape: tuple[int, ...]) -> bool:
    """A quick test that the usual result passes. The full one would take as long as a simple force."""
    is_plain = type(result) is np.ndarray and result.shape == shape and result.dtype.char == "d"
    return is_plain and math.isfinite(np.vdot(result, result))


def _numbers(given: Any) -> Floats | None:
    """Real numbers as an array; None for anything else, such as a quantity, whose unit would be lost."""
    try:
        array = np.array(given)
    except (ValueError, TypeError):
        return None
    if array.dtype.kind not in "fiu" or (isinstance(given, list) and any(map(_has_more, given))):
        return None
    return array.astype(np.float64, copy=False)


def _has_more(result: Any) -> bool:
    """Whether a result holds more than its numbers."""
    return hasattr(result, "units") or hasattr(result, "unit") or isinstance(result, np.ma.MaskedArray)


def _shape_of(result: Any) -> tuple[int, ...] | None:
    found = _numbers([result])
    return None if found is None else found.shape[1:]


def _is_zero(given: Any) -> bool:
    return isinstance(given, int | float) and given == 0


def _described(shape: Iterable[int]) -> str:
    return f"plain numbers in the shape {tuple(shape)}" if shape else "one plain number"


def _shown(result: Any) -> str:
    shape = _shape_of(result)
    return f"in the shape {shape}" if shape and math.prod(shape) else repr(result)[:80]
