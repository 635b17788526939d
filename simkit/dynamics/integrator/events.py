"""Finding where within a step the orbit crosses an edge of the shadow, or falls too low."""

import math

from simkit.compiled.elementary import direction
from simkit.compiled.jit import subroutine
from simkit.compiled.lanes import Pointer, lanes_at, put, vector, vector_at
from simkit.core.constants import WGS84_FLATTENING, WGS84_RADIUS
from simkit.dynamics import point
from simkit.dynamics.integrator.grid import SAMPLES, Grid, block_at
from simkit.dynamics.shadow import shadow_depths
from simkit.environment import panels, tables

REENTRY_HEIGHT = 80e3  # above the ellipsoid; an orbit ends there

# The event functions borrow the rows of the acceleration, which are free between iterations.
EVENTS = point.ACCELERATION
OUTER_EDGE, INNER_EDGE, FLOOR = range(3)
NEVER = 2.0


@subroutine
def evaluate_events(grid: Grid, table: Pointer) -> None:
    """Fill EVENTS with three smooth functions, each of which changes sign at its event."""
    for block in range(grid.blocks):
        here = block_at(grid, block)
        position, place = vector_at(here, point.POSITION), panels.locate(table, lanes_at(here, point.TIME))
        outer, inner = shadow_depths(position, panels.look_up(table, place, tables.SUN))
        up = direction(position)[0]
        sine = up @ panels.look_up(table, place, 2)
        height = position @ up - WGS84_RADIUS * (1.0 - WGS84_FLATTENING * sine * sine)
        put(here, EVENTS, vector(outer, inner, height - REENTRY_HEIGHT))


@subroutine
def first_root(samples: Pointer, after: float) -> float:
    """The first fraction of the step past `after` at which a sampled function is zero, or NEVER.

    A parabola spans each interval, so a grazing eclipse that begins and ends between two samples is found.
    """
    for index in range(SAMPLES - 1):
        left, right, middle = samples[index], samples[index + 1], max(index, 1)
        curvature = 0.5 * (samples[middle - 1] + samples[middle + 1]) - samples[middle]
        if left * right > 0 and min(abs(left), abs(right)) > abs(curvature):
            continue
        slope = right - left - curvature
        discriminant = slope * slope - 4 * curvature * left
        if discriminant >= 0:
            q = -0.5 * (slope + math.copysign(math.sqrt(discriminant), slope))
            found = NEVER
            for root in (left / q, q / curvature):
                if 0 <= root <= 1 and (index + root) / (SAMPLES - 1) > after:
                    found = min(found, (index + root) / (SAMPLES - 1))
            if found < NEVER:
                return found
    return NEVER
