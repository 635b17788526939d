"""The [[tracking]] table: what is measured, how often, and with what errors."""

from collections.abc import Collection
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, PrivateAttr, ValidationInfo, field_validator, model_validator

from simkit.core.errors import InputError, located
from simkit.core.parameters import Parameter
from simkit.core.settings import OPEN, Choice, Interval, Name, Quantity, Settings, as_list, choose, models_in
from simkit.core.spelling import intended
from simkit.core.user_model import HOW_TO_GIVE
from simkit.environment.dates import Windows
from simkit.measurements import user_observable
from simkit.measurements.observable import Observable
from simkit.measurements.observables import OBSERVABLE_OF, OBSERVABLES

# One value, or one for each scalar of the type, in the type's unit.
PerComponent = tuple[float, ...] | None
Probability = Annotated[float, Quantity(least=0, most=1)]
_PER_COMPONENT = ("sigma", "correlated_sigma", "bias", "drift", "pass_bias", "pass_drift")


def observables_in(info: ValidationInfo) -> dict[str, Observable]:
    """The built-in observables and the user's, for the scenario that is being read."""
    own = models_in(info, user_observable.Observable.role)
    return OBSERVABLES | {name: model.entry for name, model in own.items()}


def _type(given: Any, info: ValidationInfo) -> str:
    if isinstance(given, str) and OBSERVABLE_OF.get(given, given) != given:
        raise InputError(f"{given!r} is measured as part of the type {OBSERVABLE_OF[given]!r}. Write that.")
    try:
        return choose(given, known := observables_in(info))
    except InputError as error:
        if intended(str(given), known):
            raise
        raise InputError(f"{error} Is it an observable in Python? {HOW_TO_GIVE}") from None


class Tracking(Settings):
    """One type of observation. Sigmas and biases take one value, or one for each angle or axis."""

    model_config = OPEN  # an observable in Python adds `parameters`, a table of their true values

    type: Annotated[str, BeforeValidator(_type), Field(json_schema_extra={"enum": [*OBSERVABLES]})]
    """What is measured."""
    sites: Annotated[tuple[Name, ...] | None, BeforeValidator(as_list)] = None
    """The sites that measure it; by default all."""
    path: Annotated[Literal["two-way", "one-way", "geometric"], Choice()] | None = None
    """By default two-way for range and range rate, and one-way for Doppler and angles."""
    step: Interval | None = None
    """Samples lie at whole multiples of this after `start`; by default `time.step`."""
    windows: Windows = ()
    """Pairs of start and end, each a UTC time or a time after `start`; by default the whole arc."""
    sigma: PerComponent = None
    """Of the white noise; in a fit, for the rows that have none."""
    frequency: Annotated[float, Quantity("Hz", least=1e5)] | None = None
    """The transmitted carrier, for Doppler and for the ionosphere."""
    turnaround_ratio: Annotated[float, Quantity(positive=True)] = 1.0
    """Down over up frequency on a two-way path."""
    count_interval: Annotated[float, Quantity("s", least=1e-3, most=600)] | None = None
    """Range rate and Doppler are the mean over this time, ending at the tag; by default instantaneous."""
    rate: Annotated[Literal["derivative", "projected"], Choice()] = "derivative"
    """Of the range; or the relative velocity projected on the line of sight, as some packages define it."""
    transponder_delay: Annotated[float, Quantity("s", least=0, most=1e-2)] = 0.0
    """Adds half its light distance to a two-way range. The estimator knows it."""
    troposphere: bool = False
    """Model the delay of a range, its rate, or the refraction of an elevation."""
    tec: Annotated[float, Quantity("m-2", least=1e14, most=1e19)] | None = None
    """The ionosphere's vertical electron content, such as "20 TECU". Needs `frequency`."""
    aberration: Annotated[Literal["annual"], Choice()] | None = None
    """For RA/Dec that a plate solution measured against catalogue stars, as most telescopes' are."""
    bias: PerComponent = None
    """Added in the simulation. An estimator starts from 0, as for the four keys below."""
    drift: PerComponent = None
    """The bias's change in a second, counted from `start`."""
    pass_bias: PerComponent = None
    """The sigma of a further bias, drawn anew for each pass."""
    pass_drift: PerComponent = None
    """The sigma of a further drift, drawn anew for each pass and counted from its first sample."""
    frequency_offset: Annotated[float, Quantity("Hz")] = 0.0
    """How far the true carrier lies above `frequency`."""
    correlated_sigma: PerComponent = None
    """Of first-order Gauss-Markov noise, added to the white noise. Needs `correlation_time`."""
    correlation_time: Interval | None = None
    """Of that noise."""
    elevation_noise: bool = False
    """Divide the noise by the sine of the elevation, taken as at least 3 deg."""
    dropout: Probability = 0.0
    """The chance that a sample is lost."""
    outlier_rate: Probability = 0.0
    """The chance that a value is an outlier. The `outlier` column marks them."""
    outlier_size: Annotated[float, Quantity(positive=True)] = 10.0
    """An outlier adds between one and two times this many sigmas, with either sign."""

    _model: user_observable.Observable = PrivateAttr()  # only if the type is not built in

    @property
    def observable(self) -> Observable:
        return OBSERVABLES.get(self.type) or self._model.entry

    @property
    def own_parameters(self) -> tuple[Parameter, ...]:
        """Those of an observable in Python."""
        return () if self.type in OBSERVABLES else self._model.parameters(getattr(self, "parameters", {}))

    @classmethod
    def _added_keys(cls, given: dict[str, Any], info: ValidationInfo) -> Collection[str]:
        is_built_in = isinstance(given.get("type"), str) and given["type"] in OBSERVABLES
        return () if is_built_in else ("parameters",)

    def _take_model(self, info: ValidationInfo) -> None:
        extra = self.model_extra or {}
        if self.type in OBSERVABLES:
            if extra:
                raise InputError("Only an observable in Python has 'parameters'. Remove them.")
            return
        self._model = models_in(info, user_observable.Observable.role)[_type(self.type, info)]
        if extra:
            with located("parameters"):
                extra["parameters"] = self._model.resolved(extra["parameters"])

    @property
    def chosen_path(self) -> str:
        return self.path or self.observable.paths[0]

    @field_validator(*_PER_COMPONENT, mode="before")
    @classmethod
    def _in_the_types_unit(cls, given: Any, info: ValidationInfo) -> Any:
        if given is None or "type" not in info.data:
            return None
        parts, key = observables_in(info)[info.data["type"]].components, info.field_name or ""
        unit = f"{parts[0].unit}/s" if key.endswith("drift") else parts[0].unit
        numbers: Any = Quantity(unit, count=0, positive=key not in ("bias", "drift")).read(given)
        if len(numbers) not in (1, len(parts)):
            names = ", ".join(part.name for part in parts)
            several = f", or one each for {names}" if len(parts) > 1 else ""
            raise InputError(f"Expected one value{several}; got {len(numbers)}.")
        return numbers * (len(parts) // len(numbers))

    @model_validator(mode="after")
    def _check(self, info: ValidationInfo) -> Self:
        self._take_model(info)
        observable = self.observable
        responses = {part.sensitive_as for part in observable.components}
        doppler, two_way = observable.components[0].is_frequency, self.chosen_path == "two-way"
        applies = {
            "path": self.chosen_path in observable.paths,
            "sites": observable.from_site,
            "elevation_noise": observable.from_site,
            "count_interval": "rate" in responses,
            "rate": "rate" in responses and self.count_interval is None,
            "transponder_delay": two_way and bool(responses & {"range", "rate"}),
            "turnaround_ratio": two_way,
            "troposphere": responses != {None},
            "tec": bool(responses & {"range", "rate"}),
            "frequency_offset": doppler,
            "aberration": self.type == "radec",
        }
        for key, allowed in applies.items():
            if not allowed and getattr(self, key) != type(self).model_fields[key].default:
                counted = " with a count interval" if key == "rate" and self.count_interval else ""
                raise InputError(
                    f"'{key}' has no meaning for {self.chosen_path} {self.type}{counted}. Remove it."
                )
        if self.frequency is None and (doppler or self.tec):
            raise InputError(f"{'Doppler' if doppler else 'tec'} needs 'frequency', such as \"437.15 MHz\".")
        if (self.correlated_sigma is None) != (self.correlation_time is None):
            raise InputError("'correlated_sigma' and 'correlation_time' go together. Give both or neither.")
        return self
