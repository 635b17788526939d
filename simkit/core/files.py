"""Where bundled data and caches live, and how files are written whole or not at all."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

PACKAGE = Path(__file__).resolve().parent.parent


def bundled(folder: str) -> Path:
    """The bundled `kernels`, `scenarios` or `tle` folder, in a wheel or in a checkout."""
    installed = PACKAGE / "_data" / folder
    return installed if installed.is_dir() else PACKAGE.parent / folder


def bundled_file(name: str | Path) -> Path | None:
    """The file that a name such as "bundled:tle/iss.tle" stands for; None for any other name."""
    text = str(name).replace("\\", "/")
    if not text.startswith("bundled:"):
        return None
    folder, _, rest = text.removeprefix("bundled:").partition("/")
    return bundled(folder) / rest


def bundled_scenarios() -> dict[str, Path]:
    """The scenarios that come with simkit, by name."""
    return {path.stem: path for path in sorted(bundled("scenarios").glob("*.toml"))}


def cache_folder() -> Path:
    """The folder for compiled kernels and parsed tables. Deleting it is always safe."""
    if chosen := os.environ.get("SIMKIT_CACHE"):
        return Path(chosen)
    base = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or Path.home() / ".cache"
    return Path(base) / "simkit"


class Stamp(NamedTuple):
    """A file as it is now: the key under which what was read from it may be reused."""

    path: Path
    modified: int
    size: int


def stamp(path: Path) -> Stamp:
    status = path.stat()
    return Stamp(path, status.st_mtime_ns, status.st_size)


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a temporary name beside `path`, which becomes `path` only if the block succeeds."""
    temporary = path.with_name(f".{uuid.uuid4().hex[:12]}.partial{path.suffix}")
    try:
        yield temporary
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    """Write UTF-8 with Unix line ends, whole or not at all."""
    with replacing(path) as temporary:
        temporary.write_text(text, encoding="utf-8", newline="\n")
