"""SGP4 as an estimator's propagator, which is how a TLE is fitted.

The parameters stay the GCRF state at the start, and B*. Each state is turned into the mean elements that
pass through it, so priors, covariances and Monte Carlo studies mean the same as for a numerical orbit.

Not every state has such elements. SGP4 raises a mean eccentricity below 1e-6 to that value, and in deep space
its lunar and solar terms fold the inclinations below some 0.05 deg. At 180 deg it is singular. Those states
are refused.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from simkit.compiled.lanes import from_blocks
from simkit.core.arrays import Floats
from simkit.core.constants import DAY, EARTH_MU, EARTH_RADIUS
from simkit.core.parameters import Parameter
from simkit.dynamics.elements import Keplerian, mean_from_true
from simkit.dynamics.mean_elements import MeanElements
from simkit.dynamics.sgp4_orbit import Sgp4Orbit
from simkit.dynamics.trajectory import OrbitEndedError
from simkit.environment import panels

_STEP = 1e-6  # of differences, in rev/day, the other equinoctial elements and B*
_JUMP = 0.03  # one-sided differences that disagree by this share lie across one of SGP4's switches
_MOST_ITERATIONS, _MOST_SETBACKS = 15, 2
_CLOSE, _CLOSE_ENOUGH = 2e-7, 1e-3  # m, with velocities counted over 1000 s
_MOST_INCLINED = 179.9  # deg; the equinoctial elements are singular at 180
_NEAR_SINGULAR = 179.0  # deg; a failure above this is put down to that singularity
_FOLDED, _DEEP_SPACE = math.tan(math.radians(0.1) / 2), 6.4  # tan(i / 2); rev/day
_WEIGHTS = np.repeat([1.0, 1e3], 3)


def _to_equinoctial(
    rev_day: float, e: float, inclination: float, raan: float, perigee: float, mean: float
) -> Floats:
    """Equinoctial elements, which stay regular for circular and equatorial orbits."""
    tangent, longitude = math.tan(inclination / 2), raan + perigee
    shape = e * math.cos(longitude), e * math.sin(longitude)
    return np.array([rev_day, *shape, tangent * math.cos(raan), tangent * math.sin(raan), longitude + mean])


def values_of(elements: MeanElements) -> Floats:
    """The six equinoctial elements, and B*."""
    degrees = (
        elements.inclination_deg,
        elements.raan_deg,
        elements.argument_of_perigee_deg,
        elements.mean_anomaly_deg,
    )
    packed = _to_equinoctial(elements.mean_motion_rev_day, elements.eccentricity, *map(math.radians, degrees))
    return np.append(packed, elements.bstar)


def _osculating(teme: Floats) -> Floats:
    axis, eccentricity, *angles, anomaly = Keplerian.of(teme, EARTH_MU)
    if not (axis > 0 and eccentricity < 1):
        raise OrbitEndedError("SGP4 cannot describe an orbit that escapes. Check the state.")
    rev_day = math.sqrt(EARTH_MU / axis**3) * DAY / math.tau
    return _to_equinoctial(
        rev_day, eccentricity, angles[0], angles[1], angles[2], mean_from_true(anomaly, eccentricity)
    )


def with_values(elements: MeanElements, values: Floats) -> MeanElements:
    """The inverse of `values_of`. The epoch, the name and the rest are those of `elements`."""
    rev_day, k, h, q, p, longitude, bstar = values.tolist()
    raan, perigee = math.atan2(p, q), math.atan2(h, k)
    if not (rev_day > 0 and math.hypot(k, h) < 1):
        raise OrbitEndedError("No SGP4 elements pass through this state.")
    return replace(
        elements,
        mean_motion_rev_day=rev_day,
        eccentricity=math.hypot(k, h),
        inclination_deg=math.degrees(2 * math.atan(math.hypot(p, q))),
        raan_deg=math.degrees(raan) % 360,
        argument_of_perigee_deg=math.degrees(perigee - raan) % 360,
        mean_anomaly_deg=math.degrees(longitude - perigee) % 360,
        bstar=bstar,
    )


def _difference_steps(values: Floats) -> Floats:
    """Those in tan(i / 2) grow with it, so that they turn the plane by about the same angle."""
    steps = np.full(7, _STEP)
    steps[3:5] *= max(1.0, math.hypot(*values[3:5]))
    return steps


def by_elements(orbit: Sgp4Orbit, t: Floats, count: int) -> Floats:
    """Partials (n, 6, count) of the states by the first `count` of the equinoctial elements and B*.

    SGP4 jumps where it switches terms, as at an inclination of 3 deg. There the smooth side is taken.
    """
    centre = values_of(orbit.elements)

    def states(values: Floats) -> Floats:
        return Sgp4Orbit(
            with_values(orbit.elements, values), orbit.epoch, orbit.table, (0, 0)
        ).unchecked_states(t)

    middle, steps, columns = states(centre), _difference_steps(centre), []
    for step in np.diag(steps)[:count]:
        ahead, behind = states(centre + step) - middle, middle - states(centre - step)
        smaller = min(ahead, behind, key=lambda change: float(np.linalg.norm(change * _WEIGHTS)))
        jumps = np.linalg.norm((ahead - behind) * _WEIGHTS) > _JUMP * np.linalg.norm(smaller * _WEIGHTS)
        columns.append(smaller if jumps else (ahead + behind) / 2)
    return np.asarray(np.stack(columns, axis=-1) / steps[:count])


def _newton(reached: Callable[[Floats], tuple[Floats, float]], values: Floats) -> Floats | None:
    """The elements with no miss, or None if it gets no nearer. `reached` gives a miss and a distance."""
    best, setbacks = math.inf, 0
    for _ in range(_MOST_ITERATIONS):
        miss, distance = reached(values)
        if distance < _CLOSE or _CLOSE_ENOUGH > distance > best / 2:
            return values
        if (setbacks := setbacks + (distance > 0.9 * best)) > _MOST_SETBACKS:
            break
        steps, best = _difference_steps(values), min(best, distance)
        slopes = np.array([miss - reached(values + step)[0] for step in np.diag(steps)[:6]]).T
        slopes[5] -= math.tau * np.rint(slopes[5] / math.tau)
        values = values + np.append(np.linalg.lstsq(slopes / steps[:6], miss)[0], 0.0)
    return None


def _starts(values: Floats, wanted: Floats) -> Iterator[Floats]:
    """Where Newton's method begins: at the given elements, and near the fold also at other nodes."""
    yield values
    if wanted[0] < _DEEP_SPACE and (tangent := math.hypot(*wanted[3:5])) < _FOLDED:
        for node in math.atan2(wanted[4], wanted[3]) + np.arange(4) * math.pi / 2:
            yield np.array([*values[:3], tangent * math.cos(node), tangent * math.sin(node), *values[5:]])


def _no_elements(state: Floats) -> OrbitEndedError:
    """Why no elements were found for a state."""
    axis, eccentricity, inclination, *_ = Keplerian.of(state, EARTH_MU)
    if math.degrees(inclination) > _NEAR_SINGULAR:
        return OrbitEndedError(
            f"No TLE fits from a first guess at an inclination of {math.degrees(inclination):.6g} deg: "
            "SGP4 is singular at 180. Use the numerical propagator, or another guess."
        )
    if (depth := EARTH_RADIUS - axis * (1 - eccentricity)) > 0:
        return OrbitEndedError(
            f"No TLE fits a state whose perigee is {depth / 1e3:.4g} km inside the Earth. Check the state."
        )
    return OrbitEndedError(
        "No SGP4 elements pass through this state, as can happen within 0.05 deg of the equator in deep "
        "space, or at an eccentricity under 1e-6. Use the numerical propagator."
    )


class _OrbitWithPartials(Sgp4Orbit):
    def __init__(self, orbit: Sgp4Orbit, start: float, columns: int) -> None:
        super().__init__(orbit.elements, orbit.epoch, orbit.table, (orbit.first, orbit.last))
        self.columns = columns
        inputs = np.eye(columns)
        inputs[:6] = by_elements(orbit, np.array([start]), columns)[0]
        self._to_inputs = np.linalg.inv(inputs)

    def chain(self, times: Floats, partials: Floats) -> Floats:
        rows = from_blocks(partials[:, :6], times.size)[:, None, :]
        return np.asarray((rows @ by_elements(self, times.ravel(), self.columns))[:, 0] @ self._to_inputs)


@dataclass(frozen=True, eq=False)
class Sgp4Propagator:
    """A `Propagator`. Results keep the epoch, name and number of `elements`; `table` is a `teme_table`."""

    elements: MeanElements
    epoch: int
    table: Floats

    @property
    def parameters(self) -> Mapping[str, Parameter]:
        return {"bstar": Parameter("bstar", self.elements.bstar)}

    @property
    def jumps(self) -> Sequence[float]:
        return ()

    def through(self, state: Floats, start: float, bstar: float) -> MeanElements:
        """The elements whose GCRF state at `start` is `state`, by Newton's method.

        The mismatch is measured in osculating elements, in which the problem is close to linear.
        """
        at = np.array([start])
        to_teme = panels.sample(self.table, at)[0, :3]

        wanted = _osculating((state.reshape(2, 3) @ to_teme.T).ravel())

        def state_of(elements: MeanElements) -> Floats:
            return np.asarray(Sgp4Orbit(elements, self.epoch, self.table, (0, 0)).unchecked_states(at)[0])

        def reached(values: Floats) -> tuple[Floats, float]:
            found = state_of(with_values(self.elements, values))
            miss = wanted - _osculating((found.reshape(2, 3) @ to_teme.T).ravel())
            miss[5] = math.remainder(miss[5], math.tau)
            return miss, float(np.linalg.norm((state - found) * _WEIGHTS))

        if math.degrees(2 * math.atan(math.hypot(*wanted[3:5]))) > _MOST_INCLINED:
            raise OrbitEndedError(
                f"No TLE fits at an inclination of 180 deg, where SGP4 is singular; the limit is "
                f"{_MOST_INCLINED} deg from the equator of date. Use the numerical propagator."
            )
        # Where e or i is zero, SGP4 still reads the perigee and the node, which equinoctial elements lose.
        given = replace(self.elements, bstar=bstar)
        # Elements that SGP4 refuses here are only trials, and say nothing of the satellite's fate.
        with suppress(OrbitEndedError):
            if np.linalg.norm((state - state_of(given)) * _WEIGHTS) < _CLOSE:
                return given
        for values in _starts(values_of(given), wanted):
            with suppress(OrbitEndedError):
                if (solution := _newton(reached, values)) is not None:
                    return with_values(self.elements, solution)
        raise _no_elements(state)

    def propagate_many(
        self,
        states: ArrayLike,
        span: tuple[float, float],
        *,
        start: float = 0.0,
        changed: Sequence[Mapping[str, float]] | None = None,
        solved: Sequence[str] | None = None,
    ) -> list[Sgp4Orbit | OrbitEndedError]:
        initial = np.asarray(states, np.float64).reshape(-1, 6)
        results: list[Sgp4Orbit | OrbitEndedError] = []
        for state, own in zip(initial, changed or [{}] * len(initial), strict=True):
            try:
                elements = self.through(state, start, own.get("bstar", self.elements.bstar))
                orbit = Sgp4Orbit(
                    elements, self.epoch, self.table, (min(span[0], start), max(span[1], start))
                )
                orbit.check()
                results.append(orbit if solved is None else _OrbitWithPartials(orbit, start, 6 + len(solved)))
            except OrbitEndedError as error:
                results.append(error)
        return results


def rough_elements(state: Floats, epoch: int, name: str) -> MeanElements:
    """Osculating elements taken as mean ones, for `Sgp4Propagator` to start from when there is no TLE."""
    blank = MeanElements(
        epoch=epoch,
        mean_motion_rev_day=1,
        eccentricity=0,
        inclination_deg=0,
        raan_deg=0,
        argument_of_perigee_deg=0,
        mean_anomaly_deg=0,
        name=name,
    )
    return with_values(blank, np.append(_osculating(state), 0.0))
