"""The frame of a table's states and angles, and turning its measurements to GCRF axes."""

from collections.abc import Collection

import numpy as np

from simkit.core.arrays import Floats, Ints
from simkit.core.errors import InputError, warn
from simkit.core.parameters import STATE_NAMES
from simkit.environment import frames
from simkit.formats.options import ReadOptions
from simkit.formats.rows import radec_to_gcrf
from simkit.formats.tabular import statements
from simkit.formats.tabular.aliases import INERTIAL, frame_argument, frames_in
from simkit.formats.tabular.headings import POSITIONS, VELOCITIES
from simkit.formats.tabular.layout import Layout
from simkit.formats.tabular.scalars import Scalars, gathered, require_whole, vectors
from simkit.formats.tabular.statements import Statement

_SKY = ("right_ascension", "declination")


def _headed(layout: Layout, kinds: Collection[str]) -> list[Statement]:
    """The frames that the headings or types of these measurements name, and those of a `frame` column."""
    found = [
        Statement(each.frame, f"the name of {each.role}") for each in layout.measured if each.role in kinds
    ]
    for text in layout.stated("frame"):
        names = sorted(frames_in(text[:100], expected=True)) or [text[:20]]
        found += [Statement(name, layout.place("frame")) for name in names]
    return [each for each in found if each.value]


def frame_of_states(layout: Layout, options: ReadOptions) -> str:
    """The frame that the file or the caller names; or else GCRF, which is said unless the table is ours."""
    given = None if options.frame is None else frame_argument(options.frame)
    frame = statements.frame(layout.table, _headed(layout, STATE_NAMES), given)
    if frame == INERTIAL:
        warn(f"{layout.name} calls its frame only inertial; took GCRF. For TEME or another, give `frame`.")
    elif not frame and not layout.is_ours:
        warn(f"{layout.name} names no frame; took GCRF. For Earth-fixed states or other axes, give `frame`.")
    elif layout.is_ours and given not in (None, "GCRF"):
        warn(f"{layout.name} has the header of our own tables, which are in GCRF, but was read as {given}.")
    return frame if frame in frames.FRAMES else "GCRF"


def _put(column: Floats, places: Ints, values: Floats) -> Floats:
    changed = column.copy()
    changed[places[places >= 0]] = values[places >= 0]
    return changed


def _turned_states(layout: Layout, instants: Ints, scalars: Scalars, options: ReadOptions) -> Scalars:
    """Positions and velocities turn together, since a rotating frame adds to the velocity.

    The sigmas become those along the new axes. Their correlation is lost, as a fit has no place for it.
    """
    if (frame := frame_of_states(layout, options)) == "GCRF":
        return scalars
    places, why = vectors(layout, instants, scalars, STATE_NAMES), f"{frame} cannot be turned without it"
    require_whole(layout, scalars, places[:, :3], POSITIONS, why)
    require_whole(layout, scalars, places[:, 3:], VELOCITIES, why)
    if frame == "ITRF" and (alone := places[:, 0] < 0).any():
        row = scalars.rows[places[np.argmax(alone), 3]]
        raise InputError(f"{layout.table.at(row)}: an Earth-fixed velocity needs its position. Add it.")
    transform = frames.transform_to_gcrf(
        frame, instants[scalars.rows[places.max(axis=1)]], options.orientation
    )

    def turned(column: Floats) -> Floats:
        states = np.where(places >= 0, column[places], 0.0)
        positions = np.einsum("nij,nj->ni", transform[:, :3, :3], states[:, :3])
        return _put(column, places, np.hstack([positions, np.einsum("nij,nj->ni", transform[:, 3:], states)]))

    given = gathered(scalars.sigmas, places).reshape(-1, 2, 3)
    sigmas = np.sqrt(np.einsum("nij,nkj->nki", transform[:, :3, :3] ** 2, given**2))
    sigmas = np.where((given == given[..., :1]).all(axis=2, keepdims=True), given, sigmas)
    return scalars._replace(
        values=turned(scalars.values),
        sigmas=_put(scalars.sigmas, places, sigmas.reshape(-1, 6)),
        truth=None if scalars.truth is None else turned(scalars.truth),
    )


def _turned_angles(layout: Layout, instants: Ints, scalars: Scalars, options: ReadOptions) -> Scalars:
    if (frame := statements.frame_of_angles(layout.table, _headed(layout, _SKY))) == "GCRF":
        return scalars
    places = vectors(layout, instants, scalars, _SKY)
    require_whole(layout, scalars, places, _SKY, f"{frame} cannot be turned without it")
    at = instants[scalars.rows[places[:, 0]]]

    def turned(column: Floats) -> Floats:
        ascension, declination = np.radians(column[places]).T
        angles = radec_to_gcrf(frame, at, ascension, declination, options.orientation)
        return _put(column, places, np.degrees(np.column_stack(angles)))

    truth = None if scalars.truth is None else turned(scalars.truth)
    return scalars._replace(values=turned(scalars.values), truth=truth)


def to_gcrf(layout: Layout, instants: Ints, scalars: Scalars, options: ReadOptions) -> Scalars:
    """The scalars with all positions, velocities, right ascensions and declinations on GCRF axes."""
    if scalars.types.isin(STATE_NAMES).any():
        scalars = _turned_states(layout, instants, scalars, options)
    if scalars.types.isin(_SKY).any():
        scalars = _turned_angles(layout, instants, scalars, options)
    return scalars
