"""The atmospheres that drag can use: their settings, their constants, and their density in a kernel."""

from functools import lru_cache
from typing import Annotated, ClassVar, Literal, Self, TypeAlias

import numpy as np
from pydantic import model_validator

from simkit.compiled.elementary import direction, exp
from simkit.compiled.jit import inline
from simkit.compiled.lanes import Lanes, Pointer, Vector, lanes_at, matrix_at, vector_at
from simkit.core.arrays import Floats
from simkit.core.constants import DAY, EARTH_RADIUS
from simkit.core.errors import InputError, warn
from simkit.core.files import Stamp, stamp
from simkit.core.settings import Choice, InputFile, Length, Quantity, Settings
from simkit.dynamics.point import POSITION, TIME, TO_ITRF
from simkit.environment import density, space_weather, time
from simkit.environment.panels import Days
from simkit.environment.tables import Environment

Air: TypeAlias = tuple[Lanes, Vector]  # density, and the GCRF gradient of its logarithm
Prepared: TypeAlias = tuple[Floats, tuple[float, ...]]  # constants, and the times at which density jumps
Flux = Annotated[float, Quantity(least=60, most=400)]
_DENSITY, _RADIUS, _SCALE_HEIGHT = range(3)


class _Drag(Settings):
    shape: Annotated[Literal["sphere", "plates"], Choice()] | None = None
    """What the air meets: `drag_area`, or the spacecraft's plates. By default the plates, if it has any."""


class Exponential(_Drag):
    """density * exp(-(r - 6378136.3 m - altitude) / scale_height). The defaults suit 700 to 800 km."""

    model: Literal["exponential"] = "exponential"
    density: Annotated[float, Quantity("kg/m3", least=0)] = 3.614e-13
    """Density at `altitude`."""
    altitude: Length = 700e3
    """Reference height above a sphere of 6378136.3 m."""
    scale_height: Annotated[float, Quantity("m", least=1000)] = 88667.0
    """The height over which density falls by a factor e."""

    def prepare(self, environment: Environment) -> Prepared:
        return np.array([self.density, EARTH_RADIUS + self.altitude, self.scale_height]), ()


class Nrlmsise00(_Drag):
    """NRLMSISE-00, driven by the bundled space weather, a file, or constants."""

    misplaced: ClassVar[dict[str, str]] = {
        "f107a": "The key is `f107_mean`.",
        "file": "The key is `space_weather`.",
    }

    model: Literal["nrlmsise00"] = "nrlmsise00"
    space_weather: InputFile | None = None
    """A CelesTrak file, CSV or text, in place of the bundled history."""
    f107: Flux | None = None
    """A constant 10.7 cm flux in solar flux units, in place of the history. It needs `ap` too."""
    f107_mean: Flux | None = None
    """Its 81-day mean; by default `f107`."""
    ap: Annotated[float, Quantity(least=0, most=400)] | None = None
    """A constant geomagnetic index."""
    geomagnetic: Annotated[Literal["daily", "3-hourly"], Choice()] = "daily"
    """The day's Ap, or the model's storm mode, which follows the 3-hourly ap of the last 57 hours."""

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.f107, self.f107_mean, self.ap) != (None, None, None):
            if self.f107 is None or self.ap is None:
                raise InputError("Constant space weather needs both `f107` and `ap`.")
            if self.space_weather:
                raise InputError("Give either `space_weather` or constant `f107` and `ap`, not both.")
        return self

    def prepare(self, environment: Environment) -> Prepared:
        file = stamp(self.space_weather) if self.space_weather else None
        prepared, caveats = _tabulate(self, file, environment.days)
        for caveat in caveats:
            warn(caveat)
        return prepared


@lru_cache(maxsize=4)
def _tabulate(air: Nrlmsise00, file: Stamp | None, days: Days) -> tuple[Prepared, list[str]]:
    today = int(time.to_days(days.epoch)[0])
    first, last, per_day = today + days.first, today + days.last, 1 if air.geomagnetic == "daily" else 8
    if air.f107 is None or air.ap is None:
        weather = space_weather.read_celestrak(file) if file else space_weather.bundled_history()
        indices, caveats = space_weather.indices(weather, first, last, per_day)
    else:
        steady = space_weather.Indices(air.f107, air.f107_mean or air.f107, (air.ap,) * 7)
        indices, caveats = [steady] * ((last + 1 - first) * per_day), []
    origin = days.span[0]
    breaks = tuple(origin + k * DAY / per_day for k in range(1, len(indices)))
    return (density.tabulate(origin, first, per_day, indices), breaks), caveats


@inline
def exponential_air(point: Pointer, constants: Pointer) -> Air:
    position = vector_at(point, POSITION)
    up = direction(position)[0]
    rise = (position @ up - constants[_RADIUS]) / constants[_SCALE_HEIGHT]
    return constants[_DENSITY] * exp(-rise), up * (-1 / constants[_SCALE_HEIGHT])


@inline
def tabulated_air(point: Pointer, table: Pointer) -> Air:
    to_itrf = matrix_at(point, TO_ITRF)
    value, gradient = density.look_up(table, lanes_at(point, TIME), to_itrf @ vector_at(point, POSITION))
    return value, gradient @ to_itrf
