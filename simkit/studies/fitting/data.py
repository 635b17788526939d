"""The ways in which observations can be handed to a fit."""

import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from simkit.core.errors import InputError
from simkit.core.files import bundled_file
from simkit.formats.observations import read_observations
from simkit.formats.tables import write_parquet
from simkit.scenario.schema import Scenario
from simkit.tracking.observations import Observations


def _read(scenario: Scenario, path: Path) -> Observations:
    """A file, with what the scenario says of it. Received frequencies need the one Doppler carrier."""
    links = {
        (e.frequency, e.turnaround_ratio)
        for e in scenario.tracking
        if e.observable.components[0].is_frequency
    }
    frequency, ratio = links.pop() if len(links) == 1 else (None, None)
    options = dict(scenario.observations)
    return read_observations(
        path, epoch=scenario.epoch, frequency=frequency, turnaround_ratio=ratio, **options
    )


def _from_frame(scenario: Scenario, frame: pd.DataFrame) -> Observations:
    """Through a file, so that a DataFrame means exactly what the same table on disk would."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "DataFrame"
        write_parquet(frame, path)
        try:
            return _read(scenario, path)
        except InputError as error:
            raise InputError(str(error).replace(str(path), "The DataFrame")) from None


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
        if isinstance(item, Path):
            parts.append(_read(scenario, item))
        elif isinstance(item, pd.DataFrame):
            parts.append(_from_frame(scenario, item))
        elif isinstance(found := getattr(item, "observations", item), Observations):
            parts.append(found)
        else:
            raise InputError(
                f"Expected observations, a simulation, a DataFrame or a file; got {type(item).__name__}."
            )
    return Observations.concatenate(parts), files
