"""Splitting delimited text into cells: any separator, with titles, comments and empty rows."""

import csv
import re
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from simkit.core import limits
from simkit.core.errors import InputError, warn
from simkit.core.text import Source, untypeset
from simkit.formats.tabular.cells import Table
from simkit.formats.tabular.saving import unguard

_SEPARATORS = ("\t", ";", "|", ",", " ")  # the likeliest to stand inside a cell come last
_WORD = re.compile(r'"([^"]*)"|(\S+)')
_NUMERIC = re.compile(r"[+-]?[.,]?\d[\d.,:/TZeEdD+ -]*")
_COMMENT = ("#", "%")


def _split_line(line: str, separator: str) -> list[str]:
    if separator == " ":
        return [quoted or bare for quoted, bare in _WORD.findall(line)] if '"' in line else line.split()
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return []


def _trimmed(cells: Sequence[str]) -> list[str]:
    kept = [unguard(cell) for cell in cells]
    while kept and not kept[-1]:
        kept.pop()
    return kept


def _records(source: Source, body: str, first: int, separator: str) -> Iterator[tuple[int, list[str]]]:
    """Each record's line number and cells, without comments. A quoted cell may span lines."""
    lines = enumerate(body.split("\n"), first)
    for count, line in lines:
        if line.lstrip().startswith(_COMMENT):
            continue
        if separator == " " or '"' not in line:
            yield count, _split_line(line, " ") if separator == " " else line.split(separator)
            continue

        def continued(opening: str = line, start: int = count) -> Iterator[str]:
            yield opening + "\n"
            for _, following in lines:
                yield following + "\n"
            raise InputError(f"{source.at(start)}: a quotation mark is never closed. Close or remove it.")

        try:
            yield count, next(csv.reader(continued(), delimiter=separator, skipinitialspace=True))
        except csv.Error as error:
            raise InputError(f"{source.at(count)}: {error}. Check the quotation marks.") from None


def _split_any(source: Source, body: str, first: int, separator: str, names: list[str]) -> Table:
    import pyarrow as pa

    width, heading = len(names), [name.casefold() for name in names]
    lines, rows, short, padded = [], [], [], False
    for count, cells in _records(source, body, first, separator):
        if not "".join(cells).strip():
            continue
        if cells[0].strip().casefold() == heading[0] and [c.casefold() for c in _trimmed(cells)] == heading:
            continue  # joined files repeat their header
        padded |= len(cells) >= width and not cells[width - 1].strip()
        if len(cells) < width:
            short.append((count, len(cells)))
        elif "".join(cells[width:]).strip():
            raise _ragged(source, count, len(cells), width)
        lines.append(count)
        rows.append(cells if len(cells) == width else [*cells, *[""] * width][:width])
    # Some programs drop every row's trailing empty cells. One short row alone is a damaged one.
    if short and (padded or len(short) == 1 or len(short) == len(rows) or separator == " "):
        raise _ragged(source, *short[0], width)
    columns = [pa.array([row[index] for row in rows], pa.string()) for index in range(width)]
    return Table(source, names, columns, np.array(lines, np.int64), separator)


def _ragged(source: Source, line: int, found: int, width: int) -> InputError:
    return InputError(
        f"{source.at(line)}: {found} cells where the table has {width} columns. Complete or remove the line; "
        "a cell that holds the separator, or a decimal comma, needs quotation marks."
    )


def _split_regular(body: str, separator: str, names: list[str]) -> list[Any] | None:
    """The columns, quickly, if each line is one full row; otherwise None."""
    import pyarrow as pa
    import pyarrow.compute as pc
    import pyarrow.csv

    if separator == " " or ' "' in body:
        return None
    keys = [str(index) for index in range(len(names))]
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(body.encode()),
            pyarrow.csv.ReadOptions(column_names=keys),
            pyarrow.csv.ParseOptions(delimiter=separator),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(keys, pa.string())),
        )
    except pa.ArrowInvalid:
        return None
    leading = pc.utf8_lower(pc.utf8_slice_codeunits(pc.utf8_trim_whitespace(table[0]), 0, 1))
    irregular = pc.is_in(leading, pa.array(["", *_COMMENT, names[0][:1].lower()]))
    if len(table) != body.count("\n") + 1 or pc.any(irregular).as_py() or body.count('"') % 2:
        return None
    return [column.combine_chunks() for column in table.columns]


def _table(source: Source, top: list[str], start: int, separator: str, names: list[str]) -> Table:
    """The table whose rows begin after `start` lines."""
    if len(names) > limits.COLUMNS:
        raise InputError(f"{source.name} has more than the limit of {limits.COLUMNS} columns.")
    body = source.text[sum(len(line) + 1 for line in top[:start]) :].rstrip("\n")
    if columns := _split_regular(body, separator, names):
        return Table(source, names, columns, np.arange(len(columns[0])) + start + 1, separator)
    return _split_any(source, body, start + 1, separator, names)


def _report_titles(source: Source, titles: list[str]) -> None:
    for count, line in enumerate(titles, 1):
        text = line.strip(' \t,;|"')
        if text and not text.startswith((*_COMMENT, "sep=")):
            warn(f"{source.at(count)}: skipped the text above the table, starting with {text[:60]!r}.")
            return


def split(
    source: Source, is_header: Callable[[list[str]], bool], columns: Sequence[str] | None = None
) -> Table | None:
    """The table under the first line that `is_header`, or else with the given `columns`; else None."""
    top = source.text[: 2**20].split("\n")[: limits.TITLE_LINES + 1]
    # A commented header counts only where there is no other, and then the one nearest the data.
    plain = [(index, line) for index, line in enumerate(top) if not line.lstrip().startswith(_COMMENT)]
    data = next((index for index, line in plain if line.strip()), 0)
    commented = [(index, top[index].lstrip("#% ")) for index in reversed(range(data))]
    for index, line in plain + (commented if columns is None else []):
        for separator in _SEPARATORS:
            names = _trimmed(_split_line(line, separator))
            if len(names) > 1 and is_header(names):
                _report_titles(source, top[:index])
                return _table(source, top, index + 1, separator, names)
    for index, line in plain if columns else ():
        for separator in _SEPARATORS:
            cells = _trimmed(_split_line(untypeset(line), separator))
            numeric = sum(bool(_NUMERIC.fullmatch(cell)) for cell in cells)
            if columns and len(cells) == len(columns) and numeric >= 2:
                _report_titles(source, top[:index])
                return _table(source, top, index, separator, list(columns))
    return None
