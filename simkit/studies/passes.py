"""When each site sees the satellite: `simkit passes`."""

import dataclasses
import math
from dataclasses import dataclass
from pathlib import Path

import erfa
import numpy as np
import pandas as pd

from simkit.core.arrays import Floats
from simkit.core.errors import InputError, collect_warnings, located
from simkit.core.kernels.jit import Plugin
from simkit.core.settings import Quantity, choose
from simkit.dynamics.trajectory import Trajectory
from simkit.environment import time
from simkit.environment.dates import seconds_after
from simkit.formats.tables import write_csv
from simkit.scenario.schema import Scenario
from simkit.studies import orbits
from simkit.studies.estimation import Solved, fitted_orbit
from simkit.studies.fitting.orbit import FittedOrbit
from simkit.studies.options import with_options
from simkit.studies.output import Result
from simkit.studies.printing import printable, table
from simkit.studies.truth import TruthModel
from simkit.tracking.light_time import SITE_AXES, SITE_POSITION, SITE_TILT
from simkit.tracking.observables import angles, ranging
from simkit.tracking.pass_search import SCAN_STEP, find_passes, sample_passes
from simkit.tracking.schedule import MOST_SAMPLES, sample_times
from simkit.tracking.sites import Network
from simkit.tracking.visibility import View


def _pass_table(view: View, events: Floats, first: float, last: float) -> pd.DataFrame:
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
        count = f"{len(self)} pass(es), {partial} partial," if partial else f"{len(self)} pass(es)"
        sampled = f", sampled every {self.step:g} s" if self.step else ""
        return (
            f"{printable(self.scenario.name)}: {count} from {first} to {last} UTC; "
            f"{self.horizon} horizon{sampled}.\n\n"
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
    scenario = with_options(scenario, {})
    first, last = _window(scenario, start, end)
    with located("horizon"):
        horizon = choose(horizon, ("geodetic", "geocentric"))
    with located("step"):
        spacing = None if step is None else float(np.asarray(Quantity("s", positive=True).read(step)))
    if (last - first) / (spacing or SCAN_STEP) > MOST_SAMPLES:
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
                    parts.append(_pass_table(view, find_passes(view, first, last), first, last))
                else:
                    parts.append(_pass_table(view, sample_passes(view, samples), first, samples[-1]))
        rows = pd.concat([part for part in parts if len(part)] or parts[:1])
        rows = rows.sort_values("rise_t_s", kind="stable", ignore_index=True)
        return Passes(scenario, rows, (first, last), spacing, horizon, tuple(warnings), files)
