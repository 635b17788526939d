"""Segments, events and frames, from a file or a result through to the next file."""

import dataclasses
import re

import numpy as np
import pytest
from pytest import approx

import simkit
from simkit.core.errors import InputError
from simkit.determination.prediction import Prediction
from simkit.dynamics.ephemeris import Event, concatenate
from simkit.dynamics.interpolation import interpolate
from simkit.environment import frames, time
from simkit.environment.orientation import IERS
from simkit.formats.ephemerides import read_ephemeris, write_ephemeris
from tests.formats import made_up
from tests.support import DATA, command, shared

SEGMENTED = ["oem", "oem-xml", "oem-gmat", "stk", "spk"]
BURN = DATA / "faults/api-ephemeris-drops-burn/scenario.toml"


def part(first, last, step=60, **shape):
    t = np.arange(first, last + 1, step)
    return time.after(made_up.START, t), made_up.kepler(t, **shape)


def as_oem(path, *parts):
    texts = []
    for instants, states in parts:
        write_ephemeris(simkit.Ephemeris(instants, states), path, "oem")
        texts.append(path.read_text())
    return "".join(texts)


def spans(ephemeris):
    return [tuple(time.since(made_up.START, each.times[[0, -1]])) for each in ephemeris.segments]


@pytest.mark.parametrize("format", SEGMENTED)
def test_segments_that_meet_jump_or_part_are_kept_with_events(tmp_path, format):
    parts = [part(0, 600), part(600, 1200), part(1200, 1800, axis=7.1e6), part(1801, 2401), part(4000, 4600)]
    events = (Event(int(parts[1][0][3]), 'Docking <&> "ø"\n'), Event(int(parts[2][0][0]), "manoeuvre"))
    written = dataclasses.replace(concatenate(parts), events=events)
    assert len(written) == 54
    write_ephemeris(written, tmp_path / "out", format)
    back = read_ephemeris(tmp_path / "out")
    assert spans(back) == [(0, 600), (600, 1200), (1200, 1800), (1801, 2401), (4000, 4600)]
    assert (list(back.times), back.events) == (list(written.times), events)
    assert back.states == approx(written.states, rel=0, abs=1e-7)


def test_conversion_keeps_segments_a_second_apart(tmp_path):
    assert command("convert", DATA / "faults/oem-segments-bridged/orbit.oem", tmp_path / "out.oem") == 0
    assert (tmp_path / "out.oem").read_text().count("META_START") == 2


def test_a_table_says_what_it_leaves_out(tmp_path, said):
    write_ephemeris(concatenate([part(0, 600), part(601, 1201)]), tmp_path / "out", "csv")
    assert "no place for the boundaries between segments (1)" in said[0]


def test_usable_spans_that_end_between_rows_still_meet(saved, tmp_path, said):
    text = as_oem(tmp_path / "one", part(0, 900), part(300, 1200, axis=7.1e6))
    first, second, rest = text.split("META_STOP")
    edge = "TIME = 2016-12-31T23:40:30\nMETA_STOP"
    found = read_ephemeris(saved(f"{first}USEABLE_STOP_{edge}{second}USEABLE_START_{edge}{rest}"))
    assert spans(found) == [(0, 630), (630, 1200)]
    expected = np.vstack([made_up.kepler([615]), made_up.kepler([645], axis=7.1e6)])
    assert interpolate(found, made_up.START, (0, 1200)).states([615, 645]) == approx(expected, abs=1e-4)
    assert len(said) == sum("interpolated 1 at its ends" in message for message in said) == 2


def test_the_later_of_two_overlapping_segments_holds(saved, tmp_path, said):
    instants, states = part(630, 1230)
    states[:, 0] += 250
    found = read_ephemeris(saved(as_oem(tmp_path / "one", part(0, 1800), (instants, states))))
    assert spans(found) == [(0, 630), (630, 1230), (1230, 1800)]
    t = [600, 645, 1245]
    miss = interpolate(found, made_up.START, (0, 1800)).states(t) - made_up.kepler(t)
    assert miss[:, 0] == approx([0, 250, 0], abs=1e-4)
    assert "differ by up to 2.5e+02 m" in said[0]


@pytest.mark.parametrize("format", [*SEGMENTED, "csv", "sp3"])
def test_the_truths_ephemeris_has_its_burn(tmp_path, format):
    truth, t = simkit.propagate(simkit.load(BURN)), np.arange(3301, 3900, 7.0)
    write_ephemeris(truth.ephemeris, tmp_path / "out", format)
    back = read_ephemeris(tmp_path / "out")
    assert len(back.segments) == 2
    assert abs(interpolate(back, truth.scenario.epoch, (0, 7200)).states(t) - truth.at(t))[:, :3].max() < 0.05
    assert len(truth.to_frame()) == len(truth) == 121


def test_a_predictions_ephemeris_has_its_burn():
    truth = simkit.propagate(simkit.load(BURN))
    covariances = np.tile(np.eye(6), (len(truth), 1, 1))
    prediction = Prediction(
        "a", truth.scenario.epoch, truth.t_s, truth.states, covariances, jumps=(3600.0,), states_at=truth.at
    )
    before, after = prediction.ephemeris.segments
    assert np.linalg.norm(after.states[0] - before.states[-1]) == approx(10)
    assert (len(before.covariances), len(after.covariances), len(prediction.to_frame())) == (61, 60, 121)
    assert before.events == (Event(int(before.times[-1]), "manoeuvre"),)


def test_the_new_formats_from_a_command(tmp_path):
    assert command("propagate", BURN, "--format", "stk,sp3,oem-gmat", "-o", tmp_path) == 0
    table = read_ephemeris(tmp_path / "truth.csv")
    assert len(table) == 121
    for name in ("truth.e", "truth.sp3", "truth.gmat.oem"):
        back = read_ephemeris(tmp_path / name)
        assert (len(back.segments), len(back.events)) == (2, 1)
        assert back.states[-1] == approx(table.states[-1], abs=1e-3)


def test_an_oem_with_uneven_steps_is_written_with_a_warning(tmp_path, said):
    write_ephemeris(read_ephemeris(DATA / "faults/oem-uneven-steps/reboost.oem"), tmp_path / "out", "oem")
    assert "The OEM has uneven steps, from 2 to 240 s" in said[0]


@pytest.mark.parametrize("format", ["csv", "parquet", "oem", "oem-xml", "opm", "stk"])
@pytest.mark.parametrize("frame", ["ECEF", "TEME", "EME2000"])
def test_states_on_other_axes(tmp_path, format, frame):
    written = made_up.orbit(count=12, seed=0)
    write_ephemeris(written, tmp_path / "out", format, frame=frame)
    back = read_ephemeris(tmp_path / "out")
    assert back.states == approx(written.states[: len(back)], rel=0, abs=1e-7)
    if format not in ("csv", "parquet"):
        assert back.covariances[0] == approx(written.covariances[0], rel=1e-9)
    if format in ("csv", "stk"):
        x = frames.from_gcrf(frame.replace("ECEF", "ITRF"), written.times[0], written.states[0], IERS)[0]
        assert f"{x:.16e}".replace(".", "")[:12] in (tmp_path / "out").read_text().replace(".", "")


@pytest.mark.parametrize(("format", "frame"), [("sp3", "TEME"), ("spk", "ITRF"), ("oem", "ECI")])
def test_a_frame_that_a_format_cannot_hold(tmp_path, format, frame):
    with pytest.raises(InputError, match=frame):
        write_ephemeris(made_up.orbit(), tmp_path / "out", format, frame=frame)


def test_the_files_own_frame_wins(tmp_path, said):
    write_ephemeris(made_up.orbit(), tmp_path / "out", "oem")
    assert read_ephemeris(tmp_path / "out", frame="ITRF").states == approx(made_up.orbit().states)
    assert "the frame ITRF was not used" in said[0]


@pytest.mark.parametrize("name", ["ECEF", "ITRF-97", "IGb14", "WGS-84", "EarthFixed"])
def test_names_for_itrf(saved, tmp_path, name):
    write_ephemeris(made_up.orbit(count=9), tmp_path / "out", "oem", frame="ITRF")
    found = read_ephemeris(saved((tmp_path / "out").read_text().replace("ITRF2020", name)))
    assert found.states == approx(made_up.orbit(count=9).states, rel=0, abs=1e-7)


def test_an_oem_keeps_to_the_rules_of_gmats_reader(tmp_path):
    """Version 1.0, UTC, EME2000, no covariance, a degree under 10, and comments only where a block starts."""
    write_ephemeris(made_up.orbit(name="Tromsø", seed=0), tmp_path / "out", "oem-gmat")
    header, meta, data = re.split("META_START\n|META_STOP\n", (tmp_path / "out").read_text())
    assert re.fullmatch(r"CCSDS_OEM_VERS = 1\.0\nCOMMENT .*\nCREATION_DATE = .*\nORIGINATOR = .*\n\n", header)
    stated = dict(line.split(" = ") for line in meta.splitlines())
    wanted = {"REF_FRAME": "EME2000", "TIME_SYSTEM": "UTC", "INTERPOLATION_DEGREE": "7"}
    assert wanted.items() <= stated.items()
    assert re.fullmatch(r"COMMENT .*\n(\S+( \S+){6}\n){100}", data)


@pytest.mark.parametrize("frame", ["GCRF", "ITRF", "TEME"])
def test_xml_against_the_ccsds_schemas(tmp_path, frame):
    etree = pytest.importorskip("lxml.etree")
    schema = etree.XMLSchema(file=str(shared("formats/xsd/ndmxml-2.0.0-master-2.0.xsd")))
    orbit = made_up.orbit(name="<ø & co>", seed=0)
    middle = int(orbit.times[50])
    orbit = dataclasses.replace(orbit, boundaries=((middle, middle),), events=(Event(middle, "a < b"),))
    write_ephemeris(orbit, tmp_path / "out", "oem-xml", frame=frame)
    document = etree.parse(str(tmp_path / "out"))
    assert schema.validate(document), schema.error_log
    assert "xsi" in document.getroot().nsmap
    mantissas = re.findall(r">-?(\d+\.\d+)[e<]", (tmp_path / "out").read_text())
    assert max(map(len, mantissas)) == 16 + 1


@pytest.mark.parametrize(
    "tables", [{"environment": {"iers_data": False}}, {"earth": {"rotation_rate": "7.2921158543e-5 rad/s"}}]
)
def test_an_earth_fixed_table_turns_as_the_scenarios_earth_does(saved, tmp_path, tables):
    position, velocity = [7070922.0, 0, 0], [0, -1587.0, 7435.0]
    row = ",".join(map(str, ["2024-03-01T00:00:00", *position, *velocity, "ITRF"]))
    path = saved(f"time,x_m,y_m,z_m,vx_m_s,vy_m_s,vz_m_s,frame\n{row}\n")
    common = {
        "time": {"start": "2024-03-01T00:00:00", "duration": 600},
        "forces": {"gravity": "point"},
        **tables,
    }
    orbits = {"ephemeris": str(path)}, {"position": position, "velocity": velocity, "frame": "ITRF"}
    by_table, inline = (simkit.propagate(simkit.Scenario(orbit=orbit, **common)) for orbit in orbits)
    assert by_table.states == approx(inline.states, rel=0, abs=1e-6)
    inline.save(tmp_path / "out", ["sp3"])
    assert "PL99   7070.922000" in (tmp_path / "out/truth.sp3").read_text()
