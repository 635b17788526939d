"""Plain-text tables for summaries."""

import math
from collections.abc import Sequence


def printable(text: str) -> str:
    """Users' text with control characters spelled out, so that it cannot steer a terminal."""
    return "".join(character if character.isprintable() else repr(character)[1:-1] for character in text)


def beside_sigma(value: float, sigma: float) -> str:
    """A number to the second or third digit of its sigma."""
    if not math.isfinite(value):
        return "-"
    if not 0 < sigma < math.inf:
        return f"{value:.10g}"
    decimals = 2 - math.floor(math.log10(sigma))
    if decimals <= 9 and abs(value) < 1e10:
        return f"{value:.{max(decimals, 0)}f}"
    return f"{value:.{min(max(decimals + math.floor(math.log10(abs(value) or sigma)), 1), 15)}e}"


def table(header: Sequence[str], rows: Sequence[Sequence[str]], left: int = 1) -> str:
    """Aligned columns: the first `left` of them to the left, and the rest to the right."""
    cells = [[printable(cell) for cell in row] for row in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join(
        "  ".join(
            cell.ljust(widths[k]) if k < left else cell.rjust(widths[k]) for k, cell in enumerate(row)
        ).rstrip()
        for row in cells
    )
