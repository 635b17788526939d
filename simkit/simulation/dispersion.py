"""Drawing true values from [dispersion], and the true orbits that follow from them."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from simkit.core.errors import InputError
from simkit.core.parameters import MEASUREMENT_KINDS, Kind, Parameter, state_parameters
from simkit.core.streams import Streams
from simkit.core.user_model import apart_on_failure
from simkit.dynamics.trajectory import Trajectory
from simkit.scenario import selectors
from simkit.scenario.sampling import Distribution
from simkit.scenario.schema import Scenario
from simkit.simulation.simulator import Simulator
from simkit.simulation.truth import TruthModel

_FARTHEST_SIGMAS = 8.0  # one normal draw in 1e15 lies further out
_LARGEST_LOG_SIGMA = 10.0
_LARGEST_CLOCK_ERROR = 200.0  # s; the environment's tables reach little further past the arc


class Draw(NamedTuple):
    """The distribution of one parameter, in SI. With no `centre` it is centred on the nominal value."""

    parameter: Parameter
    distribution: str
    centre: float | None
    width: float  # the sigma, the half width, or the sigma of the logarithm

    def value(self, streams: Streams, nominal: float) -> float:
        generator = streams("dispersion", self.parameter.name)
        centre = nominal if self.centre is None else self.centre
        if self.distribution == "uniform":
            return centre + self.width * (2 * generator.random() - 1)
        deviation = self.width * generator.standard_normal()
        return centre * math.exp(deviation) if self.distribution == "lognormal" else centre + deviation

    @property
    def largest(self) -> float:
        """A bound on the size of a value."""
        centre = abs(self.parameter.value if self.centre is None else self.centre)
        reach = self.width * (1.0 if self.distribution == "uniform" else _FARTHEST_SIGMAS)
        return centre * math.exp(reach) if self.distribution == "lognormal" else centre + reach


def draws_of(given: Distribution, chosen: list[Parameter], label: str) -> list[Draw]:
    """One distribution of a scenario, for each of the parameters that its key names."""

    def numbers(key: str, parameters: list[Parameter] = chosen) -> list[float]:
        found = selectors.in_si(getattr(given, key), parameters, f"{label}, {key}")
        if not all(map(math.isfinite, found)):
            raise InputError(f"{label}, {key}: Must be a finite number.")
        return found

    centres: Sequence[float | None] = [None] * len(chosen) if given.centre is None else numbers("centre")
    if given.low is not None:
        limits = list(zip(numbers("low"), numbers("high"), strict=True))
        centres, widths = [(a + b) / 2 for a, b in limits], [(b - a) / 2 for a, b in limits]
    elif given.distribution == "lognormal":
        widths = numbers("sigma", [parameter._replace(unit="") for parameter in chosen])
        if max(widths) > _LARGEST_LOG_SIGMA:
            raise InputError(f"{label}: A log-normal sigma is that of the logarithm: 0.1 is about 10 %.")
        if not all(p.value if centre is None else centre for p, centre in zip(chosen, centres, strict=True)):
            raise InputError(f"{label}: A log-normal distribution cannot be centred on 0. Give 'centre'.")
    else:
        widths = numbers("half_width" if given.distribution == "uniform" else "sigma")
    if min(widths) < 0:
        raise InputError(f"{label}: A sigma or width must not be negative, nor 'low' above 'high'.")
    return [
        Draw(parameter, given.distribution, centre, width)
        for parameter, centre, width in zip(chosen, centres, widths, strict=True)
    ]


def _resolve(scenario: Scenario, lasting: list[Parameter]) -> list[Draw]:
    """A pass has no lasting identity, so its errors are drawn by [[tracking]] and not here."""
    draws: dict[str, Draw | None] = {}
    for key, given, chosen in selectors.select(scenario.dispersion, lasting, "dispersion"):
        own = draws_of(given, chosen, f"[dispersion] {key!r}") if given else [None] * len(chosen)
        draws |= zip((parameter.name for parameter in chosen), own, strict=True)
    return [draw for parameter in lasting if (draw := draws.get(parameter.name))]


def _unphysical(values: Mapping[str, float]) -> InputError | None:
    for name in ("mass", "mu", "cd", "cr"):
        value = values.get(name, 1.0)
        if value < 0 or (value == 0 and name in ("mass", "mu")):
            return InputError(
                f"The true {name} was drawn as {value:.4g}, which is unphysical. "
                "Narrow its dispersion, or make it log-normal."
            )
    return None


def true_orbits(truth: TruthModel, drawn: Sequence[Mapping[str, float]]) -> Sequence[Trajectory | InputError]:
    """The trajectory for each set of true values, or why there is none."""
    faults = [_unphysical(values) for values in drawn]
    sound = [values for values, fault in zip(drawn, faults, strict=True) if not fault]
    paths = iter(apart_on_failure(truth.dispersed, sound) if sound else ())
    return [fault or next(paths) for fault in faults]


class Dispersion:
    """A scenario's simulator, and the draws that vary its truth. It can be pickled.

    `moves_orbit` says whether any draw alters the orbit, and not only the tracking.
    """

    def __init__(self, scenario: Scenario, *, own_orbit: bool = True) -> None:
        self.simulator = Simulator(scenario, own_orbit=own_orbit)
        truth = self.simulator.truth
        forces = truth.propagator.parameters.values() if truth.propagator else ()
        of_orbit = [*state_parameters(truth.state), *forces]
        of_tracking = [
            parameter._replace(value=self.simulator.errors.get(name, parameter.value))
            for name, parameter in self.simulator.blank.model.parameters.items()
        ]
        self.draws = _resolve(scenario, [*of_orbit, *of_tracking])
        self.moves_orbit = any(draw.parameter.kind not in MEASUREMENT_KINDS for draw in self.draws)
        if self.moves_orbit:
            truth.dispersed([])  # refuses a truth that is not numerical
        clocks = [draw.largest for draw in self.draws if draw.parameter.kind is Kind.CLOCK]
        clock_margin = max(clocks, default=0.0)
        if clock_margin > _LARGEST_CLOCK_ERROR:
            raise InputError(
                f"[dispersion]: A time_bias could reach {clock_margin:.3g} s; "
                f"the limit is {_LARGEST_CLOCK_ERROR:g} s. Narrow it."
            )
        if clock_margin:
            self.simulator = Simulator(scenario, clock_margin=clock_margin, own_orbit=own_orbit)

    def values(self, streams: Streams, nominal: Mapping[str, float] | None = None) -> dict[str, float]:
        """One draw of the dispersed parameters, added to `nominal`, which replaces the scenario's values."""
        own = dict(nominal or {})
        return own | {
            draw.parameter.name: draw.value(streams, own.get(draw.parameter.name, draw.parameter.value))
            for draw in self.draws
        }
