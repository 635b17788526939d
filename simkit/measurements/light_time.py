"""The kernel that solves the light time, calls an observable, and carries its partials back.

Over a light time both ends of a link follow Taylor series about the time tag, which for a site and a
satellite are good to a micrometre, so each trajectory is read once an observation.
"""

from simkit.compiled.elementary import direction, norm
from simkit.compiled.jit import inline, kernel, subroutine
from simkit.compiled.lanes import (
    WIDTH,
    Matrix,
    Pointer,
    Vector,
    add_to,
    address,
    call_plugin,
    cross,
    lanes_at,
    matrix,
    put,
    sqrt,
    vector,
    vector_at,
)
from simkit.core.arrays import Floats, Ints
from simkit.core.constants import SPEED_OF_LIGHT
from simkit.dynamics.central import point_mass_gradient
from simkit.environment import panels, tables
from simkit.measurements import link as rows

# A site's record, Earth-fixed: position; east, north and up; and d(tilt of those axes) / d(position).
SITE_POSITION, SITE_AXES, SITE_TILT, SITE_RECORD = 0, 3, 12, 21
IN_ORBIT = -1  # stands for a site's index where the observer is a satellite
# Rows of a block of partials: by the target's state at the tag; by the tag; and by the observer's state
# there, or by a site's Earth-fixed position.
BY_STATE, BY_TIME, BY_OBSERVER, PARTIAL_ROWS = 0, 6, 7, 13
# Rows of the work space, after those of the link.
_OUT = rows.LINK_ROWS
_OBSERVER = _OUT + rows.OUT_ROWS  # its position, velocity, acceleration and jerk at the tag
_BY_ACCELERATION = _OBSERVER + 12  # the partials by that acceleration
_SPIN = _BY_ACCELERATION + 3  # the Earth's
_DOWN_TIME, _ROUND_TIME, _PATH, WORK_ROWS = (_SPIN + 3 + row for row in range(4))
OBSERVER_ROW = _OBSERVER  # `user_samples` reads this, and relies on _PATH being the last row


@inline
def _fixed_vector(numbers: Pointer, start: int) -> Vector:
    return vector(numbers[start], numbers[start + 1], numbers[start + 2])


@inline
def _fixed_matrix(numbers: Pointer, start: int) -> Matrix:
    return matrix(
        _fixed_vector(numbers, start), _fixed_vector(numbers, start + 3), _fixed_vector(numbers, start + 6)
    )


@inline
def _jerk(motion: Pointer) -> Vector:
    """The rate of a satellite's acceleration, as for two bodies."""
    velocity, acceleration = vector_at(motion, 3), vector_at(motion, 6)
    unit, inverse = direction(vector_at(motion, 0))
    return sqrt(acceleration @ acceleration) * inverse * (3.0 * (unit @ velocity) * unit - velocity)


@inline
def _through_gravity(motion: Pointer, by_acceleration: Vector) -> Vector:
    """Partials by a satellite's acceleration, as partials by its position."""
    up, inverse = direction(vector_at(motion, 0))
    return point_mass_gradient(up, norm(vector_at(motion, 6)) * inverse) @ by_acceleration


@inline
def _solve(work: Pointer, motion: Pointer, path: Pointer, on_ground: bool) -> None:
    """Fill in the link. Each iteration gains a factor v / c, about 3e-5."""
    velocity, acceleration, slowness = vector_at(motion, 3), vector_at(motion, 6), path[rows.SLOWNESS]
    down, delay = vector_at(motion, 0) - vector_at(work, _OBSERVER), lanes_at(motion, 0) * 0.0
    if slowness:
        at_tag, jerk = down, _jerk(motion)
        for _ in range(3):
            delay = slowness * norm(down)
            down = at_tag - delay * (velocity - 0.5 * delay * (acceleration - delay * (1 / 3) * jerk))
        velocity -= delay * (acceleration - 0.5 * delay * jerk)
    receiver = vector_at(work, _OBSERVER + 3)
    put(work, rows.DOWN, down)
    put(work, rows.SATELLITE_VELOCITY, velocity)
    put(work, rows.RECEIVER_VELOCITY, receiver)
    put(work, _DOWN_TIME, delay)
    if path[rows.TWO_WAY]:
        inward, round_time = vector_at(work, _OBSERVER + 6), 2.0 * delay
        round_time = delay + slowness * norm(down + round_time * (receiver - round_time * (0.5 * inward)))
        travelled = round_time * (receiver - round_time * (0.5 * inward))
        put(work, rows.UP, down + travelled)
        if on_ground:
            sender = cross(vector_at(work, _SPIN), vector_at(work, _OBSERVER) - travelled)
        else:
            sender = receiver - round_time * (inward - 0.5 * round_time * vector_at(work, _OBSERVER + 9))
        put(work, rows.TRANSMITTER_VELOCITY, sender)
        put(work, _ROUND_TIME, round_time)


@subroutine
def _carry_back(work: Pointer, motion: Pointer, path: Pointer, partials: Pointer) -> None:
    """Turn the observable's partials by the link into partials by the motion of both ends at the time tag.

    The light times depend on these too. Each is an implicit function, c tau = |leg|, so whatever depends
    on it adds a term along its leg: first for the up leg, then for the down leg.
    """
    out, slowness = address(work, _OUT * WIDTH), path[rows.SLOWNESS]
    velocity, acceleration = vector_at(work, rows.SATELLITE_VELOCITY), vector_at(motion, 6)
    by_down, by_velocity = vector_at(out, rows.BY_DOWN), vector_at(out, rows.BY_SATELLITE_VELOCITY)
    by_delay = -(by_down @ velocity) - by_velocity @ acceleration
    by_receiver = vector_at(out, rows.BY_RECEIVER_VELOCITY)
    by_up = by_inward = vector(0.0, 0.0, 0.0)
    if path[rows.TWO_WAY]:
        sender, unit = vector_at(work, rows.TRANSMITTER_VELOCITY), direction(vector_at(work, rows.UP))[0]
        by_sender, by_up = vector_at(out, rows.BY_TRANSMITTER_VELOCITY), vector_at(out, rows.BY_UP)
        by_round_time = by_up @ sender - by_sender @ vector_at(work, _OBSERVER + 6)
        by_round_time /= 1.0 - slowness * (unit @ sender)
        by_up += slowness * by_round_time * unit
        by_delay += by_round_time - by_up @ velocity
        by_receiver += by_sender + lanes_at(work, _ROUND_TIME) * by_up
        by_inward = -lanes_at(work, _ROUND_TIME) * by_sender
    unit = direction(vector_at(work, rows.DOWN))[0]
    by_down += slowness * by_delay / (1.0 + slowness * (unit @ velocity)) * unit
    by_position, delay = by_down + by_up, lanes_at(work, _DOWN_TIME)
    put(partials, BY_OBSERVER, -by_position)
    put(partials, BY_OBSERVER + 3, by_receiver)
    put(work, _BY_ACCELERATION, by_inward)
    by_time = by_receiver @ vector_at(work, _OBSERVER + 6) - by_position @ vector_at(work, _OBSERVER + 3)
    by_time += by_inward @ vector_at(work, _OBSERVER + 9)

    # Back to the tag: the position at transmission depends on the velocity, and the velocity on gravity.
    by_gravity = _through_gravity(motion, by_velocity)
    by_position, by_velocity = by_position - delay * by_gravity, by_velocity - delay * by_position
    put(partials, BY_STATE, by_position)
    put(partials, BY_STATE + 3, by_velocity)
    put(partials, BY_TIME, by_time + by_position @ vector_at(motion, 3) + by_velocity @ acceleration)


@inline
def _place_site(work: Pointer, site: Pointer, to_itrf: Matrix, spin: Vector) -> None:
    put(work, rows.HORIZON, _fixed_matrix(site, SITE_AXES) @ to_itrf)
    put(work, _SPIN, spin)
    derivative = _fixed_vector(site, SITE_POSITION) @ to_itrf
    for order in range(4):
        put(work, _OBSERVER + 3 * order, derivative)
        derivative = cross(spin, derivative)


@subroutine
def _site_partials(work: Pointer, site: Pointer, to_itrf: Matrix, spin: Vector, partials: Pointer) -> None:
    """A site's motion and its horizon follow from its Earth-fixed position."""
    by_velocity = vector_at(partials, BY_OBSERVER + 3) + cross(vector_at(work, _BY_ACCELERATION), spin)
    by_position = vector_at(partials, BY_OBSERVER) + cross(by_velocity, spin)
    by_tilt = vector_at(work, _OUT + rows.BY_TILT)
    put(partials, BY_OBSERVER, to_itrf @ by_position + (to_itrf @ by_tilt) @ _fixed_matrix(site, SITE_TILT))
    put(partials, BY_TIME, lanes_at(partials, BY_TIME) + by_tilt @ spin)


@subroutine
def _measure(
    work: Pointer, observable: int, on_ground: bool, target: Pointer, partials: Pointer, wanted: bool
) -> None:
    out, path = address(work, _OUT * WIDTH), address(work, _PATH * WIDTH)
    _solve(work, target, path, on_ground)
    if wanted:
        for row in range(rows.OUT_ROWS):
            put(out, row, 0.0)
    call_plugin(observable, work, out, path, wanted)
    if wanted:
        _carry_back(work, target, path, partials)


@kernel
def observation(
    environment: Floats,
    sites: Floats,
    kernels: Ints,
    blocks: Ints,
    times: Floats,
    targets: Floats,
    observers: Floats,
    scratch: Floats,
    values: Floats,
    partials: Floats,
) -> None:
    """Evaluate blocks of observations. Each row of `blocks` is an index into `kernels`, `sites` and PATHS.

    `targets` holds the satellite's motion, and `observers` that of an observer whose index is IN_ORBIT,
    which has no horizon. Partials are computed unless `partials` is empty.
    """
    table, work, wanted = address(environment, 0), address(scratch, 0), len(partials) > 0
    path = address(work, _PATH * WIDTH)
    for block in range(len(blocks)):
        path[rows.SLOWNESS] = 1 / SPEED_OF_LIGHT if blocks[block, 2] else 0.0
        path[rows.TWO_WAY] = blocks[block, 2] == 2
        target, own = address(targets, block * 9 * WIDTH), address(partials, block * PARTIAL_ROWS * WIDTH)
        observable, on_ground = kernels[blocks[block, 0]], blocks[block, 1] != IN_ORBIT
        if not on_ground:
            observer = address(observers, block * 9 * WIDTH)
            for row in range(9):
                put(work, _OBSERVER + row, lanes_at(observer, row))
            put(work, _OBSERVER + 9, _jerk(observer))
            _measure(work, observable, on_ground, target, own, wanted)
            if wanted:
                add_to(own, BY_OBSERVER, _through_gravity(observer, vector_at(work, _BY_ACCELERATION)))
        else:
            site = address(sites, blocks[block, 1] * SITE_RECORD)
            place = panels.locate(table, lanes_at(times, block))
            to_itrf, spin = tables.earth_rotation(table, place), panels.look_up(table, place, tables.SPIN)
            _place_site(work, site, to_itrf, spin)
            _measure(work, observable, on_ground, target, own, wanted)
            if wanted:
                _site_partials(work, site, to_itrf, spin, own)
        put(values, block, lanes_at(work, _OUT + rows.VALUE))
