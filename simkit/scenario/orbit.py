"""The [orbit] table."""

import math
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import TypeAdapter, ValidationInfo, field_validator, model_validator

from simkit.core.errors import InputError
from simkit.core.settings import (
    Choice,
    Degrees,
    InputFile,
    Length,
    Name,
    Position,
    Quantity,
    Settings,
    Velocity,
)
from simkit.dynamics.elements import Keplerian, true_from_mean
from simkit.environment.dates import Utc

_POLAR_RADIUS = 6356752.0
_FARTHEST, _FASTEST = 1e10, 1e5


def check_position(radius: float, what: str, remedy: str) -> None:
    if radius < _POLAR_RADIUS:
        raise InputError(
            f"{what} is {radius:.7g} m from the Earth's centre, which is inside the Earth. {remedy}"
        )
    if radius > _FARTHEST:
        raise InputError(
            f"{what} is {radius:.3g} m from the Earth, too far for an Earth orbit. Check the unit."
        )


class Elements(Settings):
    """Osculating Keplerian elements, with the mu of the gravity model."""

    misplaced: ClassVar[dict[str, str]] = {
        short: f"Write {name!r}."
        for short, name in {
            "a": "semi_major_axis",
            "e": "eccentricity",
            "i": "inclination",
            "argp": "argument_of_perigee",
            "nu": "true_anomaly",
            "M": "mean_anomaly",
        }.items()
    }

    semi_major_axis: Length
    """Negative for a hyperbola."""
    eccentricity: Annotated[float, Quantity(least=0)] = 0.0
    """Any but 1."""
    inclination: Annotated[float, Quantity("deg", least=0, most=180)] = 0.0
    """To the equator of `frame`."""
    raan: Degrees = 0.0
    """Right ascension of the ascending node."""
    argument_of_perigee: Degrees = 0.0
    """From the node."""
    true_anomaly: Degrees | None = None
    """From the perigee; by default 0."""
    mean_anomaly: Degrees | None = None
    """In place of the true anomaly, for an ellipse."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        axis, eccentricity = self.semi_major_axis, self.eccentricity
        if axis * (1 - eccentricity) <= 0:
            raise InputError(
                "An ellipse has eccentricity < 1 and a positive axis; a hyperbola, > 1 and negative."
            )
        if self.mean_anomaly is not None and (self.true_anomaly is not None or eccentricity > 1):
            raise InputError("Give either true_anomaly or, for an ellipse, mean_anomaly.")
        if (shape := 1 + eccentricity * math.cos(self.keplerian().true_anomaly)) <= 0:
            raise InputError("The true anomaly lies beyond the hyperbola's asymptote.")
        check_position(
            axis * (1 - eccentricity**2) / shape,
            "The position that these elements give",
            'The axis counts from there, in metres if bare: for a height of 700 km, write "7078 km".',
        )
        return self

    def keplerian(self) -> Keplerian:
        anomaly = math.radians(self.true_anomaly or 0)
        if self.mean_anomaly is not None:
            anomaly = true_from_mean(math.radians(self.mean_anomaly), self.eccentricity)
        inclination, raan, perigee = map(
            math.radians, (self.inclination, self.raan, self.argument_of_perigee)
        )
        return Keplerian(self.semi_major_axis, self.eccentricity, inclination, raan, perigee, anomaly)


class Orbit(Settings):
    """The true orbit, and an estimator's first guess. Give a state, `elements`, a `tle` or an `ephemeris`."""

    position: Position | None = None
    """At `epoch`, in `frame`."""
    velocity: Velocity | None = None
    """Likewise. In ITRF it is relative to the turning Earth."""
    elements: Elements | None = None
    """At `epoch`, in `frame`."""
    frame: Annotated[Literal["GCRF", "EME2000", "TEME", "ITRF"], Choice()] | None = None
    """The frame of a state or elements, by default GCRF; or that of an ephemeris whose file names none."""
    epoch: Utc | None = None
    """Of a state or elements, before or after `start`; by default `start`."""
    tle: tuple[str, ...] | dict[str, str] | InputFile | None = None
    """A file of TLEs or OMMs, a list of lines, or a table of an OMM's keywords."""
    ephemeris: InputFile | None = None
    """A file of states: OEM, OPM, SPK, SP3, STK, Horizons, CPF, Starlink or a table."""
    object: Name | None = None
    """Which object of a catalogue or an ephemeris: its number or name."""
    propagator: Annotated[Literal["numerical", "sgp4", "ephemeris"], Choice()] | None = None
    """By default "numerical", from the state at `start` for a TLE; but an ephemeris is interpolated."""

    @field_validator("tle", mode="before")
    @classmethod
    def _lines_or_file(cls, given: Any, info: ValidationInfo) -> Any:
        if isinstance(given, str) and "\n" in given.strip():
            given = given.strip().splitlines()
        if isinstance(given, list | tuple) and all(isinstance(line, str) for line in given):
            return tuple(given)
        if isinstance(given, dict) and "MEAN_MOTION" in given:  # as a Satrec arrives
            return {str(key): str(value) for key, value in given.items() if value not in (None, "")}
        if given is None:
            return None
        return TypeAdapter(InputFile).validate_python(given, context=info.context)

    @field_validator("position")
    @classmethod
    def _outside_the_earth(cls, position: tuple[float, ...] | None) -> Any:
        if position is not None:
            check_position(
                math.hypot(*position),
                "This",
                'Typed in km? Bare numbers are metres; for km write text such as "6990.1 1617.5 22.7 km".',
            )
        return position

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.position is None) != (self.velocity is None):
            raise InputError("A state needs both position and velocity.")
        given = [
            key for key in ("position", "elements", "tle", "ephemeris") if getattr(self, key) is not None
        ]
        if len(given) != 1:
            found = f", not {' and '.join(given)}" if given else ""
            raise InputError(f"Give one of: position with velocity, elements, tle, ephemeris{found}.")
        for key in {"tle": ("frame", "epoch"), "ephemeris": ("epoch",)}.get(given[0], ("object",)):
            if getattr(self, key) is not None:
                raise InputError(f"'{key}' has no meaning beside '{given[0]}'. Remove it.")
        needed = {"sgp4": "tle", "ephemeris": "ephemeris"}.get(self.propagator or "", given[0])
        if needed != given[0]:
            raise InputError(f"The propagator {self.propagator!r} needs the key '{needed}'.")
        if self.elements and self.frame == "ITRF":
            raise InputError("Keplerian elements need an inertial frame: GCRF, EME2000 or TEME.")
        if self.position and self.velocity:
            speed, low = math.hypot(*self.velocity), math.hypot(*self.position) < 1e8
            if speed > _FASTEST or (speed < 15 and low and self.frame != "ITRF"):
                raise InputError(
                    f"The velocity is {speed:.4g} m/s, which is no orbit. Bare numbers are m/s; "
                    'for km/s write a string such as "-1.675 7.274 0.253 km/s".'
                )
        return self
