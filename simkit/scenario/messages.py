"""One readable message from pydantic's list of errors."""

from collections.abc import Mapping
from typing import Any

from pydantic import ValidationError

_WORDING = {
    "model_type": "Expected a table of keys",
    "dict_type": "Expected a table of keys",
    "tuple_type": "Expected a list",
    "int_type": "Expected a whole number",
    "string_type": "Expected text in quotes",
    "bool_parsing": "Expected true or false",
    "bool_type": "Expected true or false",
    "path_type": "Expected a file's name in quotes",
}


def _key(location: tuple[int | str, ...], given: Any, missing: bool) -> str:
    """The path through the user's own tables; pydantic adds the names of a union's members to it."""
    key = ""
    for depth, part in enumerate(location, 1):
        if isinstance(part, int):
            if isinstance(given, list | tuple):
                key, given = f"{key}[{part + 1}]", given[part] if part < len(given) else None
        elif isinstance(given, Mapping) and part in given:
            key, given = f"{key}.{part}", given[part]
        elif missing and depth == len(location):
            key = f"{key}.{part}"
    return key.lstrip(".")


def explain(error: ValidationError, given: Mapping[str, Any]) -> str:
    """The first fault, with its key. Lists count from 1."""
    faults = error.errors(include_url=False)
    # Our own checks know more than a complaint from some other member of a union.
    fault = next((each for each in faults if each["type"] == "value_error"), faults[0])
    key, kind = _key(fault["loc"], given, fault["type"] == "missing"), fault["type"]
    if kind == "value_error":
        message = str(fault["ctx"]["error"])
    elif kind == "missing":
        message = "This is missing. Add it."
    else:
        message = f"{_WORDING.get(kind, fault['msg'])}; got {repr(fault['input'])[:80]}."
    return f"{key}: {message}" if key else message
