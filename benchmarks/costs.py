"""simkit alone: what its parts cost, how they grow, and how long it takes to start."""

import os
import re
import subprocess
import sys
import tempfile
import tracemalloc
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import simkit
from benchmarks.timing import case, duration, measure_command, median_time, nudged, nudged_scenarios, show
from simkit.dynamics.propagation import propagate_many
from simkit.environment import tables
from simkit.environment.orientation import IERS
from simkit.simulation.truth import TruthModel

DAY = (0.0, 86400.0)
_VECTOR_CODE = """
import simkit
from simkit.dynamics.integrator import stepping
simkit.montecarlo(simkit.load("montecarlo"), trials=8, workers=1)
print(stepping.integrator.inspect_asm(stepping.integrator.signatures[0]))
"""


def parts() -> None:
    zonal, trial = case("leo-zonal"), case("montecarlo")
    model, states = TruthModel(zonal, DAY).propagator.model, nudged(zonal, 8 * 40)
    eights, high = (
        [states[k::40] for k in range(40)],
        {"forces.gravity.degree": 70, "forces.gravity.order": 70},
    )
    epochs = [zonal.epoch + day * 86400 * 10**9 for day in range(1, 21)]
    fields = nudged_scenarios(case("leo-20x20").updated(high), 40)
    timed = {
        "Building the tables for a new day": median_time(
            lambda epoch: tables.environment(epoch, *DAY, orientation=IERS), epochs
        ),
        "leo-zonal, the integrator alone": median_time(lambda s: propagate_many(model, s, DAY), states),
        "  eight orbits in the lanes, each": median_time(lambda s: propagate_many(model, s, DAY), eights) / 8,
        "  with the transition matrix and Cd": median_time(
            lambda s: propagate_many(model, s, DAY, solved=["cd"]), states
        ),
        "  the same in the lanes, each": median_time(
            lambda s: propagate_many(model, s, DAY, solved=["cd"]), eights
        )
        / 8,
        "A day at 70x70": median_time(simkit.propagate, fields),
        "Two days of Molniya": median_time(simkit.propagate, nudged_scenarios(case("molniya"), 100)),
    }
    data = [simkit.simulate(trial, seed=seed) for seed in range(4)]
    for method in ("batch", "lm", "ckf", "joseph", "potter", "ekf", "ukf"):
        chosen = trial.updated(
            {"estimate.method": method, "estimate.offset": [50, -50, 50, 0.05, 0.05, -0.05]}
        )
        timed[f"simkit.estimate of one trial's data, {method}"] = median_time(
            lambda each, s=chosen: simkit.estimate(s, each), data
        )
    with ThreadPoolExecutor(2) as pool:
        one, two = (
            median_time(lambda _, run=run: list(run(simkit.propagate, fields)), range(6))
            for run in (map, pool.map)
        )
    rows = [(name, duration(seconds)) for name, seconds in timed.items()]
    show("Parts", ["", "time"], [*rows, ("70x70 on 2 threads, speed over 1 thread", f"{one / two:.2f}")])


def _time_and_memory(work: Callable[[simkit.Scenario], Any], scenario: simkit.Scenario) -> tuple[float, int]:
    seconds = median_time(work, nudged_scenarios(scenario, 10))
    tracemalloc.start()
    work(scenario)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return seconds, peak


def growth() -> None:
    """The memory is what the job allocates, beyond the loaded program."""
    usual, rows = case("montecarlo"), []
    dense = usual.updated({"tracking.*.step": 0.6})
    for name, work, small, changes in (
        ("propagate, 1 to 10 days", simkit.propagate, usual, {"time.duration": "10 d"}),
        ("run, 1 to 10 days", simkit.run, usual, {"time.duration": "10 d"}),
        ("run, 470 to 4,700 observations", simkit.run, usual, {"tracking.*.step": 6}),
        ("run, 47,000 to 470,000 observations", simkit.run, dense, {"tracking.*.step": 0.06}),
    ):
        (seconds, memory), (longer, larger) = (
            _time_and_memory(work, each) for each in (small, small.updated(changes))
        )
        sizes = f"{memory / 1e6:.3g} to {larger / 1e6:.3g} MB"
        rows.append(
            (
                name,
                f"{duration(seconds)} to {duration(longer)}",
                f"{longer / seconds:.1f}",
                sizes,
                f"{larger / memory:.1f}",
            )
        )
    show("Ten times the size", ["", "time", "ratio", "memory", "ratio"], rows)


def _command(cache: str, *arguments: str) -> tuple[float, float]:
    """Seconds and peak megabytes of a command that has this folder as its cache."""
    environment = os.environ | {"SIMKIT_CACHE": cache}
    return measure_command(*arguments, cwd=cache, env=environment, stderr=subprocess.DEVNULL)


def start_up() -> None:
    with tempfile.TemporaryDirectory() as cache:
        rows = [("simkit run iss, first time, with compilation", *_command(cache, "run", "iss"))]
        for arguments in (["run", "iss"], ["run", "iss", "--no-report"], ["--help"]):
            rows.append(
                (f"simkit {' '.join(arguments)}", *sorted(_command(cache, *arguments) for _ in range(5))[2])
            )
    show("Start-up", ["", "time", "peak memory"], [(n, duration(s), f"{m:.0f} MB") for n, s, m in rows])


def vector_code() -> None:
    """Counts arithmetic instructions in the integrator, as a Monte Carlo run compiles it here."""
    with tempfile.TemporaryDirectory() as cache:
        settings = os.environ | {"SIMKIT_CACHE": cache}
        code = subprocess.run(
            [sys.executable, "-c", _VECTOR_CODE], env=settings, capture_output=True, text=True, check=True
        ).stdout
    arithmetic = re.findall(
        r"^\s*v?(?:fn?m(?:add|sub)\d+|mul|add|sub|div|sqrt)([ps]d)\s+(.*)", code, re.MULTILINE
    )
    rows = [
        (
            f"{lanes} doubles ({name})",
            str(sum(kind == "pd" and f"%{name}" in operands for kind, operands in arithmetic)),
        )
        for name, lanes in (("zmm", 8), ("ymm", 4), ("xmm", 2))
    ]
    show(
        "Arithmetic in the integrator's x86 code",
        ["", "instructions"],
        [*rows, ("1 double", str(sum(kind == "sd" for kind, _ in arithmetic)))],
    )


def main() -> None:
    parts()
    growth()
    start_up()
    vector_code()
