"""Ephemerides in CSV or Parquet, as truth.csv has them."""

from pathlib import Path

import numpy as np
import pandas as pd

from simkit.core.arrays import Floats, Ints
from simkit.core.errors import InputError
from simkit.core.parameters import STATE_NAMES
from simkit.core.text import Source
from simkit.dynamics.ephemeris import Ephemeris
from simkit.formats import states
from simkit.formats.options import ReadOptions, WriteOptions, choose_object
from simkit.formats.tabular import axes, fixes, saving, scalars
from simkit.formats.tabular.clocks import read_times
from simkit.formats.tabular.headings import POSITIONS, UNITS, VELOCITIES
from simkit.formats.tabular.layout import Layout, read_layout

_EXPECTED = (
    "An ephemeris is read from OEM, OPM, SP3, SPK, STK, Horizons, CPF, Starlink, or a table whose header "
    "names a time and x_m, y_m, z_m, with vx_m_s, vy_m_s, vz_m_s if there are velocities."
)


def _of_one_object(layout: Layout, wanted: str | None) -> tuple[Layout, str]:
    """The rows of one object, or of one sample of a data set, and its name."""
    table = layout.table
    if "object" in layout:
        column = layout.index["object"]
    elif "sample" in table.names and layout.is_ours:
        column = list(table.names).index("sample")
    else:
        return layout, table.notes.get("name", "")
    objects = table.categories(column)
    name = choose_object(list(objects.categories), wanted, layout.name)
    return layout.take(np.asarray(objects == name)), name


def _wide(layout: Layout) -> tuple[Ints, Floats]:
    columns = np.full((len(layout.table), 6), np.nan)
    for index, role in enumerate(STATE_NAMES if any(role in layout for role in VELOCITIES) else POSITIONS):
        if role not in layout:
            raise InputError(f"{layout.name} has no {role} column. {_EXPECTED}")
        columns[:, index] = layout.numbers(role, UNITS[role], required=role in POSITIONS)
    return np.arange(len(columns)), columns


def _long(layout: Layout, instants: Ints) -> tuple[Ints, Floats]:
    found = scalars.read_long(layout)
    places = scalars.vectors(layout, instants, found, STATE_NAMES)
    scalars.require_whole(layout, found, places[:, :3], POSITIONS, "a state needs it")
    if not len(places := places[places[:, 0] >= 0]):
        raise InputError(f"{layout.name} has no rows of the types x, y and z. {_EXPECTED}")
    return found.rows[places[:, 0]], scalars.gathered(found.values, places)


def read(source: Source, options: ReadOptions) -> Ephemeris:
    """The states in a wide or a long table, turned from the frame that it or the caller names."""
    layout = fixes.without_missing(read_layout(source, options, {"x", "value"}, _EXPECTED))
    layout, name = _of_one_object(layout, options.object)
    instants, epoch, _ = read_times(layout, options.epoch)
    rows, columns = _wide(fixes.with_units(layout, instants)) if "x" in layout else _long(layout, instants)
    frame = axes.frame_of_states(layout, options)
    instants, columns = states.in_order(instants[rows], columns, lambda row: layout.table.at(rows[row]))
    return Ephemeris(
        instants, states.to_gcrf(frame, instants, columns, options.orientation), name, epoch=epoch
    )


def _columns(ephemeris: Ephemeris, options: WriteOptions) -> pd.DataFrame:
    """Those of truth.csv; and for other axes than GCRF's, one that names them."""
    states.report_lost_covariance(ephemeris, "A table")
    if options.frame == "GCRF":
        return ephemeris.to_frame()
    return states.on_axes(ephemeris, options).to_frame().assign(frame=options.frame)


def write_csv(ephemeris: Ephemeris, path: Path, options: WriteOptions) -> None:
    saving.write_csv(_columns(ephemeris, options), path)


def write_parquet(ephemeris: Ephemeris, path: Path, options: WriteOptions) -> None:
    """The name, the frame and the time scale go into its metadata."""
    notes = {"name": options.name, "frame": options.frame, "time_scale": "UTC"}
    saving.write_parquet(_columns(ephemeris, options), path, notes)
