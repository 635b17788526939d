"""A first guess from the observations themselves."""

import dataclasses

import erfa
import numpy as np
import pandas as pd

from simkit.core.arrays import Floats
from simkit.core.errors import InputError
from simkit.core.parameters import STATE_NAMES
from simkit.determination.arc_extension import grown_state
from simkit.determination.builder import Job
from simkit.dynamics.trajectory import OrbitEndedError
from simkit.estimation.iod.automatic import FirstOrbit, first_orbit
from simkit.estimation.iod.two_body import NoOrbitError
from simkit.measurements.light_time import SITE_AXES, SITE_POSITION, SITE_TILT
from simkit.measurements.observables import ANGLES

_TYPES = (*ANGLES, "range", "x", "y", "z")


def _by_sighting(job: Job) -> pd.DataFrame:
    """A row for each site and time, and a column of values for each type."""
    parts = [
        pd.DataFrame(
            {"site": each.site, "t": each.t, "type": each.component.name, "value": job.observed[each.rows]}
        )
        for each in job.model.measurements.series
        if len(each.rows)
    ]
    rows = pd.concat(parts).drop_duplicates(["site", "t", "type"])
    return (
        rows.pivot(index=["site", "t"], columns="type", values="value").reindex(columns=_TYPES).reset_index()
    )


def _typical_sigma(job: Job, types: tuple[str, ...], default: float) -> float:
    rows = [
        each.rows for each in job.model.measurements.series if each.component.name in types and len(each.rows)
    ]
    return float(np.median(job.problem.sigmas[np.concatenate(rows)])) if rows else default


def first_orbit_of(job: Job, mu: float) -> FirstOrbit:
    """The two-body orbit from a job's pairs of angles, with any ranges at the same times, or its fixes."""
    measurements, table = job.model.measurements, _by_sighting(job)
    t, azimuth, elevation, ascension, declination, ranges = table[["t", *ANGLES, "range"]].to_numpy().T
    records, to_itrf = measurements.network.records[table["site"]], measurements.environment.to_itrf(t)
    sites = (records[:, None, SITE_POSITION:SITE_AXES] @ to_itrf)[:, 0]
    east_north_up = erfa.s2c(np.pi / 2 - azimuth, elevation)[:, None]
    directions = (east_north_up @ records[:, SITE_AXES:SITE_TILT].reshape(-1, 3, 3) @ to_itrf)[:, 0]
    directions = np.where(
        np.isnan(azimuth + elevation)[:, None], erfa.s2c(ascension, declination), directions
    )
    fixes = table[["x", "y", "z"]].to_numpy()
    radii = np.linalg.norm(fixes, axis=1)
    fixed = radii > 0
    directions[fixed], ranges = fixes[fixed] / radii[fixed, None], np.where(fixed, radii, ranges)
    seen = np.isfinite(directions).all(axis=1)
    if not seen.any():
        raise NoOrbitError(
            'initial = "iod" needs pairs of angles (azel or radec) or position fixes, and these observations '
            'have none. Give a first guess in [orbit], with initial = "orbit".'
        )
    range_sigma = _typical_sigma(job, ("range", "x"), 100.0)
    # Two-body motion with no light time is no better than these, however good the data.
    return first_orbit(
        t[seen],
        sites[seen],
        directions[seen],
        mu,
        ranges=np.where(ranges > 0, ranges, np.nan)[seen],
        angle_sigma=max(_typical_sigma(job, ANGLES, range_sigma / 7e6), 5e-5),
        range_sigma=max(range_sigma, 50.0),
    )


def state_from_data(job: Job, mu: float) -> tuple[Floats, FirstOrbit]:
    """The state at the start: a first orbit, refined where it was found by fits to ever more of the data."""
    first = first_orbit_of(job, mu)
    model = dataclasses.replace(job.model, assumed=job.model.values(job.problem.guess))
    values = {
        **model.assumed,
        **dict(zip(STATE_NAMES, grown_state(job, first.state, first.time).tolist(), strict=True)),
    }
    (path,) = model.trajectories([values], (0.0, 0.0), partials=False, start=first.time)
    if isinstance(path, OrbitEndedError):
        raise InputError(
            f"The first orbit ({first.method}) cannot be carried to the start. {' '.join(first.warnings)} "
            f"Add data, set time.start near them, or give a first guess in [orbit]. {path}"
        )
    return path.states(0.0)[0], first
