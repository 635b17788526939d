"""A named quantity that can be estimated or dispersed."""

from collections.abc import Mapping
from typing import NamedTuple

from simkit.core.errors import suggest

STATE_NAMES = ("x", "y", "z", "vx", "vy", "vz")


class Parameter(NamedTuple):
    """`value` is in SI, with angles in radians. `unit` is the one in which scenarios and tables give it."""

    name: str
    value: float
    unit: str = ""
    group: str = ""  # a name that selects it with its fellows, as "position" does x, y and z

    @property
    def si_unit(self) -> str:
        """The unit of `value`."""
        return self.unit.replace("deg", "rad")


def value_named(name: str, values: Mapping[str, float]) -> float:
    """One parameter's value; the `KeyError` for an unknown name lists the known ones."""
    if name not in values:
        raise KeyError(f"There is no parameter {name!r}. {suggest('', values)}")
    return values[name]
