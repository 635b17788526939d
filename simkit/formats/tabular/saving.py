"""Writing any table as CSV or Parquet."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from simkit.core.files import replacing

_FORMULA = re.compile(r"'*[=+\-@\uff1d\uff0b\uff0d\uff20\s]|.*\s\Z", re.DOTALL)
_NUMBER = re.compile(r"[+-](?:\d+(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d+)?", re.ASCII)
_NEEDS_QUOTES = re.compile(r'[,;"\t\r\n]|\A#')
_ROWS_AT_ONCE = 200_000


def guard(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula, or a reader would trim."""
    return f"'{text}" if _FORMULA.match(text) and not _NUMBER.fullmatch(text) else text


def unguard(cell: str) -> str:
    """The text of a cell: the inverse of `guard`, and otherwise trimmed."""
    return cell[1:] if cell.startswith("'") and guard(cell[1:]) == cell else cell.strip()


def _quoted(value: object) -> str:
    text = guard(str(value))
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text


def _cells(column: pd.Series) -> Any:
    """A column as Arrow strings; floats get the shortest digits that read back to the same bits."""
    import pyarrow as pa
    import pyarrow.compute as pc

    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "fiu":
        values = column.to_numpy()
        cells = pa.array(values, from_pandas=True).cast(pa.string()).fill_null("")
        if column.dtype.kind == "f" and (values == np.floor(values)).any():
            whole = pc.ascii_is_decimal(pc.ascii_ltrim(cells, "-"))
            cells = pc.if_else(whole, pc.binary_join_element_wise(cells, ".0", ""), cells)
        return cells
    codes, distinct = pd.factorize(column)
    texts = pa.array([*map(str, distinct.tolist()), ""], pa.string())
    unusual = pc.invert(pc.match_substring_regex(texts, r"^[\w][\w.:-]*$"))
    treated = pa.array([_quoted(text) for text in texts.filter(unusual).to_pylist()], pa.string())
    return pc.replace_with_mask(texts, unusual, treated).take(np.where(codes < 0, len(distinct), codes))


def write_csv(frame: pd.DataFrame, path: str | Path) -> None:
    """Write UTF-8 CSV that loses no bit of a float and is safe to open in a spreadsheet. NaN is blank."""
    import pyarrow.compute as pc

    with replacing(Path(path)) as temporary, temporary.open("w", encoding="utf-8", newline="\n") as file:
        file.write(",".join(map(_quoted, frame.columns)) + "\n")
        for start in range(0, len(frame) if len(frame.columns) else 0, _ROWS_AT_ONCE):
            columns = [_cells(column) for _, column in frame.iloc[start : start + _ROWS_AT_ONCE].items()]
            file.write("\n".join(pc.binary_join_element_wise(*columns, ",").to_pylist()) + "\n")


def write_parquet(frame: pd.DataFrame, path: str | Path, notes: Mapping[str, str] | None = None) -> None:
    """Write Parquet, with `notes` as the file's key-value metadata."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    table = pa.Table.from_pandas(frame, preserve_index=False).replace_schema_metadata(dict(notes or {}))
    with replacing(Path(path)) as temporary, temporary.open("wb") as file:
        pq.write_table(table, file)
