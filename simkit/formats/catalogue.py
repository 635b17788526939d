"""Catalogues of SGP4 element sets: TLEs, and OMMs in any form."""

import re
from collections.abc import Sequence
from pathlib import Path

from simkit.core.errors import InputError, suggest, warn
from simkit.core.files import write_text
from simkit.core.text import Source
from simkit.dynamics.mean_elements import MeanElements
from simkit.environment import time
from simkit.formats import omm, tle
from simkit.formats.element_sets import Catalogue, Unusable

STALE_DAYS = 14


def recognises(source: Source) -> bool:
    """Whether a text file holds element sets."""
    return omm.recognises(source) or tle.recognises(source.head)


def read_entries(path: str | Path) -> list[MeanElements | Unusable]:
    """Every element set in a file of TLEs or of OMMs (KVN, XML, JSON or CSV), usable or not."""
    source = Source(path)
    return omm.entries(source) if omm.recognises(source) else tle.entries(source.text, source.name)


def read_catalogue(path: str | Path) -> list[MeanElements]:
    """The element sets in a file that can be used. A warning names the others, and `pick` knows of them."""
    return Catalogue(read_entries(path)).checked()


def write_catalogue(catalogue: Sequence[MeanElements], path: str | Path) -> None:
    """Write element sets as TLEs."""
    write_text(Path(path), "".join(tle.format_tle(elements) for elements in catalogue))


def _label(entry: MeanElements | Unusable) -> str:
    return f"{'?' if entry.number is None else entry.number} {entry.name}".strip()


def _matches(catalogue: Sequence[MeanElements | Unusable], key: str) -> list[MeanElements | Unusable]:
    words = " ".join(key.casefold().split())
    number = tle.catalogue_number(key.upper())
    designator = re.sub(r"^\d\d(\d\d)-", r"\1", key.upper())
    exact = [
        elements
        for elements in catalogue
        if (number is not None and elements.number == number)
        or " ".join(elements.name.casefold().split()) == words
        or elements.designator == designator
    ]
    if exact or number is not None:
        return exact
    part = re.compile(rf"(?<!\w){re.escape(words)}(?!\w)")
    partial = [elements for elements in catalogue if part.search(elements.name.casefold())]
    if len({elements.number for elements in partial}) == 1:
        warn(f"No object is named exactly {key!r}; took {_label(partial[0])!r}.")
    return partial


def pick(
    catalogue: Sequence[MeanElements], key: str | int | None = None, *, near: int | None = None
) -> MeanElements:
    """The element set of the object with this number, name or designator; with no key, of the only object.

    Of several sets for one object, this is the one nearest the instant `near`, or else the latest.
    An object with a damaged set is refused, since that may be the one that is wanted.
    """
    wanted = "" if key is None else str(key).strip()
    unusable = catalogue.unusable if isinstance(catalogue, Catalogue) else []
    entries: list[MeanElements | Unusable] = [*catalogue, *unusable]
    matching = list(dict.fromkeys(_matches(entries, wanted) if wanted else entries))
    if not matching:
        known = [elements.name or str(elements.number) for elements in catalogue]
        raise InputError(f"The catalogue has no object {wanted!r}. {suggest(wanted, known)}")
    objects = {elements.number: _label(elements) for elements in matching}
    if len(objects) > 1:
        problem = f"{wanted!r} is ambiguous: it fits" if wanted else "The catalogue holds"
        raise InputError(
            f"{problem} {len(objects)} objects. Pick one by its number. {suggest('', objects.values())}"
        )
    found = [entry for entry in matching if isinstance(entry, MeanElements)]
    for entry in unusable:
        if (entry.damaged and entry.number in objects) or (not found and entry in matching):
            raise entry.error
    chosen = min(found, key=lambda elements: -elements.epoch if near is None else abs(elements.epoch - near))
    if len(found) > 1:
        warn(
            f"The catalogue holds {len(found)} element sets of {_label(chosen)}; took that of "
            f"{time.format_time(chosen.epoch, digits=0)} UTC."
        )
    return chosen


def warn_if_stale(elements: MeanElements, *instants: int) -> None:
    """Warn if the elements are used more than `STALE_DAYS` from their epoch."""
    days = max(abs(instant - elements.epoch) for instant in instants) / time.DAY_NS
    if days > STALE_DAYS:
        warn(
            f"The elements of {_label(elements)} are used {days:.0f} days from their epoch, "
            f"{time.format_time(elements.epoch)[:10]}. SGP4 errors grow by km a day: use a nearer set."
        )
