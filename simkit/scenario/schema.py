"""The scenario as a whole."""

import copy
import math
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import BeforeValidator, Field, PrivateAttr, ValidationError, field_validator, model_validator

from simkit.core.constants import EARTH_ROTATION_RATE
from simkit.core.errors import InputError, suggest
from simkit.core.limits import MOST_SAMPLES
from simkit.core.python_values import plain
from simkit.core.settings import Choice, InputFile, Interval, Name, Quantity, Settings, as_list
from simkit.core.user_model import HOW_TO_GIVE, UserModel
from simkit.dynamics.force_model import DEFAULT_FORCES, Forces
from simkit.dynamics.propagation import TOLERANCE
from simkit.dynamics.spacecraft import Spacecraft
from simkit.dynamics.user_force import Force
from simkit.environment.dates import Utc, instant
from simkit.environment.orientation import IersOrientation, Orientation, UniformSpin
from simkit.formats.tabular.aliases import frame_argument
from simkit.measurements.observables import OBSERVABLES
from simkit.measurements.sites import Site
from simkit.measurements.tracking import Tracking
from simkit.scenario import user_models
from simkit.scenario.editing import assign
from simkit.scenario.estimate import Estimation
from simkit.scenario.messages import explain
from simkit.scenario.orbit import Orbit
from simkit.scenario.sampling import Sampling

MOST_STATES = 20_000_000


class Time(Settings):
    """The arc. Elapsed time is SI seconds, also across a leap second."""

    start: Utc
    """UTC."""
    duration: Annotated[float, Quantity("s", positive=True, most=1e9)]
    """The length of the arc."""
    step: Interval = 60.0
    """Of the truth table, which also holds the end of the arc."""


class Earth(Settings):
    """Without this table, the Earth's orientation is that of the IERS."""

    rotation_rate: Annotated[float, Quantity("deg/s", least=-0.1, most=0.1)]
    """A plain spin about z, with Earth-fixed = inertial at `start`. Write it as "7.29e-5 rad/s"."""

    @field_validator("rotation_rate")
    @classmethod
    def _not_radians(cls, rate: float) -> float:
        if 0.9 < rate / EARTH_ROTATION_RATE < 1.1:
            raise InputError(
                f'Bare numbers are degrees a second. For the Earth\'s rate write "{rate} rad/s".'
            )
        return rate


class Ephemerides(Settings):
    """Where the Sun, the Moon, the planets and the Earth's orientation come from."""

    kernels: Annotated[tuple[InputFile, ...], BeforeValidator(as_list)] = ()
    """SPICE kernels or a meta-kernel, in place of DE440. They must cover the arc's whole UTC days."""
    iers_data: bool = True
    """If false, UT1 is UTC and there is no polar motion, as in many textbooks. Sites move by up to 400 m."""


class Integrator(Settings):
    """The default keeps a day of any Earth orbit within about a millimetre."""

    tolerance: Annotated[float, Quantity("m/s", least=1e-9, most=1e-2)] = TOLERANCE
    """Limits the last two terms of a step's acceleration, times the step. The true error is far smaller."""


Frame = Literal["GCRF", "EME2000", "TEME", "ITRF", "MOD", "TOD"]


def _frame(given: Any) -> str | None:
    return None if given is None else frame_argument(given)


class Reading(Settings):
    """What observation files may leave unsaid."""

    columns: tuple[str, ...] | None = None
    """Names for a table with no header, with units, such as "range_km"; "skip" leaves a column out."""
    object: Name | None = None
    """The satellite to read, where a file has several."""
    round_trip: Annotated[Literal["half", "full"], Choice()] | None = None
    """What a TDM's two-way range and range rate measure."""
    keep_repeats: bool = False
    """Keep rows that repeat another exactly."""
    frame: Annotated[Frame | None, BeforeValidator(_frame)] = None
    """The frame of position fixes whose file names none; by default GCRF. ECEF is a name for ITRF."""


def _elements_as_orbit(given: Any) -> Any:
    """Lets a `Satrec`, which arrives as the keywords of an OMM, stand for the whole table."""
    return {"tle": given} if isinstance(given, dict) and "MEAN_MOTION" in given else given


def _entries(given: Any) -> Any:
    """Another scenario's table of an observable in Python is read anew, so that it takes this one's model."""
    return as_list(given) and [
        each.model_dump(mode="json", exclude_unset=True)
        if isinstance(each, Tracking) and each.type not in OBSERVABLES
        else each
        for each in as_list(given)
    ]


def _with_user_forces(tables: Mapping[str, Any], models: Iterable[UserModel]) -> dict[str, Any]:
    """A force in Python acts unless [forces] says otherwise, and the table then names it like any other."""
    own = {model.name: True for model in models if isinstance(model, Force)}
    if not own:
        return dict(tables)
    forces = tables.get("forces", DEFAULT_FORCES)
    if isinstance(forces, Forces):
        forces = forces.model_dump(mode="json", exclude_unset=True)
    return {**tables, "forces": {**own, **forces} if isinstance(forces, Mapping) else forces}


class Scenario(Sampling):
    """All that defines a job. In Python, `Scenario(**tables)` takes the same tables as dictionaries."""

    misplaced: ClassVar[dict[str, str]] = {
        "models": f"A scenario cannot name code, such as a model in Python. {HOW_TO_GIVE}",
        "site": "Did you mean 'sites'? Each one is a [[sites]] table.",
        **dict.fromkeys(("start", "duration", "step"), "It belongs in the [time] table."),
    }

    name: Name = "scenario"
    """Names the satellite in files, and the output folder. In a file, it defaults to the file's stem."""
    description: str = ""
    """One line, which `simkit scenarios` shows."""
    seed: Annotated[int, Field(ge=0, strict=True)] = 0
    """Of all random draws."""
    time: Time
    orbit: Annotated[Orbit | None, BeforeValidator(_elements_as_orbit)] = None
    earth: Earth | None = None
    environment: Ephemerides = Field(default_factory=Ephemerides)
    spacecraft: Spacecraft = Field(default_factory=Spacecraft)
    forces: Forces = Field(default_factory=lambda: Forces(**DEFAULT_FORCES))
    """If absent: J2 to J4, Sun, Moon, exponential drag and radiation pressure. Else only what it names."""
    integrator: Integrator = Field(default_factory=Integrator)
    sites: Annotated[tuple[Site, ...], BeforeValidator(as_list), Field(max_length=5000)] = ()
    tracking: Annotated[tuple[Tracking, ...], BeforeValidator(_entries), Field(max_length=5000)] = ()
    observations: Reading = Field(default_factory=Reading)
    estimate: Estimation = Field(default_factory=Estimation)

    _source: str = PrivateAttr("")
    _models: tuple[UserModel, ...] = PrivateAttr(())

    def __init__(self, *, models: Iterable[UserModel] = (), **tables: Any) -> None:
        """`models` are forces and observables in Python: `simkit.Force` and `simkit.Observable` objects."""
        own = user_models.checked(models)
        try:
            self.__pydantic_validator__.validate_python(
                _with_user_forces(tables, own), self_instance=self, context={"models": own}
            )
        except ValidationError as error:
            raise InputError(explain(error, tables)) from None
        self._models = own

    __init__.__pydantic_base_init__ = True  # type: ignore[attr-defined]  # so that validation keeps its context

    @classmethod
    def from_dict(
        cls,
        tables: Mapping[str, Any],
        *,
        folder: Path = Path(),
        source: str = "",
        models: Iterable[UserModel] = (),
    ) -> Self:
        """A scenario whose paths are relative to `folder`. Messages name `source`."""
        own = user_models.checked(models)
        try:
            scenario = cls.model_validate(
                _with_user_forces(tables, own), context={"folder": folder, "models": own}
            )
        except ValidationError as error:
            message = explain(error, tables)
            raise InputError(f"{source}: {message}" if source else message) from None
        scenario._source, scenario._models = source, own
        return scenario

    @property
    def models(self) -> tuple[UserModel, ...]:
        """The forces and observables in Python that it was given."""
        return self._models

    def to_dict(self) -> dict[str, Any]:
        """Every key with its resolved value, fit for JSON. `from_dict` takes it back."""
        return self.model_dump(mode="json")

    def updated(self, changes: Mapping[str, Any]) -> Self:
        """A copy with other values for some dotted keys, such as {"time.duration": "6 h"}.

        In a list of tables, the next part of the key is a site's name, a tracking type, a number from 1,
        or `*`: "tracking.range.sigma", "sites.*.min_elevation".
        """
        tables = self.model_dump(mode="json", exclude_unset=True)  # so that defaults follow the changes
        tables.setdefault("forces", copy.deepcopy(DEFAULT_FORCES))
        if not (isinstance(changes, Mapping) and all(isinstance(key, str) for key in changes)):
            raise InputError('Give the changes as a dictionary of dotted keys: {"time.duration": "6 h"}.')
        for key, value in plain(changes).items():
            assign(tables, key, value)
        return self.from_dict(tables, source=self._source, models=self._models)

    @contextmanager
    def blamed(self, key: str = "") -> Iterator[None]:
        """Put the scenario's file, and the key if any, before the message of an `InputError` in the block."""
        try:
            yield
        except InputError as error:
            if not (self._source and str(error).startswith(f"{self._source}: ")):
                error.args = (": ".join(filter(None, [self._source, key, str(error)])), *error.args[1:])
            raise

    @property
    def epoch(self) -> int:
        """`start` as an instant."""
        return instant(self.time.start)

    @property
    def orientation(self) -> Orientation:
        if self.earth:
            return UniformSpin(math.radians(self.earth.rotation_rate), self.epoch)
        return IersOrientation(self.environment.iers_data)

    def __repr__(self) -> str:
        types = ", ".join(dict.fromkeys(entry.type for entry in self.tracking)) or "no tracking"
        arc = f"{self.time.duration:g} s from {self.time.start} UTC"
        return f"<Scenario {self.name!r}: {arc}; {len(self.sites)} site(s); {types}>"

    __str__ = __repr__

    @model_validator(mode="after")
    def _check_sizes(self) -> Self:
        steps: list[tuple[str, float | None, int]] = [("time.step", self.time.step, MOST_STATES)]
        steps += [(f"tracking[{k}].step", each.step, MOST_SAMPLES) for k, each in enumerate(self.tracking, 1)]
        for key, step, most in steps:
            if step and (self.time.duration / step > most or step < 1e-6):
                raise InputError(
                    f"{key}: a step of {step:g} s gives {self.time.duration / step:.3g} samples; "
                    f"the limits are {most:,} samples and 1e-6 s. Lengthen the step or shorten the duration."
                )
        return self

    @model_validator(mode="after")
    def _check_own_parameters(self) -> Self:
        values: dict[str, float] = {}
        for name, value, *_ in (parameter for entry in self.tracking for parameter in entry.own_parameters):
            if values.setdefault(name, value) != value:
                raise InputError(
                    f"Two [[tracking]] tables give {name} different values. Make them agree, or "
                    "make a second Observable of the same function under another name."
                )
        return self

    @model_validator(mode="after")
    def _check_sites(self) -> Self:
        names = [site.name for site in self.sites]
        if len(set(names)) < len(names):
            twice = next(name for name in names if names.count(name) > 1)
            raise InputError(f"sites: two are named {twice!r}. Give each a name of its own.")
        seen = set()
        for number, entry in enumerate(self.tracking, 1):
            if entry.observable.from_site and not (names if entry.sites is None else entry.sites):
                raise InputError(f"tracking[{number}]: {entry.type} needs a site. Add a [[sites]] table.")
            for name in entry.sites or (names if entry.observable.from_site else [""]):
                if name and name not in names:
                    raise InputError(
                        f"tracking[{number}].sites: there is no site {name!r}. {suggest(name, names)}"
                    )
                if (link := (name, entry.type, entry.chosen_path)) in seen:
                    raise InputError(
                        f"tracking[{number}]: {entry.chosen_path} {entry.type} from {name or 'orbit'!r} "
                        "is listed twice. Use `sites` to give each table its own."
                    )
                seen.add(link)
        return self
