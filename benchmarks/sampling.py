"""How Monte Carlo studies and data sets scale. Each figure comes from whole commands, start-up included.

python -m benchmarks sampling
"""

import json
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

from benchmarks.timing import DATA, duration, measure_command, show

STUDY = ("montecarlo", DATA / "cases/montecarlo.toml", "--no-report")
DENSE = ("dataset", "leo-population", "--set", "tracking.*.step=1")
_ROWS_PER_DENSE_SAMPLE = 9000  # a little under the mean


class Run(NamedTuple):
    seconds: float
    megabytes: float  # the peak of the largest process
    result: dict[str, Any]


def _run(*arguments: object, workers: int = 1) -> Run:
    with tempfile.TemporaryDirectory() as folder:
        seconds, megabytes = measure_command(*arguments, "--workers", workers, "-o", folder)
        result = json.loads((Path(folder) / f"{arguments[0]}.json").read_text())
    return Run(seconds, megabytes, result)


def two_workers(trials: int = 30_000) -> float:
    """The speed of two workers over that of one. The target is at least 1.7."""
    _run(*STUDY, "--trials", 8)  # compiles, if need be
    one, two = (_run(*STUDY, "--trials", trials, workers=count) for count in (1, 2))
    assert one.result == two.result
    ratio = one.seconds / two.seconds
    row = duration(one.seconds), duration(two.seconds), f"{ratio:.2f}"
    show(f"{trials} trials", ["1 worker", "2 workers", "speed ratio"], [row])
    return ratio


def ten_times_the_trials(trials: int = 5000) -> tuple[float, float]:
    """The ratios of time and of peak memory. The targets are at most 11, and near 1."""
    _run(*STUDY, "--trials", 8)
    few, many = (_run(*STUDY, "--trials", count) for count in (trials, 10 * trials))
    ratios = many.seconds / few.seconds, many.megabytes / few.megabytes
    rows = [
        (str(run.result["trials"]), duration(run.seconds), f"{run.megabytes:.0f} MB") for run in (few, many)
    ]
    rows.append(("ratio", *(f"{ratio:.2f}" for ratio in ratios)))
    show("Ten times the trials", ["trials", "time", "peak memory"], rows)
    return ratios


def large_data_set(observations: int = 10**7) -> float:
    """The peak memory, in MB, of one process that writes so many observations. The target is under 1000."""
    _run(*DENSE, "--samples", 1)
    run = _run(*DENSE, "--samples", observations // _ROWS_PER_DENSE_SAMPLE + 10)
    assert run.result["observations"] >= observations
    row = str(run.result["observations"]), duration(run.seconds), f"{run.megabytes:.0f} MB"
    show("A data set", ["observations", "time", "peak memory"], [row])
    return run.megabytes


def main() -> None:
    two_workers()
    ten_times_the_trials()
    large_data_set()
