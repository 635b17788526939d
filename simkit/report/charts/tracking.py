"""When and where the sites observed."""

from typing import Any

import numpy as np

from simkit.core.arrays import Floats
from simkit.core.printing import counted, site_name
from simkit.measurements.horizon import horizon_of
from simkit.measurements.observables import COMPONENTS
from simkit.measurements.series import number_passes
from simkit.measurements.sites import Site
from simkit.report.chart import (
    GREY,
    INK,
    PALE,
    WHITE,
    Box,
    Chart,
    Label,
    LeftOut,
    NotApplicable,
    Style,
    Subplot,
    grid,
    pieces,
    rectangles,
    short,
)
from simkit.report.charts.sites import scatter, site_styles
from simkit.report.sampled_orbit import SampledOrbit
from simkit.report.saved import Saved
from simkit.report.scales import Axis, elapsed, linear, time_unit, with_unit, without_gaps
from simkit.report.thinning import THINNED, distinct

_MOST_ROWS, _MOST_SKIES, _MOST_SKY_POINTS = 40, 12, 20_000


def _times(saved: Saved) -> dict[str, Floats]:
    """The distinct times of each site's observations, in the order of `site_styles`."""
    groups = dict(list(saved.observations.groupby("site", observed=True)["t_s"]))
    return {name: np.unique(groups[name]) for name in site_styles(saved, saved.observations)}


def _some_of(shown: int, count: int) -> str:
    return f" Only the first {shown} of {count:,} sites are shown." if count > shown else ""


def passes(saved: Saved) -> Chart:
    """When each site observed."""
    times, styles = _times(saved), site_styles(saved, saved.observations)
    names = list(times)[:_MOST_ROWS]
    ends = np.r_[0.0, saved.scenario["time"]["duration"], saved.observations["t_s"].agg(["min", "max"])]
    size, along = time_unit(ends)[0], elapsed(ends)[1]
    rows = Axis(
        len(names) - 0.4, -0.6, "", [(k, short(site_name(name), 140)) for k, name in enumerate(names)]
    )
    subplot = Subplot(Box(150, 10, 710, 14 + len(names) * (26 if len(names) < 15 else 16)), along, rows)
    least = 2 * (along.high - along.low) / subplot.box.width
    for row, name in enumerate(names):
        t, gap = times[name], saved.sites.get(name, {}).get("pass_gap", Site.model_fields["pass_gap"].default)
        starts = np.flatnonzero(np.diff(number_passes(t, gap), prepend=0))
        first, last = t[starts] / size, t[np.r_[starts[1:] - 1, -1]] / size
        bars = rectangles(first, np.maximum(last, first + least), row - 0.3, row + 0.3)
        subplot.trace(bars, Style("area", styles[name].colour))
        count = counted(len(starts), "pass")
        subplot.labels.append(Label(along.high, row, count, "start", shift=(8, 0)))
    caption = "Each bar runs from the first observation of a pass to its last."
    return Chart(caption + _some_of(len(names), len(times)), [subplot])


def _polar(azimuth: Floats | float, elevation: Floats | float) -> tuple[Floats, Floats]:
    angle, radius = np.radians(azimuth), 90 - np.asarray(elevation)
    return radius * np.sin(angle), radius * np.cos(angle)


def _sky(box: Box, site: dict[str, Any], lowest: float) -> Subplot:
    reach = 1.14 * (90 - min(lowest, 0))
    subplot = Subplot(
        box, Axis(-reach, reach), Axis(-reach, reach), short(site["name"], box.width), framed=False
    )
    around = np.arange(0.0, 361.0, 2.0)
    mask = np.full(len(around), max(site["min_elevation"], 0))
    if site["horizon"]:
        horizon = horizon_of(tuple(map(tuple, site["horizon"])))
        mask = np.maximum(mask, np.degrees(horizon.lowest(np.radians(around))))
    if mask.any():
        subplot.trace(_polar(around, 0), Style("area", PALE, name="below the mask"))
        subplot.trace(_polar(around, mask), Style("area", WHITE))
    lines = [_polar(around, ring) for ring in (0, 30, 60)]
    lines += [_polar(np.array([way, way + 180.0]), 0) for way in (0, 90)]
    subplot.add(pieces([x for x, _ in lines]), pieces([y for _, y in lines]), Style("line", GREY, 0.6))
    for way, letter in enumerate("NESW"):
        x, y = _polar(90 * way, -8)
        subplot.labels.append(Label(float(x), float(y), letter))
    for ring in (30, 60):
        subplot.labels.append(Label(0, 90 - ring, f"{ring}°", "start", GREY, (3, -6)))
    return subplot


def sky_plots(saved: Saved) -> Chart:
    """Where in each site's sky the satellite was observed."""
    times = {name: t for name, t in _times(saved).items() if name in saved.sites}
    if not times:
        raise NotApplicable("Sky plots need observations from a site.")
    orbit, styles = SampledOrbit.of(saved), site_styles(saved, saved.observations)
    if not orbit.dense:
        raise LeftOut(
            "The saved states are too far apart to follow a pass. Shorten time.step or the duration."
        )
    names, subplots, sampled = list(times)[:_MOST_SKIES], [], False
    columns = 3 if len(names) in (1, 2, 3, 5, 6) else 4
    for name, box in zip(names, grid(len(names), columns, left=16, gap=34), strict=True):
        t = times[name][(orbit.t[0] <= times[name]) & (times[name] <= orbit.t[-1])]
        stride = max(-(-len(t) // _MOST_SKY_POINTS), 1)
        sampled |= stride > 1 or len(t) < len(times[name])
        azimuth, elevation = orbit.azimuth_elevation(saved.sites[name], t[::stride]) if len(t) else (t, t)
        box = box._replace(left=box.left + max(columns - len(names), 0) * (box.width + 16) / 2)
        subplot = _sky(box, saved.sites[name], elevation.min(initial=0))
        x, y = _polar(azimuth, elevation)
        rows = distinct(subplot, x, y)
        subplot.add(x[rows], y[rows], styles[name]._replace(name=""))
        starts = np.flatnonzero(np.diff(t[::stride], prepend=-np.inf) > saved.sites[name]["pass_gap"])
        starts = starts[distinct(subplot, x[starts], y[starts])]
        subplot.add(x[starts], y[starts], Style("squares", INK, 4.5, "start of a pass"))
        subplots.append(subplot)
    caption = (
        f"Azimuth and elevation (deg) of the {orbit.name} at the times of the observations. "
        "The centre is overhead and the outer ring is the horizon."
    )
    if sampled:
        caption += " Only some of the times are drawn."
    caption += _some_of(len(names), len(times))
    return Chart(caption, subplots, below=8)


def doppler_curves(saved: Saved) -> Chart:
    """The Doppler shifts and range rates observed."""
    table = saved.observations
    present = set(table["type"].cat.categories)
    kinds = [name for name, part in COMPONENTS.items() if part.sensitive_as == "rate" and name in present]
    if not kinds:
        raise NotApplicable("Doppler curves need observations of Doppler shift or range rate.")
    styles, subplots, thinned = site_styles(saved, table), [], False
    for kind, box in zip(kinds, grid(len(kinds), 1, 190), strict=True):
        rows = table[table["type"] == kind]
        (x, along, cuts), y = without_gaps(rows["t_s"].to_numpy(), 16), rows["value"].to_numpy()
        subplot = Subplot(box, along, linear(y, with_unit(kind, COMPONENTS[kind].unit)))
        subplot.cut_at(cuts)
        thinned |= scatter(subplot, x, y, rows["site"], styles)
        subplots.append(subplot)
    caption = "As observed. A satellite that recedes has a positive range rate and a negative Doppler shift."
    if thinned:
        caption += THINNED
    return Chart(caption, subplots)
