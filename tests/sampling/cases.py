"""Scenarios and processes that the tests of both studies use."""

import contextlib
import io
import socket
import subprocess
import sys
import time

import pandas as pd
import pytest

import simkit
from tests.support import BENCHMARK

PATIENCE = 120  # s; only a failing test waits this long


def benchmark(**changes):
    """The Monte Carlo benchmark; two underscores in a keyword stand for a dot."""
    return simkit.load(BENCHMARK).updated({key.replace("__", "."): value for key, value in changes.items()})


def start(*arguments, **options):
    """The command line, in a process of its own."""
    return subprocess.Popen([sys.executable, "-m", "simkit", *map(str, arguments)], text=True, **options)


def wait_until(condition):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.005)


def assert_identical(first, second):
    pd.testing.assert_frame_equal(first, second, check_exact=True)


def without_times(part):
    """The table in a part of a study, less how long each trial took."""
    return pd.read_parquet(io.BytesIO(part)).drop(columns="seconds", errors="ignore")


def visible_files(folder):
    """The content of each file that a user would look at."""
    paths = {path.relative_to(folder).as_posix(): path for path in folder.rglob("*") if path.is_file()}
    return {name: path.read_bytes() for name, path in paths.items() if not name.startswith(".parts")}


@contextlib.contextmanager
def cluster(folder):
    """A scheduler and two workers on loopback. Yields its address, a client and the workers' processes."""
    distributed = pytest.importorskip("distributed")
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    address, local = f"tcp://127.0.0.1:{port}", ["--host", "127.0.0.1", "--no-dashboard"]
    local += ["--dashboard-address", "127.0.0.1:0"]
    worker = ["worker", address, "--no-nanny", "--nthreads", "1", "--local-directory", folder]
    with contextlib.ExitStack() as stack:
        processes = []
        for role in (["scheduler", "--port", str(port)], worker, worker):
            arguments = [sys.executable, "-m", "dask", *role, *local]
            processes.append(
                stack.enter_context(subprocess.Popen(arguments, cwd=folder, stderr=subprocess.DEVNULL))
            )
            stack.callback(processes[-1].kill)
        client = stack.enter_context(distributed.Client(address, set_as_default=False, timeout=PATIENCE))
        client.wait_for_workers(2, timeout=PATIENCE)
        yield address, client, processes[1:]
