"""Empirical accelerations, which stand in for what the force model lacks.

Along the axes of a frame: constant + linear * (t - start) + cosine * cos(u) + sine * sin(u), where u is the
satellite's angle round its orbit.
"""

import math
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import AfterValidator, BeforeValidator

from simkit.compiled.jit import Plugin, inline
from simkit.compiled.lanes import (
    Lanes,
    Matrix,
    Pointer,
    Vector,
    add_to,
    any_across,
    cross,
    cross_matrix,
    lanes_at,
    maximum,
    outer,
    split,
    spread,
    sqrt,
    vector,
    vector_at,
    where,
)
from simkit.core.errors import InputError, warn
from simkit.core.parameters import Kind, Parameter
from simkit.core.settings import Choice, Quantity, Settings
from simkit.dynamics.force import Context, Force, ForceKey
from simkit.dynamics.forces.axes import FRAMES, RTN, add_turning, frame_at
from simkit.dynamics.forces.labels import Label, as_entries, components, distinct, labels
from simkit.dynamics.point import ACCELERATION, BY_POSITION, POSITION, SUN, TIME, parameter, set_partial
from simkit.dynamics.shadow import sunlight
from simkit.environment.dates import Moment, elapsed

Acceleration = Annotated[tuple[float, float, float], Quantity("m/s2", count=3)]
_UNITS = {"constant": "m/s2", "linear": "m/s3", "cosine": "m/s2", "sine": "m/s2"}
_START, _END, _ORIGIN, _FRAME, _FROM_SUN, _ECLIPSED = range(6)


class Empirical(Settings):
    """Constant, linear and once-per-revolution terms. A frame's name alone stands for zeros in it."""

    frame: Annotated[Literal["RTN", "GCRF", "TNW", "VNB", "DYB"], Choice()] = "RTN"
    """The axes. DYB is the Sun-oriented frame of GNSS orbit fits."""
    constant: Acceleration = (0.0, 0.0, 0.0)
    """The constant term."""
    linear: Annotated[tuple[float, float, float], Quantity("m/s3", count=3)] = (0.0, 0.0, 0.0)
    """The rate of change, counted from this table's `start` or else the scenario's."""
    cosine: Acceleration = (0.0, 0.0, 0.0)
    """The amplitude of the cosine of the angle round the orbit."""
    sine: Acceleration = (0.0, 0.0, 0.0)
    """The amplitude of its sine."""
    angle_from: Annotated[Literal["node", "sun"], Choice()] = "node"
    """Where that angle is zero. Use "sun" for an equatorial orbit, whose node is ill defined."""
    start: Moment | None = None
    """When it begins to act; by default it always has."""
    end: Moment | None = None
    """When it ceases."""
    eclipsed: bool | None = None
    """Whether it fades with the sunlight in the Earth's shadow. By default it does in DYB only."""
    name: Label | None = None
    """Takes the place of its number in parameter names."""


@inline
def _orbit_angle(rtn: Matrix, sun: Vector, from_sun: bool) -> tuple[Lanes, Lanes, Vector]:
    """Its cosine and sine, and its partial by the rotation vector of the RTN frame."""
    radial, along, normal = split(rtn)
    node = cross(vector(0.0, 0.0, 0.0 if from_sun else 1.0), normal)
    has_node = node @ node > 1e-20  # without one, the angle counts from the x axis
    fixed = where(has_node, vector(0.0, 0.0, 1.0), sun if from_sun else vector(1.0, 0.0, 0.0))
    x, y = fixed @ radial, fixed @ along
    inverse = 1.0 / sqrt(maximum(x * x + y * y, 1e-60))
    x, y = x * inverse, y * inverse
    # The pole projects on the orbit a quarter turn after the node.
    return where(has_node, y, x), where(has_node, x, -y), inverse * cross(y * radial - x * along, fixed)


@Plugin
def empirical(point: Pointer, own: Pointer, constants: Pointer, partials: int) -> None:
    t, sun, zero = lanes_at(point, TIME), vector_at(point, SUN), vector(0.0, 0.0, 0.0)
    acting = (t >= constants[_START]) & (t < constants[_END])
    if not any_across(acting):
        for index in range(12 if partials else 0):
            set_partial(own, index, zero)
        return
    illumination, illumination_gradient = spread(1.0), zero
    if constants[_ECLIPSED]:
        illumination, illumination_gradient = sunlight(vector_at(point, POSITION), sun)
    illumination, illumination_gradient = (
        where(acting, illumination, 0.0),
        where(acting, illumination_gradient, zero),
    )
    frame, orbit = frame_at(point, int(constants[_FRAME])), frame_at(point, RTN)
    cosine, sine, angle_by_rotation = _orbit_angle(orbit[0], sun, constants[_FROM_SUN] > 0)
    factors = spread(1.0), t - constants[_ORIGIN], cosine, sine
    slopes, axes = (spread(0.0), spread(0.0), -sine, cosine), split(frame[0])
    total = by_angle = zero
    for index in range(12):
        term, axis = index // 3, axes[index % 3]
        total += parameter(own, index) * factors[term] * axis
        if partials:
            by_angle += parameter(own, index) * slopes[term] * axis
            set_partial(own, index, illumination * factors[term] * axis)
    add_to(point, ACCELERATION, illumination * total)
    if partials:
        add_to(point, BY_POSITION, outer(total, illumination_gradient))
        add_turning(point, frame, cross_matrix(-illumination * total))
        add_turning(point, orbit, outer(illumination * by_angle, angle_by_rotation))


def _force(prefix: str, one: Empirical, context: Context) -> Force:
    epoch, (first, last) = context.environment.epoch, context.environment.days.span
    start = -math.inf if one.start is None else elapsed(one.start, epoch)
    end = math.inf if one.end is None else elapsed(one.end, epoch)
    if end <= start:
        raise InputError(f"The `end` of {prefix} must come after its `start`.")
    if end < first or start > last:
        warn(f"The interval of {prefix} lies outside the arc, and it has no effect.")
    eclipsed = one.frame == "DYB" if one.eclipsed is None else one.eclipsed
    origin = 0.0 if one.start is None else start
    constants = np.array([start, end, origin, FRAMES.index(one.frame), one.angle_from == "sun", eclipsed])
    parameters: tuple[Parameter, ...] = ()
    for term, unit in _UNITS.items():
        kind = Kind.EMPIRICAL_RATE if term == "linear" else Kind.EMPIRICAL
        parameters += components(f"{prefix}.{term}", one.frame, getattr(one, term), unit, kind)
    breaks = tuple(filter(math.isfinite, (start, end)))
    return Force("empirical", empirical, constants, parameters, breaks, shadowed=eclipsed)


def build(entries: tuple[Empirical, ...], context: Context) -> list[Force]:
    if len(entries) == 1 and not entries[0].name:
        return [_force("empirical", entries[0], context)]
    return [
        _force(f"empirical.{label}", one, context)
        for label, one in zip(labels(entries), entries, strict=True)
    ]


def _table(given: Any) -> Any:
    if isinstance(given, str):
        return {"frame": given}
    return {} if given is True else given


def _tables(given: Any) -> list[Any]:
    return [_table(one) for one in as_entries(given)]


KEY = ForceKey(
    Annotated[tuple[Empirical, ...], BeforeValidator(_tables), AfterValidator(distinct)],
    (),
    "Constant, linear and once-per-revolution accelerations: one table, or a list.",
    build,
)
