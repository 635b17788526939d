"""Scenarios and processes that the tests of both studies use."""

import subprocess
import sys
import time

import pandas as pd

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


def visible_files(folder):
    """The content of each file that a user would look at."""
    paths = {path.relative_to(folder).as_posix(): path for path in folder.rglob("*") if path.is_file()}
    return {name: path.read_bytes() for name, path in paths.items() if not name.startswith(".parts")}
