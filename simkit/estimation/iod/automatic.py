"""Choose the observations, the method and the root for a first orbit."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from simkit.core.arrays import Floats, Ints
from simkit.core.constants import EARTH_RADIUS
from simkit.core.errors import InputError
from simkit.core.parameters import STATE_NAMES
from simkit.estimation.iod.angles import gauss, gooding
from simkit.estimation.iod.positions import gibbs, herrick_gibbs
from simkit.estimation.iod.two_body import NoOrbitError, kepler
from simkit.estimation.least_squares.drivers import run
from simkit.estimation.least_squares.levenberg_marquardt import levenberg_marquardt
from simkit.estimation.least_squares.options import Options
from simkit.estimation.linear import RankDeficientError
from simkit.estimation.objective import Evaluation, Objective
from simkit.estimation.prior import Prior

_PASS_GAP_S = 1200.0
_PASSES_TRIED = 3
_POLISH_ROWS = 30
_TRIAL_HEIGHTS_M = (8e5, 6e6, 3e7)
_DIFFERENCE_STEPS = np.repeat([10.0, 0.01], 3)
# In the units of the score: a bound orbit is preferred unless another fits e times better.
_UNBOUND_PENALTY = 2.0


@dataclass(frozen=True, eq=False)
class FirstOrbit:
    """A two-body orbit, good enough to start a fit.

    Attributes:
        time, state: (6,) in m and m/s, on the axes of the input, at the middle of the three observations.
        method: "Gibbs", "Herrick-Gibbs", "Gauss" or "Gooding".
        rows: the sub-arc of the input that it rests on. Fit these first, then widen the arc.
        rms: its residuals over that sub-arc, in sigmas.
        position_sigma: root sum square, m, from the two-body fit to that sub-arc; NaN if there was none.
        warnings: sentences for the user, which a good fit from this orbit makes void.
        ambiguity: one more, if another orbit fits as well; no fit settles that.
    """

    time: float
    state: Floats
    method: str
    rows: Ints
    rms: float
    position_sigma: float = math.nan
    warnings: tuple[str, ...] = ()
    ambiguity: str | None = None


@dataclass(frozen=True, eq=False)
class _Sightings:
    times: Floats
    sites: Floats
    directions: Floats
    ranges: Floats
    mu: float
    angle_sigma: float
    range_sigma: float

    def misses(self, time: float, state: Floats, rows: Ints) -> Floats:
        """(r, 4), in sigmas: observed minus computed unit vector, and range (0 where there is none)."""
        sights = kepler(state, self.times[rows] - time, self.mu)[:, :3] - self.sites[rows]
        distances = np.linalg.norm(sights, axis=1)
        turned = (self.directions[rows] - sights / distances[:, None]) / self.angle_sigma
        stretched = np.where(np.isnan(self.ranges[rows]), 0, self.ranges[rows] - distances)
        return np.column_stack([turned, stretched / self.range_sigma])

    def rms(self, time: float, state: Floats, rows: Ints) -> float:
        count = 2 * rows.size + np.count_nonzero(~np.isnan(self.ranges[rows]))
        return float(np.linalg.norm(self.misses(time, state, rows))) / math.sqrt(count)


def first_orbit(
    times: Floats,
    sites: Floats,
    directions: Floats,
    mu: float,
    *,
    ranges: Floats | None = None,
    angle_sigma: float = 1e-4,
    range_sigma: float = 100.0,
) -> FirstOrbit:
    """A first orbit about the Earth from any number of sightings, in any order, over any number of passes.

    Three well-spread sightings are taken from each of the longest passes, and from sub-arcs that span
    several. Gibbs and Herrick-Gibbs are tried where there are ranges, Gauss and Gooding where there are
    not. Each candidate is fitted to its whole sub-arc, which averages the noise. The winner has the least
    mean logarithm of squared residual over all the data: a logarithm, because even the right two-body orbit
    is far off a day later. Light time is neglected.

    Args:
        times: (m,), s.
        sites: (m, 3), inertial position of the observer at each time, m.
        directions: (m, 3), unit vectors from there to the satellite.
        mu: m^3/s^2.
        ranges: (m,), m; NaN where a sighting has none.
        angle_sigma, range_sigma: rough noise, rad and m. They weight the residuals and scale the warnings.

    Raises:
        NoOrbitError: there are too few sightings, or no method finds an orbit.
    """
    ranges = np.full(len(times), np.nan) if ranges is None else ranges
    data = _Sightings(times, sites, directions, ranges, mu, angle_sigma, range_sigma)
    _validate(data)
    order = np.argsort(times, kind="stable")
    candidates: list[FirstOrbit] = []
    for rows in _sub_arcs(times, order):
        found = [
            FirstOrbit(time, state, method, rows, data.rms(time, state, rows))
            for method, time, state in _solutions(data, rows)
        ]
        distinct: list[FirstOrbit] = []
        for orbit in sorted((each for each in found if math.isfinite(each.rms)), key=lambda each: each.rms):
            if not any(_alike(orbit, other, mu) for other in distinct):
                distinct.append(orbit)
        candidates += [_polished(data, orbit) for orbit in distinct]
    sample = _thinned(order, 500)
    scored = [(score, orbit) for orbit in candidates if math.isfinite(score := _score(data, orbit, sample))]
    if not scored:
        raise NoOrbitError(
            "No first orbit fits these observations. It takes three within one revolution, "
            "far enough apart to show the path's curvature. Add data, or give a first guess."
        )
    least, best = min(scored, key=lambda pair: pair[0])
    rivals = [orbit for score, orbit in scored if score < least + 0.5 and not _alike(best, orbit, mu)]
    return replace(best, warnings=tuple(_warnings(best, mu)), ambiguity=_ambiguity(best, rivals))


def _validate(data: _Sightings) -> None:
    if not np.allclose(np.linalg.norm(data.directions, axis=1), 1, rtol=0, atol=1e-9):
        raise InputError("The lines of sight must be unit vectors.")
    if (count := np.unique(data.times).size) < 3:
        raise NoOrbitError(f"Too few observations: a first orbit needs angles at three times, not {count}.")


def _sub_arcs(times: Floats, order: Ints) -> Iterator[Ints]:
    """The longest passes; then, since passes may be brief or long, spans of the data from all of it down."""
    passes = np.split(order, np.flatnonzero(np.diff(times[order]) > _PASS_GAP_S) + 1)
    passes.sort(key=lambda rows: -np.ptp(times[rows]))
    sub_arcs = [rows for rows in passes if np.unique(times[rows]).size >= 3][:_PASSES_TRIED]
    ordered = times[order]
    for span in (np.ptp(times), 8 * 3600, 2 * 3600, 1800):
        ends = np.searchsorted(ordered, ordered + span, side="right")
        first = int(np.argmax(ends - np.arange(order.size)))
        sub_arcs.append(order[first : ends[first]])
    seen = set()
    for rows in sub_arcs:
        if (rows[0], rows[-1]) not in seen and np.unique(times[rows]).size >= 3:
            seen.add((rows[0], rows[-1]))
            yield rows


def _triple(times: Floats, rows: Ints) -> Ints:
    """The first and the last of `rows`, and the one nearest halfway between."""
    middle = np.argmin(np.abs(times[rows] - (times[rows[0]] + times[rows[-1]]) / 2))
    return rows[[0, int(middle), -1]]


def _solutions(data: _Sightings, rows: Ints) -> Iterator[tuple[str, float, Floats]]:
    """Every (method, time, state) that three sightings from `rows` give."""
    ranged = rows[~np.isnan(data.ranges[rows])]
    has_ranges = np.unique(data.times[ranged]).size >= 3
    three = _triple(data.times, ranged if has_ranges else rows)
    times, sites, directions, mu = data.times[three], data.sites[three], data.directions[three], data.mu
    time = float(times[1])
    if has_ranges:
        positions = sites + data.ranges[three, None] * directions
        yield "Herrick-Gibbs", time, herrick_gibbs(times, positions, mu)
        with suppress(NoOrbitError):
            yield "Gibbs", time, gibbs(positions, mu)
        return
    starts = []
    with suppress(NoOrbitError):
        for state in gauss(times, sites, directions, mu):
            yield "Gauss", time, state
            starts.append(np.linalg.norm(kepler(state, times - time, mu)[:, :3] - sites, axis=1))
    along, site_radii = np.sum(sites * directions, axis=1), np.linalg.norm(sites, axis=1)
    starts += [np.sqrt(along**2 + height * (2 * site_radii + height)) - along for height in _TRIAL_HEIGHTS_M]
    for start in starts:
        radius = np.linalg.norm(sites[1] + start[1] * directions[1])
        turns = (times[2] - times[0]) * math.sqrt(mu / radius**3) / (2 * math.pi)
        for long_way, plausible in ((False, turns < 1.5), (True, 0.25 < turns < 2)):
            if plausible:
                with suppress(NoOrbitError):
                    pair = (start[0], start[2])
                    yield (
                        "Gooding",
                        time,
                        gooding(times, sites, directions, mu, ranges=pair, long_way=long_way),
                    )


def _thinned(rows: Ints, limit: int) -> Ints:
    return rows if rows.size <= limit else rows[np.linspace(0, rows.size - 1, limit).round().astype(int)]


def _polished(data: _Sightings, orbit: FirstOrbit) -> FirstOrbit:
    """The two-body least-squares fit to the orbit's sub-arc, or the orbit itself if that is singular."""
    rows = _thinned(orbit.rows, _POLISH_ROWS)
    objective = Objective(
        parameters=STATE_NAMES,
        guess=orbit.state,
        sigmas=np.ones(4 * rows.size),
        prior=Prior.from_sigmas(orbit.state, math.inf),
        difference_steps=_DIFFERENCE_STEPS,
    )
    steps = levenberg_marquardt(
        objective, Options(jacobian="differences", max_iterations=12, step_tolerance=0.01)
    )
    try:
        fit = run(steps, lambda request: Evaluation(data.misses(orbit.time, request.x, rows).ravel()))
    except RankDeficientError:
        return replace(orbit, position_sigma=math.inf)
    rms = data.rms(orbit.time, fit.values, orbit.rows)
    return replace(orbit, state=fit.values, rms=rms, position_sigma=float(np.linalg.norm(fit.sigmas[:3])))


def _score(data: _Sightings, orbit: FirstOrbit, rows: Ints) -> float:
    squares = np.sum(data.misses(orbit.time, orbit.state, rows) ** 2, axis=1)
    return float(np.log1p(squares).mean()) + (0 if _stays_aloft(orbit.state, data.mu) else _UNBOUND_PENALTY)


def _stays_aloft(state: Floats, mu: float) -> bool:
    """Whether the orbit is closed and clears the ground."""
    momentum = np.cross(state[:3], state[3:])
    eccentricity = np.linalg.norm(np.cross(state[3:], momentum) / mu - state[:3] / np.linalg.norm(state[:3]))
    return bool(eccentricity < 1 and momentum @ momentum / mu > EARTH_RADIUS * (1 + eccentricity))


def _alike(orbit: FirstOrbit, other: FirstOrbit, mu: float) -> bool:
    """Whether two orbits agree to 5 % in position and in velocity."""
    difference = kepler(other.state, orbit.time - other.time, mu)[0] - orbit.state
    sizes = np.linalg.norm(np.reshape([difference, orbit.state], (2, 2, 3)), axis=2)
    return bool((sizes[0] < 0.05 * sizes[1]).all())


def _warnings(orbit: FirstOrbit, mu: float) -> Iterator[str]:
    radius = np.linalg.norm(orbit.state[:3])
    if not _stays_aloft(orbit.state, mu):
        yield "The first orbit escapes or meets the ground; the arc may be too short for its noise."
    if orbit.rms > 10:
        yield f"The first orbit misses the observations that it rests on by {orbit.rms:.3g} sigma."
    if orbit.position_sigma > 0.02 * radius:
        yield f"The first orbit is poorly determined: position sigma {orbit.position_sigma / 1e3:.3g} km."


def _ambiguity(orbit: FirstOrbit, rivals: list[FirstOrbit]) -> str | None:
    # Solutions from different passes drift apart under two-body motion, and are no sign of a second root.
    if rival := next((each for each in rivals if np.array_equal(each.rows, orbit.rows)), None):
        chosen, other = (np.linalg.norm(each.state[:3]) / 1e3 for each in (orbit, rival))
        return (
            f"The first orbit is ambiguous: radii of {chosen:.0f} km (chosen) and {other:.0f} km fit about "
            "equally well. More data would decide."
        )
    return None
