"""Whether and why a fit has failed, for least squares and filters alike."""

import numpy as np

from simkit.core.arrays import Floats
from simkit.core.constants import SPEED_OF_LIGHT
from simkit.determination.builder import Job
from simkit.dynamics.trajectory import OrbitEndedError, moment
from simkit.scenario.estimate import Estimation

SUSPECT_RMS = 10.0  # a fit that ends worse than this may lie in a false minimum
_OF_WHAT = {"m/s": " of range rate"}  # Doppler is counted as that
_GROSS = {"m": 2e4, "m/s": 50.0, "deg": 2.0}  # more than leaving out any force but J2 does in days


def fate_of_guess(job: Job) -> str | None:
    """A reason for not converging, if the first guess does not last until the end of the data."""
    values = job.model.values(job.problem.guess)
    (path,) = job.model.trajectories([values], job.model.measurements.span({}), partials=False)
    if not isinstance(path, OrbitEndedError):
        return None
    when = (
        f" at {moment(job.model.measurements.environment.epoch, path.time)}" if np.isfinite(path.time) else ""
    )
    fate = (
        f"re-enters{when}"
        if "re-enters" in str(path)
        else f"cannot be followed ({str(path).partition('. ')[0]})"
    )
    return f"the first guess {fate}; check [orbit], estimate.offset and the drag"


def gross_misfit(job: Job, residuals: Floats) -> str | None:
    """Words for it, if most residuals of some type are beyond both their sigmas and any error of a model."""
    by_type: dict[str, list[Floats]] = {}
    for each in job.model.measurements.series:
        size, component = abs(residuals[each.rows]), each.component
        if component.is_frequency:
            legs = 2 if each.path == "two-way" else 1
            size = size * SPEED_OF_LIGHT / (each.frequency * each.received_ratio * legs)
        unit = "m/s" if component.is_frequency else component.unit
        noisy = abs(residuals[each.rows]) < SUSPECT_RMS * job.problem.sigmas[each.rows]
        by_type.setdefault(unit, []).append(np.where(noisy, 0.0, np.degrees(size) if unit == "deg" else size))
    for unit, parts in by_type.items():
        sizes = np.concatenate(parts)
        if len(sizes) and (median := np.median(sizes)) > _GROSS.get(unit, np.inf):
            typical = f"{median:.3g} {unit}{_OF_WHAT.get(unit, '')}"
            return f"its residuals are typically {typical}: a false minimum, or a wrong model"
    return None


def cut_short(converged: bool, iterations: int, settings: Estimation) -> bool:
    """Whether a fit failed at a limit that the scenario states, which rules out trying from other starts."""
    return not converged and iterations >= (settings.solver.max_iterations or np.inf)
