"""The readers' keywords, from whatever a Python caller hands them."""

from typing import Any

from simkit.core.errors import InputError
from simkit.core.python_values import plain
from simkit.core.settings import positive_argument, text_argument
from simkit.environment.dates import instant_argument
from simkit.environment.orientation import Orientation
from simkit.formats.options import ReadOptions
from simkit.formats.tabular.aliases import frame_argument

_UNITS = {"frequency": "Hz", "turnaround_ratio": "", "step": "s"}


def _columns(given: Any) -> list[str]:
    names = given.split(",") if isinstance(given, str) else plain(given, "columns")
    if not (isinstance(names, list) and all(isinstance(name, str) for name in names)):
        raise InputError(
            f"`columns` must be a list of names, such as ['time', 'x_km']; got {repr(given)[:80]}."
        )
    return [name.strip() for name in names]


def _converted(name: str, given: Any) -> Any:
    if name in _UNITS:
        return positive_argument(given, _UNITS[name], name)
    if name == "orientation" and not isinstance(given, Orientation):
        raise InputError(f"`orientation` must be a scenario's `orientation`; got {repr(given)[:80]}.")
    match name:
        case "epoch":
            return instant_argument(given, name)
        case "columns":
            return _columns(given)
        case "frame":
            return frame_argument(given)
        case "object" | "round_trip":
            return text_argument(given, name)
    return given


def read_options(**keywords: Any) -> ReadOptions:
    """`ReadOptions` from dates, quantities and names in any form. None leaves an option at its default."""
    return ReadOptions(
        **{name: _converted(name, given) for name, given in keywords.items() if given is not None}
    )
