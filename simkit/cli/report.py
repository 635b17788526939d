"""The `report` command."""

from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from simkit.core.errors import warn


def add_report(folder: Path) -> list[str]:
    """Write the report on the results saved in a folder, and return the names of the files written.

    The results matter more than their report, so a failure here is a warning and not the job's exit status.
    """
    try:
        from simkit.report import write_report

        return [write_report(folder).name]
    except Exception as error:
        with suppress(OSError):  # a page on earlier results would pass for one on these
            (folder / "report.html").unlink()
        warn(
            f"The results are saved, but report.html could not be written ({type(error).__name__}: {error}). "
            f"To try again: simkit report {folder}"
        )
        return []


def report(
    folder: Annotated[
        Path,
        typer.Argument(
            metavar="DIR", help="A folder of results, with its manifest.json.", show_default=False
        ),
    ],
) -> None:
    """Write report.html from saved results.

    Example: simkit report out/iss
    """
    from simkit.report import write_report

    typer.echo(f"Wrote {write_report(folder).name} to {folder}")


COMMANDS = (report,)
