"""What the tracking formats share: gathering rows, and saying what was skipped or left out."""

import math
from collections import Counter
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import NamedTuple

import erfa
import numpy as np
import pandas as pd

from simkit.core.arrays import Floats, Ints
from simkit.core.errors import InputError, located, warn
from simkit.core.text import Source
from simkit.environment import frames
from simkit.environment.orientation import Orientation
from simkit.formats.options import WriteOptions
from simkit.measurements.observables import ANGLES
from simkit.measurements.observations import Observations

LINK_NUMBERS = ("frequency_hz", "turnaround_ratio", "count_interval_s")


class Row(NamedTuple):
    """One scalar as a reader finds it, in SI with angles in radians."""

    time: int
    site: str
    type: str
    value: float
    sigma: float = math.nan
    object: str = ""
    path: str = ""
    frequency_hz: float = math.nan
    turnaround_ratio: float = math.nan
    count_interval_s: float = math.nan


def _listed(counts: Mapping[str, int]) -> str:
    entries = [f"{count} {what}" for what, count in counts.items()]
    return "; ".join(entries[:50]) + ("; and more" if len(entries) > 50 else "")


def gather(source: Source, rows: list[Row], skipped: Counter[str]) -> Observations:
    """Observations from a reader's rows, with a warning that counts what it skipped, by reason."""
    skipped = +skipped
    if not rows:
        reasons = f" Skipped {_listed(skipped)}." if skipped else ""
        raise InputError(f"{source.name} holds no observations that can be used.{reasons}")
    if skipped:
        warn(f"{source.name}: skipped {_listed(skipped)}.")
    columns = dict(zip(Row._fields, zip(*rows, strict=True), strict=True))
    labels = {name: np.array(columns[name], object) for name in ("object", "path") if any(columns[name])}
    labels |= {name: np.array(columns[name]) for name in LINK_NUMBERS if not np.isnan(columns[name]).all()}
    with located(source.name):
        return Observations.build(*(columns[name] for name in Row._fields[:5]), labels=labels)


def radec_to_gcrf(
    frame: str, instants: Ints, ascension: Floats, declination: Floats, orientation: Orientation
) -> tuple[Floats, Floats]:
    """Right ascension and declination on the axes of `frame`, turned to those of GCRF."""
    directions = erfa.s2c(ascension, declination)
    x, y, z = np.einsum("nji,nj->in", frames.rotation_from_gcrf(frame, instants, orientation), directions)
    return np.arctan2(y, x) % (2 * np.pi), np.arctan2(z, np.hypot(x, y))


def link_frame(observations: Observations, options: WriteOptions) -> pd.DataFrame:
    """The rows in file units and time order, each with its object and every link label (0 if unstated)."""
    frame = observations.to_frame().assign(instant=observations.times)
    for label in LINK_NUMBERS:
        frame[label] = frame[label].fillna(0.0) if label in frame else 0.0
    if options.name or "object" not in frame:
        frame["object"] = options.name
    frame["path"] = frame.get("path", "")
    frame.loc[frame["type"].isin(ANGLES) & (frame["path"] != "geometric"), "path"] = "one-way"
    frame.loc[frame["type"].isin(["range", *ANGLES]), list(LINK_NUMBERS)] = 0.0
    turning = frame["type"].isin(["azimuth", "right_ascension"])
    frame.loc[turning, "value"] = frame.loc[turning, "value"] % 360 % 360  # a tiny negative first gives 360
    return frame.sort_values("instant", kind="stable")


def expressible(
    frame: pd.DataFrame, path: Path, types: Collection[str], obstacles: Mapping[str, pd.Series]
) -> pd.DataFrame:
    """The rows of `link_frame` that are of `types` and meet none of the `obstacles`. Reports the others."""
    geometric = frame["path"] == "geometric"
    general = {
        "that this format has no record for": ~frame["type"].isin(types),
        "with no site (give `site`)": frame["site"] == "",
        "with no signal path (give `signal_path`)": frame["path"] == "",
        "on a geometric path, which has no light time and which this format cannot state": geometric,
    }
    kept, counts = pd.Series(True, frame.index), {}
    for reason, blocked in (general | dict(obstacles)).items():
        for kind, count in frame["type"][kept & blocked].value_counts().items():
            if count:
                counts[f"{kind} row(s) {reason}"] = count
        kept &= ~blocked
    if not kept.any():
        raise InputError(f"Nothing can be written to {path.name}: {_listed(counts) or 'there are no rows'}.")
    if counts:
        warn(f"{path.name}: left out {_listed(counts)}. CSV keeps every row.")
    return frame[kept]


def report_lost_columns(observations: Observations, path: Path, *, sigmas: bool) -> None:
    """Warn of the columns that a tracking format has no place for; `sigmas` says if those are among them."""
    lost = []
    if sigmas and not np.isnan(observations.sigmas).all():
        lost.append("sigma")
    if observations.truth is not None:
        lost.append("truth")
    lost += [name for name in observations.labels if name not in ("object", "path", *LINK_NUMBERS)]
    if lost:
        warn(f"{path.name} has no place for these columns, which CSV keeps: {', '.join(lost)}.")
