"""Results that earlier releases wrote still open whole; see data/stored."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import simkit
from simkit.report import figures
from tests.compatibility import answers
from tests.compatibility.releases import QUIET, assert_kept, every_entry, every_release, plain, stored_folders
from tests.compatibility.results import STATE_COLUMNS, estimate_numbers, succeed

pytestmark = QUIET


@every_entry("answers", "opened")
def test_an_estimate_opens_and_predicts(release, name, frozen):
    assert_kept(answers.opened(release.stored / name), frozen)


@pytest.mark.parametrize("folder", stored_folders("*/history.csv"))
def test_an_estimate_predicts_its_own_history(folder):
    history, orbit = pd.read_csv(folder / "history.csv"), simkit.read_estimate(folder)
    if simkit.load(folder / "manifest.json").estimate.process_noise:
        history = history[history["t_s"] >= orbit.final.t]  # a file keeps only the filter's last state
    predicted = orbit.predict(history["t_s"].to_numpy()).to_frame()
    np.testing.assert_allclose(predicted[STATE_COLUMNS], history[STATE_COLUMNS], rtol=0, atol=0.1)
    sigmas = history.filter(regex="^(consider_)?sigma_")
    np.testing.assert_allclose(predicted[sigmas.columns], sigmas, rtol=1e-3)


@every_entry("answers", "passes")
def test_an_estimate_gives_the_same_passes(release, name, frozen, tmp_path):
    assert frozen["rise_t_s"]
    assert_kept(answers.passes(release.stored / name, tmp_path), frozen)


@every_entry("answers", "same epoch")
def test_an_estimate_is_a_prior_at_its_own_epoch(release, name, frozen, tmp_path):
    assert_kept(answers.continued(release.stored / name, 0, tmp_path), frozen)


@every_entry("answers", "later epoch")
def test_an_estimate_is_a_prior_at_a_later_epoch(release, name, frozen, tmp_path):
    assert_kept(answers.continued(release.stored / name, 4, tmp_path), frozen)


@every_entry("answers", "report")
def test_a_report_has_every_chart(release, name, frozen, tmp_path):
    found = answers.report(release.stored / name, tmp_path)
    assert found["charts"] >= frozen["charts"] > 0
    assert found["whole"] or not frozen["whole"]


@every_entry("interface", "figures")
def test_a_figure_is_drawn(release, name, frozen):
    figure = getattr(figures, name)(release.stored / frozen)
    assert isinstance(figure, Figure)
    assert figure.axes
    assert figure.get_label()


@every_entry("answers", "exported")
def test_an_exported_file_is_read(release, name, frozen):
    assert_kept(answers.exported(release.stored / name), frozen)


@every_release
def test_a_replayed_trial_is_fitted_again_from_its_own_files(release, tmp_path):
    folder = release.stored / "trial"
    succeed("estimate", folder / "scenario.toml", folder / "observations.csv", "--no-report", "-o", tmp_path)
    assert_kept(estimate_numbers(tmp_path), plain(estimate_numbers(folder)))


@pytest.mark.parametrize("folder", stored_folders("run*/estimate.json"))
def test_a_manifest_and_its_observations_give_the_same_fit(folder, tmp_path):
    succeed("estimate", folder / "manifest.json", folder / "observations.csv", "--no-report", "-o", tmp_path)
    assert_kept(estimate_numbers(tmp_path), plain(estimate_numbers(folder)))
