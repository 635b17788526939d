"""Numerical propagation: drives the compiled integrator from break to break, forward and backward."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from simkit.compiled.lanes import WIDTH, aligned_empty
from simkit.core.arrays import Floats
from simkit.core.parameters import Parameter
from simkit.dynamics import point
from simkit.dynamics.arc import Arc
from simkit.dynamics.force import Impulse
from simkit.dynamics.force_model import ForceModel
from simkit.dynamics.integrator import collocation, grid, stepping
from simkit.dynamics.integrator.events import REENTRY_HEIGHT
from simkit.dynamics.trajectory import OrbitEndedError, moment

TOLERANCE = 1e-5  # m/s: the last two Chebyshev terms of a step's acceleration, times the step
# A smooth force is integrated far better than those terms suggest; one with corners is not.
_FOR_CORNERS, _FINEST = 1e-4, 1e-11
_IDENTITY = np.eye(6, WIDTH)
_MOST_STEPS = 2_000_000
_LEAST_STEP = 1e-6  # s; an arc goes this far past its start, and back past an impulse at its beginning
_LIGHT_TIME = 1.5  # s; a signal that arrives within an arc may have left before an impulse this much earlier


class _Half(NamedTuple):
    """One orbit's steps in one direction, as they were taken."""

    records: Floats
    sensitivities: Floats
    iterations: int
    ended: OrbitEndedError | None


class _Run:
    """The integration of 1 or WIDTH orbits in one direction."""

    def __init__(
        self,
        model: ForceModel,
        start: float,
        states: Floats,
        changed: Sequence[Mapping[str, float]],
        solved: Sequence[str] | None,
        tolerance: float,
    ) -> None:
        self.model, self.changed = model, changed
        self.solved, self.tolerance = list(solved or ()), float(tolerance)
        if not all(force.smooth for force in model.forces):
            self.tolerance = max(tolerance * _FOR_CORNERS, _FINEST)
        count, groups = len(states), 0 if solved is None else math.ceil((6 + len(solved)) / WIDTH)
        self.orbits = np.zeros(count, stepping.ORBIT)
        self.orbits["time"], self.orbits["state"] = start, states
        self.orbits["angle"], self.orbits["crossed"] = stepping.FIRST_ANGLE, stepping.NO_EDGE
        self.points = aligned_empty(grid.NODES * count // WIDTH, model.rows, WIDTH)
        self.points[:, grid.FRACTION] = grid.FRACTIONS.repeat(count).reshape(-1, WIDTH)
        values = np.array([model.values(model.slots, own) for own in changed])
        self.points[:, point.PARAMETERS :: point.ROWS_PER_PARAMETER] = values.T
        self.work = aligned_empty(stepping.SCRATCH_ROWS, WIDTH)
        self.work[collocation.MU], self.work[collocation.OBLATENESS] = model.central
        self.columns = np.array([self._column(name) for name in model.slots], np.int64)
        self.carried = np.zeros((count, groups, 6, WIDTH))
        self.carried[:, :1] = _IDENTITY
        self.records = np.empty((count, 0, 3, grid.RECORD))
        self.sensitivities = np.empty((count, 0, groups, grid.TERMS, 3, WIDTH))
        self.relay = model.relayed(self.points, self.orbits, self.solved) if model.in_python else None

    def _column(self, name: str) -> int:
        return 6 + self.solved.index(name) if name in self.solved else -1

    def reserve(self, steps: int) -> None:
        """Make room for this many steps of each orbit."""
        old = self.records, self.sensitivities
        self.records, self.sensitivities = (aligned_empty(len(a), steps, *a.shape[2:]) for a in old)
        if used := old[0].shape[1]:
            self.records[:, :used], self.sensitivities[:, :used] = old

    def advance(self, end: float) -> None:
        status, model = self.orbits["status"], self.model
        status[status == stepping.ARRIVED] = stepping.RUNNING
        shadowed = any(force.shadowed for force in model.forces)
        forces = self.relay or model
        while True:
            stepping.integrator(
                self.orbits,
                end,
                self.tolerance,
                shadowed,
                model.environment.table,
                forces.calls,
                forces.constants,
                self.points,
                self.work,
                self.records,
                self.columns,
                self.carried,
                self.sensitivities,
            )
            if self.relay:
                self.relay.check()
            if stepping.RUNNING not in status.tolist():
                return
            if self.records.shape[1] < _MOST_STEPS:
                self.reserve(2 * self.records.shape[1])
            else:
                status[self.orbits["steps"] == self.records.shape[1]] = stepping.FAILED

    def kick(self, impulse: Impulse, forward: bool) -> None:
        """Apply an impulse to the states and their sensitivities, or undo it."""
        names = [parameter.name for parameter in impulse.parameters]
        for index in np.flatnonzero(self.orbits["status"] == stepping.ARRIVED).tolist():
            values = np.array(self.model.values(names, self.changed[index]))
            known = self.orbits["state"][index].copy()
            before = known.copy()
            for _ in range(0 if forward else 30):  # the change may depend on the velocity before it
                before[3:] = known[3:] - impulse.change(before, values)[0]
            change, by_state, by_values = impulse.change(before, values)
            self.orbits["state"][index, 3:] = known[3:] + change if forward else before[3:]
            carried = self.carried[index].swapaxes(0, 1).reshape(6, -1)
            jump, direct = np.eye(6), np.zeros_like(carried)
            jump[3:] += by_state
            for name, partial in zip(names, by_values.T, strict=True):
                if name in self.solved:
                    direct[3:, self._column(name)] += partial
            carried = jump @ carried + direct if forward else np.linalg.solve(jump, carried - direct)
            self.carried[index] = carried.reshape(6, -1, WIDTH).swapaxes(0, 1)

    def halves(self) -> list[_Half]:
        found, columns = (
            [],
            [self.orbits[name].tolist() for name in ("time", "status", "steps", "iterations")],
        )
        for index, orbit in enumerate(zip(*columns, strict=True)):
            t, status, steps, iterations = orbit
            ended = None if status == stepping.ARRIVED else _ending(self.model.environment.epoch, t, status)
            found.append(
                _Half(self.records[index, :steps], self.sensitivities[index, :steps], iterations, ended)
            )
        return found


def _ending(epoch: int, t: float, status: int) -> OrbitEndedError:
    when = moment(epoch, t)
    if status == stepping.REENTERED:
        return OrbitEndedError(
            f"The satellite re-enters: it is below {REENTRY_HEIGHT / 1e3:.0f} km at {when}. "
            "Shorten the duration, or check the orbit and the drag settings.",
            t,
            re_entered=True,
        )
    return OrbitEndedError(
        f"The orbit cannot be integrated past {when}: the steps have become too small or too many. "
        "Check the state, the forces and their units.",
        t,
    )


def _integrate(run: _Run, start: float, end: float) -> list[_Half]:
    """An impulse at `start` lies ahead: the initial state is the one before it."""
    model, forward = run.model, end > start
    low, high = sorted((start, end))
    impulses = [impulse for impulse in model.impulses if low <= impulse.time < high]
    breaks = {t for force in model.forces for t in force.breaks} | {impulse.time for impulse in impulses}
    run.reserve(min(16 + len(breaks) + int((high - low) / 400), 20_000))
    run.orbits["status"], now = stepping.ARRIVED, start
    for stop in sorted({t for t in breaks if low <= t <= high} | {end}, reverse=not forward):
        if stop != now:
            run.advance(float(stop))
        now = stop
        for impulse in impulses if forward else reversed(impulses):
            if impulse.time == stop and stop != end:
                run.kick(impulse, forward)
    return run.halves()


def _join(
    epoch: int,
    span: tuple[float, float],
    columns: int,
    jumps: tuple[float, ...],
    backward: _Half | None,
    forward: _Half,
) -> Arc:
    records, sensitivities, iterations, _ = forward
    if backward:
        records = np.concatenate([backward.records[::-1], records])
        sensitivities = np.concatenate([backward.sensitivities[::-1], sensitivities])
        iterations += backward.iterations
    edges = np.empty(len(records) + 1)
    edges[:-1] = records[:, 0, grid.START]
    if backward:  # such a step starts at its later edge
        edges[1 : len(backward.records) + 1] = backward.records[::-1, 0, grid.START]
    edges[0], edges[-1] = -np.inf, np.inf
    return Arc(epoch, *span, edges, records, sensitivities, columns, iterations, jumps)


def propagate_many(
    model: ForceModel,
    states: ArrayLike,
    span: tuple[float, float],
    *,
    start: float = 0.0,
    changed: Sequence[Mapping[str, float]] | None = None,
    solved: Sequence[str] | None = None,
    tolerance: float = TOLERANCE,
) -> list[Arc | OrbitEndedError]:
    """Integrate GCRF states (n, 6), given at `start`, to cover `span`; times are seconds after the epoch.

    `changed` gives each orbit its own values for some of the model's parameters. If `solved` is not None,
    the arcs carry partials by the initial state and then by the parameters that it names.
    Orbits go through the vector lanes eight at a time, with the very results that they would have alone.
    """
    initial = np.asarray(states, np.float64).reshape(-1, 6)
    own = changed or [{}] * len(initial)
    first, last = min(span[0], start), max(span[1], start)
    model.environment.require(first, last)
    just_before = [each.time for each in model.impulses if first - _LIGHT_TIME < each.time <= first]
    back = min(just_before) - _LEAST_STEP if just_before else first
    reach, jumps = max(last, start + _LEAST_STEP), tuple(t for t in model.jumps if back < t < last)
    columns = 0 if solved is None else 6 + len(solved)
    arcs: list[Arc | OrbitEndedError] = []
    while len(arcs) < len(initial):
        count = WIDTH if len(initial) - len(arcs) >= WIDTH else 1
        chosen = slice(len(arcs), len(arcs) + count)
        arguments = model, start, initial[chosen], own[chosen], solved, tolerance
        ahead = _integrate(_Run(*arguments), start, reach)
        behind = _integrate(_Run(*arguments), start, back) if back < start else [None] * count
        for backward, forward in zip(behind, ahead, strict=True):
            ended = forward.ended or (backward.ended if backward else None)
            arcs.append(
                ended or _join(model.environment.epoch, (first, last), columns, jumps, backward, forward)
            )
    return arcs


@dataclass(frozen=True, eq=False)
class NumericalPropagator:
    """A force model as a `Propagator`."""

    model: ForceModel
    tolerance: float = TOLERANCE

    @property
    def parameters(self) -> Mapping[str, Parameter]:
        return self.model.parameters

    @property
    def jumps(self) -> Sequence[float]:
        return self.model.jumps

    def propagate_many(
        self, states: ArrayLike, span: tuple[float, float], **options: Any
    ) -> list[Arc | OrbitEndedError]:
        return propagate_many(self.model, states, span, tolerance=self.tolerance, **options)
