"""The cases of a sweep: a scenario for each combination of some keys' values."""

import itertools
import json
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from simkit.core.errors import InputError, located
from simkit.scenario.schema import Scenario

MOST_CASES = 1000


class Case(NamedTuple):
    changes: dict[str, Any]
    label: str
    scenario: Scenario

    @property
    def place(self) -> str:
        """What an error of this case begins with."""
        return f"In the sweep, with {self.label}"


def cases(scenario: Scenario, sweep: Mapping[str, Sequence[Any]]) -> Iterator[Case]:
    """Every combination of the swept values; none if nothing is swept."""
    if (count := math.prod(map(len, sweep.values()))) > MOST_CASES:
        raise InputError(f"montecarlo.sweep: This makes {count} cases; the limit is {MOST_CASES}.")
    for values in itertools.product(*sweep.values()) if sweep else ():
        changes = dict(zip(sweep, values, strict=True))
        case = Case(
            changes, ", ".join(f"{name} = {value!r}"[:100] for name, value in changes.items()), scenario
        )
        with located(case.place):
            own = scenario.updated({**changes, "montecarlo.sweep": {}})
        yield case._replace(scenario=own)


def as_cell(value: Any) -> Any:
    """A swept value for a table: a list or a table becomes text."""
    return json.dumps(value, ensure_ascii=False) if isinstance(value, list | tuple | dict) else value
