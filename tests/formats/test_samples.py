"""Third-party files, against the numbers that they print and the figures in their READMEs."""

import numpy as np
import pytest
from astropy import units
from astropy.coordinates import FK5, ICRS, SkyCoord
from pytest import approx
from sgp4.api import Satrec

from simkit.core.errors import InputError
from simkit.environment import frames
from simkit.environment.orientation import IERS
from simkit.environment.time import SECOND, parse_time
from simkit.formats.catalogue import pick, read_catalogue
from simkit.formats.ephemerides import read_ephemeris
from simkit.formats.observations import read_observations
from simkit.formats.tle import format_tle, parse_tles
from tests.support import shared


def tdm(name, **options):
    return read_observations(shared(f"formats/tdm/{name}"), **options)


def of(observations, kind):
    frame = observations.to_frame()
    return frame[frame["type"] == kind]


def from_j2000(ascension, declination):
    turned = SkyCoord(ascension * units.deg, declination * units.deg, frame=FK5()).transform_to(ICRS())
    return approx([turned.ra.deg, turned.dec.deg], abs=0.03 / 3600)  # FK5 is within 30 mas of EME2000


@pytest.mark.parametrize("name", ["TDMExample2.txt", "TDMExample2.xml"])
def test_received_frequency_with_offset(name):
    first = of(tdm(name), "doppler").iloc[0]
    assert first["value"] == approx(32021035200.0 - 409.2735 - 32023442781.733, abs=1e-5)
    assert first["time"] == "2005-06-08T17:41:00.500"  # the end of a count tagged at its middle
    assert list(first[["site", "path", "frequency_hz", "count_interval_s"]]) == [
        "DSS-25",
        "one-way",
        32023442781.733,
        1,
    ]


@pytest.mark.parametrize("extension", ["txt", "xml"])
@pytest.mark.parametrize(
    ("name", "reason"),
    [
        ("TDMExample4", "RANGE in RANGE_UNITS RU"),
        ("TDMExample6", "relay PATH 1,2,3,2,1"),
        ("TDMExampleAllKeywordsSequential", "DOPPLER_INSTANTANEOUS tagged at transmission"),
    ],
)
def test_tdm_with_nothing_to_use_says_why(name, extension, reason):
    with pytest.raises(InputError, match=reason):
        tdm(f"{name}.{extension}")


@pytest.mark.parametrize("name", ["TDMExample8.txt", "TDMExample8.xml", "tdm_e8.kvn"])
def test_integrated_doppler_and_angles(name, said):
    observations = tdm(name)
    first = of(observations, "range_rate").iloc[0]
    assert (first["site"], first["value"], first["count_interval_s"]) == ("WHM1", approx(-885.640091), 1)
    assert of(observations, "azimuth")["value"].iloc[0] == approx(99.5320425, abs=1e-12)
    assert "ANGLE_TYPE XSYE" in said[-1]
    if name == "tdm_e8.kvn":
        assert of(observations, "range")["value"].iloc[0] == approx(40016524.895367, abs=1e-6)
    else:
        assert "beyond any Earth orbit" in said[-1]
        assert of(observations, "range").empty


def test_optical_tdm(said):
    assert len(tdm("tdm_e16.kvn")) == 12
    assert "names 2 objects" in said[-1]
    track = tdm("tdm_e16.kvn", object="track number 003")
    assert len(track) == 6
    assert np.degrees(track.values[:2]) == from_j2000(335.1698333, -17.7212861)


def test_radar_tdm_with_a_correction_to_add(said):
    assert of(tdm("tdm_e17.kvn"), "range")["value"].iloc[0] == approx(2806789.6, abs=1e-6)
    assert "give `round_trip`" in said[0]
    assert of(tdm("tdm_e17.kvn", round_trip="full"), "range")["value"].iloc[0] == approx(1403394.8, abs=1e-6)


@pytest.mark.parametrize("name", ["OEMExample1.txt", "OEMExample3.txt", "OEMExample3.xml"])
def test_mars_is_not_the_earth(name):
    with pytest.raises(InputError, match="MARS BARYCENTER"):
        read_ephemeris(shared(f"formats/oem/{name}"))


OSPREY = [6503.514, 1239.647, -717.49, -0.87316, 8.74042, -4.191076]


@pytest.mark.parametrize(
    ("name", "frame", "first", "state"),
    [
        ("oem/OEMExample5.txt", "GCRF", "2017-04-11T22:31:43.121856", [2906.2752178573, 4076.3580691129]),
        (
            "oem/ISS.resampled.truncated.txt",
            "EME2000",
            "2022-01-17T12:00",
            [545.284043961596, 4217.45741999061],
        ),
        ("opm/OPMExample1.txt", "ITRF", "1998-12-18T14:28:15.1172", OSPREY),
        ("opm/OPMExample2.txt", "TOD", "2006-06-03T00:00", [6655.9942, -40218.5751, -82.9177, 3.11548208]),
        ("opm/OPMExample3.txt", "TOD", "1998-12-18T14:28:15.1172", OSPREY),
    ],
)
def test_orbit_messages(name, frame, first, state):
    ephemeris = read_ephemeris(shared(f"formats/{name}"))
    assert ephemeris.times[0] == parse_time(first)
    as_given = frames.from_gcrf(frame, ephemeris.times[:1], ephemeris.states[0], orientation=IERS)
    assert as_given[: len(state)] / 1e3 == approx(state, abs=1e-9)


def test_opm_covariance_and_frozen_frame(said):
    covariance = read_ephemeris(shared("formats/opm/OPMExample3.txt")).covariances[0]
    assert np.trace(covariance[:3, :3]) == approx(333.1349476038534 + 678.2421679971363 + 323.1931992380369)
    frozen = read_ephemeris(shared("formats/opm/OPMExample3.xml"))
    assert frozen.times[0] == parse_time("1996-12-18T14:28:15.1172")
    assert frames.from_gcrf(
        "TOD", parse_time("1998-12-18T14:28:15.1172"), frozen.states[0], orientation=IERS
    ) / 1e3 == approx(OSPREY)
    assert "not positive semi-definite" in said[-1]


@pytest.mark.parametrize(
    ("name", "count", "number", "epoch", "motion", "bstar"),
    [
        ("OMMExample1.txt", 1, 23581, "2007-03-05T10:34:41.4264", 1.00273272, 1e-4),
        ("OMMExample2.xml", 1, 23581, "2007-03-05T10:34:41.4264", 1.00273272, 1e-4),
        ("celestrak_45018.kvn", 1, 45018, "2020-12-29T11:59:56.951808", 15.27990594, 0.83483e-4),
        ("celestrak_sample.xml", 1, 5, "2020-10-13T04:52:48.47232", 10.84869164, -0.22483e-4),
        ("celestrak_stations.csv", 27, 25544, "2024-05-09T08:48:19.938816", 15.51043222, 0.27777e-3),
        ("celestrak_stations.json", 27, 25544, "2024-05-09T08:48:19.938816", 15.51043222, 0.27777e-3),
    ],
)
def test_omm(name, count, number, epoch, motion, bstar):
    catalogue = read_catalogue(shared(f"formats/omm/{name}"))
    found = pick(catalogue, number)
    assert (len(catalogue), found.epoch, found.mean_motion_rev_day, found.bstar) == (
        count,
        parse_time(epoch),
        motion,
        bstar,
    )


def test_omm_gives_the_tle_that_space_track_gives():
    path = shared("formats/omm/spacetrack_45018.json")
    lines = format_tle(read_catalogue(path)[0]).splitlines()
    assert [f'{line}"' in path.read_text() for line in lines] == [True] * 3


def test_every_tle_agrees_with_the_sgp4_library():
    paths = [*shared("formats/tle").glob("*.tle"), *shared("data").glob("*/*.tle")]
    assert len(paths) >= 8
    for path in paths:
        lines = [line for line in path.read_text().splitlines() if line[:2] in ("1 ", "2 ")]
        for elements, one, two in zip(read_catalogue(path), lines[::2], lines[1::2], strict=True):
            theirs = Satrec.twoline2rv(one, two)
            day_later = theirs.jdsatepoch + 1, theirs.jdsatepochF
            assert elements.satrec().sgp4(*day_later)[1] == approx(theirs.sgp4(*day_later)[1], abs=1e-5)
            assert parse_tles(format_tle(elements)) == [elements]


def test_amateur_doppler():
    options = {"columns": ["mjd", "frequency_hz", "skip", "site"], "frequency": 437.175e6}
    first = (
        read_observations(shared("data/doppler/atl1_20191206T201930_site0000.dat"), **options)
        .to_frame()
        .iloc[0]
    )
    assert list(first[["time", "site", "type", "value"]]) == [
        "2019-12-06T20:16:35.817600",
        "0000",
        "doppler",
        6800,
    ]
    for path in shared("data/doppler").glob("*.dat"):
        lines = path.read_text().splitlines()
        assert len(read_observations(path, **options)) == len(set(lines))
        assert len(read_observations(path, **options, keep_repeats=True)) == len(lines)


def test_iod():
    observations = read_observations(shared("data/optical/37386.iod"))
    assert (len(observations), set(observations.sites)) == (58, {"4171", "4172", "8336"})
    assert observations.times[0] == parse_time("2019-05-01T21:32:35.845")
    declination = 70 + 25.85 / 60
    first = np.degrees(observations.values[:2])
    assert first[1] == approx(declination, abs=0.03 / 3600)
    assert first[0] == approx(15 * (20 + 8.223 / 60), abs=0.1 / 3600)
    arcminutes = 60 * np.degrees(observations.sigmas)
    assert arcminutes[:2] == approx([0.3 / np.cos(np.radians(declination)), 0.3])
    assert arcminutes[[-3, -1]] == approx([20, 3])


def test_w3b():
    observations = read_observations(shared("data/w3b/W3B.aer"))
    assert dict(observations.types.value_counts()) == {"range": 182, "azimuth": 339, "elevation": 339}
    assert list(observations.to_frame()["value"][:3]) == approx([38014948.8, 211.1446, 43.4099], rel=1e-14)
    assert list(observations.sites[:2]) == ["Uralla", "Kumsan"]


def test_course_tables():
    statod = read_observations(
        shared("data/statod/ObsData.txt"), epoch=0, columns=["t_s", "site", "range_m", "range_rate_m_s"]
    )
    assert dict(statod.sites.value_counts()) == {"101": 246, "337": 280, "394": 244}
    assert (list(statod.values[:2]), statod.times[-1]) == ([3804667.985855, -1050.874546927], 18340 * SECOND)
    columns = ["year", "month", "day", "hour", "minute", "second", "azimuth_deg", "elevation_deg", "range_km"]
    kaena = read_observations(shared("data/kaena/pass_next8.txt"), columns=columns).to_frame()
    assert list(kaena["value"][:3]) == approx([1512085, 84.3708, 28.356], rel=1e-14)
    assert (set(kaena["site"]), kaena["time"][0]) == ({""}, "1995-01-29T02:40:39.000")
    for name, rows in (("mar23_6d", 2570), ("mar23_1d", 435), ("feb01_6h", 113)):
        apparent = read_observations(shared(f"data/leo-apparent/{name}_obs.csv"), epoch=0)
        assert len(apparent) == 2 * rows
    assert apparent.values[:2] == approx([1337059.3600038083, -541.9123065663735], rel=1e-15)


@pytest.mark.parametrize(
    ("name", "satellite", "count", "first", "position"),
    [
        (
            "gnss_code_20181230_24h",
            "G05",
            289,
            "2018-12-29T23:59:42",
            [-10433168.025, 11384952.341, 21493059.514],
        ),
        (
            "ilrsa.orb.lageos2.160319.v35",
            None,
            5040,
            "2016-03-13T00:00",
            [2505232.029, -10564815.741, -5129314.404],
        ),
        (
            "asi.orb.etalon2.171209.v70",
            None,
            673,
            "2017-12-03T00:00",
            [-1280448.199, 11312455.428, 22836755.431],
        ),
        (
            "sentinel3a_20181224_48h",
            None,
            2881,
            "2018-12-24T21:55:23",
            [-4380408.826, 769413.868, -5647173.482],
        ),
    ],
)
def test_precise_orbits(name, satellite, count, first, position):
    ephemeris = read_ephemeris(shared(f"data/precise-orbits/{name}.sp3"), object=satellite)
    assert (len(ephemeris), ephemeris.times[0]) == (count, parse_time(first))
    assert frames.from_gcrf("ITRF", ephemeris.times[:1], ephemeris.states[0, :3], orientation=IERS) == approx(
        position, abs=1e-6
    )
    if satellite:
        assert np.isnan(ephemeris.states[:, 3:]).all()
    else:
        slope = np.polynomial.polynomial.polyfit(
            ephemeris.t_s[:9] - ephemeris.t_s[4], ephemeris.states[:9, :3], 8
        )[1]
        assert ephemeris.states[4, 3:] == approx(slope, abs=2e-3)


def test_position_fixes_need_one_satellite():
    path = shared("data/precise-orbits/gnss_code_20181230_24h.sp3")
    with pytest.raises(InputError, match="G01, G05, G12, E14"):
        read_observations(path)
    fixes = read_observations(path, object="e14")
    assert (len(fixes), list(fixes.types[:3]), set(fixes.sites)) == (3 * 289, ["x", "y", "z"], {""})
    assert np.linalg.norm(fixes.values[:3]) == approx(
        np.linalg.norm([14289592.871, 4021485.603, 18039977.443])
    )
