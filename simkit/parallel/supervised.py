"""Running what may hang or crash in a process of its own, which is stopped at a time limit."""

import os
import pickle
import signal
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from typing import IO, Any, NamedTuple, Self

from simkit.core.errors import InputError
from simkit.parallel.workers import follow_parent, pack, run_here

_SERVE = (
    "import pickle, sys; sys.path[:] = pickle.load(sys.stdin.buffer); "
    "from simkit.parallel.supervised import serve; serve()"
)


class Ended(NamedTuple):
    """How a process ended. A negative status is the signal that ended it."""

    status: int
    timed_out: bool


def _kill(process: subprocess.Popen[bytes]) -> None:
    """With all that it has started, where the system has groups of processes."""
    with suppress(ProcessLookupError, PermissionError):
        if sys.platform == "win32":
            process.kill()
        else:
            os.killpg(process.pid, signal.SIGKILL)


@contextmanager
def _started(words: Sequence[str], **streams: Any) -> Iterator[subprocess.Popen[bytes]]:
    with suppress(BrokenPipeError), subprocess.Popen(words, start_new_session=True, **streams) as process:
        try:
            yield process
        finally:
            if process.returncode is None:
                _kill(process)


@contextmanager
def _deadline(process: subprocess.Popen[bytes], seconds: float | None) -> Iterator[threading.Event]:
    """Kill the process if the block lasts too long, and set the event."""
    passed = threading.Event()

    def stop() -> None:
        passed.set()
        _kill(process)

    timer = threading.Timer(min(seconds or threading.TIMEOUT_MAX, threading.TIMEOUT_MAX), stop)
    timer.start()
    try:
        yield passed
    finally:
        timer.cancel()
        timer.join()


class _Terminated(BaseException):
    """A signal to end this process, which has to wait for some cleaning up."""


@contextmanager
def ending_cleanly() -> Iterator[None]:
    """Let the block unwind before SIGTERM or SIGHUP ends this process. They do not reach what it started."""

    def unwind(number: int, _: object) -> None:
        for each in caught:
            signal.signal(each, signal.SIG_IGN)
        raise _Terminated(number)

    endings = () if sys.platform == "win32" else (signal.SIGTERM, signal.SIGHUP)
    may_catch = threading.current_thread() is threading.main_thread()
    caught = [number for number in endings if may_catch and signal.getsignal(number) == signal.SIG_DFL]
    try:
        with ExitStack() as stack:
            for number in caught:
                stack.callback(signal.signal, number, signal.signal(number, unwind))
            yield
    except _Terminated as ending:
        signal.raise_signal(ending.args[0])


def tail(log: IO[bytes], most: int) -> str:
    """The last bytes of a log, as text."""
    log.seek(max(log.seek(0, os.SEEK_END) - most, 0))
    return log.read().decode(errors="replace")


def _taken(log: IO[bytes], most: int) -> str:
    """The end of a log, which is then empty."""
    text = tail(log, most)
    log.truncate(0)
    log.seek(0)
    return text


def run_program(words: Sequence[str], seconds: float | None, most: int) -> tuple[Ended, str]:
    """Run a program with no shell and no input. Returns how it ended, and the last of what it printed."""
    with tempfile.TemporaryFile(buffering=0) as log:
        with (
            _started(words, stdin=subprocess.DEVNULL, stdout=log, stderr=log) as process,
            _deadline(process, seconds) as passed,
        ):
            status = process.wait()
        return Ended(status, passed.is_set()), _taken(log, most)


class Supervised:
    """A context in which `call` runs a function in another Python, which is started anew after any loss.

    A new process first runs `warm_up` on its argument, outside the time limit.
    """

    def __init__(self, function: Callable[[Any], Any], warm_up: Callable[[Any], None]) -> None:
        self._functions = pack((function, warm_up))
        self._process: subprocess.Popen[bytes] | None = None
        self._stack = ExitStack()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._stop()

    def _stop(self) -> None:
        self._stack.close()
        self._process = None

    def _ask(self, *messages: bytes) -> Any:
        """The reply, or `Ended`."""
        assert self._process and self._process.stdin and self._process.stdout
        try:
            self._process.stdin.write(b"".join(messages))
            self._process.stdin.flush()
            return pickle.load(self._process.stdout)
        except (OSError, EOFError, pickle.UnpicklingError):
            return Ended(self._process.wait(), False)

    def _start(self, argument: bytes, most: int) -> subprocess.Popen[bytes]:
        self._log = self._stack.enter_context(tempfile.TemporaryFile(buffering=0))  # noqa: SIM115
        streams = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": self._log}
        self._process = self._stack.enter_context(_started([sys.executable, "-u", "-c", _SERVE], **streams))
        if isinstance(self._ask(pack(sys.path), self._functions, argument), Ended):
            cause = _taken(self._log, most).strip().rpartition("\n")[2]
            raise InputError(f"A time limit needs a second Python process, which could not start: {cause}")
        return self._process

    def call(self, argument: Any, seconds: float | None, most: int) -> tuple[Any, str]:
        """The function's result, or `Ended`; and the last of what it printed."""
        packed = pack(argument)
        process = self._process or self._start(packed, most)
        with _deadline(process, seconds) as passed:
            result = self._ask(packed)
        printed = _taken(self._log, most)
        if passed.is_set():
            result = Ended(process.wait(), True)
        if isinstance(result, Ended):
            self._stop()
        return result, printed


def serve() -> None:
    """The other end of `Supervised`. The function gets no input, and all that it prints goes to the log."""
    follow_parent(os.getppid())
    requests, replies = sys.stdin.buffer, os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    sys.stdin = open(os.devnull)  # noqa: SIM115, PTH123
    function, next_function = pickle.load(requests)
    with suppress(EOFError):
        while True:
            argument = pickle.load(requests)
            replies.write(pack(run_here(next_function, argument)))
            replies.flush()
            next_function = function
