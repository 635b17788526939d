"""Ocean-tide models in the two formats in which the IERS gives FES2004 (Conventions 2010, section 6.3).

One lists changes of the Stokes coefficients (fes2004_Cnm-Snm.dat), the other water heights (fes2004.dat).
"""

import cmath
import math
import re
from pathlib import Path

import numpy as np

from simkit.core.errors import InputError, warn
from simkit.core.text import read_text
from simkit.environment.tables import Environment
from simkit.environment.tides import Complexes, Wave, doodson_arguments, multipliers

_DOODSON = re.compile(r"\d{1,3}[.,]\d{3}")
_DATA_LINE = re.compile(r"\s*[\d.,]+\s+\S+\s+\d+\s+\d+\s")
_STOKES_FIELDS, _HEIGHT_FIELDS = 8, 12
_M2, _M2_AMPLITUDE = 255555, 6e-10  # the prograde term of degree and order 2, which all models share

# The waves whose sign was wrong in FES2004 as first issued (IGSMAIL 6468 and 6476, of 2011): the name, and
# the order and the C+ of the main term, of degree 2, as corrected.
_P1 = 163555
_REISSUED = {
    55565: ("Om1", 0, -6.58128e-11),
    55575: ("Om2", 0, 0.06330e-11),
    56554: ("Sa", 0, -0.56720e-11),
    _P1: ("P1", 1, -6.70855e-11),
}
_SAME_MODEL = 0.02  # the heights have fewer digits, and are converted with other load Love numbers

# Equation 6.21: 4 pi G times the density of sea water over gravity; and load Love numbers by degree, those
# of the Conventions up to 6 and then P. Gegout's, as Orekit lists them.
_PER_METRE = 4 * math.pi * 6.67428e-11 * 1025 / 9.7803278
_LOAD_DEGREES = (2, 3, 4, 5, 6, 7, 8, 10, 15, 20, 30, 50, 100)
_LOAD_LOVE = -1e-4 * np.array([3075, 1950, 1320, 1032, 892, 821, 767, 692, 582, 511, 407, 278, 147])

# Table 6.6: a wave's phase convention in quarter turns, from its band and the sign of its amplitude in
# table 6.7.
_QUARTER_TURNS = {
    **dict.fromkeys((55575, 56554, 57555, 65455, 73555, 75555, 85455, 93555), 0),
    **dict.fromkeys((55565, 263655, 265455, 274554), 2),
    **dict.fromkeys((125755, 127555, 135655, 137455, 145555, 163555), -1),
    **dict.fromkeys((155655, 164556, 165555, 175455, 185555), 1),
    **dict.fromkeys((227655, 235755, 237555, 245655, 247455, 255555, 272556, 273555, 275555, 455555), 0),
}


def _from_heights(doodson: int, n: int, numbers: list[float]) -> list[float]:
    """Equation 6.21: C+, S+, C-, S- from two amplitudes, each followed by its phase in degrees."""
    if doodson not in _QUARTER_TURNS:
        raise ValueError(
            "this wave's phase convention is not known, so give the model as Stokes coefficients"
        )
    factor = _PER_METRE * (1 + np.interp(n, _LOAD_DEGREES, _LOAD_LOVE)) / (2 * n + 1)
    plus, minus = (
        cmath.rect(factor * amplitude, math.radians(phase + 90 * _QUARTER_TURNS[doodson]))
        for amplitude, phase in (numbers[:2], numbers[2:])
    )
    return [plus.imag, plus.real, minus.imag, minus.real]


def _stated_unit(path: Path, header: str, fields: int) -> float:
    if fields == _HEIGHT_FIELDS and (length := re.search(r"\bin\s+(mm|cm|m)\b", header, re.IGNORECASE)):
        return {"mm": 1e-3, "cm": 1e-2, "m": 1.0}[length[1].lower()]
    if fields == _STOKES_FIELDS and (
        power := re.search(r"(?:10\^|10\*\*|1e)(-\d\d?)\b", header, re.IGNORECASE)
    ):
        return 10.0 ** int(power[1])
    raise InputError(
        f"{path} does not state its unit. Give ocean_tides a `unit`: FES2004 has 1e-11 for Stokes "
        "coefficients and 0.01 for heights."
    )


def _check_size(path: Path, waves: dict[int, Complexes], unit: float) -> None:
    size = abs(waves[_M2][0, 2, 2]) if _M2 in waves else 0
    if size and not 1 / 3 < size / _M2_AMPLITUDE < 3:
        likely = unit * 10 ** round(math.log10(_M2_AMPLITUDE / size))
        raise InputError(
            f"{path}: in units of {unit:g}, the main term of M2 is {size:.1e}, and the Earth's is about "
            f"{_M2_AMPLITUDE:g}. Some copies of FES2004 misstate their unit; "
            f"give ocean_tides `unit = {likely:g}`."
        )


def _with_corrected_signs(path: Path, waves: dict[int, Complexes]) -> dict[int, Complexes]:
    """Each wave is judged alone, since a second release corrected only two of them."""
    reversed_waves = {
        doodson: name
        for doodson, (name, order, main) in _REISSUED.items()
        if doodson in waves and abs(waves[doodson][0, 2, order].real / main + 1) < _SAME_MODEL
    }
    waves = {doodson: -wave if doodson in reversed_waves else wave for doodson, wave in waves.items()}
    if _P1 in waves and waves[_P1][0, 2, 1].real > 0:
        raise InputError(
            f"{path}: C+ of P1 at degree 2 and order 1 is positive, and the Earth's is negative. The first "
            "release of FES2004 had this fault, in Om1, Om2 and Sa too. Use the release of October 2011."
        )
    if reversed_waves:
        warn(
            f"{path.name} is an early release of FES2004, with the wrong sign in "
            f"{', '.join(reversed_waves.values())}. The signs were reversed, as the IERS did in 2011."
        )
    return waves


def read_model(path: Path, degree: int, unit: float | None) -> dict[int, Complexes]:
    """Each wave's C+ - i S+ and C- + i S-, as (2, degree + 1, order + 1). Degrees 0 and 1 are left out."""
    header, fields, terms = "", 0, {}
    for number, line in enumerate(read_text(path).splitlines(), 1):
        words = line.split()
        if not words or words[0].startswith("#") or not (fields or _DATA_LINE.match(line)):
            header += "" if fields else line + "\n"
            continue
        fields = fields or (_HEIGHT_FIELDS if len(words) > _STOKES_FIELDS else _STOKES_FIELDS)
        try:
            if len(words) != fields or not _DOODSON.fullmatch(words[0]):
                raise ValueError(f"expected a Doodson number, a name, degree, order and {fields - 4} numbers")
            doodson, n, m = int(re.sub("[.,]", "", words[0])), int(words[2]), int(words[3])
            numbers = [float(word.replace(",", ".")) for word in words[-4:]]
            if not (0 <= m <= n and all(map(math.isfinite, numbers))):
                raise ValueError("the order must lie between 0 and the degree, and the numbers be finite")
            if (doodson, n, m) in terms:
                raise ValueError("this term is listed twice")
            convert = fields == _HEIGHT_FIELDS and 2 <= n <= degree
            terms[doodson, n, m] = _from_heights(doodson, n, numbers) if convert else numbers
        except ValueError as error:
            raise InputError(f"{path}, line {number}: {error}. Check the file.") from None
    if not terms:
        raise InputError(
            f"{path} holds no ocean tides. Expected the layout of the IERS's fes2004_Cnm-Snm.dat."
        )
    if (highest := max(n for _, n, _ in terms)) < degree:
        raise InputError(f"{path} ends at degree {highest}, not {degree}. Give ocean_tides a lower `degree`.")
    unit = unit or _stated_unit(path, header, fields)
    waves: dict[int, Complexes] = {}
    for (doodson, n, m), (c_plus, s_plus, c_minus, s_minus) in terms.items():
        if 2 <= n <= degree:
            if doodson not in waves:
                waves[doodson] = np.zeros((2, degree + 1, degree + 1), complex)
            waves[doodson][:, n, m] = unit * complex(c_plus, -s_plus), unit * complex(c_minus, s_minus)
    _check_size(path, waves, unit)
    return _with_corrected_signs(path, waves)


def ocean_tides(environment: Environment, model: dict[int, Complexes]) -> list[Wave]:
    """Equation 6.15, for the waves of the model alone."""
    arguments = doodson_arguments(environment)
    steady = np.ones(arguments.shape[:2], complex)
    return [
        Wave(prograde, retrograde, steady, (arguments * multipliers(doodson)).sum(axis=-1))
        for doodson, (prograde, retrograde) in model.items()
    ]
