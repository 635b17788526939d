"""The errors that a covariance analysis foresees, and where they come from."""

import numpy as np

from simkit.core.printing import number
from simkit.report.analysis import SWEEP_TITLES, budgets, read_analysis, swept
from simkit.report.chart import (
    BLUE,
    GREEN,
    GREY,
    INK,
    ORANGE,
    PALE,
    PINK,
    RED,
    SKY,
    Box,
    Chart,
    Label,
    Style,
    Subplot,
    grid,
    rectangles,
    row_axis,
)
from simkit.report.saved import Saved
from simkit.report.scales import between, elapsed, logarithmic, time_unit
from simkit.scenario.sweep import as_cell

_MOST_SOURCES, _MOST_CASES, _ROW = 20, 60, 24
_SAME = 0.005  # of a sigma; a curve that is closer to the total is not drawn
_AXES = {"": "3D", "_r": "Radial", "_t": "Transverse", "_n": "Normal"}
_CURVES = {
    "filtered_": Style("line", PINK, 1.2, "filter: from the data so far"),
    "": Style("line", BLUE, 1.6, "total, from all of the data"),
    "formal_": Style("dashes", GREEN, 1.2, "formal"),
    "actual_": Style("dashes", INK, 1.2, "actual, in a simulation"),
}
_MET, _NOT_MET = Style("dots", BLUE, 9, "meets it"), Style("crosses", RED, 10, "does not meet it")


def sigma_history(saved: Saved) -> Chart:
    """The position's sigmas along the arc and the prediction, from a covariance analysis."""
    analysis = read_analysis(saved)
    columns = [f"{kind}sigma{axis}_m" for kind in _CURVES for axis in _AXES]
    table = saved.table("sigmas.csv", ["t_s", "observations"], columns)
    kinds = [
        kind
        for kind in _CURVES
        if f"{kind}sigma_m" in table
        and not (kind and np.allclose(table[f"{kind}sigma_m"], table["sigma_m"], rtol=_SAME, atol=0))
    ]
    t, requirement = table["t_s"].to_numpy(), analysis["requirement"]
    (x, along), unit, subplots = elapsed(t), time_unit(t)[0], []
    observed, end = np.diff(table["observations"], prepend=0) > 0, analysis["milestones"]["end of arc"] / unit
    for (axis, name), box in zip(_AXES.items(), grid(4, 1, 120, gap=16), strict=True):
        curves = [table[f"{kind}sigma{axis}_m"].to_numpy() for kind in kinds]
        limit = [requirement["limit_m"]] if requirement and not axis else []
        up = logarithmic(np.concatenate([*curves, limit]), f"{name} (m)", 5)
        subplot = Subplot(box, along if axis == "_n" else along.unlabelled(), up)
        if x[-1] > end:
            subplot.trace(rectangles(end, x[-1], up.low, up.high), Style("area", PALE, name="prediction"))
        subplot.add(x[observed], up.low, Style("squares", ORANGE, 7, "observations"))
        for kind, curve in zip(kinds, curves, strict=True):
            subplot.add(x, curve, _CURVES[kind])
        if limit:
            subplot.add(requirement["t_s"] / unit, limit, Style("triangles", RED, 10, "requirement"))
        subplots.append(subplot)
    return Chart("One sigma of the position: its RMS length, and on each axis of the true orbit.", subplots)


def error_budget(saved: Saved) -> Chart:
    """The position's sigma from each source, at the start, at the end of the arc and after a prediction."""
    by_time = budgets(saved)
    stated, actual = (
        np.array([[row[key] for row in rows] for rows in by_time.values()], float)
        for key in ("sigma_m", "actual_sigma_m")
    )
    ranked = np.argsort(-np.maximum(stated, actual)[-1, :-1], kind="stable")
    order = [*ranked[:_MOST_SOURCES].tolist(), -1]
    up = row_axis([by_time["start"][index]["source"] for index in order])
    differs = not np.allclose(actual, stated, rtol=_SAME, atol=0)
    pitch, places, subplots = 745 / len(by_time), np.arange(len(order)), []
    for k, name in enumerate(by_time):
        sizes, errors = stated[k, order], actual[k, order]
        along = between(0, 1.35 * max(sizes.max(), errors.max()) or 1.0, "3D sigma (m)", 4)
        box = Box(215 + pitch * k, 28, pitch - 24, 10 + _ROW * len(order))
        subplot = Subplot(box, along, up.unlabelled() if k else up, name.capitalize())
        for rows, style in (
            (slice(-1), Style("area", SKY, name="part")),
            (slice(-1, None), Style("area", BLUE, name="total")),
        ):
            subplot.trace(rectangles(0, sizes[rows], places[rows] - 0.35, places[rows] + 0.35), style)
        if differs:
            subplot.add(errors, places, Style("dots", INK, 6, "actual, in a simulation"))
        subplot.labels += [
            Label(larger, place, number(larger), "start", shift=(7, 0))
            for place, larger in enumerate(np.maximum(sizes, errors).tolist())
        ]
        subplots.append(subplot)
    caption = "The sources are independent, so the squares of the bars add up to that of the total."
    if differs:
        caption += " Each number is that of the bar or of the dot, whichever is larger."
    if len(ranked) > _MOST_SOURCES:
        caption += f" These are the {_MOST_SOURCES} of {len(ranked)} that are largest at the last time."
    return Chart(caption, subplots)


def requirement_sweep(saved: Saved) -> Chart:
    """The position's error in each case of a covariance analysis, against the requirement if there is one."""
    (keys, every), requirement = swept(saved), read_analysis(saved)["requirement"]
    cases = every[:_MOST_CASES]
    known = [key for key in SWEEP_TITLES if any(case[key] is not None for case in cases)]
    shown = "tested_m" if requirement else (known or ["end_sigma_m"])[-1]
    values, rows = np.array([case[shown] for case in cases], float), np.arange(len(cases))
    limit = [requirement["limit_m"]] if requirement else []
    along = logarithmic(np.append(values, limit), f"Position error, {SWEEP_TITLES[shown]} (m, 3D RMS)")
    up = row_axis([", ".join(str(as_cell(case[key])) for key in keys) for case in cases])
    subplot = Subplot(Box(215, 10, 680, 10 + _ROW * len(cases)), along, up)
    if requirement:
        met = np.array([case["met"] for case in cases], bool)
        subplot.add(limit, [up.low, up.high], Style("dashes", INK, 1.4, f"requirement: {number(*limit)} m"))
        subplot.add(values[met], rows[met], _MET)
        subplot.add(values[~met], rows[~met], _NOT_MET)
    else:
        subplot.add(values, rows, _MET._replace(name=""))
    subplot.labels += [
        Label(along.low, row, "no result", "start", GREY, (8, 0)) for row in rows[np.isnan(values)].tolist()
    ]
    caption = f"One row for each value of {', '.join(keys)}."
    if len(cases) < len(every):
        caption += f" Only the first {len(cases)} of {len(every):,} cases are shown."
    return Chart(caption, [subplot])
