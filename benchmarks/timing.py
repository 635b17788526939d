"""What the benchmarks share: cases, a stopwatch and a way to print."""

import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

import simkit
from simkit.core.arrays import Floats
from simkit.core.printing import table

DATA = Path(__file__).resolve().parent.parent / "tests/data"
# A small launcher, since a process's peak counts the memory of the one that it was forked from.
_LAUNCHER = (
    "import resource, subprocess, sys;"
    "subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL);"
    "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
)


def case(name: str) -> simkit.Scenario:
    """One of Orekit's reference cases, or the Monte Carlo benchmark."""
    return simkit.load(
        DATA / ("cases/montecarlo.toml" if name == "montecarlo" else f"reference/{name}/scenario.toml")
    )


def nudged(scenario: simkit.Scenario, count: int) -> list[Floats]:
    """The scenario's state, moved by a different few metres each time, so that no result can be reused."""
    state = np.array([*scenario.orbit.position, *scenario.orbit.velocity])
    return list(state + np.random.default_rng(0).normal(size=(count, 6)) * [3, 3, 3, 0, 0, 0])


def nudged_scenarios(scenario: simkit.Scenario, count: int) -> list[simkit.Scenario]:
    return [scenario.updated({"orbit.position": state[:3].tolist()}) for state in nudged(scenario, count)]


def median_time(work: Callable[[Any], Any], inputs: Sequence[Any], warm_ups: int = 1) -> float:
    """Seconds for one call, over the inputs after the first `warm_ups`."""
    times = []
    for given in inputs:
        start = time.perf_counter()
        work(given)
        times.append(time.perf_counter() - start)
    return statistics.median(times[warm_ups:])


def measure_command(*arguments: object, **options: Any) -> tuple[float, float]:
    """Seconds for a `simkit` command in a new process, and the peak megabytes of its largest process."""
    call = [sys.executable, "-S", "-c", _LAUNCHER, sys.executable, "-m", "simkit", *map(str, arguments)]
    start = time.perf_counter()
    peak = int(subprocess.check_output(call, **options))
    return time.perf_counter() - start, peak * (1 if sys.platform == "darwin" else 1024) / 1e6


def duration(seconds: float) -> str:
    return f"{seconds:.3g} s" if seconds >= 1 else f"{seconds * 1e3:.3g} ms"


def show(title: str, header: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    print(f"\n{title}\n{table(header, rows)}", flush=True)
