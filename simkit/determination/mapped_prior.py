"""An earlier estimate as the prior of a new fit."""

import dataclasses
import math
from collections.abc import Callable, Collection, Iterator
from itertools import product
from typing import Any

import numpy as np

from simkit.core.arrays import Floats
from simkit.core.errors import InputError, warn
from simkit.core.parameters import STATE_NAMES
from simkit.determination.builder import Job
from simkit.determination.fitted_orbit import Coverage, FittedOrbit, Snapshot, dynamics_tables
from simkit.determination.motion import Dynamics
from simkit.determination.outcome import Outcome
from simkit.environment import time
from simkit.estimation.covariance import covariance_root
from simkit.estimation.filters.system import Step, linear_step
from simkit.estimation.prior import Prior
from simkit.scenario.schema import Scenario

_MOST_ROUNDS = 10
_SETTLED = 0.02  # sigmas
_TIME_KEYS = ("time", "start", "end")


def _counts_from_the_start(table: Any) -> bool:
    """Whether a force's settings hold a time that is written as elapsed."""
    if isinstance(table, list):
        return any(map(_counts_from_the_start, table))
    return isinstance(table, dict) and any(isinstance(table.get(key), float | int) for key in _TIME_KEYS)


class MappedPrior:
    """What an earlier estimate says at the start of `scenario`.

    `names` are its parameters that mean the same there; the others are integrated out. Its own dynamics
    carry it, and `fit` linearises them about the new solution, so that the result is that of one fit to all
    the data even where the covariance could not be mapped that far linearly.
    """

    def __init__(self, orbit: FittedOrbit, scenario: Scenario) -> None:
        self.orbit, self._tables = orbit, dynamics_tables(scenario)
        self.shift = float(time.since(orbit.epoch, scenario.epoch))
        self._begin = self._starting_point()
        self._root = covariance_root(self._begin.covariance)
        self._change = self._change_of_epoch()
        self._about = self._begin.values
        self.names = tuple(name for name in orbit.parameters if self._means_the_same(name))
        if lost := [name for name in orbit.parameters if name not in self.names]:
            warn(f"The prior's {', '.join(lost)} belong to its own passes or times, and were left out.")
        if self.shift and any(
            orbit.dynamics.get(key) != self._tables[key] for key in ("forces", "spacecraft")
        ):
            warn("The prior was carried to the start by its own forces, which differ from this fit's.")
        self._step = self._linearised()

    def _starting_point(self) -> Snapshot:
        orbit = self.orbit
        if self.shift and orbit.parameters[:6] != STATE_NAMES:
            raise InputError(
                "The prior held its state fixed, so it cannot be carried to another epoch. "
                f"Set time.start to {time.format_time(orbit.epoch)}."
            )
        if orbit.final and orbit.noise:
            if self.shift >= orbit.final.t:
                return orbit.final
            end = time.format_time(int(time.after(orbit.epoch, orbit.final.t)))
            if self.shift:
                raise InputError(
                    f"The prior is from a filter with process noise. Set time.start to {end} or later."
                )
            warn(
                f"The prior's estimate at its epoch was used. To go on from its final state, "
                f"set time.start to {end} or later."
            )
        return Snapshot(0.0, orbit.parameters, orbit.values, orbit.covariance)

    def _means_the_same(self, name: str) -> bool:
        if "_pass_bias." in name or "_pass_drift." in name:
            return False
        if name.startswith("site.") or "." not in name:
            return True
        key = name.partition(".")[0]
        mine, theirs = (
            [table for force, table in tables["forces"].items() if force.startswith(key)]
            for tables in (self._tables, self.orbit.dynamics)
        )
        return mine == theirs and not (self.shift and (_counts_from_the_start(mine) or ".linear." in name))

    def _change_of_epoch(self) -> Floats:
        """Biases are stated at the start, and a plain spin ties the inertial axes to the Earth there."""
        names, change = self._begin.names, np.eye(len(self._begin.names))
        if not self.shift:
            return change
        for index, name in enumerate(names):
            if name.endswith("_drift"):
                if (bias := f"{name.removesuffix('drift')}bias") not in names:
                    raise InputError(
                        f"The prior's {name} counts from its epoch, and it did not solve for {bias}. "
                        f"Solve for both, or set time.start to {time.format_time(self.orbit.epoch)}."
                    )
                change[names.index(bias), index] = self.shift
        if earth := self.orbit.scenario.earth:
            angle = math.radians(earth.rotation_rate) * self.shift
            change[:2, :2] = change[3:5, 3:5] = [
                [math.cos(angle), math.sin(angle)],
                [-math.sin(angle), math.cos(angle)],
            ]
            warn(
                "With [earth] rotation_rate the inertial axes are the Earth's at the start, so the prior was "
                f"turned by {math.degrees(angle):.6g} deg about z."
            )
        return change

    def _linearised(self) -> Step:
        """From the prior's own time to the new start."""
        orbit, x = self.orbit, self._about
        step = Step(x, x, np.eye(x.size), np.empty((x.size, 0)))
        if self.shift != self._begin.t:
            dynamics = Dynamics(
                orbit.propagator(self.shift, self.shift), orbit.parameters, orbit.held, strict=True
            )
            step = linear_step(dynamics, orbit.noise, len(orbit.parameters), x, self._begin.t, self.shift)
        end = self._change @ step.end
        for index, name in enumerate(self._begin.names):
            if name.endswith("_bias"):
                end[index] += self.shift * orbit.held.get(f"{name.removesuffix('bias')}drift", 0.0)
        return Step(x, end, self._change @ step.transition, self._change @ step.noise_root)

    @property
    def values(self) -> dict[str, float]:
        """At the new start: of `names`, and of the state."""
        carried = dict(zip(self._begin.names, self._step.end.tolist(), strict=True))
        return {name: carried.get(name, self.orbit[name]) for name in (*STATE_NAMES, *self.names)}

    def _belief(self, names: list[str]) -> tuple[Floats, Floats]:
        """The mean of these parameters, and their partials by the unit errors of the prior and the noise."""
        rows, step = [self._begin.names.index(name) for name in names], self._step
        root = np.hstack([step.transition @ self._root, step.noise_root])
        return step.moved(self._begin.values)[rows], root[rows]

    def fit(self, job: Job, solve: Callable[[Job], Outcome]) -> tuple[Job, Outcome]:
        """Solve `job` with this prior in place of its own, for the parameters that the two share."""
        names = [name for name in job.model.names if name in self.names]
        if not names:
            raise InputError("The prior and this fit have no parameter in common. Check [estimate.solve].")
        places = [job.model.names.index(name) for name in names]
        own, guess = job.problem, job.problem.guess
        iterations: tuple[Floats, ...] = ()
        for _ in range(_MOST_ROUNDS):
            mean, root = self._belief(names)
            prior = own.prior.with_block(places, Prior.from_root(mean, root))
            outcome = solve(
                dataclasses.replace(job, problem=dataclasses.replace(own, prior=prior, guess=guess))
            )
            settled = self.shift == self._begin.t or (
                guess is not own.guess and (abs(outcome.values - guess) < _SETTLED * outcome.sigmas).all()
            )
            iterations = iterations or outcome.iterations[:1]
            if settled or not outcome.converged:
                break
            guess, scale = outcome.values, np.linalg.norm(root, axis=1)
            errors = np.linalg.lstsq(root / scale[:, None], (guess[places] - mean) / scale)[0]
            self._about = self._begin.values + self._root @ errors[: len(self._root)]
            self._step = self._linearised()
        else:
            reason = "the prior is too loose to be carried this far; keep its epoch as the start"
            outcome = dataclasses.replace(outcome, converged=False, reason=reason)
        job = dataclasses.replace(job, problem=dataclasses.replace(own, prior=prior))
        return job, outcome if guess is own.guess else outcome.begun_with(iterations[0])

    def doubts(self, job: Job, coverage: tuple[Coverage, ...], known: Collection[str]) -> Iterator[str]:
        """Ways in which the prior and the fit do not match. `known` are the new model's parameters."""
        if absent := [name for name in self.names if name not in known]:
            yield f"This model has no {', '.join(absent)}, so that part of the prior was left out."
        new = [
            name
            for name in job.model.names
            if name not in self.orbit.parameters and (name in job.model.force_names or self._saw(name))
        ]
        if new:
            yield (
                f"The prior did not solve for {', '.join(new)}, and so took them as exact; "
                "its covariance may be too small."
            )
        for old, fresh in product(self.orbit.coverage, coverage):
            if old[:2] == fresh[:2] and old.first <= fresh.last and fresh.first <= old.last:
                yield (
                    f"The prior already rests on {old.type} from {old.site!r} in the same span of time. "
                    "Rows that are in both count twice, and make the covariance too small."
                )
                return

    def _saw(self, name: str) -> bool:
        """Whether a tracking parameter bore on the prior's data."""
        return "_pass_" not in name and any(
            name.startswith(f"site.{each.site}.") for each in self.orbit.coverage
        )
