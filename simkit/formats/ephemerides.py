"""Reading and writing tables of states. To add a format, add it to `READERS` or `WRITERS`."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

from simkit.core.errors import InputError, suggest
from simkit.core.text import Source
from simkit.dynamics.ephemeris import Ephemeris
from simkit.environment.orientation import IERS, Orientation
from simkit.formats import sp3, spk
from simkit.formats.ccsds import oem, opm
from simkit.formats.options import ReadOptions, WriteOptions
from simkit.formats.tabular import cells, ephemeris_table

Reader = Callable[[Source, ReadOptions], Ephemeris]

# A test of the content, and the reader to use if it passes. Binary formats come first.
READERS: Sequence[tuple[Callable[[Source], bool], Reader]] = (
    (cells.is_parquet, ephemeris_table.read),
    (spk.recognises, spk.read),
    (oem.recognises, oem.read),
    (opm.recognises, opm.read),
    (sp3.recognises, sp3.read),
)
WRITERS: Mapping[str, Callable[[Ephemeris, Path, WriteOptions], None]] = {
    "csv": ephemeris_table.write_csv,
    "parquet": ephemeris_table.write_parquet,
    "oem": oem.write_kvn,
    "oem-xml": oem.write_xml,
    "opm": opm.write,
    "spk": spk.write,
}


def reader_for(source: Source) -> Reader:
    """The reader that the content calls for; that of tables if no other format claims it."""
    return next((read for recognises, read in READERS if recognises(source)), ephemeris_table.read)


def read_ephemeris(
    path: str | Path,
    *,
    object: str | None = None,
    epoch: int | None = None,
    columns: Sequence[str] | None = None,
    step: float = 60.0,
    orientation: Orientation = IERS,
) -> Ephemeris:
    """The GCRF states in an OEM, OPM, SP3, SPK, CSV or Parquet file, recognised by its content.

    `object` picks one of several objects. `epoch` and `columns` serve a table with only elapsed times or no
    header. `step` is the spacing, in seconds, at which SPK segments that store no states are sampled.
    `orientation` turns Earth-fixed states; pass `scenario.orientation` for a scenario's own.
    """
    source = Source(path)
    return reader_for(source)(
        source, ReadOptions(object=object, epoch=epoch, columns=columns, step=step, orientation=orientation)
    )


def write_ephemeris(
    ephemeris: Ephemeris,
    path: str | Path,
    format: str,
    *,
    name: str = "",
    created: int | None = None,
    naif_id: int = -999,
) -> None:
    """Write an ephemeris in one of the `WRITERS` formats. The same input gives the same bytes.

    `name` replaces the ephemeris's own, `created` is the instant for a CCSDS CREATION_DATE, and `naif_id` is
    the object's code in an SPK.
    """
    if not isinstance(ephemeris, Ephemeris):
        raise InputError(f"Expected an Ephemeris; got {type(ephemeris).__name__}. Try its `.ephemeris`.")
    if format not in WRITERS:
        raise InputError(f"{format!r} is not an ephemeris format. {suggest(format, WRITERS)}")
    if not len(ephemeris):
        raise InputError(f"There are no states to write to {path}.")
    options = WriteOptions(name=name or ephemeris.name, created=created, naif_id=naif_id)
    WRITERS[format](ephemeris, Path(path), options)
