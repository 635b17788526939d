"""A requirement on the accuracy of an orbit, such as "10 m after 24 h"."""

import re
from typing import Any, NamedTuple

from simkit.core.errors import InputError, located
from simkit.core.settings import Quantity

_LIMIT, _AFTER = Quantity("m", positive=True), Quantity("s", least=0, most=1e9)


class Requirement(NamedTuple):
    """The 3D RMS error of the position is at most `limit` metres, `after` seconds past the end of the arc.

    With None for `after`, that is at the end of any prediction, and else at the end of the arc.
    """

    limit: float
    after: float | None


def read_requirement(given: Any) -> Requirement:
    """From text, a length alone, or a pair of a length and a time."""
    parts = re.split(r"\bafter\b", given, flags=re.IGNORECASE) if isinstance(given, str) else given
    parts = parts if isinstance(parts, list | tuple) else [parts]
    try:
        if len(parts) not in (1, 2):
            raise InputError("It takes one length and at most one time.")
        with located("Its length"):
            limit: Any = _LIMIT.read(parts[0])
        with located("Its time"):
            after: Any = _AFTER.read(parts[1]) if len(parts) == 2 else None
    except InputError as error:
        raise InputError(
            f'The requirement {repr(given)[:80]} cannot be read. {error} Write it like "10 m after 24 h".'
        ) from None
    return Requirement(limit, after)
