"""The files that `--format` asks for."""

import dataclasses
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from simkit.core.errors import located
from simkit.core.settings import choose
from simkit.dynamics.ephemeris import Ephemeris
from simkit.environment.orientation import IERS, Orientation
from simkit.formats import ephemerides, observations
from simkit.formats.tabular.saving import write_csv
from simkit.measurements.observations import Observations
from simkit.scenario.schema import Scenario

_INTERPOLATED = ("oem", "oem-xml", "oem-gmat", "spk", "stk")
_WITH_COVARIANCE = ("oem", "oem-xml", "opm")
_SUFFIXES = {"tdm-xml": "tdm.xml", "oem-xml": "oem.xml", "oem-gmat": "gmat.oem", "spk": "bsp", "stk": "e"}


def check_formats(formats: Sequence[str], *, with_observations: bool = True) -> tuple[str, ...]:
    """The formats' proper names. CSV is always among them."""
    known = [*(observations.WRITERS if with_observations else ()), *ephemerides.WRITERS]
    with located("Unknown format"):
        return tuple(dict.fromkeys(["csv", *(choose(name, known) for name in formats if name.strip())]))


def export_ephemeris(
    ephemeris: Ephemeris,
    folder: Path,
    stem: str,
    formats: Sequence[str],
    split: Callable[[Ephemeris], Ephemeris] | None = None,
    orientation: Orientation = IERS,
) -> None:
    """The formats that readers interpolate in are first `split` at the orbit's jumps."""
    for name in (name for name in formats if name in ephemerides.WRITERS):
        held = ephemeris
        if name == "opm":  # which holds one state
            held = dataclasses.replace(ephemeris, times=ephemeris.times[:1], states=ephemeris.states[:1])
        elif split and name in _INTERPOLATED:
            held = split(ephemeris)
        elif split and name == "sp3":  # which keeps its even epochs, and flags the manoeuvres
            held = dataclasses.replace(ephemeris, events=split(ephemeris).events)
        if name not in _WITH_COVARIANCE:
            held = dataclasses.replace(held, covariance_times=None, covariances=None)
        path = folder / f"{stem}.{_SUFFIXES.get(name, name)}"
        ephemerides.write_ephemeris(held, path, name, orientation=orientation)


def export_observations(
    table: Observations, scenario: Scenario, folder: Path, formats: Sequence[str]
) -> None:
    for name in (name for name in formats if name in observations.WRITERS):
        path = folder / f"observations.{_SUFFIXES.get(name, name)}"
        observations.write_observations(table, path, name, name=scenario.name)
    write_csv(site_table(scenario), folder / "sites.csv")


def site_table(scenario: Scenario) -> pd.DataFrame:
    """The sites in WGS 84 and in ITRF."""
    rows = [
        (site.name, *np.degrees(site.geodetic[1::-1]).round(11), round(site.geodetic[2], 6), *site.position)
        for site in scenario.sites
    ]
    columns = ["site", "latitude_deg", "longitude_deg", "height_m", "itrf_x_m", "itrf_y_m", "itrf_z_m"]
    return pd.DataFrame(rows, columns=columns)
