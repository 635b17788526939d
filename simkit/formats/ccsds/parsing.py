"""The two syntaxes of CCSDS navigation messages, KVN and XML, read as one. `writing` writes them."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple
from xml.parsers import expat

from simkit.core import limits
from simkit.core.errors import InputError, located, suggest
from simkit.core.text import Source, number
from simkit.core.units import conversion
from simkit.environment import time

_KVN_KIND = re.compile(r"^[ \t]*CCSDS_([A-Z]{3})_VERS[ \t]*=", re.IGNORECASE | re.MULTILINE)
_XML_KIND = re.compile(r"<(?:\w+:)?(tdm|oem|opm|omm)[\s>]", re.IGNORECASE)
_KEYWORD = re.compile(r"[A-Za-z][A-Za-z0-9_]*")
_MARKERS = {f"{block}_{end}" for block in ("META", "DATA", "COVARIANCE") for end in ("START", "STOP")}
_FRAME_SPELLINGS = {  # in upper case, without spaces, hyphens and underscores
    "GCRF": r"[GI]CR[FS][123]?|EARTHICRF",
    "EME2000": r"(M?EME|EME?J|J)(2000|2K|00)|(EARTH)?MJ2000(EQ)?",
    "TEME": r"TEME(OFDATE)?",
    "TOD": r"TOD(EARTH)?|TRUEOFDATE",
    "MOD": r"MOD(EARTH)?|MEANOFDATE",
    "ITRF": r"ITRF\d*|ITRS|ECEF|ECF|ECR|WGS84|EARTHFIXED|(IG[SB]|SLRF)\d\d(\d\d)?",
}


class Item(NamedTuple):
    """One keyword and its value. A bare line of numbers has the key ""."""

    line: int
    key: str
    value: str = ""
    unit: str = ""


@dataclass
class Segment:
    """A block of metadata and the data that follow it."""

    source: Source
    line: int
    meta: dict[str, Item] = field(default_factory=dict)
    data: list[Item] = field(default_factory=list)
    comments: list[str] = field(default_factory=list)

    def at(self, key: str = "") -> str:
        """The place of a keyword, or else of the segment, to start a message with."""
        return self.source.at(self.meta[key].line if key in self.meta else self.line)

    def state(self, item: Item) -> None:
        """Add metadata, refusing a second value for a keyword."""
        if self.meta.setdefault(item.key, item).value != item.value:
            raise InputError(f"{self.source.at(item.line)}: {item.key} is given twice. Remove one.")

    def text(self, key: str, default: str | None = None) -> str:
        """A keyword's value; it is required unless there is a default."""
        if key in self.meta and self.meta[key].value:
            return self.meta[key].value
        if default is None:
            raise InputError(f"{self.at()}: {key} is missing from the block that starts here. Add it.")
        return default

    def word(self, key: str, default: str | None = None) -> str:
        """A keyword's value in upper case."""
        return self.text(key, default).upper()

    def number(self, key: str, default: float | None = None, unit: str = "") -> float:
        """A keyword's number; in `unit`, if one is named, where the file states another."""
        if not self.text(key, None if default is None else "") and default is not None:
            return default
        with located(self.at(key)):
            return quantity(self.meta[key], unit)

    def instant(self, key: str) -> int:
        """A keyword's time."""
        text, scale = self.text(key), self.scale
        with located(self.at(key)):
            return time.parse_time(text, scale)

    @property
    def scale(self) -> str:
        """The time scale."""
        scale = self.word("TIME_SYSTEM")
        if scale not in time.SCALES:
            raise InputError(
                f"{self.at('TIME_SYSTEM')}: the time system {scale[:20]!r} is not supported. "
                f"{suggest('', time.SCALES)}"
            )
        return scale


def quantity(item: Item, unit: str) -> float:
    """An item's number in `unit`, which is the standard's unit for it."""
    return number(item.value) * (conversion(item.unit, unit) if unit and item.unit not in ("", unit) else 1)


def frame_name(name: str) -> str | None:
    """Our name for a frame about the Earth, or None if it is not one that we know."""
    bare = re.sub(r"[-_ ]", "", name).upper()
    return next((frame for frame, spelling in _FRAME_SPELLINGS.items() if re.fullmatch(spelling, bare)), None)


def _is_xml(source: Source) -> bool:
    return source.head.lstrip().startswith("<")


def kind(source: Source) -> str:
    """The kind of message, such as "TDM"; "" for any other text."""
    match = (_XML_KIND if _is_xml(source) else _KVN_KIND).search(source.head)
    return match[1].upper() if match else ""


def _kvn_items(source: Source) -> Iterator[Item]:
    for line, text in source.lines():
        if text[:7].upper() == "COMMENT":
            yield Item(line, "COMMENT", text[7:].strip())
            continue
        key, equals, value = (part.strip() for part in text.partition("="))
        if equals and _KEYWORD.fullmatch(key):
            bare, bracket, unit = value.rpartition("[")
            if bracket and unit.endswith("]") and bare.rstrip()[-1:].isdigit() and not bare[0].isalpha():
                yield Item(line, key.upper(), bare.strip(), unit[:-1].strip())
            else:
                yield Item(line, key.upper(), value)
        elif text.upper() in _MARKERS:
            yield Item(line, text.upper())
        elif not text.startswith("#"):
            yield Item(line, "", text)


def _xml_items(source: Source) -> list[Item]:
    """The leaves of the document, with the markers that KVN would have."""
    text = source.text.lstrip()
    skipped = source.text.count("\n", 0, len(source.text) - len(text))
    parser = expat.ParserCreate("utf-8")
    items: list[Item] = []
    units: list[str] = []  # of the open elements
    content: list[str] = []

    def start(tag: str, attributes: dict[str, str]) -> None:
        name, line = tag.rpartition(":")[2].upper(), parser.CurrentLineNumber + skipped
        units.append(attributes.get("units", ""))
        content.clear()
        if len(units) > limits.NESTING:
            raise InputError(f"{source.at(line)}: elements nest past the limit of {limits.NESTING} levels.")
        if name in ("TDM", "OEM", "OPM", "OMM"):
            items.append(Item(line, f"CCSDS_{name}_VERS", attributes.get("version", "")))
        elif name in ("METADATA", "DATA"):
            items.append(Item(line, f"{name[:4]}_START"))
        elif name in ("OBSERVATION", "STATEVECTOR", "COVARIANCEMATRIX"):
            items.append(Item(line, "RECORD_START"))

    def end(tag: str) -> None:
        name, line = tag.rpartition(":")[2].upper(), parser.CurrentLineNumber + skipped
        value, unit = "".join(content).strip(), units.pop()
        content.clear()
        if name in ("METADATA", "DATA"):
            items.append(Item(line, f"{name[:4]}_STOP"))
        elif value:
            items.append(Item(line, name, value, unit))

    def refuse_doctype(*_: object) -> None:
        raise InputError(
            f"{source.at(parser.CurrentLineNumber + skipped)}: a CCSDS message has no DOCTYPE, and XML "
            "entities are not expanded. Remove the declaration."
        )

    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.CharacterDataHandler, parser.StartDoctypeDeclHandler = content.append, refuse_doctype
    try:
        parser.Parse(text.encode(), True)
    except expat.ExpatError as error:
        problem = expat.ErrorString(error.code)
        raise InputError(f"{source.at(error.lineno + skipped)}: this is not valid XML ({problem}).") from None
    return items


def _items(source: Source, expected: str) -> Iterator[Item]:
    """The items from the first version line on, all of one kind of message."""
    started = False
    for item in _xml_items(source) if _is_xml(source) else _kvn_items(source):
        if item.key.startswith("CCSDS_") and item.key.endswith("_VERS"):
            started = True
            if item.key != f"CCSDS_{expected}_VERS":
                raise InputError(
                    f"{source.at(item.line)}: another kind of message starts here. Split the file."
                )
        if started:
            yield item


def _stray(source: Source, item: Item) -> InputError:
    return InputError(
        f"{source.at(item.line)}: {(item.key or item.value)[:40]!r} does not belong here. "
        "Check the line, and the START and STOP lines about it."
    )


def segments(source: Source, expected: str) -> list[Segment]:
    """The segments of a TDM or an OEM."""
    found: list[Segment] = []
    block, unclosed = "header", None
    for item in _items(source, expected):
        if item.key == "COMMENT":
            if block != "header":
                found[-1].comments.append(item.value)
        elif item.key == f"CCSDS_{expected}_VERS" and not unclosed:
            block = "header"
        elif item.key == "META_START" and not unclosed:
            found.append(Segment(source, item.line))
            block, unclosed = "meta", item
        elif item.key.endswith("_START") and item.key in _MARKERS and block == "data" and not unclosed:
            unclosed = item
        elif unclosed and item.key == unclosed.key.replace("START", "STOP"):
            block, unclosed = "data", None
        elif item.key in _MARKERS or (block != "data" and not item.key):
            raise _stray(source, item)
        elif block == "meta":
            found[-1].state(item)
        elif block == "data":
            found[-1].data.append(item)
    if unclosed:
        raise InputError(f"{source.at(unclosed.line)}: {unclosed.key} has no STOP. Is the file cut short?")
    if not found:
        raise InputError(f"{source.name} has no metadata block, so it holds no data.")
    return found


def flat_messages(source: Source, expected: str) -> list[Segment]:
    """The messages of an OPM or OMM file, each with all its keywords in `meta` and manoeuvres in `data`."""
    found: list[Segment] = []
    for item in _items(source, expected):
        if item.key == f"CCSDS_{expected}_VERS":
            found.append(Segment(source, item.line))
        elif not item.key:
            raise _stray(source, item)
        elif item.key == "COMMENT":
            found[-1].comments.append(item.value)
        elif item.key.startswith(("MAN_", "USER_DEFINED")):
            found[-1].data.append(item)
        else:
            found[-1].state(item)
    if not found:
        raise InputError(f"{source.name} holds no {expected}.")
    return found
