"""Which observations are made of a trajectory, and their values with and without noise."""

import dataclasses
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from simkit.core.arrays import Bools, Floats
from simkit.core.errors import InputError
from simkit.core.limits import MOST_SAMPLES
from simkit.core.parameters import Kind, Owner
from simkit.core.streams import Streams
from simkit.dynamics.trajectory import Trajectory
from simkit.environment import time
from simkit.environment.dates import window_margin
from simkit.environment.tables import Environment
from simkit.measurements.biases import stem
from simkit.measurements.link import PATHS
from simkit.measurements.matching import empty_series, observers_of, scheduled_series
from simkit.measurements.measurement_model import CARRIER, MeasurementModel
from simkit.measurements.observables import COMPONENTS, angles
from simkit.measurements.observations import Observations
from simkit.measurements.series import Series, number_passes
from simkit.measurements.sites import Network
from simkit.measurements.tracking import Tracking
from simkit.simulation import noise
from simkit.simulation.visibility import View


def sample_times(duration: float, step: float) -> Floats:
    """Whole multiples of `step` from 0 to `duration`, rounded to the nanosecond as time tags are."""
    return np.rint(np.arange(int(duration / step + 1e-9) + 1) * step * time.SECOND) / time.SECOND


def _in_time_order(unplaced: Sequence[Series]) -> tuple[list[Series], Floats]:
    """Give each sample its row: by time, and within a time in the order of the series."""
    t = np.concatenate([np.zeros(0), *(series.t for series in unplaced)])
    order, rows = np.argsort(t, kind="stable"), np.empty(len(t), np.int64)
    rows[order] = np.arange(len(t))
    parts = np.split(rows, np.cumsum([len(series.t) for series in unplaced], dtype=np.int64))
    placed = [dataclasses.replace(series, rows=own) for series, own in zip(unplaced, parts, strict=False)]
    return placed, t[order]


def declared_errors(entries: Sequence[Tracking], network: Network) -> dict[str, float]:
    """The true clock errors, biases, drifts and carrier offset that a scenario states, by parameter name."""
    errors = {f"site.{site.name}.time_bias": site.time_bias for site in network.sites}
    for series in empty_series(entries, network):
        stated = {CARRIER: series.tracking.frequency_offset} if series.component.is_frequency else {}
        start = stem(series.link.observer, series.component)
        stated |= {f"{start}_{key}": series.setting(key) or 0.0 for key in ("bias", "drift")}
        for name, value in stated.items():
            if errors.setdefault(name, value) != value:
                raise InputError(f"Two [[tracking]] tables give {name} different values. Make them agree.")
    return {name: value for name, value in errors.items() if value}


def sample(
    views: Mapping[Owner, View],
    entries: Sequence[Tracking],
    duration: float,
    step: float,
    streams: Streams | None,
) -> list[Series]:
    """What each observer measures, and when. Dropouts are drawn from `streams`; with None there are none."""
    found: list[Series] = []
    for observer, view in views.items():
        visible: dict[float, Floats] = {}
        for entry in (entry for entry in entries if observer in observers_of(entry, view.network)):
            if (spacing := entry.step or step) not in visible:
                grid = sample_times(duration, spacing)
                visible[spacing] = grid[view.sees(grid)]
            t = visible[spacing]
            if entry.windows:
                t = t[window_margin(entry.windows, view.environment.epoch, t) >= 0]
            if entry.dropout and streams:
                measured = "position" if entry.type == "velocity" else entry.type  # a fix is lost whole
                stream = streams("dropout", observer.name, measured, entry.chosen_path)
                t = t[stream.random(len(t)) >= entry.dropout]
            found += scheduled_series(entry, observer, view.network, t)
            if sum(len(series.t) for series in found) > MOST_SAMPLES:
                raise InputError(
                    f"This would make over {MOST_SAMPLES:,} observations. Lengthen the steps of "
                    "[[tracking]], or make many shorter arcs with `simkit dataset`."
                )
    return found


class Schedule:
    """Some series on the true trajectories, free of noise. `errors` are the true tracking parameters.

    The biases of passes are drawn from `streams`; with None there are none.
    """

    def __init__(
        self,
        unplaced: Sequence[Series],
        trajectories: Mapping[Owner, Trajectory],
        environment: Environment,
        network: Network,
        errors: Mapping[str, float],
        streams: Streams | None,
    ) -> None:
        self.epoch = environment.epoch
        self.series, self.t = _in_time_order(unplaced)
        self.model = MeasurementModel(environment, network, self.series)
        self.errors = {**self._pass_errors(streams), **errors} if streams else dict(errors)
        self.truth = self._wrapped(self.model.evaluate(trajectories, self.errors)[0])
        self.sigmas = np.empty(len(self.t))
        for series in self.series:
            sigma: Any = noise.total_sigma(series) or np.nan
            if series.tracking.elevation_noise and len(series.t):
                site = network.index[series.link.observer]
                view = View(trajectories[series.link.target], environment, network.changed(errors), site)
                sigma = sigma / np.maximum(
                    view.look(angles.elevation_sine, series.t), noise.LOWEST_NOISE_SINE
                )
            self.sigmas[series.rows] = sigma

    def _pass_errors(self, streams: Streams) -> dict[str, float]:
        drawn: dict[str, float] = {}
        for series in self.series:
            for key, kind in (("pass_bias", Kind.PASS_BIAS), ("pass_drift", Kind.PASS_DRIFT)):
                if (sigma := series.setting(key)) and len(series.rows):
                    alike = [bias for bias in self.model.biases.values() if bias.parameter.kind is kind]
                    group = next(bias.parameter.group for bias in alike if bias.rows[0] == series.rows[0])
                    names = [bias.parameter.name for bias in alike if bias.parameter.group == group]
                    drawn |= zip(names, streams(group).normal(0, sigma, len(names)).tolist(), strict=True)
        return drawn

    def _wrapped(self, values: Floats) -> Floats:
        if len(self.model.wrapping):
            values[self.model.wrapping] %= 2 * np.pi
        return values

    def unseen(self) -> list[str]:
        """The sites that were asked to track and made no observation."""
        seen = {series.link.observer for series in self.series if len(series.t)}
        return list(dict.fromkeys(s.link.observer.name for s in self.series if s.link.observer not in seen))

    def draw(self, streams: Streams) -> tuple[Floats, Bools]:
        """Noisy values, and which of them are outliers."""
        errors, outliers = np.empty(len(self.t)), np.zeros(len(self.t), bool)
        for series in self.series:
            errors[series.rows], marked = noise.draw_errors(series, streams)
            if marked is not None:
                outliers[series.rows] = marked
        return self._wrapped(self.truth + self.sigmas * errors), outliers

    def _column(self, kind: Any, value_of: Any) -> Any:
        column = np.empty(len(self.t), kind)
        for series in self.series:
            column[series.rows] = value_of(series)
        return column

    def _categories(self, name_of: Any) -> pd.Categorical:
        names = list(dict.fromkeys(name_of(series) for series in self.series if len(series.t)))
        codes = self._column(np.int16, lambda series: names.index(name_of(series)) if len(series.t) else 0)
        return pd.Categorical.from_codes(codes, names, validate=False)

    @cached_property
    def noise_free(self) -> Observations:
        """The table with its true values, and labels that say how each row was measured."""
        gap = self.model.network.pass_gap
        labels = {
            "pass": self._column(np.int64, lambda series: number_passes(series.t, gap(series.link.observer))),
            "path": np.array(PATHS, object)[
                self._column(np.int8, lambda series: PATHS.index(series.link.path))
            ],
        }
        if any(series.tracking.frequency for series in self.series):
            labels["frequency_hz"] = self._column(float, lambda series: series.frequency)
            labels["turnaround_ratio"] = self._column(
                float, lambda series: series.received_ratio if series.tracking.frequency else np.nan
            )
        if any(series.count_interval for series in self.series):
            labels["count_interval_s"] = self._column(float, lambda series: series.count_interval or np.nan)
        sites = self._categories(lambda series: series.link.observer.name)
        types = self._categories(lambda series: series.component.name)
        times = time.after(self.epoch, self.t)
        parts = (series.component for series in self.series)
        units = {part.name: part.unit for part in parts if part.name not in COMPONENTS}
        return Observations(
            times, sites, types, self.truth, self.sigmas, self.truth, labels, self.epoch, units
        )

    def observations(self, streams: Streams) -> Observations:
        """The table with noise."""
        values, outliers = self.draw(streams)
        labelled = any(series.tracking.outlier_rate for series in self.series)
        labels = {**self.noise_free.labels, **({"outlier": outliers} if labelled else {})}
        return dataclasses.replace(self.noise_free, values=values, labels=labels)
