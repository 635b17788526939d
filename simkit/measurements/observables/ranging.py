"""Range, range rate and Doppler. Two-way values are the mean of the two legs."""

from simkit.compiled.elementary import direction, norm
from simkit.compiled.jit import Plugin, inline
from simkit.compiled.lanes import Lanes, Pointer, Vector, put, vector_at
from simkit.measurements import link as rows
from simkit.measurements.observable import Component, Observable


@Plugin
def distance(link: Pointer, out: Pointer, path: Pointer, partials: int) -> None:
    down = vector_at(link, rows.DOWN)
    if path[rows.TWO_WAY]:
        up = vector_at(link, rows.UP)
        put(out, rows.VALUE, 0.5 * (norm(down) + norm(up)))
        if partials:
            put(out, rows.BY_DOWN, 0.5 * direction(down)[0])
            put(out, rows.BY_UP, 0.5 * direction(up)[0])
    else:
        put(out, rows.VALUE, norm(down))
        if partials:
            put(out, rows.BY_DOWN, direction(down)[0])


@inline
def _leg_rate(leg: Vector, relative: Vector, beta: Vector) -> tuple[Lanes, Vector, Vector]:
    """The rate u . relative / (1 + u . beta) of a leg along u, with its partials by `leg` and `relative`.

    This is the light-time equation differentiated by the time of arrival: `beta` is the sender's velocity
    over c, signed so that moving away from the receiver is positive along u.
    """
    unit, inverse = direction(leg)
    factor = 1.0 / (1.0 + unit @ beta)
    rate = (unit @ relative) * factor
    by_unit = (relative - rate * beta) * factor
    return rate, (by_unit - (by_unit @ unit) * unit) * inverse, factor * unit


@inline
def _rate(link: Pointer, out: Pointer, path: Pointer, partials: int, slowness: float) -> None:
    velocity = vector_at(link, rows.SATELLITE_VELOCITY)
    relative = velocity - vector_at(link, rows.RECEIVER_VELOCITY)
    down, by_down, along_down = _leg_rate(vector_at(link, rows.DOWN), relative, slowness * velocity)
    time_ratio = 1.0 - slowness * down  # d(time at the satellite) / d(time of reception)
    if path[rows.TWO_WAY]:
        sender = vector_at(link, rows.TRANSMITTER_VELOCITY)
        up, by_up, along_up = _leg_rate(vector_at(link, rows.UP), velocity - sender, -slowness * sender)
        put(out, rows.VALUE, 0.5 * (down + up * time_ratio))
        if partials:
            of_down, of_up = 0.5 * (1.0 - slowness * up), 0.5 * time_ratio
            put(out, rows.BY_DOWN, of_down * by_down)
            put(out, rows.BY_UP, of_up * by_up)
            put(out, rows.BY_SATELLITE_VELOCITY, of_down * time_ratio * along_down + of_up * along_up)
            put(out, rows.BY_RECEIVER_VELOCITY, -of_down * along_down)
            put(out, rows.BY_TRANSMITTER_VELOCITY, -of_up * (1.0 - slowness * up) * along_up)
    else:
        put(out, rows.VALUE, down)
        if partials:
            put(out, rows.BY_DOWN, by_down)
            put(out, rows.BY_SATELLITE_VELOCITY, time_ratio * along_down)
            put(out, rows.BY_RECEIVER_VELOCITY, -along_down)


@Plugin
def distance_rate(link: Pointer, out: Pointer, path: Pointer, partials: int) -> None:
    """The derivative of the range by the time of reception."""
    _rate(link, out, path, partials, path[rows.SLOWNESS])


@Plugin
def projected_rate(link: Pointer, out: Pointer, path: Pointer, partials: int) -> None:
    """The relative velocity along the same legs, which leaves out that the light time changes."""
    _rate(link, out, path, partials, 0.0)


_TWO_WAY_FIRST = ("two-way", "one-way", "geometric")
RANGE = Observable((Component("range", "m", distance, sensitive_as="range"),), _TWO_WAY_FIRST)
RANGE_RATE = Observable((Component("range_rate", "m/s", distance_rate, sensitive_as="rate"),), _TWO_WAY_FIRST)
DOPPLER = Observable(
    (Component("doppler", "Hz", distance_rate, sensitive_as="rate", is_frequency=True),),
    ("one-way", "two-way", "geometric"),
)
