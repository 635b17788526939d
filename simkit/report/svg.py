"""Charts as SVG. This takes milliseconds, where importing matplotlib and drawing would take seconds."""

from collections.abc import Iterator
from html import escape

import numpy as np

from simkit.core.arrays import Floats
from simkit.report.chart import (
    FONT,
    GREY,
    GRID,
    INK,
    LEGEND_KEY,
    LEGEND_ROW,
    WHITE,
    WIDTH,
    Chart,
    Style,
    Subplot,
    text_width,
)

_FINE = 10  # paths hold whole numbers, in tenths of a pixel
_FAR = 1e5  # pixels; browsers drop a path that strays much further
_SIGNS = {
    "dots": "h0",
    "squares": "h0",
    "crosses": "m-{r} -{r}l{d} {d}m-{d} 0l{d} -{d}",
    "triangles": "m0 -{r}l{r} {d}h-{d}z",
}


def _text(x: float, y: float, text: str, anchor: str = "middle", more: str = "", turned: bool = False) -> str:
    """Text whose middle, in height, is at y."""
    turn = " rotate(-90)" if turned else ""
    place = f'transform="translate({x:.1f} {y:.1f}){turn}"'
    return f'<text {place} y="4" text-anchor="{anchor}"{more}>{escape(text)}</text>' if text else ""


def _path(x: Floats, y: Floats, style: Style) -> str:
    kind, colour, size = style.kind, style.colour, round(style.size * _FINE)
    known = np.isfinite(x) & np.isfinite(y)
    points = np.rint(np.clip([x[known], y[known]], -_FAR, _FAR) * _FINE).astype(int).T.tolist()
    if kind in _SIGNS:
        sign = _SIGNS[kind].format(r=size // 2, d=size // 2 * 2)
        steps = "".join(f"M{across} {down}{sign}" for across, down in points)
    else:
        begins = (known & ~np.r_[False, known[:-1]])[known].tolist()
        steps = "".join(
            f"{'M' if new else ' '}{across} {down}"
            for new, (across, down) in zip(begins, points, strict=True)
        )
    pen = f'fill="none" stroke="{colour}" stroke-width='
    paint = {
        "line": f'{pen}"{size}"',
        "dashes": f'{pen}"{size}" stroke-dasharray="55 35"',
        "area": f'fill="{colour}"',
        "dots": f'{pen}"{size}" stroke-linecap="round"',
        "squares": f'{pen}"{size}" stroke-linecap="square"',
        "crosses": f'{pen}"13"',
        "triangles": f'fill="{colour}" stroke="{WHITE}" stroke-width="8"',
    }[kind]
    return f'<path transform="scale({1 / _FINE})" {paint} d="{steps}"/>'


def _axes(subplot: Subplot) -> Iterator[str]:
    left, top, width, height = subplot.box
    bottom = top + height
    for value, text in subplot.x.ticks:
        x = float(subplot.pixels(value, np.nan)[0])
        yield f'<path stroke="{GRID}" d="M{x:.1f} {top:.1f}v{height:.1f}"/>'
        yield f'<path stroke="{GREY}" d="M{x:.1f} {bottom:.1f}v4"/>'
        yield (
            _text(x, bottom + 7, text, "end", turned=True)
            if subplot.x.upright
            else _text(x, bottom + 13, text)
        )
    for value, text in subplot.y.ticks:
        y = float(subplot.pixels(np.nan, value)[1])
        yield f'<path stroke="{GRID}" d="M{left:.1f} {y:.1f}h{width:.1f}"/>'
        yield f'<path stroke="{GREY}" d="M{left:.1f} {y:.1f}h-4"/>'
        yield _text(left - 7, y, text, "end")
    widest = max((text_width(text) for _, text in subplot.y.ticks), default=0)
    yield _text(left + width / 2, bottom + 32, subplot.x.label)
    yield _text(max(left - widest - 18, 8), top + height / 2, subplot.y.label, turned=True)


def _panel(subplot: Subplot, index: int) -> Iterator[str]:
    left, top, width, height = subplot.box
    outline = f'<rect x="{left:.1f}" y="{top:.1f}" width="{width:.1f}" height="{height:.1f}"'
    yield from _axes(subplot)
    yield f'<clipPath id="p{index}">{outline}/></clipPath><g clip-path="url(#p{index})">'
    yield from (_path(*subplot.pixels(marks.x, marks.y), marks.style) for marks in subplot.marks)
    yield "</g>"
    if subplot.framed:
        yield f'{outline} fill="none" stroke="{GREY}"/>'
    yield _text(left + width / 2, top - 12, subplot.title, more=' font-weight="bold"')
    for label in subplot.labels:
        x, y = np.add(subplot.pixels(label.x, label.y), label.shift)
        halo = f' stroke="{WHITE}" stroke-width="2.5" paint-order="stroke"' if label.halo else ""
        yield _text(x, y, label.text, label.anchor, f' fill="{label.colour}"{halo}')


def _legend(chart: Chart) -> Iterator[str]:
    styles, columns = chart.legend, chart.legend_columns
    widths = [
        max(text_width(s.name) for s in styles[k::columns]) + LEGEND_KEY
        for k in range(min(columns, len(styles)))
    ]
    for index, style in enumerate(styles):
        x, y = 78 + sum(widths[: index % columns]), 12 + LEGEND_ROW * (index // columns)
        across, down = ([10], [0]) if style.kind in _SIGNS else ([0, 20], [0, 0])
        if style.kind == "area":
            across, down = [0, 20, 20, 0], [-6, -6, 6, 6]
        sample = style._replace(size=max(style.size, 7)) if style.kind in _SIGNS else style
        yield _path(np.add(x, across), np.add(y, down), sample)
        yield _text(x + 26, y, style.name, "start")


def to_svg(chart: Chart) -> str:
    return "".join(
        [
            f'<svg xmlns="http://www.w3.org/2000/svg" width="{WIDTH}" height="{chart.height}" '
            f'viewBox="0 0 {WIDTH} {chart.height}" font-family="Helvetica, Arial, sans-serif" '
            f'font-size="{FONT}" fill="{INK}" stroke-linejoin="round">',
            f'<rect width="100%" height="100%" fill="{WHITE}"/>',
            *_legend(chart),
            f'<g transform="translate(0 {chart.legend_height})">',
            *(part for index, subplot in enumerate(chart.subplots) for part in _panel(subplot, index)),
            "</g></svg>",
        ]
    )
