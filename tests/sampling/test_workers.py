"""Results do not depend on who made them, or on how often the run was stopped."""

import errno
import json
import os
import pickle
import shutil
import signal
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import simkit
from simkit import InputError
from simkit.datasets.dataset import dataset
from simkit.monte_carlo import scoring
from simkit.monte_carlo.study import montecarlo
from simkit.monte_carlo.trials import Experiment
from tests.sampling.cases import (
    PATIENCE,
    assert_identical,
    benchmark,
    cluster,
    start,
    visible_files,
    wait_until,
    without_times,
)
from tests.support import BENCHMARK, ROOT, command

pytestmark = pytest.mark.filterwarnings("ignore::simkit.SimkitWarning")
TRIALS = 400
VARIED = {"time__duration": "6 h", "dispersion": {"position": 100, "cd": 0.1}, "montecarlo__predict": "1 h"}


def parts(folder):
    return list(folder.glob(".parts/part-*"))


@pytest.fixture(scope="module")
def alone(tmp_path_factory):
    """The files of the benchmark, made by one worker in one go."""
    folder = tmp_path_factory.mktemp("alone")
    montecarlo(benchmark(), TRIALS, workers=1, output=folder)
    return visible_files(folder)


def catalogued(folder):
    path = shutil.copy(ROOT / "tle/iss.tle", folder)
    tables = {"dataset": {"catalogue": str(path), "samples": 200}, "dispersion": {}, "time.duration": "1 h"}
    return simkit.load("leo-population").updated(tables)


def test_two_workers_in_a_script_with_no_main_guard(alone, tmp_path):
    script = tmp_path / "study.py"
    script.write_text(
        "import simkit\n"
        "from simkit import dataset\n"
        "from simkit import montecarlo\n"
        "print('started')\n"
        f"montecarlo(simkit.load({str(BENCHMARK)!r}), trials={TRIALS}, workers=2, output='out')\n"
        "brief = simkit.load('leo-population').updated({'time.duration': 600})\n"
        "dataset(brief, 150, workers=2, output='data')\n"
    )
    run = subprocess.run([sys.executable, script], cwd=tmp_path, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    assert run.stdout == "started\n"
    assert visible_files(tmp_path / "out") == alone
    dataset(simkit.load(tmp_path / "data/manifest.json"), workers=1, output=tmp_path / "again")
    assert visible_files(tmp_path / "data") == visible_files(tmp_path / "again")


def test_the_division_of_the_work_alters_no_bit(tmp_path):
    scenario = benchmark(**VARIED)
    for count in (1, 4, 15):
        montecarlo(scenario, count, output=tmp_path)
    pieced, whole = montecarlo(scenario, 32, output=tmp_path), montecarlo(scenario, 32)
    assert_identical(pieced.to_frame(), whole.to_frame())
    assert (pieced.sample_covariance == whole.sample_covariance).all()
    assert_identical(montecarlo(scenario, 10, output=tmp_path).to_frame(), whole.to_frame()[:10])


@pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")
@pytest.mark.slow
def test_a_run_that_is_interrupted_and_killed_resumes(alone, tmp_path):
    arguments = "montecarlo", BENCHMARK, "--trials", TRIALS, "--no-report", "-o", tmp_path
    for stop, status in ((signal.SIGINT, 130), (signal.SIGKILL, -signal.SIGKILL)):
        before = len(parts(tmp_path))
        with start(*arguments, "--workers", 1, stderr=subprocess.PIPE) as process:
            wait_until(lambda before=before: len(parts(tmp_path)) > before or process.poll() is not None)
            process.send_signal(stop)
            said = process.communicate(timeout=PATIENCE)[1]
        assert process.returncode == status, said
        assert "Traceback" not in said
        assert json.loads((tmp_path / "manifest.json").read_text())["complete"] is False
    kept = {path: path.stat().st_mtime_ns for path in parts(tmp_path)}
    assert command(*arguments) == 0
    assert visible_files(tmp_path) == alone
    assert kept == {path: path.stat().st_mtime_ns for path in kept}


@pytest.mark.parametrize(
    "study", [("montecarlo", BENCHMARK, "--no-report", "--trials", 40), ("dataset", "leo-population")]
)
def test_a_full_disk_loses_nothing(study, tmp_path, monkeypatch, capsys):
    arguments, written, write = (
        (*study, "--set", "time.duration=2 h", "--workers", 1, "-o"),
        [],
        Path.write_bytes,
    )

    def fill_up(path, content):
        written.append(write(path, content if len(written) < 4 else content[:100]))
        if len(written) > 4:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with monkeypatch.context() as patch:
        patch.setattr(Path, "write_bytes", fill_up)
        assert command(*arguments, tmp_path / "stopped") == 2
    assert "the same command resumes" in capsys.readouterr().err
    max(tmp_path.glob("stopped/*/part-*")).write_bytes(b"")  # as a power failure might leave it
    assert command(*arguments, tmp_path / "stopped") == command(*arguments, tmp_path / "whole") == 0
    assert visible_files(tmp_path / "stopped") == visible_files(tmp_path / "whole")


def test_a_folder_holds_one_study(tmp_path):
    scenario, folder = benchmark(time__duration="6 h"), tmp_path / "out"
    montecarlo(scenario, 4, output=folder)
    before = visible_files(folder)
    other = scenario.updated({"tracking.range.sigma": 6})
    attempts = {
        "'tracking' differs": lambda: montecarlo(other, 4, output=folder),
        "'seed' differs": lambda: montecarlo(scenario, 4, seed=2, output=folder),
        "the command differs": lambda: dataset(scenario, 4, output=folder),
        "another study": lambda: montecarlo(other, 4).save(folder),
    }
    for message, attempt in attempts.items():
        with pytest.raises(InputError, match=message):
            attempt()
    assert visible_files(folder) == before
    montecarlo(other, 4).save(tmp_path / "other")
    shutil.copy(tmp_path / "other/manifest.json", folder)
    with pytest.raises(InputError, match="belongs to another study"):
        montecarlo(other, 4, output=folder)


def test_an_edited_catalogue_is_another_study(tmp_path):
    scenario = catalogued(tmp_path)
    dataset(scenario, 2, output=tmp_path / "out")
    shutil.copy(ROOT / "tle/navstar77.tle", tmp_path / "iss.tle")
    with pytest.raises(InputError, match="input file differs"):
        dataset(scenario, 4, output=tmp_path / "out")


def test_a_trial_needs_no_input_file_no_astropy_and_no_spice(tmp_path):
    path = shutil.copy(ROOT / "tle/iss.tle", tmp_path)
    scenario = benchmark(**VARIED, orbit={"tle": str(path)}, time__start="2019-05-13T08:00")
    work = scoring.Scorer(Experiment(scenario), "")
    Path(path).unlink()
    code = (
        "import pickle, sys\n"
        "work, opened = pickle.load(sys.stdin.buffer), []\n"
        "sys.addaudithook(lambda event, given: event == 'open' and opened.append(str(given[0])))\n"
        "sys.stdout.buffer.write(work(range(8))['.parts'])\n"
        "assert not [name for name in opened if name.endswith(('.tle', '.npz', '.all', '.bsp', '.toml'))]\n"
        "assert not {'astropy', 'spiceypy'} & set(sys.modules)\n"
    )
    run = subprocess.run([sys.executable, "-c", code], input=pickle.dumps(work), capture_output=True)
    assert run.returncode == 0, run.stderr.decode()
    assert_identical(without_times(run.stdout), without_times(work(range(8))[".parts"]))


@pytest.mark.slow
def test_dask_gives_the_same_even_if_a_worker_is_killed(alone, tmp_path):
    scenario = catalogued(tmp_path)
    with cluster(tmp_path) as (address, client, workers), ThreadPoolExecutor() as background:
        dataset(scenario, scheduler=address, output=tmp_path / "data")
        study = background.submit(montecarlo, benchmark(), TRIALS, scheduler=address, output=tmp_path / "out")
        wait_until(
            lambda: study.done() or (len(parts(tmp_path / "out")) > 1 and all(client.processing().values()))
        )
        workers[0].kill()
        assert not study.done()
        study.result(timeout=PATIENCE)
        assert len(client.nthreads()) == 1
    assert visible_files(tmp_path / "out") == alone
    dataset(scenario, workers=1, output=tmp_path / "here")
    assert visible_files(tmp_path / "data") == visible_files(tmp_path / "here")


def test_a_scheduler_that_is_not_there(tmp_path):
    dask = pytest.importorskip("dask")
    with socket.socket() as closed, dask.config.set({"distributed.comm.timeouts.connect": "100ms"}):
        closed.bind(("127.0.0.1", 0))
        with pytest.raises(InputError, match="Cannot reach a Dask scheduler"):
            montecarlo(
                benchmark(), 8, scheduler=f"127.0.0.1:{closed.getsockname()[1]}", output=tmp_path / "out"
            )
    assert list(tmp_path.iterdir()) == []
