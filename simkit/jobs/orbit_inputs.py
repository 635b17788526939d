"""The ways in which an orbit can be handed to `compare`."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from simkit.core.errors import InputError, warn
from simkit.core.python_values import plain
from simkit.core.text import Source
from simkit.determination import reach
from simkit.determination.compared import ComparedElements, ComparedFit, ComparedOrbit
from simkit.determination.compared_table import ComparedTable
from simkit.determination.differences import SIGMA_COLUMNS
from simkit.determination.fitted_orbit import FittedOrbit
from simkit.determination.prediction import Prediction
from simkit.dynamics.ephemeris import Ephemeris
from simkit.environment import time
from simkit.formats import catalogue, ephemerides
from simkit.formats.element_sets import Catalogue
from simkit.formats.options import ReadOptions
from simkit.formats.tabular import cells, ephemeris_table
from simkit.formats.tabular.dataframes import source_of
from simkit.jobs.arguments import element_sets, named_path
from simkit.jobs.saved_fit import SavedFit, Unstored
from simkit.results.run import Run
from simkit.results.simulation import Simulation
from simkit.results.truth import Truth
from simkit.scenario.manifest import read_manifest

# What a folder stands for: the first of these that it holds. An OEM keeps covariances and segments.
_IN_FOLDER = (
    "estimate.json",
    *(f"{stem}.{suffix}" for stem in ("prediction", "truth") for suffix in ("oem", "oem.xml", "csv")),
)
_SAME_POSITION = 0.01  # m


class OrbitInput(NamedTuple):
    """An orbit with the files that it came from. Of element sets, `near` an instant picks one."""

    orbit: ComparedOrbit | None
    files: tuple[Path, ...] = ()
    near: Callable[[int | None], ComparedOrbit] | None = None

    def beside(self, other: ComparedOrbit | None) -> ComparedOrbit:
        """The orbit to compare with `other`."""
        if self.orbit:
            return self.orbit
        assert self.near
        return self.near(None if other is None else sum(other.span) // 2)


def _file_in(folder: Path) -> Path:
    """Files of the folder's last job come before those that an earlier one left."""
    latest = ()
    with suppress(InputError):
        latest = read_manifest(folder / "manifest.json", ["files"])["files"]
    if not (names := [name for name in _IN_FOLDER if (folder / name).is_file()]):
        raise InputError(
            f"{folder} holds no estimate.json, prediction.csv or truth.csv. Name the file to compare."
        )
    return folder / min(names, key=lambda name: name not in latest)


def _of_elements(given: Any, options: ReadOptions) -> OrbitInput:
    entries, files = element_sets(given)
    sets = Catalogue(entries).checked()
    return OrbitInput(
        None, files, lambda near: ComparedElements(catalogue.pick(sets, options.object, near=near))
    )


def _is_history_of(orbit: FittedOrbit, table: Ephemeris) -> bool:
    """Whether the table goes on as the saved filter does, and so is not that of another fit."""
    t, first = time.since(orbit.epoch, table.times), reach.earliest(orbit)
    if not len(later := np.flatnonzero(t >= first - 1e-9)):
        return False
    predicted = orbit.predict(max(t[later[0]], first)).states[0]
    return bool(np.linalg.norm((predicted - table.states[later[0]])[:3]) < _SAME_POSITION)


def _of_fit(given: Any, unstored: Unstored) -> OrbitInput:
    saved = SavedFit.of(given, unstored)
    orbit, files, history = saved.orbit, saved.files, None
    if orbit.noise and files and (path := files[0].with_name("history.csv")).is_file():
        table = ephemerides.read_ephemeris(path)
        if _is_history_of(orbit, table):
            history, files = ComparedTable(table), (*files, path)
    return OrbitInput(ComparedFit(orbit, history, saved.warn_of_default_density), files)


def _of_prediction(given: Prediction) -> OrbitInput:
    _, rows = np.unique(given.t_s, return_index=True)
    table = replace(
        given, t_s=given.t_s[rows], states=given.states[rows], covariances=given.covariances[rows]
    )
    return OrbitInput(ComparedTable(table.table, given.states_at))


def _warn_of_sigmas(name: str) -> None:
    warn(
        f"{name} has sigmas but no correlations, so it is compared with no covariance. For that, compare the "
        "estimate.json, or an OEM written with --format oem."
    )


def _of_file(path: Path, options: ReadOptions, unstored: Unstored) -> OrbitInput:
    source = Source(path)
    if ephemerides.reader_for(source) is ephemeris_table.read and not cells.is_parquet(source):
        if catalogue.recognises(source) and '"converged"' not in source.head:
            return _of_elements(path, options)
        if source.head.lstrip().startswith("{"):
            return _of_fit(path, unstored)
        if SIGMA_COLUMNS[0] in source.head:
            _warn_of_sigmas(source.name)
    return OrbitInput(ComparedTable(ephemerides.read_states(source, options)), (path,))


def orbit_input(given: Any, options: ReadOptions, unstored: Unstored) -> OrbitInput:
    """Any file or folder that holds an orbit, a result, an `Ephemeris`, a DataFrame, or element sets."""
    if path := named_path(given):
        return _of_file(_file_in(path) if path.is_dir() else path, options, unstored)
    if isinstance(given, FittedOrbit | Run):
        return _of_fit(given, unstored)
    if isinstance(given, Prediction):
        return _of_prediction(given)
    if isinstance(given, Simulation | Truth):
        truth = given.truth if isinstance(given, Simulation) else given
        return OrbitInput(ComparedTable(truth.table, truth.trajectory.states))
    if isinstance(given, pd.DataFrame):
        if SIGMA_COLUMNS[0] in given:
            _warn_of_sigmas("The DataFrame")
        return OrbitInput(ComparedTable(ephemerides.read_states(source_of(given), options)))
    if isinstance(given, Ephemeris):
        return OrbitInput(ComparedTable(given))
    if isinstance(given, str | list | tuple) or isinstance(plain(given), dict):
        return _of_elements(given, options)
    raise InputError(
        "Expected a file, a folder of results, an Ephemeris, a Truth, a Prediction, an Estimate, a DataFrame "
        f"or a TLE; got {type(given).__name__}."
    )
