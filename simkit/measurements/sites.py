"""Ground sites: the [[sites]] table, and their geometry as kernels take it."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Any, ClassVar, Self

import erfa
import numpy as np
from pydantic import field_validator, model_validator

from simkit.core.arrays import Floats
from simkit.core.constants import WGS84_FLATTENING, WGS84_RADIUS
from simkit.core.errors import InputError
from simkit.core.parameters import EARTH, Kind, Owner, Parameter
from simkit.core.settings import Degrees, Interval, Name, Position, Quantity, Settings
from simkit.environment.dates import Windows
from simkit.measurements.horizon import Vertex, horizon_of
from simkit.measurements.light_time import SITE_AXES, SITE_POSITION, SITE_RECORD, SITE_TILT

Elevation = Annotated[float, Quantity("deg", least=-90, most=90)]
Distance = Annotated[float, Quantity("m", least=0)]
CLOCK = 3  # a site's fourth parameter, after its three coordinates
_PASS_GAP = 1800.0
_LOWEST, _HIGHEST = -12e3, 100e3  # heights that can be a site's


class Site(Settings):
    """A ground site, fixed in ITRF. Masks, limits and windows apply to simulation only."""

    misplaced: ClassVar[dict[str, str]] = {
        **dict.fromkeys(("altitude", "alt"), "The key is `height`, above the ellipsoid."),
        "elevation": "Write `height` for the site's height, or `min_elevation` for its mask.",
        **dict.fromkeys(("location", "position", "itrf"), "The key is `ecef`."),
    }

    name: Name
    """As in the `site` column of observation files."""
    latitude: Elevation | None = None
    """Geodetic, WGS 84."""
    longitude: Annotated[float, Quantity("deg", least=-360, most=360)] | None = None
    """East of Greenwich."""
    height: Annotated[float, Quantity("m", least=_LOWEST, most=_HIGHEST)] | None = None
    """Above the ellipsoid; by default 0."""
    ecef: Position | None = None
    """ITRF position, in place of latitude, longitude and height."""
    min_elevation: Elevation = 0.0
    """The lowest geometric elevation that is tracked."""
    horizon: tuple[tuple[Degrees, Elevation], ...] = ()
    """A further mask: pairs of azimuth and lowest elevation, joined by straight lines in the order listed."""
    min_range: Distance | None = None
    """The least distance that is tracked."""
    max_range: Distance | None = None
    """The greatest distance that is tracked."""
    windows: Windows = ()
    """Pairs of start and end, each a UTC time or a time after `start`. By default the site is always on."""
    optical: bool = False
    """Track only a sunlit satellite, and only while the site is dark."""
    max_sun_elevation: Elevation = -12.0
    """How low the Sun must be for an optical site to be dark."""
    time_bias: Annotated[float, Quantity("s", least=-60, most=60)] = 0.0
    """How far the site's clock is ahead, in the simulation. An estimator starts from 0."""
    pass_gap: Interval = _PASS_GAP
    """A longer gap between observations of one type starts a new pass."""
    pressure: Annotated[float, Quantity("Pa", least=1e4, most=1.2e5)] | None = None
    """For the troposphere; by default that of the standard atmosphere at this height."""
    temperature: Annotated[float, Quantity(least=180, most=340)] | None = None
    """In kelvin; likewise."""
    humidity: Annotated[float, Quantity(least=0, most=1)] = 0.5
    """Relative humidity, from 0 to 1."""

    @field_validator("horizon")
    @classmethod
    def _one_line(cls, vertices: tuple[Vertex, ...]) -> tuple[Vertex, ...]:
        if vertices:
            horizon_of(vertices)
        return vertices

    @field_validator("ecef", mode="before")
    @classmethod
    def _of_a_location(cls, given: Any) -> Any:
        """An `EarthLocation` arrives as a site of its own."""
        return given["ecef"] if isinstance(given, dict) and given.keys() == {"name", "ecef"} else given

    @field_validator("temperature", mode="before")
    @classmethod
    def _in_kelvin(cls, given: Any) -> Any:
        return given.removesuffix("K") if isinstance(given, str) else given

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.ecef is None and (self.latitude is None or self.longitude is None):
            raise InputError(f"Site {self.name!r} needs latitude and longitude, or ecef.")
        if self.ecef is not None:
            if (self.latitude, self.longitude, self.height) != (None, None, None):
                raise InputError(f"Site {self.name!r} has both ecef and geodetic coordinates. Keep one.")
            if not _LOWEST <= self.geodetic[2] <= _HIGHEST:
                raise InputError(
                    f"The ecef of site {self.name!r} is {math.hypot(*self.ecef):.6g} m from the Earth's "
                    'centre, which is not on the ground. Bare numbers are metres; for km write "x y z km".'
                )
        if None not in (self.min_range, self.max_range) and (self.min_range or 0) >= (self.max_range or 0):
            raise InputError(f"The min_range of site {self.name!r} must be less than its max_range.")
        return self

    @property
    def position(self) -> Floats:
        """ITRF, in metres."""
        if self.ecef is not None:
            return np.array(self.ecef)
        angles = math.radians(self.longitude or 0), math.radians(self.latitude or 0)
        return np.asarray(erfa.gd2gc(erfa.WGS84, *angles, self.height or 0))

    @property
    def geodetic(self) -> tuple[float, float, float]:
        """Longitude and latitude in radians, and height."""
        longitude, latitude, height = erfa.gc2gd(erfa.WGS84, self.position)
        return float(longitude), float(latitude), float(height)


def site_records(positions: Floats) -> Floats:
    """The kernels' record of each ITRF position (n, 3), and a last one for the geocentre."""
    longitude, latitude, height = erfa.gc2gd(erfa.WGS84, positions)
    east = np.column_stack([-np.sin(longitude), np.cos(longitude), np.zeros_like(longitude)])
    up = erfa.s2c(longitude, latitude)
    north = erfa.pxp(up, east)
    # Moving north turns the axes about west; moving east turns them about the Earth's axis.
    eccentricity_squared = WGS84_FLATTENING * (2 - WGS84_FLATTENING)
    shape = 1 - eccentricity_squared * np.sin(latitude) ** 2
    meridian_radius = WGS84_RADIUS * (1 - eccentricity_squared) / shape**1.5 + height
    tilt = -east[:, :, None] * (north / meridian_radius[:, None])[:, None, :]
    tilt[:, 2] += east / np.maximum(np.hypot(positions[:, 0], positions[:, 1]), 1.0)[:, None]
    records = np.zeros((len(positions) + 1, SITE_RECORD))
    records[:-1, SITE_POSITION:SITE_AXES] = positions
    records[:-1, SITE_AXES:SITE_TILT] = np.hstack([east, north, up])
    records[:-1, SITE_TILT:] = tilt.reshape(-1, 9)
    return records


@dataclass(frozen=True, eq=False)
class Network:
    """The sites, where they stand and how their clocks run. Index `len(sites)` is the geocentre."""

    sites: tuple[Site, ...]
    records: Floats
    clocks: Floats  # time tag minus true time
    places: Mapping[str, tuple[int, int]]  # each parameter's site, and its axis or CLOCK
    index: Mapping[Owner, int]

    @classmethod
    def of(cls, sites: Sequence[Site]) -> "Network":
        """The sites as the scenario places them, with perfect clocks."""
        records = site_records(np.array([site.position for site in sites]).reshape(-1, 3))
        places = {
            f"site.{site.name}.{part}": (index, axis)
            for index, site in enumerate(sites)
            for axis, part in enumerate(("x", "y", "z", "time_bias"))
        }
        owners = [*(Owner("site", site.name) for site in sites), EARTH]
        index = {owner: place for place, owner in enumerate(owners)}
        return cls(tuple(sites), records, np.zeros(len(records)), places, index)

    def pass_gap(self, observer: Owner) -> float:
        return self.sites[self.index[observer]].pass_gap if observer.role == "site" else _PASS_GAP

    def parameters(self) -> Iterator[Parameter]:
        for name, (site, axis) in self.places.items():
            owner = Owner("site", self.sites[site].name)
            if axis == CLOCK:
                yield Parameter(name, float(self.clocks[site]), "s", "", Kind.CLOCK, owner)
            else:
                group = f"site.{owner.name}.position"
                yield Parameter(name, float(self.records[site, axis]), "m", group, Kind.SITE_POSITION, owner)

    def changed(self, values: Mapping[str, float]) -> "Network":
        """This network with those of `values` that are its parameters."""
        mine = [(self.places[name], value) for name, value in values.items() if name in self.places]
        if not mine:
            return self
        table = np.column_stack([self.records[:, :3], self.clocks])
        for place, value in mine:
            table[place] = value
        moved = any(axis != CLOCK for (_, axis), _ in mine)
        return replace(
            self, records=site_records(table[:-1, :3]) if moved else self.records, clocks=table[:, CLOCK]
        )
