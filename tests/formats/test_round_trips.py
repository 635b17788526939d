"""What is written reads back, for seeded random content with awkward names and a leap second."""

import csv
import dataclasses

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from simkit.core.errors import InputError
from simkit.dynamics.ephemeris import Ephemeris
from simkit.formats import ephemerides
from simkit.formats.ephemerides import read_ephemeris, write_ephemeris
from simkit.formats.observations import read_observations, write_observations
from simkit.formats.tabular import saving
from tests.formats import made_up


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("format", ["csv", "parquet"])
@pytest.mark.parametrize("sites", [made_up.AWKWARD_NAMES, ["0000", "1,5"]])
def test_tables_keep_every_bit(tmp_path, said, format, seed, sites):
    written = made_up.observations(seed, sites=sites)
    extra = {
        "pass": np.arange(120) // 7,
        "outlier": np.arange(120) % 9 == 0,
        "tag": np.full(120, "007", object),
    }
    written = dataclasses.replace(written, truth=written.values * 1.001, labels={**written.labels, **extra})
    write_observations(written, tmp_path / "one", format)
    back = read_observations(tmp_path / "one")
    pd.testing.assert_frame_equal(back.to_frame(), written.to_frame(), check_exact=True)
    write_observations(back, tmp_path / "two", format)
    assert (tmp_path / "two").read_bytes() == (tmp_path / "one").read_bytes()
    assert said == []


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("format", ["tdm", "tdm-xml", "gmd"])
def test_tracking_formats(tmp_path, said, format, seed):
    written = made_up.observations(seed, made_up.GMAT_LINKS if format == "gmd" else made_up.ALL_LINKS)
    write_observations(written, tmp_path / "out", format, name="=SAT\n1")
    back = read_observations(tmp_path / "out")
    assert (list(back.times), list(back.sites), list(back.types)) == (
        list(written.times),
        list(written.sites),
        list(written.types),
    )
    assert back.values == approx(written.values, rel=2e-15, abs=0)
    assert set(back.labels["object"]) == {"=SAT\n1"}
    for label, column in written.labels.items():
        np.testing.assert_array_equal(back.labels.get(label, np.nan), column)
    if format == "gmd":
        assert said == ["out has no place for these columns, which CSV keeps: sigma."]
    else:
        assert (back.sigmas, said) == (approx(written.sigmas, rel=1e-15), [])
    assert (tmp_path / "out").read_text().isascii()


@pytest.mark.parametrize("name", ["SAT-1", "=a\n../ø <b> [km]"])
@pytest.mark.parametrize("format", ephemerides.WRITERS)
def test_ephemerides(tmp_path, format, name):
    written = made_up.orbit(name=name, seed=len(name))
    for path in (tmp_path / "one", tmp_path / "two"):
        write_ephemeris(written, path, format)
    assert (tmp_path / "two").read_bytes() == (tmp_path / "one").read_bytes()
    back, rows = read_ephemeris(tmp_path / "one"), 1 if format == "opm" else len(written)
    assert list(back.times) == list(written.times[:rows])
    tolerance = {"csv": 0, "parquet": 0, "sp3": 1e-3}.get(format, 1e-7)  # SP3 rounds to the millimetre
    assert back.states == approx(written.states[:rows], rel=0, abs=tolerance)
    assert back.name == ("" if format == "csv" else name)
    if format in ("oem", "oem-xml", "opm", "stk"):
        assert list(back.covariance_times) == list(written.covariance_times[:rows])
        assert back.covariances == approx(written.covariances[:rows], rel=1e-14, abs=0)
    assert read_observations(tmp_path / "one").values == approx(
        written.states[:rows, :3].ravel(), abs=max(tolerance, 1e-7)
    )


@pytest.mark.parametrize("format", ["csv", "oem", "oem-xml", "oem-gmat", "spk", "stk"])
def test_a_manoeuvre_stays_a_jump(tmp_path, said, format):
    before = made_up.orbit(count=20)
    after = made_up.orbit(count=20, start=int(before.times[-1]), axis=7.1e6)
    written = Ephemeris(np.append(before.times, after.times), np.vstack([before.states, after.states]))
    write_ephemeris(written, tmp_path / "out", format)
    back = read_ephemeris(tmp_path / "out")
    assert list(back.times) == list(written.times)
    assert (back.states, said) == (approx(written.states, rel=0, abs=1e-7), [])


@pytest.mark.parametrize("format", ["oem", "opm", "spk"])
def test_missing_velocities_are_not_made_up(tmp_path, format):
    orbit = made_up.orbit()
    orbit.states[:, 3:] = np.nan
    with pytest.raises(InputError, match="needs velocities"):
        write_ephemeris(orbit, tmp_path / "out", format)
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize("format", ["stk", "sp3"])
def test_positions_alone(tmp_path, format):
    orbit = made_up.orbit()
    orbit.states[:, 3:] = np.nan
    write_ephemeris(orbit, tmp_path / "out", format)
    assert read_ephemeris(tmp_path / "out").states == approx(orbit.states, rel=0, abs=1e-3, nan_ok=True)


def test_csv_is_safe_in_a_spreadsheet(tmp_path):
    texts = ["=1+1", "+cmd", "-x", "@a", "\t=b", "a;=c", "'=d", "'plain", None]
    saving.write_csv(pd.DataFrame({"=name": texts, "value": -1.5, "count": -2}), tmp_path / "out.csv")
    with (tmp_path / "out.csv").open(newline="") as file:
        header, *rows = csv.reader(file)
    assert header[0] == "'=name"
    assert not any(row[0].startswith(tuple("=+-@\t")) for row in rows)
    assert [saving.unguard(row[0]) for row in rows] == [text or "" for text in texts]
    assert {tuple(row[1:]) for row in rows} == {("-1.5", "-2")}


def test_an_oem_is_read_only_where_it_is_usable(tmp_path, said):
    path = tmp_path / "out"
    write_ephemeris(made_up.orbit(count=10), path, "oem")
    text = path.read_text()
    path.write_text(text.replace("META_STOP", "USEABLE_STOP_TIME = 2016-12-31T23:35:00\nMETA_STOP"))
    assert len(read_ephemeris(path)) == 6
    assert "skipped 4 state(s)" in said[0]
    path.write_text(text + text)
    assert len(read_ephemeris(path)) == 10
    assert "two segments both cover" in said[-1]


@pytest.mark.parametrize("format", ["csv", "parquet"])
def test_a_table_with_no_rows_keeps_its_columns(tmp_path, format):
    write_observations(made_up.observations(0).take(slice(0)), tmp_path / "out", format)
    with pytest.raises(InputError, match="a header but no rows"):
        read_observations(tmp_path / "out")
