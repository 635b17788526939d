import gzip

import numpy as np
import pytest
import typer
from pytest import approx
from typer.testing import CliRunner

from simkit.cli.convert import convert
from simkit.core.errors import InputError
from simkit.formats.ephemerides import read_ephemeris, write_ephemeris
from simkit.formats.observations import read_observations
from tests.formats import made_up


def run(*arguments):
    app = typer.Typer()
    app.command()(convert)
    result = CliRunner().invoke(app, [str(argument) for argument in arguments], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.output


def test_an_ephemeris_through_every_format(tmp_path):
    orbit, previous = made_up.orbit(), tmp_path / "truth.csv"
    write_ephemeris(orbit, previous, "csv")
    for name in ("a.oem", "b.bsp", "c.xml", "d.parquet", "e.e.gz", "f.CSV"):
        assert "100 state(s)" in run(previous, tmp_path / name)
        previous = tmp_path / name
    assert read_ephemeris(previous).states == approx(orbit.states, rel=0, abs=1e-7)


def test_frames_for_reading_and_for_writing(saved, tmp_path):
    states = made_up.kepler(60 * np.arange(9))
    run(saved(made_up.stk(states)), tmp_path / "out.csv", "--frame", "GCRF", "--to-frame", "ecef")
    assert (tmp_path / "out.csv").read_text().endswith(",ITRF\n")
    assert read_ephemeris(tmp_path / "out.csv").states == approx(states, rel=0, abs=1e-7)


def test_a_packed_target(saved, tmp_path):
    run(saved(made_up.ISS), tmp_path / "out.tle.gz")
    assert gzip.decompress((tmp_path / "out.tle.gz").read_bytes()).decode() == made_up.ISS


def test_received_frequencies_to_tdm(saved, tmp_path):
    run(
        *(saved("0 2400.001 7.5\n10 2399.999 7.5\n"), tmp_path / "out.txt", "--to", "tdm"),
        *("--columns", "t_s, frequency_MHz, skip", "--epoch", "2020-01-01T00:00:00", "--site", "GS"),
        *("--frequency", "2.21 GHz", "--turnaround-ratio", "240/221", "--signal-path", "two-way"),
    )
    assert read_observations(tmp_path / "out.txt").values == approx([1000, -1000], abs=1e-6)


def test_element_sets(saved, tmp_path):
    run(saved(made_up.ISS.replace("  ", " ")), tmp_path / "out.tle")
    assert (tmp_path / "out.tle").read_text() == made_up.ISS


@pytest.mark.parametrize(
    ("target", "reason"),
    [("out.oem", "holds observations"), ("in.csv", "being read"), ("none/out.csv", "folder that exists")],
)
def test_refusals(saved, tmp_path, target, reason):
    with pytest.raises(InputError, match=reason):
        run(saved("time,range_km\n2020-01-01T00:00:00,1\n", "in.csv"), tmp_path / target)
