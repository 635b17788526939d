"""The Earth's static field: a point mass, zonal terms, EGM96 or an ICGEM file."""

import math
from functools import lru_cache
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from simkit.compiled.elementary import direction
from simkit.compiled.jit import Plugin
from simkit.compiled.lanes import Pointer, add_to, address, matrix_at, split, transpose, vector_at
from simkit.core.constants import EARTH_MU, EARTH_RADIUS
from simkit.core.errors import InputError
from simkit.core.files import Stamp, stamp
from simkit.core.parameters import EARTH, Parameter
from simkit.core.settings import ByModel, InputFile, Quantity, Settings
from simkit.dynamics.central import central_field, oblateness_gradient, point_mass_gradient
from simkit.dynamics.force import Context, Force, ForceKey
from simkit.dynamics.forces import harmonics
from simkit.dynamics.point import ACCELERATION, BY_POSITION, POSITION, TO_ITRF, parameter, set_partial
from simkit.environment.gravity_field import GravityField, egm96, read_gfc

Mu = Annotated[float, Quantity("m3/s2", least=1e14, most=1e15)]
Degree = Annotated[int, Field(ge=0, le=harmonics.HIGHEST_DEGREE, strict=True)]

_RADIUS, _FIELD = range(2)  # the kernel's constants


class PointMass(Settings):
    """A spherical Earth."""

    model: Literal["point"] = "point"
    mu: Mu = EARTH_MU
    """Gravitational parameter."""

    def field(self, epoch: int) -> GravityField:
        return GravityField(self.mu, EARTH_RADIUS, np.ones((1, 1)), np.zeros((1, 1)))


class Zonal(Settings):
    """A field that is symmetric about the Earth-fixed z axis."""

    model: Literal["zonal"] = "zonal"
    mu: Mu = EARTH_MU
    """Gravitational parameter."""
    radius: Annotated[float, Quantity("m", least=6e6, most=7e6)] = EARTH_RADIUS
    """Reference radius."""
    j: Annotated[tuple[float, ...], Quantity(count=0, least=-0.1, most=0.1), Field(max_length=500)]
    """Unnormalised J2, J3 and on."""

    def field(self, epoch: int) -> GravityField:
        c = np.array([1.0, 0.0, *(-j / math.sqrt(2 * n + 1) for n, j in enumerate(self.j, 2))])[:, None]
        return GravityField(self.mu, self.radius, c, np.zeros_like(c))


class _Harmonic(Settings):
    degree: Degree
    """Highest degree."""
    order: Degree | None = None
    """Highest order; by default the degree. 0 keeps the zonal terms alone."""

    @model_validator(mode="after")
    def _order_within_degree(self) -> Self:
        if self.order is not None and self.order > self.degree:
            raise InputError(f"The order ({self.order}) cannot exceed the degree ({self.degree}).")
        return self


class Egm96(_Harmonic):
    """The bundled EGM96, to degree 360."""

    model: Literal["EGM96"] = "EGM96"

    def field(self, epoch: int) -> GravityField:
        return egm96(self.degree)


class Icgem(_Harmonic):
    """A field from an ICGEM file."""

    model: Literal["ICGEM"] = "ICGEM"
    file: InputFile
    """The .gfc file. Its time-varying terms are evaluated at `start`."""

    def field(self, epoch: int) -> GravityField:
        return read_gfc(self.file, self.degree, epoch)


Gravity = Egm96 | Zonal | PointMass | Icgem


@Plugin
def gravity(point: Pointer, own: Pointer, constants: Pointer, partials: int) -> None:
    """The point mass and J2 in closed form, which makes both estimable, and the rest as a series."""
    position, to_itrf = vector_at(point, POSITION), matrix_at(point, TO_ITRF)
    mu, j2, radius = parameter(own, 0), parameter(own, 1), constants[_RADIUS]
    pole = split(to_itrf)[2]
    fixed = (to_itrf @ position) * (1 / radius)
    sphere, j2_term = central_field(position, pole)
    rest = harmonics.field_acceleration(address(constants, _FIELD), fixed) @ to_itrf
    per_mu = sphere + (j2 * radius**2 * j2_term + rest)
    add_to(point, ACCELERATION, mu * per_mu)
    if partials:
        set_partial(own, 0, per_mu)
        set_partial(own, 1, mu * radius**2 * j2_term)
        second = harmonics.field_gradient(address(constants, _FIELD), fixed)
        unit, inverse = direction(position)
        strength = mu * inverse * inverse * inverse
        gradient = oblateness_gradient(unit, pole, strength * j2 * radius**2 * inverse * inverse)
        gradient += mu * (transpose(to_itrf) @ second @ to_itrf)
        add_to(point, BY_POSITION, point_mass_gradient(unit, strength) + gradient)


@lru_cache(maxsize=16)
def _load(settings: Gravity, file: Stamp | None, epoch: int) -> GravityField:
    return settings.field(epoch)


def static_field(context: Context) -> GravityField:
    """The field that the [forces] table names; the same object for as long as it is memoised."""
    settings = context.forces.gravity
    if isinstance(settings, Icgem):
        return _load(settings, stamp(settings.file), context.environment.epoch)
    return _load(settings, None, 0)


@lru_cache(maxsize=16)
def _prepare(field: GravityField, order: int | None) -> Force:
    series = (field.c - 1j * field.s)[:, : None if order is None else order + 1]
    series[0, 0] -= 1
    j2 = 0.0
    if len(series) > 2:
        j2, series[2, 0] = -math.sqrt(5) * series[2, 0].real, 0
    parameters = Parameter("mu", field.mu, "m3/s2", owner=EARTH), Parameter("j2", float(j2), owner=EARTH)
    constants = np.concatenate([[field.radius], harmonics.pack_field(series, field.radius)])
    return Force("gravity", gravity, constants, parameters, central=(field.mu, j2 * field.radius**2))


def build(settings: Gravity, context: Context) -> list[Force]:
    return [_prepare(static_field(context), getattr(settings, "order", None))]


KEY = ForceKey(
    Annotated[Gravity, ByModel()], PointMass(), "The Earth's field; by default a point mass.", build
)
