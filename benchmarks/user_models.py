"""What a force and an observable in Python cost, beside the built-in ones that they copy.

python -m benchmarks user_models
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

import simkit
from benchmarks.timing import case, duration, median_time, nudged, nudged_scenarios, show
from simkit.dynamics.propagation import propagate_many
from simkit.simulation.truth import TruthModel

DAY = (0.0, 86400.0)
_REPEATS = 12


def drag(point: Any, cd: Any) -> Any:
    """The exponential drag of the Monte Carlo benchmark, for one point or for many."""
    (x, y, z), (a, b, c) = point.position, point.spin
    airspeed = point.velocity - np.array([b * z - c * y, c * x - a * z, a * y - b * x])
    density = 3.614e-13 * np.exp((7078136.3 - np.sqrt(x * x + y * y + z * z)) / 88667)
    return -1.5 * cd / point.mass * density * np.sqrt((airspeed * airspeed).sum(axis=0)) * airspeed


def drag_on_floats(point: Any, cd: float) -> Any:
    """The same for one point, without numpy, whose every call on three numbers costs a microsecond."""
    (x, y, z), (u, v, w), (a, b, c) = point.position.tolist(), point.velocity.tolist(), point.spin.tolist()
    airspeed = u - b * z + c * y, v - c * x + a * z, w - a * y + b * x
    density = 3.614e-13 * math.exp((7078136.3 - math.hypot(x, y, z)) / 88667)
    scale = -1.5 * cd / float(point.mass) * density * math.hypot(*airspeed)
    return scale * airspeed[0], scale * airspeed[1], scale * airspeed[2]


def distance(signal: Any) -> Any:
    return (np.linalg.norm(signal.downlink, axis=0) + np.linalg.norm(signal.uplink, axis=0)) / 2


def _copy(scenario: simkit.Scenario, force: Callable[..., Any], vectorized: bool) -> simkit.Scenario:
    models = [
        simkit.Force("air", force, {"cd": 2.2}, vectorized=vectorized),
        simkit.Observable("distance", distance, unit="m", vectorized=vectorized),
    ]
    solve = {"position": 100, "velocity": 0.1, "air.cd": 0.2}
    changes = {"forces.drag": False, "tracking.range.type": "distance", "estimate.solve": solve}
    return simkit.Scenario.from_dict(scenario.to_dict(), models=models).updated(changes)


def _times(scenario: simkit.Scenario, cd: str) -> dict[str, float]:
    model, states = TruthModel(scenario, DAY).propagator.model, nudged(scenario, _REPEATS)
    data = [simkit.simulate(scenario, seed=seed) for seed in range(4)]
    work: dict[str, tuple[Callable[[Any], Any], list[Any]]] = {
        "A day of orbit, by simkit.propagate": (simkit.propagate, nudged_scenarios(scenario, _REPEATS)),
        "  the integrator alone": (lambda state: propagate_many(model, state, DAY), states),
        "  with the transition matrix and Cd": (lambda s: propagate_many(model, s, DAY, solved=[cd]), states),
        "A batch fit of that day": (lambda each: simkit.estimate(scenario, each), data),
    }
    return {name: median_time(*pair) for name, pair in work.items()}


def main() -> None:
    scenario = case("montecarlo")
    built_in = _times(scenario, "cd")
    copies = [_copy(scenario, *kind) for kind in ((drag, True), (drag_on_floats, False), (drag, False))]
    timed = [_times(copy, "air.cd") for copy in copies]
    rows = [
        (name, duration(seconds), *(f"{duration(own[name])} ({own[name] / seconds:.1f} x)" for own in timed))
        for name, seconds in built_in.items()
    ]
    show(
        "Drag and range in Python",
        ["", "built in", "vectorized", "by points, on floats", "by points, with numpy"],
        rows,
    )
    misses = (abs(simkit.propagate(copy).states - simkit.propagate(scenario).states).max() for copy in copies)
    print(f"The orbits differ from the built-in one by at most {max(misses):.1e} m.")
