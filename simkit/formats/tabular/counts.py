"""Time columns that count days, weeks or seconds: Julian dates, GPS time and Unix time."""

import datetime
from typing import Any

import numpy as np

from simkit.core.arrays import Floats, Ints
from simkit.core.constants import DAY
from simkit.core.errors import InputError, located, warn
from simkit.environment import time
from simkit.formats import times
from simkit.formats.tabular.headings import unit_factor
from simkit.formats.tabular.layout import Layout

MJD_OF_ZERO = {"mjd": 0.0, "jd": -2400000.5, "gmat_mjd": 29999.5}
ORIGINS = {"UTC": times.UNIX_ORIGIN, "GPS": times.GPS_ORIGIN}
_COUNT_NAMES = {"UTC": "Unix time", "GPS": "GPS time since 1980-01-06"}
FIRST_SATELLITE = time.day_of(datetime.date(1957, 10, 4))
YEAR = 366 * DAY
WEEK = 7 * DAY
_ROLLOVER = 1024  # weeks; the navigation message has ten bits for them


def is_near(instant: float, epoch: int | None) -> bool:
    """Whether there is an epoch, within a year of the instant."""
    return epoch is not None and abs(int(instant) - epoch) < YEAR * time.SECOND


def unit_in_seconds(layout: Layout, role: str) -> float:
    """The length of the unit that a column names, which is by default the second."""
    with located(f"{layout.name}, {layout.place(role)}"):
        return unit_factor(layout[role].unit or "s", "s")


def plain_numbers(layout: Layout, role: str) -> Any:
    """A column with no blanks as a list of decimal texts, which hold more digits than floats."""
    layout.table.numbers(layout.index[role], required=True)
    return layout.table.plain_numbers(layout.index[role]).to_pylist()


def kind_of_days(layout: Layout, role: str, epoch: int | None) -> str:
    """GMAT also calls its days MJD. Read as the usual one, they lie before any satellite."""
    days = layout.table.numbers(layout.index[role], required=True) - time.MJD_2000
    in_gmats_span = (days + MJD_OF_ZERO["gmat_mjd"] >= FIRST_SATELLITE) & (days < FIRST_SATELLITE)
    if role != "mjd" or not in_gmats_span.all() or is_near(days[0] * time.DAY_NS, epoch):
        return role
    warn(
        f"{layout.name}: as an MJD, {layout.place(role)} lies before the first satellite, of 1957; took it "
        "for GMAT's day count, which is the MJD less 29999.5. Name it gmat_mjd_utc, gmat_mjd_tai or "
        "gmat_mjd_a1 to say so, with its time scale. For dates that early, give an `epoch` near them."
    )
    return "gmat_mjd"


def from_days(layout: Layout, role: str, count: str, scale: str) -> Ints:
    """Instants from a column of days, of a `count` in `MJD_OF_ZERO`."""
    texts = plain_numbers(layout, role)
    with located(f"{layout.name}, {layout.place(role)}"):
        return times.parse_day_counts(texts, MJD_OF_ZERO[count], scale)


def from_seconds(layout: Layout, role: str, unit: float, scale: str) -> Ints:
    """Instants from a column of Unix time if `scale` is UTC, or of GPS time since 1980."""
    texts = plain_numbers(layout, role)
    with located(f"{layout.name}, {layout.place(role)}"):
        return times.parse_second_counts(texts, unit, ORIGINS[scale], scale)


def looks_like_unix_time(seconds: Floats) -> bool:
    """Whether these are of the size of Unix times from 2000 to 2039."""
    return bool(((seconds > 9.46e8) & (seconds < 2.2e9)).all())


def unit_by_size(layout: Layout, role: str) -> float:
    """The unit of a count since 1970 or 1980. Its size tells seconds from their thousandths and so on."""
    if layout[role].unit:
        return unit_in_seconds(layout, role)
    counts = layout.table.numbers(layout.index[role], required=True)
    return next((unit for unit in (1e-3, 1e-6, 1e-9) if looks_like_unix_time(counts * unit)), 1.0)


def report_guess(layout: Layout, role: str, scale: str, instants: Ints) -> None:
    """Say that a column was taken for Unix or GPS time by its size."""
    warn(
        f"{layout.name}: took {layout.place(role)} for {_COUNT_NAMES[scale]}, which starts the table at "
        f"{time.format_time(instants[0])} UTC. Name the column unix_time or gps_seconds to be sure."
    )


def from_bare_numbers(layout: Layout, role: str, stated: str, epoch: int | None) -> Ints:
    """A column that is only called a time, where the size of its numbers leaves little doubt."""
    numbers, unit = layout.table.numbers(layout.index[role], required=True), unit_by_size(layout, role)
    if role == "gps_time" and numbers.min() * unit > YEAR:
        return from_seconds(layout, role, unit, "GPS")
    if looks_like_unix_time(numbers * unit) and (
        scales := [scale for scale in ORIGINS if stated in ("", scale)]
    ):
        readings = {scale: from_seconds(layout, role, unit, scale) for scale in scales}
        scale = next((scale for scale in scales if is_near(readings[scale][0], epoch)), scales[0])
        report_guess(layout, role, scale, readings[scale])
        return readings[scale]
    # Seconds and spreadsheet serial dates look like an MJD, so one must lie near the epoch.
    mjd = np.nan if epoch is None else time.MJD_2000 + epoch / time.DAY_NS
    if (np.abs(numbers - 2450000) < 50000).all() and np.ptp(numbers) < 366 and (numbers % 1).any():
        count = "jd"
    elif (np.abs(numbers - mjd) < 366).all() and (numbers % 1).any() and role != "gps_time":
        count = "mjd"
    else:
        raise InputError(
            f"{layout.table.at(0, layout.index[role])}: the time {layout.first(role)[:40]} is a bare number. "
            "Name the column t_s, mjd, jd, gmat_mjd or unix_time to say what it counts, add a gps_week "
            "column for seconds of the week, or write times as 2019-05-13T00:00:00."
        )
    warn(f"{layout.name}: took {layout.place(role)} for {count.upper()}.")
    return from_days(layout, role, count, stated or "UTC")


def from_weeks(layout: Layout, weeks: Floats, role: str, texts: list[str], epoch: int | None) -> Ints:
    """Instants from GPS weeks, and the times of week that the column in `role` holds as `texts`."""
    unit = unit_in_seconds(layout, role)
    seconds = np.array(texts, np.float64) * unit
    if (
        wrong := (weeks % 1 != 0) | (weeks < 0) | (weeks > 8000) | (seconds < 0) | (seconds > WEEK + 1)
    ).any():
        row = int(np.argmax(wrong))
        raise InputError(
            f"{layout.table.at(row)}: week {weeks[row]:g} and {seconds[row]:.10g} s are no GPS time. "
            "A week is a whole number, and has 604800 s; for milliseconds, name the column tow_ms."
        )
    if (short := weeks < _ROLLOVER).any():
        if epoch is None:
            raise InputError(
                f"{layout.table.at(int(np.argmax(short)))}: a week under {_ROLLOVER} may have rolled over. "
                "Give an `epoch` within nine years of the data, or write the weeks in full."
            )
        near = (epoch / time.DAY_NS - times.GPS_ORIGIN) / 7
        if (rollovers := short * np.maximum(np.rint((near - weeks) / _ROLLOVER), 0)).any():
            weeks = weeks + _ROLLOVER * rollovers
            warn(f"{layout.name}: its GPS weeks have rolled over; took the first for week {weeks[0]:g}.")
    with located(layout.name):
        return times.parse_second_counts(texts, unit, times.GPS_ORIGIN + 7 * weeks, "GPS")
