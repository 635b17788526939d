"""The [spacecraft] table."""

import math
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, model_validator

from simkit.core.errors import InputError
from simkit.core.settings import Area, Choice, Quantity, Settings

Share = Annotated[float, Quantity(least=0, most=1)]
Triple = tuple[float, float, float]
_AXES = {
    sign + name: tuple(length * (name == other) for other in "xyz")
    for name in "xyz"
    for sign, length in (("+", 1.0), ("", 1.0), ("-", -1.0))
}


def _direction(given: Any) -> Any:
    if not isinstance(given, str) or any(map(str.isdigit, given)):
        return None if given is None else Quantity(count=3).read(given)
    if (word := given.strip().lower()) != "sun" and word not in _AXES:
        raise InputError(
            f'{given!r} is not a direction. Write "+x", "-z" and so on, three numbers, or "sun".'
        )
    return _AXES.get(word, word)


def _not_zero(direction: Any) -> Any:
    if isinstance(direction, tuple) and not math.hypot(*direction):
        raise InputError("A direction cannot be zero.")
    return direction


class Plate(Settings):
    """A flat surface. No plate shades another."""

    area: Area
    """Area of one side."""
    normal: Annotated[Triple | Literal["sun"], BeforeValidator(_direction), AfterValidator(_not_zero)]
    """Outward normal in the body frame: "+x", "-z" or three numbers; or "sun" for a tracking panel."""
    axis: Annotated[Triple | None, BeforeValidator(_direction), AfterValidator(_not_zero)] = None
    """The one body axis about which a tracking panel turns. By default it faces the Sun squarely."""
    two_sided: bool | None = None
    """Whether the back is exposed too, with the same properties. By default only a tracking panel's is."""
    specular: Share = 0.0
    """Share of the light that is reflected as by a mirror."""
    diffuse: Share = 0.0
    """Share of the light that is scattered by Lambert's law. The rest is absorbed."""
    lift: Share = 0.0
    """Share of the air that is reflected as by a mirror. With none, drag acts along the airflow."""

    @model_validator(mode="after")
    def _possible(self) -> Self:
        if self.specular + self.diffuse > 1 + 1e-12:
            raise InputError("A plate cannot reflect more light than it gets: lower `specular` or `diffuse`.")
        if self.axis and self.normal != "sun":
            raise InputError(
                'Only a panel that tracks the Sun has an `axis`. Set normal = "sun", or drop it.'
            )
        return self


class Spacecraft(Settings):
    """What drag and radiation pressure act on."""

    mass: Annotated[float, Quantity("kg", positive=True)] = 1000.0
    """Mass."""
    drag_area: Area = 10.0
    """Cross-section for drag."""
    cd: Annotated[float, Quantity(least=0)] = 2.2
    """Drag coefficient."""
    srp_area: Area = 10.0
    """Cross-section for radiation pressure."""
    cr: Annotated[float, Quantity(least=0)] = 1.3
    """Radiation-pressure coefficient. With `plates` it scales their force, and its default is 1."""
    plates: tuple[Plate, ...] = ()
    """Flat surfaces, for drag and for srp = "plates"."""
    attitude: Annotated[Literal["nadir", "yaw-steering"], Choice()] = "nadir"
    """Body +z points away from the Earth; +x along the track or, in yaw steering, to the Sun's side."""

    @model_validator(mode="before")
    @classmethod
    def _plates_are_unscaled(cls, given: Any) -> Any:
        return {"cr": 1.0} | given if isinstance(given, dict) and given.get("plates") else given
