"""A linear covariance analysis, as a result."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from simkit.core.arrays import Floats
from simkit.core.documents import as_stored
from simkit.core.errors import InputError
from simkit.core.parameters import Parameter
from simkit.core.printing import counted, number, printable, table
from simkit.environment import time
from simkit.estimation.covariance import standard_deviations
from simkit.estimation.error_budget import Covariances
from simkit.results.error_budget import ErrorBudget, position_rms
from simkit.results.output import Contents, Result
from simkit.scenario.schema import Scenario
from simkit.scenario.sweep import as_cell

COVARIANCE_FORMAT = 1
_SWEEP_FIGURES = (
    *("observations", "position_sigma_m", "velocity_sigma_m_s", "end_sigma_m", "predicted_sigma_m"),
    *("tested_m", "met"),
)
_SAME = 0.005  # of a sigma; sizes that are closer need not both be shown
_MOST_PRINTED = 12


class SweptCase(NamedTuple):
    """`figures` are those of `CovarianceAnalysis.figures`; a case that has none has a `reason`."""

    changes: Mapping[str, Any]
    figures: Mapping[str, Any]
    warnings: tuple[str, ...] = ()
    reason: str = ""


def _duration(seconds: float) -> str:
    size, unit = next((each for each in ((3600, "h"), (60, "min")) if seconds >= each[0]), (1, "s"))
    return f"{number(seconds / size, 6)} {unit}"


def _beside(value: float, limit: float) -> str:
    """With enough digits to tell it from the limit."""
    digits = next((each for each in range(3, 10) if number(value, each) != number(limit, each)), 3)
    return number(value, digits)


def _stated_and_actual(stated: float, actual: float) -> str:
    return f"{number(stated)} ({number(actual)})" if abs(actual - stated) > _SAME * stated else number(stated)


def _sigmas(part: Covariances | None) -> Floats | None:
    return None if part is None else np.sqrt(np.maximum(part.start.diagonal(), 0.0))


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CovarianceAnalysis(Result):
    """The errors that a scenario's fit will have, in SI and radians.

    `milestones` are the times of the budget by name, and `limit_m` is that of the requirement, if any.
    """

    job = "covariance"
    scenario: Scenario
    solved: tuple[Parameter, ...]
    error_budget: ErrorBudget
    milestones: Mapping[str, float]
    observed_t_s: Floats
    limit_m: float | None = None
    cases: tuple[SweptCase, ...] = ()
    warnings: tuple[str, ...] = ()

    def __repr__(self) -> str:
        return f"<CovarianceAnalysis {self.scenario.name!r}: {counted(len(self.solved), 'parameter')}>"

    @property
    def parameters(self) -> tuple[str, ...]:
        """The n names that are solved for."""
        return tuple(parameter.name for parameter in self.solved)

    @property
    def covariance(self) -> Floats:
        """(n, n), at the start: the total, with the effect of any consider parameters."""
        return self.error_budget.total.start

    @property
    def sigmas(self) -> Floats:
        return standard_deviations(self.covariance)

    @property
    def formal_covariance(self) -> Floats:
        """The same without the consider parameters."""
        return self.error_budget.formal.start

    @property
    def formal_sigmas(self) -> Floats:
        return standard_deviations(self.formal_covariance)

    @property
    def actual_covariance(self) -> Floats:
        """The mean of e e' that simulated trials would show, biases included."""
        return self.error_budget.actual.start

    @property
    def actual_sigmas(self) -> Floats:
        return standard_deviations(self.actual_covariance)

    @property
    def parts(self) -> dict[str, Floats]:
        """The covariance (n, n) from each source. They add up to `covariance`."""
        return {each.name: each.stated.start for each in self.error_budget.sources if each.stated}

    @property
    def t_s(self) -> Floats:
        """The k times along the arc and the prediction, in seconds after the start."""
        return self.error_budget.t_s

    @property
    def covariances(self) -> Floats:
        """(k, 6, 6): the total covariance of the GCRF state at those times, from all of the data."""
        return self.error_budget.total.along

    def _row(self, milestone: str) -> int:
        return int(np.searchsorted(self.t_s, self.milestones[milestone]))

    @property
    def requirement(self) -> dict[str, Any] | None:
        """`limit_m`, `after_s`, `t_s`, the total `sigma_m`, the `tested_m`, and whether it is `met`."""
        if self.limit_m is None:
            return None
        row = self._row("requirement")
        tested = float(self.error_budget.tested[row])
        return {
            "limit_m": self.limit_m,
            "after_s": round(self.milestones["requirement"] - self.milestones["end of arc"], 6),
            "t_s": self.milestones["requirement"],
            "sigma_m": float(position_rms(self.covariances[row])),
            "tested_m": tested,
            "met": tested <= self.limit_m,
        }

    def figures(self) -> dict[str, Any]:
        """What a sweep keeps of each case."""
        sigmas = position_rms(self.covariances).tolist()
        found = {
            "observations": len(self.observed_t_s),
            "position_sigma_m": sigmas[0],
            "velocity_sigma_m_s": math.sqrt(self.covariances[0, 3:, 3:].trace()),
            "end_sigma_m": sigmas[self._row("end of arc")],
        }
        if "prediction" in self.milestones:
            found["predicted_sigma_m"] = sigmas[self._row("prediction")]
        if requirement := self.requirement:
            found |= {key: requirement[key] for key in ("tested_m", "met")}
        return found

    def to_frame(self) -> pd.DataFrame:
        """The columns of sigmas.csv."""
        budget = self.error_budget
        so_far = np.searchsorted(self.observed_t_s, self.t_s, side="right")
        columns: dict[str, Any] = {
            "time": time.format_times(time.after(self.scenario.epoch, self.t_s)),
            "t_s": self.t_s,
            "observations": so_far,
        }
        kinds = {
            "": budget.total.along,
            "formal_": budget.formal.along,
            "actual_": budget.actual.along,
            "filtered_": budget.filtered,
        }
        for prefix, covariances in kinds.items():
            if covariances is not None:
                sigmas = budget.on_rtn_axes(covariances)
                columns[f"{prefix}sigma_m"] = position_rms(covariances)
                columns |= {f"{prefix}sigma_{axis}_m": sigmas[:, k] for k, axis in enumerate("rtn")}
                if not prefix:
                    columns |= {f"sigma_v{axis}_m_s": sigmas[:, k] for k, axis in enumerate("rtn", 3)}
        return pd.DataFrame(columns)

    def _budget_rows(self) -> Iterator[dict[str, Any]]:
        budget = self.error_budget
        lines = [(each.name, str(each.kind), each.stated, each.actual) for each in budget.sources]
        totals, nothing = position_rms(self.covariances), np.zeros_like(self.covariances)
        for name, kind, stated, actual in [*lines, ("total", "total", budget.total, budget.actual)]:
            sigmas = budget.on_rtn_axes(stated.along if stated else nothing)[:, :3]
            errors = position_rms(actual.along if actual else nothing)
            for milestone, t in self.milestones.items():
                row = self._row(milestone)
                size = math.hypot(*sigmas[row])
                yield {
                    "at": milestone,
                    "t_s": t,
                    "source": name,
                    "kind": kind,
                    "sigma_m": size,
                    **{f"sigma_{axis}_m": sigmas[row, k] for k, axis in enumerate("rtn")},
                    "share": (size / totals[row]) ** 2 if totals[row] else math.nan,
                    "actual_sigma_m": errors[row],
                }

    def budget_frame(self) -> pd.DataFrame:
        """The columns of budget.csv: the position's error from each source, at each milestone."""
        return pd.DataFrame(self._budget_rows()).sort_values("t_s", kind="stable", ignore_index=True)

    def _sweep_rows(self) -> list[dict[str, Any]]:
        failed = {} if self.limit_m is None else {"met": False}
        return [
            {
                **case.changes,
                **dict.fromkeys(_SWEEP_FIGURES),
                **(case.figures or failed),
                "reason": case.reason,
                "warnings": "\n".join(case.warnings),
            }
            for case in self.cases
        ]

    def sweep_frame(self) -> pd.DataFrame:
        """The columns of sweep.csv."""
        if not self.cases:
            raise InputError("This analysis has no sweep. Give `sweep`, or [montecarlo.sweep].")
        return pd.DataFrame([{k: as_cell(value) for k, value in row.items()} for row in self._sweep_rows()])

    @property
    def verdict(self) -> list[str]:
        """Sentences, the conclusion first."""
        budget, requirement = self.error_budget, self.requirement
        milestone = "requirement" if requirement else list(self.milestones)[-1]
        row, after = self._row(milestone), self.milestones[milestone] - self.milestones["end of arc"]
        when = f"{_duration(after)} after the end of the arc" if after else "at the end of the arc"
        sigma, tested = float(position_rms(self.covariances[row])), float(budget.tested[row])
        said = [f"The position's sigma is {number(sigma)} m (3D RMS) {when}."]
        if requirement:
            said = [
                f"The requirement of {number(requirement['limit_m'], 9)} m is "
                f"{'met' if requirement['met'] else 'NOT met'}: the position's error is "
                f"{_beside(tested, requirement['limit_m'])} m (3D RMS, one sigma) {when}."
            ]
        if tested > (1 + _SAME) * sigma:
            said.append(
                f"The fit would report {number(sigma)} m; with the errors that its covariance leaves out, "
                f"that is {number(tested)} m."
            )
        if tested:
            largest = max(budget.sources, key=lambda source: source.size[row])
            share = 100 * (largest.size[row] / tested) ** 2
            said.append(f"The largest source then is {largest.name}, with {share:.0f} % of the variance.")
        if self.cases and requirement:
            met = sum(bool(case.figures.get("met")) for case in self.cases)
            said.append(
                f"That is the scenario as written. Of the sweep, {met} of {len(self.cases)} cases meet it."
            )
        return said

    def _budget_table(self) -> str:
        frame = self.budget_frame().drop_duplicates(["t_s", "source"])  # milestones may coincide
        differs = not np.allclose(frame["actual_sigma_m"], frame["sigma_m"], rtol=_SAME, atol=0)
        lines = [rows for _, rows in frame.groupby(["source", "kind"], sort=False)]
        *parts, total = lines
        parts.sort(key=lambda rows: -rows[["sigma_m", "actual_sigma_m"]].iloc[-1].max())
        cells = [
            [
                rows["source"].iloc[0],
                *map(_stated_and_actual, rows["sigma_m"], rows["actual_sigma_m"]),
            ]
            for rows in [*parts[:_MOST_PRINTED], total]
        ]
        if len(parts) > _MOST_PRINTED:
            cells.insert(-1, [f"({len(parts) - _MOST_PRINTED} smaller)", *[""] * len(total)])
        heading = "Position sigma in m, 3D RMS; the parts add in squares."
        heading += " In brackets: the actual error, where it differs." if differs else ""
        return f"{heading}\n{table(['source', *total['at']], cells)}"

    def _sweep_table(self) -> str:
        keys, rows = list(self.cases[0].changes), self._sweep_rows()
        titles = {
            "position_sigma_m": "start m",
            "end_sigma_m": "end of arc m",
            "predicted_sigma_m": "prediction m",
            "tested_m": "tested m",
        }
        shown = [key for key in titles if any(row[key] is not None for row in rows)]
        judged = self.limit_m is not None
        cells = [
            [
                *(str(as_cell(row[key])) for key in keys),
                *("-" if row[key] is None else number(row[key]) for key in shown),
                *["yes" if row["met"] else "NO"] * judged,
            ]
            for row in rows
        ]
        return table([*keys, *map(titles.__getitem__, shown), *["met"] * judged], cells, len(keys))

    def summary(self) -> str:
        heading = (
            f"{printable(self.scenario.name)}: covariance analysis of the {self.scenario.estimate.method} "
            f"fit of {counted(len(self.solved), 'parameter')} to "
            f"{counted(len(self.observed_t_s), 'observation')}."
        )
        blocks = ["\n".join([heading, *map(printable, self.verdict)]), self._budget_table()]
        return "\n\n".join([*blocks, self._sweep_table()] if self.cases else blocks)

    def to_dict(self) -> dict[str, Any]:
        """The content of covariance.json."""
        sources = self.error_budget.sources
        return as_stored(
            {
                "format": COVARIANCE_FORMAT,
                "method": self.scenario.estimate.method,
                "epoch": time.format_time(self.scenario.epoch),
                "frame": "GCRF",
                "observations": len(self.observed_t_s),
                "parameters": self.parameters,
                "units": [parameter.si_unit for parameter in self.solved],
                "sigmas": self.sigmas,
                "covariance": self.covariance,
                "formal_sigmas": self.formal_sigmas,
                "formal_covariance": self.formal_covariance,
                "actual_sigmas": self.actual_sigmas,
                "actual_covariance": self.actual_covariance,
                "considered": [each.name for each in sources if each.kind == "consider"],
                "sources": [
                    {
                        "source": each.name,
                        "kind": each.kind,
                        "sigmas": _sigmas(each.stated),
                        "actual_sigmas": _sigmas(each.actual),
                    }
                    for each in sources
                ],
                "milestones": dict(self.milestones),
                "budget": self.budget_frame().to_dict("records"),
                "requirement": self.requirement,
                "verdict": self.verdict,
                "sweep": self._sweep_rows(),
                "warnings": self.warnings,
            }
        )

    def options(self) -> dict[str, Any]:
        requirement = self.requirement
        return {"requirement": requirement and {key: requirement[key] for key in ("limit_m", "after_s")}}

    def contents(self) -> Contents:
        yield "covariance.json", self.to_dict()
        yield "sigmas.csv", self.to_frame()
        yield "budget.csv", self.budget_frame()
        if self.cases:
            yield "sweep.csv", self.sweep_frame()
