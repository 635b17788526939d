"""SP3, Horizons, STK, CPF, Starlink and gzip as their makers write them, and what is refused by name."""

import gzip
import json
import tracemalloc

import numpy as np
import pytest
import spiceypy as spice
from pytest import approx

from simkit.core import limits
from simkit.core.errors import InputError
from simkit.dynamics.elements import rtn_rotation
from simkit.environment import frames
from simkit.environment.orientation import IERS
from simkit.environment.time import SECOND, format_times, parse_time
from simkit.formats.catalogue import read_catalogue
from simkit.formats.ephemerides import read_ephemeris
from simkit.formats.observations import read_observations
from tests.formats import made_up
from tests.support import DATA, shared

FAULTS = DATA / "faults"
STATES = made_up.kepler(60 * np.arange(12))
TIMES = parse_time("2024-03-01T00:00:00") + 60 * SECOND * np.arange(12)
AU = 149597870700.0


def in_frame(frame, states=STATES, times=TIMES):
    return frames.from_gcrf(frame, times, states, IERS)


@pytest.mark.parametrize(
    ("name", "third"),
    [("minute_60", "2024-03-01T01:00"), ("hour_24", "2024-03-02T00:00"), ("day_0", "2023-12-31T00:00")],
)
def test_sp3_epochs_that_run_over(said, name, third):
    assert read_ephemeris(FAULTS / f"sp3-minute-60/{name}.sp3").times[2] == parse_time(third)
    assert said == []


def test_sp3_second_60_and_an_impossible_month(saved):
    text = (FAULTS / "sp3-minute-60/minute_60.sp3").read_text()
    late = read_ephemeris(saved(text.replace("0 60  0.0000", "0 59 60.0000")))
    assert late.times[2] == parse_time("2024-03-01T01:00")
    with pytest.raises(InputError, match="line 29: this is not a date"):
        read_ephemeris(saved(text.replace("3  1  0 60", "13  1  0 60")))


def test_sp3_with_no_version_letter():
    old = read_ephemeris(FAULTS / "sp3-no-version-letter/old.sp3")
    assert (len(old), old.name) == (21, "G29")
    assert in_frame("ITRF", old.states[0, :3], old.times[0]) == approx(
        [-6600453.642, -2536074.956, 16536.971]
    )


def test_sp3_with_seven_decimals(saved):
    text = shared("formats/ephemerides/SW_OPER_SP3ACOM_2_L47_2022001_3h.sp3").read_text()
    swarm = read_ephemeris(saved(text))
    expected = [6683957.9397, 649207.9702, -1129127.0617, -1239.53079485, -253.8625011, -7538.57480502]
    assert in_frame("ITRF", swarm.states[0], swarm.times[0]) == approx(expected, rel=0, abs=1e-7)


def test_sp3_on_the_inertial_axes_that_it_names(saved):
    text = (FAULTS / "sp3-no-version-letter/old.sp3").read_text()
    assert read_ephemeris(saved(text.replace("ITRF ", "GCRF "))).states[0, 0] == approx(-6600453.642)
    with pytest.raises(InputError, match="INERT could be any inertial frame"):
        read_ephemeris(saved(text.replace("ITRF ", "INERT")))
    assert read_ephemeris(saved(text.replace("ITRF ", "INERT")), frame="GCRF").states[0, 0] == approx(
        -6600453.642
    )


@pytest.mark.parametrize("name", ["demo.e", "vectors.txt"])
def test_the_smallest_stk_and_horizons_files(name):
    found = read_ephemeris(FAULTS / "known-formats-unnamed" / name)
    assert (len(found), list(found.states[0, :3])) == (5, [7070922, 0, 0])


@pytest.mark.parametrize("layout", ["labelled", "bare", "csv"])
@pytest.mark.parametrize("times", [("JD", "CAL"), ("JD",), ("CAL",)])
@pytest.mark.parametrize("width", [3, 6])
def test_horizons_layouts(saved, said, layout, times, width):
    found = read_ephemeris(saved(made_up.horizons(STATES[:, :width] / 1e3, layout, times)))
    assert format_times(found.times, "TDB").tolist() == [f"2024-03-01T00:{k:02}:00.000" for k in range(12)]
    assert found.states[:, :width] == approx(STATES[:, :width], rel=0, abs=1e-8)
    assert np.isnan(found.states[:, width:]).all()
    assert (found.name, said) == ("SAT 1", [])


@pytest.mark.parametrize(("units", "metres", "seconds"), [("KM-D", 1e3, 86400), ("AU-D", AU, 86400)])
@pytest.mark.parametrize(
    ("axes", "header"),
    [
        ("J2000", {"Reference_frame": "ICRF/J2000.0", "Coordinate_systm": "Earth Mean Equator and Equinox"}),
        ("ECLIPJ2000", {"Reference_frame": "Ecliptic of J2000.0"}),
        ("ECLIPJ2000", {"Reference_frame": "ICRF/J2000.0", "Coordinate_systm": "Ecliptic and Mean Equinox"}),
        ("B1950", {"Reference_frame": "FK4/B1950"}),
        ("ECLIPB1950", {"Reference_frame": "Ecliptic of B1950.0"}),
    ],
)
def test_horizons_units_and_planes(saved, said, units, metres, seconds, axes, header):
    vectors = STATES @ spice.sxform("J2000", axes, 0).T / np.repeat([metres, metres / seconds], 3)
    found = read_ephemeris(saved(made_up.horizons(vectors, Output_units=units, **header)))
    assert found.states == approx(STATES, rel=0, abs=1e-7)
    assert len(said) == ("1950" in axes)


@pytest.mark.parametrize(("scale", "ahead"), [("UT", 0), ("TT", 69.184), ("CT", 69.1854)])
def test_horizons_time_scales_and_json(saved, scale, ahead):
    answer = {"signature": {"version": "1.2"}, "result": made_up.horizons(STATES / 1e3, scale=scale)}
    assert (TIMES - read_ephemeris(saved(json.dumps(answer))).times) / SECOND == approx(ahead, abs=1e-4)


@pytest.mark.parametrize(
    ("header", "cause"),
    [
        ({"Center_body_name": "Sun (10)"}, r"centred on Sun \(10\)"),
        ({"Center_body_name": "Earth-Moon Barycenter (3)"}, "centred on Earth-Moon Barycenter"),
        ({"Center-site_name": "Mauna Kea"}, "the site Mauna Kea"),
        ({"Output_type": "LT CORRECTED cartesian states"}, "LT CORRECTED"),
        ({"Reference_frame": "ITRF93 body equator and node of date"}, "model of the pole"),
        ({"Output_units": ""}, "'Output units' is missing"),
    ],
)
def test_horizons_refusals(saved, header, cause):
    with pytest.raises(InputError, match=cause):
        read_ephemeris(saved(made_up.horizons(STATES / 1e3, **header)))


def test_artemis_from_horizons(said):
    found = read_ephemeris(shared("formats/ephemerides/horizons_csv_au.txt.gz"))
    assert (len(found), found.name, said) == (2568, "Artemis II", [])
    late = (parse_time("2026-04-02T01:59:00") - found.times[0]) / SECOND
    assert late == approx(69.185634, abs=3e-5)  # the file's own TDB - UT
    first = AU * np.array([-1.637284462098813e-04, -9.645915314454837e-05, -8.646417791162970e-06])
    assert found.states[0, :3] == approx(spice.pxform("ECLIPJ2000", "J2000", 0) @ first, rel=0, abs=1e-6)


@pytest.mark.parametrize(
    ("name", "count", "start", "x", "vy"),
    [
        ("stk_02674_pv.e", 11, "2007-01-12T00:00:00.000883", -4.2001828159554983e6, -4.6296785954320931e3),
        ("SampleSTKEphem.e.gz", 2610, "2000-01-01T11:59:28", 7.1e6, 7350),
    ],
)
def test_stk_samples(said, name, count, start, x, vy):
    found = read_ephemeris(shared(f"formats/ephemerides/{name}"))
    assert (len(found), found.times[0], said) == (count, parse_time(start), [])
    assert in_frame("EME2000", found.states[0], found.times[0])[[0, 4]] == approx([x, vy], rel=1e-14)


@pytest.mark.parametrize(
    ("system", "frame"),
    [
        ("Fixed", "ITRF"),
        ("j2000", "EME2000"),
        ("Inertial", "GCRF"),
        ("TEMEOfDate", "TEME"),
        ("TrueOfDate", "TOD"),
    ],
)
def test_stk_frames(saved, system, frame):
    text = made_up.stk(in_frame(frame) / 1e3, f"CoordinateSystem {system}", "DistanceUnit Kilometers")
    assert read_ephemeris(saved(text)).states == approx(STATES, rel=0, abs=1e-7)


def test_stk_axes_of_an_epoch(saved):
    turn = frames.rotation_from_gcrf("MOD", np.array([parse_time("2010-01-01")]), IERS)[0]
    keywords = "CoordinateSystem MeanOfEpoch", "CoordinateSystemEpoch 1 Jan 2010 00:00:00.0"
    text = made_up.stk(STATES @ np.kron(np.eye(2), turn).T, *keywords)
    assert read_ephemeris(saved(text)).states == approx(STATES, rel=0, abs=1e-7)


def test_stk_with_no_frame(saved, said):
    assert read_ephemeris(saved(made_up.stk(in_frame("TEME"))), frame="teme").states == approx(
        STATES, abs=1e-7
    )
    assert said == []
    assert read_ephemeris(saved(made_up.stk(in_frame("ITRF")))).states == approx(STATES, abs=1e-7)
    assert "took Fixed" in said[0]


@pytest.mark.parametrize(
    ("form", "times"),
    [
        ("EpMin", list(range(12))),
        ("UTCG", [f"1 Mar 2024 00:{k:02}:00.000" for k in range(12)]),
        ("TAIG", [f'"1 Mar 2024 00:{k:02}:37.000"' for k in range(12)]),
        ("ISO-YMD", format_times(TIMES).tolist()),
        ("JDate", [f"2460370.{0.5 + k / 1440:.15f}".replace(".0.", ".") for k in range(12)]),
    ],
)
def test_stk_time_formats(saved, form, times):
    text = made_up.stk(
        STATES[:, :3], "CoordinateSystem ICRF", f"TimeFormat {form}", data="EphemerisTimePos", times=times
    )
    assert abs(read_ephemeris(saved(text)).times - TIMES).max() <= 1


def test_stk_upper_triangles_over_several_lines(saved):
    matrix = made_up.orbit(seed=1).covariances[0]
    block = "\n".join(" ".join(map(str, matrix[row, row:] / 1e6)) for row in range(6))
    keywords = "CoordinateSystem ICRF", "DistanceUnit Kilometers", "CovarianceFormat UpperTriangular"
    found = read_ephemeris(
        saved(made_up.stk(STATES / 1e3, *keywords, more=f"CovarianceTimePosVel\n60 {block}"))
    )
    assert (list(found.covariance_times), found.covariances[0]) == ([TIMES[1]], approx(matrix))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (made_up.stk(STATES, "CentralBody Moon"), "centred on Moon"),
        (made_up.stk(STATES, "CoordinateSystem B1950"), "line 4: the CoordinateSystem 'B1950' is not read"),
        (made_up.stk(STATES[:, :3], data="EphemerisLLATimePos"), "Latitudes and longitudes"),
        (made_up.stk(STATES[:, :5]), "line 5: Expected 6 numbers"),
        ("stk.v.11.0\nBEGIN Attitude\nEND Attitude\n", "attitude file"),
        (made_up.cpf(STATES).replace("\n10 0", "\n10 1"), "one leg of a signal's path"),
        (made_up.starlink(STATES).rsplit("\n", 2)[0], "last covariance is not whole"),
        (made_up.horizons(STATES).replace("X   Y   Z\n", "EC   QR   IN\n"), "osculating elements"),
        (made_up.horizons(STATES).partition("$$EOE")[0], "cut short"),
        (made_up.ISS, r"element sets \(TLE or OMM\)"),
        ("CCSDS_TDM_VERS = 2.0\n", "is a TDM"),
    ],
    ids=range(11),
)
def test_refusals(saved, text, cause):
    with pytest.raises(InputError, match=cause):
        read_ephemeris(saved(text))


@pytest.mark.parametrize("read", [read_ephemeris, read_observations])
@pytest.mark.parametrize(
    ("content", "name"),
    [
        ("CCSDS_OCM_VERS = 3.0\n", "Orbit Comprehensive Message"),
        ('<?xml version="1.0"?>\n<aem id="CCSDS_AEM_VERS" version="1.0"/>', "attitude message"),
        (f"{'     3.04           OBSERVATION DATA    M':60}RINEX VERSION / TYPE\n", "RINEX"),
        ("%=SNX 2.02 ABC 24:061:00000\n", "SINEX"),
        ("<Earth_Explorer_File>\n", "Earth Explorer"),
        (b"DAF/CK  \x02\x00\x00\x00", "attitude kernel"),
        (b"\xfd7zXZ\x00", "xz"),
    ],
)
def test_a_known_format_that_is_not_read_is_named(saved, read, content, name):
    with pytest.raises(InputError, match=name):
        read(saved(content))


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize(("code", "frame"), [(0, "ITRF"), (1, "TOD"), (2, "EME2000")])
def test_cpf(saved, version, code, frame):
    found = read_ephemeris(saved(made_up.cpf(in_frame(frame), version, code)))
    assert (found.name, list(found.times)) == ("sat1", list(TIMES))
    assert found.states == approx(STATES, rel=0, abs=1e-3)


def test_cpf_files_joined(saved, said):
    fixed = in_frame("ITRF")[:, :3]
    text = made_up.cpf(fixed[:8]) + made_up.cpf(fixed, name="other") + made_up.cpf(fixed[5:], first=300)
    found = read_ephemeris(saved(text), object="sat1")
    assert [len(part) for part in found.segments] == [6, 7]
    assert found.states[:, :3] == approx(STATES[:, :3], rel=0, abs=1e-3)
    assert "two segments both cover" in said[0]


def test_cpf_sample(said):
    found = read_ephemeris(shared("formats/ephemerides/galileo212_cpf_180613_6641.esa"))
    assert (len(found), found.times[0], said) == (193, parse_time("2018-06-12T23:59:42"), [])
    first = in_frame("ITRF", found.states[0, :3], found.times[0])
    assert first == approx([-3442706.377, 29234902.063, 3170080.159], rel=0, abs=1e-6)


def test_starlink_sample(said):
    found = read_ephemeris(shared("formats/ephemerides/MEME_100001_STARLINK-38128_first12lines.txt"))
    assert list(found.times) == list(found.covariance_times)
    assert found.times[0] == parse_time("2026-09-11T01:42:42")
    first = in_frame("EME2000", found.states[0], found.times[0])
    assert first[[0, 5]] == approx([4244346.5367594, -4335.0352914], rel=0, abs=1e-7)
    radial, along = rtn_rotation(found.states[0])[:2]
    assert radial @ found.covariances[0, :3, :3] @ along == approx(-0.37963809271)
    assert along @ found.covariances[0, 3:, 3:] @ along == approx(5.1950545462e-7)
    assert "end before ephemeris_stop" in said[0]


def test_starlink_covariance_is_on_orbital_axes(saved):
    found = read_ephemeris(saved(made_up.starlink(in_frame("EME2000"))))
    normal = np.cross(STATES[5, :3], STATES[5, 3:])
    assert found.covariances[5, :3, :3] @ normal == approx(9 * normal)
    assert found.covariances[5, :3, :3] @ STATES[5, :3] == approx(STATES[5, :3])


@pytest.mark.parametrize(
    ("read", "text"),
    [(read_catalogue, made_up.ISS), (read_observations, "time,range_km\n2020-01-01T00:00:00,1\n")],
)
def test_gzip_for_every_reader(saved, read, text):
    packed = gzip.compress(text[:20].encode()) + gzip.compress(text[20:].encode())
    assert len(read(saved(packed))) == 1
    with pytest.raises(InputError, match="gzip that is damaged or cut short"):
        read(saved(packed[:-5]))


def test_a_gzip_past_the_limit_is_refused_without_being_held(saved, monkeypatch):
    monkeypatch.setattr(limits, "FILE_BYTES", 64 << 20)
    path = saved(gzip.compress(bytes(1 << 20)) * 1000 + b"never reached")
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match="unpacks to over the limit of 64 MiB"):
            read_ephemeris(path)
        assert tracemalloc.get_traced_memory()[1] < 8 << 20
    finally:
        tracemalloc.stop()
