"""Tables of states and GNSS fixes: what they say of their frame, time and units is used, or refused."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import simkit
from simkit.core.text import Source
from simkit.environment import frames
from simkit.environment.orientation import IERS, UniformSpin
from simkit.environment.time import format_time, parse_time
from simkit.formats.options import ReadOptions
from simkit.formats.tabular import axes, ephemeris_table, scalars
from simkit.formats.tabular.clocks import read_times
from simkit.formats.tabular.layout import read_layout
from tests.support import DATA, command

FAULTS = DATA / "faults"
START = parse_time("2024-03-01T00:00:00")
FIRST = [7070922, 0, 0]
STATES = ["time", "x_km", "y_km", "z_km", "vx_km_s", "vy_km_s", "vz_km_s"]
GCRF = 1e3 * np.loadtxt(FAULTS / "spaced-date-table/no_header.txt", usecols=range(4, 10))[:4]
INSTANTS = START + np.arange(4) * 60 * 10**9
WEEK, SECONDS = 2303, 432018  # 2024-03-01 is the Friday of that week, and GPS is 18 s ahead of UTC
XYZ, VELOCITY = "x_m,y_m,z_m", "vx_m_s,vy_m_s,vz_m_s"


def table(header, clock="2024-03-01T00:{k:02}:00", frame="GCRF", unit=1.0, tail=""):
    """The four states on the axes of `frame`, with as many numbers as the header has after its clock."""
    count = header.splitlines()[-1].count(",") - clock.count(",") - tail.count(",")
    lines = [header]
    for k, state in enumerate(frames.from_gcrf(frame, INSTANTS, GCRF, IERS) / unit):
        fields = {"k": k, "unix": 1709251200 + 60 * k, "tow": SECONDS + 60 * k, "day": k / 1440}
        fields |= {"gps": WEEK * 604800 + fields["tow"], "gmat": 30370.5 + fields["day"]}
        lines.append(",".join([clock.format(**fields), *map(repr, state[:count].tolist())]) + tail)
    return "\n".join(lines) + "\n"


def read_with(path, **options):
    return ephemeris_table.read(Source(path), ReadOptions(**options))


def assert_the_orbit(path, **options):
    """Both readers give the four GCRF states at their times."""
    ephemeris, fixes = simkit.read_ephemeris(path, **options), simkit.read_observations(path, **options)
    positions = fixes.take(fixes.types.isin(["x", "y", "z"]))
    assert ephemeris.times == approx(INSTANTS, abs=1000, rel=0)
    assert list(positions.times[::3]) == list(ephemeris.times)
    known = ~np.isnan(ephemeris.states)
    assert ephemeris.states[known] == approx(GCRF[known], abs=1e-3, rel=0)
    assert positions.values == approx(GCRF[:, :3].ravel(), abs=1e-3, rel=0)
    return ephemeris, fixes


@pytest.mark.parametrize(
    "name", ["table-frame-ignored/comment_teme.csv", "table-frame-ignored/heading_ecef.csv"]
)
def test_a_frame_in_a_comment_or_a_heading(name):
    assert simkit.read_ephemeris(FAULTS / name).states[0, :3] == approx(FIRST, abs=0.01)
    assert simkit.read_observations(FAULTS / name).values[:3] == approx(FIRST, abs=0.01)


def test_a_time_scale_in_a_comment(said):
    ephemeris = simkit.read_ephemeris(FAULTS / "table-frame-ignored/comment_itrf.csv")
    assert format_time(ephemeris.times[0]) == "2024-02-29T23:59:42.000"
    # The rows are those of the ECEF file, which is in UTC, so the Earth has turned 18 s less.
    assert ephemeris.states[0, :2] == approx([7070915.9, -7070922 * 7.292115e-5 * 18], abs=0.2)
    assert not said


def test_earth_fixed_fixes_are_read_and_fitted():
    path = FAULTS / "itrf-fixes-refused/fixes.csv"
    fixes = simkit.read_observations(path)
    assert len(fixes) == 63 and fixes.values[:3] == approx(FIRST, abs=0.01)
    scenario = simkit.load(path.with_name("fit.toml")).updated({"tracking.position.sigma": 10})
    fit = simkit.estimate(scenario, path)
    assert fit.converged and fit.state[:3] == approx(FIRST, abs=20)


@pytest.mark.parametrize(
    ("name", "epoch"),
    [("unix.csv", None), ("renamed.csv", None), ("renamed.csv", "1970-01-01"), ("renamed.csv", "2024-03-01")],
)
def test_unix_time_by_its_size(name, epoch, said):
    ephemeris = simkit.read_ephemeris(FAULTS / "unix-time-29-s" / name, epoch=epoch and parse_time(epoch))
    assert list(ephemeris.times[:4]) == list(INSTANTS)
    assert "for Unix time" in said[0]


def test_gmats_day_count(said, saved):
    (path,) = (FAULTS / "gmat-mjd-1941").iterdir()
    assert simkit.read_ephemeris(path, columns=["gmat_mjd_utc", *STATES[1:]]).times[0] == START
    assert not any("1957" in message for message in said)
    assert simkit.read_ephemeris(path, columns=["mjd", *STATES[1:]]).times[0] == START
    assert any("1957" in message and "GMAT" in message for message in said)
    early = parse_time("1942-01-11T12:00:00")
    assert simkit.read_ephemeris(path, columns=["mjd", *STATES[1:]], epoch=early).times[0] == early
    simkit.read_observations(saved("jd,range_m\n2430370.5,1\n"))
    assert "before the first satellite" in said[-1]


@pytest.mark.parametrize("path", sorted((FAULTS / "spaced-date-table").iterdir()), ids=lambda path: path.name)
@pytest.mark.parametrize("columns", [None, STATES])
def test_dates_with_spaces_and_stk_reports(path, columns):
    ephemeris = simkit.read_ephemeris(path, columns=columns)
    assert (len(ephemeris), ephemeris.times[0]) == (21, START)
    assert ephemeris.states[0] == approx([*FIRST, 0, -1071.410, 7435.068], abs=1e-6)


def stk(axes_name, frame):
    rows = (
        table(",".join(STATES), "1 Mar 2024 00:{k:02}:00.000", frame, 1e3)
        .replace(",", "    ")
        .split("\n", 1)[1]
    )
    heads = ["Time (UTCG)", *(f"{k} (km)" for k in "xyz"), *(f"v{k} (km/sec)" for k in "xyz")]
    title = f"{'6 Aug 2025 03:30:16':>100}\nSatellite-Demo:  {axes_name} Position & Velocity\n\n\n"
    return title + "    ".join(heads) + "\n" + "    ".join(["-" * 9] * 7) + "\n" + rows


def rtklib(clock):
    rows = table("t," + XYZ + ",q,s,s,s", clock, "ITRF", tail=",5,2.0,2.0,2.0").split("\n", 1)[1]
    header = (
        "% (x/y/z-ecef=WGS84,Q=1:fix)\n%  GPST   x-ecef(m)  y-ecef(m)  z-ecef(m)  Q  sdx(m)  sdy(m)  sdz(m)\n"
    )
    return header + rows.replace(",", "  ")


def long_table(frame, prefix=""):
    wide = pd.DataFrame(
        frames.from_gcrf(frame, INSTANTS, GCRF, IERS), columns=["x", "y", "z", "vx", "vy", "vz"]
    )
    wide = wide.add_prefix(prefix).assign(gps_week=WEEK, tow=SECONDS + 60 * np.arange(4))
    return wide.melt(["gps_week", "tow"], var_name="type")


GMAT = ",".join(f"Sat.EarthFixed.{axis}" for axis in ("X", "Y", "Z", "VX", "VY", "VZ"))
SAME = {
    **{
        remark: table(f"{remark}\ntime,{XYZ},{VELOCITY}", frame=frame)
        for remark, frame in {
            "# REF_FRAME = ITRF2014": "ITRF",
            "% Coordinate system: Earth-fixed (WGS 84)": "ITRF",
            "# Satellite: DEMO, frame: ECI (J2000)": "EME2000",
            "Reference frame,True of Date,,": "TOD",
            "# axes = MOD": "MOD",
            "# frame: True Equator Mean Equinox": "TEME",
            "DEMO-1 ephemeris in TEME": "TEME",
            "# converted from TEME to ECEF": "ITRF",
            "# WGS84 positions": "ITRF",
            "# frame: ICRF/J2000": "GCRF",
            "# fixed step; WGS84 gravity; seconds since J2000; TT&C by Svalbard": "GCRF",
            "# the clock is synchronised to GPS time; TAI-UTC = 37 s": "GCRF",
        }.items()
    },
    **{
        header: table(f"utc,{header}", frame="ITRF")
        for header in (
            "ecef_x_m,ecef_y_m,ecef_z_m,ecef_vx_mps,ecef_vy_mps,ecef_vz_mps",
            "X_ECEF_m,Y_ECEF_m,Z_ECEF_m,VX_ECEF_mps,VY_ECEF_mps,VZ_ECEF_mps",
            "xecef,yecef,zecef",
            "ecefX,ecefY,ecefZ,ecefVX,ecefVY,ecefVZ",
            "Pos X ITRF [m],Pos Y ITRF [m],Pos Z ITRF [m],Vel X [m/s],Vel Y [m/s],Vel Z [m/s]",
            "gps_pos_wgs84_x,gps_pos_wgs84_y,gps_pos_wgs84_z",
            "x (ECEF; m),y (ECEF; m),z (ECEF; m)",
        )
    },
    **{
        f"{header} {clock}": table(f"{header},{XYZ}", clock)
        for header, clock in (
            ("gps_week,gps_seconds", "2303,{tow}"),
            ("GPS Week,TOW (s)", "2303,{tow}.000"),
            ("week,iTOW", "2303,{tow}000"),
            ("wn,seconds_of_week", "2303,{tow}"),
            ("week,seconds", "2303,{tow}"),
            ("week,time", "2303,{tow}"),
            ("timestamp,gps_week,tow_ms", "2024-03-01T00:{k:02}:02,2303,{tow}000"),
            ("gps_seconds", "{gps}"),
            ("gps_week,gps_time", "2303,{gps}"),
            ("time_gps", "{gps}"),
            ("unix_time", "{unix}"),
            ("Posix_Time", "{unix}.0"),
            ("unix_ms", "{unix}000"),
            ("timestamp", "{unix}000000000"),
            ("timestamp_ms", "{unix}000"),
            ("date,unixtime", "2024-03-01,{unix}"),
            ("time,unix_time", "{k},{unix}"),
            ("date,GPST", "2024-03-01,00:{k:02}:18"),
            ("time", "2024-03-01T00:{k:02}:37 TAI"),
            ("Time (TAIG)", "1 Mar 2024 00:{k:02}:37"),
            ("Sat.A1Gregorian", "01 Mar 2024 00:{k:02}:37.0343817"),
            ("# times are in GPS\ntime", "2024-03-01T00:{k:02}:18"),
            ("# Time scale: TAI\ntime", "2024-03-01T00:{k:02}:37"),
            ("# frame=GCRF time_system=GPS\ntime", "2024-03-01T00:{k:02}:18"),
            ("# Time system GPS\ntime", "2024-03-01T00:{k:02}:18"),
            ("# frame: gcrf; time: gps\ntime", "2024-03-01T00:{k:02}:18"),
            ("time,timescale", "2024-03-01T00:{k:02}:18,GPST"),
            ("Orbit of DEMO (TAI)\ntime", "2024-03-01T00:{k:02}:37"),
        )
    },
    "gmat report": table(f"Sat.UTCModJulian,{GMAT}", "{gmat:.11f}", "ITRF", 1e3).replace(",", "   "),
    "units in a comment": table("# units: km, km/s\ntime,x,y,z,vx,vy,vz", unit=1e3),
    "units by size": table("time,x,y,z,vx,vy,vz", unit=1e3),
    "row of units": table(
        "time,x,y,z,vx,vy,vz\nGPS,km,km,km,km/s,km/s,km/s", "2024-03-01T00:{k:02}:18", unit=1e3
    ),
    "two frames": table("time,ecef_x,ecef_y,ecef_z,eci_x,eci_y,eci_z", frame="ITRF", tail=",1,2,3"),
    "stk fixed": stk("Fixed", "ITRF"),
    "stk teme": stk("TEMEOfDate", "TEME"),
    "stk j2000": stk("J2000", "EME2000"),
    "rtklib": rtklib("2024/03/01 00:{k:02}:18.000"),
    "rtklib weeks": rtklib("2303 {tow}.000"),
    "long": long_table("ITRF").assign(frame="ECEF").to_csv(index=False),
    "long with framed types": long_table("TEME", "teme_").to_csv(index=False),
}


@pytest.mark.parametrize("variant", SAME)
def test_every_way_of_saying_it_gives_the_same_orbit(saved, variant):
    assert_the_orbit(saved(SAME[variant]))


PLAIN = table(f"time,{XYZ}")
REFUSED = {
    "line 1 gives the frame TEME, but line 2 gives ITRF": "# frame: TEME\n# frame: ITRF\n" + PLAIN,
    "gives the frame TEME, but line 7 gives ITRF": f"# frame: TEME\n{PLAIN}# frame: ITRF\n",
    "name of x gives the frame ITRF, but line 1 gives ECI": "# frame: ECI\n"
    + table("time,ecef_x,ecef_y,ecef_z"),
    "mentions the frames ITRF and TEME": "# TEME or ITRF\n" + PLAIN,
    "'ECLIPJ2000' is not supported": "# frame: ECLIPJ2000\n" + PLAIN,
    "'Ecliptic' is not supported": "Ecliptic of J2000.0\n" + PLAIN,
    "'Body' is not supported": "# frame = Body\n" + PLAIN,
    "'centred on MOON' is not supported": "# CENTER_NAME = MOON\n# REF_FRAME = ICRF\n" + PLAIN,
    "'LunaFixed' is not supported": table("time," + GMAT.replace("Earth", "Luna")),
    "gives the time scale UTC, but line 1 gives GPS": "# time_system = GPS\n" + table(f"utc,{XYZ}"),
    "cannot read UT1 times": "# time system: UT1\n" + PLAIN,
    "cannot read UTC.2 times": "# time zone: UTC+2\n" + PLAIN,
    "may have rolled over": table(f"week,tow,{XYZ}", "255,{tow}"),
    "name the column tow_ms": table(f"week,tow,{XYZ}", "2303,{tow}000"),
    "no week for its time of week": table(f"tow,{XYZ}", "{tow}"),
    "The unit is missing": table("time,x,y,z", unit=0.01),
    "give `columns`": "2024-03-01T00:00:00,7000,1,2,3,4,5\n2024-03-01T00:01:00,7100,1,2,3,4,5\n",
    "holds no fix": f"time,{XYZ}\n2024-03-01T00:00:00,0,0,0\n",
    "missing": f"time,{XYZ},frame\n2024-03-01T00:00:00,7e6,,0,ITRF\n",
}


@pytest.mark.parametrize("read", [simkit.read_ephemeris, simkit.read_observations])
@pytest.mark.parametrize("reason", REFUSED)
def test_refusal_names_the_cause(saved, reason, read):
    with pytest.raises(simkit.InputError, match=reason):
        read(saved(REFUSED[reason]))


def test_fixes_that_were_turned_are_not_turned_again(saved, tmp_path):
    header = f"time,{XYZ},coordinate_system,coord_frame"
    _, fixes = assert_the_orbit(saved(table(header, frame="ITRF", tail=",ECEF,ITRF")))
    simkit.write_observations(fixes, tmp_path / "again.csv", "csv")
    assert_the_orbit(tmp_path / "again.csv")


def test_positions_serve_without_velocities_of_unknown_unit(saved, said):
    path = saved(table(f"utc,{XYZ},vx,vy,vz", tail=",1,2,3"))
    assert list(simkit.read_observations(path).types) == ["x", "y", "z"] * 4
    assert "not read as measurements: 'vx', 'vy', 'vz'" in said[-1]
    with pytest.raises(simkit.InputError, match="'vx': The unit is missing"):
        simkit.read_ephemeris(path)


def test_the_frame_option_serves_a_file_that_names_none(saved, said):
    path = saved(table(f"utc,{XYZ},{VELOCITY}", frame="ITRF"))
    assert read_with(path, frame="ECEF").states == approx(GCRF, abs=1e-6)
    assert not said
    assert simkit.read_observations(path, frame="itrf").values[:3] == approx(FIRST, abs=1e-6)
    with pytest.raises(simkit.InputError, match="line 1 gives the frame TEME, but `frame` gives ITRF"):
        simkit.read_observations(saved("# frame: TEME\n" + PLAIN), frame="ITRF")
    with pytest.raises(simkit.InputError, match="'galactic' is not supported"):
        simkit.read_observations(path, frame="galactic")


def test_a_scenario_names_the_frame_of_its_fixes(saved):
    path = saved(
        (FAULTS / "itrf-fixes-refused/fixes.csv").read_text().replace(",frame", "").replace(",ITRF", "")
    )
    changes = {"observations.frame": "ecef", "tracking.position.sigma": 10}
    scenario = simkit.load(FAULTS / "itrf-fixes-refused/fit.toml").updated(changes)
    assert scenario.observations.frame == "ITRF"
    assert simkit.estimate(scenario, path).state[:3] == approx(FIRST, abs=20)


def test_what_is_assumed_is_said(saved, said):
    simkit.read_ephemeris(saved(table("time,x,y,z")))
    for message, words in zip(said, ("took UTC", "took m,", "took GCRF"), strict=True):
        assert words in message


def test_fixes_turn_with_the_callers_earth(saved):
    path = saved(f"utc,ecef_x_m,ecef_y_m,ecef_z_m,{VELOCITY}\n2024-03-01T00:00:10,7e6,0,0,0,0,0\n")
    spin = UniformSpin(np.pi / 20 / 100, START - 990 * 10**9)  # a quarter of a turn by then
    assert simkit.read_observations(path, orientation=spin).values[:3] == approx([0, 7e6, 0], abs=1e-6)
    assert simkit.read_ephemeris(path, orientation=spin).states[0, 3:] == approx(
        [-7e6 * np.pi / 2000, 0, 0], abs=1e-6
    )


def test_velocities_and_sigmas_turn_with_the_positions(saved):
    rows = long_table("ITRF")
    rows["sigma"] = rows["type"].map({"x": 3, "y": 3, "z": 3, "vx": 0.1, "vy": 0.2, "vz": 0.3})
    options = ReadOptions(frame="ITRF")
    layout = read_layout(Source(saved(rows.to_csv(index=False))), options, {"value"}, "")
    turned = axes.to_gcrf(layout, read_times(layout, None).instants, scalars.read_long(layout), options)
    assert approx(GCRF, abs=1e-6) == turned.values.reshape(6, 4).T
    assert (turned.sigmas[:12] == 3).all()
    cosine, sine = np.array([6600.453642, 2536.074956]) / 7070.9027  # of the Earth's angle at the first fix
    expected = np.hypot(0.1 * cosine, 0.2 * sine), np.hypot(0.1 * sine, 0.2 * cosine), 0.3
    assert turned.sigmas[12::4] == approx(expected, abs=1e-5)


def test_rows_with_no_fix_are_skipped(saved, said):
    header = "gps_week,tow,ecef_x_m,ecef_y_m,ecef_z_m,fix_type,sol_status,pos_sigma_m"
    lines = table(header, "2303,{tow}", "ITRF", tail=",3,SOL_COMPUTED,2.5").splitlines()
    lines[1:1] = ["0,0,0,0,0,0,COLD_START,0", ",,,,,,,9"]
    lines[4:4] = [
        "2303,432020,nan,nan,nan,3,,",
        "2303,432030,6378137,0,0,0,,1",
        "2303,432040,7e6,1,1,3,INSUFFICIENT_OBS,1",
    ]
    _, fixes = assert_the_orbit(saved("\n".join(lines)))
    assert (fixes.sigmas == 2.5).all()
    assert len(said) == 1 and "line 2: skipped 5 row(s) with no fix" in said[0]


def test_a_long_table_may_have_gaps_too(saved):
    rows = long_table("ITRF")
    gaps = [
        rows[rows["tow"] == SECONDS].assign(gps_week=0, tow=tow, value=value)
        for tow, value in ((0, 0), (1, np.nan))
    ]
    assert_the_orbit(saved("# frame = ITRF\n" + pd.concat([*gaps, rows]).to_csv(index=False)))


def test_an_epoch_settles_a_rolled_over_week_and_a_bare_count(saved):
    assert_the_orbit(saved(table(f"week,tow,{XYZ}", "255,{tow}")), epoch=parse_time("2022-01-01"))
    assert_the_orbit(saved(table(f"time,{XYZ}", "{gps}")), epoch=START)


def test_a_count_of_seconds_keeps_its_nanoseconds_and_skips_leap_seconds(saved):
    found = simkit.read_observations(saved("unix_time,range_m\n1483228799.123456789,1\n1483228800,1\n"))
    assert list(found.times) == [parse_time("2016-12-31T23:59:59.123456789"), parse_time("2017-01-01")]


def test_the_coordinates_of_a_site_are_no_fixes(saved):
    header = "# frame: ITRF\ntime,range_km,ecef_x_m,ecef_y_m,ecef_z_m,week,status\n"
    text = header + "2024-03-01T00:00:00,1,4e6,3e6,4e6,9,no\n"
    found = simkit.read_observations(saved(text))
    assert list(found.types) == ["range"]
    assert list(found.labels) == ["ecef_x_m", "ecef_y_m", "ecef_z_m", "week", "status"]


def test_right_ascension_and_declination_of_date(saved):
    """Precession moves the equinox's point by 46.12 and 20.04 arcseconds a year."""
    found = simkit.read_observations(
        saved("# frame: mean of date\ntime,ra_deg,dec_deg\n2010-01-01T00:00:00,0,0\n")
    )
    assert np.degrees(found.values) * 3600 == approx([1296000 - 461.2, -200.4], abs=0.1)


@pytest.mark.parametrize("name", ["truth", "history", "observations", "residuals"])
def test_our_own_tables_are_read_with_no_warning(name, tmp_path, said, capsys):
    path = DATA / f"stored/format-1/run/{name}.csv"
    assert command("convert", path, tmp_path / "out.parquet") == 0
    read = simkit.read_ephemeris if name in ("truth", "history") else simkit.read_observations
    ours, again = pd.read_csv(path), read(tmp_path / "out.parquet").to_frame()
    column = "x_m" if "x_m" in ours else "value"
    assert list(again["time"]) == list(ours["time"]) and again[column].to_numpy() == approx(
        ours[column], rel=1e-15
    )
    assert not said and not capsys.readouterr().err


def test_a_saved_prediction_is_read(tmp_path):
    prediction = simkit.read_estimate(DATA / "stored/format-1/run").predict([0, 600, 1200])
    prediction.to_frame().to_csv(tmp_path / "prediction.csv")
    assert (simkit.read_ephemeris(tmp_path / "prediction.csv").states == prediction.states).all()


def test_the_samples_of_a_data_set_are_not_mixed(saved):
    truth = pd.read_csv(DATA / "stored/format-1/run/truth.csv")
    path = saved(pd.concat([truth.assign(sample=0), truth.assign(sample=1, x_m=7e6)]).to_csv(index=False))
    with pytest.raises(simkit.InputError, match="holds 2 objects"):
        simkit.read_ephemeris(path)
    assert (simkit.read_ephemeris(path, object="1").states[:, 0] == 7e6).all()
