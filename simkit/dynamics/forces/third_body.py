"""Sun, Moon and planets as point masses (Montenbruck and Gill, Satellite Orbits, section 3.3.1)."""

from functools import lru_cache
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator

from simkit.compiled.elementary import direction
from simkit.compiled.jit import Plugin
from simkit.compiled.lanes import Pointer, add_to, address, lanes_at, vector_at
from simkit.core.settings import as_list, choose
from simkit.dynamics.central import point_mass_gradient
from simkit.dynamics.force import Context, Force, ForceKey
from simkit.dynamics.point import ACCELERATION, BY_POSITION, MOON, POSITION, SUN, TIME
from simkit.environment import bodies, panels
from simkit.environment.tables import Environment

# The kernel's constants. A planet has no row in the point, and brings a table of its own.
_MU, _ROW, _TABLE = range(3)
_ROWS = {"sun": SUN, "moon": MOON}


@Plugin
def third_body(point: Pointer, own: Pointer, constants: Pointer, partials: int) -> None:
    """The body's pull on the satellite less its pull on the Earth."""
    if constants[_ROW]:
        body = vector_at(point, int(constants[_ROW]))
    else:
        table = address(constants, _TABLE)
        body = panels.look_up(table, panels.locate(table, lanes_at(point, TIME)), 0)
    to_body, inverse = direction(body - vector_at(point, POSITION))
    from_earth, earth_inverse = direction(body)
    pull = constants[_MU] * inverse * inverse
    add_to(point, ACCELERATION, pull * to_body - constants[_MU] * earth_inverse * earth_inverse * from_earth)
    if partials:
        add_to(point, BY_POSITION, point_mass_gradient(to_body, pull * inverse))


@lru_cache(maxsize=64)
def _prepare(name: str, environment: Environment) -> Force:
    constants = np.array([bodies.BODIES[name].mu, _ROWS.get(name, 0)])
    if name not in _ROWS:
        table = panels.tabulate(
            environment.days, lambda at: bodies.positions([name], at, environment.kernels)
        )
        constants = np.concatenate([constants, table])
    return Force(name, third_body, constants)


def build(names: tuple[str, ...], context: Context) -> list[Force]:
    return [_prepare(name, context.environment) for name in names]


def _names(given: Any) -> tuple[str, ...]:
    listed = as_list(given) if given else []
    return tuple(dict.fromkeys(choose(name, bodies.BODIES) for name in listed))


KEY = ForceKey(
    Annotated[tuple[str, ...], BeforeValidator(_names)], (), f"Any of: {', '.join(bodies.BODIES)}.", build
)
