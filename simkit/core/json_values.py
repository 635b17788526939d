"""Values as strict JSON can hold them."""

import math
from collections.abc import Callable, Mapping
from typing import Any


def for_json(value: Any, not_finite: Callable[[float], Any]) -> Any:
    """`value` in plain lists, dictionaries and numbers, with `not_finite(x)` for infinities and NaN."""
    if hasattr(value, "tolist"):  # an array, or a number of numpy's
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: for_json(item, not_finite) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [for_json(item, not_finite) for item in value]
    return not_finite(value) if isinstance(value, float) and not math.isfinite(value) else value
