"""The [spacecraft] table."""

from typing import Annotated

from simkit.core.settings import Area, Quantity, Table


class Spacecraft(Table):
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
    """Radiation-pressure coefficient."""
