"""States of a fitted orbit with their covariances."""

from collections.abc import Callable
from dataclasses import dataclass

import pandas as pd

from simkit.core.arrays import Floats
from simkit.dynamics.ephemeris import Ephemeris, split_at_jumps
from simkit.environment import time
from simkit.estimation.covariance import Ellipsoid, covariance_in_rtn, error_ellipsoid, standard_deviations


@dataclass(frozen=True, eq=False, repr=False)
class Prediction:
    """GCRF `states` (k, 6) and `covariances` (k, 6, 6) in SI, at `t_s` seconds after the instant `epoch`.

    `filtered_covariances` are a filter's, from the data up to each time. `consider_covariances` include
    the effect of [estimate.consider]. `jumps` are the times of the orbit's manoeuvres, and `states_at`
    gives its states at any times.
    """

    name: str
    epoch: int
    t_s: Floats
    states: Floats
    covariances: Floats
    filtered_covariances: Floats | None = None
    consider_covariances: Floats | None = None
    jumps: tuple[float, ...] = ()
    states_at: Callable[[Floats], Floats] | None = None

    def __len__(self) -> int:
        return len(self.t_s)

    def __repr__(self) -> str:
        return f"<Prediction {self.name!r}: {len(self)} GCRF state(s) with covariance>"

    @property
    def rtn_covariances(self) -> Floats:
        """(k, 6, 6), of position and inertial velocity on the radial, transverse and normal axes."""
        return covariance_in_rtn(self.covariances, self.states)

    def ellipsoid(self, row: int = -1, *, probability: float | None = None) -> Ellipsoid:
        """The position's one-sigma error ellipsoid at one of the times, or that which holds `probability`."""
        return error_ellipsoid(self.covariances[row, :3, :3], probability=probability)

    @property
    def table(self) -> Ephemeris:
        """The states and covariances at `t_s`, whatever happens between them."""
        instants = time.after(self.epoch, self.t_s)
        return Ephemeris(instants, self.states, self.name, instants, self.covariances, self.epoch)

    @property
    def ephemeris(self) -> Ephemeris:
        """The table with a new segment at each manoeuvre, and the states on both sides of it."""
        return split_at_jumps(self.table, self.jumps, self.states_at) if self.states_at else self.table

    def to_frame(self) -> pd.DataFrame:
        """The columns of history.csv."""
        kinds = {
            "": self.covariances,
            "filtered_": self.filtered_covariances,
            "consider_": self.consider_covariances,
        }
        columns: dict[str, Floats] = {}
        for prefix, covariances in kinds.items():
            if covariances is not None:
                sigmas = standard_deviations(covariance_in_rtn(covariances, self.states))
                columns |= {f"{prefix}sigma_{axis}_m": sigmas[:, k] for k, axis in enumerate("rtn")}
        return self.table.to_frame().assign(**columns)
