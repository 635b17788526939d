"""`identify`, on real Doppler and on simulated optical and radar data."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import simkit
from simkit.formats.catalogue import read_catalogue
from simkit.formats.tle import format_tle
from simkit.report import write_report
from tests.real_data.cases import load
from tests.support import ROOT, command, shared

pytestmark = pytest.mark.filterwarnings("ignore::simkit.SimkitWarning")

(ISS,) = read_catalogue(ROOT / "tle/iss.tle")
GEO = replace(
    ISS,
    mean_motion_rev_day=1.0027,
    inclination_deg=2,
    bstar=0,
    raan_deg=0,
    argument_of_perigee_deg=0,
    mean_anomaly_deg=217,
)
RADAR = [
    {"type": "range", "sigma": 5},
    {"type": "range_rate", "sigma": 0.01},
    {"type": "azel", "sigma": 0.01},
]
DOPPLER = [{"type": "doppler", "frequency": "437 MHz", "sigma": 20}]


def text(*sets):
    return "".join(map(format_tle, sets))


def moved(elements, number, degrees):
    return replace(
        elements, number=number, name="", mean_anomaly_deg=(elements.mean_anomaly_deg + degrees) % 360
    )


def crowd(count):
    """Low and high orbits in all planes."""
    random = np.random.default_rng(1)
    return [
        replace(
            moved(ISS, number, random.uniform(0, 360)),
            mean_motion_rev_day=random.choice([1.0, 2.0, 13.0, 14.2, 15.1]) + random.uniform(0, 0.01),
            inclination_deg=random.uniform(1, 100),
            raan_deg=random.uniform(0, 360),
        )
        for number in range(1000, 1000 + count)
    ]


def observed(elements, tracking, changes=None, propagator="sgp4"):
    """A scenario with no orbit, and a day of data."""
    tables = {
        "time": {"start": "2019-05-13", "duration": "1 d"},
        "sites": [{"name": "home", "latitude": 47.4, "longitude": 8.5, "min_elevation": 5}],
        "tracking": tracking,
    }
    true = simkit.Scenario(**tables, orbit={"tle": text(elements), "propagator": propagator})
    return simkit.Scenario(**tables), simkit.simulate(true.updated(changes or {}))


@pytest.fixture(scope="module")
def radar():
    """The orbit is integrated, so the right TLE is far off beside the noise, as in life."""
    station = simkit.load("iss").to_dict()
    return observed(ISS, RADAR, {key: station[key] for key in ("forces", "spacecraft")}, "numerical")


def real(pattern, nominal):
    folder, case = shared("data/doppler"), load("doppler", "doppler")
    case = simkit.Scenario.from_dict(case.to_dict() | {"orbit": None, "estimate": {}})
    case = case.updated({"tracking.doppler.frequency": nominal})
    return simkit.identify(case, sorted(folder.glob(f"{pattern}*.dat")), folder / "candidates_20191207.tle")


def test_smog_p_is_the_object_that_its_observers_published():
    result = real("smogp_20191207", "437.15 MHz")
    table = result.to_frame().set_index("number")
    assert (result.verdict, result.best) == ("identified", 44832)
    for number, carrier, rms in ((44832, 437150083, 155), (44831, 437149836, 253), (44828, 437148655, 889)):
        assert table.loc[number, ["carrier_hz", "rms_doppler_hz"]].astype(float).round().tolist() == [
            carrier,
            rms,
        ]


def test_atl_1_is_their_first_choice_but_not_clearly():
    """The observers chose 44830 from these passes, and 44831 after a later one."""
    result = real("atl1_20191207", "437.175 MHz")
    first = result.to_frame().iloc[0]
    assert (first["number"], round(first["carrier_hz"]), round(first["rms_doppler_hz"])) == (
        44830,
        437174979,
        219,
    )
    assert result.verdict == "ambiguous" and 44831 in [rival.entry.number for rival in result.rivals]
    assert "not clearly better" in result.summary() and "not clearly better" in result.warnings[-1]


def test_elements_that_have_gone_stale_do_not_fit():
    result = real("smogp_20191211", "437.15 MHz")
    assert (result.verdict, result.best) == ("none", None)


def test_radar_finds_its_object_among_thousands(radar):
    others = crowd(2000)
    result = simkit.identify(*radar, text(*others[:900], ISS, moved(ISS, 7, 0.5), *others[900:]))
    table = result.to_frame()
    assert (result.verdict, list(table["number"][:2])) == ("identified", [25544, 7])
    assert table["weighted_rms"][0] > 10 and list(table["fits"][:2]) == [True, False]
    assert sorted(table["number"]) == [7, *range(1000, 3000), 25544]
    assert set(table["status"]) == {"ranked", "below horizon"}


def test_none_fits_if_the_object_is_missing(radar):
    result = simkit.identify(*radar, text(moved(ISS, 7, 0.5), *crowd(50)))
    assert (result.verdict, result.best) == ("none", None) and "No object fits" in result.warnings[-1]
    assert simkit.identify(*radar, text(moved(ISS, 7, 0.5)), tle_error="100 km").best == 7
    unseen = simkit.identify(*radar, text(moved(ISS, 7, 180)))
    assert unseen.verdict == "none" and "above the horizon" in unseen.summary()


def test_optical_neighbours_are_told_apart_only_beyond_the_error_of_a_tle():
    true = moved(GEO, 1, 0)  # south of the site
    case, data = observed(true, [{"type": "radec", "sigma": "1 arcsec", "step": "20 min"}])
    belt = [moved(GEO, 100 + k, k) for k in range(1, 360, 7)]
    result = simkit.identify(case, data, text(*belt, moved(GEO, 2, 0.1), true))
    first = result.to_frame().iloc[0]
    assert (result.verdict, result.best) == ("identified", 1)
    assert first["rms_declination_deg"] * 3600 == pytest.approx(1, abs=0.25)
    collocated = text(true, moved(GEO, 2, 0.003))  # 2 km apart
    assert simkit.identify(case, data, collocated).verdict == "ambiguous"
    assert simkit.identify(case, data, collocated, tle_error=100).verdict == "identified"


def test_a_site_that_sees_through_the_earth_has_no_horizon():
    changes = {"sites.home.min_elevation": -90}
    case, data = observed(ISS, [{"type": "range", "sigma": 5, "step": 900}], changes)
    assert simkit.identify(case, data, text(ISS)).to_frame()["status"][0] == "below horizon"
    assert simkit.identify(case.updated(changes), data, text(ISS)).best == 25544


def test_real_optical_data_with_old_elements():
    folder = shared("data/optical")
    catalogue = [folder / "37386.tle", text(*crowd(200))]
    result = simkit.identify(load("optical", "optical"), folder / "37386.iod", catalogue)
    assert (result.verdict, result.best) == ("identified", 37386)


def test_the_carrier_is_fitted_unless_it_is_held():
    case, data = observed(ISS, DOPPLER, {"tracking.doppler.frequency_offset": 5000})
    first = simkit.identify(case, data, ROOT / "tle/iss.tle").to_frame().iloc[0]
    assert first["carrier_hz"] == pytest.approx(437005000, abs=10) and first["weighted_rms"] < 1.3
    held = case.updated({"estimate.solve.frequency_offset": False})
    assert simkit.identify(held, data, text(ISS)).verdict == "none"
    assert (
        simkit.identify(held.updated({"estimate.guess.frequency_offset": 5000}), data, text(ISS)).best
        == 25544
    )


def test_measurement_parameters_come_out_as_estimate_gives_them():
    errors = {"tracking.range.bias": 300, "tracking.azel.bias": [0.2, 0], "sites.home.time_bias": 1.5}
    case, data = observed(ISS, RADAR, errors)
    solve = {"site.*.range_bias": 2, "site.*.azimuth_bias": "inf", "site.*.time_bias": 10, "bstar": 1}
    case = case.updated({"estimate.solve": solve})
    first = simkit.identify(case, data, text(ISS)).to_frame().iloc[0]
    held = solve | {"position": False, "velocity": False, "bstar": False}
    fit = simkit.estimate(
        case.updated({"orbit": {"tle": text(ISS), "propagator": "sgp4"}, "estimate.solve": held}), data
    )
    assert first["site.home.time_bias_s"] == pytest.approx(1.5, abs=0.01)
    assert first["site.home.range_bias_m"] == pytest.approx(fit["site.home.range_bias"], abs=0.01)
    assert first["site.home.azimuth_bias_deg"] == pytest.approx(
        np.degrees(fit["site.home.azimuth_bias"]), abs=1e-5
    )
    assert first["weighted_rms"] == pytest.approx(fit.weighted_rms, rel=1e-3)


def test_many_fixes_are_thinned_for_all_but_the_best():
    case, data = observed(ISS, [{"type": "position", "sigma": 10, "step": 300}])
    table = simkit.identify(case, data, text(*crowd(120), ISS)).to_frame()
    assert (table["number"][0], table["observations"][0]) == (25544, len(data.observations))
    assert table["weighted_rms"][0] == pytest.approx(1, abs=0.1)
    assert set(table["status"]) == {"ranked"} and table["observations"].iloc[-1] < 310


def test_several_sets_of_one_object_are_no_rivals_but_a_shared_number_is(radar):
    later = replace(
        moved(ISS, 25544, 360 * ISS.mean_motion_rev_day * 1e-5), name=ISS.name, epoch=ISS.epoch + 864 * 10**6
    )
    assert simkit.identify(*radar, text(ISS, later, ISS)).verdict == "identified"
    assert (
        simkit.identify(*radar, text(moved(ISS, 99999, 0), moved(ISS, 99999, 0.001))).verdict == "ambiguous"
    )


def test_the_command_lists_every_object_with_its_reason(radar, tmp_path, capsys):
    radar[1].save(tmp_path)
    decayed = replace(
        moved(ISS, 3, 0), bstar=0.05, mean_motion_rev_day=16.2, epoch=ISS.epoch - 90 * 86400 * 10**9
    )
    damaged = text(moved(ISS, 4, 0)).replace(" 51.6", " 52.6")
    (tmp_path / "one.tle").write_text(text(replace(moved(ISS, 2, 180), name="=1+1"), decayed) + damaged)
    catalogues = "--catalogue", tmp_path / "one.tle", "--catalogue", ROOT / "tle/iss.tle"
    inputs = tmp_path / "manifest.json", tmp_path / "observations.csv"
    assert command("identify", *inputs, *catalogues, "-o", tmp_path / "o") == 0
    assert "1 ranked, 1 below horizon, 1 decayed, 1 damaged" in capsys.readouterr().out
    table = pd.read_csv(tmp_path / "o/candidates.csv", index_col="number")
    assert table["rank"].dropna().to_dict() == {25544: 1}
    for number, reason in ((2, "below the horizon"), (3, "re-enters"), (4, "checksum")):
        assert reason in table.loc[number, "reason"]
    assert table.loc[2, "name"] == "'=1+1"
    manifest = json.loads((tmp_path / "o/manifest.json").read_text())
    assert (manifest["format"], manifest["identification"]["best"]) == (1, 25544)
    assert "<img" in write_report(tmp_path / "o").read_text()


def test_bad_input(radar, tmp_path):
    case, data = radar
    tuned, heard = observed(ISS, DOPPLER)
    (tmp_path / "empty.tle").write_text("no elements here\n")
    for arguments, options, message in [
        ((case, data, tmp_path / "empty.tle"), {}, "no element set"),
        ((case, data, tmp_path / "none.tle"), {}, "none.tle"),
        ((case, data, []), {}, "no element sets"),
        ((case, data, 25544), {}, "Expected a file of TLEs"),
        ((case, [], text(ISS)), {}, "no observations"),
        ((case, data, text(ISS)), {"tle_error": -1}, "positive"),
        ((case.updated({"estimate.solve.bias": 1}), data, text(ISS)), {}, "not a parameter"),
        ((tuned, heard.observations.take(slice(1)), text(ISS)), {}, "cannot tell objects apart"),
    ]:
        with pytest.raises(simkit.InputError, match=message):
            simkit.identify(*arguments, **options)
