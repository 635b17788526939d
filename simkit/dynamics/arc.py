"""An integrated orbit: a Chebyshev series for each step, read at any time together with its partials."""

from dataclasses import dataclass

import numpy as np

from simkit.compiled.jit import inline, kernel
from simkit.compiled.lanes import (
    WIDTH,
    Lanes,
    Mask,
    Matrix,
    Pointer,
    address,
    any_across,
    first_across,
    lane,
    lanes_at,
    matrix,
    matrix_at,
    put,
    spread,
    vector,
    vector_at,
    where,
)
from simkit.core.arrays import Floats
from simkit.dynamics.integrator.grid import RECORD, START, STEP, TERMS
from simkit.dynamics.trajectory import Trajectory


@inline
def _find_step(edges: Floats, t: float, guess: int) -> int:
    """The step that holds `t`; at an edge, the earlier one. The outermost edges are infinite."""
    if edges[guess] < t <= edges[guess + 1]:
        return guess
    low, high = 0, len(edges) - 1
    while high - low > 1:
        middle = (low + high) >> 1
        low, high = (middle, high) if edges[middle] < t else (low, middle)
    return low


@inline
def _next_lanes(edges: Floats, t: Lanes, pending: Mask, guess: int) -> tuple[int, Mask]:
    """The step of the first pending lane, and all the lanes that share it."""
    step = _find_step(edges, lane(t, first_across(pending)), guess)
    return step, pending & ~(t <= edges[step]) & ~(t > edges[step + 1])


@inline
def _series_motion(record: Pointer, t: Lanes) -> Matrix:
    """Position, velocity and acceleration as the rows of a matrix, by the Chebyshev recurrence."""
    scale = 2.0 / record[STEP]
    twice = 2.0 * ((t - record[START]) * scale - 1.0)
    value_before, value = spread(1.0), 0.5 * twice
    slope_before, slope = spread(0.0), spread(1.0)
    bend_before, bend = spread(0.0), spread(0.0)
    position = velocity = acceleration = vector(0.0, 0.0, 0.0)
    for term in range(1, TERMS):
        coefficient = vector(record[term], record[RECORD + term], record[2 * RECORD + term])
        position += value * coefficient
        velocity += slope * coefficient
        acceleration += bend * coefficient
        bend_before, bend = bend, twice * bend + (4.0 * slope - bend_before)
        slope_before, slope = slope, twice * slope + (2.0 * value - slope_before)
        value_before, value = value, twice * value - value_before
    position += vector(record[0], record[RECORD], record[2 * RECORD])
    return matrix(position, scale * velocity, scale * scale * acceleration)


@kernel
def _dense_output(edges: Floats, records: Floats, times: Floats, out: Floats) -> None:
    step = 0
    for block in range(len(times)):
        t = lanes_at(times, block)
        pending = ~(t <= -np.inf)
        while any_across(pending):
            step, shared = _next_lanes(edges, t, pending, step)
            motion = _series_motion(address(records, step * 3 * RECORD), t)
            put(out, 9 * block, where(shared, motion, matrix_at(out, 9 * block)))
            pending &= ~shared


@kernel
def _chain_rule(
    edges: Floats, records: Floats, series: Floats, times: Floats, partials: Floats, work: Floats, out: Floats
) -> None:
    """Partials by the state at each time (the first six rows of a block) times the sensitivities there."""
    groups, step, weights = series.shape[1], 0, address(work, 0)
    for block in range(len(times)):
        t, first_row = lanes_at(times, block), block * partials.shape[1]
        start, length, steps = spread(0.0), spread(1.0), spread(0.0)
        pending = ~(t <= -np.inf)
        while any_across(pending):
            step, shared = _next_lanes(edges, t, pending, step)
            start, length = (
                where(shared, records[step, 0, START], start),
                where(shared, records[step, 0, STEP], length),
            )
            steps = where(shared, step, steps)
            pending &= ~shared
        by_position, by_velocity = (
            vector_at(partials, first_row),
            vector_at(partials, first_row + 3) * (2.0 / length),
        )
        twice = 4.0 * (t - start) / length - 2.0
        value_before, value, slope_before, slope = 0.5 * twice, spread(1.0), spread(1.0), spread(0.0)
        for term in range(TERMS):
            put(weights, 3 * term, value * by_position + slope * by_velocity)
            slope_before, slope = slope, twice * slope + (2.0 * value - slope_before)
            value_before, value = value, twice * value - value_before
        for index in range(WIDTH):
            for group in range(groups):
                terms = address(series, (int(lane(steps, index)) * groups + group) * TERMS * 3 * WIDTH)
                total = vector(0.0, 0.0, 0.0)
                for term in range(TERMS):
                    at = address(weights, 3 * term * WIDTH + index)
                    total += vector(at[0], at[WIDTH], at[2 * WIDTH]) * vector_at(terms, 3 * term)
                put(out, (block * WIDTH + index) * groups + group, total @ vector(1.0, 1.0, 1.0))


@dataclass(frozen=True, eq=False, repr=False)
class Arc(Trajectory):
    """The result of integration. At an impulse it gives the state just before, as an initial state is."""

    epoch: int
    first: float
    last: float
    edges: Floats  # between the steps, in order of time, from -inf to inf
    records: Floats  # (step, 3, RECORD)
    sensitivities: Floats  # (step, group, TERMS, 3, WIDTH)
    columns: int = 0
    iterations: int = 0  # the work done: evaluations of all forces on a step's nodes
    jumps: tuple[float, ...] = ()

    def __repr__(self) -> str:
        return f"<Arc: {self.first:g} to {self.last:g} s in {len(self.records)} steps>"

    def motion(self, times: Floats) -> Floats:
        out = np.empty((len(times), 9, WIDTH))
        _dense_output(self.edges, self.records, times, out)
        return out

    def chain(self, times: Floats, partials: Floats) -> Floats:
        if not self.columns:
            return super().chain(times, partials)
        out = np.empty((len(times) * WIDTH, self.sensitivities.shape[1] * WIDTH))
        _chain_rule(
            self.edges, self.records, self.sensitivities, times, partials, np.empty((3 * TERMS, WIDTH)), out
        )
        return out[:, : self.columns]
