"""A folder of results, read back. Only the files that its manifest lists belong to it."""

import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cached_property, partial
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd
import pyarrow as pa
from pyarrow import csv

from simkit.core.documents import as_stored
from simkit.core.errors import InputError, SimkitWarning, located
from simkit.dynamics.ephemeris import STATE_COLUMNS
from simkit.formats.tabular.saving import unguard
from simkit.measurements.observables import TYPE_UNITS
from simkit.measurements.user_observable import type_units
from simkit.report.chart import NotApplicable
from simkit.results.output import Result
from simkit.scenario.manifest import manifest, read_manifest
from simkit.scenario.user_models import stand_ins

Source: TypeAlias = Result | str | Path
_TEXT_COLUMNS, _FLAG_COLUMNS = ("site", "type", "parameter", "unit"), ("rejected",)
_REMEDY = "Run the job again."


def _read_csv(path: Path, columns: Sequence[str], optional: Sequence[str]) -> pd.DataFrame:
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


class Saved:
    """The files of one job: in a folder, each read when it is needed, or as a result would write them."""

    def __init__(self, source: Source) -> None:
        self._contents: dict[str, Any] = {}
        if isinstance(source, Result):
            self.name, self._contents = "The result", dict(source.contents())
            described = manifest(source.scenario, source.job, source.warnings, source.inputs)
            self.manifest: dict[str, Any] = {**described, **source.options(), "files": sorted(self._contents)}
        elif isinstance(source, str | Path):
            self.name, path = str(source), Path(source) / "manifest.json"
            if not path.is_file():
                raise InputError(f"There is no manifest.json in {source}. Name a folder that simkit wrote.")
            self.manifest = read_manifest(path, ("job", "seed", "warnings", "versions", "inputs"))
        else:
            raise InputError(f"Expected a result or a folder of results; got {type(source).__name__}.")
        if self.manifest.get("complete") is False:
            raise InputError(f"The study in {source} is unfinished. Run its command again to resume it.")
        self.job: str = self.manifest["job"]
        self.scenario: dict[str, Any] = self.manifest["scenario"]
        with located(self.name):  # a folder holds no code, so its models are stand-ins
            self.models = source.scenario.models if isinstance(source, Result) else stand_ins(self.manifest)
        self.units = TYPE_UNITS | type_units(self.models)  # of each type of observation
        self.readings: dict[type, object] = {}  # what other classes have made of the files

    def has(self, name: str) -> bool:
        return name in self.manifest.get("files", ())

    def content(self, name: str, read: Callable[[Path], Any]) -> Any:
        """What a file holds; `read` is its reader."""
        if not self.has(name):
            raise NotApplicable(f"This needs {name}, which is not among the results of `{self.job}`.")
        if (held := self._contents.get(name)) is not None:
            return as_stored(held) if isinstance(held, Mapping) else held
        if not (path := Path(self.name) / name).is_file():
            raise InputError(f"{path} is missing, though the manifest lists it. {_REMEDY}")
        return read(path)

    def table(self, name: str, columns: Sequence[str], optional: Sequence[str] = ()) -> pd.DataFrame:
        """Some columns of a CSV file, and those of `optional` that it has. Text comes as categories."""
        whole = self.content(name, partial(_read_csv, columns=columns, optional=optional))
        frame = whole.filter([*columns, *optional])
        for column in set(frame) & set(_TEXT_COLUMNS):  # in the order in which they first appear
            codes, texts = pd.factorize(frame[column])
            frame[column] = pd.Categorical.from_codes(codes, list(texts))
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
    """A folder or a result, within a block that keeps quiet about what the job has already warned of."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SimkitWarning)
        yield Saved(source)
