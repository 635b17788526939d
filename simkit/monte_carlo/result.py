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
from simkit.core.printing import number, printable, table
from simkit.formats.tabular.saving import write_csv
from simkit.monte_carlo.trial_table import INNER_COLUMNS, TrialTable
from simkit.parallel.store import require_same_study
from simkit.results.output import Contents, Result
from simkit.scenario.manifest import manifest
from simkit.scenario.schema import Scenario
from simkit.scenario.sweep import as_cell

MONTECARLO_FORMAT = 1
RESULTS = ("montecarlo.json", "trials.parquet", "sweep.csv", "estimators.csv")
TIMES_DIFFER = (
    "The estimators answer at different times, so their errors at the epoch are not alike. "
    "A prediction brings them to one time."
)

Rows = list[dict[str, Any]]


def study_manifest(scenario: Scenario, record: Mapping[str, Any] | None) -> dict[str, Any]:
    """`record` describes an outside estimator."""
    return manifest(scenario, "montecarlo", ()) | ({"estimator": dict(record)} if record else {})


def in_words(consistent: bool | None) -> str:
    """For a cell of a table."""
    return {True: "yes", False: "NO", None: "no covariance"}[consistent]


def read_study(path: Path, keys: Iterable[str] = ()) -> dict[str, Any]:
    """The content of a montecarlo.json, which must have these keys."""
    content = read_json(path, "a study", MONTECARLO_FORMAT, ("converged", *keys), "Run the study again.")
    # Earlier releases scored the trials that converged, of one estimator, which had a covariance.
    return {"scored": content["converged"], "has_covariance": True, "estimators": []} | content


def read_trials(path: Path, columns: Sequence[str]) -> pd.DataFrame:
    """Some columns of a trials.parquet."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        with path.open("rb") as file:
            return pq.ParquetFile(file).read(columns).select(columns).to_pandas()
    except (pa.ArrowException, KeyError) as error:
        raise InputError(f"{path} cannot be read: {str(error)[:200]}. Run the study again.") from None


def answer_times_differ(estimators: Rows) -> bool:
    return len({round(row["answer_t_s"]) for row in estimators if row["converged"]}) > 1


def _lines(sentences: Iterable[str]) -> str:
    return "\n".join(map(printable, sentences))


def _side_by_side(studies: Rows, keys: Sequence[str]) -> str:
    wanted = ("position_rms_m", "position_sigma_m", "predicted_rms_m", "seconds_per_trial")
    shown = [key for key in wanted if any(math.isfinite(row.get(key, math.nan)) for row in studies)]
    rows = [
        [
            *(str(as_cell(row[key])) for key in keys),
            f"{row['converged']}/{row['trials']}",
            number(row["mean_nees"], 4),
            in_words(row["consistent"]),
            *(number(row[key], 4) for key in shown),
        ]
        for row in studies
    ]
    return table([*keys, "converged", "mean_nees", "consistent", *shown], rows, left=len(keys))


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class MonteCarlo(Result):
    """The verdict on an estimator. Its attributes are the keys of montecarlo.json; see docs/sampling.md.

    With a sweep they describe the scenario as it is written, and `cases` holds the result of each case.
    With several estimators they describe the first, and `compared` holds the result of each by its name.
    """

    job = "montecarlo"
    trials: int
    converged: int
    scored: int
    recovered: int
    dof: int
    mean_nees: float
    nees_interval: list[float]
    consistent: bool | None
    verdict: list[str]
    method: str
    estimator: str | None
    has_covariance: bool
    answer_t_s: float
    unanswered: list[str]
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
    estimators: Rows = dataclasses.field(default_factory=list)
    warnings: tuple[str, ...] = ()
    format: int = MONTECARLO_FORMAT

    scenario: Scenario
    cases: tuple["MonteCarlo", ...] = ()
    compared: Mapping[str, "MonteCarlo"] = dataclasses.field(default_factory=dict)
    seconds_per_trial: float  # the median; it is not stored, so that equal studies give equal files
    table: TrialTable
    record: Mapping[str, Any] | None

    def to_dict(self) -> dict[str, Any]:
        """The content of montecarlo.json."""
        others = ("scenario", "cases", "compared", "seconds_per_trial", "table", "record")
        keys = ["format", *(field.name for field in dataclasses.fields(self) if field.name not in others)]
        return {key: getattr(self, key) for key in keys}

    def _tables(self) -> Iterator[Any]:
        notes = {"simkit.format": str(self.format), "units": json.dumps(self.table.units)}
        for batch in self.table:
            yield batch.drop_columns(list(INNER_COLUMNS)).replace_schema_metadata(notes)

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

    def estimator_frame(self) -> pd.DataFrame:
        """The columns of estimators.csv, one row for each of the estimators that were compared."""
        return pd.DataFrame(self.estimators)

    def __repr__(self) -> str:
        judged = {True: "consistent", False: "NOT consistent", None: "no covariance"}[self.consistent]
        more = f"; {len(self.sweep)} cases" if self.sweep else ""
        more += f"; first of {len(self.estimators)} estimators" if self.estimators else ""
        return (
            f"<MonteCarlo {self.scenario.name!r}: {judged}, {self.converged} of {self.trials} converged, "
            f"mean NEES {self.mean_nees:.4g} for {self.dof}{more}>"
        )

    def _error_table(self) -> str:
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
        shown = len(header) if self.has_covariance else 4
        return table(header[:shown], [row[:shown] for row in rows], left=2) if rows else ""

    def summary(self) -> str:
        if self.estimators:
            blocks = [
                f"{self.scenario.name}: {len(self.compared)} estimators on the same {self.trials} trials."
            ]
            blocks.append(_side_by_side(self.estimators, ["estimator"]))
            blocks += [TIMES_DIFFER] if answer_times_differ(self.estimators) else []
            blocks += [_lines([f"{name}:", *study.verdict]) for name, study in self.compared.items()]
        else:
            what = repr(self.method) if self.estimator else f"the {self.method} fit"
            blocks = [_lines([f"{self.scenario.name}: {self.trials} trials of {what}.", *self.verdict])]
            blocks.append(self._error_table())
        if self.sweep:
            keys = ["estimator"] * bool(self.estimators) + list(self.scenario.montecarlo.sweep)
            blocks.append(_side_by_side(self.sweep, keys))
        return "\n\n".join(filter(None, blocks))

    def options(self) -> dict[str, Any]:
        return {"estimator": dict(self.record)} if self.record else {}

    def contents(self) -> Contents:
        yield "montecarlo.json", self.to_dict()
        yield "trials.parquet", self.to_frame()
        if self.sweep:
            yield "sweep.csv", self.sweep_frame()
        if self.estimators:
            yield "estimators.csv", self.estimator_frame()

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
        if self.estimators:
            write_csv(self.estimator_frame(), folder / "estimators.csv")
        write_json(folder / "montecarlo.json", self.to_dict())

    def save(self, folder: str | Path, formats: Iterable[str] = ("csv",)) -> list[str]:
        require_same_study(Path(folder), study_manifest(self.scenario, self.record), RESULTS)
        return super().save(folder, formats)
