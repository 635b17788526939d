"""A fit carried forward, as a result."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from simkit.core.arrays import Floats
from simkit.core.errors import InputError
from simkit.core.files import write_text
from simkit.core.printing import counted, number, printable, table
from simkit.determination.predicted_tle import FittedTle
from simkit.determination.prediction import Prediction
from simkit.dynamics.ephemeris import Ephemeris
from simkit.environment import time
from simkit.estimation.covariance import covariance_in_rtn, standard_deviations
from simkit.results import exports
from simkit.results.output import Contents, Result
from simkit.scenario.schema import Scenario


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class PredictedOrbit(Prediction, Result):
    """A `Prediction` that can be saved. Its times are seconds after the epoch of the fit.

    Attributes:
        scenario: the fit's dynamics.
        data_end: the time of the fit's last observation.
        re_entry: the time of a re-entry, before which the table then ends.
        tle_fit: the TLE with its error, if one was asked for.
        process_noise: whether the covariances include any.
    """

    job = "predict"
    whole_scenario = False
    scenario: Scenario
    data_end: float
    step: float
    process_noise: bool
    re_entry: float | None = None
    tle_fit: FittedTle | None = None
    warnings: tuple[str, ...] = ()
    inputs: tuple[Path, ...] = ()

    @property
    def tle(self) -> str | None:
        """The lines of prediction.tle, if a TLE was asked for."""
        return self.tle_fit.text if self.tle_fit else None

    @property
    def _total(self) -> Floats:
        return self.covariances if self.consider_covariances is None else self.consider_covariances

    @property
    def table(self) -> Ephemeris:
        """Its covariances include any consider parameters, since a file's reader sees no others."""
        return replace(super().table, covariances=self._total)

    def _utc(self, t: float, digits: int | None = 0) -> str:
        return time.format_time(int(time.after(self.epoch, t)), digits=digits)

    def _sigma_table(self) -> str:
        ahead = self.t_s[0] + np.ptp(self.t_s) * np.linspace(0, 1, 5)
        rows = np.unique(abs(self.t_s - np.append(ahead, self.data_end)[:, None]).argmin(axis=1))
        sigmas = standard_deviations(covariance_in_rtn(self._total[rows], self.states[rows]))[:, :3]
        cells = [(self._utc(t), *map(number, own)) for t, own in zip(self.t_s[rows], sigmas, strict=True)]
        return table(["UTC", "sigma radial, m", "transverse, m", "normal, m"], cells)

    def _remarks(self) -> Iterator[str]:
        if not self.process_noise:
            yield "The sigmas take the fit's force model to be exact."
        if self.consider_covariances is not None:
            yield "The sigmas include the consider parameters, as do an OEM and the consider_ columns."
        if self.re_entry is not None:
            yield f"The satellite re-enters at {self._utc(self.re_entry)} UTC, so the table ends early."
        if fit := self.tle_fit:
            first, last = time.format_times(fit.span, digits=0)
            yield f"\n{fit.text.rstrip()}"
            yield (
                f"From {first} to {last} UTC this TLE is {number(fit.rms)} m RMS, and at most "
                f"{number(fit.largest)} m, from the prediction."
            )
            if not fit.bstar_fitted:
                yield "B* was not fitted, since drag does too little over that span to determine it."

    def summary(self) -> str:
        return (
            f"{printable(self.name)}: {counted(len(self), 'GCRF state')} from {self._utc(self.t_s[0])} to "
            f"{self._utc(self.t_s[-1])} UTC. The data end at {self._utc(self.data_end)} UTC.\n\n"
            f"{self._sigma_table()}\n\n" + "\n".join(self._remarks())
        ).rstrip()

    def options(self) -> dict[str, Any]:
        fit = self.tle_fit
        return {
            "prediction": {
                "start": self._utc(self.t_s[0], None),
                "end": self._utc(self.t_s[-1], None),
                "step_s": self.step,
                "data_end": self._utc(self.data_end, None),
                "re_entry": None if self.re_entry is None else self._utc(self.re_entry),
                "tle": fit
                and {
                    "lines": fit.text.splitlines(),
                    "span": time.format_times(fit.span).tolist(),
                    "rms_m": fit.rms,
                    "largest_m": fit.largest,
                    "bstar_fitted": fit.bstar_fitted,
                },
            }
        }

    def contents(self) -> Contents:
        yield "prediction.csv", self.to_frame()

    def export(self, folder: Path, formats: tuple[str, ...]) -> None:
        if self.tle:
            write_text(folder / "prediction.tle", self.tle)
        elif "tle" in formats:
            raise InputError("This prediction has no TLE. Ask for one with predict(..., tle=True).")
        chosen = exports.check_formats([name for name in formats if name != "tle"], with_observations=False)
        exports.export_ephemeris(self, folder, "prediction", chosen, self.scenario.orientation)
