"""The measurements of a table, one scalar to a row, whether it is long or wide."""

from collections.abc import Mapping
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from simkit.core.arrays import Bools, Floats, Ints
from simkit.core.errors import InputError, located, suggest
from simkit.core.spelling import intended
from simkit.core.user_model import HOW_TO_GIVE
from simkit.formats.tabular.headings import UNITS, Heading, heading
from simkit.formats.tabular.layout import Layout, agreed_factor
from simkit.measurements.observables import TYPE_UNITS


class Scalars(NamedTuple):
    """Measurements in the units of observations.csv, each with the row of the table that holds it."""

    rows: Ints
    types: pd.Categorical
    values: Floats
    sigmas: Floats
    truth: Floats | None = None

    def take(self, kept: Bools) -> Self:
        return type(self)(*(None if column is None else column[kept] for column in self))  # type: ignore[arg-type]


def _default_unit(layout: Layout, kind: str) -> str:
    """SI, unless a remark says otherwise."""
    if unit := layout.remarked_unit(kind):
        return unit
    lengths = layout.remarked_unit("range" if kind == "range_rate" else "x") if UNITS[kind] == "m/s" else ""
    if lengths and agreed_factor([lengths], "m") != 1:
        raise InputError(f"Lengths are in {lengths}, but the unit of {kind} is missing. Add a unit column.")
    return UNITS[kind]


def _kind(written: str, user_units: Mapping[str, str]) -> Heading:
    """What a cell of the type column stands for."""
    own = {name.lower(): name for name in user_units}.get("_".join(written.lower().split()))
    if own:
        return Heading(own)
    if (found := heading(written)).role in UNITS:
        return found
    known = [*TYPE_UNITS, *user_units]
    advice = "" if intended(written[:40], known) else f" Is it an observable in Python? {HOW_TO_GIVE}"
    raise InputError(f"{written[:40]!r} is not a type. {suggest(written[:40], known)}{advice}")


def read_long(layout: Layout, user_units: Mapping[str, str] | None = None) -> Scalars:
    """The scalars of a table with a type and a value in each row. `user_units` adds types."""
    user_units = user_units or {}
    table = layout.table
    if "type" not in layout:
        raise InputError(f"{layout.name} has a value column but no type column. Add one.")
    roles = [role for role in ("value", "sigma", "truth") if role in layout]
    written = table.categories(layout.index["type"])
    units = table.categories(layout.index["unit"]) if "unit" in layout else layout.cell_units("unit")
    codes = np.zeros(len(table), np.int64)  # of rows that are alike in their type and units
    for column in (written, units, *map(layout.cell_units, roles)):
        if len(column.categories) > 1:
            codes = pd.factorize(codes * len(column.categories) + column.codes)[0]
    kinds, factors = [], []
    for row in np.unique(codes, return_index=True)[1].tolist():
        with located(table.at(row)):
            found = _kind(written[row], user_units)
            of_row = units[row] or found.unit
            own = layout.cell_units("value")[row] or of_row or layout["value"].unit
            stated = {role: [layout.cell_units(role)[row], layout[role].unit] for role in roles}
            if stated["value"][0]:
                stated["value"].append(of_row)
            target = user_units[found.role] if found.role in user_units else UNITS[found.role]
            usual = [own or (target if found.role in user_units else _default_unit(layout, found.role))]
            given = (each if any(each) else usual for each in stated.values())
            factors.append([agreed_factor(each, target) if any(each) else 1.0 for each in given])
        kinds.append(found.role)
    columns = {
        role: table.numbers(layout.index[role], required=role == "value") * factor
        for role, factor in zip(roles, np.array(factors)[codes].T, strict=True)
    }
    sigmas = columns.get("sigma", np.full(len(table), np.nan))
    return Scalars(
        np.arange(len(table)),
        pd.Categorical(kinds).take(codes),
        columns["value"],
        sigmas,
        columns.get("truth"),
    )


def vectors(layout: Layout, instants: Ints, scalars: Scalars, names: tuple[str, ...]) -> Ints:
    """For each vector whose components have these `names`, their places among the scalars; -1 if absent."""
    component = pd.Index(names).get_indexer(scalars.types.categories)[scalars.types.codes]
    places = np.flatnonzero(component >= 0)
    rows, component = scalars.rows[places], component[places]
    if "value" in layout:
        keys = pd.DataFrame({"time": instants[rows]})
        for role in ("site", "object"):
            if role in layout:
                keys[role] = layout.table.categories(layout.index[role]).codes[rows]
        keys["repeat"] = keys.assign(component=component).groupby([*keys, "component"]).cumcount()
        rows = keys.groupby(list(keys), sort=False).ngroup().to_numpy()
    distinct, vector = np.unique(rows, return_inverse=True)
    found = np.full((len(distinct), len(names)), -1)
    found[vector, component] = places
    return found


def gathered(column: Floats, places: Ints) -> Floats:
    """A column of the scalars at the places that `vectors` gives, with NaN for those that are absent."""
    return np.where(places >= 0, column[places], np.nan)


def require_whole(layout: Layout, scalars: Scalars, places: Ints, names: tuple[str, ...], why: str) -> None:
    """Refuse a vector that has only some of its components."""
    if (partial := (places < 0).any(axis=1) & (places >= 0).any(axis=1)).any():
        own = places[np.argmax(partial)]
        raise InputError(
            f"{layout.table.at(scalars.rows[own.max()])}: {names[int(np.argmin(own))]} is missing, and "
            f"{why}. Fill it in, or remove the rest of this measurement."
        )
