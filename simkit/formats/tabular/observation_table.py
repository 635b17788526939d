"""Observations in CSV or Parquet: long (one row a scalar) or wide (one column a type)."""

import difflib
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from simkit.core.arrays import Floats, Ints
from simkit.core.errors import InputError, located, suggest, warn
from simkit.core.text import Source
from simkit.formats.options import ReadOptions, WriteOptions
from simkit.formats.tabular import saving
from simkit.formats.tabular.headings import heading, unit_factor
from simkit.formats.tabular.layout import Layout, read_layout
from simkit.measurements.link import PATHS
from simkit.measurements.observables import TYPE_UNITS
from simkit.measurements.observations import Observations, file_factors

_LINK = {
    "frequency": ("frequency_hz", "Hz"),
    "turnaround_ratio": ("turnaround_ratio", ""),
    "count_interval": ("count_interval_s", "s"),
}
_MEASUREMENTS = {*TYPE_UNITS, "value", "frequency", "received_frequency"}
_EXPECTED = (
    "Observations are read from TDM, GMD, IOD, an ephemeris, or a table whose header names a time "
    "(time, t_s, mjd, jd) and either type and value or measurements such as range_km. "
    "For a table with no header, give `columns`."
)
# Table rows, types, values, sigmas and noise-free values, in the units of observations.csv.
_Scalars = tuple[Ints, pd.Categorical, Floats, Floats, Floats | None]


def _long(layout: Layout) -> _Scalars:
    table, name = layout.table, layout.table.source.name
    if "type" not in layout:
        raise InputError(f"{name} has a value column but no type column. Add one.")
    written = table.categories(layout.index["type"])
    units = (
        table.categories(layout.index["unit"])
        if "unit" in layout
        else pd.Categorical([""]).repeat(len(table))
    )
    codes, pairs = pd.factorize(written.codes.astype(np.int64) * len(units.categories) + units.codes)
    kinds, factors = [], []
    for code in range(len(pairs)):
        row = int(np.argmax(codes == code))
        kind, unit = heading(written[row])
        with located(table.at(row)):
            if kind not in TYPE_UNITS:
                raise InputError(
                    f"{written[row][:40]!r} is not a type. {suggest(written[row][:40], TYPE_UNITS)}"
                )
            own = units[row] or unit or layout.unit("value") or TYPE_UNITS[kind]
            stated = [layout.unit(role) if role in layout else "" for role in ("value", "sigma", "truth")]
            factors.append([unit_factor(given or own, TYPE_UNITS[kind]) for given in stated])
        kinds.append(kind)
    value, sigma, truth = np.array(factors)[codes].T
    return (
        np.arange(len(table)),
        pd.Categorical(kinds).take(codes),
        table.numbers(layout.index["value"], required=True) * value,
        table.numbers(layout.index["sigma"]) * sigma if "sigma" in layout else np.full(len(table), np.nan),
        table.numbers(layout.index["truth"]) * truth if "truth" in layout else None,
    )


def _received_role(layout: Layout) -> str | None:
    """The column that holds a received frequency, if one does."""
    if "received_frequency" in layout:
        return "received_frequency"
    measured = any(role in TYPE_UNITS or role == "value" for role in layout.index)
    return "frequency" if "frequency" in layout and not measured else None


def _doppler(layout: Layout, role: str, labels: dict[str, NDArray[Any]], options: ReadOptions) -> Floats:
    """Received minus nominal frequency. Completes `labels` with the link that this rests on."""
    name, count = layout.table.source.name, len(layout.table)
    if "doppler" in layout:
        raise InputError(f"{name} has both a Doppler and a received frequency column. Remove one.")
    for label, given in (("frequency_hz", options.frequency), ("turnaround_ratio", options.turnaround_ratio)):
        if given is not None:
            labels[label] = np.nan_to_num(labels.get(label, np.full(count, np.nan)), nan=given)
    received = layout.numbers(role, "Hz")
    nominal = labels.get("frequency_hz", np.nan) * np.nan_to_num(labels.get("turnaround_ratio", 1.0), nan=1.0)
    if (np.isnan(nominal) & ~np.isnan(received)).any():
        raise InputError(f"{name} holds received frequencies. Give the nominal one, in Hz, as `frequency`.")
    shift: Floats = received - nominal
    if (far := np.abs(shift) > 1e-3 * nominal).any():  # 300 km/s
        row = int(np.argmax(far))
        raise InputError(
            f"{layout.table.at(row)}: {received[row]:.10g} Hz is too far from the nominal "
            f"{nominal[row]:.10g} Hz for a Doppler shift. Check `frequency`, `turnaround_ratio` and the unit."
        )
    return shift


def _wide(layout: Layout, labels: dict[str, NDArray[Any]], options: ReadOptions) -> _Scalars:
    table = layout.table
    measured = {role: layout.numbers(role, TYPE_UNITS[role]) for role in TYPE_UNITS if role in layout}
    if received := _received_role(layout):
        measured["doppler"] = _doppler(layout, received, labels, options)
    if "unit" in layout or ("sigma" in layout and len(measured) > 1):
        raise InputError(
            f"{table.source.name}: a wide table names units and sigmas in its header, "
            "as in range_km and sigma_range_m. Rename or remove the unit or sigma column."
        )
    sigmas = np.full((len(table), len(measured)), np.nan)
    for index, kind in enumerate(measured):
        if role := next((role for role in (f"sigma {kind}", "sigma") if role in layout), None):
            sigmas[:, index] = layout.numbers(role, TYPE_UNITS[kind])
    unused = [
        name
        for name, (role, _) in zip(table.names, layout.headings, strict=True)
        if role in ("", "vx", "vy", "vz")
    ]
    if unused:
        warn(f"{table.source.name}: not read as measurements: {', '.join(map(repr, unused))}.")
    values = np.column_stack(list(measured.values()))
    rows, kinds = np.nonzero(~np.isnan(values))
    return rows, pd.Categorical(list(measured)).take(kinds), values[rows, kinds], sigmas[rows, kinds], None


def _paths(layout: Layout) -> NDArray[Any]:
    written = layout.table.categories(layout.index["path"])
    paths = ["-".join(text.lower().replace("_", " ").split()) for text in written.categories]
    for code, path in enumerate(paths):
        if path not in ("", *PATHS):
            place = layout.table.at(int(np.argmax(written.codes == code)))
            raise InputError(f"{place}: {path[:40]!r} is not a path. {suggest('', PATHS)}")
    return np.asarray(np.array(paths, object)[written.codes])


def _labels(layout: Layout) -> dict[str, NDArray[Any]]:
    table, labels = layout.table, {}
    for column, (role, _) in enumerate(layout.headings):
        name = table.names[column]
        if role == "path":
            labels["path"] = _paths(layout)
        elif role == "object":
            labels["object"] = table.texts(column)
        elif role in _LINK and role != _received_role(layout):
            label, unit = _LINK[role]
            labels[label] = layout.numbers(role, unit)
            if (wrong := labels[label] < 0 if role == "count_interval" else labels[label] <= 0).any():
                raise InputError(
                    f"{table.at(int(np.argmax(wrong)), column)}: this must be positive or blank."
                )
        elif not role or ("value" in layout and role in TYPE_UNITS):
            labels[name] = table.inferred(column)
            for near in difflib.get_close_matches(name.lower(), ("site", "sigma", "path", "unit"), 1, 0.75):
                if near not in layout:
                    warn(
                        f"{table.source.name}: column {name!r} is only carried along. Did you mean {near!r}?"
                    )
    return labels


def measured_roles(source: Source, options: ReadOptions) -> set[str]:
    """The roles of a table's columns that hold measurements."""
    return _MEASUREMENTS & set(read_layout(source, options, _MEASUREMENTS, _EXPECTED).index)


def read(source: Source, options: ReadOptions) -> Observations:
    """The observations in a table."""
    layout = read_layout(source, options, _MEASUREMENTS, _EXPECTED)
    table = layout.table
    if (frame := layout.constant("frame", "GCRF")) not in ("GCRF", "ICRF"):
        raise InputError(f"{source.name} is in the frame {frame[:20]!r}, but a table must be on GCRF axes.")
    instants, epoch = layout.instants(options.epoch)
    labels = _labels(layout)
    rows, types, values, sigmas, truth = (
        _long(layout) if "value" in layout else _wide(layout, labels, options)
    )
    if (sigmas <= 0).any():
        place = table.at(rows[np.argmax(sigmas <= 0)])
        raise InputError(f"{place}: a sigma must be positive. Leave it blank if it is unknown.")
    if "site" in layout:
        sites = table.categories(layout.index["site"]).take(rows)
    else:
        sites = pd.Categorical([""]).repeat(len(rows))
    factor = file_factors(types)
    with located(source.name):
        return Observations.build(
            instants[rows],
            sites.remove_unused_categories(),
            types.remove_unused_categories(),
            values * factor,
            sigmas * factor,
            truth=None if truth is None else truth * factor,
            labels={name: column[rows] for name, column in labels.items()},
            epoch=epoch,
        )


def write_csv(observations: Observations, path: Path, options: WriteOptions) -> None:
    """Write observations.csv."""
    saving.write_csv(observations.to_frame(), path)


def write_parquet(observations: Observations, path: Path, options: WriteOptions) -> None:
    """Write the columns of observations.csv as Parquet, with the conventions in its metadata."""
    notes = {
        "name": options.name,
        "time_scale": "UTC",
        "frame": "GCRF",
        "units": ", ".join(f"{kind} {unit}" for kind, unit in TYPE_UNITS.items()),
        "conventions": "Times are of reception. Two-way range and range rate are half the round trip.",
    }
    saving.write_parquet(observations.to_frame(), path, notes)
