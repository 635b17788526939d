"""When each site sees the satellite: `simkit passes`."""

import dataclasses
import math
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import erfa
import numpy as np
import pandas as pd

from simkit.core.arrays import Floats, Ints
from simkit.core.errors import InputError, collect_warnings, located
from simkit.core.kernels.jit import Plugin
from simkit.core.settings import Quantity, choose
from simkit.dynamics.trajectory import Trajectory
from simkit.environment import time
from simkit.environment.dates import elapsed
from simkit.formats.tables import write_csv
from simkit.scenario.schema import Scenario
from simkit.studies import orbits
from simkit.studies.estimation import Solved, fitted_orbit
from simkit.studies.fitting.orbit import FittedOrbit, seconds_after
from simkit.studies.output import Result
from simkit.studies.printing import printable, table
from simkit.studies.truth import TruthModel
from simkit.tracking.light_time import SITE_AXES, SITE_POSITION, SITE_TILT
from simkit.tracking.observables import angles, ranging
from simkit.tracking.schedule import MOST_SAMPLES, sample_times
from simkit.tracking.sites import Network
from simkit.tracking.visibility import View

_SCAN_STEP = 30.0  # s; in any Earth orbit, a site's conditions turn no more than once in twice this
_SAMPLES_AT_ONCE = 1 << 17
_BISECTIONS = 26  # of a scan step, to under a microsecond
_GOLDEN_SECTIONS = 30
_GOLDEN = (math.sqrt(5) - 1) / 2
_SHORTEST = 1e-5  # s; roots closer than this are one

Function = Callable[[Floats], Floats]


def _roots(function: Function, low: Floats, high: Floats) -> Floats:
    """Where a function changes sign within each bracket."""
    if not len(low):
        return low
    positive = function(low) >= 0
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        same = (function(middle) >= 0) == positive
        low, high = np.where(same, middle, low), np.where(same, high, middle)
    return (low + high) / 2


def _peaks(function: Function, low: Floats, high: Floats) -> Floats:
    """Where a function is greatest within each bracket."""
    for _ in range(_GOLDEN_SECTIONS if len(low) else 0):
        left, right = high - _GOLDEN * (high - low), low + _GOLDEN * (high - low)
        rising = function(left) < function(right)
        low, high = np.where(rising, left, low), np.where(rising, high, right)
    return (low + high) / 2


def _margins(view: View, t: Floats) -> Floats:
    """(conditions, times)."""
    parts = np.array_split(t, math.ceil(len(t) / _SAMPLES_AT_ONCE))
    return np.hstack([np.array(list(view.margins(part))) for part in parts])


def _margin(view: View, conditions: Ints, signs: Floats | float = 1.0) -> Function:
    """A function of as many times as there are `conditions`, which judges each time by its own."""
    return lambda t: signs * _margins(view, t)[conditions, np.arange(len(t))]


def _corners(view: View, t: Floats) -> Floats:
    """The times at which a margin has a corner, since a short pass or gap may lie round one."""
    site, epoch = view.network.sites[view.site], view.environment.epoch
    windows = np.array([[elapsed(edge, epoch) for edge in pair] for pair in site.windows]).reshape(-1, 2)
    edges = np.sort(windows.ravel())
    found = [(edges[1:] + edges[:-1]) / 2]
    if site.horizon:
        vertices, lowest = np.radians(site.horizon).T
        azimuth, up = view.look(angles.azimuth, t), view.look(angles.elevation, t) > lowest.min() - 0.05
        steps = np.flatnonzero(up[1:] | up[:-1])
        before, after = (azimuth[steps + k, None] - vertices for k in (0, 1))
        step, vertex = np.nonzero((np.sin(before) * np.sin(after) < 0) & (np.cos(before) + np.cos(after) > 0))
        brackets = t[steps[step]], t[steps[step] + 1]
        found.append(_roots(lambda at: np.sin(view.look(angles.azimuth, at) - vertices[vertex]), *brackets))
    corners = np.concatenate(found)
    return np.extract((t[0] < corners) & (corners < t[-1]), corners)


def _turning_points(view: View, t: Floats) -> Floats:
    """The peaks of margins that are negative at the times around them, and the troughs of positive ones."""
    margins = _margins(view, t)
    size = np.pad(abs(margins), ((0, 0), (1, 1)), constant_values=np.inf)
    conditions, at = np.nonzero((size[:, 1:-1] < size[:, :-2]) & (size[:, 1:-1] <= size[:, 2:]))
    towards_zero = _margin(view, conditions, np.where(margins[conditions, at] < 0, 1.0, -1.0))
    return _peaks(towards_zero, t[np.maximum(at - 1, 0)], t[np.minimum(at + 1, len(t) - 1)])


def _runs(seen: Floats) -> tuple[Ints, Ints]:
    """The first index of each run of ones, and the one after its last."""
    changes = np.flatnonzero(np.diff(seen, prepend=0, append=0))
    return changes[::2], changes[1::2]


def _found(view: View, first: float, last: float) -> Floats:
    """Rise, culmination and set (3, passes), by root finding."""
    t = np.linspace(first, last, math.ceil((last - first) / _SCAN_STEP) + 1)
    t = np.union1d(t, _corners(view, t))
    t = np.union1d(t, _turning_points(view, t))
    conditions, at = np.nonzero(np.diff(_margins(view, t) >= 0))
    roots = np.sort(_roots(_margin(view, conditions), t[at], t[at + 1]))
    roots = roots[(np.diff(roots, prepend=first) > _SHORTEST) & (roots < last - _SHORTEST)]
    edges = np.concatenate([[first], roots, [last]])
    rises, sets = (edges[index] for index in _runs(view.sees((edges[1:] + edges[:-1]) / 2).astype(float)))
    if not len(rises):
        return np.empty((3, 0))
    t = np.union1d(t, edges)
    best = _highest(view, t, np.searchsorted(t, rises), np.searchsorted(t, sets) + 1)
    around = (
        np.maximum(t[np.maximum(best - 1, 0)], rises),
        np.minimum(t[np.minimum(best + 1, len(t) - 1)], sets),
    )
    tops = _peaks(lambda at: view.look(angles.elevation, at), *around)
    higher = view.look(angles.elevation, tops) > view.look(angles.elevation, t[best])
    return np.array([rises, np.where(higher, tops, t[best]), sets])


def _highest(view: View, t: Floats, starts: Ints, stops: Ints) -> Ints:
    """The index of the greatest elevation in each range of the times."""
    sine = view.look(angles.elevation_sine, t)
    return np.array(
        [start + np.argmax(sine[start:stop]) for start, stop in zip(starts, stops, strict=True)], int
    )


def _sampled(view: View, t: Floats) -> Floats:
    """The first, the highest and the last visible sample (3, passes)."""
    starts, stops = _runs(view.sees(t).astype(float))
    return np.array([t[starts], t[_highest(view, t, starts, stops)], t[stops - 1]])


def _rows(view: View, events: Floats, first: float, last: float) -> pd.DataFrame:
    rise, top, down = events

    def look(kernel: Plugin, t: Floats) -> Floats:
        return view.look(kernel, t) if len(t) else t

    written = [
        time.format_times(time.after(view.environment.epoch, t), digits=3) if len(t) else t for t in events
    ]
    return pd.DataFrame(
        {
            "site": view.network.names[view.site],
            "pass": np.arange(1, len(rise) + 1),
            **dict(zip(("rise", "culmination", "set"), written, strict=True)),
            "rise_t_s": rise,
            "culmination_t_s": top,
            "set_t_s": down,
            "duration_s": down - rise,
            "max_elevation_deg": np.degrees(look(angles.elevation, top)),
            "rise_azimuth_deg": np.degrees(look(angles.azimuth, rise)),
            "culmination_azimuth_deg": np.degrees(look(angles.azimuth, top)),
            "set_azimuth_deg": np.degrees(look(angles.azimuth, down)),
            "culmination_range_m": look(ranging.distance, top),
            "starts_before": rise == first,
            "ends_after": down == last,
        }
    )


def _with_geocentric_horizons(network: Network) -> Network:
    records = network.records.copy()
    longitude, latitude = erfa.c2s(records[:-1, SITE_POSITION:SITE_AXES])
    east, up = erfa.s2c(longitude + np.pi / 2, 0.0), erfa.s2c(longitude, latitude)
    records[:-1, SITE_AXES:SITE_TILT] = np.hstack([east, np.cross(up, east), up])
    return dataclasses.replace(network, records=records)


class _Shifted(Trajectory):
    """A trajectory whose times count from another epoch."""

    def __init__(self, path: Trajectory, epoch: int) -> None:
        self._path, self._shift = path, float(time.since(path.epoch, epoch))
        self.epoch, self.first, self.last = epoch, path.first - self._shift, path.last - self._shift

    def motion(self, times: Floats) -> Floats:
        return self._path.motion(times + self._shift)


def _fitted_path(orbit: FittedOrbit, scenario: Scenario, first: float, last: float) -> Trajectory:
    if orbit.scenario.orientation != scenario.orientation:
        raise InputError(
            "The estimate and this scenario turn the Earth differently. Give them the same [earth], and with "
            "a rotation_rate the same start."
        )
    shift = float(time.since(orbit.epoch, scenario.epoch))
    return _Shifted(orbit.trajectory(first + shift, last + shift), scenario.epoch)


@dataclass(frozen=True, eq=False, repr=False)
class Passes(Result):
    """The passes within `window`, in seconds after the start. `step` is that of the samples, if any."""

    job = "passes"
    scenario: Scenario
    table: pd.DataFrame
    window: tuple[float, float]
    step: float | None
    horizon: str
    warnings: tuple[str, ...] = ()
    inputs: tuple[Path, ...] = ()

    def to_frame(self) -> pd.DataFrame:
        """The columns of passes.csv, in order of rise."""
        return self.table.copy()

    @property
    def by_site(self) -> pd.DataFrame:
        """The columns of pass_statistics.csv, indexed by site. Partial passes count with the part inside."""
        names = pd.Index([site.name for site in self.scenario.sites], name="site")
        durations = self.table.groupby("site")["duration_s"]
        found = durations.agg(count="size", mean_s="mean", longest_s="max", total_s="sum").reindex(names)
        found = found.fillna({"count": 0, "total_s": 0.0}).astype({"count": int})
        return found.assign(percent=100 * found["total_s"] / (self.window[1] - self.window[0]))

    def __len__(self) -> int:
        return len(self.table)

    def __repr__(self) -> str:
        return f"<Passes {self.scenario.name!r}: {len(self)} over {len(self.scenario.sites)} site(s)>"

    def summary(self) -> str:
        first, last = time.format_times(time.after(self.scenario.epoch, self.window), digits=0)
        rows = [
            (
                site,
                str(count),
                *("-" if math.isnan(each) else f"{each:.1f}" for each in seconds),
                f"{share:.3f}",
            )
            for site, count, *seconds, share in self.by_site.itertuples()
        ]
        partial = int((self.table["starts_before"] | self.table["ends_after"]).sum())
        return (
            f"{printable(self.scenario.name)}: {len(self)} pass(es){f', {partial} partial,' * bool(partial)} "
            f"from {first} to {last} UTC; {self.horizon} horizon"
            f"{f', sampled every {self.step:g} s' if self.step else ''}.\n\n"
            + table(["site", "passes", "mean s", "longest s", "total s", "% of window"], rows)
        )

    def write_files(self, folder: Path, formats: tuple[str, ...]) -> None:
        write_csv(self.table, folder / "passes.csv")
        write_csv(self.by_site.reset_index(), folder / "pass_statistics.csv")


def _window(scenario: Scenario, start: float | str, end: float | str | None) -> tuple[float, float]:
    with located("The window"):
        first, last = seconds_after(
            scenario.epoch, [start, scenario.time.duration if end is None else end]
        ).tolist()
    if not 0 <= first < last:
        raise InputError(
            f"The window runs from {first:g} to {last:g} s after the start. It must begin at or after the "
            "start, and before its end, which by default is time.duration."
        )
    return first, last


def passes(
    scenario: Scenario,
    *,
    estimate: Solved | None = None,
    start: float | str = 0.0,
    end: float | str | None = None,
    step: float | str | None = None,
    horizon: str = "geodetic",
) -> Passes:
    """When each site meets all its conditions, geometrically: with no light time or refraction.

    Args:
        estimate: an `Estimate` or its estimate.json, whose orbit and site positions replace the scenario's.
        start, end: the window, as seconds after the scenario's start, "7 d", or UTC; by default the arc.
        step: look only at samples this far apart, from `start`, in place of finding roots.
        horizon: "geodetic", or "geocentric" for the plane normal to the site's position vector.
    """
    first, last = _window(scenario, start, end)
    with located("horizon"):
        horizon = choose(horizon, ("geodetic", "geocentric"))
    with located("step"):
        spacing = None if step is None else float(np.asarray(Quantity("s", positive=True).read(step)))
    if (last - first) / (spacing or _SCAN_STEP) > MOST_SAMPLES:
        raise InputError(f"The window needs over {MOST_SAMPLES:,} samples. Shorten it, or lengthen the step.")
    with collect_warnings() as warnings:
        orbit, files = (None, ()) if estimate is None else fitted_orbit(estimate, scenario)
        with scenario.blamed():
            if not scenario.sites:
                raise InputError("There is no site to see the satellite from. Add a [[sites]] table.")
            network = Network.of(scenario.sites)
            if orbit:
                path = _fitted_path(orbit, scenario, first, last)
                network = network.changed(
                    {k: v for k, v in orbit.known.items() if not k.endswith(".time_bias")}
                )
            else:
                path = TruthModel(orbits.with_duration(scenario, last), (first, last)).trajectory
            if horizon == "geocentric":
                network = _with_geocentric_horizons(network)
            environment, parts = orbits.environment_of(scenario, first, last), []
            samples = np.minimum(first + sample_times(last - first, spacing), last) if spacing else None
            for view in (View(path, environment, network, site) for site in range(len(scenario.sites))):
                if samples is None:
                    parts.append(_rows(view, _found(view, first, last), first, last))
                else:
                    parts.append(_rows(view, _sampled(view, samples), first, samples[-1]))
        rows = pd.concat([part for part in parts if len(part)] or parts[:1])
        rows = rows.sort_values("rise_t_s", kind="stable", ignore_index=True)
        return Passes(scenario, rows, (first, last), spacing, horizon, tuple(warnings), files)
