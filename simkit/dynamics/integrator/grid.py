"""The nodes of one step: where they lie in memory, and the linear maps from values at the nodes.

The force kernels take eight points at once. For a lone orbit those are eight nodes, and a step fills two
blocks. For eight orbits they are the same node of each, and a step fills sixteen. Each orbit sees the same
arithmetic in the same order either way, so its result does not depend on its company, to the last bit.
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev, legendre

from simkit.compiled.jit import inline
from simkit.compiled.lanes import (
    WIDTH,
    Lanes,
    Pointer,
    Vector,
    address,
    lanes_at,
    maximum_across,
    put,
    split,
    spread,
    vector,
    vector_at,
)
from simkit.core.arrays import Floats
from simkit.dynamics import point

NODES = 16
TERMS = NODES + 2  # Chebyshev terms of a position: the acceleration's polynomial, integrated twice
SAMPLES = 32  # evenly spaced, ends included, for finding events

# The integrator's own rows in each point.
FRACTION = point.SPARE  # of the step, at which the node lies
COASTING = point.SPARE + 1  # the position if nothing acted during the step
MODELLED = point.SPARE + 4  # the acceleration that the positions were integrated from
REMAINDER = point.SPARE + 7  # all forces less the central ones, as last evaluated

# A step's record: for x, y and z in turn, TERMS coefficients of position and then these.
END_POSITION, END_VELOCITY, TAIL, START, STEP, RECORD = TERMS, TERMS + 1, TERMS + 2, TERMS + 4, TERMS + 5, 24

# Each map is indexed [node, output], for a step of unit length.
_ROOTS, _WEIGHTS = legendre.leggauss(NODES)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_ROOTS, NODES - 1))
_ONCE, _TWICE = (chebyshev.chebint(_TO_SERIES, times, lbnd=-1, scl=0.5) for times in (1, 2))
FRACTIONS = (_ROOTS + 1) / 2
TO_VELOCITY: Floats = np.ascontiguousarray(
    np.transpose(chebyshev.chebvander(_ROOTS, NODES) @ _ONCE), np.float64
)
TO_POSITION: Floats = np.ascontiguousarray(
    np.transpose(chebyshev.chebvander(_ROOTS, NODES + 1) @ _TWICE), np.float64
)
TO_SAMPLES = (chebyshev.chebvander(np.linspace(-1, 1, SAMPLES), NODES - 1) @ _TO_SERIES).T.copy()
TO_RECORD = np.vstack(
    [_TWICE, _WEIGHTS / 2 * (1 - FRACTIONS), _WEIGHTS / 2, _TO_SERIES[-2:], np.zeros((2, NODES))]
).T.copy()


class Grid(NamedTuple):
    """The points of one step of `orbits` orbits, which is 1 or WIDTH."""

    points: Pointer
    stride: int  # doubles a block
    orbits: int
    blocks: int


@inline
def block_at(grid: Grid, block: int) -> Pointer:
    return address(grid.points, block * grid.stride)


@inline
def node_at(grid: Grid, orbit: int, node: int) -> Pointer:
    """One point. Its number in row r is at [WIDTH * r]."""
    index = node * grid.orbits + orbit
    return address(grid.points, (index >> 3) * grid.stride + (index & 7))


@inline
def spread_vector(node: Pointer, row: int) -> Vector:
    """One point's vector, the same in all lanes."""
    return vector(node[WIDTH * row], node[WIDTH * (row + 1)], node[WIDTH * (row + 2)])


@inline
def over_nodes(grid: Grid, largest: Lanes) -> Lanes:
    """Each orbit's maximum over its nodes, given the maximum over the blocks."""
    return spread(maximum_across(largest)) if grid.orbits == 1 else largest


@inline
def integrate_pair(grid: Grid, weights: Floats, block: int) -> tuple[Vector, Vector]:
    """TO_POSITION or TO_VELOCITY applied to the modelled acceleration, for this block and the next."""
    first = second = vector(0.0, 0.0, 0.0)
    if grid.orbits == 1:
        for node in range(NODES):
            value = spread_vector(address(block_at(grid, node >> 3), node & 7), MODELLED)
            first += lanes_at(weights, 2 * node) * value
            second += lanes_at(weights, 2 * node + 1) * value
    else:
        for node in range(NODES):
            value = vector_at(block_at(grid, node), MODELLED)
            first += weights[node, block] * value
            second += weights[node, block + 1] * value
    return first, second


@inline
def map_orbit(grid: Grid, orbit: int, row: int, weights: Floats, out: Pointer) -> None:
    """Apply a map to one orbit's vectors in `row`. `out` gets all outputs for x, then for y, then for z."""
    groups = weights.shape[1] // WIDTH
    for group in range(groups):
        total = vector(0.0, 0.0, 0.0)
        for node in range(NODES):
            total += lanes_at(weights, node * groups + group) * spread_vector(node_at(grid, orbit, node), row)
        x, y, z = split(total)
        put(out, group, x)
        put(out, groups + group, y)
        put(out, 2 * groups + group, z)
