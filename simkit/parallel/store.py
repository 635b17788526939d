"""Where the finished parts of a study are kept: in a folder, from which it can be resumed, or in memory.

A part is the Parquet files, one for each table, of a range of trials or samples. Each is written whole or
not at all, and carries the fingerprint of its study.
"""

import hashlib
import json
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from simkit.core.documents import write_json
from simkit.core.errors import InputError
from simkit.core.files import replacing
from simkit.scenario.manifest import read_manifest

PART_FORMAT = 1
_PART = re.compile(r"part-(\d{10})-(\d{10})\.parquet")
_OTHER_FOLDER = "Choose another folder, or delete this one to start again."
# Keys that alter no trial and no sample, so that they may change between runs into one folder.
_FREE_KEYS = {"montecarlo": ("trials", "false_alarm", "sweep"), "dataset": ("samples",)}


def _identity(manifest: Mapping[str, Any]) -> dict[str, Any]:
    """What must agree for the results of two runs to go together."""
    scenario = {key: value for key, value in manifest["scenario"].items() if key != "description"}
    for table, free in _FREE_KEYS.items():
        scenario[table] = {key: value for key, value in scenario[table].items() if key not in free}
    return {
        "the command": manifest["job"],
        **{f"the version of {name}": version for name, version in manifest["versions"].items()},
        **{f"the scenario's {key!r}": value for key, value in scenario.items()},
        **({"the estimator": manifest["estimator"]} if manifest.get("estimator") else {}),
        "the content of an input file": manifest["inputs"],
        **{f"the model {name!r}": code for name, code in manifest.get("models", {}).items()},
    }


def fingerprint(manifest: Mapping[str, Any]) -> str:
    text = json.dumps([PART_FORMAT, _identity(manifest)], sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()


def require_same_study(folder: Path, manifest: Mapping[str, Any], results: Iterable[str]) -> None:
    """Refuse a folder that holds another study, or any of the files `results` of unknown origin."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file. Name a folder for the results.")
    path = folder / "manifest.json"
    if not path.exists():
        if present := [name for name in results if (folder / name).exists()]:
            raise InputError(
                f"{folder} holds {present[0]}, but no manifest.json to vouch for it. {_OTHER_FOLDER}"
            )
        return
    try:
        theirs = _identity(read_manifest(path))
    except (ValueError, KeyError, TypeError, AttributeError):
        raise InputError(f"{path} is not a manifest of this version of simkit. {_OTHER_FOLDER}") from None
    ours = json.loads(json.dumps(_identity(manifest)))
    if changed := [key for key in ours | theirs if ours.get(key) != theirs.get(key)]:
        raise InputError(
            f"{folder} holds the results of another study: {changed[0]} differs. {_OTHER_FOLDER}"
        )


def encode(columns: Any, study: str, *, compact: bool = True) -> bytes:
    """An Arrow table, or a mapping of arrays, as a Parquet file marked with a study's fingerprint."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    def column(values: Any) -> Any:
        if values.ndim == 2:
            return pa.FixedSizeListArray.from_arrays(values.ravel(), values.shape[1])
        return pa.array(values, pa.string() if values.dtype == object else None)

    table = columns if isinstance(columns, pa.Table) else pa.table({k: column(v) for k, v in columns.items()})
    notes = {**(table.schema.metadata or {}), b"simkit.format": str(PART_FORMAT), b"simkit.study": study}
    texts = [field.name for field in table.schema if not pa.types.is_floating(field.type)]
    sink = pa.BufferOutputStream()
    pq.write_table(
        table.replace_schema_metadata(notes),
        sink,
        use_dictionary=[*texts, "sigma", "t_s"] if compact else ["reason", "warnings"],
        write_statistics=compact,
        write_page_checksum=True,
    )
    return bytes(sink.getvalue())


def missing(done: Iterable[range], count: int) -> list[range]:
    """The spans of range(count) that no part covers."""
    gaps, reached = [], 0
    for part in [*sorted(done, key=lambda part: part.start), range(count, count + 1)]:
        if reached < min(part.start, count):
            gaps.append(range(reached, min(part.start, count)))
        reached = max(reached, part.stop)
    return gaps


class Store:
    """The parts of one study. With no `folder` they stay in memory."""

    def __init__(self, folder: Path | None, manifest: Mapping[str, Any], tables: Sequence[str]) -> None:
        self.folder, self.tables, self._study = folder, tuple(tables), fingerprint(manifest)
        self._held: dict[tuple[str, range], bytes] = {}
        self.parts: list[range] = []

    def open(self, manifest: Mapping[str, Any], results: Sequence[str]) -> None:
        """Find the parts that an earlier run finished. `results` names the files made from them."""
        if self.folder is None:
            return
        require_same_study(self.folder, manifest, [*results, *self.tables])
        found = [self._sound_parts(table) for table in self.tables]
        self.parts = sorted(set.intersection(*found), key=lambda part: part.start)

    def begin(self, manifest: Mapping[str, Any], results: Sequence[str]) -> None:
        """Mark the folder as holding an unfinished study, and clear away what no longer describes it."""
        if self.folder is None:
            return
        self.folder.mkdir(parents=True, exist_ok=True)
        write_json(self.folder / "manifest.json", {**manifest, "complete": False})
        for name in results:
            (self.folder / name).unlink(missing_ok=True)
        for table in self.tables:
            (self.folder / table).mkdir(exist_ok=True)
            kept = {self._path(table, part) for part in self.parts}
            for path in (self.folder / table).iterdir():
                if _PART.fullmatch(path.name) and path not in kept:
                    path.unlink()
        for place in (self.folder, *(self.folder / table for table in self.tables)):
            for path in place.glob(f".{'[0-9a-f]' * 12}.partial.*"):  # left by a run that was killed
                path.unlink()

    def _sound_parts(self, table: str) -> set[range]:
        import pyarrow as pa
        import pyarrow.parquet as pq

        assert self.folder
        found = set()
        for path in (self.folder / table).glob("part-*"):
            if not (named := _PART.fullmatch(path.name)):
                continue
            try:
                notes = pq.read_metadata(path).metadata or {}
            except pa.ArrowInvalid:  # cut short, as by a power failure; it will be made again
                continue
            if notes.get(b"simkit.study") != self._study.encode():
                raise InputError(f"{path} belongs to another study. {_OTHER_FOLDER}")
            found.add(range(int(named[1]), int(named[2]) + 1))
        return found

    def _path(self, table: str, part: range) -> Path:
        return (self.folder or Path()) / table / f"part-{part.start:010}-{part.stop - 1:010}.parquet"

    def add(self, part: range, files: Mapping[str, bytes]) -> None:
        for table in self.tables:
            if self.folder is None:
                self._held[table, part] = files[table]
            else:
                with replacing(self._path(table, part)) as temporary:
                    temporary.write_bytes(files[table])
        self.parts.append(part)

    def content(self, table: str, part: range) -> bytes:
        return self._held[table, part] if self.folder is None else self._path(table, part).read_bytes()

    def read(self, table: str, parts: Iterable[range] | None = None) -> Iterator[tuple[range, Any]]:
        """Each part with its Arrow table, in order."""
        import pyarrow as pa
        import pyarrow.parquet as pq

        for part in sorted(self.parts if parts is None else parts, key=lambda part: part.start):
            source = pa.BufferReader(self.content(table, part))
            try:
                yield part, pq.ParquetFile(source, page_checksum_verification=True).read(use_threads=False)
            except (OSError, pa.ArrowInvalid):
                raise InputError(
                    f"{self._path(table, part)} is damaged. Delete it, and run the same command again."
                ) from None
