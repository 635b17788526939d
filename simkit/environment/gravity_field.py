"""Spherical-harmonic coefficients of the Earth's field: the bundled EGM96, or an ICGEM .gfc file."""

import datetime
import math
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from simkit.core.arrays import Floats
from simkit.core.errors import InputError
from simkit.core.files import bundled
from simkit.core.text import read_text
from simkit.environment import time

_YEAR = 365.25 * time.DAY_NS
_TIDE_SYSTEM = re.compile(r"tide[ _-]?system[\s:=\"']+(?:tide[ _-]*)?(free|zero|mean)(?:[ _-]*tide)?\b")
_TIDE_SYSTEMS = {"free": "tide_free", "zero": "zero_tide", "mean": "mean_tide"}
_UNNORMALISED = re.compile(r"(un|not|non)(\b|_|norm)")
_FORTRAN_EXPONENT = str.maketrans("Dd", "ee")


@dataclass(frozen=True, eq=False)
class GravityField:
    """Fully normalised coefficients, indexed [degree, order]."""

    mu: float
    radius: float
    c: Floats
    s: Floats
    tide_system: str = "tide_free"


def _check_degree(name: str, degree: int, available: int) -> None:
    if degree > available:
        raise InputError(
            f"{name} ends at degree {available}, not {degree}. Lower the degree or name another file."
        )


def egm96(degree: int) -> GravityField:
    with np.load(bundled("kernels") / "egm96.npz") as data:
        c, s = data["c"], data["s"]
        _check_degree("The bundled EGM96", degree, len(c) - 1)
        keep = np.s_[: degree + 1, : degree + 1]
        return GravityField(float(data["mu"]), float(data["radius"]), c[keep].copy(), s[keep].copy())


def _number(text: str) -> float:
    value = float(text.translate(_FORTRAN_EXPONENT))
    if not math.isfinite(value):
        raise ValueError(text)
    return value


def _date(text: str) -> int:
    """An ICGEM date, yyyymmdd or yyyymmdd.hhmm, as an instant to within a minute."""
    digits, _, clock = text.partition(".")
    days = time.day_of(datetime.date.fromisoformat(digits))
    clock = clock.ljust(4, "0")
    return days * time.DAY_NS + (60 * int(clock[:2]) + int(clock[2:4])) * 60 * time.SECOND


def _weight(words: list[str], epoch: int, reference: dict[tuple[str, str], int]) -> float | None:
    """What multiplies a line's coefficients at `epoch`; None if the line is for other dates.

    ICGEM format 1.0 dates the `gfct` line alone; 2.0 gives every varying line its own interval.
    """
    key, term = words[0].lower(), (words[1], words[2])
    if key == "gfc":
        return 1.0
    dates = [_date(word) for word in words[5:] if re.fullmatch(r"\d{8}(\.\d*)?", word)]
    if len(dates) == 2 and not dates[0] <= epoch < dates[1]:
        return None
    if key == "gfct":
        reference[term] = dates[0]
        return 1.0
    years = (epoch - (dates[0] if dates else reference[term])) / _YEAR
    if key in ("trnd", "dot"):
        return years
    return {"acos": math.cos, "asin": math.sin}[key](2 * math.pi * years / _number(words[-1]))


def _header(path: Path, lines: list[str]) -> tuple[dict[str, str], int]:
    header: dict[str, str] = {}
    for number, line in enumerate(lines, 1):
        words = line.lower().split()
        if words and words[0].startswith("end_of_head"):
            return header, number
        if tides := _TIDE_SYSTEM.match(" ".join(words)):
            header["tide_system"] = _TIDE_SYSTEMS[tides[1]]
        elif len(words) > 1:
            header["mu" if words[0].endswith("gravity_constant") else words[0]] = words[1]
    raise InputError(f"{path} is not an ICGEM .gfc file: it has no 'end_of_head' line.")


def read_gfc(path: Path, degree: int, epoch: int) -> GravityField:
    """An ICGEM file up to `degree`. Trends and periodic terms are evaluated once, at `epoch`."""
    lines = read_text(path).splitlines()
    header, skip = _header(path, lines)
    try:
        mu, radius = _number(header["mu"]), _number(header["radius"])
    except (KeyError, ValueError):
        raise InputError(f"{path}: the header needs 'earth_gravity_constant' and 'radius', in SI.") from None
    if not (3.9e14 < mu < 4.1e14 and 6.3e6 < radius < 6.4e6):
        raise InputError(f"{path}: mu {mu:g} m3/s2 and radius {radius:g} m are not the Earth's.")
    c, s = np.zeros((2, degree + 1, degree + 1))
    listed, valid = set(), set()
    reference: dict[tuple[str, str], int] = {}
    for number, words in enumerate(map(str.split, lines[skip:]), skip + 1):
        try:
            if not words or (n := int(words[1])) > degree:
                continue
            m = int(words[2])
            if not 0 <= m <= n:
                raise ValueError(m)
            listed.add((n, m))
            if (weight := _weight(words, epoch, reference)) is not None:
                if words[0].lower() in ("gfc", "gfct"):  # a base value, to which other lines add
                    c[n, m] = s[n, m] = 0.0
                c[n, m] += weight * _number(words[3])
                s[n, m] += weight * _number(words[4])
                valid.add((n, m))
        except (ValueError, IndexError, KeyError, ZeroDivisionError):
            raise InputError(
                f"{path}, line {number}: expected 'gfc degree order C S'. Check the file."
            ) from None
    if listed - valid:
        raise InputError(
            f"{path} has no coefficients valid on {time.format_time(epoch)[:10]}. Use another model."
        )
    _check_degree(str(path), degree, max(listed, default=(0, 0))[0])
    if (0, 0) not in listed:
        c[0, 0] = 1.0
    if _UNNORMALISED.match(header.get("norm", "")):
        for n, m in listed:
            factor = math.exp((math.lgamma(n + m + 1) - math.lgamma(n - m + 1)) / 2)
            factor /= math.sqrt((2 if m else 1) * (2 * n + 1))
            c[n, m], s[n, m] = c[n, m] * factor, s[n, m] * factor
    return GravityField(mu, radius, c, s, header.get("tide_system", "unknown"))
