"""Labelled tracking data at scale: `simkit dataset`."""

import time
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from simkit.core.documents import write_json
from simkit.core.errors import InputError, collect_warnings, suggest, warn
from simkit.core.printing import printable, table
from simkit.datasets.population_drag import check_density
from simkit.datasets.populations import Task, read_catalogues
from simkit.datasets.sample_tables import Tabulator
from simkit.datasets.samples import STATUSES, Sampler
from simkit.dynamics.mean_elements import MeanElements
from simkit.formats.tabular.saving import write_csv
from simkit.parallel.progress import progress_bar
from simkit.parallel.store import Store, fingerprint
from simkit.parallel.workers import Workers, run_here
from simkit.results.exports import site_table
from simkit.scenario.manifest import manifest
from simkit.scenario.overrides import with_options
from simkit.scenario.schema import Scenario

DATASET_FORMAT = 1
DEFAULT_SAMPLES = 100
RESULTS = ("dataset.json", "sites.csv")


@dataclass(frozen=True, eq=False, repr=False)
class Dataset:
    """A data set, in a folder or in memory. Its attributes are the keys of dataset.json."""

    samples: int
    observations: int
    statuses: dict[str, int]
    tables: tuple[str, ...]
    warnings: tuple[str, ...]
    scenario: Scenario
    store: Store
    format: int = DATASET_FORMAT

    def to_dict(self) -> dict[str, Any]:
        """The content of dataset.json."""
        keys = ("format", "samples", "observations", "statuses", "tables", "warnings")
        return {key: getattr(self, key) for key in keys}

    def to_frame(
        self, table: str = "observations", samples: int | Iterable[int] | None = None
    ) -> pd.DataFrame:
        """One of `tables`, whole or for some samples; only the parts that hold those are read."""
        import pyarrow as pa
        import pyarrow.compute as pc

        if table not in self.tables:
            raise InputError(f"There is no table {table!r}. {suggest(table, self.tables)}")
        if samples is None:
            return pa.concat_tables(rows for _, rows in self.store.read(table)).to_pandas()
        wanted = [int(number) for number in samples] if isinstance(samples, Iterable) else [int(samples)]
        if not wanted or not all(0 <= number < self.samples for number in wanted):
            raise InputError(f"Name one or more samples from 0 to {self.samples - 1}.")
        parts = [part for part in self.store.parts if any(number in part for number in wanted)]
        chosen = pc.field("sample").isin(wanted)
        return pa.concat_tables(rows.filter(chosen) for _, rows in self.store.read(table, parts)).to_pandas()

    def __len__(self) -> int:
        return self.samples

    def __repr__(self) -> str:
        return f"<Dataset {self.scenario.name!r}: {self.samples} samples, {self.observations} observations>"

    def summary(self) -> str:
        """What the command prints."""
        rows = [(status, str(count)) for status, count in self.statuses.items() if count]
        return (
            f"{printable(self.scenario.name)}: {self.observations} observations of {self.samples} samples."
            f"\n\n{table(['status', 'samples'], rows)}"
        )

    def save(self, folder: str | Path) -> list[str]:
        """Write what `simkit dataset` writes, and return the names of its files and folders."""
        described = manifest(self.scenario, "dataset", self.warnings)
        copy = Store(Path(folder), described, self.tables)
        for part in _begin(copy, described, self.store.parts):
            copy.add(part, {name: self.store.content(name, part) for name in self.tables})
        return self._finish(Path(folder), described)

    def _finish(self, folder: Path, described: dict[str, Any]) -> list[str]:
        names = [*(f"{name}/" for name in self.tables), *RESULTS]
        write_csv(site_table(self.scenario), folder / "sites.csv")
        write_json(folder / "dataset.json", self.to_dict())
        ending = {"warnings": self.warnings, "files": names, "complete": True}
        write_json(folder / "manifest.json", described | ending)
        return [*names, "manifest.json"]


def _begin(store: Store, described: dict[str, Any], parts: Sequence[range]) -> list[range]:
    """Keep those of `parts` that an earlier run finished, and return the others."""
    store.open(described, RESULTS)
    count, held = max(part.stop for part in parts), max((part.stop for part in store.parts), default=0)
    if held > count:
        raise InputError(
            f"{store.folder} already holds samples up to number {held - 1}, and {count} would lose some. "
            "Ask for more, or choose another folder."
        )
    done = set(store.parts) & set(parts)  # a shorter last part is made again, in full
    store.parts = list(done)
    store.begin(described, RESULTS)
    return [part for part in parts if part not in done]


def _task(part: range, catalogue: Sequence[MeanElements]) -> Task:
    return Task(part, tuple(catalogue[number % len(catalogue)] for number in part) if catalogue else ())


def _count(store: Store) -> tuple[int, dict[str, int]]:
    """The observations, and the samples of each status."""
    observations, statuses, reason = 0, Counter(dict.fromkeys(STATUSES, 0)), ""
    for _, rows in store.read("samples"):
        observations += int(rows["observations"].to_numpy().sum())
        statuses.update(rows["status"].to_pylist())
        reason = reason or next(filter(None, rows["reason"].to_pylist()), "")
    if lost := statuses["decayed"] + statuses["invalid"]:
        warn(f"{lost} of {statuses.total()} samples have no orbit to observe. The first: {reason}")
    if statuses["unseen"] and not observations:
        warn("No site sees any sample. Check the sites and their masks, or lengthen the duration.")
    return observations, dict(statuses)


def dataset(
    scenario: Scenario,
    samples: int | None = None,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    output: str | Path | None = None,
    seed: int | None = None,
    progress: bool = True,
) -> Dataset:
    """Simulate the tracking of many orbits: those of [dataset], each varied by [dispersion].

    The other arguments are those of `montecarlo`. With no `output` the data stay in memory.
    """
    scenario = with_options(scenario, {"dataset.samples": samples, "seed": seed})
    folder = None if output is None else Path(output)
    with collect_warnings() as warnings, Workers(workers, scheduler) as pool:
        catalogue = read_catalogues(scenario)
        count = scenario.dataset.samples or len(catalogue) or DEFAULT_SAMPLES
        scenario = with_options(scenario, {"dataset.samples": count})
        described = manifest(scenario, "dataset", ())
        with scenario.blamed():
            work = Tabulator(Sampler(scenario), fingerprint(described))
            check_density(scenario, catalogue)
        store, size = Store(folder, described, work.tables), work.part_size
        parts = [range(count)[first : first + size] for first in range(0, count, size)]
        if waiting := _begin(store, described | {"warnings": warnings}, parts):
            tasks = [_task(part, catalogue) for part in waiting]
            with progress_bar("samples", count - sum(map(len, waiting)), count, progress) as advance:
                began = time.perf_counter()  # the first part, made here, compiles the kernels for all
                store.add(waiting[0], run_here(work, tasks[0]))
                advance(len(waiting[0]))
                for task, files in pool.map(work, tasks[1:], (time.perf_counter() - began) * len(tasks[1:])):
                    store.add(task.numbers, files)
                    advance(len(task.numbers))
        result = Dataset(count, *_count(store), work.tables, tuple(warnings), scenario, store)
    if folder:
        result._finish(folder, described)
    return result
