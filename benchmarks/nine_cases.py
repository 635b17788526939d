"""Three orbits, each fitted by Levenberg-Marquardt to range rate, to az/el, and to both.

Run `python -m benchmarks nine_cases`; it prints the table in docs/guides/textbook-problems.md.
"""

import time
import warnings
from collections.abc import Iterator

import numpy as np

import simkit
from simkit.environment.time import after, format_time
from simkit.estimation.covariance import nees
from simkit.jobs.passes import passes

# The bundled scenario, with its first-guess error; the number of samples, and their spacing in seconds.
ORBITS = {"iss": (25, None), "navstar": (100, 252.0), "molniya": (100, 360.0)}
DATA = {"range rate": ["range_rate"], "az/el": ["azel"], "both": ["range_rate", "azel"]}
SIGMAS = {"range_rate": "5 m/s", "azel": "18 arcsec"}


def scenario_of(name: str, types: list[str]) -> simkit.Scenario:
    """The samples of the first pass that is long enough for them, and a fit with no prior."""
    count, step = ORBITS[name]
    base = simkit.load(name).updated({"sites.*.min_elevation": 0})
    found = passes(base).to_frame()
    fitting = found[found["duration_s"] > (600 if step is None else (count - 1) * step + 2)]
    rise, duration = fitting.iloc[0][["rise_t_s", "duration_s"]]
    step = step or float((duration - 2) // (count - 1))
    return base.updated(
        {
            "time": {
                "start": format_time(int(after(base.epoch, np.ceil(rise)))),
                "duration": (count - 1) * step,
            },
            "sites.*.min_elevation": -1,
            "forces": {
                "gravity": {"model": "EGM96", "degree": 10, "order": 10},
                "third_bodies": ["sun", "moon"],
            },
            "tracking": [{"type": kind, "step": step, "sigma": SIGMAS[kind]} for kind in types],
            "estimate": {"method": "lm", "offset": base.estimate.offset},
        }
    )


def cases() -> Iterator[tuple[str, str, simkit.Scenario]]:
    for name in ORBITS:
        for label, types in DATA.items():
            yield name, label, scenario_of(name, types)


def main() -> None:
    warnings.simplefilter("ignore", simkit.SimkitWarning)
    sizes = "Error, km | Sigma, km | Error, m/s | Sigma, m/s"
    print(f"| Orbit | Data | Iterations | {sizes} | NEES | Verdict | Time, ms |")
    print("|---|---|--:|--:|--:|--:|--:|--:|---|--:|")
    for name, label, scenario in cases():
        simkit.run(scenario)
        began = time.perf_counter()
        run = simkit.run(scenario)
        elapsed = time.perf_counter() - began
        fit = run.estimate
        error = fit.state - run.simulation.truth.states[0]
        errors, sigmas = (
            np.linalg.norm(each.reshape(2, 3), axis=1) / [1e3, 1] for each in (error, fit.sigmas)
        )
        poor = any("poorly determined" in message for message in fit.warnings)
        verdict = "not converged" if not fit.converged else "poorly determined" if poor else "converged"
        numbers = (errors[0], sigmas[0], errors[1], sigmas[1], nees(error, fit.covariance))
        cells = (
            name,
            label,
            len(fit.iterations),
            *(f"{each:.3g}" for each in numbers),
            verdict,
            f"{1e3 * elapsed:.0f}",
        )
        print(f"| {' | '.join(map(str, cells))} |")
