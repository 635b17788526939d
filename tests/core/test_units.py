import math

import pytest

from simkit import InputError
from simkit.core.units import parse_quantity


@pytest.mark.parametrize(
    ("text", "unit", "expected"),
    [
        ("18 arcsec", "deg", [0.005]),
        ("1 d", "s", [86400]),
        ("2 Hours", "s", [7200]),
        ("6990.1 1617.5 22.7 km", "m", [6990100, 1617500, 22700]),
        ("1, 2, 3km", "m", [1000, 2000, 3000]),
        ("398600 km3/s2", "m3/s2", [3.986e14]),
        ("398600 km^3 s^-2", "m3/s2", [3.986e14]),
        ("3 km\N{SUPERSCRIPT TWO}", "m2", [3e6]),
        ("7.2921158543e-5 rad/s", "deg/s", [math.degrees(7.2921158543e-5)]),
        ("\N{MINUS SIGN}5\N{NO-BREAK SPACE}\N{MICRO SIGN}s", "s", [-5e-6]),
        ("45\N{DEGREE SIGN}", "deg", [45]),
        ("437.15 MHz", "Hz", [437.15e6]),
        ("5 mHz", "Hz", [5e-3]),
        ("20 TECU", "m-2", [2e17]),
        ("12", "m", [12]),
        ("0.1 nmi", "m", [185.2]),
        ("532 nm", "m", [532e-9]),
    ],
)
def test_quantities(text, unit, expected):
    assert parse_quantity(text, unit) == pytest.approx(expected, rel=1e-14)


@pytest.mark.parametrize(
    ("text", "unit", "cause"),
    [
        ("5 km", "s", "wrong kind"),
        ("1,5 km", "m", "decimal point"),
        ("1.234,5 km", "m", "decimal point"),
        ("5 arcsex", "deg", "Did you mean 'arcsec'"),
        ("437 mhz", "Hz", "not a known unit"),  # milli or mega?
        ("5 Mm", "m", "not a known unit"),
        ("0.1 NM", "m", "nautical miles"),
        ("0.1 Nm", "m", "nautical miles"),
        ("5 kPa", "Pa", "Choose from"),
        ("km", "m", "not a quantity"),
        ("nan", "m", "not a quantity"),
    ],
)
def test_bad_quantities(text, unit, cause):
    with pytest.raises(InputError, match=cause):
        parse_quantity(text, unit)
