"""What a study needs of an outside estimator, whatever its kind."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Self

from simkit.compiled.lanes import WIDTH
from simkit.determination.problem import Problem
from simkit.estimation.solution import Solution
from simkit.scenario.schema import Scenario

MOST_OUTPUT = 8000  # characters kept of what an estimator printed: the last, where the error is


class Attempt(NamedTuple):
    """An estimator's work on one trial: its solution, the time that it took, and what it printed."""

    solution: Solution
    seconds: float
    output: str = ""


Solver = Callable[[Problem, int], Attempt]  # of a problem and the number of its trial


def failure(reason: str) -> Solution:
    return Solution(converged=False, reason=reason)


def out_of_time(limit: float | None) -> Solution:
    return failure(f"it was stopped at the time limit of {limit:g} s")


def exit_reason(status: int) -> str:
    """Of a process that ended badly."""
    return f"it was ended by signal {-status}" if status < 0 else f"it exited with status {status}"


@dataclass(frozen=True, eq=False)
class Outside(ABC):
    """`time_limit` is in seconds, for one trial."""

    name: str
    time_limit: float | None

    kind: ClassVar[str]
    fewest_trials: ClassVar[int] = WIDTH  # in a part of the study

    @property
    def start_up(self) -> float:
        """Roughly the seconds that `running` costs, beside those of the trials."""
        return 0.0

    @abstractmethod
    def code(self) -> str:
        """A fingerprint, which differs once the estimator has been changed."""

    @abstractmethod
    def running(self, scenario: Scenario) -> AbstractContextManager[Solver]:
        """A context in which it solves trials, and never raises for one. The scenario is not handed on."""

    def watch(self) -> Callable[[], bool]:
        """A function that says whether it has been edited since now. What it alters itself is no edit."""
        before = self.code()
        return lambda: self.code() != before

    def prepare(self, scenario: Scenario, problem: Problem) -> None:  # noqa: B027
        """Before the first trial: refuse, or warn of, whatever would hold for all of them."""

    def for_case(self, number: int) -> Self:
        """The estimator of one case of a sweep, counted from 1."""
        return self

    def record(self) -> dict[str, Any]:
        """For a manifest, which describes the estimator and can never run it."""
        return {"name": self.name, "kind": self.kind, "code": self.code(), "time_limit_s": self.time_limit}
