"""CCSDS Orbit Mean-elements Messages: KVN, XML, and the JSON and CSV of CelesTrak and Space-Track."""

import json
import re
from collections.abc import Iterator

from simkit.core import limits
from simkit.core.errors import InputError, located
from simkit.core.text import Source, number
from simkit.dynamics.mean_elements import MeanElements
from simkit.environment import time
from simkit.formats import tle
from simkit.formats.ccsds import parsing
from simkit.formats.element_sets import ForeignTheoryError, Unusable
from simkit.formats.tabular import delimited
from simkit.formats.tabular.cells import Table

_Record = tuple[str, dict[str, str]]  # its place in the file, and its values by keyword
_REQUIRED = {
    "mean_motion_rev_day": "MEAN_MOTION",
    "eccentricity": "ECCENTRICITY",
    "inclination_deg": "INCLINATION",
    "raan_deg": "RA_OF_ASC_NODE",
    "argument_of_perigee_deg": "ARG_OF_PERICENTER",
    "mean_anomaly_deg": "MEAN_ANOMALY",
    "bstar": "BSTAR",
}
_ALLOWED = {
    "MEAN_ELEMENT_THEORY": ("SGP4", "SGP/SGP4", "TLE"),
    "EPHEMERIS_TYPE": ("0", "0.0", "2", "SGP4"),
    "CENTER_NAME": ("EARTH",),
    "REF_FRAME": ("TEME",),
}


def recognises(source: Source) -> bool:
    """Whether the file is an OMM in any of its forms."""
    named = re.search(r"MEAN[_ ]MOTION", source.head.upper()) and not tle.recognises(source.head)
    return parsing.kind(source) == "OMM" or bool(named)


def _json_records(source: Source) -> Iterator[_Record]:
    depth = 0
    for token in re.finditer(r'"(?:[^"\\]|\\.)*+"?|[\[\]{}]', source.text):
        depth += (token[0] in "[{") - (token[0] in "]}")
        if depth > limits.NESTING:
            raise InputError(f"{source.name} nests deeper than the limit of {limits.NESTING} levels.")
    decoder = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str)
    try:
        content = decoder.decode(source.text)
    except json.JSONDecodeError as error:
        raise InputError(f"{source.at(error.lineno)}: this is not valid JSON ({error.msg}).") from None
    for count, entry in enumerate(content if isinstance(content, list) else [content], 1):
        if not isinstance(entry, dict):
            raise InputError(f"{source.name}, entry {count}: expected an object with OMM keywords.")
        values = {_keyword(key): str(value).strip() for key, value in entry.items() if value is not None}
        yield f"{source.name}, entry {count}", values


def _keyword(name: str) -> str:
    return "_".join(name.upper().split())


def _numbers(table: Table, column: int) -> list[str | None]:
    """A column's numbers with decimal points. A damaged cell is left for its own row to refuse."""
    try:
        return list(table.plain_numbers(column).to_pylist())
    except InputError:
        return [cell.replace(",", ".") for cell in table.texts(column)]  # no element reaches a thousand


def _table_records(source: Source) -> Iterator[_Record]:
    table = delimited.split(source, lambda cells: "MEAN_MOTION" in map(_keyword, cells))
    if table is None:
        raise InputError(f"{source.name} is no OMM: it has neither CCSDS_OMM_VERS nor a MEAN_MOTION column.")
    numeric = {*_REQUIRED.values(), "MEAN_MOTION_DOT", "MEAN_MOTION_DDOT"}
    columns = {
        key: _numbers(table, index) if key in numeric else table.texts(index)
        for index, key in enumerate(map(_keyword, table.names))
    }
    for row in range(len(table)):
        yield table.at(row), {key: column[row] or "" for key, column in columns.items()}


def _message_records(source: Source) -> Iterator[_Record]:
    for segment in parsing.flat_messages(source, "OMM"):
        yield source.at(segment.line), {key: item.value for key, item in segment.meta.items()}


def _whole(values: dict[str, str], key: str, default: int) -> int:
    found = tle.catalogue_number(values.get(key, str(default)).removesuffix(".0"))
    if found is None:
        raise InputError(f"{key} is {values[key][:40]!r}. Give a whole number of up to nine digits.")
    return found


def _designator(values: dict[str, str]) -> str:
    launch = re.fullmatch(r"(?:\d\d)?(\d\d)-?(\d{3})-?([A-Z]{1,3})", values.get("OBJECT_ID", "").upper())
    return "".join(launch.groups()) if launch else ""


def from_keywords(values: dict[str, str]) -> MeanElements:
    """The element set that an OMM's keywords give."""
    for key, allowed in _ALLOWED.items():
        if values.get(key, allowed[0]).upper() not in allowed:
            raise ForeignTheoryError(
                f"{key} is {values[key][:40]!r}, but SGP4 needs elements with {allowed[0]}."
            )
    for key in ("EPOCH", *_REQUIRED.values()):
        if key not in values:
            raise InputError(f"{key} is missing. SGP4 needs it.")
    numbers = {}
    optional = {"mean_motion_dot": "MEAN_MOTION_DOT", "mean_motion_ddot": "MEAN_MOTION_DDOT"}
    for name, key in (_REQUIRED | optional).items():
        with located(key):
            numbers[name] = number(values.get(key, "0"))
    return tle.check_elements(
        MeanElements(
            epoch=time.parse_time(values["EPOCH"], values.get("TIME_SYSTEM", "UTC").upper()),
            name=values.get("OBJECT_NAME", ""),
            number=_whole(values, "NORAD_CAT_ID", 99999),
            designator=_designator(values),
            classification=values.get("CLASSIFICATION_TYPE", "U")[0].upper(),
            element_set_number=_whole(values, "ELEMENT_SET_NO", 999),
            revolution_number=_whole(values, "REV_AT_EPOCH", 0),
            **numbers,
        )
    )


def _entry(place: str, cells: dict[str, str]) -> MeanElements | Unusable:
    values = {key: value for key, value in cells.items() if value}
    try:
        return from_keywords(values)
    except InputError as error:
        number = tle.catalogue_number(values.get("NORAD_CAT_ID", "").removesuffix(".0"))
        placed = type(error)(f"{place}: {error}")
        return Unusable(placed, number, values.get("OBJECT_NAME", ""), _designator(values))


def entries(source: Source) -> list[MeanElements | Unusable]:
    """Every element set in the file."""
    if source.head.lstrip().startswith(("[", "{")):
        records = _json_records(source)
    else:
        records = _message_records(source) if parsing.kind(source) == "OMM" else _table_records(source)
    found = [_entry(place, cells) for place, cells in records]
    if not found:
        raise InputError(f"{source.name} holds no element set.")
    return found
