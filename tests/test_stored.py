"""Results that earlier releases wrote still open; see data/stored."""

import numpy as np
import pandas as pd
import pytest

import simkit
from simkit.dynamics.ephemeris import STATE_COLUMNS
from simkit.report import write_report
from tests.support import DATA

pytestmark = pytest.mark.parametrize("stored", sorted(DATA.glob("stored/format-*")), ids=lambda p: p.name)


def test_an_estimate_predicts_its_own_history(stored):
    history = pd.read_csv(stored / "run/history.csv")
    predicted = simkit.read_estimate(stored / "run").predict(history["t_s"].to_numpy())
    np.testing.assert_allclose(predicted.states, history[STATE_COLUMNS], rtol=0, atol=0.1)


def test_a_manifest_and_its_observations_give_the_same_fit(stored):
    fit = simkit.estimate(simkit.load(stored / "run/manifest.json"), stored / "run/observations.csv")
    saved = simkit.read_estimate(stored / "run")
    assert (abs(fit.values - saved.values) < 0.1 * saved.sigmas).all()


@pytest.mark.parametrize("job", ["run", "montecarlo"])
def test_a_report_is_built(stored, job, tmp_path):
    page = write_report(stored / job, tmp_path / "report.html").read_text(encoding="utf-8")
    assert "data:image/svg+xml" in page
