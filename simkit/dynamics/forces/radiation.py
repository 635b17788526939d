"""Solar radiation pressure on a sphere or on plates (Montenbruck and Gill, Satellite Orbits, section 3.4)."""

from typing import Annotated, Literal

import numpy as np

from simkit.compiled.elementary import direction
from simkit.compiled.jit import Plugin
from simkit.compiled.lanes import Pointer, add_to, outer, vector_at
from simkit.core.constants import ASTRONOMICAL_UNIT, SOLAR_PRESSURE_AT_1_AU
from simkit.core.errors import warn
from simkit.core.parameters import Parameter
from simkit.core.settings import ByModel, Settings
from simkit.dynamics.central import point_mass_gradient
from simkit.dynamics.force import Context, Force, ForceKey
from simkit.dynamics.forces import plates
from simkit.dynamics.point import ACCELERATION, BY_POSITION, POSITION, SUN, parameter, set_partial
from simkit.dynamics.shadow import sunlight

_FLUX = SOLAR_PRESSURE_AT_1_AU * ASTRONOMICAL_UNIT**2  # pressure times the squared distance from the Sun


class Cannonball(Settings):
    """Pressure along the Sun line, on `srp_area` with coefficient `cr`."""

    model: Literal["cannonball"] = "cannonball"


class Plates(Settings):
    """Pressure on the spacecraft's `plates`, scaled by `cr`."""

    model: Literal["plates", "box-wing"] = "plates"


@Plugin
def cannonball_radiation(point: Pointer, own: Pointer, constants: Pointer, partials: int) -> None:
    position, sun = vector_at(point, POSITION), vector_at(point, SUN)
    cr, per_mass = parameter(own, 0), 1.0 / parameter(own, 1)
    away, inverse = direction(position - sun)
    illumination, illumination_gradient = sunlight(position, sun)
    in_full_sun = constants[0] * inverse * inverse * per_mass
    per_cr = illumination * in_full_sun * away
    add_to(point, ACCELERATION, cr * per_cr)
    if partials:
        set_partial(own, 0, per_cr)
        set_partial(own, 1, -cr * per_mass * per_cr)
        spreading = point_mass_gradient(away, -illumination * cr * in_full_sun * inverse)
        add_to(point, BY_POSITION, spreading + outer(cr * in_full_sun * away, illumination_gradient))


@Plugin
def plate_radiation(point: Pointer, own: Pointer, constants: Pointer, partials: int) -> None:
    position, sun = vector_at(point, POSITION), vector_at(point, SUN)
    cr, per_mass = parameter(own, 0), 1.0 / parameter(own, 1)
    to_sun, inverse = direction(sun - position)
    illumination, illumination_gradient = sunlight(position, sun)
    in_full_sun = _FLUX * inverse * inverse * per_mass
    scale = cr * illumination * in_full_sun
    push, by_direction = plates.push(point, constants, to_sun, scale, partials)
    add_to(point, ACCELERATION, scale * push)
    if partials:
        set_partial(own, 0, illumination * in_full_sun * push)
        set_partial(own, 1, -per_mass * scale * push)
        moving = (scale * inverse) * (outer(2.0 * push + by_direction @ to_sun, to_sun) - by_direction)
        add_to(point, BY_POSITION, moving + outer(cr * in_full_sun * push, illumination_gradient))


def build(settings: Cannonball | Plates, context: Context) -> list[Force]:
    craft = context.spacecraft
    if isinstance(settings, Plates):
        kernel, constants = plate_radiation, plates.pack(craft, light=True)
    else:
        kernel, constants = cannonball_radiation, np.array([_FLUX * craft.srp_area])
        if craft.plates and "srp_area" not in craft.model_fields_set:
            warn(
                f"Radiation pressure acts on a cannonball of the default {craft.srp_area:g} m2, not on the "
                'plates. Set srp = "plates" in [forces], or give `srp_area`.'
            )
    parameters = Parameter("cr", craft.cr), Parameter("mass", craft.mass, "kg")
    smooth = kernel is cannonball_radiation
    return [Force("radiation pressure", kernel, constants, parameters, shadowed=True, smooth=smooth)]


KEY = ForceKey(Annotated[Cannonball | Plates | None, ByModel()], None, "Solar radiation pressure.", build)
