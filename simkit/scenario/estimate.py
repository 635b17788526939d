"""The [estimate] table."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, ValidationInfo, field_serializer, field_validator

from simkit.core.errors import InputError
from simkit.core.settings import Choice, Interval, Quantity, Settings, as_list, choose, flatten, numbers_in
from simkit.dynamics.force_model import Forces
from simkit.dynamics.spacecraft import Spacecraft
from simkit.environment.dates import Windows
from simkit.measurements.observables import COMPONENTS
from simkit.measurements.tracking import observables_in
from simkit.scenario.selectors import ByParameter

Method = Annotated[Literal["batch", "lm", "ckf", "joseph", "potter", "ekf", "ukf"], Choice()]
Positive = Annotated[float, Quantity(positive=True)]
Tolerance = Annotated[float, Quantity(least=0)]
Effect = Annotated[Literal["troposphere", "tec", "transponder_delay", "aberration"], Choice()]


def _types(given: Any, info: ValidationInfo) -> Any:
    return given and tuple(choose(name, {**observables_in(info), **COMPONENTS}) for name in as_list(given))


def _offset(given: Any) -> tuple[float, ...]:
    """Six numbers, or a position and a velocity with their units."""
    parts = as_list(given)
    half = len(parts) // 2
    numbers = (
        numbers_in(parts[:half], "m") + numbers_in(parts[half:], "m/s") if half else numbers_in(parts, "")
    )
    return Quantity(count=6).read(numbers)  # type: ignore[return-value]


def _per_axis(unit: str) -> BeforeValidator:
    """One value for all RTN axes, or three."""

    def read(given: Any) -> Any:
        numbers = numbers_in(given, unit)
        return Quantity(unit, count=3, least=0).read(numbers * 3 if len(numbers) == 1 else numbers)

    return BeforeValidator(read)


class Solver(Settings):
    """When a fit stops, and how Levenberg-Marquardt steps. A step's length is measured in sigmas."""

    max_iterations: Annotated[int, Field(ge=1, le=10000, strict=True)] | None = None
    """By default 50, or 15 for a filter."""
    step_tolerance: Tolerance | None = None
    """Converged when the next step is shorter; by default 0.001, or 0.01 for a filter."""
    gradient_tolerance: Tolerance | None = None
    """Or when the scaled gradient is smaller; by default 1e-14."""
    cost_tolerance: Tolerance | None = None
    """Or when the cost can fall by a smaller fraction; by default 1e-14."""
    max_rms: Positive | None = None
    """A minimum with a larger weighted RMS is false, and not converged; by default 1e4."""
    jacobian: Annotated[Literal["analytic", "differences"], Choice()] | None = None
    """Where least squares gets its partials; by default analytic."""
    broyden_updates: Annotated[int, Field(ge=0, strict=True)] | None = None
    """Rank-1 updates that `lm` may make between fresh Jacobians; by default none."""
    scaling: Annotated[Literal["more", "marquardt"], Choice()] | None = None
    """Damp by the largest column norms so far (the default), or by the present ones."""
    damping: Positive | None = None
    """Its first value; by default 1e-12."""
    damping_increase: Positive | None = None
    """The factor after a poor step; by default 2."""
    damping_decrease: Positive | None = None
    """The divisor after a good step; by default 10."""


class ProcessNoiseSettings(Settings):
    """For the filters. Each value is one for all axes, or three: radial, transverse, normal."""

    spectral_density: Annotated[tuple[float, float, float], _per_axis("m2/s3")] = (0.0, 0.0, 0.0)
    """Of white accelerations (state noise compensation), in m2/s3."""
    gauss_markov_sigma: Annotated[tuple[float, float, float], _per_axis("m/s2")] | None = None
    """Of first-order Gauss-Markov accelerations, in m/s2, which the filter then estimates."""
    correlation_time: Interval | None = None
    """Of those accelerations."""


class Estimation(Settings):
    """How observations are fitted. The estimate's epoch is `start`."""

    method: Method = "batch"
    """Least squares (batch, lm), or a filter with a smoother."""
    initial: Annotated[Literal["orbit", "iod"], Choice()] = "orbit"
    """The first guess comes from [orbit], or from the observations themselves."""
    offset: Annotated[tuple[float, ...], BeforeValidator(_offset)] = (0.0,) * 6
    """Added to the first guess: GCRF position and velocity, as six numbers or ["1 0 0 km", "0 1 0 m/s"]."""
    types: Annotated[tuple[str, ...] | None, BeforeValidator(_types)] = None
    """Use only these types of observation."""
    windows: Windows = ()
    """Use only observations within these pairs of start and end, each a UTC time or a time after `start`."""
    file_sigmas: bool = True
    """If false, the sigmas of [[tracking]] replace those that the observations state."""
    solve: ByParameter = Field(default_factory=dict)
    """Parameter = a priori sigma, or inf. The state is solved for even if not named; false holds it."""
    guess: ByParameter = Field(default_factory=dict)
    """Parameter = the value that the estimator starts from or holds, in place of the scenario's."""
    consider: ByParameter = Field(default_factory=dict)
    """Parameter = sigma, for those held fixed whose uncertainty should show in a second covariance."""
    bounds: Annotated[dict[str, tuple[float | str, float | str]], BeforeValidator(flatten)] = Field(
        default_factory=dict
    )
    """Parameter = [lowest, highest], for least squares."""
    forces: Forces | None = None
    """Keys that replace those of [forces] in the estimator; false turns a force off."""
    spacecraft: Spacecraft | None = None
    """Keys that replace those of [spacecraft] in the estimator."""
    propagator: Annotated[Literal["numerical", "sgp4"], Choice()] | None = None
    """By default that of [orbit], or "numerical" if `forces` or `spacecraft` is given. "sgp4" fits a TLE."""
    ignore: Annotated[tuple[Effect, ...], BeforeValidator(as_list)] = ()
    """Keys of [[tracking]] that the estimator leaves out of its model."""
    sigma_scale: Positive = 1.0
    """Multiplies the sigmas of all observations, in the estimator."""
    reject_sigma: Positive | None = None
    """Reject residuals beyond this many sigmas; they may be re-admitted. A filter gates its innovations."""
    loss: Annotated[Literal["linear", "huber", "cauchy"], Choice()] = "linear"
    """A robust loss, for least squares."""
    loss_scale: Positive | None = None
    """The residual, in sigmas, at which that loss leaves the parabola."""
    recovery: bool = True
    """If a fit fails, try again from other first guesses; a single ekf or ukf fit may become potter."""
    iterate: bool = True
    """If false, a filter runs through the data once, and its linearisation is not tested."""
    process_noise: ProcessNoiseSettings | None = None
    """For the filters."""
    solver: Solver = Field(default_factory=Solver)
    """Stopping rules and damping."""

    @field_validator("solve", "consider")
    @classmethod
    def _positive(cls, entries: dict[str, Any]) -> dict[str, Any]:
        for key, amount in entries.items():
            for value in as_list(amount):
                if (
                    value is True
                    or (isinstance(value, float) and value <= 0)
                    or str(value).strip()[:1] == "-"
                ):
                    raise InputError(
                        f"The a priori sigma of {key!r} is {value}; it must be positive. "
                        "Write inf for no prior, or false to hold the parameter fixed."
                    )
        return entries

    @field_serializer("forces", "spacecraft", when_used="json")
    def _only_what_was_given(self, table: Settings | None) -> dict[str, Any] | None:
        if table is None:
            return None
        return table.model_dump(mode="json", include=table.model_fields_set)


def overridden(table: Any, changes: Settings | None) -> Any:
    """A table with the keys that `changes` was given."""
    if changes is None:
        return table
    return table.model_copy(update={key: getattr(changes, key) for key in changes.model_fields_set})
