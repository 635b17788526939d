"""A force in plain Python: `simkit.Force`, and what its function is handed."""

from collections.abc import Callable, Collection, Mapping
from typing import Any, NamedTuple

import numpy as np
from pydantic import TypeAdapter, ValidationError

from simkit.compiled.jit import kernel
from simkit.compiled.lanes import WIDTH, address, from_blocks, put, to_blocks, vector_at
from simkit.core.arrays import Floats
from simkit.core.errors import InputError
from simkit.core.model_calls import CallableModel, Inputs
from simkit.core.parameters import Kind
from simkit.core.python_values import plain
from simkit.core.settings import as_list
from simkit.core.user_model import Absent
from simkit.dynamics.elements import rtn_rotation
from simkit.dynamics.point import ACCELERATION, MOON, POSITION, SPIN, SUN, TO_ITRF, VELOCITY
from simkit.dynamics.shadow import sunlight
from simkit.environment.dates import Moment

MASS = ACCELERATION  # A table has the rows of a point that come before this, the mass, and the parameters.
# Of forward differences, in m and m/s: about the square root of the rounding error of a low orbit's state.
_STEPS = {"position": (POSITION, 0.1), "velocity": (VELOCITY, 1e-4)}


@kernel
def _sunlight(blocks: Floats) -> None:
    """Each block holds a position and the Sun's, and gets the visible fraction in its first row."""
    for block in range(len(blocks)):
        here = address(blocks, block * 6 * WIDTH)
        put(here, 0, sunlight(vector_at(here, 0), vector_at(here, 3))[0])


class Point(Inputs):
    """Where a force is evaluated, in GCRF and SI. Vectors are (3,), or (3, n) for a vectorized function."""

    __slots__ = ()

    @property
    def position(self) -> Floats:
        return self._rows[POSITION : POSITION + 3]

    @property
    def velocity(self) -> Floats:
        return self._rows[VELOCITY : VELOCITY + 3]

    @property
    def mass(self) -> Any:
        """The spacecraft's, as it is stated, estimated or dispersed."""
        return self._rows[MASS]

    @property
    def sun(self) -> Floats:
        """The Sun's position, from the Earth's centre."""
        return self._rows[SUN : SUN + 3]

    @property
    def moon(self) -> Floats:
        return self._rows[MOON : MOON + 3]

    @property
    def spin(self) -> Floats:
        """The Earth's angular velocity."""
        return self._rows[SPIN : SPIN + 3]

    @property
    def to_itrf(self) -> Floats:
        """The rotation from GCRF to the Earth-fixed axes."""
        return self._matrix(TO_ITRF)

    @property
    def rtn(self) -> Any:
        """The matrix whose rows are the radial, transverse and normal unit vectors."""
        return self._from_points_first(rtn_rotation(self._rows[POSITION : POSITION + 6].reshape(6, -1).T))

    @property
    def sunlight(self) -> Any:
        """The fraction of the Sun's disc that the Earth leaves visible."""
        if not self._setting.shadowed:
            raise InputError(
                "A force that uses `sunlight` needs shadowed=True, so that steps end at the shadow."
            )
        table = np.concatenate([self.position, self.sun]).reshape(6, -1).T
        blocks = to_blocks(table)
        _sunlight(blocks)
        return self._from_points_first(from_blocks(blocks, len(table))[:, 0])


class Evaluated(NamedTuple):
    """Arrays with the points along the last axis."""

    acceleration: Floats
    partials: dict[str, Floats]  # by "position", "velocity", "mass" and the parameters


class Force(CallableModel):
    """An acceleration in plain Python. Give it to a scenario in `models`.

    It then acts in the truth and in the estimator, unless [forces] or [estimate.forces] sets its name false.

    Args:
        name: Its key in [forces]. Its parameters are solved for and dispersed as "NAME.PARAMETER".
        function: `function(point, **parameters)` returns the acceleration (3,) in GCRF and m/s2. `point` has
            `t`, `position`, `velocity`, `mass`, `sun`, `moon`, `spin`, `to_itrf`, `rtn` and `sunlight`.
        parameters: Each one's default, as a number or as text with a unit. The function gets SI and radians.
        partials: Takes the same arguments, and returns a dictionary of the partials by any of "position"
            (3, 3), "velocity" (3, 3), "mass" (3,) and the parameters (3,). The others come from differences.
        breaks: The times at which it jumps: seconds after the start, "90 min", or UTC.
        shadowed: Whether it changes at the edges of the Earth's shadow.
        vectorized: Whether the functions take many points at once, along a last axis of all their arrays.
        steps: For the differences by any parameter whose size is no guide to a good step.
    """

    role, _kind, _inputs, _shape, _other_inputs = "force", Kind.FORCE, Point, (3,), ("mass",)

    def __init__(
        self,
        name: str,
        function: Callable[..., Any] | Absent,
        parameters: Mapping[str, Any] | None = None,
        *,
        partials: Callable[..., Mapping[str, Any]] | None = None,
        breaks: Any = (),
        shadowed: bool = False,
        vectorized: bool = False,
        steps: Mapping[str, Any] | None = None,
    ) -> None:
        super().__init__(name, function, parameters, partials, vectorized, steps)
        self.shadowed = bool(shadowed)
        try:
            self.breaks = TypeAdapter(tuple[Moment, ...]).validate_python(as_list(plain(breaks)) or ())
        except ValidationError as error:
            reason = error.errors()[0]["msg"].removeprefix("Value error, ")
            raise InputError(f"{self.title}: `breaks`: {reason}") from None

    def options(self) -> dict[str, Any]:
        return {"breaks": list(self.breaks), "shadowed": self.shadowed}

    def with_partials(self, table: Floats, solved: Collection[str]) -> Evaluated:
        """The accelerations, and their partials by the state and by the `solved` parameters."""
        partials, count = self.given_partials(table, self), table.shape[1]
        missing = [key for key in _STEPS if key not in partials]
        moved = np.repeat(table[:, None], 1 + 3 * len(missing), axis=1)
        for index, key in enumerate(missing):
            row, step = _STEPS[key]
            for axis in range(3):
                moved[row + axis, 1 + 3 * index + axis] += step
        results = self.evaluate(moved.reshape(len(table), -1), self).reshape(3, -1, count)
        for index, key in enumerate(missing):
            partials[key] = (results[:, 1 + 3 * index : 4 + 3 * index] - results[:, :1]) / _STEPS[key][1]
        for row, key in enumerate(("mass", *self.units), MASS):
            if key in solved and key not in partials:
                partials[key] = self.by_parameter(key, row, table, self)
        return Evaluated(results[:, 0], partials)
