"""The pages of `compare` and `identify`: a verdict and a chart for each."""

from typing import Any

import numpy as np

from simkit.core.errors import InputError
from simkit.core.printing import number
from simkit.determination.differences import POSITION_COLUMNS, SIGMA_COLUMNS
from simkit.report.chart import BLUE, GREY, INK, Chart, LeftOut, Style, Subplot, grid
from simkit.report.fit import RTN
from simkit.report.saved import Saved
from simkit.report.scales import Axis, elapsed, logarithmic, symmetric
from simkit.report.thinning import THINNED, distinct
from simkit.report.verdict import Verdict
from simkit.results.findings import Finding, Level

_MOST_CANDIDATES = 20
_VERDICTS: dict[str, tuple[Level, str]] = {
    "identified": ("good", "One object of the catalogue stands out."),
    "ambiguous": ("doubtful", "The observations do not single out one object."),
    "none": ("bad", "The catalogue does not explain the observations."),
}


def _record(saved: Saved, key: str) -> Any:
    if key not in saved.manifest:
        raise InputError(f"The manifest of {saved.name} has no {key!r}. Run the job again.")
    return saved.manifest[key]


def describe_comparison(saved: Saved) -> Verdict:
    record, distances = _record(saved, "comparison"), saved.table("differences.csv", ["distance_m"])
    rms, largest = float((distances**2).mean().iloc[0] ** 0.5), float(distances.max().iloc[0])
    sides = [f"{key.upper()}: {record[key]['name']}, {record[key]['description']}." for key in "ab"]
    return Verdict(
        "doubtful" if saved.manifest["warnings"] else "plain",
        f"The two orbits are {number(rms)} m apart in RMS, and {number(largest)} m at most.",
        [Finding("plain", text) for text in sides],
    )


def differences(saved: Saved) -> Chart:
    """A minus B on the RTN axes of B, with three sigmas where there are covariances."""
    table = saved.table("differences.csv", ["t_s", *POSITION_COLUMNS], SIGMA_COLUMNS)
    (x, along), subplots, thinned = elapsed(table["t_s"].to_numpy() - table["t_s"].iloc[0]), [], False
    parts = zip(grid(3, 1, 120, gap=16), RTN.values(), POSITION_COLUMNS, SIGMA_COLUMNS, strict=True)
    for index, (box, name, column, sigma) in enumerate(parts):
        series = [(table[column].to_numpy(), Style("dots", BLUE, 3.5 if len(x) > 50 else 7, "A minus B"))]
        if sigma in table:
            bound = Style("dots", GREY, 2 if len(x) > 50 else 5, "±3 sigma")
            series = [*((size * table[sigma].to_numpy(), bound) for size in (-3, 3)), *series]
        up = symmetric([values for values, _ in series], f"{name} (m)", 5)
        subplot = Subplot(box, along if index == 2 else along.unlabelled(), up)
        subplot.add(x[[0, -1]], 0, Style("line", INK, 0.5))
        for values, style in series:
            rows = distinct(subplot, x, values)
            thinned |= len(rows) < len(x)
            subplot.add(x[rows], values[rows], style)
        subplots.append(subplot)
    return Chart("The position of A minus that of B, on the axes of B." + THINNED * thinned, subplots)


def judge_identification(saved: Saved) -> Verdict:
    record = _record(saved, "identification")
    level, headline = _VERDICTS[record["verdict"]]
    if level == "good" and saved.manifest["warnings"]:
        level = "doubtful"
    return Verdict(level, headline, [Finding("plain", record["conclusion"])])


def candidates(saved: Saved) -> Chart:
    """The weighted RMS of the best objects of a catalogue."""
    table = saved.table("candidates.csv", ["number", "weighted_rms"]).dropna().head(_MOST_CANDIDATES)
    if table.empty:
        raise LeftOut("No object of the catalogue could have been seen.")
    places, scores = np.arange(len(table)), table["weighted_rms"].to_numpy(float)
    ticks = [(float(place), f"{own:.0f}") for place, own in enumerate(table["number"])]
    along = Axis(-0.5, len(table) - 0.5, "Catalogue number", ticks)
    subplot = Subplot(grid(1, 1, 240)[0], along, logarithmic(np.append(scores, 1.0), "Weighted RMS"))
    subplot.add([along.low, along.high], 1.0, Style("dashes", GREY, 1, "noise alone"))
    subplot.add(places, scores, Style("dots", BLUE, 8))
    return Chart("The residuals of the best objects, over their sigmas, in order of rank.", [subplot])
