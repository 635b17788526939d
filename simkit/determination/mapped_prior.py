"""An earlier estimate as the prior of a new fit."""

import dataclasses
import math
from collections.abc import Iterator, Mapping
from itertools import product
from typing import Any

import numpy as np

from simkit.core.arrays import Floats
from simkit.core.errors import InputError, warn
from simkit.core.parameters import (
    FORCE_KINDS,
    PASS_KINDS,
    STATE_NAMES,
    Kind,
    Parameter,
)
from simkit.determination.coefficients import COEFFICIENTS, area_factor
from simkit.determination.fitted_orbit import FittedOrbit, Snapshot, coverage_of, dynamics_tables
from simkit.determination.motion import Dynamics
from simkit.determination.problem import Problem
from simkit.determination.solving import solve_one
from simkit.environment import time
from simkit.estimation.convergence import judge
from simkit.estimation.covariance import covariance_root
from simkit.estimation.filters.system import Step, linear_step
from simkit.estimation.prior import Prior
from simkit.estimation.solution import Iteration, Solution, Stop
from simkit.scenario import selectors
from simkit.scenario.estimate import Estimation
from simkit.scenario.schema import Scenario

_MOST_ROUNDS = 10
_SETTLED = 0.02  # sigmas
_FORCE_KEYS = {Kind.MANOEUVRE: "manoeuvres", Kind.EMPIRICAL: "empirical", Kind.EMPIRICAL_RATE: "empirical"}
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

    def __init__(self, orbit: FittedOrbit, scenario: Scenario, known: Mapping[str, Parameter]) -> None:
        """`known` are the parameters of the new fit's forces and measurements."""
        self._known = known
        biases = {(p.owner, p.type): name for name, p in known.items() if p.kind is Kind.BIAS}
        self._bias_of = {name: biases[p.owner, p.type] for name, p in known.items() if p.kind is Kind.DRIFT}
        self.orbit, self._tables = orbit, dynamics_tables(scenario)
        self.shift = float(time.since(orbit.epoch, scenario.epoch))
        self._begin = self._starting_point()
        self._root = covariance_root(self._begin.covariance)
        self._about = self._begin.values
        self.names = tuple(name for name in orbit.parameters if self._means_the_same(name))
        if lost := [name for name in orbit.parameters if name not in self.names]:
            warn(
                f"The prior's {', '.join(lost)} held only for its own passes, times or force model, "
                "so that part of it was left out."
            )
        self._change = self._change_of_epoch() * self._change_of_spacecraft(scenario)[:, None]
        if self.shift and any(
            orbit.dynamics.get(key) != self._tables[key] for key in ("forces", "spacecraft")
        ):
            warn("The prior was carried to the start by its own forces, which differ from this fit's.")
        for model in orbit.in_python if self.shift else ():
            if any(parameter.name in self.names for parameter in model.parameters({})):
                warn(
                    f"{model.title} counts `t` from the start, which has moved by {self.shift:g} s. The "
                    "prior's values of its parameters were kept, which is right only if it does not use `t`."
                )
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
        if name in COEFFICIENTS and name in self._known:
            return area_factor(name, self.orbit.dynamics, self._tables) is not None
        kind = self._known[name].kind if name in self._known else None
        if kind not in _FORCE_KEYS:
            return kind not in PASS_KINDS
        mine, theirs = (
            tables["forces"].get(_FORCE_KEYS[kind]) for tables in (self._tables, self.orbit.dynamics)
        )
        return mine == theirs and not (
            self.shift and (_counts_from_the_start(mine) or kind is Kind.EMPIRICAL_RATE)
        )

    def _change_of_spacecraft(self, scenario: Scenario) -> Floats:
        """A factor on each parameter, which is 1 but for cd and cr."""
        orbit, factors = self.orbit, np.ones(len(self._begin.names))
        for name in (name for name in COEFFICIENTS if name in self.names and name in self._known):
            factor = area_factor(name, orbit.dynamics, self._tables) or 1.0
            if "mass" not in orbit.parameters:  # else the prior's mass comes along
                given = {key: value for key, value in scenario.estimate.guess.items() if key == "mass"}
                guessed = selectors.resolve(given, self._known.values(), "estimate.guess")
                mass = guessed.get("mass", self._known["mass"].value)
                factor *= mass / orbit.held.get("mass", orbit.dynamics["spacecraft"].get("mass", mass))
            if not math.isclose(factor, 1.0):
                warn(f"The prior's {name} was multiplied by {factor:.6g}, for this fit's area and mass.")
                factors[self._begin.names.index(name)] = factor
        return factors

    def _change_of_epoch(self) -> Floats:
        """Biases are stated at the start, and a plain spin ties the inertial axes to the Earth there."""
        names, change = self._begin.names, np.eye(len(self._begin.names))
        if not self.shift:
            return change
        for index, name in enumerate(names):
            if name in self._bias_of:
                if (bias := self._bias_of[name]) not in names:
                    raise InputError(
                        f"The prior's {name} counts from its epoch, and it did not solve for {bias}. "
                        f"Solve for both, or set time.start to {time.format_time(self.orbit.epoch)}."
                    )
                change[names.index(bias), index] = self.shift
        if earth := self.orbit.models.earth:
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
        for drift, bias in self._bias_of.items():
            if drift in orbit.held and bias in self._begin.names:
                end[self._begin.names.index(bias)] += self.shift * orbit.held[drift]
        return Step(x, end, self._change @ step.transition, self._change @ step.noise_root)

    @property
    def values(self) -> dict[str, float]:
        """At the new start: of `names`, and of the state."""
        carried = dict(zip(self._begin.names, self._step.end.tolist(), strict=True))
        return {name: carried.get(name, self.orbit[name]) for name in (*STATE_NAMES, *self.names)}

    def _mean_and_root(self, names: list[str]) -> tuple[Floats, Floats]:
        """The mean of these parameters, and their partials by the unit errors of the prior and the noise."""
        rows, step = [self._begin.names.index(name) for name in names], self._step
        root = np.hstack([step.transition @ self._root, step.noise_root])
        return step.moved(self._begin.values)[rows], root[rows]

    def fit(self, problem: Problem, settings: Estimation) -> tuple[Problem, Solution]:
        """Solve `problem` with this prior in place of its own, for the parameters that the two share."""
        names = [name for name in problem.parameters if name in self.names]
        if not names:
            raise InputError("The prior and this fit have no parameter in common. Check [estimate.solve].")
        places = [problem.parameters.index(name) for name in names]
        guess = problem.guess
        iterations: tuple[Iteration, ...] = ()
        for _ in range(_MOST_ROUNDS):
            mean, root = self._mean_and_root(names)
            prior = problem.prior.with_block(places, Prior.from_root(mean, root))
            solution = solve_one(dataclasses.replace(problem, prior=prior, guess=guess), settings)
            settled = self.shift == self._begin.t or (
                guess is not problem.guess
                and (abs(solution.values - guess) < _SETTLED * solution.sigmas).all()
            )
            iterations = iterations or solution.iterations[:1]
            if settled or not solution.converged:
                break
            guess, scale = solution.values, np.linalg.norm(root, axis=1)
            errors = np.linalg.lstsq(root / scale[:, None], (guess[places] - mean) / scale)[0]
            self._about = self._begin.values + self._root @ errors[: len(self._root)]
            self._step = self._linearised()
        else:
            reason = "the prior is too loose to be carried this far; keep its epoch as the start"
            solution = judge(dataclasses.replace(solution, stop=Stop.LIMIT, reason=reason), problem, math.inf)
        if guess is not problem.guess:
            solution = dataclasses.replace(solution, iterations=iterations + solution.iterations)
        return dataclasses.replace(problem, prior=prior), solution

    def mismatches(self, problem: Problem) -> Iterator[str]:
        """Warnings of the ways in which the prior and the fit do not match."""
        known = {*STATE_NAMES, *problem.dynamics.propagator.parameters, *problem.measurements.parameters}
        if absent := [name for name in self.names if name not in known]:
            yield f"This model has no {', '.join(absent)}, so that part of the prior was left out."
        new = [
            parameter.name
            for parameter in problem.layout.parameters
            if parameter.name not in self.orbit.parameters and self._bore_on_it(parameter)
        ]
        if new:
            yield (
                f"The prior did not solve for {', '.join(new)}, and so took them as exact; "
                "its covariance may be too small."
            )
        for old, fresh in product(self.orbit.coverage, coverage_of(problem)):
            if old[:2] == fresh[:2] and old.first <= fresh.last and fresh.first <= old.last:
                yield (
                    f"The prior already rests on {old.type} from {old.site!r} in the same span of time. "
                    "Rows that are in both count twice, and make the covariance too small."
                )
                return

    def _bore_on_it(self, parameter: Parameter) -> bool:
        """Whether a parameter bore on the prior's data."""
        if parameter.owner.role != "site" or parameter.kind in PASS_KINDS:
            return parameter.kind in FORCE_KINDS
        return any(each.site == parameter.owner.name for each in self.orbit.coverage)
