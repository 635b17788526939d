"""Damaged files either read or raise `InputError`. Set SIMKIT_FUZZ_ROUNDS for a longer run."""

import gzip
import json
import os
import random
import re
from dataclasses import replace

import numpy as np
import pytest

from simkit.core.errors import InputError
from simkit.dynamics.ephemeris import Event
from simkit.formats.catalogue import read_catalogue
from simkit.formats.ephemerides import read_ephemeris, write_ephemeris
from simkit.formats.observations import read_observations, write_observations
from tests.formats import made_up

ROUNDS = int(os.environ.get("SIMKIT_FUZZ_ROUNDS", "60"))
SPLINTERS = [b"", b"0", b"-1", b"1e308", b"1e999", b"nan", b"9" * 5000, b" " * 5000, "\u0663\u00b2".encode()]
SPLINTERS += [bytes([byte]) for byte in b"\n\"',;=<>[{}.:-#%\xff\x00"]
OMM = {
    "EPOCH": "2020-01-01T00:00:00",
    "ECCENTRICITY": "0.001",
    **dict.fromkeys(("MEAN_MOTION", "INCLINATION", "RA_OF_ASC_NODE", "ARG_OF_PERICENTER"), "15.5"),
    **dict.fromkeys(("MEAN_ANOMALY", "BSTAR", "NORAD_CAT_ID"), "1"),
}
STATES = made_up.kepler(60 * np.arange(3))
TYPED = {
    **{
        f"horizons-{layout}": (read_ephemeris, made_up.horizons(STATES / 1e3, layout))
        for layout in ("labelled", "bare", "csv")
    },
    "horizons-json": (read_ephemeris, json.dumps({"result": made_up.horizons(STATES / 1e3, times=("JD",))})),
    "stk-dates": (
        read_ephemeris,
        made_up.stk(
            STATES, "TimeFormat JDate", times=["2460370.5", "2460370.500694444", "2460370.501388889"]
        ),
    ),
    "cpf": (read_ephemeris, made_up.cpf(STATES) + made_up.cpf(STATES, first=90)),
    "starlink": (read_ephemeris, made_up.starlink(STATES)),
    "tle": (read_catalogue, f"ISS\n{made_up.ISS}"),
    "omm": (
        read_catalogue,
        "CCSDS_OMM_VERS = 2.0\n" + "".join(f"{key} = {value}\n" for key, value in OMM.items()),
    ),
    "omm-json": (read_catalogue, str([OMM]).replace("'", '"')),
    "omm-csv": (read_catalogue, f"{','.join(OMM)}\n{','.join(OMM.values())}\n"),
    "wide": (read_observations, "mjd;site;range_km;sigma_range_m\n58616,5;A;1234,5;2\n58616,6;B;1.234,5;\n"),
    "calendar": (
        read_observations,
        "year doy hour minute second az_deg\n2019 133 0 1 2.5 10\n2019 133 0 2 2 11\n",
    ),
    "iod": (read_observations, "12345 98 123A   0042 G 20200101120000500 17 25 0630600-003060 38 S\n" * 2),
    "tagged": (read_observations, "2020-01-01T00:00:00 RANGE A 1000.5\n2020-01-01T00:01:00 AZ_EL A 10 20\n"),
    "sp3": (
        read_ephemeris,
        "#cV2020  1  1  0  0  0.00000000       1 ORBIT ITRF  FIT TEST\n%c L  cc UTC ccc\n"
        "*  2020  1  1  0  0  0.00000000\nPL01   7000.000000      1.000000      2.000000 999999.999999\n"
        "VL01      1.000000  70000.000000      2.000000 999999.999999\nEOF\n",
    ),
}


def damaged(data, chance):
    pieces = re.findall(rb"\w+|\W", data)
    for _ in range(chance.randint(1, 3)):
        at = chance.randrange(len(pieces) + 1)
        match chance.randrange(6):
            case 0:
                del pieces[at : at + chance.choice([1, 10, 10_000])]
            case 1:
                pieces[at:at] = pieces[chance.randrange(at + 1) :][:20]
            case _:
                pieces[at : at + 1] = [chance.choice(SPLINTERS)]
    return b"".join(pieces)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize(
    "format", [*TYPED, "csv", "parquet", "tdm", "tdm-xml", "gmd", "oem", "oem-xml", "opm", "stk", "gzip"]
)
def test_damage_is_read_or_refused(tmp_path, format):
    path = tmp_path / "damaged"
    if format in TYPED:
        read, text = TYPED[format]
        path.write_text(text)
    elif format == "gzip":
        read = read_ephemeris
        path.write_bytes(gzip.compress(TYPED["cpf"][1].encode(), mtime=0))
    elif format.startswith("o") or format == "stk":
        read, orbit = read_ephemeris, made_up.orbit(count=3, seed=0)
        middle = int(orbit.times[1])
        orbit = replace(orbit, boundaries=((middle, middle),), events=(Event(middle, "burn"),))
        write_ephemeris(orbit, path, format)
    else:
        read = read_observations
        write_observations(made_up.observations(0, sites=["A", "Ø"], count=11), path, format)
    whole, chance, refused = path.read_bytes(), random.Random(format), 0
    assert len(read(path))
    for _ in range(ROUNDS):
        path.write_bytes(damaged(whole, chance))
        try:
            assert len(read(path))
        except InputError as error:
            assert "damaged" in str(error)  # the file's name
            refused += 1
    assert refused
