"""What a caller can tell the readers and writers. Each format uses the options that concern it."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field

from simkit.core.errors import InputError, suggest
from simkit.environment.orientation import IERS, Orientation


def check_positive(**options: float | None) -> None:
    """Refuse an option that is given but is not a positive, finite number."""
    for name, value in options.items():
        if value is not None and not 0 < value < math.inf:
            raise InputError(f"`{name}` is {value}. Give a positive number.")


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """Facts that a file may leave out; see `read_observations` and `read_ephemeris`."""

    orientation: Orientation = IERS  # turns Earth-fixed states into GCRF
    epoch: int | None = None
    columns: Sequence[str] | None = None
    object: str | None = None
    frequency: float | None = None
    turnaround_ratio: float | None = None
    round_trip: str | None = None
    frame: str | None = None  # of states whose file names none
    velocities: bool = False  # read those of states as observations, though they have no sigmas
    step: float = 60.0
    user_units: Mapping[str, str] = field(default_factory=dict)  # of the types that are in Python

    def __post_init__(self) -> None:
        check_positive(frequency=self.frequency, turnaround_ratio=self.turnaround_ratio, step=self.step)
        if self.round_trip not in (None, "half", "full"):
            raise InputError(f"`round_trip` is {self.round_trip!r}. Give 'half' or 'full'.")


@dataclass(frozen=True, kw_only=True)
class WriteOptions:
    """What a file states besides its rows; see `write_observations` and `write_ephemeris`."""

    name: str = ""
    created: int | None = None
    naif_id: int = -999
    frame: str = "GCRF"  # the axes on which states are written
    orientation: Orientation = IERS


def choose_object(found: Collection[str], wanted: str | None, source: str) -> str:
    """The one of the objects in a file that the caller asked for, or the only one."""
    if wanted is None:
        if len(found) == 1:
            return next(iter(found))
        raise InputError(f"{source} holds {len(found)} objects. Name one with `object`. {suggest('', found)}")
    if wanted in found:
        return wanted
    alike = [name for name in found if name.casefold() == wanted.strip().casefold()]
    if len(alike) != 1:
        raise InputError(f"{source} has no object {wanted!r}. {suggest(wanted, found)}")
    return alike[0]
