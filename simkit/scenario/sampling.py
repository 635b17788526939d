"""The tables of studies that repeat a scenario."""

from typing import Annotated, Any, Literal, Self, TypeAlias

from pydantic import BeforeValidator, Field, model_validator

from simkit.core.errors import InputError, suggest
from simkit.core.json_values import for_json
from simkit.core.settings import Choice, InputFile, Quantity, Settings, as_list, flatten

MOST_DRAWS = 10**9
Count = Annotated[int, Field(ge=1, le=MOST_DRAWS, strict=True)]


def _amount(given: Any) -> Any:
    if any(isinstance(value, bool) for value in as_list(given) or ()):
        raise InputError(f"Expected a number, or a string with a unit; got {given!r}.")
    return for_json(given, not_finite=str)


# Its unit is known once it is matched to a parameter.
Amount: TypeAlias = Annotated[float | str | tuple[float | str, ...], BeforeValidator(_amount)]


class Distribution(Settings):
    """How a quantity is drawn. Each value is one number, or one for each member of a group."""

    distribution: Annotated[Literal["normal", "uniform", "lognormal"], Choice()] = "normal"
    """By default normal, or uniform if its limits are given."""
    sigma: Amount | None = None
    """Of a normal distribution; or of the natural logarithm of a log-normal one."""
    half_width: Amount | None = None
    """Of a uniform distribution."""
    centre: Amount | None = None
    """The mean, or the median of a log-normal distribution; by default the scenario's value."""
    low: Amount | None = None
    """The least value of a uniform distribution, in place of `centre` and `half_width`."""
    high: Amount | None = None
    """Its greatest value."""

    @model_validator(mode="before")
    @classmethod
    def _limits_mean_uniform(cls, given: Any) -> Any:
        if isinstance(given, dict) and any(given.get(key) is not None for key in ("low", "half_width")):
            return {"distribution": "uniform"} | given
        return given

    @model_validator(mode="after")
    def _check(self) -> Self:
        given = {key for key, value in self if value is not None} - {"distribution"}
        if self.distribution != "uniform" and given - {"centre"} != {"sigma"}:
            raise InputError(f"A {self.distribution} distribution takes 'sigma', and may take 'centre'.")
        if self.distribution == "uniform" and given not in (
            {"low", "high"},
            {"half_width"},
            {"half_width", "centre"},
        ):
            raise InputError("A uniform distribution takes 'low' and 'high', or else 'half_width'.")
        return self


def _by_parameter(given: Any) -> Any:
    """Nested tables and dotted keys spell a parameter's name, up to a key of `Distribution`."""
    if not isinstance(given, dict):
        return given
    entries: dict[str, Any] = {}
    for key, value in flatten(given).items():
        name, _, last = key.rpartition(".")
        if name and last in Distribution.model_fields:
            entries[name] = (entries.get(name) or {}) | {last: value}
        elif isinstance(entries.get(name), dict) and last not in ("x", "y", "z"):
            raise InputError(f"Unknown key {key!r}. {suggest(last, Distribution.model_fields)}")
        elif value is False or value is None:
            entries[key] = None
        else:
            entries[key] = value if isinstance(value, Distribution) else {"sigma": value}
    return entries


def _sweep(given: Any) -> Any:
    if not isinstance(given, dict):
        return given
    entries = {}
    for key, values in flatten(given).items():
        if isinstance(values, str) or not hasattr(values, "__len__") or not len(values):
            raise InputError(f"{key!r} needs a list of the values to try; got {values!r}.")
        if key.partition(".")[0] == "montecarlo" and key != "montecarlo.predict":
            raise InputError(f"{key!r} cannot be swept. Run the study once for each value.")
        entries[key] = for_json(list(values), not_finite=str)
    return entries


class MonteCarloSettings(Settings):
    """For `simkit montecarlo`."""

    trials: Count = 1000
    """How many, unless the command says."""
    predict: Annotated[float, Quantity("s", least=0, most=1e9)] | None = None
    """Also judge each estimate this long after the end of the arc."""
    false_alarm: Annotated[float, Quantity(least=1e-12, most=0.5)] = 0.001
    """The greatest chance that a sound estimator is called inconsistent, over all tests together."""
    sweep: Annotated[dict[str, tuple[Any, ...]], BeforeValidator(_sweep)] = Field(default_factory=dict)
    """Dotted scenario key = list of values. The study is repeated for every combination."""


def _element(given: Any) -> Any:
    return Distribution.model_validate(given) if isinstance(given, dict) else given


Element = Annotated[Distribution | float | str, BeforeValidator(_element), BeforeValidator(_amount)]


def _any_angle() -> Distribution:
    return Distribution(distribution="uniform", low=0.0, high=360.0)


class RandomOrbits(Settings):
    """Osculating GCRF elements at `start`. Each is one value for all samples, or a distribution."""

    semi_major_axis: Element | None = None
    """Give this or `altitude`."""
    altitude: Element | None = None
    """The semi-major axis minus the Earth's equatorial radius."""
    eccentricity: Element = 0.0
    """Below 1."""
    inclination: Element = 0.0
    """To the equator."""
    raan: Element = Field(default_factory=_any_angle)
    """By default uniform over a turn."""
    argument_of_perigee: Element = Field(default_factory=_any_angle)
    """Likewise."""
    mean_anomaly: Element = Field(default_factory=_any_angle)
    """Likewise."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.semi_major_axis is None) == (self.altitude is None):
            raise InputError("Give either semi_major_axis or altitude.")
        for key, value in self:
            if isinstance(value, Distribution) and value.centre is None and value.low is None:
                raise InputError(f"The distribution of {key} needs 'centre', or 'low' and 'high'.")
        return self


class DatasetSettings(Settings):
    """For `simkit dataset`. With neither `catalogue` nor `orbits`, every sample starts from [orbit]."""

    samples: Count | None = None
    """How many, unless the command says; by default the size of the catalogue, or else 100."""
    catalogue: Annotated[tuple[InputFile, ...], BeforeValidator(as_list)] = ()
    """Files of TLEs or OMMs. Samples take their element sets in turn."""
    propagator: Annotated[Literal["sgp4", "numerical"], Choice()] | None = None
    """For a catalogue: "sgp4" (the default), or "numerical" from the state at `start`."""
    orbits: RandomOrbits | None = None
    """Distributions over orbits."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.catalogue and self.orbits:
            raise InputError("Give either catalogue or orbits.")
        if self.propagator and not self.catalogue:
            raise InputError("'propagator' has no meaning without 'catalogue'. Remove it.")
        return self


class Sampling(Settings):
    """The top-level keys that `simkit montecarlo` and `simkit dataset` read."""

    dispersion: Annotated[dict[str, Distribution | None], BeforeValidator(_by_parameter)] = Field(
        default_factory=dict
    )
    """Parameter = the sigma or the distribution with which each trial or sample draws its true value."""
    montecarlo: MonteCarloSettings = Field(default_factory=MonteCarloSettings)
    dataset: DatasetSettings = Field(default_factory=DatasetSettings)
