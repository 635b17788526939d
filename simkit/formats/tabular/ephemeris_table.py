"""Ephemerides in CSV or Parquet, as truth.csv has them."""

from pathlib import Path

import numpy as np

from simkit.core.errors import InputError, suggest
from simkit.core.parameters import STATE_NAMES
from simkit.core.text import Source
from simkit.dynamics.ephemeris import Ephemeris
from simkit.environment.frames import FRAMES
from simkit.formats import states
from simkit.formats.ccsds import parsing
from simkit.formats.options import ReadOptions, WriteOptions, choose_object
from simkit.formats.tabular import saving
from simkit.formats.tabular.layout import read_layout

_EXPECTED = (
    "An ephemeris is read from OEM, OPM, SP3, SPK, or a table whose header names a time and "
    "x_m, y_m, z_m, with vx_m_s, vy_m_s, vz_m_s if there are velocities."
)


def read(source: Source, options: ReadOptions) -> Ephemeris:
    """The states in a table, which are in GCRF unless a `frame` column says otherwise."""
    layout = read_layout(source, options, {"x"}, _EXPECTED)
    table = layout.table
    columns = np.full((len(table), 6), np.nan)
    has_velocities = any(role in layout for role in STATE_NAMES[3:])
    roles = STATE_NAMES if has_velocities else STATE_NAMES[:3]
    for index, role in enumerate(roles):
        if role not in layout:
            raise InputError(f"{source.name} has no {role} column. {_EXPECTED}")
        columns[:, index] = layout.numbers(role, "m" if index < 3 else "m/s", required=index < 3)
    if not (frame := parsing.frame_name(stated := layout.constant("frame", "GCRF"))):
        raise InputError(f"{source.name}: the frame {stated[:20]!r} is not supported. {suggest('', FRAMES)}")
    instants, epoch = layout.instants(options.epoch)
    name, rows = table.notes.get("name", ""), np.arange(len(table))
    if "object" in layout:
        objects = table.categories(layout.index["object"])
        name = choose_object(list(objects.categories), options.object, source.name)
        rows = rows[objects == name]
    instants, columns = states.in_order(instants[rows], columns[rows], lambda row: table.at(rows[row]))
    return Ephemeris(
        instants, states.to_gcrf(frame, instants, columns, options.orientation), name, epoch=epoch
    )


def write_csv(ephemeris: Ephemeris, path: Path, options: WriteOptions) -> None:
    """Write truth.csv."""
    states.report_lost_covariance(ephemeris, "CSV")
    saving.write_csv(ephemeris.to_frame(), path)


def write_parquet(ephemeris: Ephemeris, path: Path, options: WriteOptions) -> None:
    """Write the columns of truth.csv as Parquet, with the name, frame and time scale in its metadata."""
    states.report_lost_covariance(ephemeris, "Parquet")
    saving.write_parquet(
        ephemeris.to_frame(), path, {"name": options.name, "frame": "GCRF", "time_scale": "UTC"}
    )
