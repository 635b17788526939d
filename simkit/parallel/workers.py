"""Running the parts of a study here, in local processes, or on a Dask cluster.

A worker is sent all that it needs and sends back bytes, so it shares no disk with the caller.
This module imports nothing heavy, so that a new process is soon ready for a signal.
"""

import io
import logging
import os
import pickle
import signal
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, CancelledError, wait
from contextlib import ExitStack, suppress
from pathlib import Path, PurePath
from typing import Any, Self

import cloudpickle

from simkit._version import __version__
from simkit.core.errors import InputError

Files = dict[str, bytes]
Work = Callable[[Any], Files]

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_QUEUED = 3  # parts for each worker, so that none waits for its next
_WORTH_PROCESSES = 3.0  # s of work; less is done before a new process has started
_REGISTRY_LOCK = threading.Lock()  # cloudpickle has one list of the modules that it sends whole
_RESUME = "With an output folder, the same command resumes from the parts that are finished."


def _local_path(text: str) -> Path:
    return Path(text)


class _Packer(cloudpickle.Pickler):  # type: ignore[misc]
    """Sends lambdas and the functions of a script or a notebook whole.

    Paths go as text, since no system can make another's kind of path.
    """

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, PurePath):
            return _local_path, (value.as_posix(),)
        return super().reducer_override(value)


def _pickled(value: Any) -> bytes:
    buffer = io.BytesIO()
    _Packer(buffer).dump(value)
    return buffer.getvalue()


def pack(value: Any) -> bytes:
    """A pickle that a worker on any operating system can load.

    The user's loose modules go whole, since a worker may lack their files, or find them edited. Where they
    hold what cannot be pickled, such as a loaded C library, the worker imports them.
    """
    from simkit.core.user_code import loose_modules

    with (
        _REGISTRY_LOCK,
        ExitStack() as registered,
        suppress(pickle.PicklingError, TypeError, AttributeError, ValueError),
    ):
        for module in loose_modules():
            if module.__name__ not in cloudpickle.cloudpickle.list_registry_pickle_by_value():
                cloudpickle.register_pickle_by_value(module)
                registered.callback(cloudpickle.unregister_pickle_by_value, module)
        return _pickled(value)
    return _pickled(value)


def _perform(version: str, work: bytes, task: bytes) -> Files:
    if version != __version__:
        raise InputError(
            f"A worker has simkit {__version__}, and this is {version}. Install the same on all."
        )
    return run_here(pickle.loads(work), pickle.loads(task))


def run_here(work: Work, task: Any) -> Files:
    """Threads in BLAS would only compete with the workers, and could alter the last bits."""
    from threadpoolctl import threadpool_limits

    with threadpool_limits(1, user_api="blas"):
        return work(task)


def follow_parent(parent: int) -> None:
    """Leave Ctrl-C to the parent, and do not outlive it if it is killed."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os.kill(os.getpid(), signal.SIGTERM)  # which lets it stop any program that it has started
        time.sleep(2.0)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


class Workers:
    """A context in which `map` spreads work. By default it uses every core, unless the work is short."""

    def __init__(self, count: int | None = None, scheduler: str | None = None) -> None:
        if count is not None and (isinstance(count, bool) or not hasattr(count, "__index__") or count < 1):
            raise InputError(f"workers is {count!r}; it must be a whole number of at least 1.")
        if count is not None and scheduler is not None:
            raise InputError("A cluster has its own workers. Give either workers or scheduler.")
        self._asked, self._scheduler = count, scheduler
        self._pool: Any = None
        self._client: Any = None
        self._stack = ExitStack()

    def __enter__(self) -> Self:
        if self._scheduler is not None:
            self._client = self._stack.enter_context(_connect(self._scheduler))
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    @property
    def count(self) -> int:
        """How many parts can be worked on at once."""
        if self._client:
            return max(sum(self._client.nthreads().values()), 1)
        if self._asked:
            return int(self._asked)
        from loky import cpu_count

        return int(cpu_count())

    def map(self, work: Work, tasks: Sequence[Any], seconds: float) -> Iterator[tuple[Any, Files]]:
        """Each task with its files, as they finish. `seconds` is a guess at the time that all would take."""
        if self._client:
            return self._on_cluster(work, deque(tasks))
        short = self._asked is None and self._pool is None and seconds < _WORTH_PROCESSES
        if short or min(len(tasks), self.count) <= 1:
            return ((task, run_here(work, task)) for task in tasks)
        return self._in_processes(work, deque(tasks))

    def _in_processes(self, work: Work, waiting: deque[Any]) -> Iterator[tuple[Any, Files]]:
        """This process is one of the workers, so no time is lost while the others start."""
        from loky import BrokenProcessPool, ProcessPoolExecutor

        others = min(self.count, len(waiting)) - 1
        if self._pool is None:
            self._pool = ProcessPoolExecutor(
                others, initializer=follow_parent, initargs=(os.getpid(),), env=_ONE_THREAD
            )
            self._stack.callback(self._pool.shutdown, kill_workers=True)
        packed = pack(work)
        running: dict[Any, Any] = {}
        try:
            while waiting or running:
                while len(running) < others * min(_QUEUED, len(waiting)):
                    task = waiting.popleft()
                    running[self._pool.submit(_perform, __version__, packed, pack(task))] = task
                if waiting:
                    task = waiting.popleft()
                    yield task, run_here(work, task)
                for future in wait(running, 0 if waiting else None, FIRST_COMPLETED).done:
                    yield running.pop(future), future.result()
        except BrokenProcessPool:
            raise InputError(
                f"A worker process died, perhaps for lack of memory: try fewer workers. {_RESUME}"
            ) from None

    def _on_cluster(self, work: Work, waiting: deque[Any]) -> Iterator[tuple[Any, Files]]:
        import distributed

        client, finished = self._client, distributed.as_completed(loop=self._client.loop)
        running: dict[Any, Any] = {}
        try:
            if waiting and not client.nthreads():
                logging.getLogger("simkit").warning("Waiting for a worker to join %s", self._scheduler)
            # As a task, unlike scattered data, this is made again if the workers that hold it die.
            packed = client.submit(bytes, pack(work), pure=False)
            while waiting or running:
                room = _QUEUED * self.count - len(running)
                for task in [waiting.popleft() for _ in range(min(room, len(waiting)))]:
                    future = client.submit(_perform, __version__, packed, pack(task), pure=False)
                    running[future] = task
                    finished.add(future)
                for future in finished.next_batch():
                    yield running.pop(future), future.result()
        except (distributed.KilledWorker, CancelledError, OSError, ImportError) as error:
            raise InputError(
                f"The cluster at {self._scheduler} failed ({type(error).__name__}: {error}). Check that the "
                f"scheduler runs, and that its workers have simkit and enough memory. {_RESUME}"
            ) from None


def _connect(address: str) -> Any:
    try:
        import distributed
    except ImportError:
        raise InputError("A scheduler needs Dask: in the clone, pip install '.[cluster]'.") from None
    try:
        if not isinstance(address, str) or not address.strip():
            raise ValueError("that is no address")
        return distributed.Client(address, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"Cannot reach a Dask scheduler at {address!r} ({error}). "
            "Start one with `dask scheduler`, and give its address, such as tcp://127.0.0.1:8786."
        ) from None
