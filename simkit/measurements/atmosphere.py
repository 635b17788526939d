"""Delay and bending of a radio signal, as functions of the geometric elevation in radians.

The functions also take complex elevations, which is how their derivatives are found.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from simkit.measurements.sites import Site

_IONOSPHERE_CONSTANT = 40.308  # m^3/s^2: group delay = this * electron content / frequency^2
_MEAN_RADIUS, _SHELL_HEIGHT = 6371e3, 450e3


def _mappings(elevation: Any) -> tuple[Any, Any]:
    """Chao's (1972) dry and wet mapping functions. Below the horizon they keep their values at it."""
    angle = np.where(elevation.real < 0, 0.0, elevation)
    sine, tangent = np.sin(angle), np.tan(angle)
    return 1 / (sine + 0.00143 / (tangent + 0.0445)), 1 / (sine + 0.00035 / (tangent + 0.017))


class Troposphere(NamedTuple):
    """The neutral air over a site: zenith delays in metres, and surface refractivities n - 1."""

    dry_delay: float
    wet_delay: float
    dry_refractivity: float
    wet_refractivity: float

    @classmethod
    def over(cls, site: Site) -> "Troposphere":
        _, latitude, height = site.geodetic
        standard_kelvin = 288.15 - 0.0065 * min(height, 11e3)
        kelvin = site.temperature or standard_kelvin
        hectopascal = (site.pressure or 101325 * (standard_kelvin / 288.15) ** 5.25588) / 100
        # The Magnus formula gives the pressure of the vapour.
        vapour = site.humidity * 6.1094 * math.exp(17.625 * (kelvin - 273.15) / (kelvin - 30.11))
        gravity = 1 - 0.00266 * math.cos(2 * latitude) - 0.28e-6 * height
        return cls(
            0.0022768 * hectopascal / gravity,  # Saastamoinen (1972); IERS Conventions (2010), section 9.2
            0.002277 * (1255 / kelvin + 0.05) * vapour,
            77.6e-6 * hectopascal / kelvin,  # Smith and Weintraub (1953)
            0.373 * vapour / kelvin**2,
        )

    def delay(self, elevation: Any) -> Any:
        """The extra length of one leg, in metres."""
        dry, wet = _mappings(elevation)
        return self.dry_delay * dry + self.wet_delay * wet

    def refraction(self, elevation: Any) -> Any:
        """How much higher a distant source appears.

        In a layer that thins exponentially, the bending is to first order the surface refractivity times
        the layer's mapping function times the cosine of the apparent elevation.
        """
        bending = 0.0
        for _ in range(4):
            dry, wet = _mappings(elevation + bending)
            bending = (self.dry_refractivity * dry + self.wet_refractivity * wet) * np.cos(
                elevation + bending
            )
        return bending


def ionosphere_slant(elevation: Any) -> Any:
    """Slant over vertical content, for a thin shell 450 km up, all of it below the satellite."""
    return 1 / np.sqrt(1 - (np.cos(elevation) * _MEAN_RADIUS / (_MEAN_RADIUS + _SHELL_HEIGHT)) ** 2)


def ionosphere_delay(tec: float, frequency: Any) -> Any:
    """The vertical group delay in metres. The carrier's phase is advanced by as much."""
    return _IONOSPHERE_CONSTANT * tec / frequency**2
