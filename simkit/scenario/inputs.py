"""The files that a scenario names, and whether they are still those that a manifest recorded."""

import hashlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from simkit.scenario.schema import Scenario


def input_files(value: Any) -> Iterator[Path]:
    """The files that a scenario, or any part of one, names."""
    if isinstance(value, Path):
        yield value
    elif isinstance(value, BaseModel | dict):
        yield from input_files(list(dict(value).values()))
    elif isinstance(value, list | tuple):
        for item in value:
            yield from input_files(item)


def input_record(path: Path) -> dict[str, str]:
    """A file's entry among the `inputs` of a manifest."""
    with path.open("rb") as file:
        return {"name": path.name, "sha256": hashlib.file_digest(file, "sha256").hexdigest()}


def changed_inputs(scenario: Scenario, manifest: Mapping[str, Any]) -> list[Path]:
    """The scenario's files that are not as the manifest recorded them."""
    recorded = manifest.get("inputs") or ()
    return [path for path in input_files(scenario) if input_record(path) not in recorded]
