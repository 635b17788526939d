import dataclasses
import json
import re

import numpy as np
import pytest

from simkit.core.errors import InputError
from simkit.environment.time import DAY_NS, parse_time
from simkit.formats.catalogue import pick, read_catalogue, warn_if_stale
from simkit.formats.tle import format_tle, parse_tles
from tests.formats.made_up import ISS

ONE, TWO = ISS.splitlines()


def iss(**changes):
    return dataclasses.replace(parse_tles(ISS)[0], **changes)


def test_fields():
    elements = iss()
    assert elements.epoch == parse_time("2008-09-20T12:25:40.104192")
    assert (elements.bstar, elements.mean_motion_dot, elements.eccentricity) == (
        -0.11606e-4,
        -0.00002182,
        0.0006703,
    )
    assert (elements.element_set_number, elements.revolution_number) == (292, 56353)
    assert format_tle(elements) == ISS


@pytest.mark.parametrize(
    ("text", "name"),
    [
        (f"0 ISS (ZARYA)\n{ISS}", "ISS (ZARYA)"),
        (f"1 HOPE\n{ISS}", "1 HOPE"),
        (f"1998-067A\n{ISS}", "1998-067A"),
        ("\ufeff" + ISS.replace("\n", "  \r\n\r\n"), ""),
        (ISS.replace(" ", "\xa0").replace("-", "\u2212"), ""),
        (re.sub(" +", " ", ISS), ""),
        (f"{ONE[:68]}\n{TWO[:68]}", ""),
        (f"  {ONE}\n  {TWO}   0.0  1440.0  20.0", ""),
    ],
)
def test_recovered(saved, text, name):
    assert read_catalogue(saved(text)) == [iss(name=name)]


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        (ISS.replace("51.6416", "51.6417"), "line 2: TLE line 2 ends in the checksum 7"),
        (ISS.replace("2 25544", "2 25454"), "line 2: TLE line 2 is of object 25454"),
        (ISS.replace("0006703", "006703"), "line 2: the eccentricity"),
        (ISS.replace("00000-0", "OOOOO-0"), "line 1: the mean motion's second derivative"),
        (f"{ONE}\n{TWO[:60]}", "line 2: the mean motion"),
        (f"{TWO}\n{ONE}", "line 1: TLE line 2 has no line 1"),
        (ISS + ONE, "line 3: TLE line 1 has no line 2"),
        ("No GP data found", "holds no element set"),
        ("[" * 100_000 + '"MEAN_MOTION"', "no element set"),
        ('{"MEAN_MOTION":' + "[" * 100_000, "limit of 32"),
    ],
    ids=lambda text: text[:20],
)
def test_refused(saved, text, reason):
    with pytest.raises(InputError, match=reason):
        read_catalogue(saved(text))


def test_random_elements_round_trip_even_with_collapsed_spaces():
    random = np.random.default_rng(0)
    for _ in range(300):
        elements = iss(
            number=int(340_000 ** random.random()),
            name=str(random.choice(["", "0 A", "2 B", "=C", "D"])),
            designator=str(random.choice(["", "98067A", "19084ABC"])),
            epoch=parse_time(f"{random.integers(1973, 2056)}-{random.integers(1, 366):03d}T06:00:00.000864"),
            inclination_deg=round(random.uniform(0, 180), 4),
            raan_deg=round(359 ** random.random(), 4),
            eccentricity=round(random.random() ** 4 * 0.9, 7),
            mean_motion_rev_day=round(random.uniform(0.5, 16), 8),
            bstar=float(f"{random.normal() * 10.0 ** random.integers(-6, 1):.4e}"),
            element_set_number=int(9999 ** random.random()),
            revolution_number=int(99999 ** random.random()),
        )
        text = format_tle(elements)
        assert parse_tles(text) == parse_tles(re.sub(" +", " ", text)) == [elements]


def test_large_numbers(saved):
    assert format_tle(iss(number=182931)).startswith("1 J2931U")
    keys = ("MEAN_MOTION", "INCLINATION", "RA_OF_ASC_NODE", "ARG_OF_PERICENTER", "MEAN_ANOMALY", "BSTAR")
    record = dict.fromkeys(keys, 1) | {
        "EPOCH": "2026-01-01T00:00:00",
        "ECCENTRICITY": 0,
        "NORAD_CAT_ID": 799500001,
    }
    elements = pick(read_catalogue(saved(json.dumps(record))), "799500001")
    with pytest.raises(InputError, match="Alpha-5 ends"):
        format_tle(elements)
    with pytest.raises(InputError, match="MEAN_ELEMENT_THEORY is 'DSST'"):
        read_catalogue(saved(json.dumps(record | {"MEAN_ELEMENT_THEORY": "DSST"})))


def test_pick(said):
    old, new = iss(name="ISS (ZARYA)"), iss(name="ISS (ZARYA)", epoch=iss().epoch + DAY_NS)
    other = iss(name="ISS (NAUKA)", number=100001, designator="")
    catalogue = [old, new, other]
    assert pick(catalogue, "A0001") == pick(catalogue, "iss (nauka)") == pick(catalogue, 100001) == other
    assert said == []
    assert pick(catalogue, "1998-067A") == pick(catalogue, "zarya") == new
    assert pick(catalogue, 25544, near=old.epoch) == old
    for key, reason in (("ISS", "ambiguous"), (None, "2 objects"), ("ISS (ZARIA)", "Did you mean")):
        with pytest.raises(InputError, match=reason):
            pick(catalogue, key)


def test_stale_elements(said):
    warn_if_stale(iss(), iss().epoch + DAY_NS)
    assert said == []
    warn_if_stale(iss(), iss().epoch, iss().epoch - 40 * DAY_NS)
    assert "40 days" in said[0]
