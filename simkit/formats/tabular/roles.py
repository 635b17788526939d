"""Which column of a table takes which role, where several might."""

from simkit.core.errors import InputError
from simkit.core.parameters import STATE_NAMES
from simkit.core.units import is_unit, parse_unit
from simkit.environment.frames import FRAMES
from simkit.formats.tabular.cells import Table
from simkit.formats.tabular.headings import UNITS, Heading, heading

_OF_A_STATE = (*STATE_NAMES, "position", "velocity")
_FROM_A_SITE = {*UNITS, "value", "frequency", "received_frequency"} - {*STATE_NAMES}


def _with_unit_row(table: Table, column: int) -> Heading:
    """A column's heading, with what stands under it in a row of units."""
    name, below = table.names[column], table.units.get(column, "")
    own = heading(name)
    if not below.strip("-[]() ") or own.role in ("", "skip"):
        return own
    both = heading(f"{name} ({below})")
    if own.unit:
        under = heading(f"value ({below})").unit
        if is_unit(under) and is_unit(own.unit) and under and parse_unit(under) != parse_unit(own.unit):
            raise InputError(
                f"{table.source.name}: column {name!r} has the unit {below[:20]!r} under it. Correct one."
            )
        return own
    if not both.role and own.role.removeprefix("sigma ") in (*UNITS, "value", "sigma"):
        raise InputError(
            f"{table.source.name}: {below[:20]!r}, under column {name!r}, is not a known unit. Convert it."
        )
    return both._replace(secondary=own.secondary) if both.role else own


def _is_state(found: Heading) -> bool:
    return found.role.removeprefix("sigma ") in _OF_A_STATE


def _one_state(headings: list[Heading], frame: str | None) -> list[Heading]:
    """The headings less those of any second state, and of positions that may be a site's."""
    firsts = [found for found in headings if found.role == "x"]
    if all(found.secondary for found in firsts) and (
        not firsts or any(found.role in _FROM_A_SITE and not found.secondary for found in headings)
    ):
        return [Heading("") if found.secondary and _is_state(found) else found for found in headings]
    chosen = min(firsts, key=lambda x: (x.secondary, x.frame != frame, x.frame not in FRAMES)).frame
    others = {found.frame for found in (headings if chosen else firsts)} - {chosen, ""}
    return [Heading("") if _is_state(found) and found.frame in others else found for found in headings]


def assign_roles(table: Table, frame: str | None) -> list[Heading]:
    """The heading of each column, with no role twice. Of states in several frames, `frame` picks one."""
    headings = _one_state([_with_unit_row(table, column) for column in range(len(table.names))], frame)
    taken: dict[str, int] = {}
    for column in sorted(range(len(headings)), key=lambda k: (headings[k].secondary, not headings[k].frame)):
        role = headings[column].role
        if role in ("", "skip") or taken.setdefault(role, column) == column:
            continue
        if not headings[column].secondary:
            raise InputError(
                f"{table.source.name}: the columns {table.names[taken[role]]!r} and "
                f"{table.names[column]!r} both give the {role}. Remove or rename one."
            )
        # As a label, a second frame or time scale would come to describe rows that have been converted.
        headings[column] = Heading("skip" if role in ("frame", "time_scale") else "")
    return headings
