"""The satellite's orbit, from the states that a job saved, and how it looks from the ground."""

from dataclasses import dataclass
from typing import Any

import erfa
import numpy as np

from simkit.core.arrays import Floats
from simkit.core.constants import EARTH_MU
from simkit.core.printing import number
from simkit.dynamics.ephemeris import STATE_COLUMNS
from simkit.dynamics.stencils import newton_terms
from simkit.measurements.sites import Site
from simkit.report.chart import LeftOut
from simkit.report.saved import Saved
from simkit.report.scales import time_unit
from simkit.scenario.models import environment_of
from simkit.scenario.schema import Scenario

_WIDEST_STEP = np.radians(45)  # a cubic through states this far apart errs by 0.1 % of the radius
_DRAWN_STEP = np.radians(3)
_MOST_REVOLUTIONS, _MOST_POINTS = 20, 4000


@dataclass(frozen=True, eq=False)
class SampledOrbit:
    """GCRF states (n, 6) at times (n,). `name` says whether they are the true orbit or the fitted one."""

    name: str
    t: Floats
    states: Floats
    setting: Scenario  # the time and the Earth alone, which need no input file

    @classmethod
    def of(cls, saved: Saved) -> "SampledOrbit":
        if saved.has("truth.csv") or not saved.has("estimate.json"):
            name, table = "true orbit", saved.truth
        elif saved.has("history.csv"):
            name, table = "fitted orbit", saved.table("history.csv", ["t_s", *STATE_COLUMNS])
        else:
            raise LeftOut("The fit gave no orbit along the arc.")
        table = table.dropna().drop_duplicates("t_s", keep="last").sort_values("t_s")
        if len(table) < 2:
            raise LeftOut(f"Fewer than two states of the {name} were saved.")
        setting = Scenario.from_dict({key: saved.scenario[key] for key in ("time", "earth")})
        return cls(name, table["t_s"].to_numpy(), table[STATE_COLUMNS].to_numpy(), setting)

    @property
    def turns(self) -> Floats:
        """An upper estimate of the angle that the satellite sweeps from each state to the next."""
        radius, speed = np.linalg.norm(self.states.reshape(-1, 2, 3), axis=2).T
        rate = np.maximum(speed / radius, np.sqrt(EARTH_MU / radius**3))
        return np.asarray(np.maximum(rate[1:], rate[:-1]) * np.diff(self.t))

    @property
    def dense(self) -> bool:
        """Whether the states are close enough to interpolate."""
        return bool(self.turns.max() <= _WIDEST_STEP)

    def positions(self, t: Floats) -> Floats:
        """GCRF, by cubic Hermite interpolation. Good enough to draw, and for nothing else."""
        k = np.clip(np.searchsorted(self.t, t, side="right") - 1, 0, len(self.t) - 2)
        terms = newton_terms(self.t, self.states, np.c_[k, k + 1], (t - self.t[k])[:, None], hermite=True)
        return np.asarray(terms.sum(axis=(0, 2)))

    def drawn(self) -> tuple[Floats, str]:
        """The times at which to draw the orbit, and a sentence on what that leaves out."""
        if not self.dense:
            return self.t[:_MOST_POINTS], (
                f" The saved states are too far apart to join, so {min(len(self.t), _MOST_POINTS):,} of "
                "them are shown as dots. A shorter time.step or duration gives a line."
            )
        swept = np.r_[0, np.cumsum(self.turns)]
        end = min(swept[-1], 2 * np.pi * _MOST_REVOLUTIONS)
        t = np.interp(np.linspace(0, end, int(end / _DRAWN_STEP) + 200), swept, self.t)
        if end == swept[-1]:
            return t, ""
        size, symbol = time_unit(t - t[0])
        return t, f" Only the first {number((t[-1] - t[0]) / size)} {symbol} are shown."

    def fixed(self, t: Floats) -> Floats:
        """ITRF positions."""
        rotations = environment_of(self.setting, t.min(), t.max()).to_itrf(t)
        return np.asarray(erfa.rxp(rotations, self.positions(t)))

    def sub_satellite_point(self, t: Floats) -> tuple[Floats, Floats]:
        """Longitude and geodetic latitude, in degrees."""
        longitude, latitude, _ = erfa.gc2gd(erfa.WGS84, self.fixed(t))
        return np.degrees(longitude), np.degrees(latitude)

    def azimuth_elevation(self, site: dict[str, Any], t: Floats) -> tuple[Floats, Floats]:
        """Geometric azimuth and elevation, in degrees."""
        place = Site(**site)
        longitude, latitude, _ = place.geodetic
        towards = erfa.c2s(self.fixed(t) - place.position)
        azimuth, elevation = erfa.hd2ae(longitude - towards[0], towards[1], latitude)
        return np.degrees(azimuth), np.degrees(elevation)
