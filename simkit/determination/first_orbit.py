"""A first guess from the observations themselves."""

import erfa
import numpy as np
import pandas as pd

from simkit.core.arrays import Floats
from simkit.core.errors import InputError
from simkit.core.parameters import (
    STATE_NAMES,
)
from simkit.determination.arc_extension import extended_state
from simkit.determination.problem import Problem
from simkit.dynamics.trajectory import OrbitEndedError
from simkit.estimation.iod.automatic import FirstOrbit, first_orbit
from simkit.estimation.iod.two_body import NoOrbitError
from simkit.measurements.light_time import SITE_AXES, SITE_POSITION, SITE_TILT
from simkit.measurements.measurement_model import MeasurementModel
from simkit.measurements.observables import ANGLES
from simkit.measurements.observations import Observations

_TYPES = (*ANGLES, "range", "x", "y", "z")


def _by_sighting(observations: Observations, model: MeasurementModel) -> pd.DataFrame:
    """A row for each site and time, and a column of values for each type."""
    parts = [
        pd.DataFrame(
            {
                "site": model.network.index[each.link.observer],
                "t": each.t,
                "type": each.component.name,
                "value": observations.values[each.rows],
            }
        )
        for each in model.series
        if len(each.rows)
    ]
    rows = pd.concat(parts).drop_duplicates(["site", "t", "type"])
    return (
        rows.pivot(index=["site", "t"], columns="type", values="value").reindex(columns=_TYPES).reset_index()
    )


def _typical_sigma(observations: Observations, types: tuple[str, ...], default: float) -> float:
    sigmas = observations.sigmas[observations.types.isin(types)]
    return float(np.median(sigmas)) if len(sigmas) else default


def first_orbit_of(observations: Observations, measurements: MeasurementModel, mu: float) -> FirstOrbit:
    """The two-body orbit from pairs of angles, with any ranges at the same times, or from fixes."""
    table = _by_sighting(observations, measurements)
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
    range_sigma = _typical_sigma(observations, ("range", "x"), 100.0)
    # Two-body motion with no light time is no better than these, however good the data.
    return first_orbit(
        t[seen],
        sites[seen],
        directions[seen],
        mu,
        ranges=np.where(ranges > 0, ranges, np.nan)[seen],
        angle_sigma=max(_typical_sigma(observations, ANGLES, range_sigma / 7e6), 5e-5),
        range_sigma=max(range_sigma, 50.0),
    )


def carried_to_start(problem: Problem, first: FirstOrbit) -> Floats:
    """The state at the start, from a first orbit that arc extension has refined where it was found."""
    state = extended_state(problem, first.state, first.time)
    values = problem.dynamics.values(problem.guess) | dict(zip(STATE_NAMES, state.tolist(), strict=True))
    (path,) = problem.dynamics.trajectories([values], first.time, (0.0, 0.0), partials=False)
    if isinstance(path, OrbitEndedError):
        raise InputError(
            f"The first orbit ({first.method}) cannot be carried to the start. {' '.join(first.warnings)} "
            f"Add data, set time.start near them, or give a first guess in [orbit]. {path}"
        )
    return np.asarray(path.states(0.0)[0])
