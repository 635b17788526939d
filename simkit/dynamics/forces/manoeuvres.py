"""Manoeuvres: a change of velocity, made at once or spread over a burn."""

from functools import partial
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import AfterValidator, BeforeValidator, model_validator

from simkit.compiled.elementary import exp, norm
from simkit.compiled.jit import Plugin, kernel
from simkit.compiled.lanes import (
    WIDTH,
    Pointer,
    add_to,
    address,
    cross_matrix,
    lanes_at,
    maximum,
    outer,
    put,
    split,
    spread,
    vector,
    where,
)
from simkit.core.arrays import Floats
from simkit.core.errors import InputError, warn
from simkit.core.parameters import Kind
from simkit.core.settings import Choice, Quantity, Settings, Velocity
from simkit.dynamics.force import Context, Force, ForceKey, Impulse
from simkit.dynamics.forces.axes import FRAMES, add_turning, frame_at
from simkit.dynamics.forces.labels import Label, as_entries, components, distinct, labels
from simkit.dynamics.point import ACCELERATION, POSITION, TIME, parameter, set_partial
from simkit.environment.dates import Moment, elapsed

_STANDARD_GRAVITY = 9.80665
_START, _END, _FRAME, _EXHAUST_SPEED = range(4)


class Manoeuvre(Settings):
    """An impulse, or a burn that keeps its direction in `frame`."""

    misplaced: ClassVar[dict[str, str]] = {
        "thrust": "Give `dv`, which is about thrust * duration / mass, with `duration`.",
        "start": "The key is `time`.",
        "delta_v": "The key is `dv`.",
    }

    time: Moment
    """When it starts: a UTC time, or the time elapsed since `start`."""
    dv: Velocity
    """The change of velocity along the frame's axes; for a burn, the integral of its acceleration."""
    frame: Annotated[Literal["RTN", "GCRF", "TNW", "VNB"], Choice()] = "RTN"
    """The first axis of TNW and of VNB lies along the velocity."""
    duration: Annotated[float, Quantity("s", least=0)] = 0.0
    """Length of the burn; 0 for an impulse."""
    isp: Annotated[float, Quantity("s", least=10)] | None = None
    """Specific impulse. With it the thrust is constant as the mass falls; without it, the acceleration is."""
    name: Label | None = None
    """Takes the place of its number in parameter names."""

    @model_validator(mode="after")
    def _burn_is_finite(self) -> Self:
        if self.isp and not self.duration:
            raise InputError("`isp` shapes a finite burn only. Give a `duration`, or drop it.")
        if 0 < self.duration < 1e-3:
            raise InputError("A burn under 1 ms is an impulse. Drop the `duration`.")
        return self


@Plugin
def burn(point: Pointer, own: Pointer, constants: Pointer, partials: int) -> None:
    t, duration = lanes_at(point, TIME), constants[_END] - constants[_START]
    burning = (t >= constants[_START]) & (t < constants[_END])
    frame = frame_at(point, int(constants[_FRAME]))
    dv = vector(parameter(own, 0), parameter(own, 1), parameter(own, 2)) @ frame[0]
    rate, elasticity = where(burning, 1 / duration, 0.0), spread(0.0)
    if constants[_EXHAUST_SPEED]:  # the rocket equation, with a steady flow of mass
        logarithm = maximum(norm(dv) / constants[_EXHAUST_SPEED], 1e-6)
        left = exp(-logarithm)
        mass = 1.0 - (1.0 - left) * rate * (t - constants[_START])
        rate *= (1.0 - left) / (logarithm * mass)
        elasticity = left * logarithm / ((1.0 - left) * mass) - 1.0  # d log rate / d log |dv|
    add_to(point, ACCELERATION, rate * dv)
    if partials:
        add_turning(point, frame, cross_matrix(-rate * dv))
        by_dv = split(rate * (frame[0] + outer(frame[0] @ dv, dv * (elasticity / maximum(dv @ dv, 1e-60)))))
        for index in range(3):
            set_partial(own, index, by_dv[index])


@kernel
def _manoeuvre_frame(point: Floats, which: int, out: Floats) -> None:
    frame = frame_at(address(point, 0), which)
    for index in range(3):
        put(out, 9 * index, frame[index])


def _velocity_change(frame: int, state: Floats, dv: Floats) -> tuple[Floats, Floats, Floats]:
    point, out = np.zeros((ACCELERATION, WIDTH)), np.empty((3, 3, 3, WIDTH))
    point[POSITION : POSITION + 6] = state[:, None]
    _manoeuvre_frame(point, frame, out)
    axes, by_position, by_velocity = out[..., 0]
    change = dv @ axes
    return change, np.cross(np.hstack([by_position, by_velocity]), change, axis=0), axes.T


def build(manoeuvres: tuple[Manoeuvre, ...], context: Context) -> list[Force | Impulse]:
    parts: list[Force | Impulse] = []
    first, last = context.environment.days.span
    for label, one in zip(labels(manoeuvres), manoeuvres, strict=True):
        start, frame = elapsed(one.time, context.environment.epoch), FRAMES.index(one.frame)
        end = start + one.duration
        if end < first or start > last:
            warn(f"Manoeuvre {label} is {start:g} s after the start, outside the arc, and has no effect.")
        parameters = components(f"manoeuvre.{label}.dv", one.frame, one.dv, "m/s", Kind.MANOEUVRE)
        if one.duration:
            constants = np.array([start, end, frame, (one.isp or 0) * _STANDARD_GRAVITY])
            parts.append(Force("manoeuvres", burn, constants, parameters, breaks=(start, end)))
        else:
            parts.append(Impulse(start, partial(_velocity_change, frame), parameters))
    return parts


KEY = ForceKey(
    Annotated[tuple[Manoeuvre, ...], BeforeValidator(as_entries), AfterValidator(distinct)],
    (),
    "Impulses and finite burns.",
    build,
)
