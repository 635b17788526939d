"""How sites are told apart, in the same way in every chart."""

import numpy as np
import pandas as pd

from simkit.core.arrays import Floats
from simkit.core.printing import counted, site_name
from simkit.report.chart import BLUE, GREEN, GREY, ORANGE, PINK, SKY, Style, Subplot, short
from simkit.report.saved import Saved
from simkit.report.thinning import distinct

_COLOURS = (BLUE, ORANGE, GREEN, PINK, SKY)  # red is kept for what was rejected
_MOST_STYLES = 2 * len(_COLOURS)


def site_styles(saved: Saved, table: pd.DataFrame) -> dict[str, Style]:
    """A style for each site of a table, in the scenario's order. Past ten, the rest share one."""
    present = dict.fromkeys(table["site"].cat.categories)
    names = [name for name in {**saved.sites, **present} if name in present]
    styles = dict.fromkeys(names, Style("dots", GREY, 3.4, counted(len(names) - _MOST_STYLES, "other site")))
    for index, name in enumerate(names[:_MOST_STYLES]):
        label = short(site_name(name))
        if any(style.name == label for style in styles.values()):
            label += f" ({index + 1})"
        first = index < len(_COLOURS)
        styles[name] = Style("dots" if first else "squares", _COLOURS[index % len(_COLOURS)], 3.6, label)
    return styles


def scatter(subplot: Subplot, x: Floats, y: Floats, sites: pd.Series, styles: dict[str, Style]) -> bool:
    """Draw points in their sites' styles, and return whether any were left out."""
    rows = distinct(subplot, x, y)
    kinds = sorted(dict.fromkeys(styles.values()), key=lambda style: style.colour != GREY)  # grey lies below
    kind_of = np.array([kinds.index(styles[name]) for name in sites.cat.categories])
    drawn = kind_of[sites.cat.codes.to_numpy()[rows]]
    for index, style in enumerate(kinds):
        subplot.add(x[rows[drawn == index]], y[rows[drawn == index]], style)
    return len(rows) < len(x)
