"""The kernel that solves the light time, calls an observable, and carries its partials back.

Over a light time the satellite and the site follow Taylor series about the time tag, which are good to
a micrometre, so the trajectory is read once an observation.
"""

from simkit.compiled.elementary import direction, norm
from simkit.compiled.jit import inline, kernel, subroutine
from simkit.compiled.lanes import (
    WIDTH,
    Matrix,
    Pointer,
    Vector,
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
# Rows of a block of partials: by the satellite's state at the tag, the site's position, and the time tag.
BY_STATE, BY_SITE, BY_TIME, PARTIAL_ROWS = 0, 6, 9, 10
# Rows of the work space, after those of the link.
_OUT = rows.LINK_ROWS
_DOWN_TIME, _ROUND_TIME, _PATH, WORK_ROWS = (_OUT + rows.OUT_ROWS + row for row in range(4))


@inline
def _fixed_vector(numbers: Pointer, start: int) -> Vector:
    return vector(numbers[start], numbers[start + 1], numbers[start + 2])


@inline
def _fixed_matrix(numbers: Pointer, start: int) -> Matrix:
    return matrix(
        _fixed_vector(numbers, start), _fixed_vector(numbers, start + 3), _fixed_vector(numbers, start + 6)
    )


@inline
def _solve(work: Pointer, motion: Pointer, site: Vector, spin: Vector, path: Pointer) -> None:
    """Fill in the link. Each iteration gains a factor v / c, about 3e-5."""
    position, velocity, acceleration = vector_at(motion, 0), vector_at(motion, 3), vector_at(motion, 6)
    site_velocity, slowness = cross(spin, site), path[rows.SLOWNESS]
    down, delay = position - site, lanes_at(motion, 0) * 0.0
    if slowness:
        unit, inverse = direction(position)
        jerk = sqrt(acceleration @ acceleration) * inverse * (3.0 * (unit @ velocity) * unit - velocity)
        at_tag = down
        for _ in range(3):
            delay = slowness * norm(down)
            down = at_tag - delay * (velocity - 0.5 * delay * (acceleration - delay * (1 / 3) * jerk))
        velocity -= delay * (acceleration - 0.5 * delay * jerk)
    put(work, rows.DOWN, down)
    put(work, rows.SATELLITE_VELOCITY, velocity)
    put(work, rows.RECEIVER_VELOCITY, site_velocity)
    put(work, _DOWN_TIME, delay)
    if path[rows.TWO_WAY]:
        half_inward, round_time = 0.5 * cross(spin, site_velocity), 2.0 * delay
        round_time = delay + slowness * norm(down + round_time * (site_velocity - round_time * half_inward))
        travelled = round_time * (site_velocity - round_time * half_inward)
        put(work, rows.UP, down + travelled)
        put(work, rows.TRANSMITTER_VELOCITY, cross(spin, site - travelled))
        put(work, _ROUND_TIME, round_time)


@subroutine
def _carry_back(
    work: Pointer,
    motion: Pointer,
    site: Pointer,
    to_itrf: Matrix,
    spin: Vector,
    path: Pointer,
    partials: Pointer,
) -> None:
    """Turn the observable's partials by the link into partials by the state, the site and the time tag.

    The light times depend on these too. Each is an implicit function, c tau = |leg|, so whatever depends
    on it adds a term along its leg: first for the up leg, then for the down leg.
    """
    out, slowness = address(work, _OUT * WIDTH), path[rows.SLOWNESS]
    velocity, acceleration = vector_at(work, rows.SATELLITE_VELOCITY), vector_at(motion, 6)
    by_down, by_velocity = vector_at(out, rows.BY_DOWN), vector_at(out, rows.BY_SATELLITE_VELOCITY)
    by_delay = -(by_down @ velocity) - by_velocity @ acceleration
    by_up = by_site = vector(0.0, 0.0, 0.0)
    if path[rows.TWO_WAY]:
        sender, unit = vector_at(work, rows.TRANSMITTER_VELOCITY), direction(vector_at(work, rows.UP))[0]
        by_sender = cross(vector_at(out, rows.BY_TRANSMITTER_VELOCITY), spin)  # through its velocity
        by_up = vector_at(out, rows.BY_UP)
        by_up += slowness * ((by_up - by_sender) @ sender) / (1.0 - slowness * (unit @ sender)) * unit
        by_sender -= by_up
        by_delay -= by_up @ velocity + by_sender @ sender
        by_site = by_sender + lanes_at(work, _ROUND_TIME) * cross(spin, by_sender)  # turned on to the tag
    unit = direction(vector_at(work, rows.DOWN))[0]
    by_down += slowness * by_delay / (1.0 + slowness * (unit @ velocity)) * unit
    by_site += cross(vector_at(out, rows.BY_RECEIVER_VELOCITY), spin) - by_down
    by_position, by_tilt = by_down + by_up, vector_at(out, rows.BY_TILT)
    # Back to the tag: the position at transmission depends on the velocity, and the velocity on gravity.
    delay, (up, inverse) = lanes_at(work, _DOWN_TIME), direction(vector_at(motion, 0))
    by_gravity = point_mass_gradient(up, norm(acceleration) * inverse) @ by_velocity
    by_position, by_velocity = by_position - delay * by_gravity, by_velocity - delay * by_position
    put(partials, BY_STATE, by_position)
    put(partials, BY_STATE + 3, by_velocity)
    put(partials, BY_SITE, to_itrf @ by_site + (to_itrf @ by_tilt) @ _fixed_matrix(site, SITE_TILT))
    from_earth = by_site @ vector_at(work, rows.RECEIVER_VELOCITY) + by_tilt @ spin
    put(partials, BY_TIME, by_position @ vector_at(motion, 3) + by_velocity @ acceleration + from_earth)


@kernel
def observation(
    environment: Floats,
    sites: Floats,
    kernels: Ints,
    blocks: Ints,
    times: Floats,
    motion: Floats,
    scratch: Floats,
    values: Floats,
    partials: Floats,
) -> None:
    """Evaluate blocks of observations. Each row of `blocks` is an index into `kernels`, `sites` and PATHS.

    Partials are computed unless `partials` is empty.
    """
    table, work = address(environment, 0), address(scratch, 0)
    out, path, wanted = address(work, _OUT * WIDTH), address(work, _PATH * WIDTH), len(partials) > 0
    for block in range(len(blocks)):
        site, moving = address(sites, blocks[block, 1] * SITE_RECORD), address(motion, block * 9 * WIDTH)
        path[rows.SLOWNESS] = 1 / SPEED_OF_LIGHT if blocks[block, 2] else 0.0
        path[rows.TWO_WAY] = blocks[block, 2] == 2
        place = panels.locate(table, lanes_at(times, block))
        to_itrf, spin = tables.earth_rotation(table, place), panels.look_up(table, place, tables.SPIN)
        put(work, rows.HORIZON, _fixed_matrix(site, SITE_AXES) @ to_itrf)
        _solve(work, moving, _fixed_vector(site, SITE_POSITION) @ to_itrf, spin, path)
        if wanted:
            for row in range(rows.OUT_ROWS):
                put(out, row, 0.0)
        call_plugin(kernels[blocks[block, 0]], work, out, path, wanted)
        put(values, block, lanes_at(out, rows.VALUE))
        if wanted:
            _carry_back(
                work, moving, site, to_itrf, spin, path, address(partials, block * PARTIAL_ROWS * WIDTH)
            )
