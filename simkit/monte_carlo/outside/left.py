"""Answers that a program has left in the folders of `simkit trials`."""

import hashlib
import math
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Self

import numpy as np

from simkit.core.documents import read_json
from simkit.core.errors import InputError, warn
from simkit.determination.problem import Problem
from simkit.monte_carlo.outside.estimator import MOST_OUTPUT, Attempt, Outside, Solver, failure
from simkit.monte_carlo.outside.folder import ANSWERS, PROBLEM_FORMAT, read_answer
from simkit.parallel.supervised import tail
from simkit.scenario.manifest import input_record
from simkit.scenario.schema import Scenario

_LOG = "output.txt"
_REMEDY = "Write the trials again with `simkit trials`."


def trial_folder(folder: Path, number: int) -> Path:
    return folder / "trials" / str(number)


def case_folder(folder: Path, number: int) -> Path:
    return folder / "sweep" / str(number)


def _require_same(folder: Path, problem: Problem, number: int) -> None:
    """The truth is drawn again to score an answer, so it must be that of the folder's problem."""
    keys = ("trial", "parameters", "guess")
    stored = read_json(folder / "problem.json", "a trial's problem", PROBLEM_FORMAT, keys, _REMEDY)
    try:
        alike = np.allclose(stored["guess"], problem.guess, rtol=1e-10, atol=1e-300)
    except (TypeError, ValueError):
        alike = False
    if not alike or (stored["trial"], stored["parameters"]) != (number, list(problem.parameters)):
        raise InputError(f"{folder} does not hold trial {number} of the study in its manifest. {_REMEDY}")


@dataclass(frozen=True, eq=False)
class LeftAnswers(Outside):
    folder: Path

    kind = "folder"

    def answers(self) -> list[Path]:
        return sorted(path for name in ANSWERS for path in self.folder.glob(f"trials/*/{name}"))

    def code(self) -> str:
        records = [(path.parent.name, input_record(path)) for path in self.answers() if path.is_file()]
        return hashlib.sha256(repr(records).encode()).hexdigest()

    def prepare(self, scenario: Scenario, problem: Problem) -> None:
        count, names = scenario.montecarlo.trials, {path.parent.name for path in self.answers()}
        if others := len(names - set(map(str, range(count)))):
            warn(f"{others} answers in {self.folder} are not scored: `simkit trials` last asked for {count}.")

    def for_case(self, number: int) -> Self:
        return replace(self, folder=case_folder(self.folder, number))

    def running(self, scenario: Scenario) -> AbstractContextManager[Solver]:
        return nullcontext(partial(self._read, scenario))

    def _read(self, scenario: Scenario, problem: Problem, number: int) -> Attempt:
        if not (folder := trial_folder(self.folder, number)).is_dir():
            return Attempt(failure("its folder is missing"), math.nan)
        if (folder / "problem.json").exists():  # only the answers may have been copied back
            _require_same(folder, problem, number)
        printed = ""
        if (folder / _LOG).is_file():
            with (folder / _LOG).open("rb") as log:
                printed = tail(log, MOST_OUTPUT)
        return Attempt(read_answer(folder, scenario, problem), math.nan, printed)
