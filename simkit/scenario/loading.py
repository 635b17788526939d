"""Finding and reading scenario files."""

import re
import tomllib
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from simkit.core.errors import InputError, located, suggest, warn
from simkit.core.files import bundled_scenarios
from simkit.core.text import read_text
from simkit.core.user_model import UserModel
from simkit.scenario import user_models
from simkit.scenario.default_density import restore_default
from simkit.scenario.manifest import changed_inputs, read_manifest
from simkit.scenario.schema import Scenario

MOST_BYTES = 4 * 2**20
_SPACES = str.maketrans(dict.fromkeys("\xa0\u2007\u202f", " "))
_HINTS = (
    (r"[\u201c\u201d\u2018\u2019]", 'Replace the curly quotes by straight ones (").'),
    (r'"[^"]*\\', "In a path, write / for \\, or use single quotes."),
    (r"=\s*[-+]?\d+,\d", "Write numbers with a decimal point, not a comma."),
    (r"=\s*[-+]?[\d.]+(e[-+]?\d+)?\s*[a-zA-Z]", 'A value with a unit goes in quotes: "18 arcsec".'),
    (r"=\s*(True|False|TRUE|FALSE)\b", "Write true and false in lower case."),
    (r"=\s*\d{4}-\d", "Put the time in quotes."),
    (r"=\s*[A-Za-z]", "Text goes in quotes."),
)


def _find(name: str | Path) -> Path:
    path, included = Path(name), bundled_scenarios()
    if path.is_file():
        return path
    if str(name) in included:
        return included[str(name)]
    if path.is_dir():
        raise InputError(f"{path} is a folder. Name a scenario file, or the manifest.json of a result.")
    if (named := path.with_name(f"{path.name}.toml")).is_file():
        raise InputError(f"There is no scenario file {str(name)!r}. Did you mean {str(named)!r}?")
    advice = f"The bundled ones are: {', '.join(included)}." if path.suffix else suggest(path.name, included)
    raise InputError(
        f"There is no scenario file {str(name)!r}, and no bundled scenario of that name. {advice}"
    )


def _toml(text: str, path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        if (plain := text.translate(_SPACES)) != text:  # pasted from a web page
            return _toml(plain, path)
        at = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(at[1]) - 1].strip()[:200] if at else ""
        hint = next((hint for pattern, hint in _HINTS if re.search(pattern, line)), "Check the TOML syntax.")
        if path.suffix.lower() != ".toml":
            hint = "A scenario is a TOML file, and comes before any data files. `simkit init` writes one."
        quoted = f" in `{line}`" if line else ""
        raise InputError(f"{path}: {error}{quoted}. {hint}") from None


def _from_manifest(path: Path, given: tuple[UserModel, ...]) -> Scenario:
    manifest = read_manifest(path)
    restore_default(manifest["scenario"], manifest.get("default_density", ()))
    with located(str(path)):
        models = {model.name: model for model in (*user_models.restored(manifest, given, path), *given)}
    scenario = Scenario.from_dict(
        manifest["scenario"], folder=path.parent, source=str(path), models=models.values()
    )
    for file in changed_inputs(scenario, manifest):
        warn(f"{file} has changed since {path} was written, so the results will not be the same.")
    return scenario


def load(name: str | Path, *, models: Iterable[UserModel] = ()) -> Scenario:
    """The scenario in a TOML file, a bundled one by its name, or the one in a result's manifest.json.

    `models` are forces and observables in Python: `simkit.Force` and `simkit.Observable` objects.
    """
    path, own = _find(name), user_models.checked(models)
    if path.stat().st_size > MOST_BYTES:
        raise InputError(f"{path} is over {MOST_BYTES >> 20} MiB, which is too large for a scenario.")
    text = read_text(path)
    try:
        if text.lstrip().startswith("{"):
            return _from_manifest(path, own)
        return Scenario.from_dict(
            {"name": path.stem, **_toml(text, path)}, folder=path.parent, source=str(name), models=own
        )
    except RecursionError:
        raise InputError(f"{path} nests its lists or tables too deeply to be a scenario.") from None
    except InputError:
        raise
    except ValueError as error:  # an integer with thousands of digits
        raise InputError(f"{path} cannot be read: {str(error)[:200]}") from None
