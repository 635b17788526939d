"""Catalogues with a bad entry, unusual drag terms, and orbits that no TLE fits."""

import dataclasses
import json

import pytest

import simkit
from simkit.core.errors import InputError, SimkitWarning
from simkit.environment.time import DAY_NS
from simkit.formats.catalogue import pick, read_catalogue
from simkit.formats.tle import checksum, format_tle, parse_tles
from tests.formats.made_up import ISS
from tests.support import DATA, command

pytestmark = pytest.mark.filterwarnings("ignore::simkit.SimkitWarning")
FAULTS = DATA / "faults"
BAD_ENTRY = FAULTS / "catalogue-one-bad-entry"
A, B, C = (dataclasses.replace(parse_tles(ISS)[0], number=n, name=f"SAT {n}") for n in (90001, 90002, 90003))
NAME, ONE, TWO = format_tle(B).splitlines()
OMM = {
    "OBJECT_NAME": "SAT",
    "EPOCH": "2024-03-01T00:00:00",
    "MEAN_MOTION": "15.1",
    "ECCENTRICITY": "0.0002",
    "INCLINATION": "53.0",
    **dict.fromkeys(("RA_OF_ASC_NODE", "ARG_OF_PERICENTER", "MEAN_ANOMALY", "BSTAR"), "0.0"),
    "MEAN_ELEMENT_THEORY": "SGP4",
}


def signed(line):
    return f"{line[:-1]}{checksum(line[:-1])}"


XP = signed(f"{ONE[:62]}4{ONE[63:]}")


def test_a_scenario_reads_past_another_object_s_damage():
    scenario = simkit.load(BAD_ENTRY / "scenario.toml")
    truth = simkit.propagate(scenario)
    (message,) = truth.warnings
    assert "Skipped 1 of 2 element sets" in message and "line 5" in message
    alone = scenario.updated({"orbit.tle": (BAD_ENTRY / "catalogue.tle").read_text().splitlines()[:3]})
    assert truth.to_frame().equals(simkit.propagate(alone).to_frame())


def test_a_foreign_set_is_skipped(tmp_path, capsys):
    assert command("convert", BAD_ENTRY / "other_type.tle", tmp_path / "out.tle") == 0
    assert "of type H, which SGP4 cannot use" in capsys.readouterr().err
    assert [elements.name for elements in read_catalogue(tmp_path / "out.tle")] == ["GOOD"]


def test_a_data_set_skips_bad_sets_and_files_of_nothing_else(tmp_path):
    (tmp_path / "bad.tle").write_text(f"{ONE}\n")
    files = [str(tmp_path / "bad.tle"), str(BAD_ENTRY / "catalogue.tle"), str(BAD_ENTRY / "other_type.tle")]
    changes = {"time.start": "2024-03-01", "time.duration": 600, "dispersion": {}}
    scenario = simkit.load("leo-population").updated(changes | {"dataset": {"catalogue": files}})
    data = simkit.dataset(scenario, workers=1)
    assert data.to_frame("samples")["object"].tolist() == [90001, 99001]
    assert "Skipped 3 of 5 element sets" in data.warnings[0]
    with pytest.raises(InputError, match="has no line 2"):
        simkit.dataset(scenario.updated({"dataset.catalogue": files[:1]}), workers=1)


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        ([ONE, TWO.replace("51.6416", "51.6417")], "checksum"),
        ([ONE], "no line 2"),
        ([TWO], "no line 1"),
        ([ONE, TWO[:12]], "inclination"),
        ([ONE[:30], TWO], "epoch"),
        ([XP, TWO], "SGP4-XP"),
    ],
)
def test_a_bad_set_costs_only_its_own_object(lines, cause):
    with pytest.warns(SimkitWarning, match=f"Skipped 1 of 3 element sets.*{cause}"):
        catalogue = parse_tles("\n".join([format_tle(A), NAME, *lines, format_tle(C)]))
    assert catalogue == [A, C]
    assert pick(catalogue, 90003) == C
    for key in (90002, "SAT 90002"):
        with pytest.raises(InputError, match=cause):
            pick(catalogue, key)


def test_the_survivor_is_not_taken_for_the_only_object():
    with pytest.raises(InputError, match="holds 2 objects"):
        pick(read_catalogue(BAD_ENTRY / "catalogue.tle"))
    with pytest.raises(InputError, match="'SAT' is ambiguous"):
        pick(read_catalogue(BAD_ENTRY / "catalogue.tle"), "SAT")


def test_an_older_set_stands_in_for_a_foreign_one_but_not_for_a_damaged_one():
    older = dataclasses.replace(B, epoch=B.epoch - 100 * DAY_NS)
    others = format_tle(A) + format_tle(older)
    assert pick(parse_tles(f"{others}{XP}\n{TWO}"), 90002) == older
    with pytest.raises(InputError, match="checksum"):
        pick(parse_tles(f"{others}{ONE}\n{TWO.replace('51.6416', '51.6417')}"), "SAT 90002")


def as_csv(records):
    return "\n".join(map(",".join, [records[0], *(record.values() for record in records)]))


def as_kvn(records):
    lines = (["CCSDS_OMM_VERS = 2.0", *map(" = ".join, record.items())] for record in records)
    return "\n".join(map("\n".join, lines))


def as_continental_csv(records):
    return as_csv(records).replace(",", ";").replace(".", ",")


@pytest.mark.parametrize("write", [json.dumps, as_csv, as_continental_csv, as_kvn])
@pytest.mark.parametrize("fault", [{"MEAN_ELEMENT_THEORY": "SGP4-XP"}, {"BSTAR": ""}, {"INCLINATION": "5x"}])
def test_a_bad_omm_costs_only_its_own_object(write, fault, tmp_path):
    records = [OMM | {"NORAD_CAT_ID": str(n)} | (fault if n == 2 else {}) for n in (1, 2, 3)]
    (tmp_path / "omm").write_text(write(records))
    with pytest.warns(SimkitWarning, match="Skipped 1 of 3"):
        catalogue = read_catalogue(tmp_path / "omm")
    assert [(each.number, each.inclination_deg) for each in catalogue] == [(1, 53), (3, 53)]
    with pytest.raises(InputError, match=next(iter(fault))):
        pick(catalogue, 2)


def test_an_exponent_of_two_digits():
    (elements,) = read_catalogue(FAULTS / "tle-two-digit-exponent/sat.tle")
    assert elements.bstar == elements.satrec().bstar == 4.3e-11
    assert " 04300-9 " in format_tle(elements)  # which readers by column get right too
    assert not simkit.propagate(simkit.load(FAULTS / "tle-two-digit-exponent/scenario.toml")).warnings


@pytest.mark.parametrize(
    ("fields", "second_derivative", "bstar"),
    [
        ("  00000+0-43000-10", 0, -4.3e-11),
        ("  00000+0 -4300-10", 0, -4.3e-11),
        (" 12345-12 -11606-4", 1.2345e-13, -1.1606e-5),
        ("-12345-12 43000-10", -1.2345e-13, 4.3e-11),
    ],
)
def test_two_digit_exponents_with_signs(fields, second_derivative, bstar):
    (elements,) = parse_tles(f"{signed(ONE[:43] + fields + ONE[61:])}\n{TWO}")
    assert (elements.mean_motion_ddot, elements.bstar) == (second_derivative, bstar)


@pytest.mark.parametrize(
    "changes",
    [{}, {"orbit.elements.semi_major_axis": "42164 km"}, {"time.start": "2000-01-01"}],
    ids=["low", "deep space", "the equator of date is that of GCRF"],
)
def test_no_tle_fits_at_180_degrees(changes):
    scenario = simkit.load(FAULTS / "tle-fit-retrograde-message/scenario.toml").updated(changes)
    with pytest.raises(InputError, match=r"No TLE fits.* 180 deg") as refusal:
        simkit.run(scenario)
    assert "decayed" not in str(refusal.value)
