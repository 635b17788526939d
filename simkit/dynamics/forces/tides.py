"""Solid and ocean tides: series of spherical harmonics whose coefficients change with time."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, Field

from simkit.compiled.elementary import sin_cos
from simkit.compiled.jit import Plugin
from simkit.compiled.lanes import (
    Pointer,
    add_to,
    address,
    diagonal,
    lanes_at,
    matrix_at,
    split,
    transpose,
    vector,
    vector_at,
)
from simkit.core.errors import InputError, collect_warnings, warn
from simkit.core.files import Stamp, stamp
from simkit.core.settings import InputFile, Quantity, Settings
from simkit.dynamics.force import Context, Force, ForceKey
from simkit.dynamics.forces import harmonics
from simkit.dynamics.forces.gravity import static_field
from simkit.dynamics.point import ACCELERATION, BY_POSITION, POSITION, TIME, TO_ITRF
from simkit.environment import panels
from simkit.environment.gravity_field import GravityField
from simkit.environment.ocean_tides import ocean_tides, read_model
from simkit.environment.tables import Environment
from simkit.environment.tides import TIDE_SYSTEMS, Wave, solid_tides

# The kernel's constants: a header, then where each wave's two packed fields start, then the table of the
# waves' amplitudes and phases, then the fields.
_MU, _RADIUS, _WAVES, _HEADER = range(4)


class OceanTides(Settings):
    """An ocean-tide model from a file. The file's name alone stands for the table."""

    file: InputFile
    """Stokes coefficients or water heights, laid out as the IERS's fes2004_Cnm-Snm.dat or fes2004.dat."""
    degree: Annotated[int, Field(ge=2, le=100, strict=True)] = 20
    """Highest degree and order."""
    unit: Annotated[float, Quantity(positive=True)] | None = None
    """The unit of the file's numbers, in SI; by default the one that its header states."""


@Plugin
def tides(point: Pointer, own: Pointer, constants: Pointer, partials: int) -> None:
    """Each wave is two static fields, weighted by the parts of its amplitude times exp(i phase)."""
    to_itrf, waves = matrix_at(point, TO_ITRF), int(constants[_WAVES])
    fixed = (to_itrf @ vector_at(point, POSITION)) * (1 / constants[_RADIUS])
    table = address(constants, _HEADER + 2 * waves)
    place = panels.locate(table, lanes_at(point, TIME))
    acceleration, gradient = vector(0.0, 0.0, 0.0), diagonal(0.0)
    for wave in range(waves):
        real, imaginary, phase = split(panels.look_up(table, place, wave))
        sine, cosine = sin_cos(phase)
        weights = real * cosine - imaginary * sine, real * sine + imaginary * cosine
        for part in range(2):
            field = address(constants, int(constants[_HEADER + 2 * wave + part]))
            acceleration += weights[part] * harmonics.field_acceleration(field, fixed)
            if partials:
                gradient += weights[part] * harmonics.field_gradient(field, fixed)
    add_to(point, ACCELERATION, constants[_MU] * (acceleration @ to_itrf))
    if partials:
        add_to(point, BY_POSITION, constants[_MU] * (transpose(to_itrf) @ gradient @ to_itrf))


def _force(name: str, waves: Sequence[Wave], field: GravityField, environment: Environment) -> Force:
    samples = np.array([(wave.amplitude.real, wave.amplitude.imag, wave.phase) for wave in waves])
    table = panels.pack(environment.days, samples.transpose(2, 3, 0, 1))
    packed = [
        harmonics.pack_field(series, field.radius)
        for wave in waves
        for series in (wave.prograde + wave.retrograde, 1j * (wave.prograde - wave.retrograde))
    ]
    starts = _HEADER + len(packed) + np.cumsum([len(table), *map(len, packed[:-1])])
    return Force(name, tides, np.concatenate([[field.mu, field.radius, len(waves)], starts, table, *packed]))


@lru_cache(maxsize=16)
def _solid(field: GravityField, tide_system: str, environment: Environment) -> Force:
    return _force("solid tides", solid_tides(environment, field, tide_system), field, environment)


def build_solid(_: bool, context: Context) -> list[Force]:
    field = static_field(context)
    tide_system = field.tide_system
    if tide_system not in TIDE_SYSTEMS:
        tide_system = "tide_free"
        warn(
            "The gravity file names no known tide system, so solid tides take it to be tide free. If it is "
            "not, add 'tide_system zero_tide' or 'tide_system mean_tide' to its header."
        )
    return [_solid(field, tide_system, context.environment)]


@lru_cache(maxsize=4)
def _ocean(
    settings: OceanTides, file: Stamp, field: GravityField, environment: Environment
) -> tuple[Force, list[str]]:
    """The force, and the warnings that reading its file gave."""
    with collect_warnings() as caveats:
        waves = ocean_tides(environment, read_model(file.path, settings.degree, settings.unit))
    if not waves:
        raise InputError(f"{file.path} has no terms of degree 2 to {settings.degree}. Check the file.")
    return _force("ocean tides", waves, field, environment), caveats


def build_ocean(settings: OceanTides, context: Context) -> list[Force]:
    force, caveats = _ocean(settings, stamp(settings.file), static_field(context), context.environment)
    for caveat in caveats:
        warn(caveat)
    return [force]


def _ocean_table(given: Any) -> Any:
    if given is True:
        raise InputError('No ocean-tide model is bundled. Name a file: ocean_tides = "fes2004_Cnm-Snm.dat".')
    if given is False:
        return None
    return {"file": given} if isinstance(given, str) else given


SOLID_KEY = ForceKey(bool, False, "Solid Earth tides and the pole tide of the IERS Conventions.", build_solid)
OCEAN_KEY = ForceKey(
    Annotated[OceanTides | None, BeforeValidator(_ocean_table)], None, "Ocean tides from a file.", build_ocean
)
