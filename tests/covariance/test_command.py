"""Requirements, sweeps, warnings, refusals, files and the report."""

import json

import numpy as np
import pandas as pd
import pytest

import simkit
from simkit.report import figures
from simkit.scenario.requirement import read_requirement
from tests.covariance.cases import BURN, WHITE, analysed, case
from tests.support import BENCHMARK, command

HOUR = 3600


@pytest.mark.parametrize(
    "given", ["10 m after 24 h", "0.01km AFTER 1 d", " 10  after 86400 ", ("10 m", "24 h"), [10, 86400]]
)
def test_ways_to_write_a_requirement(given):
    assert read_requirement(given) == pytest.approx((10, 86400))


@pytest.mark.parametrize(
    "given",
    [
        *("", "after 1 d", "10 m after", "10 s after 1 d", "10 m after 5 m", "-1 m", "0 m", "nan m"),
        *("1 m after -1 h", "1 m after 1 h after 2 h", "10 m in 24 h", "1 2 3 m", True, {}, ()),
    ],
)
def test_a_requirement_that_cannot_be_read(given):
    with pytest.raises(simkit.InputError, match='Write it like "10 m after 24 h"'):
        simkit.covariance(case(), requirement=given)


def test_a_requirement_is_on_the_3d_rms_at_its_own_time():
    found = analysed(case(), requirement="10 m after 5000 s", predict="1 d")
    at = found.covariances[list(found.t_s).index(6 * HOUR + 5000)]
    size = np.sqrt(at[:3, :3].trace())
    assert found.t_s[-1] == 30 * HOUR
    assert found.requirement["tested_m"] == pytest.approx(size)
    for factor in (0.9999, 1.0001):
        close = analysed(case(), requirement=(factor * size, 5000))
        assert close.requirement["met"] is (factor > 1)
        assert ("NOT met" in close.summary()) is (factor < 1)
    assert analysed(case(), requirement="10 m").requirement["t_s"] == 6 * HOUR
    assert analysed(case(), requirement="10 m", predict="1 h").requirement["t_s"] == 7 * HOUR


def test_understated_sigmas_do_not_meet_a_requirement():
    chosen = case({"estimate.solve": {}})
    honest = analysed(chosen, requirement="1 m after 1 d").requirement
    for scale in (0.1, 2):
        found = analysed(chosen.updated({"estimate.sigma_scale": scale}), requirement="1 m after 1 d")
        assert found.requirement["sigma_m"] == pytest.approx(scale * honest["sigma_m"])
        assert found.requirement["tested_m"] == pytest.approx(max(scale, 1) * honest["tested_m"])


def test_a_requirement_counts_what_is_only_considered_with_what_is_only_drawn():
    def tested(changes):
        return analysed(case(changes), requirement="1 m after 1 d").requirement["tested_m"] ** 2

    considered, drawn = {"estimate.consider.cr": 0.3}, {"tracking.range_rate.pass_bias": 1e-3}
    assert tested(considered | drawn) == pytest.approx(tested(considered) + tested(drawn) - tested({}))
    assert tested(considered | {"dispersion.cr": 0.3}) == pytest.approx(tested(considered))


def test_a_sweep_goes_on_past_a_case_with_no_result():
    sweep = {"estimate.sigma_scale": [1, 4], "time.duration": ["6 h", "1 min"]}
    chosen = case({"estimate.solve": {}, "montecarlo": {"sweep": sweep, "predict": "1 h"}})
    written = analysed(chosen, sweep={}).figures()["predicted_sigma_m"]
    found = analysed(chosen, requirement=2 * written)
    table = found.sweep_frame()
    assert table["predicted_sigma_m"][[0, 2]].tolist() == pytest.approx([written, 4 * written])
    assert table["met"].tolist() == [True, False, False, False]
    assert table["reason"].str.contains("never see").tolist() == [False, True, False, True]
    assert "1 of 4 cases" in found.summary()
    assert all(message.startswith("In the sweep, with") for message in found.warnings if "noise" in message)
    assert any("'1 min' and in 1 other case: There is no result" in message for message in found.warnings)


def test_a_warning_of_one_case_is_issued_once_and_names_it():
    with pytest.warns(simkit.SimkitWarning) as issued:
        found = simkit.covariance(case(), sweep={"sites.Thule.min_elevation": [5, 90]})
    assert [str(each.message) for each in issued] == list(found.warnings)
    assert found.warnings[0].startswith(
        "In the sweep, with sites.Thule.min_elevation = 90: Site 'Thule' never"
    )


FILTER = {"estimate.method": "potter", "estimate.process_noise": WHITE}
CORRELATED = {"tracking.range.correlated_sigma": 5, "tracking.range.correlation_time": 100}
CAVEATS = {
    "`dropout`": {"tracking.range.dropout": 0.5},
    "larger than it is (estimate.sigma_scale)": {"estimate.sigma_scale": 2},
    "estimate.reject_sigma removes every outlier": {
        "tracking.*.outlier_rate": 0.1,
        "estimate.reject_sigma": 4,
    },
    "what estimate.loss does": {"estimate.loss": "huber"},
    "estimate.bounds, which would often stop cd": {"estimate.bounds.cd": [2.19, 3]},
    "manoeuvre.1.dv as exactly known": {"forces.manoeuvres": BURN},
    "The ekf does as well only": {"estimate.method": "ekf"},
    "as if it were white": FILTER | CORRELATED,
    "changes its passes": {"dispersion.position": "50 km"},
    "poorly determined": {"tracking.range.sigma": 1e5, "tracking.range_rate.sigma": 1e3},
    "curve of the orbit": {"estimate.consider.mu": 1e11, "montecarlo.predict": "10 d"},
    "km from the truth": FILTER | {"estimate.forces.gravity": "point"},
}


@pytest.mark.parametrize("words", CAVEATS)
def test_what_the_analysis_cannot_describe_is_named(words):
    with pytest.warns(simkit.SimkitWarning) as issued:
        found = simkit.covariance(case(CAVEATS[words]))
    assert any(words in message for message in found.warnings)
    assert [str(each.message) for each in issued] == list(found.warnings)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        FILTER,
        {"estimate.bounds.cd": [0, 5]},
        {"dispersion": {"position": 1000, "cd": 0.2}},
        {"forces.manoeuvres": BURN, "estimate.solve.manoeuvre.1.dv": 0.01},
        {"tracking.range.pass_bias": 5, "estimate.solve.site.*.range_pass_bias": 5},
    ],
)
def test_a_sound_scenario_has_no_warning_and_nothing_unmodelled(changes):
    found = analysed(case(changes))
    assert found.warnings == ()
    assert "unmodelled" not in set(found.budget_frame()["kind"])


def test_a_manoeuvre_within_the_prediction():
    """Half a turn after an impulse dv along a circular orbit, the radius is 4 dv / n larger."""
    rate = np.sqrt(3.986004415e14 / 7.2e6**3)
    changes = {"orbit": {"elements": {"semi_major_axis": 7.2e6, "inclination": 98}}, "time.duration": "1 d"}
    changes |= {"forces.manoeuvres": [{"time": "2 d", "dv": [0, 0.1, 0]}]}
    found = analysed(
        case(changes | {"estimate.consider.manoeuvre.1.dv.t": 0.01}), predict=24 * HOUR + np.pi / rate
    )
    start, end, predicted = found.budget_frame().query("kind == 'consider'")["sigma_r_m"]
    assert (start, end, found.warnings) == (0, 0, ())
    assert predicted == pytest.approx(4 * 0.01 / rate, rel=0.01)


def test_a_type_that_always_drops_out_adds_nothing():
    lost, unused = case({"tracking.range_rate.dropout": 1}), case({"estimate.types": ["range"]})
    assert analysed(lost).sigmas == pytest.approx(analysed(unused).sigmas)


REFUSALS = {
    "unobservable": {"estimate.solve": {"cd": "inf", "cr": "inf", "mass": "inf"}},
    "Least squares has none": {"estimate.process_noise": WHITE},
    "Filters have no robust loss": {"estimate.method": "potter", "estimate.loss": "huber"},
    "which is solved for": {"estimate.consider.cd": 0.1},
    "Every observation is lost": {"tracking.*.dropout": 1},
    "nothing to observe": {"tracking": []},
}


@pytest.mark.parametrize("words", REFUSALS)
def test_refusals(words):
    with pytest.raises(simkit.InputError, match=words):
        analysed(case(REFUSALS[words]))


def test_the_command_writes_its_files_and_its_report(tmp_path, capsys):
    arguments = ["--set", "time.duration=6 h", "--set", "estimate.consider.cr=0.3", "-o", tmp_path]
    arguments += ["--requirement", "20 m after 12 h", "--sweep", "tracking.range_rate.sigma=0.001,1"]
    assert command("covariance", BENCHMARK, *arguments) == 0
    stored = json.loads((tmp_path / "covariance.json").read_text())
    found = analysed(simkit.load(tmp_path / "manifest.json"), requirement="20 m after 12 h")
    assert stored == found.to_dict() and stored["format"] == 1
    assert found.summary() in capsys.readouterr().out
    assert np.sqrt(np.diag(stored["covariance"])) == pytest.approx(stored["sigmas"])
    assert (np.array(stored["sigmas"]) > stored["formal_sigmas"]).all()
    parts = np.array([source["sigmas"] for source in stored["sources"]])
    assert np.linalg.norm(parts, axis=0) == pytest.approx(stored["sigmas"])
    assert pd.read_csv(tmp_path / "sigmas.csv")["t_s"].iloc[-1] == 18 * HOUR
    assert pd.read_csv(tmp_path / "sweep.csv")["met"].tolist() == [True, False]

    page = (tmp_path / "report.html").read_text()
    assert page.count("<img") == 3 and stored["verdict"][0].partition(":")[0] in page
    for source in (tmp_path, found):
        lines = {line.get_label(): line for line in figures.sigma_history(source).axes[0].lines}
        assert lines["total, from all of the data"].get_ydata()[-1] == stored["requirement"]["sigma_m"]
        assert len(figures.error_budget(source).axes) == 3
        assert figures.requirement_sweep(source).axes[0].lines[0].get_xdata()[0] == 20


@pytest.mark.parametrize(
    "changes",
    [
        FILTER | {"estimate.solve": {}},
        {"estimate.solve": {"position": False, "velocity": False, "site.*.range_bias": 10}},
        {"montecarlo.sweep": {"time.duration": ["1 min"]}},
    ],
)
def test_a_report_with_gaps(changes, tmp_path):
    analysed(case(changes)).save(tmp_path)
    assert command("report", tmp_path) == 0
    assert "Sources of error" in (tmp_path / "report.html").read_text()
