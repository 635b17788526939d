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


def horizons(vectors, layout="labelled", times=("JD", "CAL"), scale="TDB", **changes):
    """A Horizons table of vectors a minute apart, from 2024-03-01. `changes` replace lines of its header."""
    settings = {
        "Target body name": "SAT 1 (spacecraft) (-100001)   {source: made_up}",
        "Center body name": "Earth (399)                    {source: DE441}",
        "Center-site name": "BODY CENTER",
        "Output units": "KM-S",
        "Output type": "GEOMETRIC cartesian states",
        "Reference frame": "ICRF",
    } | {key.replace("_", " "): value for key, value in changes.items()}
    axes = [*["X", "Y", "Z", "VX", "VY", "VZ"][: vectors.shape[1]], "LT", "RG", "RR"]
    headings = {"JD": f"JD{scale}", "CAL": f"Calendar Date ({scale})"}
    lines = ["*" * 60, *(f"{key:16}: {value}" for key, value in settings.items()), "*" * 60]
    if layout == "csv":
        lines.append(", ".join([*(headings[each] for each in times), *axes]) + ",")
    else:
        lines += [headings[times[0]], *("   ".join(axes[k : k + 3]) for k in range(0, len(axes), 3))]
    lines += ["*" * 60, "$$SOE"]
    for minute, vector in enumerate(vectors):
        written = {
            "JD": f"{2460370.5 + minute / 1440:.9f}",
            "CAL": f"A.D. 2024-Mar-01 00:{minute:02}:00.0000",
        }
        cells = [f"{value: .15E}" for value in (*vector, 0.02, 7000, 0.1)]
        if layout == "csv":
            lines.append(", ".join([*(written[each] for each in times), *cells]) + ",")
            continue
        if layout == "labelled":
            cells = [f"{axis:2}={cell}" for axis, cell in zip(axes, cells, strict=True)]
        lines.append(" = ".join(written[each] for each in times) + f" {scale}")
        lines += [" " + " ".join(cells[k : k + 3]) for k in range(0, len(cells), 3)]
    return "\n".join([*lines, "$$EOE", "*" * 60, ""])


def stk(vectors, *keywords, data="EphemerisTimePosVel", times=None, more=""):
    """An STK ephemeris, by default of vectors a minute apart from 2024-03-01."""
    times = times or [60 * row for row in range(len(vectors))]
    rows = [" ".join(map(str, [at, *vector])) for at, vector in zip(times, vectors.tolist(), strict=True)]
    head = ["stk.v.12.0", "BEGIN Ephemeris", "ScenarioEpoch 1 Mar 2024 00:00:00.000", *keywords, data]
    return "\n".join([*head, *rows, more, "END Ephemeris", ""])


def cpf(vectors, version=2, frame=0, name="sat1", first=0):
    """A CPF of vectors a minute apart, from `first` seconds into 2024-03-01."""
    lines = [
        f"H1 CPF {version} ABC 2024 3 1 0 5611 {'01 ' * (version - 1)}{name} notes",
        f"H2 2400101 1234 99999 2024 3 1 0 0 0 2024 3 1 1 0 0 60 1 1 {frame} 0 0{' 1' * (version - 1)}",
        "H9",
    ]
    for row, vector in enumerate(vectors):
        lines.append("10 0 60370 {:.6f} 0 {:.3f} {:.3f} {:.3f}".format(first + 60 * row, *vector[:3]))
        lines += ["20 0 {:.6f} {:.6f} {:.6f}".format(*vector[3:])] if len(vector) > 3 else []
    return "\n".join([*lines, "99", ""])


def starlink(states):
    """A Starlink ephemeris a minute apart from 2024-03-01, with sigmas of 1, 2 and 3 m on U, V and W."""
    lower = np.diag([1e-6, 4e-6, 9e-6, 1e-12, 1e-12, 1e-12])[np.tril_indices(6)].reshape(3, 7)
    lines = ["created:2024-03-01 00:00:00 UTC", "ephemeris_source:blend", "UVW"]
    for minute, state in enumerate(states / 1e3):
        lines.append(f"202406100{minute:02}00.000 " + " ".join(f"{value:.10f}" for value in state))
        lines += [" ".join(f"{value:.10e}" for value in row) for row in lower]
    return "\n".join([*lines, ""])
