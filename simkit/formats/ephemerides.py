"""Reading and writing tables of states. To add a format, add it to `READERS` or `WRITERS`."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from simkit.core.compression import packed_if_named
from simkit.core.errors import InputError, suggest
from simkit.core.settings import path_argument, text_argument
from simkit.core.text import Source
from simkit.dynamics.ephemeris import Ephemeris
from simkit.environment.dates import instant_argument
from simkit.environment.orientation import IERS, Orientation
from simkit.formats import cpf, horizons, segments, sp3, spk, starlink, stk, unread, velocities
from simkit.formats.arguments import read_options
from simkit.formats.ccsds import oem, opm
from simkit.formats.options import ReadOptions, WriteOptions
from simkit.formats.tabular import cells, ephemeris_table
from simkit.formats.tabular.aliases import frame_argument
from simkit.formats.tabular.dataframes import source_of

Reader = Callable[[Source, ReadOptions], Ephemeris]

# A test of the content, and the reader to use if it passes. Binary formats come first.
READERS: Sequence[tuple[Callable[[Source], bool], Reader]] = (
    (cells.is_parquet, ephemeris_table.read),
    (spk.recognises, spk.read),
    (unread.recognises, unread.refuse),
    (oem.recognises, oem.read),
    (opm.recognises, opm.read),
    (sp3.recognises, sp3.read),
    (stk.recognises, stk.read),
    (horizons.recognises, horizons.read),
    (cpf.recognises, cpf.read),
    (starlink.recognises, starlink.read),
)
WRITERS: Mapping[str, Callable[[Ephemeris, Path, WriteOptions], None]] = {
    "csv": ephemeris_table.write_csv,
    "parquet": ephemeris_table.write_parquet,
    "oem": oem.write_kvn,
    "oem-xml": oem.write_xml,
    "oem-gmat": oem.write_for_gmat,
    "opm": opm.write,
    "spk": spk.write,
    "stk": stk.write,
    "sp3": sp3.write,
}
_TABLES = ("csv", "parquet")
WRITTEN_FRAMES = ("GCRF", "EME2000", "TEME", "ITRF")
_ONLY_FRAME = {"oem-gmat": "EME2000", "spk": "GCRF", "sp3": "ITRF"}


def reader_for(source: Source) -> Reader:
    """The reader that the content calls for; that of tables if no other format claims it."""
    return next((read for recognises, read in READERS if recognises(source)), ephemeris_table.read)


def read_states(source: Source, options: ReadOptions) -> Ephemeris:
    """The ephemeris in a file of any format, with its velocities checked against its positions."""
    read = reader_for(source)
    try:
        ephemeris = read(source, options)
    except InputError:
        if read is ephemeris_table.read and not cells.is_parquet(source):
            unread.refuse_other_content(source)
        raise
    return velocities.checked(ephemeris, source.name, options.orientation)


def read_ephemeris(
    path: str | Path | pd.DataFrame,
    *,
    object: str | None = None,
    epoch: Any = None,
    columns: Sequence[str] | None = None,
    step: Any = 60.0,
    frame: str | None = None,
    orientation: Orientation = IERS,
) -> Ephemeris:
    """The GCRF states in a DataFrame, or in a file of any format, which may be a gzip.

    `object` picks one of several objects. `epoch` and `columns` serve a table with only elapsed times or no
    header. `step` is the spacing, in seconds, at which SPK segments that store no states are sampled.
    `frame` is that of a file which names none. `orientation` turns Earth-fixed states; pass
    `scenario.orientation` for a scenario's own.
    """
    options = read_options(
        object=object, epoch=epoch, columns=columns, step=step, frame=frame, orientation=orientation
    )
    return read_states(source_of(path), options)


def write_ephemeris(
    ephemeris: Ephemeris | pd.DataFrame,
    path: str | Path,
    format: str,
    *,
    name: str = "",
    created: Any = None,
    naif_id: int = -999,
    frame: str | None = None,
    orientation: Orientation = IERS,
) -> None:
    """Write an ephemeris in one of the `WRITERS` formats. The same input gives the same bytes.

    `name` replaces the ephemeris's own, `created` is the instant for a CCSDS CREATION_DATE, and `naif_id` is
    the object's code in an SPK. `frame` is one of `WRITTEN_FRAMES`: by default GCRF, or the only one that the
    format allows. `orientation` turns states into ITRF. A path that ends in .gz is packed.
    """
    if isinstance(ephemeris, pd.DataFrame):
        ephemeris = read_ephemeris(ephemeris, orientation=orientation)
    path, name, created = (
        path_argument(path),
        text_argument(name, "name"),
        instant_argument(created, "created"),
    )
    if not isinstance(ephemeris, Ephemeris):
        raise InputError(f"Expected an Ephemeris; got {type(ephemeris).__name__}. Try its `.ephemeris`.")
    if text_argument(format, "format") not in WRITERS:
        raise InputError(f"{format!r} is not an ephemeris format. {suggest(format, WRITERS)}")
    if not len(ephemeris):
        raise InputError(f"There are no states to write to {path}.")
    if format not in _TABLES and (np.diff(ephemeris.times) < 0).any():
        raise InputError(f"The format {format} needs times that increase. Sort the ephemeris.")
    if format not in _TABLES and not np.isfinite(ephemeris.states[:, :3]).all():
        raise InputError(f"The format {format} needs a position in every row. Drop the rows that have none.")
    frame = _ONLY_FRAME.get(format, "GCRF") if frame is None else frame_argument(frame, WRITTEN_FRAMES)
    if _ONLY_FRAME.get(format, frame) != frame:
        raise InputError(
            f"The format {format} is written only in {_ONLY_FRAME[format]}. Write {frame} as oem or stk."
        )
    options = WriteOptions(
        name=name or ephemeris.name, created=created, naif_id=naif_id, frame=frame, orientation=orientation
    )
    if format in _TABLES:
        segments.report_lost_structure(ephemeris, path.name)
    with packed_if_named(path) as plain:
        WRITERS[format](ephemeris, plain, options)
