"""A catalogue ranked against observations, as a result."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from simkit.core.parameters import Kind, Parameter
from simkit.core.printing import counted, number, printable, table
from simkit.core.units import parse_unit
from simkit.determination.ranking import MOST_MISFIT, Candidate, Verdict, same_object
from simkit.dynamics.mean_elements import MeanElements
from simkit.environment import time
from simkit.results.output import Contents, Result
from simkit.scenario.schema import Scenario

_SHOWN, _NAMED, _PARAMETERS_SHOWN = 10, 3, 3


def _column(name: str, unit: str) -> str:
    return "_".join(filter(None, [name, unit.lower().replace("/", "_")]))


def conclusion(verdict: Verdict, candidates: tuple[Candidate, ...], rivals: tuple[Candidate, ...]) -> str:
    """The verdict in words."""
    best = candidates[0]
    if best.score is None:
        return (
            "No object fits: none of the catalogue is in orbit and above the horizon at the observations. "
            "Check their times, the sites and the dates of the catalogue."
        )
    if verdict == "none":
        fault = f"has residuals {number(best.score.misfit)} times what noise and the error of a TLE explain"
        if best.score.misfit <= MOST_MISFIT:
            fault = f"is below the horizon at {100 * (1 - best.above_horizon):.0f} % of the observations"
        return (
            f"No object fits. The best, {best.label}, {fault}. The object may be missing from the catalogue, "
            "or further from its elements than `tle_error` allows. Check also the sigmas, the sites, and the "
            "data for outliers."
        )
    if verdict == "ambiguous":
        named = ", ".join(rival.label for rival in rivals[:_NAMED])
        more = f" and {len(rivals) - _NAMED} more" if len(rivals) > _NAMED else ""
        return (
            f"The best object, {best.label}, is not clearly better than {named}{more}. Another pass or "
            "another site may tell them apart."
        )
    others = (each for each in candidates[1:] if each.score and not same_object(best, each))
    if (second := next(others, None)) is None or second.score is None:
        return f"{best.label} fits, and the catalogue has no other object that the sites could have seen."
    return (
        f"{best.label} fits, and is clearly the best: its weighted RMS is {number(best.score.weighted_rms)}, "
        f"against {number(second.score.weighted_rms)} for {second.label}."
    )


@dataclass(frozen=True, eq=False, repr=False)
class Identification(Result):
    """Every element set of a catalogue, the best first.

    Attributes:
        verdict: "identified"; "ambiguous" if the best is not clearly better than another object; or "none".
        parameters: those of the measurements, which were fitted for each object.
        frequency: the nominal carrier, if the observations have just one.
    """

    job = "identify"
    scenario: Scenario
    candidates: tuple[Candidate, ...]
    verdict: Verdict
    rivals: tuple[Candidate, ...]
    parameters: tuple[Parameter, ...]
    frequency: float | None
    times: tuple[int, int]  # the first and last observation
    count: int  # of the observations
    units: Mapping[str, str]  # of their types
    tle_error: float | None
    warnings: tuple[str, ...] = ()
    inputs: tuple[Path, ...] = ()

    @property
    def best(self) -> int | None:
        """The catalogue number of the first object, unless none fits. Check `verdict` too."""
        return None if self.verdict == "none" else self.candidates[0].entry.number

    def _scores(self, candidate: Candidate) -> dict[str, float]:
        if (score := candidate.score) is None:
            return {}
        row = {"weighted_rms": score.weighted_rms, "misfit": score.misfit, "observations": score.rows}
        for name, rms in score.rms.items():
            row[_column(f"rms_{name}", self.units[name])] = rms / parse_unit(self.units[name]).factor
        for parameter, value in zip(self.parameters, score.values.tolist(), strict=True):
            row[_column(parameter.name, parameter.unit)] = value / parse_unit(parameter.unit).factor
            if parameter.kind is Kind.CARRIER and self.frequency:
                row["carrier_hz"] = self.frequency + value
        return row

    @cached_property
    def _table(self) -> pd.DataFrame:
        entries, middle = [each.entry for each in self.candidates], sum(self.times) // 2
        dated = np.array([isinstance(entry, MeanElements) for entry in entries])
        epochs = np.array([entry.epoch if isinstance(entry, MeanElements) else middle for entry in entries])
        ranks = [place if each.score else None for place, each in enumerate(self.candidates, 1)]
        scores = pd.DataFrame([self._scores(each) for each in self.candidates])
        scores = scores.reindex(
            columns=list(dict.fromkeys(["weighted_rms", "misfit", "observations", *scores]))
        )
        return pd.DataFrame(
            {
                "rank": pd.array(ranks, "Int64"),
                "number": pd.array([entry.number for entry in entries], "Int64"),
                "name": [entry.name for entry in entries],
                "designator": [entry.designator for entry in entries],
                "status": [each.status for each in self.candidates],
                "fits": [each.fits for each in self.candidates],
                **scores.astype({"observations": "Int64"}),
                "above_horizon": [each.above_horizon for each in self.candidates],
                "epoch": np.where(dated, time.format_times(epochs, digits=3), ""),
                "age_d": np.where(dated, (middle - epochs) / time.DAY_NS, np.nan),
                "reason": [each.reason for each in self.candidates],
            }
        )

    def to_frame(self) -> pd.DataFrame:
        """The columns of candidates.csv."""
        return self._table.copy()

    def __len__(self) -> int:
        return len(self.candidates)

    def __repr__(self) -> str:
        return f"<Identification: {self.verdict}, best {self.best}, of {counted(len(self), 'element set')}>"

    def _leaders(self) -> str:
        rows = self._table[self._table["status"] == "ranked"].head(_SHOWN)
        fitted = [_column(p.name, p.unit) for p in self.parameters][:_PARAMETERS_SHOWN]
        shown = [
            "weighted_rms",
            "misfit",
            *(name for name in rows if name.startswith("rms_")),
            *fitted,
            "age_d",
        ]
        cells = [
            (
                str(row["rank"]),
                f"{row['number']} {row['name']}".strip(),
                "yes" if row["fits"] else "no",
                *(number(row[name], 4) for name in shown),
            )
            for row in rows.to_dict("records")
        ]
        return table(["rank", "object", "fits", *shown], cells, left=3) + "\n\n"

    def summary(self) -> str:
        first, last = time.format_times(self.times, digits=0)
        tally = Counter(each.status for each in self.candidates)
        counts = ", ".join(f"{count:,} {status}" for status, count in tally.items())
        return (
            f"{counted(len(self), 'element set')} against {counted(self.count, 'observation')} from "
            f"{first} to {last} UTC: {counts}.\n\n"
            + (self._leaders() if tally["ranked"] else "")
            + printable(conclusion(self.verdict, self.candidates, self.rivals))
        )

    def options(self) -> dict[str, Any]:
        return {
            "identification": {
                "verdict": self.verdict,
                "best": self.best,
                "rivals": [rival.entry.number for rival in self.rivals],
                "conclusion": conclusion(self.verdict, self.candidates, self.rivals),
                "parameters": [parameter.name for parameter in self.parameters],
                "tle_error_m": self.tle_error,
            }
        }

    def contents(self) -> Contents:
        yield "candidates.csv", self._table
