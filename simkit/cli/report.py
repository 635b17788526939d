"""The `report` command."""

from pathlib import Path


def add_report(folder: Path) -> list[str]:
    """Write the report on the results saved in a folder, and return the names of the files written."""
    return []


COMMANDS = ()
