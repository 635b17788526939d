"""The files that `--format` asks for."""

import dataclasses
from collections.abc import Sequence
from pathlib import Path
from typing import Protocol

import numpy as np
import pandas as pd

from simkit.core.errors import located
from simkit.core.settings import choose
from simkit.dynamics.ephemeris import Ephemeris
from simkit.environment.orientation import Orientation
from simkit.formats import ephemerides, observations
from simkit.measurements.observations import Observations
from simkit.scenario.schema import Scenario

_INTERPOLATED = ("oem", "oem-xml", "oem-gmat", "spk", "stk")
_WITH_COVARIANCE = ("oem", "oem-xml", "opm")
_SUFFIXES = {
    "tdm-xml": "tdm.xml",
    "oem-xml": "oem.xml",
    "oem-gmat": "gmat.oem",
    "spk": "bsp",
    "stk": "e",
    "gnss": "gnss.csv",
}


def check_formats(formats: Sequence[str], *, with_observations: bool = True) -> tuple[str, ...]:
    """The proper names of the formats beside CSV, which is always written."""
    known = [*(observations.WRITERS if with_observations else ()), *ephemerides.WRITERS]
    with located("Unknown format"):
        chosen = dict.fromkeys(choose(name, known) for name in formats if name.strip())
    return tuple(name for name in chosen if name != "csv")


class Sampled(Protocol):
    """An orbit's plain `table`, and its `ephemeris`, which has a new segment at each manoeuvre."""

    @property
    def table(self) -> Ephemeris: ...

    @property
    def ephemeris(self) -> Ephemeris: ...


def export_ephemeris(
    orbit: Sampled, folder: Path, stem: str, formats: Sequence[str], orientation: Orientation
) -> None:
    for name in (name for name in formats if name in ephemerides.WRITERS):
        held = orbit.ephemeris if name in _INTERPOLATED else orbit.table
        if name == "opm":  # which holds one state
            held = dataclasses.replace(held, times=held.times[:1], states=held.states[:1])
        elif name == "sp3":  # which keeps its even epochs, and flags the manoeuvres
            held = dataclasses.replace(held, events=orbit.ephemeris.events)
        if name not in _WITH_COVARIANCE:
            held = dataclasses.replace(held, covariance_times=None, covariances=None)
        path = folder / f"{stem}.{_SUFFIXES.get(name, name)}"
        ephemerides.write_ephemeris(held, path, name, orientation=orientation)


def export_observations(
    table: Observations, scenario: Scenario, folder: Path, formats: Sequence[str]
) -> None:
    for name in (name for name in formats if name in observations.WRITERS):
        path = folder / f"observations.{_SUFFIXES.get(name, name)}"
        observations.write_observations(
            table, path, name, name=scenario.name, orientation=scenario.orientation
        )


def site_table(scenario: Scenario) -> pd.DataFrame:
    """The sites in WGS 84 and in ITRF."""
    rows = [
        (site.name, *np.degrees(site.geodetic[1::-1]).round(11), round(site.geodetic[2], 6), *site.position)
        for site in scenario.sites
    ]
    columns = ["site", "latitude_deg", "longitude_deg", "height_m", "itrf_x_m", "itrf_y_m", "itrf_z_m"]
    return pd.DataFrame(rows, columns=columns)
