"""Step control, and the integrator's main loop. Every orbit chooses its own steps."""

import math
from typing import Any, TypeAlias

import numpy as np

from simkit.compiled.jit import inline, kernel, subroutine
from simkit.compiled.lanes import WIDTH, Pointer, address
from simkit.core.arrays import Floats, Ints
from simkit.core.constants import WGS84_RADIUS
from simkit.dynamics import point
from simkit.dynamics.integrator import collocation, events, variational
from simkit.dynamics.integrator.grid import (
    END_POSITION,
    END_VELOCITY,
    MODELLED,
    NODES,
    RECORD,
    SAMPLES,
    START,
    STEP,
    TAIL,
    TERMS,
    TO_RECORD,
    TO_SAMPLES,
    Grid,
    map_orbit,
    node_at,
)

RUNNING, ARRIVED, REENTERED, FAILED = range(4)
NO_EDGE = -1
ORBIT = np.dtype(
    [
        ("time", "f8"),
        ("state", "f8", 6),
        ("status", "i8"),
        ("steps", "i8"),  # records written
        ("iterations", "i8"),  # evaluations of all forces at all nodes
        ("angle", "f8"),  # the next step to try, times `rate`
        ("penumbra", "i8"),  # whether the last step ended on entering the penumbra, from either side
        ("crossed", "i8"),  # the shadow edge at which the last step ended
        # The step being tried:
        ("rate", "f8"),  # how fast the geometry changes, rad/s
        ("tolerance_scale", "f8"),  # scales the tolerance
        ("step", "f8"),
        ("edge", "i8"),  # the shadow edge at which it ends
        ("entering", "i8"),  # whether the penumbra lies beyond that edge
        ("shift", "f8"),  # how far the iteration before moved its nodes
        ("pending", "i8"),
    ]
)
Orbit: TypeAlias = Any  # one record of that type

SCRATCH_ROWS = variational.SCRATCH_ROWS + collocation.ROWS
FIRST_ANGLE, _WIDEST_ANGLE = 1.0, 2.4
_SHORTEST_STEP = 1e-6
_MOST_ITERATIONS = 8
_SHORT_ANGLE = 0.05  # a step this short may be done after one iteration
_SETTLED = 3e-14  # the shift expected of a further iteration, over the radius, at which none is made
_EDGE_BLUR = 2e-3  # within this angle, a root is the edge at which the last step ended


@inline
def _is_short(orbit: Orbit) -> bool:
    return bool(abs(orbit.step) * orbit.rate < _SHORT_ANGLE)


@inline
def _publish(orbit: Orbit, index: int, orbits: int, starts: Pointer) -> None:
    """Write the start of the orbit's step into its lanes."""
    for lane in range(index, WIDTH, orbits):
        starts[WIDTH * collocation.TIME + lane] = orbit.time
        starts[WIDTH * collocation.STEP + lane] = orbit.step
        starts[WIDTH * collocation.LONG + lane] = not _is_short(orbit)
        for k in range(6):
            starts[WIDTH * (collocation.POSITION + k) + lane] = orbit.state[k]


@inline
def _radius(orbit: Orbit) -> float:
    return math.sqrt(orbit.state[0] ** 2 + orbit.state[1] ** 2 + orbit.state[2] ** 2)


@subroutine
def _plan(orbit: Orbit, end: float, mu: float) -> None:
    """Choose the next step. Scaling it by the local rate of change serves eccentric orbits."""
    radius, state = _radius(orbit), orbit.state
    climb = (state[0] * state[3] + state[1] * state[4] + state[2] * state[5]) / radius
    squared_speed = state[3] ** 2 + state[4] ** 2 + state[5] ** 2
    orbit.rate = math.sqrt(max(mu / radius, squared_speed) + 2 * climb**2) / radius
    # An error in speed near the perigee of an eccentric orbit changes the period most: scale by (r / a)^2.
    orbit.tolerance_scale = min(1.0, max(0.03, 2 - radius * squared_speed / mu)) ** 2
    # The penumbra is seldom wider than a short step, which is far cheaper to predict than a long one.
    angle = min(orbit.angle, 0.99 * _SHORT_ANGLE) if orbit.penumbra else orbit.angle
    length, left = angle / orbit.rate, end - orbit.time
    if not length > _SHORTEST_STEP:
        orbit.status = FAILED
    orbit.pending, orbit.edge, orbit.shift = orbit.status == RUNNING, NO_EDGE, 0.0
    orbit.step = left if abs(left) <= length else (orbit.time + math.copysign(length, left)) - orbit.time
    if not orbit.pending:
        orbit.step = 0.0


@subroutine
def _stop_at_shadow(grid: Grid, orbit: Orbit, index: int, scratch: Pointer) -> bool:
    """Shorten the step to the first edge of the shadow within it, if there is one."""
    map_orbit(grid, index, events.EVENTS, TO_SAMPLES, scratch)
    nearest = 1.0
    for edge in (events.OUTER_EDGE, events.INNER_EDGE):
        skip = (_EDGE_BLUR / orbit.rate if edge == orbit.crossed else _SHORTEST_STEP) / abs(orbit.step)
        root = events.first_root(address(scratch, edge * SAMPLES), skip)
        if root < nearest:
            nearest, orbit.edge = root, edge
            before = scratch[edge * SAMPLES + int(root * (SAMPLES - 1))]
            orbit.entering = (before > 0) == (edge == events.INNER_EDGE)
    if nearest < 1:
        orbit.step = (orbit.time + nearest * orbit.step) - orbit.time
    return nearest < 1


@inline
def _has_settled(orbit: Orbit, shift: float, iteration: int) -> bool:
    """Whether a further iteration would change nothing, judged by how fast the shifts shrink."""
    limit = _SETTLED * _radius(orbit)
    if iteration == 0:
        return _is_short(orbit) and shift < 1e4 * limit
    return bool(shift * min(1.0, shift / orbit.shift) <= limit or shift == 0)


@subroutine
def _judge(orbit: Orbit, record: Pointer, tolerance: float) -> bool:
    """Whether the step is accurate enough, by the last two terms of its acceleration. Sets the next angle."""
    tail = 0.0
    for axis in range(3):
        tail += record[axis * RECORD + TAIL] ** 2 + record[axis * RECORD + TAIL + 1] ** 2
    excess = math.sqrt(tail) * abs(orbit.step) / (tolerance * orbit.tolerance_scale) + 1e-30
    angle = abs(orbit.step) * orbit.rate
    if not excess <= 1:
        orbit.angle = angle * max(0.3, 0.85 * excess**-0.1)
        return False
    if angle > 0.7 * orbit.angle:  # a step cut short says little about a full one
        orbit.angle = min(_WIDEST_ANGLE, angle * min(1.5, 0.88 * excess**-0.07))
    return True


@subroutine
def _accept(orbit: Orbit, record: Pointer, end: float) -> None:
    """Turn the record's integrals into the position's series, and move to the end of the step."""
    step = orbit.step
    for axis in range(3):
        series, position, velocity = address(record, axis * RECORD), orbit.state[axis], orbit.state[axis + 3]
        orbit.state[axis] = position + step * (velocity + step * series[END_POSITION])
        orbit.state[axis + 3] = velocity + step * series[END_VELOCITY]
        for term in range(TERMS):
            series[term] *= step * step
        series[0] += position + 0.5 * step * velocity
        series[1] += 0.5 * step * velocity
    record[START], record[STEP] = orbit.time, step
    orbit.steps += 1
    orbit.crossed, orbit.penumbra = orbit.edge, orbit.edge != NO_EDGE and orbit.entering != 0
    if step == end - orbit.time:
        orbit.time, orbit.status = end, ARRIVED
    else:
        orbit.time += step


@subroutine
def _check_height(
    grid: Grid, orbit: Orbit, index: int, table: Pointer, record: Pointer, scratch: Pointer
) -> None:
    """End the orbit at the moment of re-entry, if that lies within the step just accepted."""
    lowest = _radius(orbit) ** 2
    for node in range(NODES):
        at = address(node_at(grid, index, node), WIDTH * point.POSITION)
        lowest = min(lowest, at[0] ** 2 + at[WIDTH] ** 2 + at[2 * WIDTH] ** 2)
    if lowest < (WGS84_RADIUS + 2 * events.REENTRY_HEIGHT) ** 2:
        events.evaluate_events(grid, table)
        map_orbit(grid, index, events.EVENTS, TO_SAMPLES, scratch)
        heights = address(scratch, events.FLOOR * SAMPLES)
        root = 0.0 if heights[0] <= 0 else events.first_root(heights, 0.0)
        if root <= 1:
            orbit.time, orbit.status = record[START] + root * record[STEP], REENTERED


@subroutine
def _begin_steps(
    grid: Grid, orbits: Any, end: float, shadowed: bool, table: Pointer, starts: Pointer, scratch: Pointer
) -> None:
    """Choose every orbit's next step, and get its nodes ready for the forces."""
    for index in range(len(orbits)):
        _plan(orbits[index], end, starts[WIDTH * collocation.MU])
        _publish(orbits[index], index, len(orbits), starts)
    collocation.predict(grid, starts, table)
    if shadowed:
        events.evaluate_events(grid, table)
        shortened = False
        for index in range(len(orbits)):
            if orbits[index].pending and _stop_at_shadow(grid, orbits[index], index, scratch):
                _publish(orbits[index], index, len(orbits), starts)
                shortened = True
        if shortened:
            collocation.predict(grid, starts, table)
    collocation.look_up_environment(grid, table)


@kernel
def integrator(
    orbits: Any,
    end: float,
    tolerance: float,
    shadowed: bool,
    environment: Floats,
    forces: Ints,
    constants: Floats,
    points: Floats,
    work: Floats,
    records: Floats,
    columns: Ints,
    carried: Floats,
    sensitivities: Floats,
) -> None:
    """Advance 1 or WIDTH orbits towards `end`, until none is RUNNING or one has filled its `records`.

    `records` is (orbit, step, 3, RECORD), `carried` (orbit, group, 6, WIDTH) and `sensitivities`
    (orbit, step, group, TERMS, 3, WIDTH). With no groups, no partials are computed.
    """
    grid = Grid(address(points, 0), points.shape[1] * WIDTH, len(orbits), len(points))
    table, starts, scratch = (
        address(environment, 0),
        address(work, 0),
        address(work, WIDTH * collocation.ROWS),
    )
    capacity, groups = records.shape[1], carried.shape[1]
    while True:
        running = False
        for orbit in orbits:
            if orbit.status == RUNNING and orbit.steps == capacity:
                return
            running |= orbit.status == RUNNING
        if not running:
            return
        _begin_steps(grid, orbits, end, shadowed, table, starts, scratch)
        for iteration in range(_MOST_ITERATIONS):
            pending = may_finish = False
            for orbit in orbits:
                pending |= orbit.pending != 0
                may_finish |= orbit.pending != 0 and (iteration > 0 or _is_short(orbit))
            if not pending:
                break
            collocation.correct(grid, starts, forces, constants, may_finish and groups > 0, iteration == 0)
            for index in range(len(orbits)):
                orbit, shift = orbits[index], starts[WIDTH * collocation.SHIFT + index]
                if not orbit.pending:
                    continue
                orbit.iterations += 1
                settled = _has_settled(orbit, shift, iteration)
                orbit.shift, orbit.pending = shift, False
                if not settled:
                    orbit.pending = iteration < _MOST_ITERATIONS - 1 and shift < _radius(orbit)
                    if not orbit.pending:
                        orbit.angle = 0.5 * abs(orbit.step) * orbit.rate
                    continue
                slot = index * capacity + orbit.steps
                record = address(records, slot * 3 * RECORD)
                map_orbit(grid, index, MODELLED, TO_RECORD, record)
                if _judge(orbit, record, tolerance):
                    iterations = 2 if _is_short(orbit) else 4
                    for group in range(groups):
                        carry = address(carried, (index * groups + group) * 6 * WIDTH)
                        series = address(sensitivities, (slot * groups + group) * TERMS * 3 * WIDTH)
                        variational.advance_sensitivities(
                            grid, index, orbit.step, iterations, columns, group, scratch, carry, series
                        )
                    _accept(orbit, record, end)
                    _check_height(grid, orbit, index, table, record, scratch)
