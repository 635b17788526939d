"""A table with its columns found by role, and the instant of each row."""

import math
import re
from collections.abc import Callable, Collection

import numpy as np

from simkit.core.arrays import Floats, Ints
from simkit.core.errors import InputError, located, suggest, warn
from simkit.core.text import Source
from simkit.environment import time
from simkit.formats import times
from simkit.formats.options import ReadOptions
from simkit.formats.tabular import cells, delimited
from simkit.formats.tabular.cells import Table
from simkit.formats.tabular.headings import CLOCKS, heading, unit_factor

_MJD_OF_ZERO = {"mjd": 0.0, "jd": -2400000.5}
_AGREEMENT = 1e-3  # s, between a `time` and a `t_s` column


class Layout:
    """A table with its columns found by role."""

    def __init__(self, table: Table) -> None:
        self.table = table
        self.headings = [heading(name) for name in table.names]
        self.index: dict[str, int] = {}
        for column, (role, _) in enumerate(self.headings):
            if role not in ("", "skip") and self.index.setdefault(role, column) != column:
                raise InputError(
                    f"{table.source.name}: the columns {table.names[self.index[role]]!r} and "
                    f"{table.names[column]!r} both give the {role}. Remove or rename one."
                )

    def __contains__(self, role: str) -> bool:
        return role in self.index

    def unit(self, role: str) -> str:
        """The unit, or time scale, in the column's name."""
        return self.headings[self.index[role]].unit

    def numbers(self, role: str, target: str = "", *, required: bool = False) -> Floats:
        """A column in the unit `target`. Lengths and speeds must name their unit."""
        column, unit = self.index[role], self.unit(role)
        name = self.table.names[column]
        with located(f"{self.table.source.name}, column {name!r}"):
            if not unit and target.startswith("m"):
                suffix = target.replace("/", "_")
                raise InputError(f"The unit is missing. Name the column {name}_{suffix} or {name}_k{suffix}.")
            factor = unit_factor(unit, target) if unit else 1.0
        if target and not unit:
            warn(f"{self.table.source.name}: column {name!r} names no unit; took it to be {target}.")
        return self.table.numbers(column, required=required) * factor

    def constant(self, role: str, default: str) -> str:
        """The one value, in upper case, of a column that may be absent."""
        if role not in self:
            return default
        values = {text.upper() for text in self.table.categories(self.index[role]).categories} - {""}
        if len(values) > 1:
            raise InputError(f"{self.table.source.name} mixes several values of {role}. Split it by them.")
        return values.pop() if values else default

    def instants(self, epoch: int | None) -> tuple[Ints, int | None]:
        """The instant of each row, and the epoch of the `t_s` column if there is one."""
        name = self.table.source.name
        elapsed = self.numbers("elapsed", "s", required=True) if "elapsed" in self else None
        dated = self._dated(epoch)
        if elapsed is None:
            if dated is None:
                raise InputError(f"{name} has no time column. Name one time, t_s, mjd or jd.")
            return dated, epoch
        with located(name):
            offsets = time.after(0, elapsed)
        if dated is None:
            if epoch is None:
                raise InputError(f"{name} has elapsed times only. Give the `epoch` from which they count.")
            return epoch + offsets, epoch
        origins, nearest = dated - offsets, int(np.argmin(np.abs(offsets)))
        usual = np.sort(origins)[len(origins) // 2]
        origin = int(origins[nearest] if abs(origins[nearest] - usual) < _AGREEMENT * time.SECOND else usual)
        misfit = np.abs(time.since(origin, dated) - elapsed)
        if misfit.max() > _AGREEMENT:
            warn(
                f"{self.table.at(int(np.argmax(misfit)))}: the date and the elapsed time disagree by "
                f"{misfit.max():.6g} s; used the dates. If a spreadsheet rounded them, remove their column."
            )
        return dated, origin

    def _dated(self, epoch: int | None) -> Ints | None:
        clocks = [role for role in CLOCKS if role in self]
        stated = {self.unit(role) for role in clocks} | {self.constant("time_scale", "")}
        if len(stated := stated - {""}) > 1:
            raise InputError(f"{self.table.source.name} names several time scales. Keep one time column.")
        scale = stated.pop() if stated else "UTC"
        if scale not in time.SCALES:
            raise InputError(
                f"{self.table.source.name}: cannot read {scale} times. {suggest('', time.SCALES)}"
            )
        if "time" in self or "date" in self:
            return self._written(clocks[0], scale, epoch)
        if clocks:
            return self._counted(clocks[0], clocks[0], scale)
        return self._calendar(scale) if "year" in self else None

    def _counted(self, role: str, count: str, scale: str) -> Ints:
        column = self.index[role]
        self.table.numbers(column, required=True)
        texts = self.table.plain_numbers(column).to_pylist()
        with located(f"{self.table.source.name}, column {self.table.names[column]!r}"):
            return times.parse_day_counts(texts, _MJD_OF_ZERO[count], scale)

    def _written(self, role: str, scale: str, epoch: int | None) -> Ints:
        import pyarrow.compute as pc

        column = self.index[role]
        texts = self.table.strings(column)
        first = texts[0].as_py()
        if re.fullmatch(r"[+-]?\d[\d.,]*(?:[eE][+-]?\d+)?", first):
            days = self.table.numbers(column, required=True)
            # Seconds and spreadsheet serial dates look like an MJD, so one must lie near the epoch.
            mjd = math.nan if epoch is None else time.MJD_2000 + epoch / time.DAY_NS
            if (np.abs(days - 2450000) < 50000).all() and np.ptp(days) < 366 and (days % 1).any():
                count = "jd"
            elif (np.abs(days - mjd) < 366).all() and (days % 1).any():
                count = "mjd"
            else:
                raise InputError(
                    f"{self.table.at(0, column)}: the time {first[:40]} is a bare number. Name the column "
                    "t_s, mjd or jd to say what it counts, or write times as 2019-05-13T00:00:00."
                )
            warn(f"{self.table.source.name}: took column {self.table.names[column]!r} for {count.upper()}.")
            return self._counted(role, count, scale)
        if role == "time" and "date" in self and re.match(r"\d\d?:", first):
            texts = pc.binary_join_element_wise(self.table.strings(self.index["date"]), texts, " ")
        elif role == "date" and "hour" in self:
            raise InputError(f"{self.table.source.name}: join the date and the hour in one `time` column.")
        return times.parse_column(texts, scale, lambda row: self.table.at(row, column))

    def _calendar(self, scale: str) -> Ints:
        roles = ["year", *(["day_of_year"] if "day_of_year" in self else ["month", "day"]), "hour", "minute"]
        if missing := [role for role in (*roles, "second") if role not in self]:
            raise InputError(f"{self.table.source.name} has a year column but no {missing[0]}. Add it.")
        parts = [self.table.numbers(self.index[role], required=True).tolist() for role in (*roles, "second")]
        date = "{:g}-{:03g}" if "day_of_year" in self else "{:g}-{:02g}-{:02g}"
        texts = [(date + "T{:02g}:{:02g}:{:012.9f}").format(*row) for row in zip(*parts, strict=True)]
        return times.parse_column(texts, scale, self.table.at)


def _header_test(wanted: Collection[str], with_units: bool) -> Callable[[list[str]], bool]:
    def is_header(names: list[str]) -> bool:
        found = [heading(name) for name in names[:100] if not name[:1].isdigit()]
        return any(role in (*CLOCKS, "elapsed", "year") for role, _ in found) and any(
            role in wanted and (unit or role == "value" or not with_units) for role, unit in found
        )

    return is_header


def read_layout(source: Source, options: ReadOptions, wanted: Collection[str], expected: str) -> Layout:
    """The table in a file, found by a header with a time and one of the `wanted` roles.

    `expected` is the sentence that says what the file should have been, if it holds no such table.
    """
    if cells.is_parquet(source):
        table: Table | None = cells.read_parquet(source)
    elif isinstance(source, cells.InMemory):
        table = source.table
    elif not source.text.strip():
        raise InputError(f"{source.name} is empty.")
    else:
        table = delimited.split(source, _header_test(wanted, bool(options.columns)), options.columns)
    if table is None and options.columns:
        raise InputError(
            f"{source.name} has no line of {len(options.columns)} cells to match the `columns` "
            f"{', '.join(options.columns)}. Name every column, with 'skip' for one that is not needed."
        )
    if table is None or not any(heading(name).role in wanted for name in table.names):
        raise InputError(f"{source.name} is in no format that is known here. {expected}")
    if not len(table):
        raise InputError(f"{source.name} has a header but no rows.")
    return Layout(table)
