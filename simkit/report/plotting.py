"""Charts as matplotlib figures. Neither pyplot nor rcParams is touched."""

from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import PathPatch
from matplotlib.path import Path
from matplotlib.patheffects import withStroke

from simkit.report.chart import FONT, GREY, GRID, WHITE, WIDTH, Chart, Marks, Subplot

_DPI = 96
_POINT = 72 / _DPI  # points in a pixel
_TEXT: dict[str, Any] = {"fontsize": FONT * _POINT * 0.95, "parse_math": False, "usetex": False}
_MARKERS = {"dots": "o", "squares": "s", "crosses": "x", "triangles": "^"}
_ALIGN = {"start": "left", "middle": "center", "end": "right"}


def _draw(axes: Axes, marks: Marks, layer: float) -> Artist:
    x, y, (kind, colour, size, name) = marks
    common: dict[str, Any] = {"label": name, "zorder": layer}
    if kind == "area":
        known = np.isfinite(x) & np.isfinite(y)
        codes = np.where(np.r_[False, known[:-1]], Path.LINETO, Path.MOVETO)
        outline = Path(np.column_stack([x, y])[known], codes[known])
        return axes.add_artist(PathPatch(outline, facecolor=colour, linewidth=0, **common))
    if kind in _MARKERS:
        common |= {"markersize": size * _POINT, "markeredgewidth": float(kind == "crosses")}
        return axes.plot(x, y, marker=_MARKERS[kind], linestyle="none", color=colour, **common)[0]
    dashes = "--" if kind == "dashes" else "-"
    return axes.plot(x, y, linestyle=dashes, linewidth=size * _POINT, color=colour, **common)[0]


def _frame(axes: Axes, subplot: Subplot) -> None:
    axes.set(xscale="log" if subplot.x.log else "linear", yscale="log" if subplot.y.log else "linear")
    for drawn, axis in ((axes.xaxis, subplot.x), (axes.yaxis, subplot.y)):
        values, texts = [value for value, _ in axis.ticks], [text for _, text in axis.ticks]
        drawn.set_ticks(values, texts, rotation=90 * axis.upright, **_TEXT)
        drawn.set_label_text(axis.label, **_TEXT)
    axes.set(xlim=(subplot.x.low, subplot.x.high), ylim=(subplot.y.low, subplot.y.high))
    axes.minorticks_off()
    axes.tick_params(color=GREY)
    axes.grid(color=GRID)
    axes.set_axisbelow(True)
    axes.set_frame_on(subplot.framed)
    axes.spines[:].set_color(GREY)
    axes.set_title(subplot.title, fontweight="bold", **_TEXT)


def to_figure(chart: Chart) -> Figure:
    """The figure, with the chart's caption as its label."""
    height = chart.height
    figure = Figure((WIDTH / _DPI, height / _DPI), dpi=_DPI)
    figure.set_layout_engine("none")
    figure.set_label(chart.caption)
    handles: dict[str, Artist] = {}
    for subplot in chart.subplots:
        left, top, width, tall = subplot.box
        bottom = height - chart.legend_height - top - tall
        axes = figure.add_axes((left / WIDTH, bottom / height, width / WIDTH, tall / height))
        _frame(axes, subplot)
        for index, marks in enumerate(subplot.marks):
            handles[marks.style.name] = _draw(axes, marks, 1 + index / len(subplot.marks))
        for x, y, text, anchor, colour, (right, down), halo in subplot.labels:
            place: dict[str, Any] = {"textcoords": "offset points", "ha": _ALIGN[anchor], "va": "center"}
            place["path_effects"] = [withStroke(linewidth=2, foreground=WHITE)] if halo else []
            offset = right * _POINT, -down * _POINT
            axes.annotate(text, (x, y), offset, color=colour, annotation_clip=False, **place, **_TEXT)
    if names := [style.name for style in chart.legend]:
        # The names go in afterwards, since some versions of matplotlib hide one that starts with "_".
        legend = figure.legend(
            [handles[name] for name in names],
            ["-"] * len(names),
            loc="upper left",
            bbox_to_anchor=(70 / WIDTH, 1),
            ncols=chart.legend_columns,
            frameon=False,
            fontsize=_TEXT["fontsize"],
            borderaxespad=0,
            columnspacing=1.2,
        )
        for entry, name in zip(legend.get_texts(), names, strict=True):
            entry.set(text=name, **_TEXT)
    return figure
