"""Restating cd and cr for another spacecraft. Data measure each only times its area, over the mass."""

from collections.abc import Mapping
from typing import Any

COEFFICIENTS = {"cd": ("drag", "drag_area"), "cr": ("srp", "srp_area")}  # the force, and its area


def _model_and_area(name: str, tables: Mapping[str, Any]) -> tuple[Any, float]:
    force, area = COEFFICIENTS[name]
    model, craft = dict(tables["forces"].get(force) or {}), tables["spacecraft"]
    model.pop("space_weather", None)  # a newer file of it describes the same atmosphere
    if craft.get("plates") and model.get("model") != "cannonball" and model.get("shape") != "sphere":
        return (model, craft["plates"], craft.get("attitude")), 1.0
    return model, craft.get(area, 0.0)


def area_factor(name: str, old: Mapping[str, Any], new: Mapping[str, Any]) -> float | None:
    """What turns a coefficient of the `old` dynamics tables into one of the `new`; None if nothing does."""
    (before, old_area), (after, new_area) = _model_and_area(name, old), _model_and_area(name, new)
    return old_area / new_area if before == after and old_area and new_area else None
