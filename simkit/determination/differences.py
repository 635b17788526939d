"""The differences of two sampled orbits, on the RTN axes of the second."""

import numpy as np

from simkit.core.arrays import Floats
from simkit.core.errors import warn
from simkit.core.printing import counted, number
from simkit.determination.compared import Samples
from simkit.dynamics.elements import rtn_rotation
from simkit.estimation.covariance import map_covariance, nees_where_defined, standard_deviations

POSITION_COLUMNS = [f"difference_{axis}_m" for axis in "rtn"]
VELOCITY_COLUMNS = [f"difference_v{axis}_m_s" for axis in "rtn"]
SIGMA_COLUMNS = [f"sigma_{axis}_m" for axis in "rtn"]
_NOTABLE_SHARE = 0.1  # of the differences, for the error of interpolation
_NEGLIGIBLE = 1e-3  # m


def _axes(a: Samples, b: Samples) -> Floats:
    """B's axes; A's where B has no velocity, and NaN where neither has one."""
    bare = np.asarray(np.isnan(b.states[:, 3:]).any(axis=1))
    axes = rtn_rotation(np.where(bare[:, None], a.states, b.states))
    lost = np.asarray(np.isnan(axes).any(axis=(1, 2)))
    axes[lost] = np.nan
    if borrowed := int((bare & ~lost).sum()):
        warn(
            f"At {counted(borrowed, 'time')} B has no velocity, nor rows to find one from. The axes are A's."
        )
    if lost.any():
        warn(
            f"At {counted(int(lost.sum()), 'time')} neither orbit has a velocity, nor rows to find one from. "
            "There are no RTN axes then, and only the distance is given."
        )
    return axes


def _mahalanobis(differences: Floats, covariances: Floats) -> Floats:
    """NaN where there is no covariance, or it is not positive definite."""
    return np.sqrt(nees_where_defined(differences, covariances))


def _uncertainty(sides: dict[str, Samples], differences: Floats, axes: Floats) -> dict[str, Floats]:
    """The columns that covariances give. The errors of the two sides are taken to be independent."""
    total = np.sum([side.covariances for side in sides.values()], axis=0)
    parts = {"": total} | {prefix: side.covariances for prefix, side in sides.items() if len(sides) > 1}
    columns: dict[str, Floats] = {}
    for prefix, covariances in parts.items():
        sigmas = standard_deviations(map_covariance(covariances[:, :3, :3], axes))
        columns |= {prefix + name: own for name, own in zip(SIGMA_COLUMNS, sigmas.T, strict=True)}
    columns["mahalanobis"] = _mahalanobis(differences[:, :3], total[:, :3, :3])
    if singular := int((np.isnan(columns["mahalanobis"]) & np.isfinite(total[:, 0, 0])).sum()):
        warn(
            f"At {counted(singular, 'time')} the covariance of the position is not positive definite, so "
            "there is no Mahalanobis distance. Was it rounded, or was the state held fixed?"
        )
    # The thinnest direction of a whole state's covariance does not survive mapping by other forces.
    mapped = np.any([side.mapped for side in sides.values()], axis=0)
    columns["mahalanobis_state"] = _mahalanobis(np.where(mapped[:, None], np.nan, differences), total)
    return columns


def _warn_of_interpolation(distances: Floats, errors: Floats) -> None:
    rms_error, rms_distance = (float(np.sqrt(np.mean(each**2))) for each in (errors, distances))
    notable = rms_error > _NOTABLE_SHARE * rms_distance or errors.max() > _NOTABLE_SHARE * distances.max()
    if notable and errors.max() > _NEGLIGIBLE:
        warn(
            f"Interpolation may be off by {number(rms_error, 2)} m RMS and {number(errors.max(), 2)} m at "
            f"most, which is not small beside differences of {number(rms_distance, 2)} m RMS. See the column "
            "interpolation_error_m, and use a denser table, or two with the same times."
        )


def difference_columns(a: Samples, b: Samples) -> dict[str, Floats]:
    """The columns of differences.csv after its times: A minus B.

    Velocities are the inertial ones on the RTN axes, not rates of change in the turning frame.
    """
    differences, axes = a.states - b.states, _axes(a, b)
    differences[a.derived | b.derived, 3:] = np.nan
    turned = differences.reshape(-1, 2, 3) @ axes.mT
    columns = dict(zip(POSITION_COLUMNS, turned[:, 0].T, strict=True))
    columns["distance_m"] = np.linalg.norm(differences[:, :3], axis=1)
    columns |= dict(zip(VELOCITY_COLUMNS, turned[:, 1].T, strict=True))
    columns["interpolation_error_m"] = a.errors + b.errors
    _warn_of_interpolation(columns["distance_m"], columns["interpolation_error_m"])
    sides = {prefix: side for prefix, side in (("a_", a), ("b_", b)) if np.isfinite(side.covariances).any()}
    return columns | (_uncertainty(sides, differences, axes) if sides else {})
