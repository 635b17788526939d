"""An estimator that is a program, which is run on each trial's folder."""

import hashlib
import shlex
import shutil
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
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
from simkit.parallel.supervised import ending_cleanly, run_program
from simkit.scenario.manifest import input_record
from simkit.scenario.schema import Scenario

FOLDER = "{folder}"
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


def _beginning(path: Path, size: int | None) -> bytes | None:
    """A digest of a file's first bytes, or of all of them."""
    try:
        with path.open("rb") as file:
            return hashlib.sha256(file.read(size)).digest()
    except OSError:
        return None


@dataclass(frozen=True, eq=False)
class Program(Outside):
    command: Command

    kind = "command"
    fewest_trials = 1

    def _files(self) -> list[Path]:
        if not (program := shutil.which(self.command.words[0])):
            raise InputError(
                f"There is no program {self.command.words[0]!r} that can be run. Give its path, "
                "and put its interpreter before a script."
            )
        return [Path(program), *self.command.files]

    def code(self) -> str:
        """Of the words, the program and the files that they name."""
        records = [input_record(path)["sha256"] for path in self._files()]
        return hashlib.sha256(repr([self.command.words, records]).encode()).hexdigest()

    def watch(self) -> Callable[[], bool]:
        """It may add to a log that it is named, but not to the first file, which is its script."""
        sizes = {path: path.stat().st_size if k > 1 else None for k, path in enumerate(self._files())}
        before = {path: _beginning(path, size) for path, size in sizes.items()}
        return lambda: any(_beginning(path, size) != before[path] for path, size in sizes.items())

    def record(self) -> dict[str, Any]:
        return super().record() | {"command": self.command.words}

    def prepare(self, scenario: Scenario, problem: Problem) -> None:
        with tempfile.TemporaryDirectory() as folder:  # for the warnings of the files' writers
            write_problem(Path(folder), scenario, problem, 0)

    def running(self, scenario: Scenario) -> AbstractContextManager[Solver]:
        return nullcontext(partial(self._solve, scenario))

    def _solve(self, scenario: Scenario, problem: Problem, number: int) -> Attempt:
        with (
            ending_cleanly(),
            tempfile.TemporaryDirectory(prefix="simkit-", ignore_cleanup_errors=True) as parent,
        ):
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
