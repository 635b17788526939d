"""When each site sees the satellite: `simkit passes`."""

import dataclasses

import erfa
import numpy as np
import pandas as pd

from simkit.compiled.jit import Plugin
from simkit.core.arrays import Floats
from simkit.core.errors import InputError, collect_warnings, located
from simkit.core.limits import MOST_SAMPLES
from simkit.core.parameters import Kind
from simkit.core.settings import Quantity, choose
from simkit.determination.fitted_orbit import FittedOrbit
from simkit.dynamics.trajectory import Trajectory
from simkit.environment import time
from simkit.environment.dates import seconds_after
from simkit.jobs.estimate import Solved, fitted_orbit
from simkit.measurements.light_time import SITE_AXES, SITE_POSITION, SITE_TILT
from simkit.measurements.observables import angles, ranging
from simkit.measurements.sites import Network
from simkit.results.passes import Passes
from simkit.scenario import models
from simkit.scenario.overrides import with_options
from simkit.scenario.schema import Scenario
from simkit.simulation.pass_search import SCAN_STEP, find_passes, sample_passes
from simkit.simulation.schedule import sample_times
from simkit.simulation.truth import TruthModel
from simkit.simulation.visibility import View


def _pass_table(view: View, events: Floats, first: float, last: float) -> pd.DataFrame:
    rise, top, down = events

    def look(kernel: Plugin, t: Floats) -> Floats:
        return view.look(kernel, t) if len(t) else t

    written = [
        time.format_times(time.after(view.environment.epoch, t), digits=3) if len(t) else t for t in events
    ]
    return pd.DataFrame(
        {
            "site": view.network.sites[view.site].name,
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
    if orbit.models.orientation != scenario.orientation:
        raise InputError(
            "The estimate and this scenario have different Earth-orientation models. Give them the same "
            "[earth], and with a rotation_rate the same start."
        )
    shift = float(time.since(orbit.epoch, scenario.epoch))
    return _Shifted(orbit.trajectory(first + shift, last + shift), scenario.epoch)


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
                positions = {p.name for p in network.parameters() if p.kind is Kind.SITE_POSITION}
                network = network.changed({name: orbit[name] for name in positions & orbit.known.keys()})
            else:
                path = TruthModel(models.with_duration(scenario, last), (first, last)).trajectory
            if horizon == "geocentric":
                network = _with_geocentric_horizons(network)
            environment, parts = models.environment_of(scenario, first, last), []
            samples = np.minimum(first + sample_times(last - first, spacing), last) if spacing else None
            for view in (View(path, environment, network, site) for site in range(len(scenario.sites))):
                if samples is None:
                    parts.append(_pass_table(view, find_passes(view, first, last), first, last))
                else:
                    parts.append(_pass_table(view, sample_passes(view, samples), first, samples[-1]))
        rows = pd.concat([part for part in parts if len(part)] or parts[:1])
        rows = rows.sort_values("rise_t_s", kind="stable", ignore_index=True)
        return Passes(scenario, rows, (first, last), spacing, horizon, tuple(warnings), files)
