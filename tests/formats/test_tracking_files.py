"""The conventions of TDM, GMD and IOD, on lines whose meaning is worked out here."""

import dataclasses

import numpy as np
import pytest
from pytest import approx

from simkit.core.constants import SPEED_OF_LIGHT
from simkit.core.errors import InputError
from simkit.environment.time import SECOND, parse_time
from simkit.formats.observations import read_observations, write_observations
from tests.formats import made_up

NOON = "2020-01-01T12:00:00"


def message(data, **meta):
    meta = {"TIME_SYSTEM": "UTC", "PARTICIPANT_1": "GS", "PARTICIPANT_2": "SAT", "PATH": "1,2,1"} | meta
    lines = ["CCSDS_TDM_VERS = 2.0", "META_START", *(f"{key} = {value}" for key, value in meta.items())]
    lines += [
        "META_STOP",
        "DATA_START",
        *(f"{key} = {NOON} {value}" for key, value in data.items()),
        "DATA_STOP",
    ]
    return "\n".join(lines)


TURNAROUND = {"TURNAROUND_NUMERATOR": 240, "TURNAROUND_DENOMINATOR": 221}
COUNT = {"INTEGRATION_INTERVAL": 10, "INTEGRATION_REF": "START"}


@pytest.mark.parametrize(
    ("data", "meta", "value", "seconds_later"),
    [
        ({"RANGE": 1500}, {}, 1.5e6, 0),
        ({"RANGE": 1500}, {"TIME_SYSTEM": "GPS"}, 1.5e6, -18),
        ({"RANGE": 0.01}, {"RANGE_UNITS": "s"}, 0.005 * SPEED_OF_LIGHT, 0),
        ({"RANGE": 0.01}, {"RANGE_UNITS": "s", "PATH": "2,1"}, 0.01 * SPEED_OF_LIGHT, 0),
        ({"RANGE": 1500}, {"TIMETAG_REF": "TRANSMIT"}, 1.5e6, 3e6 / SPEED_OF_LIGHT),
        ({"RANGE": 1500}, {"CORRECTION_RANGE": 2, "CORRECTIONS_APPLIED": "NO"}, 1.502e6, 0),
        ({"RANGE": 1500}, {"CORRECTION_RANGE": 2, "CORRECTIONS_APPLIED": "YES"}, 1.5e6, 0),
        ({"DOPPLER_INTEGRATED": -2}, COUNT, -2000, 10),
        ({"DOPPLER_INSTANTANEOUS": -2}, COUNT, -2000, 0),
        ({"TRANSMIT_FREQ_1": 2.21e9, "RECEIVE_FREQ": 1e3}, {"FREQ_OFFSET": 2.4e9, **TURNAROUND}, 1e3, 0),
    ],
)
def test_tdm_metadata_is_honoured(saved, data, meta, value, seconds_later):
    observations = read_observations(saved(message(data, **meta)))
    assert (list(observations.sites), observations.values[0]) == (["GS"], approx(value, abs=1e-6))
    assert observations.times[0] - parse_time(NOON) == round(seconds_later * SECOND)


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        (message({"RANGE": 15}, RANGE_MODULUS=300), "ambiguous"),
        (message({"RANGE": 15}, TIME_SYSTEM="MET"), "line 3: the time system 'MET'"),
        (message({"RANGE": "1,5"}), "line 9: '1,5' is not a number"),
        (message({"RANGE": 15}).removesuffix("DATA_STOP"), "cut short"),
        (message({"RECEIVE_FREQ": 2e9}), "give `frequency`"),
        (message({"RECEIVE_FREQ": 2e9, "TRANSMIT_FREQ_1": 2e9}), "give `turnaround_ratio`"),
        (message({"RECEIVE_FREQ": 2e9, "TRANSMIT_FREQ_1": 2e9, "TRANSMIT_FREQ_RATE_1": 1}), "ramped"),
        (message({"ANGLE_1": 15}, ANGLE_TYPE="RADEC", REFERENCE_FRAME="EME2000"), "not all in pairs"),
        ('<!DOCTYPE tdm [<!ENTITY a "b">]>\n<tdm>&a;</tdm>', "entities are not expanded"),
        ("<tdm>" + "<a>" * 10_000, "limit of 32 levels"),
    ],
    ids=lambda text: text[:20],
)
def test_tdm_refusals(saved, text, reason):
    with pytest.raises(InputError, match=reason):
        read_observations(saved(text))


def test_gmd_is_the_whole_path_in_tai_days(saved, tmp_path):
    records = [
        "Range 9002 GS1 SAT 2400.0",
        "RangeRate 9012 { GS1 SAT GS1 } 0 10.0 -11.2",
        "Azimuth 9016 GS1 SAT 45.0",
    ]
    observations = read_observations(saved("".join(f"28616.5004282407407407407407 {r}\n" for r in records)))
    assert set(observations.times) == {parse_time("2019-05-13T00:00:00")}
    assert observations.values == approx([1.2e6, -5600, np.pi / 4])
    write_observations(observations, tmp_path / "out.gmd", "gmd")
    assert (tmp_path / "out.gmd").read_text().endswith((tmp_path / "input.txt").read_text())


def test_gmd_reports_what_it_cannot_hold(tmp_path, said):
    write_observations(made_up.observations(0), tmp_path / "out.gmd", "gmd")
    for reason in ("doppler row(s) that this format has no record", "are one-way", "no count interval"):
        assert reason in said[0]
    assert set(read_observations(tmp_path / "out.gmd").types) == {link[0] for link in made_up.GMAT_LINKS}


def test_an_unstated_path_is_asked_for(tmp_path):
    bare = dataclasses.replace(made_up.observations(0, made_up.GMAT_LINKS[:1], [""]), labels={})
    for facts, reason in (
        ({}, "give `site`"),
        ({"site": "GS"}, "give `signal_path`"),
        ({"site": "GS", "signal_path": "geometric"}, "no light time"),
    ):
        with pytest.raises(InputError, match=reason):
            write_observations(bare, tmp_path / "out", "tdm", **facts)
    write_observations(bare, tmp_path / "out", "tdm", site="GS", signal_path="one-way")
    assert (
        "PARTICIPANT_1 = GS\nPARTICIPANT_2 = UNKNOWN\nMODE = SEQUENTIAL\nPATH = 2,1"
        in (tmp_path / "out").read_text()
    )


@pytest.mark.parametrize(
    ("position", "first", "second", "sigma"),
    [
        ("15 0630360-003036 38", 97.65, -0.51, 3 / 3600),
        ("25 0630600-003060 38", 97.65, -0.51, 3 / 60),
        ("35 0630600-005100 16", 97.65, -0.51, 0.01),
        ("4  0973900+103036 38", 97.65, 10.51, 3 / 3600),
        ("5  0973900+103060 38", 97.65, 10.51, 3 / 60),
        ("6  09765  +1051   16", 97.65, 10.51, 0.01),
        ("75 0630360-005100", 97.65, -0.51, np.nan),
    ],
)
def test_iod_angle_formats(saved, position, first, second, sigma):
    frame = read_observations(saved(f"12345 98 123A   0042 G 20200101120000500 17 {position} S")).to_frame()
    assert list(frame["value"]) == approx([first, second], abs=0.03 / 3600)
    assert frame["sigma"][1] == approx(sigma, nan_ok=True)
    assert (frame["time"][0], frame["site"][0]) == (f"{NOON}.500", "0042")
