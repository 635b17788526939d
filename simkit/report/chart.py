"""A chart as plain data. `svg` draws it for the page, and `plotting` as a matplotlib figure.

Lengths are pixels of a chart that is WIDTH wide, measured from its top left corner below the legend.
"""

import math
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from simkit.core.arrays import Floats
from simkit.core.errors import InputError
from simkit.core.printing import printable
from simkit.report.scales import Axis

WIDTH, FONT, LEGEND_ROW, LEGEND_KEY = 960, 12, 20, 40
INK, GREY, PALE, GRID, WHITE = "#222222", "#8a8a8a", "#dde5ec", "#ebebeb", "#ffffff"
# Okabe and Ito's colours, which stay distinct with any common colour blindness. Their yellow is too faint.
COLOURS = BLUE, ORANGE, GREEN, PINK, SKY, RED = (
    "#0072b2",
    "#e69f00",
    "#009e73",
    "#cc79a7",
    "#56b4e9",
    "#d55e00",
)

_TURN = np.linspace(0, 2 * np.pi, 121)

Kind = Literal["line", "dashes", "area", "dots", "squares", "crosses", "triangles"]


class LeftOut(InputError):
    """A chart belongs to this kind of result, but cannot be drawn. The page gives the reason."""


class NotApplicable(InputError):
    """A chart has no place in this kind of result."""


class Style(NamedTuple):
    kind: Kind
    colour: str
    size: float = 1.4  # a line's width or a marker's diameter
    name: str = ""  # in the legend, if any


class Marks(NamedTuple):
    """Points in the units of the axes. NaN ends one line or area and begins the next."""

    x: Floats
    y: Floats
    style: Style


class Label(NamedTuple):
    x: float
    y: float
    text: str
    anchor: Literal["start", "middle", "end"] = "middle"
    colour: str = INK
    shift: tuple[float, float] = (0, 0)  # pixels right and down
    halo: bool = True  # keeps it legible over lines


class Box(NamedTuple):
    left: float
    top: float
    width: float
    height: float


@dataclass
class Subplot:
    box: Box
    x: Axis
    y: Axis
    title: str = ""
    framed: bool = True
    marks: list[Marks] = field(default_factory=list)
    labels: list[Label] = field(default_factory=list)

    def add(self, x: ArrayLike, y: ArrayLike, style: Style) -> None:
        across, up = np.broadcast_arrays(np.ravel(x).astype(float), np.ravel(y).astype(float))
        if len(across):
            self.marks.append(Marks(across, up, style))

    def trace(self, points: Floats | tuple[Floats, Floats], style: Style) -> None:
        """As `add`, for x and y together."""
        self.add(points[0], points[1], style)

    def band(self, x: ArrayLike, low: ArrayLike, high: ArrayLike, style: Style) -> None:
        """The area between two curves."""
        along, below, above = np.broadcast_arrays(np.ravel(x), low, high)
        self.add(np.r_[along, along[::-1]], np.r_[below, above[::-1]], style)

    def cut_at(self, x: Floats) -> None:
        """Mark where a stretch of the x axis was cut out."""
        heights = np.tile([self.y.low, self.y.high, np.nan], len(x))
        self.add(np.repeat(x, 3), heights, Style("dashes", GREY, 0.7))

    def pixels(self, x: ArrayLike, y: ArrayLike) -> tuple[Floats, Floats]:
        left, top, width, height = self.box
        return left + width * self.x.fraction(x), top + height * (1 - self.y.fraction(y))


@dataclass
class Chart:
    caption: str
    subplots: Sequence[Subplot]
    below: float = 46  # room under the lowest subplot

    @property
    def legend(self) -> list[Style]:
        named = {marks.style.name: marks.style for subplot in self.subplots for marks in subplot.marks}
        return sorted((style for name, style in named.items() if name), key=lambda s: s.colour == RED)

    @property
    def legend_columns(self) -> int:
        widths = [text_width(style.name) + LEGEND_KEY for style in self.legend]
        return max(len(widths) if sum(widths) < WIDTH - 80 else int((WIDTH - 80) // max(widths)), 1)

    @property
    def legend_height(self) -> int:
        return LEGEND_ROW * math.ceil(len(self.legend) / self.legend_columns)

    @property
    def height(self) -> int:
        bottom = max(subplot.box.top + subplot.box.height for subplot in self.subplots)
        return math.ceil(self.legend_height + bottom + self.below)


def grid(
    count: int, columns: int, height: float | None = None, *, left: float = 78, gap: float = 74
) -> list[Box]:
    """Boxes for subplots, row by row, with `left` and `gap` for their labels. With no height, squares."""
    pitch = (WIDTH - 16) / columns
    width = pitch - left
    tall = height or width
    return [
        Box(left + pitch * (k % columns), 28 + (tall + gap) * (k // columns), width, tall)
        for k in range(count)
    ]


def pieces(parts: Sequence[ArrayLike]) -> Floats:
    """Several lines as one, with NaN between."""
    return np.concatenate([np.append(part, np.nan) for part in parts] or [np.empty(0)])


def rectangles(left: ArrayLike, right: ArrayLike, low: ArrayLike, high: ArrayLike) -> tuple[Floats, Floats]:
    """The x and y of rectangular areas."""
    x0, x1, y0, y1, gap = np.broadcast_arrays(np.ravel(left), right, low, high, np.nan)
    return np.column_stack([x0, x1, x1, x0, gap]).ravel(), np.column_stack([y0, y0, y1, y1, gap]).ravel()


def text_width(text: str) -> float:
    """A generous estimate, in pixels."""
    return FONT * sum(1.0 if unicodedata.east_asian_width(letter) in "WF" else 0.6 for letter in text)


def short(text: str, room: float = 190) -> str:
    """Users' text on one line that fits `room`. The middle gives way, since names often differ at the end."""
    whole = shown = printable(text)
    keep = min(len(whole), 80) // 2
    while text_width(shown) > room and keep > 1:
        keep -= 1
        shown = f"{whole[:keep]}…{whole[-keep:]}"
    return shown


def ellipse(block: Floats, size: float) -> Floats:
    """The outline (2, n) that is `size` sigmas from the centre, for a (2, 2) covariance."""
    variances, axes = np.linalg.eigh(block)
    return np.asarray(size * (axes * np.sqrt(variances.clip(0))) @ [np.cos(_TURN), np.sin(_TURN)])


def row_axis(names: list[str], room: float = 200) -> Axis:
    """A row for each name, from the top down. `room` is the width for the names."""
    return Axis(len(names) - 0.4, -0.6, "", [(row, short(name, room)) for row, name in enumerate(names)])
