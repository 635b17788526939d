"""The command line: its list of commands, and how errors, warnings and waits are shown."""

import atexit
import gc
import io
import logging
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import Annotated, Any

import typer

from simkit._version import __version__
from simkit.cli import convert, covariance, fitting, orbits, passes, report, sampling, scenarios, simulation
from simkit.cli.common import BAD_INPUT
from simkit.core.errors import InputError, SimkitWarning
from simkit.core.printing import printable

COMMANDS = (
    *fitting.COMMANDS,
    *simulation.COMMANDS,
    *sampling.COMMANDS,
    *covariance.COMMANDS,
    *passes.COMMANDS,
    *orbits.COMMANDS,
    *report.COMMANDS,
    convert.convert,
    *scenarios.COMMANDS,
)

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in COMMANDS:
    app.command()(command)


def _show_version(asked: bool) -> None:
    if asked:
        typer.echo(f"simkit {__version__}")
        raise typer.Exit


@app.callback()
def _simkit(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Simulate satellite tracking and determine orbits.

    Example: simkit run iss

    Exit status: 0 done, 2 bad input, 3 the fit did not converge.
    """


def _say(kind: str, message: object) -> None:
    typer.echo(f"{kind}: {printable(str(message))}", err=True)


def _show_once(shown: set[str], message: Warning | str, *_: Any, **__: Any) -> None:
    """The report builds the job's models again, and so meets the same warnings."""
    if str(message) not in shown:
        shown.add(str(message))
        _say("warning", message)


@contextmanager
def _escaping(stream: object) -> Iterator[None]:
    """Have a stream spell out the characters that its encoding lacks, instead of failing on them."""
    if not isinstance(stream, io.TextIOWrapper):
        yield
        return
    before = stream.errors
    stream.reconfigure(errors="backslashreplace")
    try:
        yield
    finally:
        with suppress(OSError):  # this flushes, and the reader of a pipe may have gone
            stream.reconfigure(errors=before)


def main(arguments: list[str] | None = None) -> None:
    """Run the command line; always ends with `SystemExit`."""
    if arguments is None:
        # The process is ours. Searching the libraries' objects for cycles, as they load and again at exit,
        # would take a fifth of a short run.
        gc.set_threshold(100_000)
        atexit.register(gc.freeze)
    log, handler = logging.getLogger("simkit"), logging.StreamHandler()
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    try:
        with warnings.catch_warnings(), _escaping(sys.stdout), _escaping(sys.stderr):
            warnings.showwarning = partial(_show_once, set())
            warnings.simplefilter("default", SimkitWarning)
            app(arguments, prog_name="simkit")
    except InputError as error:
        _say("error", error)
        sys.exit(BAD_INPUT)
    except OSError as error:
        _say(
            "error",
            f"{error.filename or 'A file'}: {error.strerror or error}. "
            "Check the path, its permissions and the free space.",
        )
        sys.exit(BAD_INPUT)
    finally:
        log.removeHandler(handler)
