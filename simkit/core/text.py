"""Opening and decoding the user's files, and reading the numbers in them."""

import codecs
import re
import unicodedata
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path

from simkit.core import compression, limits
from simkit.core.errors import InputError, warn

_BYTE_ORDER_MARKS = (  # UTF-32 first: its little-endian mark starts with that of UTF-16
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_ZERO_BYTES = {
    "x000x000": "utf-32-le",
    "000x000x": "utf-32-be",
    "x0x0x0x0": "utf-16-le",
    "0x0x0x0x": "utf-16-be",
}
_CONTAINERS = {
    b"PK\x03\x04": "a zip archive or a workbook. Unpack it, or save the sheet as CSV",
    b"\xd0\xcf\x11\xe0": "an Excel workbook. Save the sheet as CSV",
    compression.GZIP: "compressed twice. Unpack it once with gunzip",
    b"\x1f\x9d": "compressed as a .Z file. Unpack it with gunzip",
    **dict.fromkeys(
        (b"BZh%d1AY&SY" % n for n in range(1, 10)), "compressed by bzip2. Unpack it with bunzip2"
    ),
    b"\xfd7zXZ": "compressed by xz. Unpack it with unxz",
    b"\x28\xb5\x2f\xfd": "compressed by Zstandard. Unpack it with unzstd",
    b"7z\xbc\xaf": "a 7-Zip archive. Unpack it",
    b"\x89HDF": "an HDF5 or netCDF file. Export the data as CSV",
    b"MATLAB 5.0 MAT": "a MATLAB file. Export the data as CSV",
    b"\x93NUMPY": "a NumPy array. Export the data as CSV",
    b"%PDF": "a PDF. Save the data as plain text",
    b"{\\rtf": "rich text. Save it as plain text",
}
_DECLARED = re.compile(rb"\s*<\?xml[^>]{0,100}encoding=[\"']([\w-]{1,30})[\"']")
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19]")
_NUMBER = re.compile(r"[+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eEdD][+-]?\d+)?", re.ASCII)
_TYPESET = str.maketrans(
    dict.fromkeys("\xa0\u2002\u2003\u2007\u2009\u202f\u3000", " ")
    | dict.fromkeys("\u2010\u2011\u2013\u2212", "-")
    | dict.fromkeys("\u200b\ufeff", "")
)


class Source:
    """A file's content, read once, unpacked if it is a gzip, and offered to each format in turn."""

    def __init__(self, path: str | Path) -> None:
        self.name = str(path)
        self.data = compression.unpacked(_read_bytes(Path(path)), self.name)

    @cached_property
    def text(self) -> str:
        """The decoded content; see `read_text`."""
        for signature, what in _CONTAINERS.items():
            if self.data.startswith(signature):
                raise InputError(f"{self.name} is {what}.")
        if self.data.startswith(b"ustar", 257) and b"\x00" in self.data[:257]:
            raise InputError(f"{self.name} is a tar archive. Unpack it, and name one of its files.")
        text = _decode(self.data, self.name).rstrip("\x1a\x00")
        if "\x00" in text or _CONTROL.search(text, 0, 4096):
            raise InputError(f"{self.name} holds binary data where text is expected. Save it as UTF-8 text.")
        if "\r" in text:
            text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
        text = text.lstrip("\ufeff").replace("\n\ufeff", "\n")  # joined files keep their marks
        return unicodedata.normalize("NFC", text)  # so that an accented name equals itself in another file

    @cached_property
    def head(self) -> str:
        """Enough of the text to recognise a format by."""
        return untypeset(self.text[:65536])

    def lines(self) -> Iterator[tuple[int, str]]:
        """The lines that are not blank, numbered and trimmed, with plain spaces and minus signs."""
        for count, line in enumerate(untypeset(self.text).split("\n"), 1):
            if trimmed := line.strip():
                yield count, trimmed

    def at(self, line: int) -> str:
        """A place in the file, to start a message with."""
        return f"{self.name}, line {line}"


def read_text(path: str | Path) -> str:
    """A file's text with Unix line ends, from UTF-8, UTF-16, UTF-32 or (with a warning) Windows-1252."""
    return Source(path).text


def _read_bytes(path: Path) -> bytes:
    try:
        if path.is_dir():
            raise InputError(f"{path} is a folder. Name a file inside it.")
        size = path.stat().st_size
        if not path.is_file():
            raise InputError(f"{path} is a pipe or a device. Save its content to a file first.")
        if size > limits.FILE_BYTES:
            raise InputError(f"{path} is over the limit of {limits.FILE_BYTES >> 20} MiB. Split it.")
        return path.read_bytes()
    except FileNotFoundError:
        raise InputError(f"{path} does not exist. Check the name and the folder.") from None
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    return _ZERO_BYTES.get("".join("x" if byte else "0" for byte in data[:8]))


def _decode(data: bytes, name: str) -> str:
    encoding = _marked_encoding(data)
    if encoding is None:
        try:
            return data.decode("utf-8")
        except UnicodeDecodeError as error:
            line = data.count(b"\n", 0, error.start) + 1
        if b"\x00" in data:
            return data.decode("latin-1")  # binary, which the caller refuses
        mended = data.decode("utf-8", errors="replace")
        if 2 * mended.count("\ufffd") < len(mended) - len(mended.encode("ascii", errors="ignore")):
            raise InputError(f"{name}, line {line}: a stray byte in UTF-8 text. Retype the line.")
        if declared := _DECLARED.match(data[:200]):
            encoding = declared[1].decode()
        else:
            warn(
                f"{name}, line {line}: this is not UTF-8, so the file was read as Windows-1252. "
                "If names look wrong, save it as UTF-8."
            )
            return data.decode("cp1252", errors="replace")
    try:
        return data.decode(encoding)
    except (UnicodeError, LookupError):
        raise InputError(f"{name} is marked as {encoding} but does not read so. Save it as UTF-8.") from None


def untypeset(text: str) -> str:
    """Undo what web pages and word processors do to spaces and minus signs."""
    return text if text.isascii() else text.translate(_TYPESET)


def number(text: str) -> float:
    """A finite number with a decimal point, perhaps with a Fortran exponent."""
    if not _NUMBER.fullmatch(text):
        raise InputError(f"{text[:40]!r} is not a number. Write it like -1234.5 or 1.2e-3.")
    value = float(text.lower().replace("d", "e"))
    if abs(value) >= limits.MAGNITUDE:
        raise InputError(f"{text[:40]} is over the limit of {limits.MAGNITUDE:g}. Check the number.")
    return value
