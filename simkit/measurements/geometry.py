"""Samples of the observables' kernels, sorted into blocks once and evaluated on any trajectory."""

from collections.abc import Mapping, Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from simkit.compiled.jit import Plugin
from simkit.compiled.lanes import WIDTH
from simkit.core.arrays import Floats, Ints
from simkit.core.constants import SPEED_OF_LIGHT
from simkit.core.errors import InputError
from simkit.core.parameters import SATELLITE, Owner
from simkit.dynamics.trajectory import Trajectory
from simkit.environment.tables import Environment
from simkit.measurements import light_time
from simkit.measurements.link import PATHS
from simkit.measurements.observable import Kernel
from simkit.measurements.series import Link
from simkit.measurements.sites import CLOCK, Network
from simkit.measurements.user_observable import Observable
from simkit.measurements.user_samples import Samples

_LONGEST_LIGHT_TIME = 40.0  # s
_BLOCKS_AT_ONCE = 512  # keeps the intermediate arrays in the processor's cache


class Batch(NamedTuple):
    """Samples that share a kernel and a link, and the rows of the result that they belong to."""

    kernel: Kernel
    link: Link
    t: Floats
    rows: Ints


def _in_orbit(link: Link) -> tuple[Owner, ...]:
    return (link.target, link.observer) if link.observer.role == "satellite" else (link.target,)


def _needs(batch: Batch) -> tuple[tuple[Owner, ...], Observable | None]:
    """The satellites of a batch, and its observable if that is in Python."""
    ends, own = _in_orbit(batch.link), batch.kernel if isinstance(batch.kernel, Observable) else None
    if own and ends[1:]:
        raise InputError(f"{own.title} is in Python, and cannot be measured between two satellites.")
    return ends, own


class Geometry:
    """Evaluates batches. Results come in the order of the batches' `rows`, which must run over 0 to n - 1."""

    def __init__(self, environment: Environment, network: Network, batches: Sequence[Batch]) -> None:
        self._environment = environment
        self._kernels = [batch.kernel for batch in batches]
        counts = [-(-len(batch.t) // WIDTH) for batch in batches]
        described = [
            (index, network.index.get(batch.link.observer, light_time.IN_ORBIT), PATHS.index(batch.link.path))
            for index, batch in enumerate(batches)
        ]
        self._blocks = np.repeat(np.array(described, np.int64).reshape(-1, 3), counts, axis=0)
        times = np.empty(len(self._blocks) * WIDTH)
        self._slots = np.empty(sum(len(batch.t) for batch in batches), np.int64)
        # Runs of blocks that need the same trajectories: the target's, and the observer's if it has one.
        self._runs: list[tuple[tuple[Owner, ...], Observable | None, slice]] = []
        block = 0
        for needs, members in groupby(zip(batches, counts, strict=True), lambda pair: _needs(pair[0])):
            first = block
            for batch, count in members:
                start, stop = block * WIDTH, block * WIDTH + len(batch.t)
                block += count
                times[start:stop], times[stop : block * WIDTH] = batch.t, batch.t[-1:]
                self._slots[batch.rows] = np.arange(start, stop)
            for start in range(first, block, _BLOCKS_AT_ONCE):
                self._runs.append((*needs, slice(start, min(start + _BLOCKS_AT_ONCE, block))))
        self._times = times.reshape(-1, 1, WIDTH)
        self.span = (float(times.min()), float(times.max())) if len(times) else (0.0, 0.0)

    def evaluate(
        self,
        trajectories: Mapping[Owner, Trajectory],
        network: Network,
        columns: Mapping[str, int] | None = None,
        known: Mapping[str, float] | None = None,
    ) -> tuple[Floats, Floats | None]:
        """The values, and with `columns` their partials.

        The columns of each trajectory come first, in turn; `columns` places other parameters, by name.
        `known` holds the parameters of any observables in Python.
        """
        addresses = np.array(
            [each.address if isinstance(each, Plugin) else 0 for each in self._kernels], np.int64
        )
        values, scratch = np.empty(self._times.size), np.empty((light_time.WORK_ROWS, WIDTH))
        places, width = {}, 0
        for owner, trajectory in trajectories.items():
            places[owner] = slice(width, width + trajectory.columns)
            width += trajectory.columns
        jacobian = None if columns is None else np.zeros((len(values), width + len(columns)))
        late = network.clocks.any()
        for ends, in_python, chosen in self._runs:
            blocks, times = self._blocks[chosen], self._times[chosen]
            if late:
                times = times - network.clocks[blocks[:, 1], None, None]
            slots = slice(chosen.start * WIDTH, chosen.stop * WIDTH)
            partials = np.empty((0 if jacobian is None else len(blocks), light_time.PARTIAL_ROWS, WIDTH))
            target, observer = trajectories[ends[0]], trajectories[ends[1]] if ends[1:] else None
            if observer and (observer.jumps or target.jumps):
                raise InputError("A link between two satellites cannot be modelled across a manoeuvre.")
            read_at, motion = times, target.motion(times)
            if target.jumps:
                read_at, motion = self._as_transmitted(target, network, blocks, times, motion)
            if in_python:
                samples = Samples(
                    in_python, known or {}, self._environment, network.records, blocks, times, motion
                )
                values[slots] = samples.values()
                if jacobian is not None and columns is not None:
                    partials = samples.partials(network, columns)
                    samples.fill_own_columns(columns, jacobian[slots])
            else:
                light_time.observation(
                    self._environment.table,
                    network.records,
                    addresses,
                    blocks,
                    times,
                    motion,
                    observer.motion(times) if observer else motion[:0],
                    scratch,
                    values[slots],
                    partials,
                )
            if jacobian is None or columns is None:
                continue
            if target.columns:
                if target.jumps:
                    partials[:, 3:6] += (times - read_at) * partials[:, :3]
                jacobian[slots, places[ends[0]]] = target.chain(read_at, partials)
            if observer and observer.columns:
                by_observer = partials[:, light_time.BY_OBSERVER :].copy()
                jacobian[slots, places[ends[1]]] = observer.chain(times, by_observer)
            _site_partials(network, columns, blocks[:, 1], partials, jacobian[slots])
        return values[self._slots], None if jacobian is None else jacobian.take(self._slots, axis=0)

    def _as_transmitted(
        self, trajectory: Trajectory, network: Network, blocks: Ints, times: Floats, motion: Floats
    ) -> tuple[Floats, Floats]:
        """A signal that left before a manoeuvre must not show it, though it arrives after.

        For such tags, read the trajectory at the jump, and carry that motion on as if nothing had happened.
        """
        jumps = np.array([-np.inf, *trajectory.jumps])
        latest = jumps[np.searchsorted(jumps, times) - 1]
        has_light_time = blocks[:, 2, None, None] != PATHS.index("geometric")
        block, _, lane = near = np.nonzero((times - latest < _LONGEST_LIGHT_TIME) & has_light_time)
        if not len(block):
            return times, motion
        sites = network.records[blocks[block, 1], None, :3] @ self._environment.to_itrf(times[near])
        delays = np.linalg.norm(motion[block, :3, lane] - sites[:, 0], axis=1) / SPEED_OF_LIGHT
        read_at = times.copy()
        read_at[near] = np.where(times[near] - delays <= latest[near], latest[near], times[near])
        motion, onward = trajectory.motion(read_at), times - read_at
        motion[:, :3] += onward * (motion[:, 3:6] + onward / 2 * motion[:, 6:])
        motion[:, 3:6] += onward * motion[:, 6:]
        return read_at, motion


def _site_partials(
    network: Network, columns: Mapping[str, int], sites: Ints, partials: Floats, out: Floats
) -> None:
    for name, column in columns.items():
        if name in network.places:
            site, axis = network.places[name]
            if axis == CLOCK:  # a clock that is ahead means that the signal came earlier than its tag
                partial = -partials[:, light_time.BY_TIME]
            else:
                partial = partials[:, light_time.BY_OBSERVER + axis]
            out[:, column] = np.where(sites[:, None] == site, partial, 0.0).ravel()


def look(
    kernel: Plugin,
    trajectory: Trajectory,
    environment: Environment,
    network: Network,
    site: int,
    t: ArrayLike,
) -> Floats:
    """A kernel's geometric value from one site, at time tags `t`."""
    times = np.atleast_1d(np.asarray(t, np.float64))
    link = Link(Owner("site", network.sites[site].name), SATELLITE, "geometric")
    batch = Batch(kernel, link, times, np.arange(len(times)))
    return Geometry(environment, network, [batch]).evaluate({SATELLITE: trajectory}, network)[0]
