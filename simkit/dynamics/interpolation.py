"""A table of states as a trajectory: a polynomial through the nearest rows for each interval."""

import numpy as np
from numpy.polynomial import chebyshev

from simkit.compiled.lanes import WIDTH
from simkit.core.arrays import Floats, Ints
from simkit.core.errors import InputError, warn
from simkit.dynamics.arc import Arc
from simkit.dynamics.ephemeris import Ephemeris
from simkit.dynamics.integrator.grid import RECORD, START, STEP, TERMS
from simkit.environment import time

_CONDITIONS = 10  # five rows with velocities (Hermite), or ten without (Lagrange)
_NOTABLE_ERROR = 0.1  # m


def newton_terms(t: Floats, states: Floats, rows: Ints, at: Floats, *, hermite: bool) -> Floats:
    """The terms (order, n, p, 3) of n polynomials in Newton's form, each at p times of its own.

    Each passes through its `rows` (n, k), and if `hermite` has their velocities. The first term is the
    position in its first row, and the times `at` (n, p) count from that row's.
    """
    rows = rows.T.repeat(1 + hermite, axis=0)
    nodes = (t[rows] - t[rows[0]])[..., None, None]
    differences = states[rows, None, :3]
    terms, product = [differences[0] + 0 * at[..., None]], np.ones_like(nodes[0])
    for order in range(1, len(rows)):
        spans = nodes[order:] - nodes[:-order]
        differences = np.diff(differences, axis=0) / np.where(spans == 0, 1, spans)
        if order == 1 and hermite:
            differences[::2] = states[rows[::2], None, 3:]
        product = product * (at[..., None] - nodes[order - 1])
        terms.append(differences[0] * product)
    return np.array(terms)


def _records(t: Floats, states: Floats) -> tuple[Floats, Floats]:
    """The records of one smooth stretch, and each interval's error as judged by its last Newton term."""
    hermite = not np.isnan(states[:, 3:]).any()
    width, intervals = min(_CONDITIONS // (1 + hermite), len(t)), np.arange(len(t) - 1)
    rows = np.clip(intervals - (width - 1) // 2, 0, len(t) - width)[:, None] + np.arange(width)
    rows = np.take_along_axis(rows, np.argsort(abs(rows - intervals[:, None] - 0.4), axis=1), axis=1)
    points = chebyshev.chebpts1(width * (1 + hermite))
    terms = newton_terms(t, states, rows, np.outer(np.diff(t) / 2, 1 + np.append(points, 0)), hermite=hermite)
    values = terms[1:, :, :-1].sum(axis=0).mT
    records = np.zeros((len(intervals), 3, RECORD))
    records[..., : len(points)] = values @ np.linalg.inv(chebyshev.chebvander(points, len(points) - 1)).T
    records[..., 0] += states[:-1, :3]
    records[:, 0, START], records[:, 0, STEP] = t[:-1], np.diff(t)
    return records, np.linalg.norm(terms[-1, :, -1], axis=1)


def lagrange_error(t: Floats, positions: Floats) -> float:
    """Roughly the worst error, in metres, of interpolating between these rows without their velocities."""
    return float(_records(t, np.hstack([positions, np.full_like(positions, np.nan)]))[1].max())


def interpolate(ephemeris: Ephemeris, epoch: int, span: tuple[float, float]) -> Arc:
    """The trajectory through an ephemeris. Warns if its rows are too far apart within `span`."""
    t = time.since(epoch, ephemeris.times)
    if span[0] < t[0] - 1e-9 or span[1] > t[-1] + 1e-9:
        first, last = time.format_times(ephemeris.times[[0, -1]])
        begin, end = time.format_times(time.after(epoch, span))
        raise InputError(
            f"The ephemeris runs from {first} to {last} UTC, but is needed from {begin} to {end}."
        )
    stretches = [
        rows for rows in np.split(np.arange(len(t)), np.flatnonzero(np.diff(t) == 0) + 1) if len(rows) > 1
    ]
    if not stretches:
        raise InputError("One state cannot be interpolated.")
    records, errors = map(
        np.concatenate, zip(*(_records(t[r], ephemeris.states[r]) for r in stretches), strict=True)
    )
    starts = records[:, 0, START]
    worst = errors[(starts <= span[1]) & (starts + records[:, 0, STEP] >= span[0])].max(initial=0.0)
    if worst > _NOTABLE_ERROR:
        warn(f"Between the rows of the ephemeris, positions may be off by {worst:.2g} m. Use a denser table.")
    edges = np.concatenate([[-np.inf], starts[1:], [np.inf]])
    jumps, no_partials = tuple(t[1:][np.diff(t) == 0].tolist()), np.zeros((0, 0, TERMS, 3, WIDTH))
    return Arc(epoch, float(t[0]), float(t[-1]), edges, records, no_partials, jumps=jumps)
