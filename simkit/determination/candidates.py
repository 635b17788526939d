"""How well an element set explains observations, once the measurement parameters are fitted to it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from simkit.compiled.lanes import from_blocks, to_blocks
from simkit.core.arrays import Floats, Ints
from simkit.core.constants import DAY
from simkit.core.errors import InputError
from simkit.core.parameters import MEASUREMENT_KINDS, SATELLITE, Kind, Parameter, state_parameters
from simkit.determination.builder import Measured, ProblemBuilder
from simkit.dynamics.mean_elements import MeanElements
from simkit.dynamics.sgp4_orbit import Sgp4Orbit, teme_table
from simkit.environment import time
from simkit.measurements.measurement_model import CARRIER, MeasurementModel
from simkit.scenario import selectors

TLE_ERROR, TLE_ERROR_RATE = 2e3, 2e3 / DAY  # m at the epoch, and m/s: what is allowed by default
_MOST_CLOCK_ERROR = 600.0  # s; the tables of the environment reach no further past their days
_MOST_ITERATIONS = 10
_CONVERGED = 1e-2  # of a sigma, or of the weighted RMS if that is larger
_BIAS_KINDS = (Kind.BIAS, Kind.PASS_BIAS)


class Nuisance(NamedTuple):
    """The measurement parameters that are fitted, their a priori sigmas, and values that [estimate] gives."""

    solved: list[Parameter]
    sigmas: Floats
    given: Mapping[str, float]


def nuisance_parameters(builder: ProblemBuilder, model: MeasurementModel) -> Nuisance:
    """Those that [estimate.solve] names; and the carrier of one-way Doppler, unless it or a bias is named."""
    settings = builder.settings
    of_orbit = [*state_parameters([0.0] * 6), *builder.numerical.parameters.values(), Parameter("bstar", 0.0)]
    known = [*of_orbit, *model.parameters.values()]
    priors = selectors.resolve(settings.solve, known, "estimate.solve")
    named = [p for *_, chosen in selectors.select(settings.solve, known, "estimate.solve") for p in chosen]
    doppler = {
        series.component.name
        for series in model.series
        if series.component.is_frequency and series.link.path != "two-way" and len(series.rows)
    }
    biased = any(p.kind in _BIAS_KINDS and p.type in doppler and p.name in priors for p in named)
    if doppler and not biased and not any(p.kind is Kind.CARRIER for p in named):
        priors[CARRIER] = math.inf
    solved = [p for p in known if p.kind in MEASUREMENT_KINDS and p.name in priors]
    guesses = selectors.resolve(settings.guess, known, "estimate.guess")
    given = {name: value for name, value in guesses.items() if name in model.parameters}
    return Nuisance(solved, np.array([priors[p.name] for p in solved]), given)


class _LocalPartials(Sgp4Orbit):
    """Its partials are by the state at each observation's own time."""

    columns = 6

    def motion(self, times: Floats) -> Floats:
        distinct, places = np.unique(times, return_inverse=True)  # several types often share a time
        found = from_blocks(super().motion(to_blocks(distinct[:, None])), len(distinct))
        return to_blocks(found[places.ravel()])

    def chain(self, times: Floats, partials: Floats) -> Floats:
        return from_blocks(partials[:, :6], times.size)


class Score(NamedTuple):
    """`misfit` is the RMS of the residuals over the noise and the effect of the TLE's error together."""

    weighted_rms: float
    misfit: float
    allowance: float  # the weighted RMS that the error of the TLE alone would give
    rms: dict[str, float]  # by type, in SI and radians
    values: Floats  # of the measurement parameters
    rows: int  # how many observations were used


@dataclass(frozen=True, eq=False)
class Scorer:
    """Scores element sets on some observations. `tle_error` is in metres; by default it grows with age."""

    measured: Measured
    nuisance: Nuisance
    tle_error: float | None

    def __post_init__(self) -> None:
        if (free := int(np.isinf(self.nuisance.sigmas).sum())) >= (count := len(self.measured.t_s)):
            raise InputError(
                f"{count} observation(s) cannot tell objects apart while {free} parameter(s) are fitted to "
                "each with no prior. Add observations, or hold those parameters in [estimate.solve]."
            )

    def thinned(self, most: int) -> "Scorer":
        """The same on about `most` observations, spread evenly over each series."""
        observations, t, model = self.measured
        stride = math.ceil(len(t) / most)
        rows: Ints = np.sort(np.concatenate([series.rows[::stride] for series in model.series]))
        if len(rows) <= 2 * len(self.nuisance.solved):
            return self
        part = model.subset(rows, [*(p.name for p in self.nuisance.solved), *self.nuisance.given])
        return replace(self, measured=Measured(observations.take(rows), t[rows], part))

    def orbit(self, elements: MeanElements) -> Sgp4Orbit:
        model = self.measured.model
        first, last = model.span(self.nuisance.given)
        reach = _MOST_CLOCK_ERROR if any(p.kind is Kind.CLOCK for p in self.nuisance.solved) else 0.0
        table = teme_table(model.environment.days)
        return _LocalPartials(elements, model.environment.epoch, table, (first - reach, last + reach))

    def _fitted(self, orbit: Sgp4Orbit) -> tuple[Floats, Floats, Floats]:
        """The parameters' values by Gauss-Newton, the residuals left, and their partials by the state."""
        (observations, _, model), (solved, priors, given) = self.measured, self.nuisance
        names, sigmas = [p.name for p in solved], observations.sigmas
        guess = values = np.array([given.get(p.name, p.value) for p in solved])
        limits = np.array([_MOST_CLOCK_ERROR if p.kind is Kind.CLOCK else np.inf for p in solved])
        linear = not any(p.kind in (Kind.CLOCK, Kind.SITE_POSITION) for p in solved)
        for iteration in range(1, _MOST_ITERATIONS + 1):
            changed = {**given, **dict(zip(names, values.tolist(), strict=True))}
            computed, partials = model.evaluate({SATELLITE: orbit}, changed, names)
            assert partials is not None
            residuals, by_state = model.residuals(observations.values, computed), partials[:, :6]
            if not (solved and np.isfinite(partials).all()) or iteration == _MOST_ITERATIONS:
                break
            design = np.vstack([partials[:, 6:] / sigmas[:, None], np.diag(1 / priors)])
            wanted = np.append(residuals / sigmas, (guess - values) / priors)
            scales = np.linalg.norm(design, axis=0).clip(1e-300)
            step = np.linalg.lstsq(design / scales, wanted, rcond=1e-10)[0] / scales
            step = np.clip(values + step, guess - limits, guess + limits) - values
            values, residuals = values + step, residuals - partials[:, 6:] @ step
            if linear or np.linalg.norm(design @ step) < _CONVERGED * max(_rms(wanted), 1.0):
                break
        return values, residuals, by_state

    def score(self, elements: MeanElements) -> Score:
        """Raises `OrbitEndedError` where SGP4 fails."""
        orbit, (observations, t, _) = self.orbit(elements), self.measured
        values, residuals, by_state = self._fitted(orbit)
        ages = abs(t - time.since(orbit.epoch, elements.epoch))
        error = self.tle_error or TLE_ERROR + TLE_ERROR_RATE * ages
        # An error of position on any axis, with the error of velocity that goes with it round the orbit.
        rate = elements.mean_motion_rev_day * math.tau / DAY
        allowance = error * np.linalg.norm(by_state * np.repeat([1.0, rate], 3), axis=1)
        types = observations.types
        counts, squares = np.bincount(types.codes), np.bincount(types.codes, residuals**2)
        return Score(
            _rms(residuals / observations.sigmas),
            _rms(residuals / np.hypot(observations.sigmas, allowance)),
            _rms(allowance / observations.sigmas),
            {types.categories[k]: math.sqrt(squares[k] / counts[k]) for k in np.flatnonzero(counts)},
            values,
            len(t),
        )


def _rms(values: Floats) -> float:
    return math.sqrt(values @ values / len(values))
