"""Writing and reading the JSON files that results are stored in."""

import json
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from simkit.core.errors import InputError
from simkit.core.files import write_text
from simkit.core.json_values import for_json
from simkit.core.text import read_text


def as_stored(content: Mapping[str, Any]) -> dict[str, Any]:
    """The content as strict JSON holds it: numbers that are not finite become null."""
    return dict(for_json(content, not_finite=lambda _: None))


def write_json(path: Path, content: Mapping[str, Any]) -> None:
    write_text(path, json.dumps(as_stored(content), indent=1, ensure_ascii=False, allow_nan=False) + "\n")


def read_json(path: Path, what: str, version: int, keys: Iterable[str], remedy: str) -> dict[str, Any]:
    """A stored document, which must be `what`: of this format version, and with these keys."""
    text = read_text(path)
    try:
        content = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: It is not valid JSON ({str(error)[:200]}). {remedy}") from None
    content = content if isinstance(content, dict) else {}
    if isinstance(found := content.get("format"), int) and found > version:
        raise InputError(f"{path} has format {found}, which needs a newer simkit. Upgrade simkit.")
    if missing := [key for key in ("format", *keys) if key not in content]:
        raise InputError(f"{path}: It is not {what}, for it has no {missing[0]!r}. {remedy}")
    if found != version:
        raise InputError(f"{path}: Its format, {found!r}, is not one that simkit writes. {remedy}")
    return dict(content)
