"""Each release's commands and flags exist, and take what they took."""

import shlex
from pathlib import Path

from tests.compatibility import interface
from tests.compatibility.releases import QUIET, assert_kept, every_entry, every_release
from tests.compatibility.results import RADAR, succeed

pytestmark = QUIET

# Each line, and a file that it writes. Later lines read what earlier ones wrote.
LINES = {
    "init mine.toml": "mine.toml",
    "propagate radar.toml --output truth --format spk --set time.step=120": "truth/truth.bsp",
    "simulate radar.toml -o data --no-noise --seed 3 --format tdm --set name=A": "data/observations.tdm",
    "run radar.toml -o run --seed 3 --method lm --format opm --no-report --set name=A": "run/estimate.opm",
    "estimate radar.toml data/observations.tdm -o fit --method potter --prior run/estimate.json"
    ' --format oem-xml --no-report --set \'estimate.windows=["4.001 h", "8 h"]\'': "fit/estimate.oem.xml",
    "report fit": "fit/report.html",
    "passes radar.toml -o passes --estimate fit/estimate.json --start '1 h' --end 2021-03-10T05:00:00"
    " --step 20 --horizon geocentric --set name=A": "passes/passes.csv",
    "montecarlo radar.toml -o study --trials 3 --workers 1 --seed 3 --method lm --predict '1 h'"
    " --sweep tracking.range.sigma=1,2 --no-report --set name=A": "study/sweep.csv",
    "montecarlo radar.toml -o trial --trial 2": "trial/trial.json",
    "dataset radar.toml -o set --samples 2 --workers 1 --seed 3 --set name=A": "set/dataset.json",
    "convert truth/truth.bsp states.bsp --to spk --object -999 --step '2 min' --naif-id -5": "states.bsp",
    "convert data/observations.tdm again.csv --round-trip half --keep-repeats": "again.csv",
    "convert bare.txt bare.tdm --format tdm --name SAT --epoch 2021-03-10T00:00:00 --columns t_s,doppler_hz"
    " --site A --signal-path two-way --frequency '2.1 GHz' --turnaround-ratio 240/221"
    " --count-interval '10 s'": "bare.tdm",
}
# Another spelling of a flag above, or one that needs a cluster or does no job.
NOT_RUN = {"-o", "--output", "-h", "--help", "--version", "--scheduler"}


@every_entry("interface", "commands")
def test_the_help_lists_every_flag(release, name, frozen):
    assert not name or name in interface.commands()
    assert_kept(interface.flags(*name.split()), frozen)


@every_release
def test_the_lines_here_use_every_flag(release):
    used = {(words[0], word) for words in map(shlex.split, LINES) for word in words}
    frozen = release.read("interface")["commands"]
    assert {(name, flag) for name, flags in frozen.items() for flag in flags.keys() - NOT_RUN} <= used


def test_every_flag_takes_what_it_took(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("radar.toml").write_text(RADAR.read_text())
    Path("bare.txt").write_text("10 1500.5\n20 1400.25\n")
    succeed("--version")
    succeed("scenarios")
    for line, written in LINES.items():
        succeed(*shlex.split(line))
        assert Path(written).is_file(), line
