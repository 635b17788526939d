"""A folder of results, read back. Only the files that its manifest lists belong to it."""

import json
import tempfile
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd
import pyarrow as pa
from pyarrow import csv

from simkit.core.errors import InputError, SimkitWarning
from simkit.dynamics.ephemeris import STATE_COLUMNS
from simkit.formats.tabular.saving import unguard
from simkit.report.chart import NotApplicable
from simkit.results.output import Result
from simkit.scenario.loading import MANIFEST_FORMAT

Source: TypeAlias = Result | str | Path
_TEXT_COLUMNS, _FLAG_COLUMNS = ("site", "type", "parameter", "unit"), ("rejected",)
_REMEDY = "Run the job again."


class Saved:
    """The files of one job, each read when it is first needed."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        if not (folder / "manifest.json").is_file():
            raise InputError(f"There is no manifest.json in {folder}. Name a folder that simkit wrote.")
        keys = "job", "scenario", "seed", "warnings", "versions", "inputs"
        self.manifest = self._json(folder / "manifest.json", MANIFEST_FORMAT, keys)
        if self.manifest.get("complete") is False:
            raise InputError(f"The study in {folder} is unfinished. Run its command again to resume it.")
        self.job: str = self.manifest["job"]
        self.scenario: dict[str, Any] = self.manifest["scenario"]
        self.readings: dict[type, object] = {}  # what other classes have made of the files

    def has(self, name: str) -> bool:
        return name in self.manifest.get("files", ())

    def path(self, name: str) -> Path:
        if not self.has(name):
            raise NotApplicable(f"This needs {name}, which is not among the results of `{self.job}`.")
        if not (self.folder / name).is_file():
            raise InputError(f"{self.folder / name} is missing, though the manifest lists it. {_REMEDY}")
        return self.folder / name

    @staticmethod
    def _json(path: Path, version: int, keys: Sequence[str]) -> dict[str, Any]:
        try:
            content = json.loads(path.read_bytes())
        except (ValueError, RecursionError) as error:
            raise InputError(f"{path} is not valid JSON: {str(error)[:200]}. {_REMEDY}") from None
        found = content.get("format") if isinstance(content, dict) else None
        if found != version:
            raise InputError(
                f"{path} has format {found!r}, and this simkit reads format {version}. "
                "Use the simkit that wrote it, or run the job again."
            )
        if missing := [key for key in keys if key not in content]:
            raise InputError(f"{path} has no {missing[0]!r}. {_REMEDY}")
        return dict(content)

    def document(self, name: str, version: int, keys: Sequence[str]) -> dict[str, Any]:
        """A JSON file, which must have this format version and these keys."""
        return self._json(self.path(name), version, keys)

    def table(self, name: str, columns: Sequence[str], optional: Sequence[str] = ()) -> pd.DataFrame:
        """Some columns of a CSV file, and those of `optional` that it has. Text comes as categories."""
        path = self.path(name)
        with path.open(encoding="utf-8", errors="replace") as file:
            header = file.readline().rstrip("\n").split(",")
        chosen = [*columns, *(column for column in optional if column in header)]
        types = dict.fromkeys(chosen, pa.float64()) | dict.fromkeys(_FLAG_COLUMNS, pa.bool_())
        types |= dict.fromkeys(_TEXT_COLUMNS, pa.dictionary(pa.int32(), pa.string()))
        try:
            frame = csv.read_csv(
                path,
                parse_options=csv.ParseOptions(newlines_in_values=True),
                convert_options=csv.ConvertOptions(column_types=types, include_columns=chosen),
            ).to_pandas()
        except pa.ArrowException as error:
            raise InputError(f"{path} cannot be read: {str(error)[:200]}. {_REMEDY}") from None
        for column in set(chosen) & set(_TEXT_COLUMNS):
            frame[column] = frame[column].cat.rename_categories(unguard)
        return frame

    @cached_property
    def truth(self) -> pd.DataFrame:
        return self.table("truth.csv", ["t_s", *STATE_COLUMNS])

    @cached_property
    def observations(self) -> pd.DataFrame:
        """Those simulated, or else those fitted."""
        name = "observations.csv" if self.has("observations.csv") else "residuals.csv"
        return self.table(name, ["t_s", "site", "type", "value"])

    @property
    def sites(self) -> dict[str, dict[str, Any]]:
        """The scenario's [[sites]], by name."""
        return {site["name"]: site for site in self.scenario["sites"]}


@contextmanager
def opened(source: Source) -> Iterator[Saved]:
    """A folder, or a result by way of a temporary one, so that both give the same picture."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SimkitWarning)  # the job issued these, and the manifest has them
        if isinstance(source, str | Path):
            yield Saved(Path(source))
        elif isinstance(source, Result):
            with tempfile.TemporaryDirectory() as folder:
                source.save(folder)
                yield Saved(Path(folder))
        else:
            raise InputError(f"Expected a result or a folder of results; got {type(source).__name__}.")
