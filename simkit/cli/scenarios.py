"""The commands that help to write a scenario: `init` and `scenarios`."""

import tomllib
from pathlib import Path
from typing import Annotated

import typer

from simkit.core.errors import InputError
from simkit.core.files import bundled_scenarios, write_text
from simkit.core.printing import table


def init(path: Annotated[Path, typer.Argument(help="The file to write.")] = Path("scenario.toml")) -> None:
    """Write a commented scenario to start from.

    Example: simkit init mission.toml
    """
    path = path / "scenario.toml" if path.is_dir() else path
    if path.exists():
        raise InputError(f"{path} exists already. Name another file, or remove it first.")
    path.parent.mkdir(parents=True, exist_ok=True)
    write_text(path, bundled_scenarios()["starter"].read_text(encoding="utf-8"))
    typer.echo(f"Wrote {path}. Edit it, then: simkit run {path}")


def scenarios() -> None:
    """List the bundled scenarios.

    Example: simkit scenarios
    """
    texts = {name: path.read_text(encoding="utf-8") for name, path in bundled_scenarios().items()}
    typer.echo(
        table(
            ["name", "description"], [(n, tomllib.loads(t)["description"]) for n, t in texts.items()], left=2
        )
    )


COMMANDS = (init, scenarios)
