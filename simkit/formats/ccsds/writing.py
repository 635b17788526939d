"""Writing CCSDS navigation messages from pairs of keyword and value, in KVN or XML."""

from collections.abc import Iterable, Sequence

from simkit.environment import time
from simkit.formats.options import WriteOptions

Pairs = Sequence[tuple[str, str]]
_SCHEMA_INSTANCE = "http://www.w3.org/2001/XMLSchema-instance"


def format_number(value: float) -> str:
    """A number to the 16 digits that the standards allow."""
    text = f"{value:.16g}"
    if "e" not in text and sum(map(str.isdigit, text if "." in text else f"{text}0")) > 16:
        mantissa, _, exponent = f"{value:.15e}".partition("e")  # leading zeros count as digits too
        text = f"{mantissa.rstrip('0').rstrip('.')}e{exponent}"
    if "." in text:
        return text
    return text.replace("e", ".0e") if "e" in text else f"{text}.0"


def kvn_lines(pairs: Pairs) -> list[str]:
    """Keywords and values as KVN lines."""
    return [f"COMMENT {value}" if key == "COMMENT" else f"{key} = {value}" for key, value in pairs]


def xml_element(tag: str, pairs: Pairs) -> str:
    """Keywords and values as one XML element on one line."""
    escaped = (
        (key, value.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")) for key, value in pairs
    )
    return f"<{tag}>{''.join(f'<{key}>{value}</{key}>' for key, value in escaped)}</{tag}>"


def _header(options: WriteOptions, last: int) -> Pairs:
    note = [("COMMENT", "CREATION_DATE is the last time in the data, so that a rerun gives the same file")]
    created = time.format_time(last if options.created is None else options.created, digits=0)
    return [*(note if options.created is None else []), ("CREATION_DATE", created), ("ORIGINATOR", "SIMKIT")]


def kvn_message(
    name: str, options: WriteOptions, last: int, body: Iterable[str], version: str = "2.0"
) -> str:
    """A whole message in KVN. `last` is the last instant in it."""
    return "\n".join([f"CCSDS_{name}_VERS = {version}", *kvn_lines(_header(options, last)), *body, ""])


def xml_message(name: str, options: WriteOptions, last: int, parts: Iterable[tuple[Pairs, list[str]]]) -> str:
    """A whole version 2.0 message in XML, from the metadata and the data elements of each segment."""
    lines = [
        '<?xml version="1.0" encoding="UTF-8"?>',
        f'<{name.lower()} xmlns:xsi="{_SCHEMA_INSTANCE}" id="CCSDS_{name}_VERS" version="2.0">',
        xml_element("header", _header(options, last)),
        "<body>",
    ]
    for meta, data in parts:
        lines += ["<segment>", xml_element("metadata", meta), "<data>", *data, "</data>", "</segment>"]
    return "\n".join([*lines, "</body>", f"</{name.lower()}>", ""])
