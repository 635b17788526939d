"""An estimator that is a Python function."""

import io
import os
import sys
import threading
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, redirect_stderr, redirect_stdout
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, TextIO

from simkit.core.code_digest import digest, holds_generator
from simkit.core.errors import warn
from simkit.determination.problem import Problem
from simkit.monte_carlo.outside.answers import checked
from simkit.monte_carlo.outside.estimator import (
    MOST_OUTPUT,
    Attempt,
    Outside,
    Solver,
    exit_reason,
    failure,
    out_of_time,
)
from simkit.parallel.supervised import Ended, Supervised
from simkit.scenario.schema import Scenario

_NEW_PROCESS = 2.0  # s, with its imports
_MOST_REASON = 300


class _Copying:
    """Passes text on to a stream, and keeps the end of it in `kept`."""

    def __init__(self, stream: TextIO | None, kept: list[str]) -> None:
        self._stream, self._kept = stream or io.StringIO(), kept

    def write(self, text: str) -> int:
        self._kept.append(text)
        del self._kept[:-MOST_OUTPUT]
        return self._stream.write(text)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)


def _attempt(function: Callable[[Problem], Any], problem: Problem, copying: bool) -> Attempt:
    """`copying` keeps what it prints, which is otherwise for the caller to gather."""
    printed: list[str] = []
    began = time.perf_counter()
    with ExitStack() as stack:
        stack.callback(os.chdir, Path.cwd())  # the study's folder may be relative
        if copying:
            stack.enter_context(redirect_stdout(_Copying(sys.stdout, printed)))
            stack.enter_context(redirect_stderr(_Copying(sys.stderr, printed)))
        try:
            returned = function(problem)
        except (Exception, SystemExit) as error:
            theirs = error.__traceback__ and error.__traceback__.tb_next
            printed += traceback.format_exception(type(error), error, theirs)
            words = " ".join(f"{type(error).__name__}: {error}".split()).removesuffix(":")
            returned = failure(f"it raised {words[:_MOST_REASON]}")
    seconds = time.perf_counter() - began
    return Attempt(checked(returned, problem), seconds, "".join(printed))


@dataclass(frozen=True, eq=False)
class Function(Outside):
    """It runs in the study's own process; with a time limit, in another, which can be stopped."""

    function: Callable[[Problem], Any]

    kind = "function"

    @property
    def start_up(self) -> float:
        return _NEW_PROCESS if self.time_limit else 0.0

    def code(self) -> str:
        return digest(self.function)

    def watch(self) -> Callable[[], bool]:
        return lambda: False  # its code is in memory

    def prepare(self, scenario: Scenario, problem: Problem) -> None:
        _compile_kernels(problem)
        if holds_generator(self.function):
            warn(
                f"The estimator {self.name!r} holds a random generator. Workers copy it, so trials may "
                "repeat its draws. Make one in each call, with np.random.default_rng(problem.seed)."
            )

    @contextmanager
    def running(self, scenario: Scenario) -> Iterator[Solver]:
        if not self.time_limit:
            # All threads share the standard streams, so on Dask's those are left to the worker's log.
            alone = threading.current_thread() is threading.main_thread()
            yield lambda problem, _: _attempt(self.function, problem, alone)
            return
        with Supervised(partial(_attempt, self.function, copying=False), _compile_kernels) as process:
            yield partial(self._supervised, process)

    def _supervised(self, process: Supervised, problem: Problem, _: int) -> Attempt:
        began = time.perf_counter()
        result, printed = process.call(problem, self.time_limit, MOST_OUTPUT)
        if not isinstance(result, Ended):
            return Attempt(result.solution, result.seconds, printed + result.output)
        solution = out_of_time(self.time_limit) if result.timed_out else failure(exit_reason(result.status))
        return Attempt(solution, time.perf_counter() - began, printed)


def _compile_kernels(problem: Problem) -> None:
    """So that no trial is charged the time for it."""
    problem.jacobian(problem.guess)
