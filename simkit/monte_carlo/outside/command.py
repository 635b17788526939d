"""An estimator that is a program, which is run on each trial's folder."""

import hashlib
import shlex
import shutil
import sys
import tempfile
import time
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from functools import partial
from os import PathLike, fspath
from os.path import isfile
from pathlib import Path
from typing import Any

from simkit.core.errors import InputError, collect_warnings
from simkit.determination.problem import Problem
from simkit.monte_carlo.outside.estimator import (
    MOST_OUTPUT,
    Attempt,
    Outside,
    Solver,
    exit_reason,
    failure,
    out_of_time,
)
from simkit.monte_carlo.outside.folder import read_answer, write_problem
from simkit.parallel.supervised import run_program
from simkit.scenario.manifest import input_record
from simkit.scenario.schema import Scenario

FOLDER = "{folder}"
_HALF = 32  # of the digits of a fingerprint
_SHELL_WORDS = ("|", "||", "&", "&&", ";", "<", ">", ">>", "2>", "2>&1")


class Command:
    """A program as an estimator: `Command("python fit.py {folder}")`, or the same as a list of words.

    It is run with no shell, from the current folder, with `{folder}` replaced by that of a trial.
    """

    def __init__(self, command: str | Sequence[str | PathLike[str]]) -> None:
        try:
            if isinstance(command, str):
                self.words = shlex.split(
                    command.replace("\\", "\\\\") if sys.platform == "win32" else command
                )
            else:
                self.words = [fspath(word) for word in command]
        except (TypeError, ValueError) as error:
            raise InputError(f"The command {command!r} cannot be split into words: {error}.") from None
        if not any(FOLDER in word for word in self.words[1:]):
            raise InputError(f"The command must name a trial's folder, as in 'python fit.py {FOLDER}'.")
        if isinstance(command, str) and (shell := [word for word in self.words if word in _SHELL_WORDS]):
            raise InputError(f"The command runs with no shell, so {shell[0]!r} would not work. Use a script.")

    def __repr__(self) -> str:
        return f"Command({self.words!r})"

    @property
    def files(self) -> list[Path]:
        """Those that the words after the program name, alone or as in --option=FILE."""
        named = (text for word in self.words[1:] for text in (word, word.partition("=")[2]))
        # Unlike a Path, this takes a word that is too long to name a file.
        return [Path(text) for text in named if isfile(text)]  # noqa: PTH113

    @property
    def name(self) -> str:
        """The words that do not hold the folder, with paths cut to their last part: "python fit.py"."""
        return " ".join(Path(word).name or word for word in self.words if FOLDER not in word)[:60]


@dataclass(frozen=True, eq=False)
class Program(Outside):
    command: Command

    kind = "command"
    fewest_trials = 1

    def code(self) -> str:
        """Of the words, the program and the files that they name."""
        if not (program := shutil.which(self.command.words[0])):
            raise InputError(
                f"There is no program {self.command.words[0]!r} that can be run. Give its path, "
                "and put its interpreter before a script."
            )
        records = [input_record(path)["sha256"] for path in (Path(program), *self.command.files)]
        halves = (self.command.words, records[:2]), records[2:]
        return "".join(hashlib.sha256(repr(half).encode()).hexdigest()[:_HALF] for half in halves)

    def changed_itself(self, before: str, after: str) -> bool:
        """It may add to a log that it is named. The program and the first file, its script, are its code."""
        return before[:_HALF] == after[:_HALF]

    def record(self) -> dict[str, Any]:
        return super().record() | {"command": self.command.words}

    def prepare(self, scenario: Scenario, problem: Problem) -> None:
        with tempfile.TemporaryDirectory() as folder:  # for the warnings of the files' writers
            write_problem(Path(folder), scenario, problem, 0)

    def running(self, scenario: Scenario) -> AbstractContextManager[Solver]:
        return nullcontext(partial(self._solve, scenario))

    def _solve(self, scenario: Scenario, problem: Problem, number: int) -> Attempt:
        with tempfile.TemporaryDirectory(prefix="simkit-", ignore_cleanup_errors=True) as parent:
            folder = Path(parent) / str(number)
            folder.mkdir()
            with collect_warnings(quietly=True):
                write_problem(folder, scenario, problem, number)
            words, began = (
                [word.replace(FOLDER, str(folder)) for word in self.command.words],
                time.perf_counter(),
            )
            try:
                ended, printed = run_program(words, self.time_limit, MOST_OUTPUT)
            except OSError as error:
                return Attempt(failure(f"it could not be started: {error.strerror}"), 0.0)
            seconds, printed = time.perf_counter() - began, printed.replace(str(folder), FOLDER)
            if ended.timed_out:
                return Attempt(out_of_time(self.time_limit), seconds, printed)
            if ended.status:
                last = printed.strip().rpartition("\n")[2][:200]
                reason = f"{exit_reason(ended.status)}: {last}" if last else exit_reason(ended.status)
                return Attempt(failure(reason), seconds, printed)
            return Attempt(read_answer(folder, scenario, problem), seconds, printed)
