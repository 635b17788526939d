"""A table with its columns found by role, and their units."""

import copy
from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from simkit.core.arrays import Bools, Floats
from simkit.core.errors import InputError, located, warn
from simkit.core.parameters import STATE_NAMES
from simkit.core.text import Source
from simkit.dynamics.ephemeris import STATE_COLUMNS
from simkit.formats.options import ReadOptions
from simkit.formats.tabular import cells, delimited, statements
from simkit.formats.tabular.aliases import frame_argument
from simkit.formats.tabular.cells import Table
from simkit.formats.tabular.dataframes import InMemory
from simkit.formats.tabular.headings import CLOCKS, UNITS, Heading, heading, unit_factor, unit_of
from simkit.formats.tabular.roles import assign_roles

_OUR_HEADERS = ({"time", "t_s", *STATE_COLUMNS}, {"time", "site", "type", "value", "sigma"})
_QUANTITIES = (
    *UNITS,
    "value",
    "sigma",
    "truth",
    "elapsed",
    "frequency",
    "received_frequency",
    "count_interval",
)
_WITH_UNIT = (
    r"^(?P<number>[+\-\x{2212}]?[\d.,][\d.,' \x{a0}]*(?:[eE][+-]?\d+)?)[\s\x{a0}]*"
    r"(?P<unit>[A-Za-z\x{b0}\x{b5}][A-Za-z/]*|k?m s-1)$"
)


class Layout:
    """A table with its columns found by role. `frame` picks among positions given in several frames."""

    def __init__(self, table: Table, frame: str | None = None) -> None:
        self.name = table.source.name
        self.headings = assign_roles(table, frame)
        self.index = {
            found.role: k for k, found in enumerate(self.headings) if found.role not in ("", "skip")
        }
        self._cell_units: dict[str, pd.Categorical] = {}
        self.table = self._without_units(table)

    def __contains__(self, role: str) -> bool:
        return role in self.index

    def __getitem__(self, role: str) -> Heading:
        return self.headings[self.index[role]]

    def place(self, role: str) -> str:
        """A column, as messages name it."""
        return f"column {self.table.names[self.index[role]]!r}"

    def first(self, role: str) -> str:
        """The first cell of a column."""
        return str(self.table.strings(self.index[role])[0].as_py())

    @property
    def is_ours(self) -> bool:
        """Whether the table has the header of one that we write, which is in GCRF and UTC."""
        return any(header <= set(self.table.names) for header in _OUR_HEADERS)

    @cached_property
    def measured(self) -> list[Heading]:
        """What the table measures: the types of a long one, or the columns of a wide one."""
        if "value" in self and "type" in self:
            found = [heading(name) for name in self.table.categories(self.index["type"]).categories]
        else:
            found = self.headings
        return [each for each in found if each.role in UNITS]

    @property
    def has_states(self) -> bool:
        return any(each.role in STATE_NAMES for each in self.measured)

    def take(self, kept: Bools) -> Self:
        """The layout with only these rows."""
        part = copy.copy(self)
        part.table = self.table.take(kept)
        part._cell_units = {role: units[kept] for role, units in self._cell_units.items()}
        return part

    def with_units(self, units: Mapping[str, str]) -> Self:
        """The layout as if the columns in these roles had named these units."""
        named = copy.copy(self)
        named.headings = [found._replace(unit=units.get(found.role, found.unit)) for found in self.headings]
        return named

    def without(self, roles: Collection[str]) -> Self:
        """The layout with the columns in these roles as mere labels."""
        rest = copy.copy(self)
        rest.headings = [Heading("") if found.role in roles else found for found in self.headings]
        rest.index = {role: column for role, column in self.index.items() if role not in roles}
        return rest

    def _without_units(self, table: Table) -> Table:
        """The table with `1843.2 km` cut down to its number. The units are kept aside."""
        import pyarrow as pa
        import pyarrow.compute as pc

        columns = list(table.columns)
        for role, column in self.index.items():
            if role.partition(" ")[0] not in _QUANTITIES or pa.types.is_primitive(columns[column].type):
                continue
            texts = table.strings(column)
            if pc.all(pc.ascii_is_decimal(pc.utf8_slice_codeunits(texts, -1))).as_py():
                continue
            parts = pc.extract_regex(texts, _WITH_UNIT)
            written = pc.struct_field(parts, "unit").fill_null("").dictionary_encode()
            units = [unit_of(text) or "" for text in written.dictionary.to_pylist()]
            if any(units):
                self._cell_units[role] = pd.Categorical(units).take(written.indices.to_numpy())
                has_unit = np.asarray(self._cell_units[role] != "")
                columns[column] = pc.if_else(has_unit, pc.struct_field(parts, "number"), texts)
        return replace(table, columns=columns) if self._cell_units else table

    def cell_units(self, role: str) -> pd.Categorical:
        """The unit that each cell of a column holds after its number, or ""."""
        if role in self._cell_units:
            return self._cell_units[role]
        return pd.Categorical([""]).repeat(len(self.table))

    @cached_property
    def _remarked_units(self) -> dict[str, statements.Statement]:
        return statements.units(self.table)

    def remarked_unit(self, kind: str) -> str:
        """The unit that a comment or the title gives a type of measurement, or ""."""
        if kind not in self._remarked_units:
            return ""
        unit, place = self._remarked_units[kind]
        warn(f"{self.name}: took the unit {unit} from {place}, for numbers that name none.")
        return unit

    def names_unit(self, role: str) -> bool:
        """Whether the file gives a column's unit anywhere."""
        return bool(self[role].unit) or role in self._cell_units or role in self._remarked_units

    def numbers(self, role: str, target: str = "", *, required: bool = False) -> Floats:
        """A column in the unit `target`. Lengths and speeds must name their unit."""
        column = self.index[role]
        values = self.table.numbers(column, required=required)
        if role not in self._cell_units:
            return values * self._factor(role, target)
        units, factors = self._cell_units[role], np.ones(len(values))
        for unit in units.categories:
            if not (rows := (units == unit) & ~np.isnan(values)).any():
                continue
            if not unit:
                factors[rows] = self._factor(role, target)
                continue
            with located(self.table.at(int(np.argmax(rows)), column)):
                factors[rows] = agreed_factor([unit, self[role].unit], target, carrier="frequency" in role)
        return values * factors

    def _factor(self, role: str, target: str) -> float:
        name, unit = self.table.names[self.index[role]], self[role].unit or self.remarked_unit(role)
        with located(f"{self.name}, {self.place(role)}"):
            if unit:
                return agreed_factor([unit], target, carrier="frequency" in role)
            if target.startswith("m"):
                suffix = target.replace("/", "_")
                raise InputError(f"The unit is missing. Name the column {name}_{suffix} or {name}_k{suffix}.")
        if target:
            warn(f"{self.name}: column {name!r} names no unit; took it to be {target}.")
        return 1.0

    def stated(self, role: str) -> list[str]:
        """The distinct values of a column that may be absent, such as that of the frame."""
        if role not in self:
            return []
        return [text for text in self.table.categories(self.index[role]).categories if text]


def agreed_factor(units: list[str], target: str, *, carrier: bool = False) -> float:
    """The factor to `target` from a unit that may be given twice. No `carrier` is in millihertz."""
    given = ["MHz" if carrier and unit in ("mhz", "Mhz", "MHZ") else unit for unit in units if unit]
    factors = [unit_factor(unit, target) for unit in given]
    if not np.allclose(factors, factors[0], rtol=1e-12, atol=0):
        raise InputError(f"The unit is given as both {' and '.join(given)}. Correct or remove one of them.")
    return factors[0]


def _header_test(wanted: Collection[str], with_units: bool) -> Callable[[list[str]], bool]:
    def is_header(names: list[str]) -> bool:
        found = [heading(name) for name in names[:100] if not name[:1].isdigit()]
        return any(each.role in (*CLOCKS, "elapsed", "time_of_week") for each in found) and any(
            each.role in wanted and (each.unit or each.role == "value" or not with_units) for each in found
        )

    return is_header


def _find_table(source: Source, options: ReadOptions, wanted: Collection[str]) -> Table | None:
    if isinstance(source, InMemory):
        return source.table
    if cells.is_parquet(source):
        return cells.read_parquet(source)
    if not source.text.strip():
        raise InputError(f"{source.name} is empty.")
    table = delimited.split(source, _header_test(wanted, bool(options.columns)), options.columns)
    if table is not None or options.columns:
        return table
    # Only a guess, but it names no units, and so stands only if the velocities fit the positions.
    table = delimited.split_headless(source, ("time", *STATE_NAMES), dated=True)
    if table is not None:
        warn(f"{source.name} has no header; took its columns for a time, a position and a velocity.")
    return table


def read_layout(source: Source, options: ReadOptions, wanted: Collection[str], expected: str) -> Layout:
    """The table in a file, found by a header with a time and one of the `wanted` roles.

    `expected` is the sentence that says what the file should have been, if it holds no such table.
    """
    table = _find_table(source, options, wanted)
    if table is None and options.columns:
        raise InputError(
            f"{source.name} has no line of {len(options.columns)} cells to match the `columns` "
            f"{', '.join(options.columns)}. Name every column, with 'skip' for one that is not needed."
        )
    layout = None if table is None else Layout(table, options.frame and frame_argument(options.frame))
    if layout is None or not any(role in layout for role in wanted):
        raise InputError(f"{source.name} is in no format that is known here. {expected}")
    if not len(layout.table):
        raise InputError(f"{source.name} has a header but no rows.")
    return layout
