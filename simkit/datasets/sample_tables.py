"""From samples to the Parquet tables of a data set."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from simkit.compiled.lanes import WIDTH
from simkit.core.arrays import Ints
from simkit.core.streams import Streams
from simkit.core.units import parse_unit
from simkit.datasets.populations import Task
from simkit.datasets.samples import Sample, Sampler
from simkit.dynamics.ephemeris import STATE_COLUMNS
from simkit.environment import time
from simkit.parallel.store import encode

_STATE_UNITS = dict(zip(STATE_COLUMNS, ("m", "m", "m", "m/s", "m/s", "m/s"), strict=True))
_LABEL_UNITS = {"frequency_hz": "Hz", "count_interval_s": "s"}
_MOST_ROWS, _MOST_SAMPLES = 2**20, 64  # in one part


def _table(columns: Mapping[str, Any], units: Mapping[str, str], **notes: Any) -> Any:
    """Units go into the metadata of the file, and of each field."""
    import pyarrow as pa

    table = pa.table(dict(columns))
    fields = [
        own.with_metadata({"unit": units[own.name]}) if own.name in units else own for own in table.schema
    ]
    notes["units"] = {name: unit for name, unit in units.items() if name in columns}
    texts = {key: note if isinstance(note, str) else json.dumps(note) for key, note in notes.items()}
    return table.cast(pa.schema(fields, texts))


def _texts(distinct: Any, codes: Any = None) -> Any:
    import pyarrow as pa

    texts = pa.array(list(distinct), pa.string())
    return texts if codes is None else texts.take(codes)


def _written(times: Ints) -> Any:
    """Always to the nanosecond, so that the text of a time does not depend on the rows beside it."""
    distinct, codes = np.unique(times, return_inverse=True)
    return _texts(time.format_times(distinct, digits=9).tolist() if len(times) else [], codes)


class Tabulator:
    """Draws samples and tabulates them: the work that is handed to a worker."""

    def __init__(self, sampler: Sampler, fingerprint: str) -> None:
        self.sampler, self._fingerprint, scenario = sampler, fingerprint, sampler.scenario
        self._epoch = scenario.epoch
        by_pass = any(entry.pass_bias or entry.pass_drift for entry in scenario.tracking)
        self.tables = ("observations", "truth", *(["pass_errors"] if by_pass else []), "samples")
        # The labels depend on the scenario alone, so a table of no rows gives every part its columns.
        self._no_rows = sampler.dispersion.simulator.blank.observations(Streams(scenario.seed))

    @property
    def part_size(self) -> int:
        """Samples in a part: few enough to bound its memory even if every site sees them all the time."""
        scenario, rows = self.sampler.scenario, len(self.sampler.t_s)
        for entry in scenario.tracking:
            sites = len(entry.sites or scenario.sites) if entry.observable.from_site else 1
            times = int(scenario.time.duration / (entry.step or scenario.time.step)) + 1
            rows += sites * times * len(entry.observable.components)
        size = min(max(_MOST_ROWS // rows, 1), _MOST_SAMPLES)
        return size - size % WIDTH or size

    def __call__(self, task: Task) -> dict[str, bytes]:
        samples = self.sampler.draw(task)
        makers = {
            "observations": self._observations,
            "truth": self._truth,
            "pass_errors": self._pass_errors,
            "samples": self._samples,
        }
        return {name: encode(makers[name](samples), self._fingerprint) for name in self.tables}

    def _observations(self, samples: Sequence[Sample]) -> Any:
        import pyarrow as pa

        tables = [self._no_rows, *(sample.observations or self._no_rows for sample in samples)]
        times = np.concatenate([own.times for own in tables])
        factors = np.concatenate([own.file_factors for own in tables])
        columns = {
            "sample": np.repeat([sample.number for sample in samples], [len(own) for own in tables[1:]]),
            "time": _written(times),
            "t_s": time.since(self._epoch, times),
            "site": pa.concat_arrays([_texts(own.sites.categories, own.sites.codes) for own in tables]),
            "type": pa.concat_arrays([_texts(own.types.categories, own.types.codes) for own in tables]),
        }
        for name, key in (("value", "values"), ("sigma", "sigmas"), ("truth", "truth")):
            columns[name] = np.concatenate([getattr(own, key) for own in tables]) / factors
        for name in self._no_rows.labels:
            label = np.concatenate([own.labels[name] for own in tables])
            columns[name] = pa.array(label, pa.string() if label.dtype == object else None)
        units = {"t_s": "s", **dict.fromkeys(("value", "sigma", "truth"), "by type"), **_LABEL_UNITS}
        return _table(columns, units, type_units=self._no_rows.units, time_scale="UTC")

    def _truth(self, samples: Sequence[Sample]) -> Any:
        flown = {sample.number: sample.states for sample in samples if sample.states is not None}
        t_s = np.tile(self.sampler.t_s, len(flown))
        columns = {
            "sample": np.repeat(np.array(list(flown), np.int64), len(self.sampler.t_s)),
            "time": _written(time.after(self._epoch, t_s)),
            "t_s": t_s,
            **dict(zip(STATE_COLUMNS, np.concatenate([np.empty((0, 6)), *flown.values()]).T, strict=True)),
        }
        return _table(columns, {"t_s": "s", **_STATE_UNITS}, frame="GCRF", time_scale="UTC")

    def _pass_errors(self, samples: Sequence[Sample]) -> Any:
        rows = [(sample.number, error) for sample in samples for error in sample.pass_errors]
        columns = {
            "sample": np.array([number for number, _ in rows], np.int64),
            "parameter": _texts(error.name for _, error in rows),
            "value": np.array([error.value / parse_unit(error.unit).factor for _, error in rows]),
            "unit": _texts(error.unit for _, error in rows),
        }
        return _table(columns, {"value": "by row"})

    def _samples(self, samples: Sequence[Sample]) -> Any:
        described = self.sampler.described
        columns = {
            "sample": [sample.number for sample in samples],
            "status": [sample.status for sample in samples],
            "reason": [str(own.orbit) if isinstance(own.orbit, Exception) else "" for own in samples],
            "observations": [len(sample.observations or ()) for sample in samples],
            "ended_t_s": np.array([getattr(sample.orbit, "time", np.nan) for sample in samples], float),
            **{name: [sample.labels[name] for sample in samples] for name in samples[0].labels},
            **{
                p.name: np.array([sample.values[p.name] for sample in samples]) / parse_unit(p.unit).factor
                for p in described
            },
        }
        units = {"ended_t_s": "s", "element_age_s": "s", **{p.name: p.unit for p in described}}
        return _table(columns, units, frame="GCRF")
