"""Positions and velocities as receivers log them: rows with no fix, and columns with no unit."""

import re

import numpy as np
import pandas as pd

from simkit.core.arrays import Bools, Floats, Ints
from simkit.core.errors import InputError, warn
from simkit.core.parameters import STATE_NAMES
from simkit.environment import time
from simkit.formats.tabular.headings import CLOCKS, POSITIONS, VELOCITIES, heading
from simkit.formats.tabular.layout import Layout

_NO_FIX = re.compile(
    r"no|none|nofix|fixnone|false|invalid|notvalid|v|void|nosolution|nolock|searching|acquiring|2d|2dfix|fix2d"
    r"|timeonly|insufficientobs|noconvergence|singularity|coldstart"  # the last four are NovAtel's
)
_RADII = {"km": (6.3e3, 1e5), "m": (6.3e6, 1e8)}  # of an orbit; one in cm or mm lies beyond both
_SPEEDS = {"m/s": 1.0, "km/s": 1e3}


def _flagged(layout: Layout) -> Bools:
    """The rows that the receiver marks as no fix. A status of 0 means success to some, so it marks none."""
    flagged = np.zeros(len(layout.table), bool)
    for role in ("fix", "status"):
        if role not in layout:
            continue
        column = layout.table.categories(layout.index[role])
        words = [re.sub(r"\.0+$|[\W_]", "", text.lower()) for text in column.categories]
        bad = [bool(_NO_FIX.fullmatch(word)) or (role, word) == ("fix", "0") for word in words]
        flagged |= np.array(bad)[column.codes]
        codes = sorted({word for word, out in zip(words, bad, strict=True) if word.isdigit() and not out})
        if len(codes) > 1:
            warn(
                f"{layout.name}: {layout.place(role)} holds the codes {', '.join(codes[:10])}, whose meaning "
                "depends on the receiver. Remove any rows that they mark as poor fixes."
            )
    return flagged


def _empty_in_wide(layout: Layout) -> Bools:
    positions = np.column_stack(
        [layout.table.numbers(layout.index[role]) for role in POSITIONS if role in layout]
    )
    zero = (positions == 0).all(axis=1) & (positions.shape[1] == 3)
    empty: Bools = zero | np.isnan(positions).all(axis=1)
    return empty


def _empty_in_long(layout: Layout, kinds: pd.Series) -> Bools:
    values = layout.table.numbers(layout.index["value"])
    empty: Bools = np.isnan(values)
    if (zero := kinds.isin(POSITIONS) & (values == 0)).any():
        clocks = [role for role in (*CLOCKS, "elapsed", "time_of_week", "object") if role in layout]
        groups = zero.groupby([layout.table.categories(layout.index[role]).codes for role in clocks] or kinds)
        others = (kinds.isin(POSITIONS) & ~zero).groupby(groups.ngroup()).transform("sum")
        empty = empty | ((groups.transform("sum") >= 3) & (others == 0)).to_numpy()
    return empty


def without_missing(layout: Layout) -> Layout:
    """The table less its rows with no fix: those that are blank, at the origin, or flagged."""
    if not layout.has_states:
        return layout
    if "value" in layout and "type" in layout:
        types = layout.table.categories(layout.index["type"])
        kinds = pd.Series(np.array([heading(name).role for name in types.categories], object)[types.codes])
        missing = (_empty_in_long(layout, kinds) | _flagged(layout)) & kinds.isin(STATE_NAMES).to_numpy()
    elif "x" in layout and all(found.role in STATE_NAMES for found in layout.measured):
        missing = _empty_in_wide(layout) | _flagged(layout)
    else:
        return layout
    if missing.all():
        raise InputError(f"{layout.name} holds no fix: every position is blank, zero or flagged as invalid.")
    if not missing.any():
        return layout
    place = layout.table.at(int(np.argmax(missing)))
    warn(f"{place}: skipped {missing.sum()} row(s) with no fix, starting here.")
    return layout.take(~missing)


def _stacked(layout: Layout, roles: tuple[str, ...], target: str = "") -> Floats:
    read = [
        layout.numbers(role, target) if target else layout.table.numbers(layout.index[role]) for role in roles
    ]
    return np.column_stack(read)


def _length_unit(layout: Layout) -> str | None:
    radii = np.linalg.norm(_stacked(layout, POSITIONS), axis=1)
    radii = radii[~np.isnan(radii)]
    fitting = (unit for unit, (low, high) in _RADII.items() if len(radii) and low < np.median(radii) < high)
    return next(fitting, None)


def _speed_unit(layout: Layout, instants: Ints) -> str | None:
    """The unit in which the velocities match the steps between positions."""
    order = np.argsort(instants, kind="stable")
    positions, velocities = _stacked(layout, POSITIONS, "m")[order], _stacked(layout, VELOCITIES)[order]
    if np.isnan(velocities).all():
        return "m/s"
    steps = np.diff(time.since(int(instants[0]), instants[order]))[:, None]
    chords, moves = np.diff(positions, axis=0), steps * (velocities[1:] + velocities[:-1]) / 2
    usable = (steps[:, 0] > 0) & ~np.isnan(chords + moves).any(axis=1)
    for unit, factor in _SPEEDS.items():
        close = np.linalg.norm(chords - factor * moves, axis=1) < 0.2 * np.linalg.norm(chords, axis=1)
        if 2 * close[usable].sum() > usable.sum():
            return unit
    return None


def without_unclear_velocities(layout: Layout, instants: Ints) -> Layout:
    """A wide table less velocities of unknown unit, if its positions have one and so can serve alone."""
    bare = [role for role in VELOCITIES if role in layout and not layout.names_unit(role)]
    if not bare or not all(layout.names_unit(role) for role in POSITIONS if role in layout):
        return layout
    whole = len(bare) == 3 and all(role in layout for role in POSITIONS)
    return layout if whole and _speed_unit(layout, instants) else layout.without(VELOCITIES)


def with_units(layout: Layout, instants: Ints) -> Layout:
    """A wide table with units for the states that name none, where only one of m and km makes an orbit."""
    taken: dict[str, str] = {}
    for roles, what in ((POSITIONS, "positions"), (VELOCITIES, "velocities")):
        if "value" in layout or not all(role in layout for role in (*POSITIONS, *roles)):
            continue
        if any(map(layout.names_unit, roles)):
            continue
        unit = _length_unit(layout) if roles == POSITIONS else _speed_unit(layout, instants)
        if unit is None:
            example = "x_m or x_km" if roles == POSITIONS else "vx_m_s or vx_km_s"
            raise InputError(
                f"{layout.name}, {layout.place(roles[0])}: The unit is missing, and the numbers do not show "
                f"it. Name the column {example}; for a table with no header, give `columns`."
            )
        warn(f"{layout.name} names no unit for its {what}; took {unit}, which fits their size.")
        taken |= dict.fromkeys(roles, unit)
        layout = layout.with_units(taken)
    for role in layout.index:
        of = {"position": "x", "velocity": "vx"}.get(role[6:], role[6:])
        if role.startswith("sigma ") and of in STATE_NAMES and of in layout and not layout.names_unit(role):
            # Beside kilometres, a bare sigma is as likely to be in metres.
            unit = layout[of].unit or layout.remarked_unit(of)
            if unit in ("m", "m/s"):
                warn(
                    f"{layout.name}: took the sigmas that name no unit to be in {unit}, as their values are."
                )
                layout = layout.with_units({role: unit})
    return layout
