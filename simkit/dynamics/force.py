"""What a force module hands to the integrator."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from simkit.compiled.jit import Plugin
from simkit.core.arrays import Floats
from simkit.core.parameters import Parameter
from simkit.dynamics.spacecraft import Spacecraft
from simkit.environment.tables import Environment


@dataclass(frozen=True, eq=False)
class Force:
    """A compiled acceleration with its data. `simkit.dynamics.point` says what the kernel sees."""

    name: str
    kernel: Plugin
    constants: Floats = field(default_factory=lambda: np.zeros(0))
    parameters: tuple[Parameter, ...] = ()  # forces that list the same name share the parameter
    breaks: tuple[float, ...] = ()  # times at which it jumps; no integration step crosses one
    shadowed: bool = False  # it changes at the edges of the Earth's shadow, so steps end there too
    smooth: bool = True  # false if it has corners between its breaks, as where a plate turns edge-on
    central: tuple[float, float] | None = None  # gravity only: mu, and J2 times the radius squared
    python: Any = None  # the `simkit.Force` that the kernel stands for; see `relay`


@dataclass(frozen=True, eq=False)
class Impulse:
    """A sudden change of velocity, `time` seconds after the epoch.

    `change(state, values)` takes the state before it and the values of `parameters`, and returns the change
    (3,) with its partials by that state (3, 6) and by those values (3, k). It must be picklable.
    """

    time: float
    change: Callable[[Floats, Floats], tuple[Floats, Floats, Floats]]
    parameters: tuple[Parameter, ...] = ()


class Context(NamedTuple):
    """What a force may depend on beside its own settings."""

    environment: Environment
    spacecraft: Spacecraft
    forces: Any  # the whole [forces] table


class ForceKey(NamedTuple):
    """A key of the [forces] table. Its force is built unless the value is absent, false or empty."""

    annotation: Any
    absent: Any
    description: str
    build: Callable[[Any, Context], Sequence[Force | Impulse]]
