"""Simulate satellite tracking and determine orbits.

The names in `__all__` are the public API; `simkit.api` lists them. They load on first use, which keeps
`import simkit` and the command's help quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from simkit._version import __version__ as __version__

if TYPE_CHECKING:
    from simkit.api import *  # noqa: F403
else:

    def __getattr__(name: str) -> Any:
        if name == "__all__" or not name.startswith("_"):
            api = import_module("simkit.api")
            if name == "__all__" or name in api.__all__:
                return getattr(api, name)
        raise AttributeError(f"module 'simkit' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return [*import_module("simkit.api").__all__, "__version__"]
