import json
import socket

import pandas as pd
import pytest

import simkit
from simkit.cli.app import COMMANDS
from tests.support import command


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_the_main_job_offline_and_twice_with_the_same_bytes(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(socket.socket, "connect", lambda *_: pytest.fail("reached for the network"))
    monkeypatch.chdir(tmp_path)
    assert command("run", "iss") == 0
    printed = capsys.readouterr().out
    assert ["truth", "first", "guess", "correction", "estimate", "error", "sigma"] in [
        line.split()[2:] for line in printed.splitlines()
    ]
    assert "San Jose  range_rate" in printed
    assert command("run", "iss", "-o", "again") == 0
    first = contents(tmp_path / "out/iss")
    assert {"truth.csv", "observations.csv", "estimate.json", "residuals.csv", "manifest.json"} <= set(first)
    assert contents(tmp_path / "again") == first
    assert command("run", "out/iss/manifest.json", "-o", "replayed", "--no-report") == 0
    assert (tmp_path / "replayed/estimate.json").read_bytes() == first["estimate.json"]


@pytest.mark.parametrize("name", ["iss", "navstar", "molniya", "network", "boxwing", "starter"])
def test_bundled_scenarios_fit_within_their_sigmas(name):
    result = simkit.run(simkit.load(name))
    table = result.to_frame()
    assert result.converged and not result.warnings
    assert (table["error"] / table["sigma"]).abs().max() < 4


def test_the_parts_give_what_the_whole_does(tmp_path):
    assert command("run", "network", "-o", tmp_path / "whole", "--seed", 5, "--no-report") == 0
    assert command("propagate", "network", "-o", tmp_path / "truth") == 0
    assert command("simulate", "network", "-o", tmp_path, "--seed", 5, "--format", "parquet,tdm,oem") == 0
    assert (tmp_path / "truth/truth.csv").read_bytes() == (tmp_path / "whole/truth.csv").read_bytes()
    assert (tmp_path / "truth.oem").exists()
    header = (tmp_path / "observations.csv").read_text().splitlines()[0]
    assert header.startswith("time,t_s,site,type,value,sigma,truth,")
    whole = json.loads((tmp_path / "whole/estimate.json").read_text())
    for name in ("observations.csv", "observations.parquet", "observations.tdm"):
        assert command("estimate", "network", tmp_path / name, "-o", tmp_path / "fit", "--no-report") == 0
        part = json.loads((tmp_path / "fit/estimate.json").read_text())
        assert all(
            abs(a - b) < 0.01 * s
            for a, b, s in zip(part["values"], whole["values"], whole["sigmas"], strict=True)
        )


def test_no_noise(tmp_path):
    assert command("simulate", "iss", "--no-noise", "-o", tmp_path) == 0
    frame = pd.read_csv(tmp_path / "observations.csv")
    assert frame["value"].equals(frame["truth"])


def test_a_fit_takes_a_simulation_a_frame_or_several_files(tmp_path):
    scenario = simkit.load("navstar")
    data = simkit.simulate(scenario)
    frame = data.to_frame()[["t_s", "site", "type", "value"]]
    frame[:301].to_csv(tmp_path / "early.csv", index=False)
    frame[301:].to_csv(tmp_path / "late.csv", index=False)
    expected = simkit.estimate(scenario, data)
    for given in (data.observations, frame, [tmp_path / "late.csv", str(tmp_path / "early.csv")]):
        assert (abs(simkit.estimate(scenario, given).values - expected.values) < 0.01 * expected.sigmas).all()


def test_init_writes_a_scenario_that_runs_and_overwrites_nothing(tmp_path, capsys):
    assert command("init", tmp_path / "mine.toml") == 0
    assert command("run", tmp_path / "mine.toml", "-o", tmp_path / "out", "--no-report") == 0
    assert command("init", tmp_path / "mine.toml") == 2
    assert "exists already" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["run", "isss"], "Did you mean 'iss'"),
        (["run", "iss", "--method", "bach"], "Did you mean 'batch'"),
        (["simulate", "iss", "--format", "tdn"], "Did you mean 'tdm'"),
        (["simulate", "iss", "--set", "time.step=1e-9"], "iss: time.step"),
        (["estimate", "iss", "missing.csv"], "missing.csv does not exist"),
        (["propagate", "iss", "--set", "spacecraft.mass=1"], "re-enters: it is below 80 km at 2019-05-13T0"),
    ],
)
def test_bad_input_gives_one_line_and_writes_nothing(tmp_path, capsys, arguments, cause):
    assert command(*arguments, "-o", tmp_path / "out") == 2
    lines = [line for line in capsys.readouterr().err.splitlines() if not line.startswith("Compiling")]
    assert len(lines) == 1 and cause in lines[0]
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    "change", ["estimate.solver.max_iterations=1", "estimate.offset=[0, 0, 0, 3000, 3000, -3000]"]
)
def test_a_fit_that_fails_exits_with_3_and_still_writes_strict_json(tmp_path, change):
    assert command("run", "iss", "--set", change, "-o", tmp_path) == 3
    saved = json.loads((tmp_path / "estimate.json").read_text(), parse_constant=pytest.fail)
    assert saved["converged"] is False and saved["reason"]


def test_a_failed_write_leaves_the_earlier_results_whole(tmp_path, monkeypatch, capsys):
    assert command("simulate", "iss", "-o", tmp_path) == 0
    before = contents(tmp_path)

    def full_disk(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("simkit.results.exports.site_table", full_disk)  # the last of the tables
    assert command("simulate", "molniya", "-o", tmp_path) == 2
    assert "No space left" in capsys.readouterr().err
    assert contents(tmp_path) == before


def test_a_used_folder_names_what_is_left_of_an_earlier_job(tmp_path, capsys):
    assert command("simulate", "navstar", "--format", "tdm", "-o", tmp_path) == 0
    assert command("estimate", "navstar", tmp_path / "observations.csv", "-o", tmp_path) == 0
    assert "earlier job" not in capsys.readouterr().err
    assert command("run", "navstar", "--seed", 1, "--no-report", "-o", tmp_path) == 0
    assert "still holds observations.tdm, report.html from an earlier job" in capsys.readouterr().err


def test_a_studys_folder_is_not_overwritten(tmp_path):
    assert command("montecarlo", "navstar", "--trials", 8, "--no-report", "-o", tmp_path) == 0
    before = (tmp_path / "manifest.json").read_bytes()
    assert command("run", "navstar", "-o", tmp_path) == 2
    assert (tmp_path / "manifest.json").read_bytes() == before


def test_a_name_stays_text(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    changes = ["--set", 'name="../../up"', "--set", 'sites.1.name="=1+1\\n\\u001b[2J"']
    assert command("run", "iss", *changes, "--no-report") == 0
    assert "\x1b" not in capsys.readouterr().out
    assert pd.read_csv("out/up/observations.csv")["site"][0] == "'=1+1\n\x1b[2J"


@pytest.mark.parametrize("name", [each.__name__ for each in COMMANDS])
def test_every_commands_help_has_an_example(name, capsys):
    assert command(name, "--help") == 0
    assert f"simkit {name}" in capsys.readouterr().out.partition("Example")[2]
