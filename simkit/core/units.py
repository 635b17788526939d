"""Quantities with units, as people write them: "18 arcsec", "6990.1 1617.5 22.7 km", "398600 km3/s2"."""

import math
import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

from simkit.core.constants import ASTRONOMICAL_UNIT, DAY
from simkit.core.errors import InputError, suggest

Dimension = tuple[int, int, int, int]  # powers of length, mass, time and angle


class Unit(NamedTuple):
    factor: float  # to SI, with angles in radians
    dimension: Dimension


def _family(dimension: Dimension, **factors: float) -> dict[str, Unit]:
    return {name: Unit(factor, dimension) for name, factor in factors.items()}


_DEGREE = math.pi / 180
_UNITS = {
    **_family((1, 0, 0, 0), m=1, km=1e3, cm=1e-2, mm=1e-3, um=1e-6, nm=1e-9, ft=0.3048, au=ASTRONOMICAL_UNIT),
    **_family((1, 0, 0, 0), meter=1, metre=1, kilometer=1e3, kilometre=1e3, nmi=1852),
    **_family((0, 1, 0, 0), kg=1, g=1e-3, t=1e3),
    **_family((0, 0, 1, 0), s=1, ms=1e-3, us=1e-6, ns=1e-9, min=60, h=3600, d=DAY, week=7 * DAY),
    **_family((0, 0, 1, 0), sec=1, second=1, minute=60, hr=3600, hour=3600, day=DAY),
    **_family((0, 0, 0, 1), rad=1, mrad=1e-3, urad=1e-6, deg=_DEGREE, mdeg=_DEGREE / 1e3, rev=2 * math.pi),
    **_family((0, 0, 0, 1), arcmin=_DEGREE / 60, arcsec=_DEGREE / 3600, mas=_DEGREE / 3.6e6),
    **_family((0, 0, 0, 1), degree=_DEGREE, radian=1),
    **_family((0, 0, -1, 0), Hz=1, mHz=1e-3, kHz=1e3, MHz=1e6, GHz=1e9),
    **_family((1, 1, -2, 0), N=1, mN=1e-3, kN=1e3),
    **_family((2, 1, -3, 0), W=1, kW=1e3),
    **_family((-1, 1, -2, 0), Pa=1, hPa=100, mbar=100),
    **_family((-2, 0, 0, 0), TECU=1e16),
}
_TERM = re.compile(r"([/*.\s]*)([A-Za-z]+)(?:\^|\*\*)?(-?\d)?", re.ASCII)
_NUMBER = re.compile(r"\s*([+-]?(?:(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?|inf))(?:,(?=\s))?", re.ASCII)


# Letter case is free, except in these, whose other spellings may mean another unit.
_CASE_MATTERS = {
    "mhz": "Write 'mHz' for millihertz, or 'MHz' for megahertz.",
    "mn": "Write 'mN' for millinewtons.",
    "mm": "Write 'mm' for millimetres.",
    "ms": "Write 'ms' for milliseconds, or 'm/s'.",
    "nm": "Write 'nmi' for nautical miles, or 'nm' for nanometres.",
}
_ANY_CASE = {name.lower(): unit for name, unit in _UNITS.items() if name.lower() not in _CASE_MATTERS}


def _named(name: str) -> Unit:
    plural = _ANY_CASE.get(name.lower().removesuffix("s")) if len(name) > 3 else None
    if unit := _UNITS.get(name) or _ANY_CASE.get(name.lower()) or plural:
        return unit
    if advice := _CASE_MATTERS.get(name.lower()):
        raise InputError(f"{name!r} is not a known unit, and is ambiguous. {advice}")
    # One letter of a symbol is a prefix, not a slip: kPa is not hPa.
    raise InputError(f"{name!r} is not a known unit. {suggest(name if len(name) > 4 else '', _UNITS)}")


@lru_cache(maxsize=256)
def is_unit(text: str) -> bool:
    """Whether `parse_unit` takes `text`."""
    try:
        parse_unit(text)
    except InputError:
        return False
    return True


def _plain(text: str) -> str:
    text = unicodedata.normalize("NFKC", text.replace("\N{DEGREE SIGN}", " deg"))
    return text.replace("\N{GREEK SMALL LETTER MU}", "u").replace("\N{MINUS SIGN}", "-").strip()


@lru_cache(maxsize=256)
def parse_unit(text: str) -> Unit:
    """The SI factor and dimension of a unit such as "km/s", "km3/s2" or "kg m^-3". "" has no dimension."""
    text = _plain(text)
    factor, powers, position = 1.0, [0, 0, 0, 0], 0
    while position < len(text):
        term = _TERM.match(text, position)
        if not term or len(text) > 60:
            raise InputError(f"{text[:60]!r} is not a unit. Write it like 'km', 'mm/s' or 'km3/s2'.")
        power = int(term[3] or 1) * (-1 if "/" in term[1] else 1)
        unit = _named(term[2])
        factor *= unit.factor**power
        powers = [total + power * own for total, own in zip(powers, unit.dimension, strict=True)]
        position = term.end()
    return Unit(factor, (powers[0], powers[1], powers[2], powers[3]))


def conversion(unit: str, target: str) -> float:
    """The factor that turns a number in `unit` into one in `target`."""
    given, wanted = parse_unit(unit), parse_unit(target)
    if given.dimension != wanted.dimension:
        needed = f"a unit like {target!r}" if target else "no unit"
        raise InputError(f"The unit {unit!r} measures the wrong kind of quantity: this takes {needed}.")
    return given.factor / wanted.factor


def standard_unit(unit: str) -> str:
    """The unit of a bare number for the same kind of quantity: SI, with degrees for angles."""
    factor, dimension = parse_unit(unit)
    if factor == 1 and not dimension[3]:
        return unit
    terms = [
        (power, name if abs(power) == 1 else f"{name}{abs(power)}")
        for name, power in zip(("m", "kg", "s", "deg"), dimension, strict=True)
    ]
    above = " ".join(term for power, term in terms if power > 0)
    return above + "".join(f"/{term}" for power, term in terms if power < 0)


def _split(text: str) -> tuple[list[float], str]:
    plain, position = _plain(text), 0
    numbers: list[float] = []
    while number := _NUMBER.match(plain, position):
        if numbers and not number[0][0].isspace():
            break
        numbers.append(float(number[1]))
        position = number.end()
    return numbers, plain[position:].strip()


def unit_in(text: str) -> str:
    """What follows the numbers of a quantity."""
    return _split(text)[1]


def parse_quantity(text: str, target: str) -> list[float]:
    """The numbers in `text`, converted to `target`. With no unit they are taken to be in `target`."""
    numbers, unit = _split(text)
    if not numbers or (unit and not (unit[0].isalpha() or unit[0] == "/")):
        example = f"1.5 {target}".strip()
        raise InputError(f"{text[:60]!r} is not a quantity. Write it like '{example}', with a decimal point.")
    factor = conversion(unit, target) if unit else 1.0
    return [number * factor for number in numbers]
