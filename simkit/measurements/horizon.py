"""A site's horizon mask: the lowest elevation that is tracked, against azimuth.

Two vertices at one azimuth are a vertical edge. Their order tells which is on which side, so the vertices
cannot simply be sorted.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise

import numpy as np

from simkit.core.arrays import Floats
from simkit.core.errors import InputError

Vertex = tuple[float, float]  # azimuth and elevation, in degrees


def _within_turn(degrees: float) -> float:
    """From 0 up to 360, and rounded so that -10.1 and 349.9 are one azimuth."""
    return round(degrees % 360, 9) % 360


def _once_round(vertices: Sequence[Vertex]) -> list[Vertex] | None:
    """The vertices with rising azimuths, if as listed they run clockwise through one turn at most."""
    azimuths = [azimuth for azimuth, _ in vertices]
    if azimuths == sorted(azimuths) and round(azimuths[-1] - azimuths[0], 9) <= 360:
        return list(vertices)
    steps = [_within_turn(after - before) for before, after in pairwise(azimuths)]
    if not 0 < round(sum(steps), 9) <= 360:
        return None
    unwrapped = azimuths[0] + np.cumsum([0.0, *steps])
    return list(zip(unwrapped.tolist(), (elevation for _, elevation in vertices), strict=True))


def _unshuffled(vertices: Sequence[Vertex]) -> list[Vertex]:
    """Vertices in no order. A vertical edge is turned so that one end is level with its neighbour."""
    heights: dict[float, set[float]] = {}
    for azimuth, elevation in sorted((_within_turn(azimuth), elevation) for azimuth, elevation in vertices):
        heights.setdefault(azimuth, set()).add(elevation)
    azimuths, count = list(heights), len(heights)
    sides = {k: (min(own), min(own)) for k, own in enumerate(heights.values()) if len(own) == 1}
    for k in [*range(count), *range(count), *reversed(range(count)), *reversed(range(count))]:
        if k not in sides and len(own := heights[azimuths[k]]) == 2:
            before, after = sides.get((k - 1) % count), sides.get((k + 1) % count)
            level = [
                (left, right)
                for left, right in ((min(own), max(own)), (max(own), min(own)))
                if (before and before[1] == left) or (after and after[0] == right)
            ]
            if len(level) == 1:
                sides[k] = level[0]
    for k, azimuth in enumerate(azimuths):
        if k not in sides:
            raise InputError(
                f"The horizon has a vertical edge at azimuth {azimuth:g}, and its order does not tell which "
                "side is the higher. List the vertices as a line that is drawn once round the horizon."
            )
    return [(azimuth, height) for k, azimuth in enumerate(azimuths) for height in dict.fromkeys(sides[k])]


def _clockwise(vertices: Sequence[Vertex]) -> list[Vertex]:
    forward, backward = _once_round(vertices), _once_round(vertices[::-1])
    if forward and backward and vertices[0][0] > vertices[-1][0]:
        # With only two azimuths, a fall from one to the other either runs back or goes on through north.
        return min(forward, backward, key=lambda line: round(line[-1][0] - line[0][0], 9))
    return forward or backward or _unshuffled(vertices)


@dataclass(frozen=True, eq=False)
class Horizon:
    """A closed line through one clockwise turn, in radians."""

    azimuths: Floats
    elevations: Floats

    def lowest(self, azimuth: Floats) -> Floats:
        """The mask's elevation at these azimuths."""
        start = self.azimuths[0]
        return np.asarray(np.interp(start + (azimuth - start) % (2 * np.pi), self.azimuths, self.elevations))


@lru_cache(maxsize=256)
def horizon_of(vertices: tuple[Vertex, ...]) -> Horizon:
    """The mask through a site's vertices, which may run either way round from any azimuth."""
    line = _clockwise(vertices)
    azimuths, elevations = np.radians([*line, (line[0][0] + 360, line[0][1])]).T
    return Horizon(np.maximum.accumulate(azimuths), elevations)
