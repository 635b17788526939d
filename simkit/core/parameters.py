"""A named quantity that can be estimated or dispersed."""

from typing import NamedTuple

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
