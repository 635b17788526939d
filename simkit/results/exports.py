"""The files that `--format` asks for."""

import dataclasses
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from simkit.core.errors import located
from simkit.core.settings import choose
from simkit.dynamics.ephemeris import Ephemeris
from simkit.formats import ephemerides, observations
from simkit.measurements.observations import Observations
from simkit.scenario.schema import Scenario

_INTERPOLATED = ("oem", "oem-xml", "spk")
_SUFFIXES = {"tdm-xml": "tdm.xml", "oem-xml": "oem.xml", "spk": "bsp"}


def check_formats(formats: Sequence[str], *, with_observations: bool = True) -> tuple[str, ...]:
    """The proper names of the formats beside CSV, which is always written."""
    known = [*(observations.WRITERS if with_observations else ()), *ephemerides.WRITERS]
    with located("Unknown format"):
        chosen = dict.fromkeys(choose(name, known) for name in formats if name.strip())
    return tuple(name for name in chosen if name != "csv")


def export_ephemeris(
    ephemeris: Ephemeris,
    folder: Path,
    stem: str,
    formats: Sequence[str],
    split: Callable[[Ephemeris], Ephemeris] | None = None,
) -> None:
    """The formats that readers interpolate in are first `split` at the orbit's jumps."""
    for name in (name for name in formats if name in ephemerides.WRITERS):
        held = ephemeris
        if name == "opm":  # which holds one state
            held = dataclasses.replace(ephemeris, times=ephemeris.times[:1], states=ephemeris.states[:1])
        elif split and name in _INTERPOLATED:
            held = split(ephemeris)
        ephemerides.write_ephemeris(held, folder / f"{stem}.{_SUFFIXES.get(name, name)}", name)


def export_observations(
    table: Observations, scenario: Scenario, folder: Path, formats: Sequence[str]
) -> None:
    for name in (name for name in formats if name in observations.WRITERS):
        path = folder / f"observations.{_SUFFIXES.get(name, name)}"
        observations.write_observations(table, path, name, name=scenario.name)


def site_table(scenario: Scenario) -> pd.DataFrame:
    """The sites in WGS 84 and in ITRF."""
    rows = [
        (site.name, *np.degrees(site.geodetic[1::-1]).round(11), round(site.geodetic[2], 6), *site.position)
        for site in scenario.sites
    ]
    columns = ["site", "latitude_deg", "longitude_deg", "height_m", "itrf_x_m", "itrf_y_m", "itrf_z_m"]
    return pd.DataFrame(rows, columns=columns)
