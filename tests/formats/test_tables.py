"""Tables as people save them give the clean file's result, or a message that names the cause."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from simkit.core import limits
from simkit.core.errors import InputError
from simkit.core.text import read_text
from simkit.environment.time import parse_time
from simkit.formats.observations import read_observations
from tests.support import DATA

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
    "row of units": "time,site,range,azimuth\nUTC,-,[km],deg\n" + ONE + TWO,
    "row of units again": HEADER + ",,km,°\n" + ONE + HEADER + ",,km,°\n" + TWO,
    "spaced row of units": "time site range azimuth\n---- ---- -----\nkm deg\n"
    + (ONE + TWO).replace(",", " "),
    "commented row of units": "# time,site,range,azimuth\n# ,,km,deg\n" + ONE + TWO,
    "units in cells": "time,site,range,azimuth\n"
    + ONE.replace("567,10.5", "567 km,10.5°")
    + TWO.replace("2000.25,350", "2000250m,350 deg"),
    "units in spaced cells": CLEAN.replace("567", "567 km").replace(",", " ").replace("T0", " 0"),
    "units and decimal commas": CLEAN.replace(",", ";").replace(".", ",").replace("567", "567 km"),
    "units in a comment": "# ranges in km, angles in degrees\ntime,site,range,azimuth\n" + ONE + TWO,
    "long with units in cells": "t_s,site,type,value\n0,Tromsø,range,1234.567 km\n0,Tromsø,az,10.5\n"
    "21600,0000,range,2000250\n21600,0000,azimuth,1260000 arcsec\n",
    "unix": timed("unix_time", "1557705600", "1557727200"),
    "gps week": timed("gps_week,tow", "2053,86418", "2053,108018"),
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
    "'mhz' is not a known unit, and is ambiguous": CLEAN.replace(
        "range_km,azimuth_deg", "doppler_hz,sigma_doppler_mhz"
    ),
    "'MHZ' .* ambiguous": CLEAN.replace("range_km", "DOPPLER_MHZ"),
    "'Mm' .* ambiguous": CLEAN.replace("range_km", "range_Mm"),
    "nautical miles": CLEAN.replace("range_km", "range (NM)"),
    "line 2, column 'range_km': The unit is given as both m and km": CLEAN.replace("567", "567 m"),
    "has the unit 'm' under it": HEADER + ",,m,deg\n" + ONE,
    "'gon', under column 'azimuth', is not a known unit": "time,site,range,azimuth\n,,km,gon\n" + ONE,
    "'1234.567 parsecs' is not a number": CLEAN.replace("567", "567 parsecs"),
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


def test_millihertz_and_megahertz(saved):
    found = read_observations(saved("t_s,doppler_hz,sigma_doppler_mHz,frequency_mhz\n0,1,20,437"), epoch=0)
    assert (found.sigmas[0], found.labels["frequency_hz"][0]) == (0.02, 437e6)


def test_a_mount_that_flipped(said):
    (path,) = (DATA / "faults/flipped-elevation").iterdir()
    assert np.degrees(read_observations(path).values) == approx([10, 80, 190, 80, 190, 30])
    assert "2 elevation(s) lie past the zenith" in said[0]


def test_noise_past_the_zenith_is_no_flip(saved, said):
    text = "t_s,site,az_deg,el_deg,sigma_el_deg\n0,A,10,90.2,\n0,B,350,95,0.01\n0,C,10,93,2\n"
    assert np.degrees(read_observations(saved(text), epoch=0).values) == approx([10, 90.2, 170, 85, 10, 93])


def test_a_dataframe_means_what_its_file_does(tmp_path):
    frame = pd.read_csv(DATA / "stored/format-1/run/observations.csv", parse_dates=["time"])
    frame = frame.astype({"site": "category"}).assign(
        note="a", sigma=frame["sigma"].where(frame["t_s"] > 600)
    )
    frame.to_parquet(tmp_path / "table.parquet")
    assert (
        read_observations(frame).to_frame().equals(read_observations(tmp_path / "table.parquet").to_frame())
    )
    with pytest.raises(InputError, match="The DataFrame, row 3: 'rng' is not a type"):
        read_observations(frame.assign(type=frame["type"].mask(frame.index == 2, "rng")))
