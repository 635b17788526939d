"""Numbers, names and plain-text tables, for a person to read."""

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


def number(value: float, digits: int = 3) -> str:
    """A number for reading: plain from 0.0001 to a million, and else with an exponent."""
    import numpy as np  # not at the top, which the command's help loads

    if not math.isfinite(value):
        return "-"
    rounded = float(f"{value:.{digits}g}")
    if rounded == 0 or 1e-4 <= abs(rounded) < 1e6:
        return np.format_float_positional(rounded + 0.0, trim="-")
    return np.format_float_scientific(rounded, trim="-", exp_digits=1).replace("e+", "e")


def ratio(value: float) -> str:
    """A number that should be near 1, with the digits that show how near."""
    return f"{value:.3f}" if 0.1 <= value < 10 else number(value)


def counted(count: int, noun: str) -> str:
    plural = f"{noun}es" if noun.endswith("s") else f"{noun}s"
    return f"{count:,} {noun if count == 1 else plural}"


def site_name(name: str) -> str:
    return name or "(no site)"
