"""Deciding what a file holds, and which format it is to become."""

from collections.abc import Sequence
from pathlib import Path
from typing import Literal

from simkit.core import compression
from simkit.core.errors import InputError, suggest
from simkit.core.text import Source
from simkit.formats import catalogue, ephemerides, observations
from simkit.formats.options import ReadOptions
from simkit.formats.tabular import cells, ephemeris_table, observation_table

Content = Literal["observations", "states", "elements"]
_EXTENSIONS = {"bsp": "spk", "pq": "parquet", "e": "stk"}


def content_of(source: Source, columns: Sequence[str] | None = None) -> Content:
    """What a file holds. A table holds states if it has positions and no other measurement."""
    if ephemerides.reader_for(source) is not ephemeris_table.read:
        return "states"
    if observations.reader_for(source) is not observation_table.read:
        return "observations"
    if not cells.is_parquet(source) and catalogue.recognises(source):
        return "elements"
    measured = observation_table.measured_roles(source, ReadOptions(columns=columns))
    return "states" if measured <= {"x", "y", "z"} else "observations"


def plan(
    source: Path, target: Path, format: str | None = None, columns: Sequence[str] | None = None
) -> tuple[Content, str]:
    """What `source` holds, and the format for `target`: the one named, or else its extension's, less .gz."""
    content = content_of(Source(source), columns)
    if target.is_dir() or not target.parent.is_dir():
        raise InputError(f"{target} cannot be written. Name a file in a folder that exists.")
    if target.exists() and target.samefile(source):
        raise InputError(f"{target} is the file being read. Give the new file another name.")
    offered = {
        "observations": [*observations.WRITERS],
        "states": [*ephemerides.WRITERS],
        "elements": ["tle"],
    }[content]
    wanted = (format or compression.inner_name(target).suffix.removeprefix(".")).lower()
    if wanted == "xml":
        wanted = next((name for name in offered if name.endswith("-xml")), wanted)
    if (wanted := _EXTENSIONS.get(wanted, wanted)) not in offered:
        raise InputError(
            f"{source} holds {content}, which cannot be written as {wanted!r}. Name the format with the "
            f"extension or with --to. {suggest('', offered)}"
        )
    return content, wanted
