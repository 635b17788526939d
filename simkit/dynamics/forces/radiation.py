"""Solar radiation pressure on a sphere (Montenbruck and Gill, Satellite Orbits, section 3.4)."""

from typing import Annotated, Literal

import numpy as np

from simkit.core.constants import ASTRONOMICAL_UNIT, SOLAR_PRESSURE_AT_1_AU
from simkit.core.kernels.elementary import direction
from simkit.core.kernels.jit import Plugin
from simkit.core.kernels.lanes import Pointer, add_to, outer, vector_at
from simkit.core.parameters import Parameter
from simkit.core.settings import ByModel, Table
from simkit.dynamics.central import point_mass_gradient
from simkit.dynamics.force import Context, Force, ForceKey
from simkit.dynamics.point import ACCELERATION, BY_POSITION, POSITION, SUN, parameter, set_partial
from simkit.dynamics.shadow import sunlight


class Cannonball(Table):
    """Pressure along the Sun line, on `srp_area` with coefficient `cr`."""

    model: Literal["cannonball"] = "cannonball"


@Plugin
def cannonball_radiation(point: Pointer, own: Pointer, constants: Pointer, partials: int) -> None:
    position, sun = vector_at(point, POSITION), vector_at(point, SUN)
    cr, per_mass = parameter(own, 0), 1.0 / parameter(own, 1)
    away, inverse = direction(position - sun)
    share, share_gradient = sunlight(position, sun)
    in_full_sun = constants[0] * inverse * inverse * per_mass
    per_cr = share * in_full_sun * away
    add_to(point, ACCELERATION, cr * per_cr)
    if partials:
        set_partial(own, 0, per_cr)
        set_partial(own, 1, -cr * per_mass * per_cr)
        spreading = point_mass_gradient(away, -share * cr * in_full_sun * inverse)
        add_to(point, BY_POSITION, spreading + outer(cr * in_full_sun * away, share_gradient))


def build(_: Cannonball, context: Context) -> list[Force]:
    craft = context.spacecraft
    constants = np.array([SOLAR_PRESSURE_AT_1_AU * ASTRONOMICAL_UNIT**2 * craft.srp_area])
    parameters = Parameter("cr", craft.cr), Parameter("mass", craft.mass, "kg")
    return [Force("radiation pressure", cannonball_radiation, constants, parameters, shadowed=True)]


KEY = ForceKey(Annotated[Cannonball | None, ByModel()], None, "Solar radiation pressure.", build)
