"""Observations in CSV or Parquet: long (one row a scalar) or wide (one column a type)."""

from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from simkit.core.arrays import Floats
from simkit.core.errors import InputError, located, suggest, warn
from simkit.core.spelling import intended
from simkit.core.text import Source
from simkit.formats.options import ReadOptions, WriteOptions
from simkit.formats.tabular import axes, fixes, saving
from simkit.formats.tabular.clocks import read_times
from simkit.formats.tabular.headings import POSITIONS, UNITS, VELOCITIES, Heading
from simkit.formats.tabular.layout import Layout, read_layout
from simkit.formats.tabular.scalars import Scalars, read_long
from simkit.measurements.link import PATHS
from simkit.measurements.observables import TYPE_UNITS
from simkit.measurements.observations import Observations, file_factors

_LINK = {
    "frequency": ("frequency_hz", "Hz"),
    "turnaround_ratio": ("turnaround_ratio", ""),
    "count_interval": ("count_interval_s", "s"),
}
_MEASUREMENTS = {*TYPE_UNITS, "value", "frequency", "received_frequency"} - {*VELOCITIES}
_FLAGS = ("fix", "status")
_EXPECTED = (
    "Observations are read from TDM, GMD, IOD, an ephemeris, or a table whose header names a time "
    "(time, t_s, mjd, jd, unix_time, gps_week and tow) and either type and value or measurements such as "
    "range_km. For a table with no header, give `columns`."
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


def _sigma_role(layout: Layout, kind: str, kinds: Collection[str]) -> str | None:
    """The column of a type's sigmas. A plain `sigma` serves a lone type, or the axes of a position."""
    roles = [f"sigma {kind}"]
    if kind in (*POSITIONS, *VELOCITIES):
        roles.append("sigma position" if kind in POSITIONS else "sigma velocity")
    if kind not in VELOCITIES and "sigma" in layout:
        if len({*kinds} - {*VELOCITIES}) > 1 and not {*kinds} <= {*POSITIONS, *VELOCITIES}:
            raise _misplaced(layout)
        roles.append("sigma")
    return next((role for role in roles if role in layout), None)


def _misplaced(layout: Layout) -> InputError:
    return InputError(
        f"{layout.name}: a wide table names units and sigmas in its header, "
        "as in range_km and sigma_range_m. Rename or remove the unit or sigma column."
    )


def _wide(layout: Layout, labels: dict[str, NDArray[Any]], options: ReadOptions) -> Scalars:
    if "unit" in layout:
        raise _misplaced(layout)
    measured = {role: layout.numbers(role, unit) for role, unit in UNITS.items() if role in layout}
    if received := _received_role(layout):
        measured["doppler"] = _doppler(layout, received, labels, options)
    sigmas = np.full((len(layout.table), len(measured)), np.nan)
    for index, kind in enumerate(measured):
        if role := _sigma_role(layout, kind, measured):
            sigmas[:, index] = layout.numbers(role, UNITS[kind])
    values = np.column_stack(list(measured.values()))
    rows, kinds = np.nonzero(~np.isnan(values))
    return Scalars(rows, pd.Categorical(list(measured)).take(kinds), values[rows, kinds], sigmas[rows, kinds])


def _report_unread(layout: Layout, used: Collection[str]) -> None:
    columns = () if "value" in layout else zip(layout.table.names, layout.headings, strict=True)
    unread = [name for name, found in columns if _is_label(layout, found, used) and found.role not in _FLAGS]
    if unread:
        warn(f"{layout.name}: not read as measurements: {', '.join(map(repr, unread))}.")


def _without_spare_velocities(layout: Layout, scalars: Scalars) -> Scalars:
    """The velocities in a wide table of states are measurements only if it gives them sigmas."""
    spare = scalars.types.isin(VELOCITIES)
    if "value" in layout or not spare.any() or (scalars.sigmas[spare] > 0).any():
        return scalars
    warn(
        f"{layout.name}: its velocities have no sigmas, and were left out. To fit them, add a [[tracking]] "
        'table with type = "velocity" and a sigma.'
    )
    return scalars.take(~spare)


def _is_label(layout: Layout, found: Heading, used: Collection[str]) -> bool:
    """Whether a column is only carried along. `used` are the roles that gave the times."""
    measured = found.role.removeprefix("sigma ") in (*UNITS, "position", "velocity")
    if "value" in layout and found.role in UNITS:
        return True
    consumed = (*used, "frame", "time_scale", *(["second"] if "year" in used else []))
    if found.secondary and found.role not in consumed:
        return "value" in layout or not measured
    return not found.role


def _paths(layout: Layout) -> NDArray[Any]:
    written = layout.table.categories(layout.index["path"])
    paths = ["-".join(text.lower().replace("_", " ").split()) for text in written.categories]
    for code, path in enumerate(paths):
        if path not in ("", *PATHS):
            place = layout.table.at(int(np.argmax(written.codes == code)))
            raise InputError(f"{place}: {path[:40]!r} is not a path. {suggest('', PATHS)}")
    return np.asarray(np.array(paths, object)[written.codes])


def _labels(layout: Layout, used: Collection[str]) -> dict[str, NDArray[Any]]:
    table, labels = layout.table, {}
    for column, found in enumerate(layout.headings):
        name, role = table.names[column], found.role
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
        elif _is_label(layout, found, used):
            labels[name] = table.inferred(column)
            if (near := intended(name, ("site", "sigma", "path", "unit"))) and near not in layout:
                warn(f"{layout.name}: column {name!r} is only carried along. Did you mean {near!r}?")
    return labels


def measured_roles(source: Source, options: ReadOptions) -> set[str]:
    """The roles of a table's columns that hold measurements."""
    return _MEASUREMENTS & set(read_layout(source, options, _MEASUREMENTS, _EXPECTED).index)


def read(source: Source, options: ReadOptions) -> Observations:
    """The observations in a table."""
    layout = fixes.without_missing(read_layout(source, options, _MEASUREMENTS, _EXPECTED))
    instants, epoch, clock = read_times(layout, options.epoch)
    layout = fixes.with_units(fixes.without_unclear_velocities(layout, instants), instants)
    table, labels = layout.table, _labels(layout, clock)
    scalars = read_long(layout, options.user_units) if "value" in layout else _wide(layout, labels, options)
    if not options.velocities:
        scalars = _without_spare_velocities(layout, scalars)
    if (wrong := scalars.sigmas <= 0).any():
        place = table.at(scalars.rows[np.argmax(wrong)])
        raise InputError(f"{place}: a sigma must be positive. Leave it blank if it is unknown.")
    scalars = axes.to_gcrf(layout, instants, scalars, options)
    _report_unread(layout, clock)
    rows, types, values, sigmas, truth = scalars
    types = types.remove_unused_categories()
    if "site" in layout:
        sites = table.categories(layout.index["site"]).take(rows)
    else:
        sites = pd.Categorical([""]).repeat(len(rows))
    factor = file_factors(types, options.user_units)
    with located(source.name):
        return Observations.build(
            instants[rows],
            sites.remove_unused_categories(),
            types,
            values * factor,
            sigmas * factor,
            truth=None if truth is None else truth * factor,
            labels={name: column[rows] for name, column in labels.items()},
            epoch=epoch,
            user_units=options.user_units,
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
        "units": ", ".join(f"{kind} {unit}" for kind, unit in observations.units.items()),
        "conventions": "Times are of reception. Two-way range and range rate are half the round trip.",
    }
    saving.write_parquet(observations.to_frame(), path, notes)
