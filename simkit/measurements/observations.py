"""A table of scalar measurements."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from simkit.core.arrays import Bools, Floats, Ints
from simkit.core.errors import InputError, suggest
from simkit.core.units import parse_unit
from simkit.environment import time
from simkit.measurements.observables import TYPE_UNITS


def file_factors(types: pd.Categorical, user_units: Mapping[str, str]) -> Floats:
    """For each row, the SI size of the unit that files use for its type: 1, or a degree."""
    units = {**TYPE_UNITS, **user_units}
    factors = np.array([parse_unit(units[name]).factor for name in types.categories] or [1.0])
    return np.asarray(factors[types.codes])


@dataclass(frozen=True, repr=False, eq=False)
class Observations:
    """Measurements, one row a scalar, in SI with angles in radians. `to_frame` gives them as files do.

    `labels` holds further columns. These describe the link, where a file states it, and a fit uses them:
    `path` ("one-way", "two-way", "geometric"; "" if unstated), `frequency_hz` (transmitted),
    `turnaround_ratio` and `count_interval_s` (ending at the time tag); NaN if unstated.
    Other labels, such as `pass` and `outlier`, are carried along and never reach an estimator.
    """

    times: Ints  # instants of reception
    sites: pd.Categorical  # "" where there is no site, or the file names none
    types: pd.Categorical  # keys of `units`
    values: Floats
    sigmas: Floats  # NaN where unknown
    truth: Floats | None = None  # noise-free values
    labels: Mapping[str, NDArray[Any]] = field(default_factory=dict)
    epoch: int | None = None  # the instant from which the `t_s` column counts
    user_units: Mapping[str, str] = field(default_factory=dict)  # of the types that are in Python

    @classmethod
    def build(
        cls,
        times: ArrayLike,
        sites: Sequence[str] | NDArray[Any],
        types: Sequence[str] | NDArray[Any],
        values: ArrayLike,
        sigmas: ArrayLike = np.nan,
        *,
        truth: ArrayLike | None = None,
        labels: Mapping[str, ArrayLike] | None = None,
        epoch: int | None = None,
        user_units: Mapping[str, str] | None = None,
    ) -> Self:
        """Checked observations from plain columns, in SI with angles in radians."""
        measured = np.asarray(values, np.float64)
        table = cls(
            np.asarray(times, np.int64),
            pd.Categorical(sites),
            pd.Categorical(types),
            measured,
            np.broadcast_to(np.asarray(sigmas, np.float64), measured.shape).copy(),
            None if truth is None else np.asarray(truth, np.float64),
            {name: np.asarray(column) for name, column in (labels or {}).items()},
            epoch,
            user_units or {},
        )
        table._check()
        return table

    @property
    def units(self) -> dict[str, str]:
        """The unit that files use for each type."""
        return {**TYPE_UNITS, **self.user_units}

    @property
    def file_factors(self) -> Floats:
        """For each row, the SI size of that unit."""
        return file_factors(self.types, self.user_units)

    def _check(self) -> None:
        if any(len(column) != len(self) for column in (self.times, self.sites, self.types)):
            raise InputError("The columns of the observations differ in length.")
        for name in self.types.categories:
            if name not in self.units:
                raise InputError(f"{name!r} is not an observation type. {suggest(str(name), self.units)}")
        faults = {
            "has no site or no type": (self.sites.codes < 0) | (self.types.codes < 0),
            "has a value that is not a finite number": ~np.isfinite(self.values),
            "has a sigma that is not positive and finite": (self.sigmas <= 0) | np.isinf(self.sigmas),
        }
        for fault, rows in faults.items():
            if rows.any():
                row = int(np.argmax(rows))
                raise InputError(f"Observation {row + 1} ({time.format_time(self.times[row])}) {fault}.")

    def __len__(self) -> int:
        return len(self.values)

    def __repr__(self) -> str:
        if not len(self):
            return "<Observations: none>"
        counts = ", ".join(f"{count} {name}" for name, count in self.types.value_counts().items() if count)
        first, last = time.format_times([self.times.min(), self.times.max()], digits=0)
        return f"<Observations: {counts}; {len(self.sites.unique())} site(s); {first} to {last} UTC>"

    def take(self, rows: Ints | Bools | slice) -> Self:
        """The chosen rows, in the order given."""
        return type(self)(
            self.times[rows],
            self.sites[rows],
            self.types[rows],
            self.values[rows],
            self.sigmas[rows],
            None if self.truth is None else self.truth[rows],
            {name: column[rows] for name, column in self.labels.items()},
            self.epoch,
            self.user_units,
        )

    @classmethod
    def concatenate(cls, parts: Sequence[Self]) -> Self:
        """All rows of `parts`. A label that only some have is filled with "" or NaN elsewhere."""
        if len(parts) == 1:
            return parts[0]
        labels = pd.concat([pd.DataFrame(dict(part.labels), index=range(len(part))) for part in parts])
        text = {name for part in parts for name, column in part.labels.items() if column.dtype.kind in "OUT"}
        truths = [np.full(len(part), np.nan) if part.truth is None else part.truth for part in parts]
        return cls.build(
            np.concatenate([part.times for part in parts]),
            np.concatenate([np.asarray(part.sites, object) for part in parts]),
            np.concatenate([np.asarray(part.types, object) for part in parts]),
            np.concatenate([part.values for part in parts]),
            np.concatenate([part.sigmas for part in parts]),
            truth=np.concatenate(truths) if any(part.truth is not None for part in parts) else None,
            labels={
                name: column.fillna("").to_numpy(object)
                if name in text
                else column.infer_objects().to_numpy()
                for name, column in labels.items()
            },
            epoch=parts[0].epoch,
            user_units={name: unit for part in parts for name, unit in part.user_units.items()},
        )

    def to_frame(self) -> pd.DataFrame:
        """The columns of observations.csv: angles in degrees, all else SI."""
        factor = self.file_factors
        distinct, inverse = np.unique(self.times, return_inverse=True)
        columns: dict[str, Any] = {"time": time.format_times(distinct).astype(object)[inverse]}
        if self.epoch is not None:
            columns["t_s"] = time.since(self.epoch, self.times)
        columns |= {"site": self.sites, "type": self.types}
        columns |= {"value": self.values / factor, "sigma": self.sigmas / factor}
        if self.truth is not None:
            columns["truth"] = self.truth / factor
        return pd.DataFrame(columns | dict(self.labels))
