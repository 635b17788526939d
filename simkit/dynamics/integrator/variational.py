"""The variational equations over one accepted step (Montenbruck and Gill, Satellite Orbits, section 7.2).

Y'' = (da/dr) Y + (da/dv) Y' + da/dp is collocated on the orbit's own nodes, with eight columns of Y in the
lanes. The map from nodes to positions is nearly triangular, so a few Gauss-Seidel iterations solve it.
"""

import numpy as np

from simkit.compiled.jit import inline, subroutine
from simkit.compiled.lanes import (
    WIDTH,
    Matrix,
    Pointer,
    Vector,
    lanes_at,
    matrix,
    put,
    vector,
    vector_at,
    where,
)
from simkit.core.arrays import Floats, Ints
from simkit.dynamics import point
from simkit.dynamics.integrator.grid import (
    END_POSITION,
    END_VELOCITY,
    FRACTIONS,
    NODES,
    TERMS,
    TO_POSITION,
    TO_RECORD,
    TO_VELOCITY,
    Grid,
    node_at,
    spread_vector,
)

# Rows of the scratch space, three a node: Y'', da/dp, and da/dp + (da/dv) Y'.
_SECOND, _FORCING, _DAMPED, SCRATCH_ROWS = (3 * NODES * part for part in range(4))
_LANE = np.arange(float(WIDTH))
_WEAK_DAMPING = 1e-6  # below this |da/dv| * step, one update of the velocity term is enough


@inline
def _spread_matrix(node: Pointer, row: int) -> Matrix:
    return matrix(spread_vector(node, row), spread_vector(node, row + 3), spread_vector(node, row + 6))


@inline
def _combine(scratch: Pointer, weights: Floats, output: int, nodes: int) -> Vector:
    """One output of a map, applied to Y'' at the first `nodes` nodes; the others must be zero."""
    even = odd = vector(0.0, 0.0, 0.0)
    for node in range(0, nodes, 2):
        even += weights[node, output] * vector_at(scratch, _SECOND + 3 * node)
        odd += weights[node + 1, output] * vector_at(scratch, _SECOND + 3 * node + 3)
    return even + odd


@inline
def _prepare(grid: Grid, orbit: int, columns: Ints, group: int, scratch: Pointer) -> float:
    """Gather da/dp into its columns. Return the size of da/dv."""
    column, damping = lanes_at(_LANE, 0) + group * WIDTH, 0.0
    for node in range(NODES):
        here, forcing = node_at(grid, orbit, node), vector(0.0, 0.0, 0.0)
        for slot in range(len(columns)):
            if group * WIDTH <= columns[slot] < (group + 1) * WIDTH:
                partial = spread_vector(here, point.PARAMETERS + point.ROWS_PER_PARAMETER * slot + 1)
                forcing += where(column == columns[slot], partial, 0.0)
        put(scratch, _FORCING + 3 * node, forcing)
        put(scratch, _DAMPED + 3 * node, forcing)
        put(scratch, _SECOND + 3 * node, vector(0.0, 0.0, 0.0))
    for node in range(0, NODES, 5):  # only its order of magnitude matters
        for element in range(9):
            damping = max(damping, abs(node_at(grid, orbit, node)[WIDTH * (point.BY_VELOCITY + element)]))
    return damping


@subroutine
def advance_sensitivities(
    grid: Grid,
    orbit: int,
    step: float,
    iterations: int,
    columns: Ints,
    group: int,
    scratch: Pointer,
    carried: Pointer,
    series: Pointer,
) -> None:
    """Carry one group of columns over the step.

    `columns` gives each parameter slot's column, or -1. `carried` holds Y and Y' and is updated;
    `series` receives the Chebyshev coefficients of Y.
    """
    start, rate = vector_at(carried, 0), vector_at(carried, 3)
    damping = _prepare(grid, orbit, columns, group, scratch) * abs(step)
    strong = damping > _WEAK_DAMPING
    for iteration in range(iterations + 2 * strong):
        for node in range(NODES):
            here = node_at(grid, orbit, node)
            if strong or (damping > 0 and iteration == 1):
                velocity = rate + step * _combine(scratch, TO_VELOCITY, node, NODES)
                damped = _spread_matrix(here, point.BY_VELOCITY) @ velocity
                put(scratch, _DAMPED + 3 * node, vector_at(scratch, _FORCING + 3 * node) + damped)
            pushed = (
                _combine(scratch, TO_POSITION, node, NODES)
                if iteration
                else _combine(scratch, TO_POSITION, node, node)
            )
            value = start + FRACTIONS[node] * step * rate + step * step * pushed
            pulled = _spread_matrix(here, point.BY_POSITION) @ value
            put(scratch, _SECOND + 3 * node, pulled + vector_at(scratch, _DAMPED + 3 * node))
    for term in range(TERMS):
        put(series, 3 * term, step * step * _combine(scratch, TO_RECORD, term, NODES))
    put(series, 0, vector_at(series, 0) + start + 0.5 * step * rate)
    put(series, 3, vector_at(series, 3) + 0.5 * step * rate)
    put(carried, 0, start + step * (rate + step * _combine(scratch, TO_RECORD, END_POSITION, NODES)))
    put(carried, 3, rate + step * _combine(scratch, TO_RECORD, END_VELOCITY, NODES))
