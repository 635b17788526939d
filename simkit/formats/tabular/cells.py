"""A table of cells from a delimited or Parquet file, and its columns as numbers or text."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from simkit.core import limits
from simkit.core.arrays import Bools, Floats, Ints
from simkit.core.errors import InputError, located
from simkit.core.text import Source, number, untypeset
from simkit.formats.tabular.saving import unguard

_BLANKS = ("", "nan", "na", "n/a", "#n/a", "null", "none", "-", "--")
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")  # 1,234: a thousand and more, or one and a bit
_WRITTEN = {
    ".": re.compile(r"[+-]?(?:[1-9]\d{0,2}([, '\u2019])\d{3}(?:\1\d{3})*|\d*)(?:\.\d*)?(?:[eEdD][+-]?\d+)?"),
    ",": re.compile(r"[+-]?(?:[1-9]\d{0,2}([. '\u2019])\d{3}(?:\1\d{3})*|\d*)(?:,\d*)?(?:[eEdD][+-]?\d+)?"),
}


def _marks(cell: str) -> list[str]:
    """The decimal marks with which `cell` is a number."""
    return [mark for mark, pattern in _WRITTEN.items() if pattern.fullmatch(cell)]


@dataclass(eq=False)
class Table:
    """Named Arrow columns. Those of a delimited file are all strings."""

    source: Source
    names: Sequence[str]
    columns: Sequence[Any]
    lines: Ints | None = None  # of each row; None for Parquet
    separator: str = ""
    notes: Mapping[str, str] = field(default_factory=dict)  # Parquet's metadata, or a DataFrame's `attrs`
    remarks: Sequence[tuple[int, str]] = ()  # titles and comments, with their lines
    units: Mapping[int, str] = field(
        default_factory=dict
    )  # by column, from a row of units or a column's type
    rows: Ints | None = None  # where each row stood, if some were left out

    def __len__(self) -> int:
        return len(self.columns[0]) if self.columns else 0

    def at(self, row: int, column: int | None = None) -> str:
        """The place of a row or a cell, to start a message with."""
        if self.lines is None:
            place = f"{self.source.name}, row {(row if self.rows is None else self.rows[row]) + 1}"
        else:
            place = self.source.at(self.lines[row])
        return place if column is None else f"{place}, column {self.names[column]!r}"

    def take(self, kept: Bools) -> Self:
        """The table with only these rows."""
        return replace(
            self,
            columns=[cells.filter(kept) for cells in self.columns],
            lines=None if self.lines is None else self.lines[kept],
            rows=np.flatnonzero(kept) if self.rows is None else self.rows[kept],
        )

    def strings(self, column: int) -> Any:
        """A column as trimmed Arrow strings."""
        import pyarrow.compute as pc

        return pc.utf8_trim_whitespace(self._raw(column))

    def _raw(self, column: int) -> Any:
        import pyarrow as pa

        try:
            return self.columns[column].cast(pa.string()).fill_null("")
        except pa.ArrowException:
            raise InputError(
                f"{self.source.name}: column {self.names[column]!r} is not numbers or text. Remove it."
            ) from None

    def categories(self, column: int) -> pd.Categorical:
        """A column of text that repeats a few values."""
        encoded = self._raw(column).dictionary_encode()
        texts = encoded.dictionary.to_pylist()
        distinct = pd.Categorical(texts if self.lines is None else [unguard(text) for text in texts])
        return distinct.take(encoded.indices.to_numpy())

    def texts(self, column: int) -> NDArray[Any]:
        """A column as an array of `str` objects."""
        return np.asarray(self.categories(column), object)

    @cached_property
    def _has_commas(self) -> bool:
        import pyarrow.compute as pc

        with_commas = (cells.filter(pc.match_substring(cells, ",")) for cells in self.columns)
        return any(_marks(cell.strip()) for cells in with_commas for cell in cells[:1000].to_pylist())

    @cached_property
    def _votes(self) -> list[set[str]]:
        """For each column, the decimal marks of its unambiguous numbers."""
        samples = (self.strings(column)[:2000].to_pylist() for column in range(len(self.names)))
        return [
            {marks[0] for cell in sample if len(marks := _marks(untypeset(cell))) == 1} for sample in samples
        ]

    def _decimal_mark(self, cell: str, column: int) -> str:
        """The decimal mark for a cell such as 1,234: that of its column, or else of the table."""
        votes = self._votes[column] or set().union(*self._votes)
        if len(votes) == 1:
            return next(iter(votes))
        if "." in cell and (self.separator == "," or not self._has_commas):
            return "."
        if "," in cell and self.separator == ";" and not votes:
            return ","
        raise InputError(
            f"{cell!r} is ambiguous: its mark may be decimal or group thousands. "
            "Save the file with decimal points and no grouping."
        )

    def _plain_number(self, cell: str, column: int) -> str | None:
        cell = untypeset(cell).strip()
        if cell.lower() in _BLANKS:
            return None
        marks = [self._decimal_mark(cell, column)] if _EITHER.fullmatch(cell) else _marks(cell)
        if marks:
            cell = re.sub(rf"[^\d{marks[0]}eEdD+-]", "", cell).replace(",", ".")
        number(cell)
        return cell.lower().replace("d", "e").removeprefix("+")

    def plain_numbers(self, column: int) -> Any:
        """A column as Arrow strings with decimal points and no grouping; null where a cell is blank."""
        return self._numbers(column)[0]

    def _numbers(self, column: int) -> tuple[Any, Floats]:
        import pyarrow as pa
        import pyarrow.compute as pc

        cells = self.strings(column)
        if self.lines is None or not self._has_commas:
            plain = pc.if_else(pc.equal(cells, ""), None, cells)
            try:
                values = plain.cast(pa.float64())
                if pc.all(pc.less(pc.abs(values), limits.MAGNITUDE), min_count=0).as_py():
                    return plain, values.to_numpy(zero_copy_only=False)
            except pa.ArrowInvalid:
                pass  # read cell by cell, which finds other spellings and names the line of a fault
        rewritten = []
        for row, cell in enumerate(cells.to_pylist()):
            try:
                rewritten.append(self._plain_number(cell, column))
            except InputError:
                with located(self.at(row, column)):
                    raise
        plain = pa.array(rewritten, pa.string())
        return plain, plain.cast(pa.float64()).to_numpy(zero_copy_only=False)

    def numbers(self, column: int, *, required: bool = False) -> Floats:
        """A column of finite numbers, with NaN for blank cells unless it is `required`."""
        cells = self.columns[column]
        values: Floats
        if cells.type == "double" and not np.isinf(direct := cells.to_numpy(zero_copy_only=False)).any():
            values = direct
        else:
            values = self._numbers(column)[1]
        if required and np.isnan(values).any():
            place = self.at(int(np.argmax(np.isnan(values))), column)
            raise InputError(f"{place}: a number is missing. Fill it in or remove the row.")
        return values

    def inferred(self, column: int) -> NDArray[Any]:
        """A column of unknown meaning: as numbers or truth values if that loses nothing, else as text."""
        import pyarrow as pa
        import pyarrow.compute as pc

        cells = self.columns[column]
        if self.lines is None:
            numeric = pa.types.is_primitive(cells.type) and not pa.types.is_temporal(cells.type)
            return np.asarray(cells.to_numpy(zero_copy_only=False)) if numeric else self.texts(column)
        cells = self.strings(column)
        distinct = pc.unique(cells)

        def all_are(pattern: str) -> bool:
            return bool(
                pc.all(pc.match_substring_regex(distinct, f"^(?:{pattern})$", ignore_case=True)).as_py()
            )

        if all_are("true|false"):
            return np.asarray(pc.equal(pc.utf8_lower(cells), "true").to_numpy(zero_copy_only=False))
        if all_are(r"0|-?[1-9]\d{0,17}"):
            return np.asarray(cells.cast(pa.int64()).to_numpy())
        if all_are(r"|-?(?:0|[1-9]\d{0,15})(?:[.,]\d+)?(?:e[+-]?\d\d?)?") and not all_are(""):
            return self.numbers(column)
        return self.texts(column)


def arrow_reader(data: bytes) -> Any:
    """A reader of a copy that Arrow owns. Its threads abort Python if they free Python's bytes at exit."""
    import pyarrow as pa

    copy = pa.BufferOutputStream()
    copy.write(data)
    return pa.BufferReader(copy.getvalue())


def is_parquet(source: Source) -> bool:
    """Whether the file is Parquet."""
    return source.data.startswith(b"PAR1") and b"\x00" in source.data[:4096]


def read_parquet(source: Source) -> Table:
    """The table in a Parquet file."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        file = pq.ParquetFile(arrow_reader(source.data))
        if file.metadata.num_rows > limits.ROWS or file.metadata.num_columns > limits.COLUMNS:
            raise InputError(
                f"{source.name} is over the limit of {limits.ROWS} rows or {limits.COLUMNS} columns."
            )
        table = file.read()
        table.validate(full=True)
        names = table.column_names
    except (pa.ArrowException, OSError, UnicodeError) as error:
        raise InputError(f"{source.name} is a damaged Parquet file ({error}). Write it again.") from None
    stored = table.schema.metadata or {}
    notes = {key.decode(errors="replace"): value.decode(errors="replace") for key, value in stored.items()}
    return typed_table(source, names, [column.combine_chunks() for column in table.columns], notes)


def typed_table(
    source: Source, names: Sequence[str], columns: Sequence[Any], notes: Mapping[str, str]
) -> Table:
    """A table of Arrow columns of any type. Spans of time become seconds, and zoned times UTC."""
    import pyarrow as pa
    import pyarrow.compute as pc

    plain, units = list(columns), {}
    for column, cells in enumerate(columns):
        if pa.types.is_duration(cells.type):
            seconds = cells.to_numpy(zero_copy_only=False) / np.timedelta64(1, "s")
            plain[column], units[column] = pa.array(seconds), "s"
        elif pa.types.is_timestamp(cells.type) and cells.type.tz:
            utc = cells.cast(pa.timestamp(cells.type.unit)).cast(pa.string())
            plain[column] = pc.binary_join_element_wise(utc, "Z", "")
    return Table(source, names, plain, notes=notes, units=units)
