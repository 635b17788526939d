"""The element sets of a file, with those that cannot be used."""

from collections.abc import Iterable
from typing import NamedTuple, Self

from simkit.core.errors import InputError, warn
from simkit.dynamics.mean_elements import MeanElements

_MOST_NAMED = 3


class ForeignTheoryError(InputError):
    """An element set is meant for another theory than SGP4."""


class Unusable(NamedTuple):
    """An element set that is damaged or foreign, with as much of its identity as can be read."""

    error: InputError
    number: int | None
    name: str = ""
    designator: str = ""

    @property
    def damaged(self) -> bool:
        return not isinstance(self.error, ForeignTheoryError)


class Catalogue(list[MeanElements]):
    """A list of element sets that remembers the `unusable` ones, so that none is passed over when wanted."""

    def __init__(self, entries: Iterable[MeanElements | Unusable] = ()) -> None:
        listed = list(entries)
        super().__init__(entry for entry in listed if isinstance(entry, MeanElements))
        self.unusable = [entry for entry in listed if isinstance(entry, Unusable)]

    def report(self) -> None:
        """Warn of the unusable sets, or refuse them if there are no others."""
        if not self.unusable:
            return
        if not self:
            raise self.unusable[0].error
        count = len(self.unusable)
        causes = " ".join(str(entry.error) for entry in self.unusable[:_MOST_NAMED])
        which = f" The first {_MOST_NAMED}:" if count > _MOST_NAMED else ""
        warn(f"Skipped {count} of {count + len(self)} element sets.{which} {causes}")

    def checked(self) -> Self:
        """This catalogue, reported on. If it is all of one object, that is wanted, so damage is refused."""
        if len({entry.number for entry in (*self, *self.unusable)}) == 1:
            for entry in self.unusable:
                if entry.damaged:
                    raise entry.error
        self.report()
        return self
