"""The named quantities that can be estimated or dispersed, and their places in a vector."""

from collections.abc import Iterable, Mapping
from enum import Enum, auto
from typing import Literal, NamedTuple

from simkit.core.errors import suggest

STATE_NAMES = ("x", "y", "z", "vx", "vy", "vz")


class Owner(NamedTuple):
    """What a parameter belongs to. The same things stand at the two ends of a link."""

    role: Literal["satellite", "site", "earth"]
    name: str = ""


EARTH = Owner("earth")
SATELLITE = Owner("satellite")  # that of [orbit]


class Kind(Enum):
    """What a parameter does. Code asks this, and never reads it from a name, which holds the user's text."""

    STATE = auto()
    FORCE = auto()
    MANOEUVRE = auto()
    EMPIRICAL = auto()
    EMPIRICAL_RATE = auto()
    SITE_POSITION = auto()
    CLOCK = auto()
    BIAS = auto()
    DRIFT = auto()
    PASS_BIAS = auto()
    PASS_DRIFT = auto()
    CARRIER = auto()
    OBSERVABLE = auto()  # of an observable in Python


FORCE_KINDS = (Kind.FORCE, Kind.MANOEUVRE, Kind.EMPIRICAL, Kind.EMPIRICAL_RATE)
PASS_KINDS = (Kind.PASS_BIAS, Kind.PASS_DRIFT)
MEASUREMENT_KINDS = (
    Kind.SITE_POSITION,
    Kind.CLOCK,
    Kind.BIAS,
    Kind.DRIFT,
    *PASS_KINDS,
    Kind.CARRIER,
    Kind.OBSERVABLE,
)


class Parameter(NamedTuple):
    """`value` is in SI, with angles in radians. `unit` is the one in which scenarios and tables give it."""

    name: str
    value: float
    unit: str = ""
    group: str = ""  # a name that selects it with its fellows, as "position" does x, y and z
    kind: Kind = Kind.FORCE
    owner: Owner = SATELLITE
    type: str = ""  # of the observations that a bias or a drift is added to

    @property
    def si_unit(self) -> str:
        """The unit of `value`."""
        return self.unit.replace("deg", "rad")


def state_parameters(state: Iterable[float], owner: Owner = SATELLITE) -> list[Parameter]:
    groups = [("m", "position")] * 3 + [("m/s", "velocity")] * 3
    return [
        Parameter(name, float(value), unit, group, Kind.STATE, owner)
        for name, value, (unit, group) in zip(STATE_NAMES, state, groups, strict=True)
    ]


class Layout:
    """The parameters of a vector: a satellite's state, then those of forces, then those of measurements.

    It holds none of their values, since a scenario's are the truth's.
    """

    def __init__(self, parameters: Iterable[Parameter]) -> None:
        self.parameters = tuple(parameter._replace(value=0.0) for parameter in parameters)
        self.names = tuple(parameter.name for parameter in self.parameters)
        self.force_names = self.names[self.block(*FORCE_KINDS)]
        self.measurement_names = self.names[self.block(*MEASUREMENT_KINDS)]
        self.has_state = self.block(Kind.STATE, owner=SATELLITE) == slice(0, 6)

    def block(self, *kinds: Kind, owner: Owner | None = None) -> slice:
        """The slice that the parameters of these kinds fill; with `owner`, only those that it owns."""
        places = [k for k, p in enumerate(self.parameters) if p.kind in kinds and owner in (None, p.owner)]
        return slice(places[0], places[-1] + 1) if places else slice(0, 0)


def value_named(name: str, values: Mapping[str, float]) -> float:
    """One parameter's value; the `KeyError` for an unknown name lists the known ones."""
    if name not in values:
        raise KeyError(f"There is no parameter {name!r}. {suggest('', values)}")
    return values[name]
