"""report.html: one page, with nothing to fetch."""

import base64
from collections.abc import Callable, Mapping
from importlib import resources
from pathlib import Path
from typing import Any, NamedTuple

import jinja2

from simkit.core.errors import InputError
from simkit.core.files import write_text
from simkit.core.printing import number, printable
from simkit.report import analysis, tables, verdict
from simkit.report.chart import WIDTH, Chart, LeftOut, NotApplicable
from simkit.report.charts import budget, comparison, forces, orbit, residuals, tracking, trials, uncertainty
from simkit.report.saved import Saved, Source, opened
from simkit.report.scales import time_unit
from simkit.report.svg import to_svg

Parts = Mapping[str, Callable[[Saved], Chart | tables.TextTable]]

_FIT: Parts = {
    "Parameters": tables.parameters,
    "Position error along the arc": uncertainty.rtn_error,
    "Residuals": residuals.residuals,
    "Residuals of fixes on RTN axes": residuals.rtn_residuals,
    "Residuals by site and type": tables.residual_statistics,
    "RMS by iteration": residuals.iterations,
    "Covariance history": uncertainty.covariance_history,
    "Error ellipsoid": uncertainty.error_ellipsoid,
    "Correlations": uncertainty.correlations,
}
_ORBIT: Parts = {
    "Ground track": orbit.ground_track,
    "Orbit in 3D": orbit.orbit_3d,
    "Forces": forces.forces,
}
_TRACKING: Parts = {
    "Passes": tracking.passes,
    "Sky plots": tracking.sky_plots,
    "Doppler curves": tracking.doppler_curves,
}
_ESTIMATORS: Parts = {"Side by side": trials.estimators, "Table": tables.estimators}
_SWEEP: Parts = {"Accuracy and consistency": trials.sweep, "Cases": tables.sweep}
_TRIALS: Parts = {
    "NEES": trials.nees,
    "Coverage": trials.coverage,
    "Errors against sigmas": trials.error_ratios,
    "Error statistics": tables.trial_errors,
    "Error scatter": trials.error_scatter,
}

_ANALYSIS: Mapping[str, Parts] = {
    "Sweep": {"Accuracy of each case": budget.requirement_sweep, "Cases": analysis.sweep},
    "Sigmas": {"Position sigmas": budget.sigma_history, "Parameters": analysis.parameters},
    "Error budget": {"Sources of error": budget.error_budget, "Sources by axis": analysis.budget},
}


class Layout(NamedTuple):
    judge: Callable[[Saved], verdict.Verdict]
    sections: Mapping[str, Parts]


_LAYOUTS = {
    "propagate": Layout(verdict.describe_simulation, {"Orbit": _ORBIT}),
    "simulate": Layout(verdict.describe_simulation, {"Orbit": _ORBIT, "Tracking": _TRACKING}),
    **dict.fromkeys(
        ("run", "estimate", "trial"),
        Layout(verdict.judge_fit, {"Fit": _FIT, "Orbit": _ORBIT, "Tracking": _TRACKING}),
    ),
    "montecarlo": Layout(
        verdict.judge_study, {"Estimators": _ESTIMATORS, "Sweep": _SWEEP, "Trials": _TRIALS}
    ),
    "covariance": Layout(analysis.judge, _ANALYSIS),
    "compare": Layout(comparison.describe_comparison, {"Differences": {"Position": comparison.differences}}),
    "identify": Layout(comparison.judge_identification, {"Candidates": {"Ranking": comparison.candidates}}),
}


def _items(saved: Saved, parts: Parts, left_out: dict[str, list[str]]) -> list[dict[str, Any]]:
    """The charts and tables that can be made. The titles of the others go into `left_out`, by reason."""
    items = []
    for title, make in parts.items():
        try:
            made = make(saved)
        except NotApplicable:
            continue
        except LeftOut as reason:
            left_out.setdefault(str(reason), []).append(title)
            continue
        item: dict[str, Any] = {"title": title, "caption": made.caption, "table": None}
        if isinstance(made, Chart):
            item |= {"image": base64.b64encode(to_svg(made).encode()).decode(), "height": made.height}
        else:
            item["table"] = made
        items.append(item)
    return items


def _shown(value: object) -> str:
    """All text passes through here before it is escaped, so that no control character reaches the page."""
    text = str(value)
    return text if text.isprintable() else printable(text)


def render(saved: Saved) -> str:
    if saved.job not in _LAYOUTS:
        raise InputError(
            f"{saved.name} holds the results of {saved.job!r}, which has no report. "
            f"These have one: {', '.join(_LAYOUTS)}."
        )
    layout, duration = _LAYOUTS[saved.job], saved.scenario["time"]["duration"]
    left_out: dict[str, list[str]] = {}
    sections = {title: _items(saved, parts, left_out) for title, parts in layout.sections.items()}
    size, symbol = time_unit(duration)
    judged = layout.judge(saved)
    found = {finding.text for finding in judged.findings}  # a job issues the doubtful ones as warnings too
    engine = jinja2.Environment(
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        finalize=_shown,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    template = resources.files("simkit.report").joinpath("page.html").read_text("utf-8")
    return engine.from_string(template).render(
        manifest=saved.manifest,
        scenario=saved.scenario,
        duration=f"{number(duration / size, 4)} {symbol}",
        verdict=judged,
        warnings=[text for text in saved.manifest["warnings"] if text not in found],
        sections={title: items for title, items in sections.items() if items},
        left_out=left_out,
        width=WIDTH,
    )


def write_report(source: Source, path: str | Path | None = None) -> Path:
    """Write the report on a folder of results, by default as its report.html; or on a result, to `path`."""
    if path is None:
        if not isinstance(source, str | Path):
            raise InputError("A result has no folder for its report. Give the path of the file to write.")
        path = Path(source) / "report.html"
    with opened(source) as saved:
        page = render(saved)
    write_text(Path(path), page + "\n")
    return Path(path)
