"""Transforms of states between GCRF and other Earth-centred frames, straight from the ERFA routines.

Each instant costs about 0.2 ms. Hot paths use `simkit.environment.tables` instead.
"""

import erfa
import numpy as np
from numpy.typing import ArrayLike

from simkit.core.arrays import Floats, Ints
from simkit.core.errors import InputError, suggest
from simkit.environment import time
from simkit.environment.orientation import IERS, Orientation

FRAMES = ("GCRF", "EME2000", "TEME", "ITRF", "MOD", "TOD")
_DIFFERENCE_STEP = 30.0  # s; only slow rotations are differenced


def rotation_from_gcrf(frame: str, instants: Ints, orientation: Orientation) -> Floats:
    """Matrices (n, 3, 3) that turn GCRF vectors into `frame`.

    TEME is astropy's: ITRF less polar motion and the 1982 sidereal time (Vallado et al., AIAA 2006-6753).
    MOD and TOD are the mean and true equator and equinox of date of IAU 2006/2000A.
    """
    tt = time.julian_date(instants, "TT")
    match frame:
        case "GCRF":
            matrix = np.eye(3)
        case "EME2000":
            matrix = erfa.bp00(erfa.DJ00, 0.0)[0]
        case "MOD":
            matrix = erfa.pmat06(*tt)
        case "TOD":
            matrix = erfa.pnm06a(*tt)
        case "TEME":
            ut1 = IERS.parameters(instants)[0]
            matrix = erfa.rz(erfa.era00(*ut1) + erfa.sp00(*tt) - erfa.gmst82(*ut1), erfa.c2i06a(*tt))
        case "ITRF":
            matrix = orientation.factors(instants).matrices()
        case _:
            raise InputError(f"The frame {frame!r} is not supported. {suggest(frame, FRAMES)}")
    return np.broadcast_to(matrix, (len(instants), 3, 3))


def transform_from_gcrf(frame: str, instants: ArrayLike, orientation: Orientation) -> Floats:
    """Matrices (n, 6, 6) that turn GCRF states into `frame`; velocities include the frame's rotation."""
    at = np.atleast_1d(np.asarray(instants, np.int64))
    rotation = rotation_from_gcrf(frame, at, orientation)
    step = round(_DIFFERENCE_STEP * time.SECOND)
    later, earlier = (rotation_from_gcrf(frame, at + shift, orientation) for shift in (step, -step))
    # Differencing the rotation vector, not the matrix, is exact for a steady spin.
    turn = erfa.rm2v(later @ earlier.mT) / (2 * _DIFFERENCE_STEP)
    transform = np.zeros((len(at), 6, 6))
    transform[:, :3, :3] = transform[:, 3:, 3:] = rotation
    transform[:, 3:, :3] = -np.cross(turn[:, :, None], rotation, axis=1)
    if frame == "ITRF" and len(at):
        orientation.check_span(int(at.min()), int(at.max()))
    return transform


def transform_to_gcrf(frame: str, instants: ArrayLike, orientation: Orientation) -> Floats:
    """The inverse of `transform_from_gcrf`."""
    forward = transform_from_gcrf(frame, instants, orientation)
    blocks = forward.reshape(-1, 2, 3, 2, 3)
    return blocks.swapaxes(2, 4).reshape(-1, 6, 6)


def _apply(transform: Floats, states: ArrayLike) -> Floats:
    given = np.asarray(states, np.float64)
    size = given.shape[-1]
    return (transform[:, :size, :size] @ given.reshape(-1, size, 1)).reshape(given.shape)


def to_gcrf(frame: str, instants: ArrayLike, states: ArrayLike, orientation: Orientation) -> Floats:
    """States (n, 6) or positions (n, 3) given in `frame`, in GCRF."""
    return _apply(transform_to_gcrf(frame, instants, orientation), states)


def from_gcrf(frame: str, instants: ArrayLike, states: ArrayLike, orientation: Orientation) -> Floats:
    """GCRF states (n, 6) or positions (n, 3), in `frame`."""
    return _apply(transform_from_gcrf(frame, instants, orientation), states)
