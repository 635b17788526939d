"""TDMs as stations write them, and ours against the CCSDS schema."""

import re

import numpy as np
import pytest
from pytest import approx

from simkit.core.errors import InputError, SimkitWarning, collect_warnings
from simkit.environment.time import parse_time
from simkit.formats.ccsds import tdm_keywords
from simkit.formats.observations import read_observations, write_observations
from simkit.measurements.observables import TYPE_UNITS
from simkit.measurements.observations import Observations
from tests.formats import made_up
from tests.support import DATA, shared

pytestmark = pytest.mark.filterwarnings("ignore::simkit.SimkitWarning")
FAULTS = DATA / "faults"
UP, DOWN = 2.21e9, 2.4e9  # in the ratio 221 to 240
TWO_WAY = {"PATH": "1,2,1", "TURNAROUND_NUMERATOR": 240, "TURNAROUND_DENOMINATOR": 221}
AT = "2020-01-01T12:{:02d}:{:02d}"


def segment(*data, **meta):
    """Each datum is a keyword, its seconds after noon, and its value."""
    meta = {"TIME_SYSTEM": "UTC", "PARTICIPANT_1": "GS", "PARTICIPANT_2": "SAT"} | meta
    stated = [f"{key} = {value}" for key, value in meta.items()]
    lines = [f"{key} = {AT.format(*divmod(second, 60))} {value}" for key, second, value in data]
    return ["META_START", *stated, "META_STOP", "DATA_START", *lines, "DATA_STOP"]


def sent(*steps, **meta):
    return segment(*(("TRANSMIT_FREQ_1", *step) for step in steps), **meta)


def received(*rows, **meta):
    return segment(*(("RECEIVE_FREQ_1", *row) for row in rows), **TWO_WAY | meta)


@pytest.fixture
def read(tmp_path):
    """A function that gives the values in a TDM of some segments, and its warnings."""

    def values(*segments, **options):
        path = tmp_path / "pass.tdm"
        path.write_text("\n".join(["CCSDS_TDM_VERS = 2.0", *(line for each in segments for line in each)]))
        with collect_warnings() as said:
            return read_observations(path, **options).values.tolist(), " ".join(said)

    return values


@pytest.mark.parametrize("given", [False, True])
@pytest.mark.parametrize(
    ("name", "frequencies", "shift"),
    [("two_segments", [2.05e9, 2.050001e9], 500), ("constant", [UP, UP], 0), ("stepped", [UP, UP + 2210], 0)],
)
def test_an_uplink_in_a_segment_of_its_own(name, frequencies, shift, given, tmp_path):
    path = FAULTS / f"tdm-uplink-own-segment/{name}.tdm"
    found = read_observations(path, frequency=frequencies[0] if given else None)
    write_observations(found, tmp_path / "again.xml", "tdm-xml")
    for each in (found, read_observations(tmp_path / "again.xml")):
        assert each.values == approx([shift, shift], abs=1e-3)
        assert each.labels["frequency_hz"].tolist() == frequencies


def test_the_uplink_is_found_by_name_wherever_it_stands(read):
    renumbered = segment(("TRANSMIT_FREQ_2", 0, UP), PARTICIPANT_1="SAT", PARTICIPANT_2="GS", PATH="2,1")
    strangers = (
        sent((5, UP + 221), PARTICIPANT_1="OTHER SITE"),
        sent((6, UP + 442), PARTICIPANT_2="OTHER SAT"),
        sent((7, 7.2e9)),
    )
    assert read(received((60, DOWN + 7)), *strangers, renumbered) == (approx([7], abs=1e-5), "")


def test_a_satellite_s_beacon_serves_every_site(read):
    beacon = segment(("TRANSMIT_FREQ_2", 0, 437e6), PATH="2,1")
    heard = segment(("RECEIVE_FREQ", 9, 437e6 + 30), PATH="2,1", PARTICIPANT_1="ELSEWHERE")
    assert read(beacon, heard) == ([30], "")


def test_a_correction_belongs_to_the_segment_that_states_the_uplink(read):
    uplink = sent((0, UP - 221), CORRECTION_TRANSMIT=221, CORRECTIONS_APPLIED="NO")
    assert read(uplink, received((60, DOWN)))[0] == approx([0], abs=1e-5)


def test_rows_that_a_step_may_have_touched_are_skipped(read):
    uplink = sent((0, UP), (100, UP + 2210))
    values, said = read(uplink, received((99, DOWN + 1), (101, DOWN + 2), (104, DOWN + 2403)))
    assert values == approx([1, 3], abs=1e-5)
    assert "skipped 1 RECEIVE_FREQ_1 from a ramped or changing" in said
    counted = received((105, DOWN), (115, DOWN + 2404), INTEGRATION_INTERVAL=10, INTEGRATION_REF="END")
    assert read(uplink, counted)[0] == approx([4], abs=1e-5)


def test_a_range_gives_the_light_time_of_a_step(read):
    rows = ("RANGE", 108, 1.5e6), ("RECEIVE_FREQ_1", 108, DOWN), ("RECEIVE_FREQ_1", 111, DOWN + 2405)
    assert read(sent((0, UP), (100, UP + 2210)), segment(*rows, **TWO_WAY))[0] == approx([1.5e9, 5])


def test_a_ramp_leaves_the_frequency_unknown_until_it_is_stated_again(read):
    ramp = segment(("TRANSMIT_FREQ_RATE_1", 50, 22.1), ("TRANSMIT_FREQ_RATE_1", 150, 0))
    rows = received((20, DOWN + 1), (100, DOWN), (170, DOWN), (220, DOWN + 2402))
    values, said = read(sent((0, UP), (200, UP + 2210)), ramp, rows)
    assert values == approx([1, 2], abs=1e-5)
    assert "skipped 2 RECEIVE_FREQ_1 from a ramped" in said


def test_an_uplink_says_nothing_of_earlier_rows(read):
    parts = sent((100, UP)), received((20, DOWN + 240), (120, DOWN))
    values, said = read(*parts)
    assert values == approx([0], abs=1e-5)
    assert "skipped 1 RECEIVE_FREQ_1 from before the first TRANSMIT_FREQ" in said
    assert read(*parts, frequency=UP + 221)[0] == approx([0, 0], abs=1e-5)


def test_another_pass_lends_its_uplink_only_for_want_of_any_other(read):
    first = segment(("TRANSMIT_FREQ_1", 0, UP), ("RECEIVE_FREQ_1", 10, DOWN), **TWO_WAY)
    second = received((600, DOWN + 240))
    values, said = read(first, second)
    assert values == approx([0, 240], abs=1e-5)
    assert "takes the 2210000000 Hz that another states for GS" in said
    assert read(first, second, frequency=UP + 221) == (approx([0, 0], abs=1e-5), "")


def test_time_system_written_backwards():
    with pytest.warns(SimkitWarning) as said:
        found = read_observations(FAULTS / "tdm-misspelt-keyword/pass.tdm", frequency=2.2e9)
    assert "read as TIME_SYSTEM" in str(said[-1].message)
    assert (found.values.tolist(), found.times.tolist()) == ([1000], [parse_time("2024-03-01T00:00:10")])


@pytest.mark.parametrize(
    "written", ["RANGE_UNIT", "RANGE UNITS", "range-units", "RANGEUNITS", "RANGE_UNTIS", "UNITS_RANGE"]
)
def test_a_misspelt_keyword_does_not_fall_back_on_the_default(written, read):
    values, said = read(segment(("RANGE", 0, 0.01), PATH="2,1", **{written: "s"}))
    assert values == approx([2997924.58])
    assert written.lower() in said.lower()


def test_a_misspelt_data_keyword(read):
    rows = segment(("TRANSMIT_FREQ2", 0, 437e6), ("RECIEVE_FREQ_1", 9, 437e6 + 30), PATH="2,1")
    assert read(rows)[0] == [30]


@pytest.mark.parametrize("unknown", ["ANGLE_UNITS", "PARTICIPANT_6", "MODEL"])
def test_an_unknown_keyword_is_reported_and_not_taken_for_another(unknown, read):
    values, said = read(segment(("RANGE", 0, 1500), PATH="2,1", **{unknown: "s"}))
    assert values == [1.5e6]
    assert f"does not have: {unknown}." in said


def test_the_metadata_keywords_are_those_of_the_schema():
    schema = shared("formats/xsd/ndmxml-2.0.0-tdm-2.0.xsd").read_text()
    block = re.search(r'complexType name="tdmMetadata">(.*?)</xsd:complexType>', schema, re.DOTALL)[1]
    assert set(re.findall(r'element name="(\w+)"', block)) - {"COMMENT"} == tdm_keywords.METADATA


def test_an_aberration_correction_must_have_been_applied(read):
    angles = ("ANGLE_1", 0, 30), ("ANGLE_2", 0, 10)
    meta = {"PATH": "2,1", "ANGLE_TYPE": "RADEC", "REFERENCE_FRAME": "ICRF"}
    yearly = meta | {"CORRECTION_ABERRATION_YEARLY": 0.0056}
    assert read(segment(*angles, **yearly, CORRECTIONS_APPLIED="YES")) == (approx(np.radians([30, 10])), "")
    for applied in ({"CORRECTIONS_APPLIED": "NO"}, {}):
        with pytest.raises(InputError, match=r'CORRECTION_ABERRATION_YEARLY.*aberration = "annual"'):
            read(segment(*angles, **yearly | applied))
    with pytest.raises(InputError, match="CORRECTION_ABERRATION_DIURNAL"):
        read(segment(*angles, **meta, CORRECTION_ABERRATION_DIURNAL=1e-5))


def of_every_type():
    """Every link that a TDM can state, and rows of every other type that there is."""
    stated = {link[0] for link in made_up.ALL_LINKS}
    others = [kind for kind in TYPE_UNITS if kind not in stated]
    links = [*made_up.ALL_LINKS, *((kind, "one-way", np.nan, 0.1, 1.0) for kind in others)]
    return made_up.observations(0, links), stated, others


def schema_errors(path):
    etree = pytest.importorskip("lxml.etree", reason="needs lxml, from the `test` extra")
    schema = etree.XMLSchema(etree.parse(shared("formats/xsd/ndmxml-2.0.0-master-2.0.xsd")))
    schema.validate(etree.parse(path))
    return [error.message for error in schema.error_log]


def test_our_xml_is_valid_for_every_type(tmp_path):
    observations, stated, _ = of_every_type()
    path = tmp_path / "all.xml"
    write_observations(observations, path, "tdm-xml")
    assert set(read_observations(path).types) == stated
    assert schema_errors(path) == []
    path.write_text(path.read_text().replace(">ICRF<", ">GCRF<"))
    assert "GCRF" in schema_errors(path)[0]


def test_our_xml_is_valid_at_the_ends_of_a_turn(tmp_path):
    angles = [-1e-17, -1e-15, -3.0, np.nextafter(2 * np.pi, 0), 2 * np.pi, 7.0]
    for kind in ("azimuth", "right_ascension"):
        observations = Observations.build(np.arange(6) * 10**9, ["GS"] * 6, [kind] * 6, angles, [1e-5] * 6)
        write_observations(observations, tmp_path / "turn.xml", "tdm-xml")
        assert schema_errors(tmp_path / "turn.xml") == []


def test_frequencies_have_at_most_16_digits(tmp_path):
    write_observations(made_up.observations(0), tmp_path / "out.tdm", "tdm")
    offsets = re.findall(r"FREQ_OFFSET = (\S+)", (tmp_path / "out.tdm").read_text())
    assert max(len(offset.replace(".", "")) for offset in offsets) == 16


@pytest.mark.parametrize("format", ["tdm", "tdm-xml", "gmd"])
def test_a_type_with_no_record_is_left_out_and_named(format, tmp_path):
    observations, _, others = of_every_type()
    with collect_warnings() as said:
        write_observations(observations, tmp_path / "out", format)
    assert {"x", "y", "z"} <= set(others)
    for kind in others:
        assert f" {kind} row(s) that this format has no record for" in said[0]
    assert not set(read_observations(tmp_path / "out").types) & set(others)
