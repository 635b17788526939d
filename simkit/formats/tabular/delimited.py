"""Splitting delimited text into cells: any separator, with titles, comments and empty rows."""

import csv
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from simkit.core import limits
from simkit.core.errors import InputError, warn
from simkit.core.text import Source, untypeset
from simkit.environment.time import written_fields
from simkit.formats.tabular import spaced
from simkit.formats.tabular.cells import Table, arrow_reader
from simkit.formats.tabular.headings import unit_of
from simkit.formats.tabular.saving import unguard

_SEPARATORS = ("\t", ";", "|", ",", " ")  # the likeliest to stand inside a cell come last
_NUMERIC = re.compile(r"[+-]?[.,]?\d[\d.,:/TZeEdD+ -]*")
_COMMENT = ("#", "%")
_MOST_REMARKS = 2000
_COMMENT_LINE = re.compile(r"^[ \t]*[#%].*", re.MULTILINE)
_RULE = re.compile(r"(?=.*[-=]{3})[-=+:|,;\s]+")


def _split_line(line: str, separator: str) -> list[str]:
    if separator == " ":
        return spaced.words(line)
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


def _squeezed(cells: Sequence[str]) -> str:
    return "".join("".join(cells).replace("'", "").split()).casefold()


def _split_any(
    source: Source, body: str, first: int, separator: str, names: list[str], units: Sequence[str]
) -> Table:
    import pyarrow as pa

    width, repeated = len(names), ("", _squeezed(names), _squeezed(units))
    lines, rows, short, padded = [], [], [], False
    for count, cells in _records(source, body, first, separator):
        if (content := _squeezed(cells)) in repeated or _RULE.fullmatch(content):
            continue  # joined files repeat their header
        if separator == " ":
            cells = spaced.regrouped(cells, names)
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
            arrow_reader(body.encode()),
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


def _units_row(top: list[str], start: int, separator: str, width: int) -> tuple[list[str], int]:
    """The cells of a row of units under the header, if there is one, and the line at which the data begin."""
    units: list[str] = []
    for index in range(start, len(top)):
        line = top[index].strip(" ")
        if not line.strip(' \t,;|"') or _RULE.fullmatch(line.lstrip("#%")):
            continue
        cells = [cell.strip() for cell in _split_line(line.lstrip("#% "), separator)]
        if separator == " ":
            cells = spaced.bracketed(cells)
        count = sum(unit_of(cell) is not None for cell in cells)
        if line.startswith(_COMMENT) and not (len(cells) == width <= 2 * count):
            count = 0
        if units or not count or any(cells[width:]) or any(map(_NUMERIC.match, cells)):
            return units, index
        blanks = [""] * (width - len(cells))  # spaces cannot show that the time and the site have no unit
        units = blanks + cells if separator == " " else (cells + blanks)[:width]
    return units, len(top) if units else start


def _remarks(titles: list[str], body: str, first: int) -> list[tuple[int, str]]:
    """The lines above the header, and the distinct comments below it."""
    found = {line: count for count, line in reversed(list(enumerate(titles, 1)))}
    count, position = first, 0
    for comment in _COMMENT_LINE.finditer(body) if "#" in body or "%" in body else ():
        count, position = count + body.count("\n", position, comment.start()), comment.start()
        found.setdefault(comment[0], count)
        if len(found) > _MOST_REMARKS:
            break
    return sorted((count, untypeset(line[:500])) for line, count in found.items() if line.strip())


def _table(
    source: Source, top: list[str], start: int, separator: str, names: list[str], headed: bool
) -> Table:
    """The table whose header, or if not `headed` whose first row, comes after `start` lines."""
    if len(names) > limits.COLUMNS:
        raise InputError(f"{source.name} has more than the limit of {limits.COLUMNS} columns.")
    titles = top[:start]
    _report_titles(source, titles)
    units, start = _units_row(top, start + 1, separator, len(names)) if headed else ([], start)
    body = source.text[sum(len(line) + 1 for line in top[:start]) :].rstrip("\n")
    if columns := _split_regular(body, separator, names):
        table = Table(source, names, columns, np.arange(len(columns[0])) + start + 1, separator)
    else:
        table = _split_any(source, body, start + 1, separator, names, units)
    remarks = _remarks(titles, body, start + 1)
    return replace(table, remarks=remarks, units={column: unit for column, unit in enumerate(units) if unit})


def _report_titles(source: Source, titles: list[str]) -> None:
    for count, line in enumerate(titles, 1):
        text = line.strip(' \t,;|"')
        if text and not text.startswith((*_COMMENT, "sep=")):
            warn(
                f"{source.at(count)}: took the text above the table for a title, starting with {text[:60]!r}."
            )
            return


def _top(source: Source) -> tuple[list[str], list[tuple[int, str]]]:
    """The lines among which a table must begin, and those of them that are no comments, numbered."""
    top = source.text[: 2**20].split("\n")[: limits.TITLE_LINES + 1]
    return top, [(index, line) for index, line in enumerate(top) if not line.lstrip().startswith(_COMMENT)]


def split(
    source: Source, is_header: Callable[[list[str]], bool], columns: Sequence[str] | None = None
) -> Table | None:
    """The table under the first line that `is_header`, or else with the given `columns`; else None."""
    top, plain = _top(source)
    # A commented header counts only where there is no other, and then the one nearest the data.
    data = next((index for index, line in plain if line.strip()), 0)
    commented = [(index, top[index].lstrip("#% ")) for index in reversed(range(data))]
    for index, line in plain + (commented if columns is None else []):
        for separator in _SEPARATORS:
            if separator == " ":
                names = _trimmed(spaced.header(line, "".join(top[index + 1 : index + 2])))
            else:
                names = _trimmed(_split_line(line, separator))
            if len(names) > 1 and is_header(names):
                return _table(source, top, index, separator, names, headed=True)
    return split_headless(source, columns) if columns else None


def split_headless(source: Source, columns: Sequence[str], *, dated: bool = False) -> Table | None:
    """The table from the first line with a cell for each of `columns`.

    If `dated`, that must be the first line that is no comment, and hold a date and then numbers.
    """
    top, plain = _top(source)
    for index, line in [row for row in plain if row[1].strip()][: 1 if dated else None]:
        for separator in _SEPARATORS:
            cells = _trimmed(_split_line(untypeset(line), separator))
            if separator == " ":
                cells = spaced.regrouped(cells, columns)
            numeric = [bool(_NUMERIC.fullmatch(cell)) for cell in cells]
            if len(cells) != len(columns) or (dated and not (all(numeric[1:]) and written_fields(cells[0]))):
                continue
            if sum(numeric) + (not numeric[0] and bool(written_fields(cells[0]))) >= 2:
                return _table(source, top, index, separator, list(columns), headed=False)
    return None
