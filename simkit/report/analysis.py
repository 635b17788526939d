"""A saved covariance analysis: its verdict and its tables."""

from functools import partial
from typing import Any

from simkit.core.documents import read_json
from simkit.report.chart import NotApplicable
from simkit.report.saved import Saved
from simkit.report.tables import TextTable, number_cell
from simkit.report.verdict import Verdict
from simkit.results.covariance import COVARIANCE_FORMAT
from simkit.results.findings import Finding, Level
from simkit.scenario.sweep import as_cell

_KEYS = (
    *("parameters", "units", "sigmas", "formal_sigmas", "actual_sigmas"),
    *("milestones", "budget", "requirement", "verdict", "sweep"),
)
SWEEP_TITLES = {
    "position_sigma_m": "at the start",
    "end_sigma_m": "at the end of the arc",
    "predicted_sigma_m": "predicted",
    "tested_m": "tested",
}


def read_analysis(saved: Saved) -> dict[str, Any]:
    """covariance.json."""
    read = partial(
        read_json,
        what="a covariance analysis",
        version=COVARIANCE_FORMAT,
        keys=_KEYS,
        remedy="Run `simkit covariance` again.",
    )
    return dict(saved.content("covariance.json", read))


def budgets(saved: Saved) -> dict[str, list[dict[str, Any]]]:
    """The budget's rows at each milestone, the total last. Milestones at one time count once."""
    analysis = read_analysis(saved)
    names: dict[float, str] = {}
    for name, t in analysis["milestones"].items():
        names.setdefault(t, name)
    return {names[t]: [row for row in analysis["budget"] if row["at"] == names[t]] for t in sorted(names)}


def swept(saved: Saved) -> tuple[list[str], list[dict[str, Any]]]:
    """The keys that were swept, and a row for each case."""
    if not (cases := read_analysis(saved)["sweep"]):
        raise NotApplicable("This analysis has no sweep. Add one with --sweep.")
    return list(saved.scenario["montecarlo"]["sweep"]), cases


def judge(saved: Saved) -> Verdict:
    analysis = read_analysis(saved)
    (headline, *grounds), requirement = analysis["verdict"], analysis["requirement"]
    level: Level = "doubtful" if saved.manifest["warnings"] else "good" if requirement else "plain"
    if requirement and not requirement["met"]:
        level = "bad"
    grounds.append("This is a linear analysis about the true orbit: no data were drawn or fitted.")
    return Verdict(level, headline, [Finding("plain", text) for text in grounds])


def parameters(saved: Saved) -> TextTable:
    analysis = read_analysis(saved)
    columns = (analysis[key] for key in ("parameters", "units", "sigmas", "formal_sigmas", "actual_sigmas"))
    rows = [(name, unit, *map(number_cell, sigmas)) for name, unit, *sigmas in zip(*columns, strict=True)]
    caption = (
        "At the start; the state is in GCRF. The total sigma has the effect of any consider parameters, and "
        "the formal one does not. The actual error is the RMS that simulated trials would show."
    )
    return TextTable(caption, ["parameter", "unit", "total sigma", "formal sigma", "actual error"], rows, 2)


def budget(saved: Saved) -> TextTable:
    sizes = ("sigma_r_m", "sigma_t_m", "sigma_n_m", "sigma_m")
    rows = [
        (
            row["at"],
            row["source"],
            *(number_cell(row[key]) for key in sizes),
            "-" if row["share"] is None else f"{100 * row['share']:.1f}",
            number_cell(row["actual_sigma_m"]),
        )
        for own in budgets(saved).values()
        for row in own
    ]
    header = ["at", "source", "radial", "transverse", "normal", "3D", "% of variance", "actual, 3D"]
    return TextTable("The position's sigma from each source, in m. They add in squares.", header, rows, 2)


def sweep(saved: Saved) -> TextTable:
    keys, cases = swept(saved)
    shown = [key for key in SWEEP_TITLES if any(case[key] is not None for case in cases)]
    judged = read_analysis(saved)["requirement"] is not None
    rows = [
        (
            *(str(as_cell(case[key])) for key in keys),
            "-" if case["observations"] is None else f"{case['observations']:,}",
            *(number_cell(case[key]) for key in shown),
            *["yes" if case["met"] else "NO"] * judged,
        )
        for case in cases
    ]
    header = [*keys, "observations", *(SWEEP_TITLES[key] for key in shown), *["met"] * judged]
    return TextTable("The position's sigma in each case, in m (3D RMS).", header, rows, len(keys))
