"""How far a fit may be from the truth, and how far it is."""

from itertools import combinations

import numpy as np

from simkit.core.arrays import Floats
from simkit.core.printing import number
from simkit.dynamics.elements import rtn_rotation
from simkit.estimation import covariance
from simkit.report.chart import (
    BLUE,
    GREY,
    INK,
    ORANGE,
    PALE,
    RED,
    WHITE,
    WIDTH,
    Box,
    Chart,
    Label,
    LeftOut,
    NotApplicable,
    Style,
    Subplot,
    ellipse,
    grid,
    rectangles,
    short,
    text_width,
)
from simkit.report.fit import RTN, SavedFit
from simkit.report.saved import Saved
from simkit.report.scales import Axis, elapsed, logarithmic, symmetric, time_unit
from simkit.report.thinning import distinct

_MOST_CORRELATED, _MOST_NUMBERED = 40, 16
_OBSERVED = Style("squares", ORANGE, 4, "observations")


def _trusted(saved: Saved) -> SavedFit:
    fit = SavedFit.of(saved)
    if not fit.converged:
        raise LeftOut("The fit did not converge, so its covariance means nothing.")
    if not fit.has_covariance:
        raise LeftOut("The covariance is not positive definite.")
    return fit


def _along_arc(fit: SavedFit, ranges: list[Axis]) -> tuple[Floats, list[Subplot]]:
    """A subplot for each RTN axis, with the times of the observations along its foot."""
    t = fit.history["t_s"].to_numpy()
    (x, along), subplots = elapsed(t), []
    seen = np.unique(fit.residuals["t_s"]) / time_unit(t)[0]
    for index, (box, up) in enumerate(zip(grid(3, 1, 120, gap=16), ranges, strict=True)):
        subplot = Subplot(box, along if index == 2 else along.unlabelled(), up)
        foot = np.full(len(seen), up.low)
        rows = distinct(subplot, seen, foot)
        subplot.add(seen[rows], foot[rows], _OBSERVED._replace(size=7))
        subplots.append(subplot)
    return x, subplots


def rtn_error(saved: Saved) -> Chart:
    """The position's 3-sigma envelope along the arc on the RTN axes, and its error if the truth is known."""
    fit = _trusted(saved)
    table, ranges = fit.history, []
    for axis, name in RTN.items():
        shown = table.filter(regex=f"^(consider_)?(sigma|error)_{axis}_m")
        ranges.append(
            symmetric(shown * [3 if "sigma" in column else 1 for column in shown], f"{name} (m)", 5)
        )
    x, subplots = _along_arc(fit, ranges)
    for axis, subplot in zip(RTN, subplots, strict=True):
        reach = 3 * table[f"sigma_{axis}_m"].to_numpy()
        known = np.isfinite(reach)
        subplot.band(x[known], -reach[known], reach[known], Style("area", PALE, name="±3 sigma"))
        subplot.marks.reverse()
        subplot.add(x[[0, -1]], 0, Style("line", GREY, 0.7))
        if (column := f"consider_sigma_{axis}_m") in table:
            for sign in (-3, 3):
                subplot.add(x, sign * table[column], Style("dashes", INK, 1, "with the consider parameters"))
        if (column := f"error_{axis}_m") in table:
            known = table[column].notna().to_numpy()
            subplot.add(x[known], table[column][known], Style("line", BLUE, 1.4, "estimate minus truth"))
    caption = "The fitted position's formal uncertainty along the arc"
    caption += ", and its error." if "error_r_m" in table else ". There is no truth to compare it with."
    if fit.is_filter and "error_r_m" in table:
        caption += " Both are after smoothing."
    return Chart(caption, subplots)


def covariance_history(saved: Saved) -> Chart:
    """A filter's position sigmas as it takes in the data, and after smoothing."""
    if not SavedFit.of(saved).is_filter:
        raise NotApplicable("Only a filter has a covariance history. Fit with a method such as ekf.")
    fit = _trusted(saved)
    table = fit.history
    kinds = {
        "filtered_": Style("line", RED, 1.4, "filter: from the data so far"),
        "": Style("dashes", BLUE, 1.4, "smoother: from all of the data"),
    }
    columns = {axis: {f"{kind}sigma_{axis}_m": style for kind, style in kinds.items()} for axis in RTN}
    ranges = [logarithmic(table.filter(columns[axis]), f"{name} (m)", 5) for axis, name in RTN.items()]
    x, subplots = _along_arc(fit, ranges)
    for axis, subplot in zip(RTN, subplots, strict=True):
        for column in table.filter(columns[axis]):
            subplot.add(x, table[column], columns[axis][column])
    return Chart(
        "One sigma of the position. The filter's falls at each pass and grows between them.", subplots
    )


def _shade(value: float) -> str:
    """Blue for -1, through white, to red for +1."""
    full = np.frombuffer(bytes.fromhex((RED if value > 0 else BLUE)[1:]), np.uint8)
    return "#" + bytes(round(255 - abs(value) * (255 - int(part))) for part in full).hex()


def correlations(saved: Saved) -> Chart:
    """The correlation coefficients of the parameters."""
    fit = _trusted(saved)
    if len(fit.names) < 2:
        raise NotApplicable("Correlations need two parameters or more.")
    matrix = covariance.correlations(fit.covariance)
    others = abs(matrix) - 2 * np.eye(len(matrix))
    first, second = np.unravel_index(others.argmax(), others.shape)
    caption = (
        "Near +1 or -1, the data can hardly tell two parameters apart. The strongest is "
        f"{matrix[first, second]:+.4f}, between {fit.names[first]} and {fit.names[second]}."
    )
    kept = np.sort(np.argsort(-others.max(axis=1), kind="stable")[:_MOST_CORRELATED])
    if len(kept) < len(matrix):
        caption += f" Of {len(matrix)} parameters, the {len(kept)} most correlated are shown."
    matrix, count = matrix[kept][:, kept], len(kept)
    ticks = [(place, short(fit.names[index], 260)) for place, index in enumerate(kept)]
    side, widest = min(46 * count, 640), max(text_width(name) for _, name in ticks)
    upright = widest > side / count
    subplot = Subplot(
        Box(max((WIDTH - side) / 2, widest + 20), 10, side, side),
        Axis(-0.5, count - 0.5, "", ticks, upright=upright),
        Axis(count - 0.5, -0.5, "", ticks),
    )
    for level in range(-10, 11):
        rows, columns = np.nonzero(np.rint(10 * matrix) == level)
        name = f"{level / 10:+g}" if level % 5 == 0 and level else ""
        x, y = rectangles(columns - 0.5, columns + 0.5, rows - 0.5, rows + 0.5)
        subplot.add(np.append(x, np.nan), np.append(y, np.nan), Style("area", _shade(level / 10), name=name))
    for (row, column), value in np.ndenumerate(matrix) if count <= _MOST_NUMBERED else ():
        subplot.labels.append(
            Label(
                column,
                row,
                f"{round(value, 2) + 0:.2f}",
                colour=WHITE if abs(value) > 0.75 else INK,
                halo=False,
            )
        )
    return Chart(caption, [subplot], below=widest + 16 if upright else 28)


def error_ellipsoid(saved: Saved) -> Chart:
    """The position's error ellipsoid at the epoch, seen along each RTN axis."""
    fit = _trusted(saved)
    if fit.names[:3] != ["x", "y", "z"]:
        raise NotApplicable("There is no error ellipsoid, since the position was held fixed.")
    rotation = rtn_rotation(fit.numbers("state", 6))
    block, error = covariance.map_covariance(fit.covariance[:3, :3], rotation), fit.epoch_error()
    truth = None if error is None else -rotation @ error
    reach = np.r_[3 * np.sqrt(block.diagonal()), [] if truth is None else truth]
    names, subplots = list(RTN.values()), []
    for pair, box in zip(combinations(range(3), 2), grid(3, 3), strict=True):
        plane = [pair[1], pair[0]] if pair[0] == 0 else list(pair)
        subplot = Subplot(
            box, symmetric(reach, f"{names[plane[0]]} (m)"), symmetric(reach, f"{names[plane[1]]} (m)")
        )
        subplot.trace(ellipse(block[plane][:, plane], 3), Style("area", PALE, name="3 sigma"))
        subplot.trace(ellipse(block[plane][:, plane], 3), Style("line", GREY, 0.7))
        subplot.trace(ellipse(block[plane][:, plane], 1), Style("line", BLUE, 1.4, "1 sigma"))
        if truth is not None:
            subplot.trace(truth[plane], Style("crosses", INK, 9, "truth"))
        subplots.append(subplot)
    axes = [number(size) for size in covariance.error_ellipsoid(fit.covariance[:3, :3]).semi_axes[::-1]]
    return Chart(
        "The outline of the position's error ellipsoid at the epoch, centred on the estimate. Its one-sigma "
        f"semi-axes are {axes[0]}, {axes[1]} and {axes[2]} m. Each 3-sigma outline should hold the truth "
        "in 98.9 % of fits.",
        subplots,
    )
