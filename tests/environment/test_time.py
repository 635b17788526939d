import numpy as np
import pytest
from astropy.time import Time
from astropy.utils import iers

from simkit import InputError
from simkit.environment import time


@pytest.mark.parametrize("scale", ["TAI", "TT", "TDB"])
def test_scales_match_astropy(scale):
    texts = [
        "1968-05-01T03:00:00",
        "1999-10-03T23:11:09.1814",
        "2016-12-31T23:59:60.5",
        "2024-02-29T12:00:00",
    ]
    with iers.conf.set_temp("auto_download", False):
        expected = getattr(Time(texts, scale="utc"), scale.lower())
    whole, fraction = time.julian_date(time.parse_times(texts), scale)
    assert abs((whole - expected.jd1) + (fraction - expected.jd2)).max() * 86400 < 1e-8


def test_elapsed_time_counts_a_leap_second():
    start = time.parse_time("2016-12-31T23:59:59")
    assert time.format_times(time.after(start, [0, 1, 1.5, 2])).tolist() == [
        "2016-12-31T23:59:59.000",
        "2016-12-31T23:59:60.000",
        "2016-12-31T23:59:60.500",
        "2017-01-01T00:00:00.000",
    ]


@pytest.mark.parametrize(
    "text",
    [
        *("2019-133T00:00:00", "2019-05-13", "2019-05-13 02:00+02:00", "2019/5/13t0:00:00,0z"),
        *("13 May 2019 00:00:00", "13.05.2019 00:00:00", "May 13, 2019, 12:00:00 AM", "5/13/2019"),
        *("20190513T000000Z", "13-MAY-2019 00:00 UTC"),
    ],
)
def test_spellings_of_one_time(text):
    assert time.parse_time(text) == time.parse_time("2019-05-13T00:00:18", "GPS")


@pytest.mark.parametrize("scale", time.SCALES)
def test_times_round_trip(scale):
    instants = np.random.default_rng(0).integers(-(8 * 10**17), 2 * 10**18, 300)
    assert abs(time.parse_times(time.format_times(instants, scale), scale) - instants).max() <= (
        scale == "TDB"
    )


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("2019-05-13T23:59:60", "no leap second"),
        ("2019-02-29", "not a time"),
        ("2019-366", "no day 366"),
        ("05/06/2019", "Write it as"),
        ("2700-01-01", "outside the ephemeris"),
    ],
)
def test_bad_times(text, cause):
    with pytest.raises(InputError, match=cause):
        time.parse_time(text)
