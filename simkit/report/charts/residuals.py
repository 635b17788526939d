"""How well a fit matches its observations."""

import numpy as np
import pandas as pd

from simkit.core.arrays import Bools, Floats
from simkit.determination.fix_residuals import RTN_COLUMNS
from simkit.report.chart import (
    BLUE,
    COLOURS,
    GREY,
    INK,
    PALE,
    RED,
    Box,
    Chart,
    Label,
    LeftOut,
    Style,
    Subplot,
    grid,
)
from simkit.report.charts.sites import scatter, site_styles
from simkit.report.fit import RTN, SavedFit
from simkit.report.saved import Saved
from simkit.report.scales import between, logarithmic, symmetric, with_unit, without_gaps
from simkit.report.thinning import THINNED, distinct

_BAND = Style("area", PALE, name="±3 sigma")
_REJECTED = Style("crosses", RED, 6, "rejected")
_OFF_SCALE = Style("triangles", RED, 9, "rejected, off the scale")
_FURTHEST_REJECTED = 4.0  # times the reach of the points that were used; beyond it they do not set the scale


def _scaled(rows: pd.DataFrame, unit: str) -> tuple[Floats, float, str]:
    """What to divide one type's residuals by, one sigma after that, and the unit."""
    sigmas = rows["sigma"].to_numpy()
    if np.ptp(sigmas) <= 1e-9 * sigmas[0]:
        return np.ones(len(sigmas)), float(sigmas[0]), unit
    return sigmas, 1.0, "sigmas"


def _reach(y: Floats, rejected: Bools, sigma: float) -> float:
    size = np.where(np.isfinite(y), abs(y), 0.0)
    used = max(size[~rejected].max(initial=0), 3.5 * sigma)
    return float(max(used, size[size <= _FURTHEST_REJECTED * used].max(initial=0)))


def residuals(saved: Saved) -> Chart:
    """Pre-fit and post-fit residuals by site and type, with 3-sigma bands and the rejected points."""
    fit = SavedFit.of(saved)
    table, kinds = fit.residuals, fit.types
    if table[["prefit", "residual"]].isna().all(axis=None):
        raise LeftOut("The fit stopped before it had any residuals.")
    times, along, cuts = without_gaps(table["t_s"].to_numpy())
    styles, boxes = site_styles(saved, table), iter(grid(2 * len(kinds), 2, 120, gap=16))
    titles = {
        "prefit": "Before the fit",
        "residual": "After the fit" if fit.converged else "Where the fit stopped",
    }
    subplots, thinned, normalised = [], False, False
    for kind in kinds:
        chosen = (table["type"] == kind).to_numpy()
        rows, x = table[chosen], times[chosen]
        (divisor, sigma, unit), out = _scaled(rows, saved.units[kind]), rows["rejected"].to_numpy(bool)
        normalised |= unit == "sigmas"
        for column, title in titles.items():
            y = rows[column].to_numpy() / divisor
            reach = _reach(y, out, sigma)
            subplot = Subplot(
                next(boxes),
                along if kind == kinds[-1] else along.unlabelled(),
                symmetric(reach, with_unit(kind, unit), 5),
                title if kind == kinds[0] else "",
            )
            subplot.band([along.low, along.high], -3 * sigma, 3 * sigma, _BAND)
            subplot.add([along.low, along.high], 0, Style("line", GREY, 0.7))
            subplot.cut_at(cuts)
            if scatter(subplot, x[~out], y[~out], rows["site"][~out], styles):
                thinned = True
                for edge in (-3 * sigma, 3 * sigma):  # of the band, which the points now hide
                    subplot.add([along.low, along.high], edge, Style("line", INK, 0.8))
            for style, which in ((_REJECTED, abs(y) <= reach), (_OFF_SCALE, abs(y) > reach)):
                across, up = x[out & which], np.clip(y[out & which], -1.03 * reach, 1.03 * reach)
                drawn = distinct(subplot, across, up)
                subplot.add(across[drawn], up[drawn], style)
                thinned |= len(drawn) < len(across)
            if np.isnan(y).all():
                subplot.labels.append(
                    Label((along.low + along.high) / 2, reach / 2, "none could be computed")
                )
            subplots.append(subplot)
    caption = "Observed minus computed. After a good fit the points scatter about zero, with no pattern."
    if normalised:
        caption += " Where the sigmas of a type differ, each residual is divided by its own."
    if fit.is_filter:
        caption += (
            " On the left is the filter's first iteration, in which an ekf or ukf follows its own "
            "predictions; on the right, the smoothed orbit."
        )
    if thinned:
        caption += THINNED
    return Chart(caption, subplots)


def rtn_residuals(saved: Saved) -> Chart:
    """The residuals of position and velocity fixes, on the radial, transverse and normal axes."""
    table = saved.table("rtn_residuals.csv", ["t_s", *RTN_COLUMNS, "rejected"])
    times, along, _ = without_gaps(table["t_s"].to_numpy())
    kinds = {"Position (m)": RTN_COLUMNS[:3], "Velocity (m/s)": RTN_COLUMNS[3:]}
    kinds = {title: columns for title, columns in kinds.items() if table[columns].notna().any(axis=None)}
    if not kinds:
        raise LeftOut("No fix has all three of its components.")
    boxes, out = iter(grid(3 * len(kinds), len(kinds), 120, gap=16)), table["rejected"].to_numpy(bool)
    subplots, thinned = [], False
    for index, name in enumerate(RTN.values()):
        for title, columns in kinds.items():
            y = table[columns[index]].to_numpy()
            up = symmetric(_reach(y, out, 0.0), name, 5)
            subplot = Subplot(
                next(boxes), along if index == 2 else along.unlabelled(), up, "" if index else title
            )
            kept = distinct(subplot, times[~out], y[~out])
            thinned |= len(kept) < np.isfinite(y[~out]).sum()
            subplot.add(times[~out][kept], y[~out][kept], Style("dots", BLUE, 3.6, "fix"))
            subplot.add(times[out], np.clip(y[out], up.low, up.high), _REJECTED)
            subplots.append(subplot)
    caption = (
        "Observed minus computed, on the axes of the fitted orbit. A receiver is usually noisiest radially; "
        "a slow wave or a trend, above all in the transverse residual, means a force that the model lacks."
    )
    return Chart(caption + (THINNED if thinned else ""), subplots)


def iterations(saved: Saved) -> Chart:
    """The RMS of each type of residual, iteration by iteration."""
    fit = SavedFit.of(saved)
    steps = [step["rms"] for step in fit.record["iterations"]] + [fit.record["rms"]]
    used = fit.residuals[~fit.residuals["rejected"].to_numpy(bool)]
    sigmas = (used["sigma"] ** 2).groupby(used["type"], observed=True).mean() ** 0.5
    curves = {
        kind: np.array([step.get(kind) for step in steps], float) / sigmas[kind]
        for kind in fit.types
        if kind in sigmas
    }
    if len(steps) < 2 or not any(np.isfinite(curve).any() for curve in curves.values()):
        raise LeftOut("The fit stopped before its first iteration.")
    x = np.arange(len(steps)) + 1
    along = between(0.8, len(steps) + 0.2, "Iteration, before its correction", 15, whole=True)
    ticks = [tick for tick in along.ticks if tick[0] < 0.96 * len(steps)] + [(len(steps), "result")]
    subplot = Subplot(
        Box(78, 10, 850, 220),
        along._replace(ticks=ticks),
        logarithmic(np.concatenate([[1.0], *curves.values()]), "Residual RMS (sigmas)"),
    )
    subplot.add([subplot.x.low, subplot.x.high], 1, Style("dashes", GREY, 1.2, "the stated noise"))
    for index, (kind, curve) in enumerate(curves.items()):
        colour = (*COLOURS, INK)[index % (len(COLOURS) + 1)]
        subplot.add(
            x,
            curve,
            Style("dashes" if index > len(COLOURS) else "line", colour, 1.6, kind),
        )
        subplot.add(x, curve, Style("dots", colour, 5))
    return Chart(
        "The RMS of each type's residuals over the RMS of its sigmas. It should settle near 1.", [subplot]
    )
