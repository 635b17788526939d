"""The instant of each row of a table, from dates, counts of days or seconds, or elapsed times."""

import re
from typing import NamedTuple

import numpy as np

from simkit.core.arrays import Floats, Ints
from simkit.core.errors import InputError, located, warn
from simkit.environment import time
from simkit.formats import times
from simkit.formats.tabular import counts, statements
from simkit.formats.tabular.aliases import SCALE_NAMES, scale_name
from simkit.formats.tabular.headings import CLOCKS, unit_factor
from simkit.formats.tabular.layout import Layout
from simkit.formats.tabular.statements import Statement

_OWN_SCALE = {"unix_time": "UTC", "gps_time": "GPS", "week": "GPS"}
_A1_MINUS_TAI = 34_381_700  # ns, as GMAT has it
_AGREEMENT = 1e-3  # s, between a `time` and a `t_s` column
_NUMBER = re.compile(r"[+-]?\d[\d.,]*(?:[eE][+-]?\d+)?")
_TIME_OF_DAY = re.compile(r"\d\d?:")
_SCALE_SUFFIX = re.compile(rf"\d ?((?:{'|'.join(SCALE_NAMES)}))$", re.IGNORECASE)


class Timing(NamedTuple):
    """The instant of each row, the epoch of the `t_s` column if any, and the roles that gave them."""

    instants: Ints
    epoch: int | None
    roles: tuple[str, ...]


def read_times(layout: Layout, epoch: int | None) -> Timing:
    """The times of a table. `epoch` is that of elapsed times, and settles what a bare count may be."""
    elapsed = layout.numbers("elapsed", "s", required=True) if "elapsed" in layout else None
    if not (roles := _clock(layout)):
        if elapsed is None:
            needs = "week for its time of week" if "time_of_week" in layout else "time column"
            raise InputError(
                f"{layout.name} has no {needs}. Name one time, t_s, mjd, jd, unix_time or gps_week."
            )
        return Timing(_from_elapsed(layout, elapsed, epoch), epoch, ("elapsed",))
    dated = _dated(layout, roles, epoch)
    early = dated.min() < counts.FIRST_SATELLITE * time.DAY_NS
    if early and not layout.is_ours and not counts.is_near(dated[0], epoch):
        warn(
            f"{layout.table.at(int(np.argmin(dated)))}: {time.format_time(dated.min())[:10]} is before the "
            "first satellite, of 1957. Check what the time column counts."
        )
    if elapsed is None:
        return Timing(dated, epoch, roles)
    return Timing(dated, _origin(layout, dated, elapsed), (*roles, "elapsed"))


def _origin(layout: Layout, dated: Ints, elapsed: Floats) -> int:
    """The instant from which the elapsed times beside the dates count."""
    with located(layout.name):
        offsets = time.after(0, elapsed)
    origins, nearest = dated - offsets, int(np.argmin(np.abs(offsets)))
    usual = np.sort(origins)[len(origins) // 2]
    origin = int(origins[nearest] if abs(origins[nearest] - usual) < _AGREEMENT * time.SECOND else usual)
    misfit = np.abs(time.since(origin, dated) - elapsed)
    if misfit.max() > _AGREEMENT:
        warn(
            f"{layout.table.at(int(np.argmax(misfit)))}: the date and the elapsed time disagree by "
            f"{misfit.max():.6g} s; used the dates. If a spreadsheet rounded them, remove their column."
        )
    return origin


def _from_elapsed(layout: Layout, elapsed: Floats, epoch: int | None) -> Ints:
    """Seconds since 1970 are Unix time, which leaves out the leap seconds that elapsed time counts."""
    unit = unit_factor(layout["elapsed"].unit or "s", "s")
    from_1970 = epoch == time.from_days(times.UNIX_ORIGIN, 0) and elapsed.min() > 2 * counts.YEAR
    bare = not any(layout.cell_units("elapsed").categories)
    if bare and (from_1970 or counts.looks_like_unix_time(elapsed)):
        scale = _scale(layout, ("elapsed",)) or "UTC"
        if scale in counts.ORIGINS:
            counted = counts.from_seconds(layout, "elapsed", unit, "UTC" if from_1970 else scale)
            if from_1970 or epoch is None or counts.is_near(counted[0], epoch):
                counts.report_guess(layout, "elapsed", "UTC" if from_1970 else scale, counted)
                return counted
    if epoch is None:
        raise InputError(f"{layout.name} has elapsed times only. Give the `epoch` from which they count.")
    with located(layout.name):
        return time.after(epoch, elapsed)


def _clock(layout: Layout) -> tuple[str, ...]:
    """The roles of the columns that date the rows best; none if there are only elapsed times."""
    clocks: list[tuple[str, ...]] = [(role,) for role in CLOCKS if role in layout and role != "week"]
    for role in ("time", "gps_time"):
        if role in layout and "date" in layout and _TIME_OF_DAY.match(layout.first(role)):
            clocks.insert(0, (role, "date"))
    clocks.sort(key=lambda roles: (not _is_whole(layout, roles), all(layout[k].secondary for k in roles)))
    if within := _time_of_week(layout):
        clocks = [roles for roles in clocks if within not in roles and _is_whole(layout, roles)]
        # Beside a receiver's own time of a fix, a date is often that at which the row was logged.
        if clocks and layout.has_states and within in ("time_of_week", "gps_time"):
            warn(f"{layout.name}: took the times from the GPS week, not from {layout.place(clocks[0][0])}.")
            clocks = []
        clocks.append(("week", within))
    if clocks and not any(layout[role].scale for role in clocks[0]):
        # The scale of one column, such as mjd_tt, says nothing of another. Take the one whose scale is known.
        scaled = [roles for roles in clocks if layout[roles[0]].scale not in ("", "UTC")]
        clocks = [roles for roles in scaled if not layout[roles[0]].secondary] + clocks
    return clocks[0] if clocks else ()


def _is_whole(layout: Layout, roles: tuple[str, ...]) -> bool:
    """Whether a clock gives both the day and the time of day, with no guessing."""
    if roles in (("time",), ("date",)):
        return "hour" in time.written_fields(layout.first(roles[0]))
    return roles != ("year",) or "hour" in layout


def _time_of_week(layout: Layout) -> str | None:
    """The role of the column that counts within the GPS week, if there is a week."""
    if "week" not in layout:
        return None
    if "time_of_week" in layout:
        return "time_of_week"
    for role in ("gps_time",) if "year" in layout else ("gps_time", "second", "time"):
        if _is_numeric(layout, role):
            seconds = layout.table.numbers(layout.index[role]) * counts.unit_in_seconds(layout, role)
            if np.nanmax(seconds) < 2 * counts.WEEK:
                return role
    return None


def _is_numeric(layout: Layout, role: str) -> bool:
    return role in layout and bool(_NUMBER.fullmatch(layout.first(role)))


def _scale(layout: Layout, roles: tuple[str, ...]) -> str:
    """The time scale that the file gives for these columns, or ""."""
    headed = [Statement(_OWN_SCALE.get(role, layout[role].scale), layout.place(role)) for role in roles]
    first = layout.first(roles[0]) if roles[0] in ("time", "date", "gps_time") else ""
    if suffix := _SCALE_SUFFIX.search(first):
        headed.append(Statement(scale_name(suffix[1]), layout.table.at(0).rpartition(", ")[2]))
    headed = [each for each in headed if each.value]
    # Where there are other clocks, whatever else the file says may be about them.
    alone = not headed or not any(role in layout and role not in roles for role in CLOCKS)
    if alone:
        headed += [
            Statement(scale_name(text), layout.place("time_scale")) for text in layout.stated("time_scale")
        ]
    zoned = first.upper().endswith("Z") or "sign" in time.written_fields(first)
    scale = statements.time_scale(layout.table, headed, remarks=alone, zoned=zoned)
    return "UTC" if zoned and not scale else scale


def _dated(layout: Layout, roles: tuple[str, ...], epoch: int | None) -> Ints:
    role, stated = roles[0], _scale(layout, roles)
    if role in ("time", "date", "gps_time") and _is_numeric(layout, role):
        return counts.from_bare_numbers(layout, role, stated, epoch)
    if not stated and (role == "gmat_mjd" or (layout.has_states and not layout.is_ours)):
        warn(f"{layout.name} names no time scale; took UTC. A line such as '# time_system = GPS' names one.")
    scale, shift = ("TAI", _A1_MINUS_TAI) if stated == "A1" else (stated or "UTC", 0)
    if role == "week":
        weeks = layout.table.numbers(layout.index["week"], required=True)
        return counts.from_weeks(layout, weeks, roles[1], counts.plain_numbers(layout, roles[1]), epoch)
    if role == "unix_time":
        return counts.from_seconds(layout, role, counts.unit_by_size(layout, role), "UTC")
    if role in counts.MJD_OF_ZERO:
        return counts.from_days(layout, role, counts.kind_of_days(layout, role, epoch), scale) - shift
    return (_calendar(layout, scale) if role == "year" else _written(layout, role, scale, epoch)) - shift


def _written(layout: Layout, role: str, scale: str, epoch: int | None) -> Ints:
    import pyarrow.compute as pc

    table, column, first = layout.table, layout.index[role], layout.first(role)
    texts = table.strings(column)
    if role == "gps_time" and pc.all(pc.match_substring_regex(texts, r"^\d{1,4} \d{1,6}(\.\d*)?$")).as_py():
        weeks, seconds = zip(*(text.split() for text in texts.to_pylist()), strict=True)
        return counts.from_weeks(layout, np.array(weeks, np.float64), role, list(seconds), epoch)
    if suffix := _SCALE_SUFFIX.search(first):
        texts = pc.replace_substring_regex(texts, f" ?{suffix[1]}$", "")
    if role != "date" and "date" in layout and _TIME_OF_DAY.match(first):
        texts = pc.binary_join_element_wise(table.strings(layout.index["date"]), texts, " ")
    elif role == "date" and "hour" in layout:
        raise InputError(f"{layout.name}: join the date and the hour in one `time` column.")
    return times.parse_column(texts, scale, lambda row: table.at(row, column))


def _calendar(layout: Layout, scale: str) -> Ints:
    days = ["day_of_year"] if "day_of_year" in layout else ["month", "day"]
    roles = ["year", *days, "hour", "minute", "second"]
    if missing := [role for role in roles if role not in layout]:
        raise InputError(f"{layout.name} has a year column but no {missing[0]}. Add it.")
    parts = [layout.table.numbers(layout.index[role], required=True).tolist() for role in roles]
    date = "{:g}-{:03g}" if "day_of_year" in layout else "{:g}-{:02g}-{:02g}"
    texts = [(date + "T{:02g}:{:02g}:{:012.9f}").format(*row) for row in zip(*parts, strict=True)]
    return times.parse_column(texts, scale, layout.table.at)
