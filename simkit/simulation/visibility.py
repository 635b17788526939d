"""When a site can track a satellite."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from simkit.compiled.jit import Plugin
from simkit.core.arrays import Bools, Floats
from simkit.core.constants import EARTH_RADIUS
from simkit.dynamics.trajectory import Trajectory
from simkit.environment.dates import window_margin
from simkit.environment.tables import Environment
from simkit.measurements.geometry import look
from simkit.measurements.horizon import horizon_of
from simkit.measurements.light_time import SITE_AXES
from simkit.measurements.observables import angles, ranging
from simkit.measurements.sites import Network

_SAMPLES_AT_ONCE = 1 << 18


@dataclass(frozen=True)
class View:
    """One site's view of a trajectory: geometric, with no light time or refraction."""

    trajectory: Trajectory
    environment: Environment
    network: Network
    site: int

    def look(self, kernel: Plugin, t: Floats) -> Floats:
        """An observable's kernel at time tags `t`."""
        return look(kernel, self.trajectory, self.environment, self.network, self.site, t)

    def margins(self, t: Floats) -> Iterator[Floats]:
        """A function of time for each of the site's conditions, negative where it is not met.

        Each is continuous, except at a vertical edge of the horizon.
        """
        site, sine = self.network.sites[self.site], self.look(angles.elevation_sine, t)
        yield sine - np.sin(np.radians(site.min_elevation)) if site.min_elevation > -90 else np.ones(len(t))
        if site.horizon:
            yield sine - np.sin(horizon_of(site.horizon).lowest(self.look(angles.azimuth, t)))
        if site.min_range is not None or site.max_range is not None:
            distance = self.look(ranging.distance, t)
            yield np.minimum(
                distance - (site.min_range or 0),
                (np.inf if site.max_range is None else site.max_range) - distance,
            )
        if site.windows:
            yield window_margin(site.windows, self.environment.epoch, t)
        if site.optical:
            yield from self._optical_margins(t - self.network.clocks[self.site])

    def _optical_margins(self, t: Floats) -> Iterator[Floats]:
        """The site is dark, and the satellite sees the Sun's centre."""
        sun, position = self.environment.sun(t), self.trajectory.states(t)[:, :3]
        up = self.network.records[self.site, SITE_AXES + 6 : SITE_AXES + 9] @ self.environment.to_itrf(t)
        darkest = np.sin(np.radians(self.network.sites[self.site].max_sun_elevation))
        yield darkest - np.vecdot(up, sun) / np.linalg.norm(sun, axis=1)
        to_sun, radius = sun - position, np.linalg.norm(position, axis=1)
        cosine = np.vecdot(position, to_sun) / (radius * np.linalg.norm(to_sun, axis=1))
        yield cosine + np.sqrt(1 - np.minimum(EARTH_RADIUS / radius, 1) ** 2)

    def sees(self, t: Floats) -> Bools:
        """Whether all of the site's conditions are met. The geocentre sees everything."""
        seen = np.ones(len(t), bool)
        if self.site < len(self.network.sites):
            for start in range(0, len(t), _SAMPLES_AT_ONCE):
                chosen = slice(start, start + _SAMPLES_AT_ONCE)
                for margin in self.margins(t[chosen]):
                    seen[chosen] &= margin >= 0
        return seen
