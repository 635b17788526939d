"""The result of a Monte Carlo study, its tables and its files."""

import dataclasses
import json
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from simkit.core.arrays import Floats
from simkit.core.documents import read_json, write_json
from simkit.core.errors import InputError
from simkit.core.files import replacing
from simkit.core.printing import printable, table
from simkit.formats.tabular.saving import write_csv
from simkit.parallel.store import Store, require_same_study
from simkit.results.output import Contents, Result
from simkit.scenario.manifest import manifest
from simkit.scenario.schema import Scenario
from simkit.scenario.sweep import as_cell

MONTECARLO_FORMAT = 1
RESULTS = ("montecarlo.json", "trials.parquet", "sweep.csv")
_BATCH = 4096  # trials; fixed, so that sums and files do not depend on how the work was divided

Rows = list[dict[str, Any]]


def batches(store: Store, count: int) -> Iterator[Any]:
    """The first `count` trials, in order, as Arrow tables of equal length."""
    import pyarrow as pa

    held, reached = [], 0
    for part, rows in store.read(".parts", [part for part in store.parts if part.start < count]):
        if part.stop <= reached:
            continue
        assert part.start <= reached
        held.append(rows[reached - part.start : count - part.start])
        reached = min(part.stop, count)
        while (size := sum(map(len, held))) >= _BATCH or (size and reached == count):
            joined = pa.concat_tables(held)
            yield joined[:_BATCH].combine_chunks()
            held = [joined[_BATCH:]]
    assert reached == count


def read_study(path: Path, keys: Iterable[str] = ()) -> dict[str, Any]:
    """The content of a montecarlo.json, which must have these keys."""
    content = read_json(path, "a study", MONTECARLO_FORMAT, ("converged", *keys), "Run the study again.")
    return {"scored": content["converged"]} | content  # earlier releases scored the trials that converged


def read_trials(path: Path, columns: Sequence[str]) -> pd.DataFrame:
    """Some columns of a trials.parquet."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        with path.open("rb") as file:
            return pq.ParquetFile(file).read(columns).select(columns).to_pandas()
    except (pa.ArrowException, KeyError) as error:
        raise InputError(f"{path} cannot be read: {str(error)[:200]}. Run the study again.") from None


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class MonteCarlo(Result):
    """The verdict on an estimator. Its attributes are the keys of montecarlo.json; see docs/sampling.md.

    With a sweep they describe the scenario as it is written, and `cases` holds the result of each case.
    """

    job = "montecarlo"
    trials: int
    converged: int
    scored: int
    recovered: int
    dof: int
    mean_nees: float
    nees_interval: list[float]
    consistent: bool
    verdict: list[str]
    method: str
    false_alarm: float
    convergence_rate: float
    coverage: Rows
    mean_nis: float | None = None
    nis_interval: list[float] | None = None
    innovation_correlation: float | None = None
    along_arc: Rows = dataclasses.field(default_factory=list)
    parameters: list[str]
    units: list[str]
    considered: list[str]
    formal_covariance: Floats
    sample_covariance: Floats
    errors: Rows
    epoch_errors: Rows
    predicted_errors: Rows
    predicted_t_s: float | None
    unpredicted: int
    tests: Rows
    failed: list[int]
    failures: Rows
    trial_warnings: Rows
    sweep: Rows = dataclasses.field(default_factory=list)
    warnings: tuple[str, ...] = ()
    format: int = MONTECARLO_FORMAT

    scenario: Scenario
    cases: tuple["MonteCarlo", ...] = ()
    store: Store
    column_units: Mapping[str, str]

    def to_dict(self) -> dict[str, Any]:
        """The content of montecarlo.json."""
        others = ("scenario", "cases", "store", "column_units")
        keys = ["format", *(field.name for field in dataclasses.fields(self) if field.name not in others)]
        return {key: getattr(self, key) for key in keys}

    def _tables(self) -> Iterator[Any]:
        notes = {"simkit.format": str(self.format), "units": json.dumps(dict(self.column_units))}
        for batch in batches(self.store, self.trials):
            yield batch.drop_columns("covariance").replace_schema_metadata(notes)

    def to_frame(self) -> pd.DataFrame:
        """The columns of trials.parquet, one row a trial, in SI with angles in radians."""
        import pyarrow as pa

        return pa.concat_tables(self._tables()).to_pandas()

    def error_frame(self) -> pd.DataFrame:
        """Errors against sigmas, for each parameter and each RTN axis at the epoch and as predicted."""
        groups = {"": self.errors, "epoch_": self.epoch_errors, "predicted_": self.predicted_errors}
        keys = ["unit", "mean_error", "rms_error", "rms_sigma", "bias", "ratio"]
        rows = [
            (stem + row["name"], *(row[key] for key in keys), *row["coverage"])
            for stem, members in groups.items()
            for row in members
        ]
        columns = ["name", *keys, "within_1_sigma", "within_2_sigma", "within_3_sigma"]
        return pd.DataFrame(rows, columns=columns).set_index("name")

    def sweep_frame(self) -> pd.DataFrame:
        """The columns of sweep.csv, one row a case."""
        return pd.DataFrame([{key: as_cell(value) for key, value in row.items()} for row in self.sweep])

    def __repr__(self) -> str:
        cases = f"; {len(self.sweep)} cases" if self.sweep else ""
        return (
            f"<MonteCarlo {self.scenario.name!r}: {'consistent' if self.consistent else 'NOT consistent'}, "
            f"{self.converged} of {self.trials} converged, mean NEES {self.mean_nees:.4g} for {self.dof}"
            f"{cases}>"
        )

    def _sweep_table(self) -> str:
        keys = list(self.scenario.montecarlo.sweep)
        wanted = ("position_rms_m", "position_sigma_m", "predicted_rms_m")
        lengths = [key for key in wanted if any(math.isfinite(row[key]) for row in self.sweep)]
        rows = [
            [
                *(str(as_cell(row[key])) for key in keys),
                f"{row['converged']}/{row['trials']}",
                f"{row['mean_nees']:.4g}",
                "yes" if row["consistent"] else "NO",
                *(f"{row[key]:.4g}" for key in lengths),
            ]
            for row in self.sweep
        ]
        return table([*keys, "converged", "mean_nees", "consistent", *lengths], rows, left=len(keys))

    def summary(self) -> str:
        rows = [
            (
                name,
                unit,
                *(f"{x:.3g}" for x in numbers[:3]),
                f"{numbers[4]:.3f}",
                *(f"{100 * x:.1f}" for x in numbers[5:]),
            )
            for name, unit, *numbers in self.error_frame().itertuples()
            if not name.endswith("_velocity")
        ]
        header = ["", "unit", "mean error", "RMS error", "RMS sigma", "ratio", "% in 1", "2", "3 sigma"]
        lines = [f"{self.scenario.name}: {self.trials} trials of the {self.method} fit.", *self.verdict]
        blocks = ["\n".join(map(printable, lines))]
        blocks += [table(header, rows, left=2)] if rows else []
        return "\n\n".join([*blocks, self._sweep_table()] if self.sweep else blocks)

    def contents(self) -> Contents:
        yield "montecarlo.json", self.to_dict()
        yield "trials.parquet", self.to_frame()
        if self.sweep:
            yield "sweep.csv", self.sweep_frame()

    def write_files(self, folder: Path, formats: tuple[str, ...]) -> None:
        """The same as `contents`, but the trials are never all in memory."""
        import pyarrow.parquet as pq

        tables = self._tables()
        first = next(tables)
        with (
            replacing(folder / "trials.parquet") as temporary,
            temporary.open("wb") as file,
            pq.ParquetWriter(file, first.schema, use_dictionary=["method", "reason", "warnings"]) as writer,
        ):
            writer.write_table(first)
            for batch in tables:
                writer.write_table(batch)
        if self.sweep:
            write_csv(self.sweep_frame(), folder / "sweep.csv")
        write_json(folder / "montecarlo.json", self.to_dict())

    def save(self, folder: str | Path, formats: Iterable[str] = ("csv",)) -> list[str]:
        require_same_study(Path(folder), manifest(self.scenario, self.job, ()), RESULTS)
        return super().save(folder, formats)
