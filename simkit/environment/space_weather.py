"""Solar flux and geomagnetic indices by day: the bundled history, or one of CelesTrak's two file formats."""

import csv
import datetime
import math
import re
from collections.abc import Iterator
from functools import cache, lru_cache
from itertools import accumulate, pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from simkit.core.arrays import Floats, Ints
from simkit.core.errors import InputError
from simkit.core.files import Stamp, bundled
from simkit.core.text import read_text
from simkit.environment.time import date_of, day_of

OBSERVED, DAILY_FORECAST, MONTHLY_FORECAST, ASSUMED = range(4)
ASSUMED_FLUX, ASSUMED_AP = 150.0, 15.0  # moderate activity
# A higher reading is a radio burst, which does not heat the air; pymsis draws the same line.
BURST_FLUX = 400.0

_COLUMNS = ("F10.7_OBS", "F10.7_OBS_CENTER81", "AP_AVG", *(f"AP{k}" for k in range(1, 9)))
_CSV_KINDS = {"OBS": OBSERVED, "INT": OBSERVED, "PRD": DAILY_FORECAST, "PRM": MONTHLY_FORECAST}
# The text form's sections, and how many fields their lines have. Forecasts leave some blank.
_SECTIONS = {
    "OBSERVED": (OBSERVED, (33,)),
    "DAILY_PREDICTED": (DAILY_FORECAST, (32, 33)),
    "MONTHLY_PREDICTED": (MONTHLY_FORECAST, (12, 13, 32, 33)),
}
# The columns at which its 33 fields end, from the FORMAT line in its heading.
_ENDS = tuple(accumulate((4, 3, 3, 5, 3, *[3] * 8, 4, *[4] * 8, 4, 4, 2, 4, 6, 2, *[6] * 5)))
_FLUX, _MEAN_FLUX, _DAILY_AP, _AP = range(4)
_LOOK_BACK = 3  # days; the model takes ap up to 57 hours old


class SpaceWeather(NamedTuple):
    """Rows in order of date. F10.7 is as observed, at the Earth's distance, in solar flux units."""

    source: str
    days: Ints  # since 2000-01-01
    kinds: Ints  # OBSERVED, DAILY_FORECAST or MONTHLY_FORECAST
    values: Floats  # F10.7, its centred 81-day mean, the daily Ap, and eight 3-hourly ap


class Indices(NamedTuple):
    """For NRLMSISE-00. `ap` is the day's Ap, ap now and 3, 6 and 9 h ago, and two 24 h means before that."""

    flux: float  # of the day before
    mean_flux: float
    ap: tuple[float, ...]


@cache
def bundled_history() -> SpaceWeather:
    with np.load(bundled("kernels") / "space_weather.npz") as data:
        values = np.vstack([data["flux"] / 10, data["ap"]]).T
        return SpaceWeather("the bundled space weather", data["day"].astype(np.int64), data["kind"], values)


def _row(date: str, kind: int, cells: list[str]) -> Iterator[list[float]]:
    """Day, kind and values, from cells in the order of _COLUMNS; nothing if a needed cell is blank."""
    parts = re.fullmatch(r"(\d{4})[-/ ](\d\d?)[-/ ](\d\d?)(?:[T ]00:00(?::00)?Z?)?", date)
    if not parts:
        raise ValueError(f"{date!r} is not a date such as 2015-03-17")
    day = day_of(datetime.date(*map(int, parts.groups())))
    needed = cells[:2] if kind == MONTHLY_FORECAST else cells
    if not all(needed):
        return
    values = [float(cell.replace(",", ".")) for cell in needed]
    if not (30 < values[_FLUX] < math.inf and 30 < values[_MEAN_FLUX] < BURST_FLUX):
        raise ValueError("F10.7 or its mean is not a flux in solar flux units")
    if not all(0 <= ap <= 400 for ap in values[_DAILY_AP:]):
        raise ValueError("an ap index is not between 0 and 400")
    yield [day, kind, *values, *[0.0] * (len(_COLUMNS) - len(values))]


class _CsvLines:
    """Reads the lines under the heading of SW-All.csv."""

    def __init__(self, heading: str) -> None:
        self.delimiter = max(",;\t|", key=heading.count)
        self.names = [name.upper() for name in self.cells(heading)]

    def cells(self, line: str) -> list[str]:
        reader = csv.reader([line], delimiter=self.delimiter, skipinitialspace=True)
        return [cell.strip() for cell in next(reader)]

    def __call__(self, line: str) -> Iterator[list[float]]:
        cells = self.cells(line)
        if not any(cells) or [cell.upper() for cell in cells] == self.names:
            return
        if len(cells) < len(self.names) - self.names.count("") or any(cells[len(self.names) :]):
            raise ValueError(f"it has {len(cells)} cells under {len(self.names)} headings")
        row = dict(zip(self.names, cells, strict=False))
        if missing := [name for name in ("DATE", "F10.7_DATA_TYPE", *_COLUMNS) if name not in row]:
            raise ValueError(f"the heading above it lacks {', '.join(missing)}")
        if not (kind := row["F10.7_DATA_TYPE"].upper()):
            return
        if kind not in _CSV_KINDS:
            raise ValueError(f"F10.7_DATA_TYPE is {kind!r}, not one of {', '.join(_CSV_KINDS)}")
        yield from _row(row["DATE"], _CSV_KINDS[kind], [row[name] for name in _COLUMNS])


class _TextLines:
    """Reads the lines of SW-All.txt, section by section."""

    section = ""

    def __call__(self, line: str) -> Iterator[list[float]]:
        words = line.upper().split()
        if words[0] in ("BEGIN", "END"):
            self.section = words[-1] if words[0] == "BEGIN" else ""
        elif self.section in _SECTIONS:
            kind, counts = _SECTIONS[self.section]
            if {word.end() for word in re.finditer(r"\S+", line)} <= set(_ENDS):  # so blanks can be placed
                words = [line[start:end].strip() for start, end in pairwise((0, *_ENDS))]
            elif len(words) not in counts:
                raise ValueError(f"it has {len(words)} fields, not {counts[0]}")
            yield from _row(" ".join(words[:3]), kind, [*words[-3:-1], *words[22:23], *words[14:22]])


@lru_cache(maxsize=4)
def read_celestrak(file: Stamp) -> SpaceWeather:
    """A space-weather file from CelesTrak, in CSV or in the text form."""
    path: Path = file.path
    reader: _CsvLines | _TextLines = _TextLines()
    rows: list[list[float]] = []
    for number, line in enumerate(read_text(path).splitlines(), 1):
        if not line.strip() or line.lstrip().startswith("#"):
            continue
        try:
            if not rows and "F10.7_" in line.upper():
                reader = _CsvLines(line)
            rows += reader(line)
        except (ValueError, csv.Error) as error:
            raise InputError(f"{path}, line {number}: {error}. Use the file as CelesTrak gives it.") from None
    if not rows:
        raise InputError(
            f"{path} holds no space weather. Expected CelesTrak's SW-All or SW-Last5Years, as .csv or .txt."
        )
    table = np.unique(rows, axis=0)  # by day, then by kind: an observation comes before a forecast
    if len(clashes := table[1:][(table[1:, :2] == table[:-1, :2]).all(axis=1)]):
        raise InputError(f"{path} has two different rows for {date_of(clashes[0, 0])}. Delete one.")
    table = table[np.unique(table[:, 0], return_index=True)[1]]
    return SpaceWeather(path.name, table[:, 0].astype(np.int64), table[:, 1].astype(np.int64), table[:, 2:])


def _by_day(weather: SpaceWeather, days: Ints) -> tuple[Ints, Floats]:
    """The kind and the values of each day. Flux is interpolated up to each monthly forecast."""
    row = np.minimum(np.searchsorted(weather.days, days), len(weather.days) - 1)
    kinds, values = weather.kinds[row].astype(np.int64), weather.values[row]
    gap = weather.days[row] - weather.days[np.maximum(row - 1, 0)]
    between = (kinds == MONTHLY_FORECAST) & (days < weather.days[row]) & (gap > 0) & (gap <= 62)
    kinds[(weather.days[row] != days) & ~between] = ASSUMED
    for column in (_FLUX, _MEAN_FLUX):
        values[between, column] = np.interp(days[between], weather.days, weather.values[:, column])
    values[kinds >= MONTHLY_FORECAST, _DAILY_AP:] = ASSUMED_AP
    values[kinds == ASSUMED, :_DAILY_AP] = ASSUMED_FLUX
    return kinds, values


def _caveats(weather: SpaceWeather, days: Ints, kinds: Ints) -> Iterator[str]:
    remedy = (
        "Give drag a CelesTrak file that covers the dates as `space_weather`, or constant `f107` and `ap`."
    )
    assumptions = {
        DAILY_FORECAST: "is a forecast, not an observation",
        MONTHLY_FORECAST: f"is a monthly forecast of F10.7 alone; Ap = {ASSUMED_AP:g} is assumed",
        ASSUMED: f"is missing (its rows run from {date_of(weather.days[0])} to {date_of(weather.days[-1])}); "
        f"F10.7 = {ASSUMED_FLUX:g} and Ap = {ASSUMED_AP:g} are assumed",
    }
    for kind, assumption in assumptions.items():
        found = days[kinds == kind]
        for run in np.split(found, np.flatnonzero(np.diff(found) > 1) + 1) if len(found) else ():
            yield f"In {weather.source}, {date_of(run[0])} to {date_of(run[-1])} {assumption}. {remedy}"


def indices(weather: SpaceWeather, first: int, last: int, per_day: int) -> tuple[list[Indices], list[str]]:
    """The indices of each day from `first` to `last`, or of each eighth of a day, and what to warn of."""
    days = np.arange(first - _LOOK_BACK, last + 1)
    kinds, values = _by_day(weather, days)
    used = slice(0 if per_day > 1 else _LOOK_BACK - 1, None)
    caveats = list(_caveats(weather, days[used], kinds[used]))
    series, found = values[:, _AP:].ravel().tolist(), []
    for index in range(_LOOK_BACK, len(days)):
        flux, mean_flux, daily = values[index - 1, _FLUX], values[index, _MEAN_FLUX], values[index, _DAILY_AP]
        if flux > BURST_FLUX:
            flux = values[index - 1, _MEAN_FLUX]
            caveats.append(
                f"F10.7 on {date_of(days[index - 1])} was measured during a radio burst. "
                f"Its 81-day mean, {flux:g}, is used in its place."
            )
        for now in range(8 * index, 8 * index + per_day):
            past = series[now : now - 20 : -1]
            history = (*past[:4], sum(past[4:12]) / 8, sum(past[12:]) / 8) if per_day > 1 else (daily,) * 6
            found.append(Indices(float(flux), float(mean_flux), tuple(map(float, (daily, *history)))))
    return found, caveats
