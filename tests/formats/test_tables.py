"""Tables as people save them give the clean file's result, or a message that names the cause."""

import numpy as np
import pytest
from pytest import approx

from simkit.core import limits
from simkit.core.errors import InputError
from simkit.core.text import read_text
from simkit.environment.time import parse_time
from simkit.formats.observations import read_observations

HEADER = "time,site,range_km,azimuth_deg\n"
ONE, TWO = "2019-05-13T00:00:00,Tromsø,1234.567,10.5\n", "2019-05-13T06:00:00,0000,2000.25,350\n"
CLEAN = HEADER + ONE + TWO
EPOCH = parse_time("2019-05-13T00:00:00")


def timed(heading, first, second):
    return CLEAN.replace("time", heading).replace(ONE[:19], first).replace(TWO[:19], second)


SAME = {
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")},
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",", "   "),
    "padded": CLEAN.replace(",", " , "),
    "decimal comma": "sep=;\n" + CLEAN.replace(",", ";").replace(".", ","),
    "grouped by spaces": CLEAN.replace(",", ";").replace(".", ",").replace("1234", "1\xa0234"),
    "column order": "azimuth_deg,site,range_km,t_s\n10.5,Tromsø,1234.567,0\n350,0000,2000.25,21600",
    "grouped": CLEAN.replace("1234.567", '"1,234.567"'),
    "title and gaps": f"Pass 7,,,\n\n{HEADER},,,\n{ONE}# note\n{TWO}\n",
    "commented header": f"# {CLEAN}",
    "joined and unsorted": HEADER + TWO + "\ufeff" + HEADER + ONE + TWO,
    "headings": "Time (UTC),Station ID,RANGE [km],Az (°),\n" + ONE + TWO,
    "day of year": timed("time", "2019-133T00:00:00", "2019-133T06:00:00Z"),
    "zones": timed("time", "2019-05-13 02:00:00+02:00", "2019-05-13 01:00:00-05:00"),
    "american": timed("time", "5/13/2019 12:00:00 AM", "5/13/2019 6:00:00 AM"),
    "month name": timed("time", "13 May 2019 00:00:00.000", "13.05.2019 06:00:00"),
    "date and time": timed("date,time", "2019-05-13,00:00:00", "2019-05-13,06:00:00"),
    "tai": timed("time_tai", "2019-05-13T00:00:37", "2019-05-13T06:00:37"),
    "mjd": timed("mjd", "58616", "58616.25"),
    "jd": timed("JD", "2458616.5", "2458616.75"),
    "unlabelled jd": timed("time", "2458616.5", "2458616.75"),
    "elapsed": timed("t_min", "0", "360"),
    "long": "t_s,site,type,value,unit\n0,Tromsø,Range,1234.567,km\n0,Tromsø,AZ,10.5,\n"
    "21600,0000,range,2000250,m\n21600,0000,azimuth,1260000,arcsec\n",
}


@pytest.mark.parametrize("variant", SAME)
def test_same_as_the_clean_file(saved, variant):
    observations = read_observations(saved(SAME[variant]), epoch=EPOCH)
    assert list(observations.times - EPOCH) == [0, 0, 21600e9, 21600e9]
    assert list(observations.sites) == ["Tromsø", "Tromsø", "0000", "0000"]
    assert list(observations.types) == ["range", "azimuth"] * 2
    assert observations.values == approx([1234567, np.radians(10.5), 2000250, np.radians(350)], rel=1e-15)


REFUSED = {
    "line 3, column 'range_km': 'x' is not a number": CLEAN.replace("2000.25", "x"),
    "'inf' is not a number": CLEAN.replace("2000.25", "inf"),
    "line 3: 3 cells": CLEAN.replace(",2000.25", ""),
    "line 2: 5 cells": CLEAN.replace("1234.567", "1234,567"),
    "line 2: a quotation mark is never closed": CLEAN.replace("Troms", '"Troms'),
    "'1,234' is ambiguous": "time\trange_km\n2019-05-13T00:00:00\t1,234\n",
    "the day or the month may be first": timed("time", "01/02/2019 00:00:00", "01/02/2019 06:00:00"),
    "line 3.*day is out of range|line 3.*must be in range": CLEAN.replace("05-13T06", "02-30T06"),
    "no leap second": CLEAN.replace("06:00:00", "23:59:60"),
    "bare number": timed("time", "43598", "43598.25"),
    "Give the `epoch`": timed("t_s", "0", "1"),
    "The unit is missing": CLEAN.replace("range_km", "range"),
    "wrong kind of quantity": CLEAN.replace("range_km", "range_deg"),
    "both give the range": CLEAN.replace("azimuth_deg", "range_m"),
    "elevation .* is 350 deg": CLEAN.replace("azimuth", "elevation"),
    "line 2: 'rnage' is not a type. Did you mean 'range'": "time,type,value\n2019-05-13T00:00:00,rnage,1",
    "as `frequency`": "time,frequency_hz\n2019-05-13T00:00:00,437e6",
    "give `columns`": ONE + TWO,
    "line 3: a stray byte": CLEAN.replace("ø", "øø").encode()[:-1] + b"\xff",
    "no rows": HEADER,
    "is empty": "\n",
    "binary": bytes(range(256)),
    "workbook": b"PK\x03\x04\x14\x00",
}


@pytest.mark.parametrize("reason", REFUSED)
def test_refusal_names_the_cause(saved, reason):
    with pytest.raises(InputError, match=reason):
        read_observations(saved(REFUSED[reason]))


@pytest.mark.parametrize(
    ("rows", "kilometres"),
    [
        ("0;A;1.234\n1;A;NA", 1.234),
        ("0;A;1,234\n1;A;NA", 1.234),
        ("0;A;1.234\n1;A;2,5", 1234),
        ("0;A;1,234\n1;A;2.5", 1234),
        ("0;1,5;1.234\n1;A;2.5", 1.234),
    ],
)
def test_other_cells_settle_an_ambiguous_mark(saved, rows, kilometres):
    assert read_observations(saved(f"t_s;site;range_km\n{rows}"), epoch=0).values[0] == approx(
        kilometres * 1e3
    )


def test_columns_outrank_type_tags(saved):
    path = saved("2020-01-01T00:00:00 RANGE A 1500\n")
    assert read_observations(path).values[0] == 1.5e6
    assert read_observations(path, columns=["time", "type", "site", "value"]).values[0] == 1500


def test_a_header_outranks_columns(saved):
    columns = ["time", "site", "range_m", "skip"]
    assert read_observations(saved(CLEAN), columns=columns).values[0] == 1234567
    assert list(read_observations(saved(ONE + TWO), columns=columns).values) == [1234.567, 2000.25]


def test_guesses_are_reported(saved, said):
    text = "Title\ntime,t_s,site,range_km,elevaton_deg\n"
    text += "2019-05-13T00:00:00,0,ø,1,2\n2019-05-13T00:00:01,1.4,ø,1,2\n"
    read_observations(saved(text.encode("cp1252")))
    for message, words in zip(
        said, ("Windows-1252", "'Title'", "disagree by 0.4 s", "'elevaton_deg'"), strict=True
    ):
        assert words in message


def test_files_that_cannot_be_read(saved, tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "FILE_BYTES", 10)
    for path, reason in (
        (tmp_path / "none", "does not exist"),
        (tmp_path, "folder"),
        (saved(CLEAN), "limit"),
    ):
        with pytest.raises(InputError, match=reason):
            read_text(path)
