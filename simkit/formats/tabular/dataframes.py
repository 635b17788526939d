"""A DataFrame as a table, with the meaning that it would have on disk."""

from typing import Any

import pandas as pd

from simkit.core import limits
from simkit.core.errors import InputError, located
from simkit.core.python_values import plain
from simkit.core.settings import path_argument
from simkit.core.text import Source
from simkit.formats.tabular.cells import typed_table
from simkit.formats.tabular.headings import CLOCKS, heading


class InMemory(Source):
    """A DataFrame, as a source with no bytes, which only the readers of tables claim."""

    def __init__(self, frame: pd.DataFrame) -> None:
        self.name, self.data = "The DataFrame", b""
        if len(frame.columns) > limits.COLUMNS:
            raise InputError(f"{self.name} has more than the limit of {limits.COLUMNS} columns.")
        named = [(_name(label), cells) for label, cells in frame.items()]
        named = _from_index(frame.index, {heading(name).role for name, _ in named}) + named
        columns = []
        for name, cells in named:
            with located(f"{self.name}, column {name!r}"):
                columns.append(_arrow(cells))
        notes = {str(key): note for key, note in frame.attrs.items() if isinstance(note, str)}
        self.table = typed_table(self, [name for name, _ in named], columns, notes)


def source_of(given: Any) -> Source:
    """The file of this name, or this DataFrame, for the readers."""
    return InMemory(given) if isinstance(given, pd.DataFrame) else Source(_file_name(given))


def _file_name(given: Any) -> Any:
    path = path_argument(given)
    return given if isinstance(given, str) else path  # messages spell a name as the caller did


def _name(label: Any) -> str:
    return " ".join(map(str, label)).strip() if isinstance(label, tuple) else str(label)


def _from_index(index: pd.Index, roles: set[str]) -> list[tuple[str, pd.Index]]:
    """The levels of the index that give what no column does: the time, or the role of their name."""
    found = []
    dated = not roles.isdisjoint(CLOCKS)
    for level in map(index.get_level_values, range(index.nlevels)):
        name = "" if level.name is None else str(level.name)
        role = heading(name).role
        if role in ("", "skip") and level.dtype.kind in "Mm":
            name, role = ("time", "time") if level.dtype.kind == "M" else ("t_s", "elapsed")
        elif role == "skip" and level.dtype.kind == "O" and not dated and "elapsed" not in roles:
            name, role = "time", "time"
        if role not in ("", "skip", *roles) and not (dated and role in CLOCKS):
            found.append((name, level))
    return found


def _arrow(cells: pd.Series | pd.Index) -> Any:
    """A column as one Arrow array. Objects that carry a unit or a time scale are written out with it."""
    import pyarrow as pa

    mixed = cells.dtype == object and pd.api.types.infer_dtype(cells).startswith(("mixed", "unknown", "date"))
    if not mixed:
        try:
            array = pa.array(cells, from_pandas=True)
        except (pa.ArrowException, TypeError, OverflowError, UnicodeError):
            raise InputError("This is not numbers, times or text. Convert it or remove it.") from None
        return array.combine_chunks() if isinstance(array, pa.ChunkedArray) else array
    texts = [None if pd.isna(cell) is True else str(plain(cell)) for cell in cells]
    return pa.array(texts, pa.string())
