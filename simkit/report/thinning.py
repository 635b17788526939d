"""Fewer points that make the same picture."""

import numpy as np

from simkit.core.arrays import Floats, Ints
from simkit.report.chart import Subplot

MOST_POINTS = 2000  # in one subplot, before any are left out
THINNED = (
    " Where points overlap only one is drawn, so the picture shows their extent and every outlier, "
    "but not their density."
)
_CELL = 3.0  # pixels; less than a marker's diameter


def distinct(subplot: Subplot, x: Floats, y: Floats) -> Ints:
    """The indices of the points to draw: all of them, or if there are many, one in each marker's area."""
    if len(x) <= MOST_POINTS:
        return np.arange(len(x))
    across, down = np.floor(np.nan_to_num(subplot.pixels(x, y), nan=-1.0).clip(-1, 1e5) / _CELL)
    # Rows are taken in a scrambled order, or the site that comes first in the file would win every cell.
    order = np.argsort(np.arange(len(x), dtype=np.uint32) * np.uint32(2654435761))
    return np.sort(order[np.unique((across * 1e5 + down)[order], return_index=True)[1]])


def extremes(y: Floats) -> Ints:
    """The indices that keep a curve's look: its ends, and the lowest and highest of each short stretch."""
    if len(y) <= MOST_POINTS:
        return np.arange(len(y))
    length = -(-2 * len(y) // MOST_POINTS)
    rows = np.pad(np.nan_to_num(y), (0, -len(y) % length), "edge").reshape(-1, length)
    chosen = np.stack([rows.argmin(axis=1), rows.argmax(axis=1)]) + length * np.arange(len(rows))
    return np.unique(np.r_[0, np.minimum(chosen.ravel(), len(y) - 1), len(y) - 1])
