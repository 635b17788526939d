"""The orbit over the ground and in space."""

from importlib import resources

import numpy as np

from simkit.core.arrays import Floats
from simkit.core.constants import EARTH_RADIUS
from simkit.measurements.sites import Site
from simkit.report.chart import (
    BLUE,
    GREY,
    INK,
    ORANGE,
    PALE,
    RED,
    Box,
    Chart,
    Label,
    Style,
    Subplot,
    pieces,
    short,
)
from simkit.report.sampled_orbit import SampledOrbit
from simkit.report.saved import Saved
from simkit.report.scales import Axis, between

_MOST_NAMED_SITES, _MOST_TRACKED_POINTS = 12, 3000
_START = Style("squares", INK, 7, "start")
_VIEW_ELEVATION = np.radians(22)


def _land() -> Floats:
    lines = resources.files("simkit.report").joinpath("land.txt").read_text("ascii").splitlines()
    rings = [np.array(line.split(), float) / 10 for line in lines if not line.startswith("#")]
    return np.array([pieces([ring[axis::2] for ring in rings]) for axis in (0, 1)])


def _across_the_date_line(longitude: Floats, latitude: Floats) -> tuple[Floats, Floats]:
    """A track that runs off one edge of the map and comes back at the other."""
    jumps = np.flatnonzero(abs(np.diff(longitude)) > 180)
    turn, gap = 360 * np.sign(longitude[jumps]), np.full(len(jumps), np.nan)
    x = np.column_stack([longitude[jumps + 1] + turn, gap, longitude[jumps] - turn])
    y = np.column_stack([latitude[jumps + 1], gap, latitude[jumps]])
    places = np.repeat(jumps + 1, 3)
    return np.insert(longitude, places, x.ravel()), np.insert(latitude, places, y.ravel())


def ground_track(saved: Saved) -> Chart:
    """The point below the satellite, with the sites and the stretches that were observed."""
    orbit = SampledOrbit.of(saved)
    t, note = orbit.drawn()
    subplot = Subplot(
        Box(78, 10, 860, 430),
        Axis(-180, 180, "Longitude (deg east)", [(k, str(k)) for k in range(-180, 181, 30)]),
        Axis(-90, 90, "Latitude (deg north)", [(k, str(k)) for k in range(-90, 91, 30)]),
    )
    if saved.scenario["earth"]:
        note += " This Earth is a plain spin from the start, so no coastlines are drawn."
    else:
        subplot.trace(_land(), Style("area", PALE))
        note += " Land: Natural Earth."
    longitude, latitude = orbit.sub_satellite_point(t)
    if orbit.dense:
        subplot.trace(_across_the_date_line(longitude, latitude), Style("line", BLUE, 1.1, orbit.name))
    else:
        subplot.add(longitude, latitude, Style("dots", BLUE, 3.5, orbit.name))
    if orbit.dense and saved.job != "propagate":
        seen = saved.observations["t_s"].to_numpy()
        seen = seen[(t[0] <= seen) & (seen <= t[-1])]
        slots = np.rint((seen - t[0]) / (t[-1] - t[0]) * 4 * _MOST_TRACKED_POINTS)
        if len(seen := seen[np.unique(slots, return_index=True)[1]]):
            subplot.trace(orbit.sub_satellite_point(seen), Style("dots", ORANGE, 4, "observed"))
    subplot.add(longitude[0], latitude[0], _START)
    places = np.degrees([Site(**site).geodetic[:2] for site in saved.sites.values()]).reshape(-1, 2)
    subplot.trace(places.T, Style("triangles", RED, 13 if len(places) < 100 else 7, "site"))
    if len(places) <= _MOST_NAMED_SITES:
        for name, (x, y) in zip(saved.sites, places.tolist(), strict=True):
            side = -1 if x > 100 else 1
            subplot.labels.append(
                Label(x, y, short(name), "end" if side < 0 else "start", shift=(9 * side, 0))
            )
    return Chart(f"The point on the Earth below the {orbit.name}.{note}", [subplot])


def _view(normal: Floats) -> Floats:
    """Rows for right, up and towards a viewer, who sees the orbit's plane neither edge on nor face on."""
    azimuths = np.radians(np.arange(20, 380, 45))
    flat = np.cos(_VIEW_ELEVATION)
    eyes = np.column_stack(
        [flat * np.cos(azimuths), flat * np.sin(azimuths), np.full(8, np.sin(_VIEW_ELEVATION))]
    )
    eye = eyes[np.argmin(abs(abs(eyes @ normal) - 0.6).round(6))]
    right = np.cross([0, 0, 1], eye) / flat
    return np.array([right, np.cross(eye, right), eye])


def _project(points: Floats, view: Floats, *, hidden: bool = False) -> Floats:
    """The (2, n) picture in km of the points that the Earth hides, or of the others."""
    x, y, depth = view @ points.T
    behind = (depth < 0) & (np.hypot(x, y) < EARTH_RADIUS)
    return np.where(behind == hidden, [x, y], np.nan) / 1e3


def orbit_3d(saved: Saved) -> Chart:
    """The orbit about the Earth in GCRF, in an orthographic view."""
    orbit = SampledOrbit.of(saved)
    t, note = orbit.drawn()
    points, normal = orbit.positions(t), np.cross(orbit.states[0, :3], orbit.states[0, 3:])
    view, turn = _view(normal / np.linalg.norm(normal)), np.linspace(0, 2 * np.pi, 181)
    circle = EARTH_RADIUS * np.column_stack([np.cos(turn), np.sin(turn), 0 * turn])
    tips = 1.45 * EARTH_RADIUS * np.eye(3)
    extent = np.vstack([points, tips, circle @ view]) @ view[:2].T / 1e3
    middle, reach = (extent.max(axis=0) + extent.min(axis=0)) / 2, np.ptp(extent, axis=0) * 0.55
    box = Box(180, 10, 600, 400)
    half = max(reach[0] / box.width, reach[1] / box.height) * np.array([box.width, box.height])
    low, high = middle - half, middle + half
    subplot = Subplot(
        box, between(low[0], high[0], "Across the view (km)", 8), between(low[1], high[1], "Up the view (km)")
    )
    subplot.trace(circle[:, :2].T / 1e3, Style("area", PALE, name="Earth"))
    subplot.trace(_project(circle, view), Style("dashes", GREY, 1, "equator"))
    style = Style("line", BLUE, 1.0, orbit.name) if orbit.dense else Style("dots", BLUE, 3.5, orbit.name)
    subplot.trace(
        _project(points, view, hidden=True), style._replace(colour="#b3cfe3", name="behind the Earth")
    )
    for name, tip in zip("xyz", tips, strict=True):
        subplot.trace(_project(np.linspace(tip / 1.45, tip, 30), view), Style("line", INK, 1))
        (x,), (y,) = _project(tip[None], view)
        if np.isfinite(x):
            subplot.labels.append(Label(x, y, name, shift=(8 * x / np.hypot(x, y), -8 * y / np.hypot(x, y))))
    subplot.trace(_project(points, view), style)
    subplot.trace(_project(points[:1], view, hidden=True), _START._replace(colour=GREY, name=""))
    subplot.trace(_project(points[:1], view), _START)
    heights = (np.linalg.norm(orbit.states[:, :3], axis=1) - EARTH_RADIUS) / 1e3
    return Chart(
        f"The {orbit.name} on GCRF axes, to scale. Its saved states lie {heights.min():,.0f} to "
        f"{heights.max():,.0f} km above the equatorial radius.{note}",
        [subplot],
    )
