"""Whether the errors of many trials bear out their covariance."""

from itertools import combinations
from typing import Any

import numpy as np
from scipy.special import chdtr, chdtri

from simkit.core.arrays import Floats
from simkit.core.printing import number
from simkit.monte_carlo.result import TIMES_DIFFER, answer_times_differ
from simkit.report.chart import (
    BLUE,
    GREY,
    INK,
    ORANGE,
    PALE,
    RED,
    SKY,
    Box,
    Chart,
    Label,
    NotApplicable,
    Style,
    Subplot,
    ellipse,
    grid,
    rectangles,
    row_axis,
    short,
)
from simkit.report.saved import Saved
from simkit.report.scales import Axis, between, linear, logarithmic, symmetric, with_unit
from simkit.report.study import (
    error_rows,
    estimator_rows,
    sweep_cases,
    trial_columns,
    with_covariance,
    with_statistics,
)
from simkit.report.thinning import THINNED, distinct, extremes

_MOST_ROWS, _ROW = 60, 18
_ALLOWED = Style("area", PALE, name="what chance allows")
_INSIDE, _OUTSIDE = Style("dots", BLUE, 8, "within it"), Style("crosses", RED, 9, "outside it")


def nees(saved: Saved) -> Chart:
    """The trials' NEES against the chi-square law that it follows if the covariance is right."""
    dof, (found,) = with_covariance(saved)["dof"], np.sort(trial_columns(saved, ["nees"]))
    count, (least, most) = len(found), chdtri(dof, [0.999, 0.001])
    end = max(1.1 * most, min(found[-1], 4 * most))
    edges = np.linspace(0, end, int(np.clip(np.sqrt(count) * end / most, 12, 60)) + 1)
    shares, expected = 100 * np.histogram(found, edges)[0] / count, 100 * np.diff(chdtr(dof, edges))
    law, boxes = Style("line", INK, 1.5, f"chi-square, {dof} degrees of freedom"), grid(2, 2, 240)
    top = 1.08 * max(shares.max(), expected.max())
    left = Subplot(boxes[0], between(0, end, "NEES (no unit)"), between(0, top, "Trials in each bin (%)"))
    left.trace(rectangles(edges[:-1], edges[1:], 0, shares), Style("area", SKY, name="trials"))
    left.add(np.repeat(edges, 2)[1:-1], np.repeat(expected, 2), law)
    along = logarithmic([least, most, found[0], found[-1]], "NEES (no unit)")
    right = Subplot(boxes[1], along, between(-2, 102, "Trials with a smaller NEES (%)"))
    rows, x = extremes(found), np.geomspace(along.low, along.high, 300)
    steps = 100 * np.column_stack([rows, rows + 1]).ravel() / count
    right.add(np.repeat(found[rows], 2), steps, Style("line", SKY, 3.5))
    right.add(x, 100 * chdtr(dof, x), law)
    caption = (
        "NEES is a trial's squared error, weighted by its own covariance. Trials to the right of the "
        "chi-square curve mean a covariance that is too small."
    )
    if beyond := np.count_nonzero(found > end):
        caption += f" {beyond:,} of {count:,} trials lie beyond the histogram, up to {number(found[-1])}."
    return Chart(caption, [left, right])


def _against_intervals(subplot: Subplot, values: Floats, low: Floats, high: Floats) -> None:
    """A value in each row, on the interval that it should lie in."""
    rows, inside = np.arange(len(values)), (low <= values) & (values <= high)
    subplot.trace(rectangles(low, high, rows - 0.35, rows + 0.35), _ALLOWED)
    subplot.add(values[inside], rows[inside], _INSIDE)
    subplot.add(values[~inside], rows[~inside], _OUTSIDE)


def _column(rows: list[dict[str, Any]], key: str) -> Floats:
    return np.array([row.get(key) for row in rows], float)


def coverage(saved: Saved) -> Chart:
    """The share of the errors inside the 1, 2 and 3 sigma ellipsoids."""
    levels = with_covariance(saved)["coverage"]
    shares, expected, (low, high) = (
        100 * _column(levels, key).T for key in ("observed", "expected", "interval")
    )
    along = between(max(min(shares.min(), low.min()) - 3, -1), 101, "Trials inside the ellipsoid (%)", 10)
    subplot = Subplot(
        Box(220, 10, 540, 100), along, row_axis([f"{level['sigmas']} sigma" for level in levels], 200)
    )
    _against_intervals(subplot, shares, low, high)
    for row, (share, due) in enumerate(zip(shares, expected, strict=True)):
        subplot.add(due, [row - 0.35, row + 0.35], Style("line", INK, 1.2, "expected"))
        subplot.labels.append(
            Label(along.high, row, f"{share:.1f} %; expected {due:.1f} %", "start", shift=(8, 0))
        )
    caption = "How often the truth lay in the all-parameter ellipsoid that should hold 68.3, 95.4 or 99.7 %."
    return Chart(caption, [subplot])


def error_ratios(saved: Saved) -> Chart:
    """For each parameter and RTN axis, the RMS and the mean of error over sigma."""
    named = error_rows(with_covariance(saved))
    caption = "An RMS above 1 means that the sigma is too small. A mean away from 0 is a bias."
    if len(named) > _MOST_ROWS:
        caption += f" These are the {_MOST_ROWS} of {len(named)} whose RMS is furthest from 1."
        named = dict(sorted(named.items(), key=lambda item: -abs(np.log(item[1]["ratio"])))[:_MOST_ROWS])
    rows, up, subplots = list(named.values()), row_axis(list(named), 200), []
    for key, left, ideal in (("ratio", 220, 1), ("bias", 600, 0)):
        values, (low, high) = _column(rows, key), _column(rows, f"{key}_interval").T
        shown = np.r_[values, low, high]
        along = logarithmic(shown, "RMS error (sigmas)") if ideal else symmetric(shown, "Mean error (sigmas)")
        subplot = Subplot(Box(left, 10, 340, 10 + _ROW * len(rows)), along, up if ideal else up.unlabelled())
        _against_intervals(subplot, values, low, high)
        subplot.add(ideal, [up.low, up.high], Style("line", GREY, 0.8))
        subplots.append(subplot)
    return Chart(caption, subplots)


def error_scatter(saved: Saved) -> Chart:
    """The trials' errors in pairs of parameters, with the ellipse of the formal covariance."""
    study = with_statistics(saved)
    names, units = study["parameters"][:6], study["units"]
    pairs = [pair for first in (0, 3) for pair in combinations(range(first, min(first + 3, len(names))), 2)]
    if not pairs:
        raise NotApplicable("An error scatter needs two parameters or more.")
    errors = trial_columns(saved, [f"error_{name}" for name in names])
    formal, subplots, thinned = np.array(study["formal_covariance"], float), [], False
    for pair, box in zip(map(list, pairs), grid(len(pairs), 3, left=84, gap=54), strict=True):
        outline = ellipse(formal[pair][:, pair], 3) if study["has_covariance"] else np.empty((2, 0))
        points = errors[pair]
        x, y = (
            symmetric(
                np.r_[outline[k], points[k]], with_unit(f"Error in {short(names[j], 130)}", units[j]), 4
            )
            for k, j in enumerate(pair)
        )
        subplot = Subplot(box, x, y)
        rows = distinct(subplot, points[0], points[1])
        thinned |= len(rows) < points.shape[1]
        subplot.trace(points[:, rows], Style("dots", BLUE, 3, "trial"))
        if outline.size:
            subplot.trace(outline, Style("line", INK, 1.4, "formal, 3 sigma"))
        if points.shape[1] > 2:
            sample = ellipse(np.cov(points), 3) + points.mean(axis=1, keepdims=True)
            subplot.trace(sample, Style("dashes", ORANGE, 1.8, "of the trials, 3 sigma"))
        subplots.append(subplot)
    caption = "Estimate minus truth at the epoch; the state is in GCRF."
    if study["has_covariance"]:
        caption += (
            " The formal ellipse is that of the trials' mean covariance, and should hold 98.9 % of them."
        )
    if thinned:
        caption += THINNED
    return Chart(caption, subplots)


def _side_by_side(studies: list[dict[str, Any]], names: list[str]) -> list[Subplot]:
    """A row for each study: its accuracy, and its mean NEES."""
    kinds = {"position": "Position at the epoch (m)", "predicted": "Predicted position (m)"}
    kinds = {
        kind: label for kind, label in kinds.items() if np.isfinite(_column(studies, f"{kind}_rms_m")).any()
    }
    pitch, rows, up = 780 / (len(kinds) + 1), np.arange(len(studies)), row_axis(names, 160)
    height, subplots = 14 + 1.3 * _ROW * len(studies), []

    def place(along: Axis, column: int) -> Subplot:
        subplots.append(
            Subplot(
                Box(175 + pitch * column, 10, pitch - 30, height), along, up.unlabelled() if column else up
            )
        )
        return subplots[-1]

    for column, (kind, label) in enumerate(kinds.items()):
        actual, formal = _column(studies, f"{kind}_rms_m"), _column(studies, f"{kind}_sigma_m")
        subplot = place(logarithmic([actual, formal], label, 6), column)
        subplot.add(formal, rows, Style("squares", ORANGE, 10, "formal sigma, 3D"))
        subplot.add(actual, rows, Style("dots", INK, 6, "RMS error, 3D"))
    dof = _column(studies, "dof")
    values, low, high = (_column(studies, key) / dof for key in ("mean_nees", "nees_low", "nees_high"))
    scale = logarithmic if np.isfinite(values).any() else linear
    along = scale([values, low, high], "Mean NEES / parameters (no unit)", 6)
    _against_intervals(place(along, len(kinds)), values, low, high)
    return subplots


def sweep(saved: Saved) -> Chart:
    """The accuracy and the mean NEES of each case of a sweep."""
    keys, every = sweep_cases(saved)
    cases = every[:_MOST_ROWS]
    caption = f"One row for each value of {', '.join(keys)}. Only the trials that were scored count."
    if len(cases) < len(every):
        caption += f" Only the first {len(cases)} of {len(every):,} cases are shown."
    return Chart(caption, _side_by_side(cases, [", ".join(str(case[key]) for key in keys) for case in cases]))


def estimators(saved: Saved) -> Chart:
    """The accuracy, consistency, failures and time of several estimators on the same trials."""
    studies = estimator_rows(saved)
    names, rows = [study["estimator"] for study in studies], np.arange(len(studies))
    subplots = _side_by_side(studies, names)
    top, height = subplots[0].box.height + 70, subplots[0].box.height
    failed, seconds = (
        100 * _column(studies, "failed") / _column(studies, "trials"),
        _column(studies, "seconds_per_trial"),
    )
    up, dots = row_axis(names, 160), Style("dots", INK, 6)
    subplots.append(Subplot(Box(175, top, 360, height), between(-2, 102, "Failed trials (%)"), up))
    subplots[-1].add(failed, rows, dots)
    if np.isfinite(seconds).any():
        along = logarithmic([seconds], "Time for a trial (s)", 6)
        subplots.append(Subplot(Box(565, top, 360, height), along, up.unlabelled()))
        subplots[-1].add(seconds, rows, dots)
    caption = (
        "The errors and the NEES are of the trials that each estimator answered. The time is the median."
    )
    return Chart(f"{caption} {TIMES_DIFFER}" if answer_times_differ(studies) else caption, subplots)
