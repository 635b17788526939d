"""The mean and the spread of what a simulation draws, found without drawing it."""

import math
from typing import NamedTuple

import numpy as np

from simkit.core.arrays import Floats, Ints
from simkit.core.parameters import FORCE_KINDS, MEASUREMENT_KINDS, SATELLITE, STATE_NAMES, Kind, Parameter
from simkit.dynamics.trajectory import Trajectory, survivor
from simkit.estimation.error_budget import CorrelatedNoise, Noise
from simkit.measurements.measurement_model import MeasurementModel
from simkit.scenario.models import with_duration
from simkit.scenario.schema import Scenario
from simkit.simulation.dispersion import Dispersion, Draw, true_orbits
from simkit.simulation.noise import total_sigma
from simkit.simulation.schedule import Schedule
from simkit.simulation.simulator import require_observations

_OUTLIER_MEAN_SQUARE = 7 / 3  # of a size that is uniform between 1 and 2
_PASS_KEYS = {Kind.PASS_BIAS: "pass_bias", Kind.PASS_DRIFT: "pass_drift"}


def mean_and_sigma(draw: Draw) -> tuple[float, float]:
    centre = draw.parameter.value if draw.centre is None else draw.centre
    if draw.distribution == "lognormal":
        mean = centre * math.exp(draw.width**2 / 2)
        return mean, abs(mean) * math.sqrt(math.expm1(draw.width**2))
    return centre, draw.width / math.sqrt(3) if draw.distribution == "uniform" else draw.width


class MeanTruth:
    """The truth as far as `end`, with each dispersed parameter at its mean, and its noise-free tracking.

    `values` are those of all its parameters, and `sigmas` those of the dispersed ones.
    """

    def __init__(self, scenario: Scenario, end: float) -> None:
        dispersion = Dispersion(with_duration(scenario, max(end, scenario.time.duration)))
        simulator, self._model = dispersion.simulator, dispersion.simulator.truth
        simulator.scenario = scenario  # the orbit goes on past the arc, but the tracking does not
        moments = {draw.parameter: mean_and_sigma(draw) for draw in dispersion.draws}
        means = {parameter.name: mean for parameter, (mean, _) in moments.items()}
        self.sigmas = {parameter: sigma for parameter, (_, sigma) in moments.items() if sigma}
        self.trajectory: Trajectory = self._model.trajectory
        if dispersion.moves_orbit:
            (path,) = true_orbits(self._model, [means])
            if not isinstance(path, Trajectory):
                raise path
            self.trajectory = path
        self.schedule = simulator.schedule(self.trajectory, None, means)
        require_observations(self.schedule)
        self.values = simulator.true_values(self.schedule) | means

    def partials(self, t_s: Floats) -> tuple[Floats, Floats]:
        """Of all observations (m, d) and of the states (k, 6, d), by the parameters of `sigmas`."""
        of_forces = [p.name for p in self.sigmas if p.kind in FORCE_KINDS]
        of_tracking = [p.name for p in self.sigmas if p.kind in MEASUREMENT_KINDS]
        path, names, states = self.trajectory, of_tracking, np.zeros((len(t_s), 6, 0))
        if len(of_tracking) < len(self.sigmas):
            assert self._model.propagator
            state = [self.values[name] for name in STATE_NAMES]
            path = survivor(
                self._model.propagator.propagate_many(
                    state, self._model.span, changed=[self.values], solved=of_forces
                )
            )
            names, states = [*STATE_NAMES, *of_forces, *of_tracking], path.transition(t_s)
        if not names:
            return np.zeros((len(self.schedule.t), 0)), states
        _, data = self.schedule.model.evaluate({SATELLITE: path}, self.schedule.errors, of_tracking)
        assert data is not None
        states = np.pad(states, ((0, 0), (0, 0), (0, len(of_tracking))))
        order = [names.index(parameter.name) for parameter in self.sigmas]
        return data[:, order], states[..., order]


class RowStatistics(NamedTuple):
    """`kept` (m,) is the chance that a row reaches the fit, and `noise` its error on average.

    A row that is kept only now and then stands for that share of a row, with a variance larger to match.
    """

    kept: Floats
    noise: Noise


def row_statistics(schedule: Schedule, rows: Ints, *, edited: bool) -> RowStatistics:
    """Of these rows of a schedule. If the data are `edited`, outliers are lost; if not, they are noise."""
    places = np.full(len(schedule.t), -1)
    places[rows] = np.arange(len(rows))
    kept, variances, correlated = np.ones(len(rows)), schedule.sigmas[rows] ** 2, []
    for series in schedule.series:
        tracking, used = series.tracking, places[series.rows] >= 0
        own = places[series.rows[used]]
        kept[own] = (1 - tracking.dropout) * (1 - tracking.outlier_rate if edited else 1)
        if not edited:
            variances[own] *= 1 + tracking.outlier_rate * _OUTLIER_MEAN_SQUARE * tracking.outlier_size**2
        variances[own] /= kept[own]
        if tracking.correlation_time and len(own):
            share = (series.setting("correlated_sigma") or 0.0) / total_sigma(series)
            sigmas = share * schedule.sigmas[rows[own]]
            variances[own] = np.maximum(variances[own] - sigmas**2, 0.0)
            correlated.append(CorrelatedNoise(own, series.t[used], sigmas, tracking.correlation_time))
    return RowStatistics(kept, Noise(variances, correlated))


def rows_never_kept(schedule: Schedule, *, edited: bool) -> Ints:
    """Those that always drop out, or are always outliers and so edited out."""
    lost = [
        series.rows
        for series in schedule.series
        if series.tracking.dropout == 1 or (edited and series.tracking.outlier_rate == 1)
    ]
    return np.concatenate([np.zeros(0, np.int64), *lost])


def pass_error_sigmas(model: MeasurementModel) -> dict[Parameter, float]:
    """The biases and drifts of single passes that [[tracking]] draws."""
    owners, _ = model.row_owners
    sigmas = {
        bias.parameter: model.series[owners[bias.rows[0]]].setting(_PASS_KEYS[bias.parameter.kind])
        for bias in model.biases.values()
        if bias.parameter.kind in _PASS_KEYS
    }
    return {parameter: sigma for parameter, sigma in sigmas.items() if sigma}
