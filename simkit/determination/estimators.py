"""`METHODS` registers each estimator under its name in [estimate]."""

from collections.abc import Callable, Sequence

from simkit.core.errors import InputError
from simkit.determination import filtering
from simkit.determination import recovery as least_squares
from simkit.determination.builder import Job
from simkit.determination.outcome import Outcome
from simkit.scenario.estimate import Estimation

# A method fits several jobs, so that their orbits can share the vector lanes. A job's error is its result.
METHODS: dict[str, Callable[[Sequence[Job], Estimation], list[Outcome | InputError]]] = {
    "batch": least_squares.batch,
    "lm": least_squares.lm,
    **dict.fromkeys(("ckf", "joseph", "potter", "ekf", "ukf"), filtering.sequential),
}
