"""Made-up observations, orbits and element sets for the format tests."""

import numpy as np

from simkit.core.constants import EARTH_MU
from simkit.dynamics.ephemeris import Ephemeris
from simkit.environment import time
from simkit.measurements.observations import Observations

START = time.parse_time("2016-12-31T23:30:00")  # half an hour before a leap second
AWKWARD_NAMES = [
    "0000",
    "San Jose",
    "San_Jose",
    "Tromsø",
    "=1+1",
    "a\nb",
    "../up",
    ' "x", 5% <&> ',
    "'@a",
    "#1",
]
ISS = (
    "1 25544U 98067A   08264.51782528 -.00002182  00000-0 -11606-4 0  2927\n"
    "2 25544  51.6416 247.4627 0006703 130.5360 325.0288 15.72125391563537\n"
)
# type, path, count interval, least and greatest value
GMAT_LINKS = [
    ("range", "two-way", np.nan, 4e5, 4e7),
    ("range_rate", "two-way", 10.0, -7e3, 7e3),
    ("range_rate", "one-way", 0.5, -7e3, 7e3),
    ("azimuth", "one-way", np.nan, 0, 2 * np.pi),
    ("elevation", "one-way", np.nan, -0.1, 1.5),
]
ALL_LINKS = [
    *GMAT_LINKS,
    ("range", "one-way", np.nan, 4e5, 4e7),
    ("range_rate", "two-way", np.nan, -7e3, 7e3),
    ("doppler", "one-way", np.nan, -5e4, 5e4),
    ("doppler", "two-way", 2.0, -1e5, 1e5),
    ("right_ascension", "one-way", np.nan, 0, 2 * np.pi),
    ("declination", "one-way", np.nan, -1.5, 1.5),
]


def observations(seed, links=ALL_LINKS, sites=AWKWARD_NAMES, count=120):
    random = np.random.default_rng(seed)
    chosen = [links[index % len(links)] for index in random.permutation(count)]
    types, paths, counts, low, high = (np.array(column) for column in zip(*chosen, strict=True))
    leap = START + 1800 * time.SECOND + 250_000_000
    times = np.sort([leap, *(START + random.integers(0, 3600 * time.SECOND, count - 1))])
    labels = {
        "path": paths.astype(object),
        "frequency_hz": np.where(types == "doppler", 2.0543e9, np.nan),
        "turnaround_ratio": np.where((types == "doppler") & (paths == "two-way"), 240 / 221, np.nan),
        "count_interval_s": counts,
    }
    names = np.array(sites, object)[random.integers(len(sites), size=count)]
    return Observations.build(
        times, names, types, random.uniform(low, high), high / 7e5, labels=labels, epoch=START
    )


def kepler(seconds, axis=7.0e6, eccentricity=0.01):
    """Exact two-body states on an inclined ellipse."""
    motion = np.sqrt(EARTH_MU / axis**3)
    anomaly = mean = motion * np.asarray(seconds, float)
    for _ in range(30):
        anomaly = anomaly - (anomaly - eccentricity * np.sin(anomaly) - mean) / (
            1 - eccentricity * np.cos(anomaly)
        )
    plane = axis * np.array([[0.6, 0.8, 0.0], np.sqrt(1 - eccentricity**2) * np.array([-0.48, 0.36, 0.8])])
    rate = motion / (1 - eccentricity * np.cos(anomaly))
    position = np.column_stack([np.cos(anomaly) - eccentricity, np.sin(anomaly)]) @ plane
    return np.hstack([position, np.column_stack([-np.sin(anomaly) * rate, np.cos(anomaly) * rate]) @ plane])


def orbit(step=60.0, count=100, start=START, name="SAT-1", seed=None, **shape):
    """An ephemeris; with a seed, it has covariances at its first and last times."""
    seconds = step * np.arange(count)
    times = time.after(start, seconds)
    if seed is None:
        return Ephemeris(times, kepler(seconds, **shape), name)
    roots = (
        np.random.default_rng(seed).normal(size=(2, 6, 6)) * np.array([10, 10, 10, 0.01, 0.01, 0.01])[:, None]
    )
    return Ephemeris(times, kepler(seconds, **shape), name, times[[0, -1]], roots @ roots.mT)
