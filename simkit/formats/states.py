"""What the ephemeris formats share: frames, the order of rows, and covariances."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from simkit.core import limits
from simkit.core.arrays import Floats, Ints
from simkit.core.errors import InputError, located, warn
from simkit.core.text import number
from simkit.dynamics.elements import rtn_rotation
from simkit.dynamics.ephemeris import Ephemeris
from simkit.environment import frames
from simkit.environment.orientation import Orientation
from simkit.formats.options import ReadOptions, WriteOptions

LOWER = np.tril_indices(6)


def numbers(fields: Sequence[str], count: int, place: str) -> list[float]:
    """The numbers of one record, of which there must be `count`."""
    with located(place):
        if len(fields) != count:
            raise InputError(f"Expected {count} numbers, but there are {len(fields)}. Is the file cut short?")
        return [number(field) for field in fields]


def padded(vectors: Floats) -> Floats:
    """States (n, 6) from positions (n, 3), or from rows that start with a state."""
    return np.hstack([vectors, np.full((len(vectors), 3), np.nan)])[:, :6]


def report_precession_model(frame: str, source: str) -> None:
    """Warn that a frame of date depends on a model, which files do not name."""
    if frame in ("TOD", "MOD"):
        warn(
            f"{source}: took {frame} to be that of IAU 2006/2000A. The older IAU 1976/1980 "
            "frame of that name differs by about 0.1 arcsec (3 m in low orbit)."
        )


def report_unused_frame(stated: str, options: ReadOptions, source: str) -> None:
    """Warn if the caller's frame is not that which the file names, and which is used."""
    if options.frame not in (None, stated):
        warn(
            f"{source} says that its states are in {stated}, so the frame {options.frame} was not used. "
            "That option is for a file that names none; `convert` writes on other axes with --to-frame."
        )


def to_gcrf(frame: str, instants: Ints, states: Floats, orientation: Orientation) -> Floats:
    """States (n, 6) in GCRF; a velocity that is NaN stays so and spoils no position."""
    return (
        states if frame == "GCRF" else turned(frames.transform_to_gcrf(frame, instants, orientation), states)
    )


def turned(transforms: Floats, states: Floats) -> Floats:
    """States (n, 6) times matrices (n, 6, 6), or times one; a velocity that is NaN stays so."""
    found = (transforms @ np.nan_to_num(states)[..., None])[..., 0]
    found[np.isnan(states).any(axis=1), 3:] = np.nan
    return found


def both(rotations: Floats) -> Floats:
    """Matrices (..., 6, 6) that turn position and velocity alike, from rotations (..., 3, 3)."""
    return np.asarray(np.kron(np.eye(2), rotations), np.float64)


def on_axes(ephemeris: Ephemeris, options: WriteOptions) -> Ephemeris:
    """For a writer: the ephemeris with its states and covariances in the frame asked for, not in GCRF."""
    if options.frame == "GCRF":
        return ephemeris
    transforms = frames.transform_from_gcrf(options.frame, ephemeris.times, options.orientation)
    ephemeris = replace(ephemeris, states=turned(transforms, ephemeris.states))
    if ephemeris.covariances is None or ephemeris.covariance_times is None:
        return ephemeris
    transforms = frames.transform_from_gcrf(options.frame, ephemeris.covariance_times, options.orientation)
    return replace(ephemeris, covariances=transforms @ ephemeris.covariances @ transforms.mT)


def in_order(instants: Ints, states: Floats, place: Callable[[int], str]) -> tuple[Ints, Floats]:
    """States sorted by time, without exact repeats. An instant may stand twice, for a jump."""
    if (huge := (abs(states) > limits.STATE).any(axis=1)).any():
        raise InputError(
            f"{place(int(huge.argmax()))}: this state is far beyond any orbit. Check its numbers."
        )
    order = np.argsort(instants, kind="stable")
    if (np.diff(instants[order]) > 0).all():
        return instants[order], states[order]
    rows = np.column_stack([instants, np.nan_to_num(states).view(np.int64)])
    distinct = np.sort(np.unique(rows, axis=0, return_index=True)[1])
    if len(distinct) < len(instants):
        first = int(np.setdiff1d(np.arange(len(instants)), distinct)[0])
        warn(f"{place(first)}: dropped {len(instants) - len(distinct)} repeated state(s), starting here.")
    order = distinct[np.argsort(instants[distinct], kind="stable")]
    if (thrice := instants[order][2:] == instants[order][:-2]).any():
        raise InputError(
            f"{place(int(order[np.argmax(thrice) + 2]))}: a third state for one time. Keep one object to a "
            "file, and check that the times were not rounded."
        )
    return instants[order], states[order]


def symmetric(triangles: Floats) -> Floats:
    """Matrices (..., 6, 6) from their lower triangles (..., 21), row by row."""
    matrices = np.zeros((*triangles.shape[:-1], 6, 6))
    matrices[..., LOWER[0], LOWER[1]] = matrices[..., LOWER[1], LOWER[0]] = triangles
    return matrices


def from_rtn(states: Floats) -> Floats:
    """Matrices (..., 6, 6) that turn position and inertial velocity from the RTN axes of states into GCRF."""
    return both(rtn_rotation(states).mT)


def check_covariances(matrices: Floats, place: Callable[[int], str]) -> None:
    """Warn of the first of the matrices (k, 6, 6) that is no covariance."""
    spread = np.sqrt(np.abs(np.diagonal(matrices, axis1=1, axis2=2))) + 1e-30
    correlations = np.clip(matrices / spread[:, :, None] / spread[:, None, :], -2, 2)
    if (indefinite := np.linalg.eigvalsh(correlations)[:, 0] < -1e-6).any():
        warn(f"{place(int(indefinite.argmax()))}: the covariance is not positive semi-definite.")


def require_velocities(ephemeris: Ephemeris, format_name: str) -> None:
    """Refuse an ephemeris of positions alone, for a format that needs whole states."""
    if not np.isfinite(ephemeris.states).all():
        raise InputError(
            f"{format_name} needs velocities, which this ephemeris lacks. Write it as csv, stk or sp3."
        )


def report_lost_covariance(ephemeris: Ephemeris, format_name: str) -> None:
    """Warn if a format that holds no covariance is given one."""
    if ephemeris.covariances is not None:
        warn(f"{format_name} has no place for the covariance, which was left out. An OEM keeps it.")
