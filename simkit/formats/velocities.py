"""Checking an ephemeris's velocities against the rate at which its positions change."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from simkit.core.arrays import Floats, Ints
from simkit.core.constants import DAY, EARTH_MU
from simkit.core.errors import InputError, warn
from simkit.dynamics.ephemeris import Ephemeris
from simkit.dynamics.interpolation import rows_of
from simkit.dynamics.stencils import newton_terms
from simkit.environment import frames, time
from simkit.environment.orientation import Orientation

_MOST_ROWS = 60  # that are compared, evenly spread
_WIDTH = 7  # positions to a slope
_SPAN = 10.0  # s; rows of a denser table are passed over, since their rounding would spoil the slope
_SIGNIFICANT = 5.0
_NOTABLE = 1e-4  # of the speed; SGP4's own velocities are off by a tenth of that
_FACTORS = (10.0, 100.0, 1e3, 1e4, 60.0, DAY, 1 / 0.3048)
_ORBITS = (6e6, 1e10)  # m from the Earth's centre


def _slopes(ephemeris: Ephemeris) -> tuple[Ints, Floats, Floats, float]:
    """Some instants, their states, the slopes of the positions there, and the usual error of those slopes."""
    table = rows_of(ephemeris, int(ephemeris.times[0]))
    t, states, first, last = table
    rows = np.flatnonzero(np.isfinite(states).all(axis=1) & (last > first))
    rows = rows[np.unique(np.linspace(0, len(rows) - 1, min(len(rows), _MOST_ROWS)).astype(int))]
    slopes, errors = np.zeros((len(rows), 3)), np.zeros(len(rows))
    for index, row in enumerate(rows):
        count, length = last[row] - first[row], t[last[row]] - t[first[row]]
        stride = int(np.clip(_SPAN * count / length, 1, max(count // _WIDTH, 1)))
        near = row + stride * np.arange(1 - _WIDTH, _WIDTH)
        near = near[(first[row] <= near) & (near <= last[row])]
        near = near[np.argsort(abs(near - row), kind="stable")][:_WIDTH]
        step = abs(t[near[1]] - t[row])
        nudge = 1e-4 * step
        terms = newton_terms(t, states, near[None], np.array([[-nudge, nudge]]), hermite=False)[1:, 0]
        rates = (terms[:, 1] - terms[:, 0]) / (2 * nudge)
        slopes[index], radius = rates.sum(axis=0), max(float(np.linalg.norm(states[row, :3])), _ORBITS[0])
        angle = step * np.sqrt(EARTH_MU / radius**3)
        if len(near) > 2 and angle < 2:
            errors[index] = np.linalg.norm(rates[-1])
        else:  # a chord differs from the tangent by what gravity does in half the step
            errors[index] = EARTH_MU / radius**2 * step / 2
    instants = time.after(int(ephemeris.times[0]), t[rows])
    return instants, states[rows], slopes, float(np.median(errors)) if len(rows) else np.inf


def _carried(instants: Ints, positions: Floats, orientation: Orientation) -> Floats:
    """The GCRF velocity of points that turn with the Earth."""
    transforms = frames.transform_to_gcrf("ITRF", instants, orientation)
    return np.asarray(transforms[:, 3:, :3] @ transforms[:, :3, :3].mT @ positions[..., None])[..., 0]


def _mistakes() -> Iterator[tuple[float, float, str]]:
    """Known mistakes: the factor on a velocity and the share of the Earth's turning that mend each."""
    yield 1.0, -1.0, "are inertial, though its positions are Earth-fixed. The Earth's rotation was taken out"
    yield 1.0, 1.0, "are relative to the turning Earth, though its axes are inertial. The rotation was added"
    for size in _FACTORS:
        for factor, how in ((size, "small"), (1 / size, "large")):
            text = (
                f"are {size:.6g} times too {how} for its positions, as if in another unit. They were rescaled"
            )
            yield factor, 0.0, text
            yield factor, 1 - factor, text  # the file's own velocities were Earth-fixed


def _typical(vectors: Floats) -> float:
    return float(np.median(np.linalg.norm(vectors, axis=1)))


def checked(ephemeris: Ephemeris, source: str, orientation: Orientation) -> Ephemeris:
    """The ephemeris, with a warning if velocities and positions disagree; mended if the cause is plain."""
    instants, states, slopes, noise = _slopes(ephemeris)
    if not len(instants):
        return ephemeris
    given, speed = states[:, 3:], _typical(slopes)
    miss = _typical(given - slopes)
    if miss <= 1.5 * noise + _NOTABLE * speed:
        return ephemeris
    radius, mended = _typical(states[:, :3]), ephemeris.states.copy()
    carried = _carried(instants, states[:, :3], orientation)
    if any(_typical(given - share * carried) < 1e-6 for share in (0, 1)):
        warn(f"{source}: its velocities are zero though its positions change, so they were left out.")
        mended[:, 3:] = np.nan
        return replace(ephemeris, states=mended)
    misses = {
        mistake: _typical(mistake[0] * given + mistake[1] * carried - slopes) for mistake in _mistakes()
    }
    (factor, share, text), least = min(misses.items(), key=lambda pair: pair[1])
    if _SIGNIFICANT * least < min(miss, speed) and least <= _SIGNIFICANT * noise + _NOTABLE * speed:
        if not _ORBITS[0] < radius < _ORBITS[1]:
            raise InputError(
                f"{source}: its positions are {radius:.4g} m from the Earth's centre, which is no orbit, and "
                "they disagree with its velocities. Check the unit of the positions."
            )
        warn(f"{source}: its velocities {text}.")
        mended[:, 3:] *= factor
        if share:
            mended[:, 3:] += share * _carried(ephemeris.times, mended[:, :3], orientation)
        return replace(ephemeris, states=mended)
    if miss > _SIGNIFICANT * noise + _NOTABLE * speed:
        warn(
            f"{source}: its velocities differ by about {miss:.2g} m/s from the rate at which its positions "
            "change. Check their unit and frame, the order of the columns, and the times."
        )
    return ephemeris
