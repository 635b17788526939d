"""Reading and writing gzip files."""

import gzip
import io
import shutil
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from simkit.core import limits
from simkit.core.errors import InputError
from simkit.core.files import replacing

GZIP = b"\x1f\x8b"
_CHUNK = 2**18


def unpacked(data: bytes, name: str) -> bytes:
    """The content of a gzip, or else the data as they are."""
    if not data.startswith(GZIP):
        return data
    try:
        with gzip.GzipFile(fileobj=io.BytesIO(data)) as file:
            size = 0  # measured first, so that a file which is refused is never held
            while chunk := file.read(_CHUNK):
                if (size := size + len(chunk)) > limits.FILE_BYTES:
                    raise InputError(
                        f"{name} unpacks to over the limit of {limits.FILE_BYTES >> 20} MiB. Split it."
                    )
            file.seek(0)
            return file.read(size)
    except (OSError, EOFError, zlib.error):
        raise InputError(
            f"{name} is a gzip that is damaged or cut short. Copy it again, as binary."
        ) from None


def inner_name(path: Path) -> Path:
    """The path without the .gz that ends it, if one does."""
    return path.with_suffix("") if path.suffix.lower() == ".gz" else path


@contextmanager
def packed_if_named(path: Path) -> Iterator[Path]:
    """Yield the path for a writer. If it ends in .gz, what is written is packed, with no name or date."""
    if inner_name(path) == path:
        yield path
        return
    with tempfile.TemporaryDirectory() as folder:
        plain = Path(folder) / inner_name(path).name
        yield plain
        with (
            replacing(path) as temporary,
            temporary.open("wb") as file,
            gzip.GzipFile("", "wb", 6, file, mtime=0) as packed,
            plain.open("rb") as content,
        ):
            shutil.copyfileobj(content, packed)
