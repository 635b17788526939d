"""Arguments that stand in for keys of a scenario."""

from collections.abc import Mapping
from typing import Any

from simkit.core.errors import InputError
from simkit.scenario.schema import Scenario


def with_options(scenario: Scenario, options: Mapping[str, Any]) -> Scenario:
    """The scenario with those of these dotted keys that are not None, so that a manifest holds them."""
    if not isinstance(scenario, Scenario):
        raise InputError(f"Expected a scenario; got {type(scenario).__name__}. Use simkit.load(...).")
    given = {key: value for key, value in options.items() if value is not None}
    return scenario.updated(given) if given else scenario
