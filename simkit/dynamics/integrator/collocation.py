"""Solving for the positions at a step's nodes by fixed-point iteration.

Most iterations use only the point mass and J2, plus the remainder of the forces as last evaluated, so the
full model is evaluated about twice a node (the split is that of Bradley et al. 2014, Celest. Mech. Dyn.
Astron. 119:143). `starts` holds each orbit's values at the start of its step, in the orbit's lanes.
"""

from simkit.compiled.elementary import direction, sin_cos
from simkit.compiled.jit import inline, subroutine
from simkit.compiled.lanes import (
    Lanes,
    Pointer,
    Vector,
    any_across,
    lanes_at,
    maximum,
    minimum,
    put,
    spread,
    sqrt,
    vector,
    vector_at,
    where,
)
from simkit.core.arrays import Floats, Ints
from simkit.dynamics import point
from simkit.dynamics.central import central_field
from simkit.dynamics.integrator.grid import (
    COASTING,
    FRACTION,
    MODELLED,
    REMAINDER,
    TO_POSITION,
    TO_VELOCITY,
    Grid,
    block_at,
    integrate_pair,
    over_nodes,
)
from simkit.environment import panels

# Rows of `starts`. OBLATENESS is J2 times the radius squared; SHIFT is how far an iteration moved the nodes;
# LONG is 1 for a step that needs at least two iterations, and else 0.
TIME, STEP, POSITION, VELOCITY, POLE, MU, OBLATENESS, SHIFT, LONG, ROWS = 0, 1, 2, 5, 8, 11, 12, 13, 14, 15

_MOST_ITERATIONS = 30
_FAR = 1e300  # stands for a distance that is not finite, or not known
# The last change in position, over the radius, at which iteration stops: for the predictor, for an iteration
# that another is sure to follow, and for the rest.
_ROUGH, _PASSING, _FINE = 1e-5, 1e-9, 2e-14


@inline
def _central_acceleration(position: Vector, starts: Pointer) -> Vector:
    sphere, j2_term = central_field(position, vector_at(starts, POLE))
    return lanes_at(starts, MU) * (sphere + lanes_at(starts, OBLATENESS) * j2_term)


@inline
def _move(here: Pointer, displacement: Vector) -> Lanes:
    """Set a block's positions; return the squares of their changes."""
    position = vector_at(here, COASTING) + displacement
    change = position - vector_at(here, point.POSITION)
    put(here, point.POSITION, position)
    return minimum(change @ change, _FAR)


@subroutine
def _settle(grid: Grid, starts: Pointer, tolerance: Lanes) -> Lanes:
    """Iterate until each orbit's nodes stand still. Return the size of the first change; _FAR on failure."""
    squared_step = lanes_at(starts, STEP) * lanes_at(starts, STEP)
    limit = tolerance * tolerance * (vector_at(starts, POSITION) @ vector_at(starts, POSITION))
    first_change, moving = spread(0.0), limit > 0.0
    for iteration in range(_MOST_ITERATIONS):
        for block in range(grid.blocks):
            here = block_at(grid, block)
            modelled = _central_acceleration(vector_at(here, point.POSITION), starts) + vector_at(
                here, REMAINDER
            )
            put(here, MODELLED, where(moving, modelled, vector_at(here, MODELLED)))
        change = spread(0.0)
        for block in range(0, grid.blocks, 2):
            first, second = integrate_pair(grid, TO_POSITION, block)
            change = maximum(change, _move(block_at(grid, block), squared_step * first))
            change = maximum(change, _move(block_at(grid, block + 1), squared_step * second))
        change = over_nodes(grid, change)
        if iteration == 0:
            first_change = change
        moving &= change > limit
        if not any_across(moving):
            break
    return where(moving, _FAR, sqrt(first_change))


@subroutine
def predict(grid: Grid, starts: Pointer, table: Pointer) -> None:
    """Place the nodes in time, and find their positions under the central forces alone."""
    start, step = lanes_at(starts, TIME), lanes_at(starts, STEP)
    position, velocity = vector_at(starts, POSITION), vector_at(starts, VELOCITY)
    put(starts, POLE, panels.look_up(table, panels.locate(table, start), 2))
    inverse = direction(position)[1]
    rate = inverse * sqrt(lanes_at(starts, MU) * inverse)
    for block in range(grid.blocks):
        here = block_at(grid, block)
        elapsed = lanes_at(here, FRACTION) * step
        sine, cosine = sin_cos(rate * elapsed)  # the first guess is exact for a circular orbit
        put(here, point.TIME, start + elapsed)
        put(here, point.POSITION, cosine * position + sine / rate * velocity)
        put(here, COASTING, position + elapsed * velocity)
        put(here, REMAINDER, vector(0.0, 0.0, 0.0))
    _settle(grid, starts, spread(_ROUGH))


@subroutine
def look_up_environment(grid: Grid, table: Pointer) -> None:
    for block in range(grid.blocks):
        point.look_up_environment(block_at(grid, block), table)


@subroutine
def correct(
    grid: Grid, starts: Pointer, forces: Ints, constants: Floats, partials: bool, first_sweep: bool
) -> None:
    """Evaluate all forces at the nodes, settle the positions again, and note in SHIFT how far they moved."""
    step, velocity = lanes_at(starts, STEP), vector_at(starts, VELOCITY)
    for block in range(0, grid.blocks, 2):
        first, second = integrate_pair(grid, TO_VELOCITY, block)
        put(block_at(grid, block), point.VELOCITY, velocity + step * first)
        put(block_at(grid, block + 1), point.VELOCITY, velocity + step * second)
    for block in range(grid.blocks):
        here = block_at(grid, block)
        point.apply_forces(here, forces, constants, partials)
        central = _central_acceleration(vector_at(here, point.POSITION), starts)
        put(here, REMAINDER, vector_at(here, point.ACCELERATION) - central)
    passing = lanes_at(starts, LONG) > (0.0 if first_sweep else 1.0)
    put(starts, SHIFT, _settle(grid, starts, where(passing, _PASSING, _FINE)))
