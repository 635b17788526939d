"""Evaluating an observable that is written in Python.

The light-time kernel runs with a plugin that only records each link, and the function is called on those
records. Partials are differences through both, so they hold the light time, whatever the function reads.
"""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from simkit.compiled.jit import Plugin
from simkit.compiled.lanes import WIDTH, Pointer, address, lanes_at, put, vector_at
from simkit.core.arrays import Floats, Ints
from simkit.environment.tables import Environment
from simkit.measurements import light_time, link
from simkit.measurements.light_time import OBSERVER_ROW
from simkit.measurements.sites import CLOCK, Network, site_records
from simkit.measurements.user_observable import DOWN, LINK, OBSERVER, ROWS, VELOCITY, Observable

_RECORDED = 2  # the number in `path` that counts the records, which follow that row of the work space
# Of central differences, in m, m/s and s. Rounding and curvature each spoil under 1e-8 of a range's partials.
_POSITION_STEP, _VELOCITY_STEP, _TIME_STEP = 10.0, 0.1, 1e-3


@Plugin
def link_record(work: Pointer, out: Pointer, path: Pointer, partials: int) -> None:
    record = address(path, WIDTH * (1 + int(path[_RECORDED]) * ROWS))
    path[_RECORDED] += 1
    put(record, OBSERVER, vector_at(work, OBSERVER_ROW))
    for row in range(link.LINK_ROWS):
        put(record, LINK + row, lanes_at(work, row))
    if not path[link.TWO_WAY]:
        put(record, LINK + link.UP, vector_at(work, link.DOWN))
        put(record, LINK + link.TRANSMITTER_VELOCITY, vector_at(work, link.RECEIVER_VELOCITY))


@dataclass(frozen=True, eq=False)
class Samples:
    """Blocks of one observable, as `light_time.observation` takes them. `known` has its parameters."""

    model: Observable
    known: Mapping[str, float]
    environment: Environment
    sites: Floats
    blocks: Ints
    times: Floats
    motion: Floats

    @cached_property
    def _names(self) -> list[str]:
        return [parameter.name for parameter in self.model.parameters({})]

    @cached_property
    def table(self) -> Floats:
        count = len(self.blocks)
        scratch = np.zeros((light_time.WORK_ROWS + count * ROWS, WIDTH))
        light_time.observation(
            self.environment.table,
            self.sites,
            np.full(self.blocks[:, 0].max() + 1, link_record.address, np.int64),
            self.blocks,
            self.times,
            self.motion,
            self.motion[:0],
            scratch,
            np.empty(count * WIDTH),
            np.empty((0, light_time.PARTIAL_ROWS, WIDTH)),
        )
        table = np.empty((ROWS + len(self._names), count * WIDTH))
        table[:ROWS] = np.hstack(tuple(scratch[light_time.WORK_ROWS :].reshape(count, ROWS, WIDTH)))
        table[0] = self.times.ravel()
        table[ROWS:] = np.reshape([self.known[name] for name in self._names], (-1, 1))
        return table

    def _results(self) -> Floats:
        return self.model.evaluate(self.table, self.environment)

    def values(self) -> Floats:
        self.model.require_code()
        results = self._results()
        self.model.check_independence(self.table, self.environment, results)
        return results

    @cached_property
    def _given(self) -> dict[str, Floats]:
        return self.model.given_partials(self.table, self.environment)

    def _change(self, ahead: "Samples", behind: "Samples") -> Floats:
        return self.model.difference(ahead._results(), behind._results())

    def _shifted(self, change: Floats, later: float = 0.0) -> "Samples":
        """With a small change of the satellite's state. Its acceleration follows as under a point mass."""
        motion, position = self.motion.copy(), self.motion[:, :3]
        radius, pull = (np.linalg.norm(each, axis=1, keepdims=True) for each in (position, motion[:, 6:]))
        outward = (position * change[:, :3]).sum(axis=1, keepdims=True) * position / radius**2
        motion[:, :6] += change
        motion[:, 6:] += pull / radius * (3 * outward - change[:, :3])
        return dataclasses.replace(self, times=self.times + later, motion=motion)

    def _moved(self, row: int, step: float) -> "Samples":
        return self._shifted(step * np.eye(6)[None, row, :, None])

    def _by_state(self, row: int) -> Floats:
        """The partials by one component of the satellite's state at the time tag."""
        step = _POSITION_STEP if row < 3 else _VELOCITY_STEP
        ahead, behind = self._moved(row, step), self._moved(row, -step)
        # A change of the velocity at the tag moves the position at transmission too.
        needed = {"position"} if row < 3 else {"position", "velocity"}
        if not needed <= self._given.keys():
            return self._change(ahead, behind) / (2 * step)
        moved = (ahead.table - behind.table) / (2 * step)
        slopes: Floats = (self._given["position"] * moved[DOWN : DOWN + 3]).sum(axis=0)
        if "velocity" in self._given:
            slopes += (self._given["velocity"] * moved[VELOCITY : VELOCITY + 3]).sum(axis=0)
        return slopes

    def _later(self, step: float) -> "Samples":
        return self._shifted(step * self.motion[:, 3:], step)

    def _displaced(self, axis: int, step: float) -> "Samples":
        """With every site moved along an Earth-fixed axis. The last record is the Earth's centre."""
        return dataclasses.replace(self, sites=site_records(self.sites[:-1, :3] + step * np.eye(3)[axis]))

    def partials(self, network: Network, solved: Mapping[str, int]) -> Floats:
        """Blocks as the light-time kernel fills them. Those by sites are left zero unless they are solved."""
        found = np.zeros((light_time.PARTIAL_ROWS, len(self.blocks) * WIDTH))
        found[:6] = [self._by_state(row) for row in range(6)]
        axes = {network.places[name][1] for name in solved if name in network.places}
        for axis in axes if self.model.from_site else ():
            if axis == CLOCK:
                change = self._change(self._later(_TIME_STEP), self._later(-_TIME_STEP))
                found[light_time.BY_TIME] = change / (2 * _TIME_STEP)
            else:
                change = self._change(*(self._displaced(axis, sign * _POSITION_STEP) for sign in (1, -1)))
                found[light_time.BY_OBSERVER + axis] = change / (2 * _POSITION_STEP)
        return np.ascontiguousarray(found.reshape(len(found), -1, WIDTH).transpose(1, 0, 2))

    def fill_own_columns(self, columns: Mapping[str, int], jacobian: Floats) -> None:
        """The partials by those of the observable's own parameters that have a column."""
        for row, (key, name) in enumerate(zip(self.model.units, self._names, strict=True), ROWS):
            if name in columns and key in self._given:
                jacobian[:, columns[name]] = self._given[key]
            elif name in columns:
                jacobian[:, columns[name]] = self.model.by_parameter(key, row, self.table, self.environment)
