"""The ways in which observations can be handed to a fit."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from simkit.core.arrays import Ints
from simkit.core.errors import InputError, warn
from simkit.core.files import bundled_file
from simkit.formats.observations import read_observations
from simkit.measurements.matching import plain_name
from simkit.measurements.observations import Observations
from simkit.scenario.schema import Scenario


def _read(scenario: Scenario, path: Path | pd.DataFrame) -> Observations:
    """A table, with what the scenario says of it. Received frequencies need the one Doppler carrier."""
    links = {
        (e.frequency, e.turnaround_ratio)
        for e in scenario.tracking
        if e.observable.components[0].is_frequency
    }
    frequency, ratio = links.pop() if len(links) == 1 else (None, None)
    options = dict(scenario.observations)
    return read_observations(
        path,
        epoch=scenario.epoch,
        frequency=frequency,
        turnaround_ratio=ratio,
        orientation=scenario.orientation,
        velocities=any(entry.type == "velocity" for entry in scenario.tracking),
        models=scenario.models,
        **options,
    )


def _without_overlap(table: Observations, parts: Ints) -> Observations:
    """Drop rows that an earlier part has too. Another format may have changed their last digits."""
    sites = pd.factorize(pd.Series(table.sites).map(plain_name))[0]
    order = np.lexsort([table.values, table.types.codes, sites, table.times])
    earlier, later = order[:-1], order[1:]
    same = np.isclose(table.values[earlier], table.values[later], rtol=1e-11, atol=0)
    same &= parts[earlier] != parts[later]
    for column in (table.times, sites, table.types.codes):
        same &= column[earlier] == column[later]
    if not same.any():
        return table
    runs = np.cumsum(np.append(True, ~same))
    kept = np.sort(pd.Series(order).groupby(runs).min().to_numpy())
    warn(f"Dropped {len(table) - len(kept)} observation(s) that stand in more than one of the files.")
    return table.take(kept)


def gather(scenario: Scenario, given: Any) -> tuple[Observations, tuple[Path, ...]]:
    """The observations in a file, a DataFrame, a simulation or a list of these, and the files read."""
    items = list(given) if isinstance(given, Sequence) and not isinstance(given, str) else [given]
    if not items:
        raise InputError("There are no observations. Name at least one file.")
    items = [(bundled_file(item) or Path(item)) if isinstance(item, str | Path) else item for item in items]
    files = tuple(item for item in items if isinstance(item, Path))
    if len({file.resolve() for file in files}) < len(files):
        raise InputError("A file is named twice, which would count its observations twice. Name it once.")
    parts = []
    for item in items:
        if isinstance(item, Path | pd.DataFrame):
            parts.append(_read(scenario, item))
        elif isinstance(found := getattr(item, "observations", item), Observations):
            parts.append(found)
        else:
            raise InputError(
                f"Expected observations, a simulation, a DataFrame or a file; got {type(item).__name__}."
            )
    table = Observations.concatenate(parts)
    if len(pd.unique(table.labels.get("sample", np.zeros(0)))) > 1:
        raise InputError("These rows come from several samples of a data set. Fit one `sample` at a time.")
    if len(parts) > 1 and not scenario.observations.keep_repeats:
        table = _without_overlap(table, np.repeat(np.arange(len(parts)), [len(part) for part in parts]))
    return table, files
