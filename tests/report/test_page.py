"""What the page holds, what its verdict says, and how it treats its folder."""

import json
import shutil
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import simkit
from simkit.core.files import bundled
from simkit.formats.tabular.saving import write_csv
from simkit.report import figures, write_report
from tests.report.pages import STUDY, Page, edit_json, iss, page_of
from tests.support import command

pytestmark = pytest.mark.filterwarnings("ignore::simkit.SimkitWarning", "error::RuntimeWarning")

SCENE = {"Ground track", "Orbit in 3D", "Passes", "Sky plots", "Doppler curves"}
RESIDUALS = {"Residuals", "RMS by iteration"}
FIT = RESIDUALS | {"Position error along the arc", "Error ellipsoid", "Correlations"}
TRIALS = {"NEES", "Coverage", "Errors against sigmas", "Error scatter"}


@pytest.fixture
def run(folders, tmp_path):
    """A copy of a run's folder, free to be altered."""
    return shutil.copytree(folders("run"), tmp_path / "run")


@pytest.mark.parametrize(
    ("kind", "charts", "verdict"),
    [
        ("run", SCENE | FIT | {"Forces"}, "agrees with the observations and the truth."),
        ("estimate", SCENE | FIT, "There is no truth to check against"),
        ("filter", SCENE | FIT | {"Forces", "Covariance history"}, "The potter fit"),
        ("failed", SCENE | RESIDUALS | {"Forces"}, "The fit did not converge. Do not use this orbit."),
        ("montecarlo", TRIALS, "The covariance can be believed"),
        ("sweep", TRIALS | {"Accuracy and consistency"}, "in 1 of the sweep's 2 cases"),
    ],
)
def test_each_job_has_its_charts_and_can_be_rebuilt(folders, tmp_path, kind, charts, verdict):
    page = Page(folders(kind))
    assert set(page.charts) == charts
    assert verdict in page.text
    moved = shutil.copytree(folders(kind), tmp_path / "moved", ignore=shutil.ignore_patterns("*.html"))
    assert command("report", moved) == 0
    assert (moved / "report.html").read_bytes() == (folders(kind) / "report.html").read_bytes()


def test_another_process_gives_the_same_bytes_without_importing_matplotlib(folders, tmp_path):
    code = (
        "import sys, simkit, simkit.report;"
        "simkit.report.write_report(simkit.run(simkit.load('iss')), sys.argv[1]);"
        "assert 'matplotlib' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code, tmp_path / "page.html"], check=True)
    assert (tmp_path / "page.html").read_bytes() == (folders("run") / "report.html").read_bytes()


def test_the_verdict_quotes_the_fit(folders):
    record = json.loads((folders("run") / "estimate.json").read_text())
    error = pd.read_csv(folders("run") / "parameters.csv")["error"].to_numpy()
    page = Page(folders("run"))
    assert page.level == "good"
    assert f"RMS of {record['weighted_rms']:.3f} times" in page.text
    assert f"is {np.linalg.norm(error[:3]):.3g} m from the truth" in page.text
    assert f"NEES {error @ np.linalg.solve(record['covariance'], error):.3g}," in page.text


@pytest.mark.parametrize(
    ("changes", "doubt"),
    [
        ({"estimate.sigma_scale": 0.5}, "does not match the observations"),
        ({"estimate.sigma_scale": 2}, "smaller than the stated noise"),
        ({"estimate.reject_sigma": 4, "tracking.*.outlier_rate": 0.2}, "rejected many observations"),
        # A clock error shifts the orbit along its track, and leaves the residuals as they should be.
        ({"sites.*.time_bias": 0.02}, "further from the truth than its covariance allows"),
    ],
)
def test_a_converged_fit_is_not_taken_on_trust(tmp_path, changes, doubt):
    page = page_of(simkit.run(iss(estimate={}).updated(changes)), tmp_path)
    assert page.level == "doubtful"
    assert doubt in page.text


def test_a_covariance_of_nulls(run):
    edit_json(run / "estimate.json", covariance=[[None] * 7] * 7)
    write_report(run)
    page = Page(run)
    assert "its uncertainty is unknown" in page.text
    assert not {"Correlations", "Error ellipsoid"} & set(page.charts)


def test_a_fit_with_no_residuals(tmp_path):
    page = page_of(simkit.run(iss(estimate={"offset": ["0 0 0 km", "2 1 -3 km/s"]})), tmp_path)
    assert page.level == "bad"
    assert "stopped before it had any residuals" in page.text
    assert "nan" not in page.text.split()


def test_position_fixes_have_no_sky(tmp_path):
    fixes = iss(sites=[], tracking=[{"type": "position", "step": 600, "sigma": 10}])
    page = page_of(simkit.run(fixes), tmp_path)
    assert "(no site)" in page.words("Passes")
    assert not {"Sky plots", "Doppler curves"} & set(page.charts)


def test_a_truth_with_no_forces(folders, tmp_path):
    orbits = {
        "SGP4": {"tle": "bundled:tle/iss.tle", "propagator": "sgp4"},
        "a file": {"ephemeris": folders("run") / "truth.csv"},
    }
    for source, orbit in orbits.items():
        page = page_of(simkit.propagate(iss(orbit=orbit)), tmp_path)
        assert set(page.charts) == {"Ground track", "Orbit in 3D"}
        assert f"comes from {source}, not from forces" in page.text


def test_a_dispersed_trial_is_not_given_the_nominal_forces(tmp_path):
    assert command("montecarlo", *STUDY, "--trial", 1, "--set", "dispersion.cd=0.2", "-o", tmp_path) == 0
    assert command("report", tmp_path) == 0
    assert set(Page(tmp_path).charts) == SCENE | FIT
    assert "truth was dispersed" in Page(tmp_path).text


def test_states_far_apart_are_not_joined(tmp_path):
    page = page_of(simkit.simulate(iss().updated({"time.step": 1800})), tmp_path)
    assert "too far apart to join" in page.text
    assert "Sky plots" not in page.charts


def test_inputs_that_moved_or_changed(tmp_path):
    tle, kernel = tmp_path / "own.tle", tmp_path / "own.bsp"
    shutil.copy(bundled("tle") / "iss.tle", tle)
    folder = tmp_path / "out"
    simkit.propagate(iss(orbit={"tle": tle})).save(folder)
    tle.unlink()
    write_report(folder)
    assert "Forces" in Page(folder).charts  # which do not depend on that file

    scenario = json.loads((folder / "manifest.json").read_text())["scenario"]
    edit_json(folder / "manifest.json", scenario=scenario | {"environment": {"kernels": [str(kernel)]}})
    for reason in ("There is no file", "own.bsp has changed"):
        write_report(folder)
        assert set(Page(folder).charts) == {"Ground track", "Orbit in 3D"}
        assert reason in Page(folder).text
        kernel.touch()


def test_older_files_in_the_folder_are_ignored(folders, run):
    assert command("estimate", "iss", folders("run") / "observations.csv", "-o", run) == 0
    assert (run / "truth.csv").exists()
    assert (run / "report.html").read_bytes() == (folders("estimate") / "report.html").read_bytes()


def test_users_text_stays_text(tmp_path):
    names = ["<script>alert(1)</script>", "$x$ & y", "_under", "two\nlines\x00", "北京站", "=1", "NA"]
    sites = [{"name": name, "latitude": 30 + k, "longitude": 10 * k} for k, name in enumerate(names)]
    sites.append({"name": "<i>pole</i>", "latitude": 90, "longitude": 0})
    scenario = iss(name="</title><b>x", description="<img src=x>", sites=sites, estimate={})
    page = page_of(simkit.run(scenario), tmp_path)
    assert not {"script", "i"} & set(page.tags)
    assert "</title><b>x" in page.text
    assert "Site '<i>pole</i>' never sees" in page.text
    for name in names:
        shown = name.replace("\n", "\\n").replace("\x00", "\\x00")
        assert shown in page.text
        assert shown in page.words("Residuals")


def test_many_observations_leave_a_small_page_with_its_outliers(run):
    count, rng = 200_000, np.random.default_rng(0)
    residual, rejected = rng.normal(0, 5, count), np.arange(count) == 777
    residual[[777, 4242]] = 1e4, -44
    table = {"t_s": np.linspace(0, 86400, count), "site": "San Jose", "type": "range", "sigma": 5.0}
    rows = pd.DataFrame(table).assign(prefit=residual, residual=residual, rejected=rejected)
    write_csv(rows, run / "residuals.csv")
    assert write_report(run).stat().st_size < 1e6
    assert "not their density" in Page(run).text
    lines = {line.get_label(): line for line in figures.residuals(run).axes[1].lines}
    assert lines["San Jose"].get_ydata().min() == -44
    assert lines["rejected, off the scale"].get_xdata() == pytest.approx(table["t_s"][777] / 3600)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda run: (run / "manifest.json").unlink(), "There is no manifest.json"),
        (lambda run: (run / "manifest.json").write_text("{"), "not valid JSON"),
        (lambda run: edit_json(run / "manifest.json", format=2), "manifest.json has format 2"),
        (lambda run: edit_json(run / "manifest.json", job="dataset"), "has no report"),
        (lambda run: edit_json(run / "manifest.json", complete=False), "unfinished"),
        (lambda run: edit_json(run / "estimate.json", format=2), "estimate.json has format 2"),
        (lambda run: edit_json(run / "estimate.json", covariance=[1]), "must hold 7 by 7"),
        (lambda run: (run / "residuals.csv").unlink(), "residuals.csv is missing"),
        (lambda run: (run / "truth.csv").write_text("a,b\n1,2\n"), "truth.csv cannot be read"),
    ],
)
def test_a_damaged_folder_is_refused(run, capsys, damage, message):
    before = (run / "report.html").read_bytes()
    damage(run)
    assert command("report", run) == 2
    assert message in capsys.readouterr().err
    assert (run / "report.html").read_bytes() == before


def test_a_report_that_fails_loses_no_results(run, monkeypatch, capsys):
    def fail(_):
        raise RuntimeError("no ink")

    monkeypatch.setattr("simkit.report.page.render", fail)
    assert command("run", "iss", "--seed", 5, "-o", run) == 0
    assert "no ink" in capsys.readouterr().err
    assert json.loads((run / "manifest.json").read_text())["seed"] == 5
    assert not (run / "report.html").exists()
