"""Tables laid out with spaces, in which a heading, a date or a quantity may be several words."""

import re
from collections.abc import Sequence

from simkit.formats.tabular.aliases import SCALE_NAMES
from simkit.formats.tabular.headings import heading, unit_of

_WORD = re.compile(r'"([^"]*)"|(\S+)')
_DATE = r"(?:\d{4}[-/][-/\d]+|\d\d?[-./ ]\w{1,9}\.?[-./ ]\d{4}|[A-Za-z]{3,9}\.? \d\d?,? \d{4}),?"
_CLOCK = r"\d\d?:\d\d\S*"
# Neighbouring words that are one cell, and how many, in the order in which to try them.
_RUNS = (
    (re.compile(r"(?:\d\d? [A-Za-z]{3,9}\.?|[A-Za-z]{3,9}\.? \d\d?,?) \d{4},?"), 3),
    (re.compile(rf"(?:{_DATE}[T ])?{_CLOCK} [AP]M", re.IGNORECASE), 2),
    (re.compile(rf"(?:{_DATE}[T ])?{_CLOCK}(?: [AP]M)? (?:{'|'.join(SCALE_NAMES)})", re.IGNORECASE), 2),
    (re.compile(rf"{_DATE} {_CLOCK}(?: \w+){{0,2}}"), 2),
)
_NUMBER = re.compile(r"[+-]?[\d.,]+(?:[eE][+-]?\d+)?")


def words(line: str) -> list[str]:
    """The words of a line; text in quotation marks is one."""
    return [quoted or bare for quoted, bare in _WORD.findall(line)] if '"' in line else line.split()


def bracketed(parts: Sequence[str]) -> list[str]:
    """`parts`, with the words inside a pair of brackets joined."""
    joined: list[str] = []
    for part in parts:
        last = joined[-1] if joined else ""
        if len(last) < 60 and last.count("(") + last.count("[") > last.count(")") + last.count("]"):
            joined[-1] += f" {part}"
        else:
            joined.append(part)
    return joined


def header(line: str, following: str) -> list[str]:
    """The names in a header such as `Time (UTCG)   Range Rate (km/sec)`, given the line under it too."""
    if '"' in line:
        return words(line)
    pieces = re.split(r"\s{2,}|\t", line.strip())
    if not following.strip(" \t-=") and len(following.split()) == len(pieces):
        return pieces  # each is underlined
    names: list[str] = []
    for piece in pieces:
        if piece.endswith((")", "]")) and heading(piece).role not in ("", "skip"):
            parts = [piece]
        else:
            parts = bracketed(piece.split())
        for part in parts:
            if names and part.startswith(("(", "[")):
                names[-1] += f" {part}"
            else:
                names.append(part)
    return names


def regrouped(cells: list[str], names: Sequence[str]) -> list[str]:
    """A row's words, with as many dates and quantities joined as it takes to leave one cell a name."""
    if len(cells) <= len(names) or len(cells) > 6 * len(names):
        return cells
    cells = list(cells)
    for pattern, count in _RUNS:
        for at in range(len(cells)):
            if len(cells) > len(names) and pattern.fullmatch(run := " ".join(cells[at : at + count])):
                cells[at : at + count] = [run]
    if len(cells) > len(names) and names[0] == "GPST" and re.fullmatch(r"\d{3,4}", cells[0]):
        cells[:2] = [" ".join(cells[:2])]  # RTKLIB's week and seconds
    for at in reversed(range(1, len(cells))):
        if len(cells) > len(names) and _NUMBER.fullmatch(cells[at - 1]) and _is_unit(cells[at]):
            cells[at - 1 : at + 1] = [" ".join(cells[at - 1 : at + 1])]
    return cells


def _is_unit(word: str) -> bool:
    """Whether a word after a number can be its unit."""
    return not word[:1].isdigit() and unit_of(word) is not None
