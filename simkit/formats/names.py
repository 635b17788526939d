"""Names in formats that allow only some characters: a plain stand-in, and a comment with the name in full."""

import json
import re
import unicodedata
from collections.abc import Iterable

_NOTE = re.compile(r'The name (.{1,100}?) stands for ("(?:[^"\\]|\\.)*+")')


def stand_ins(names: Iterable[str], *, spaces: bool) -> dict[str, str]:
    """A distinct plain ASCII name for each name; one that is plain already keeps its spelling."""
    plain = {}
    for name in names:
        letters = "".join(c for c in unicodedata.normalize("NFKD", name) if not unicodedata.combining(c))
        words = re.sub(r"[^A-Za-z0-9_.()+/ -]", "_", letters)[:64].split()
        plain[name] = (" " if spaces else "_").join(words).lstrip("+-") or "UNKNOWN"
    taken = {name.upper() for name, stand_in in plain.items() if name == stand_in}
    for name, stem in plain.items():
        count = 1
        while name != stem and plain[name].upper() in taken:
            count += 1
            plain[name] = f"{stem}-{count}"
        taken.add(plain[name].upper())
    return plain


def notes(plain: dict[str, str]) -> list[str]:
    """A comment for each name that its stand-in changes."""
    return [
        f"The name {stand_in} stands for "
        + re.sub("[,;=]", lambda c: f"\\u{ord(c[0]):04x}", json.dumps(name))
        for name, stand_in in plain.items()
        if name not in ("", stand_in)
    ]


def from_notes(comments: Iterable[str]) -> dict[str, str]:
    """The full name of each stand-in that the comments explain."""
    full = {}
    for comment in comments:
        if match := _NOTE.fullmatch(comment.strip()):
            try:
                full[match[1]] = json.loads(match[2]).encode().decode()
            except ValueError:
                continue  # an ordinary comment that only looks like ours
    return full
