"""Each release's public functions, classes and attributes exist, and take what they took."""

import builtins
import inspect
import pkgutil
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import simkit
from tests.compatibility import interface
from tests.compatibility.releases import QUIET, assert_kept, every_entry, every_release
from tests.compatibility.results import RADAR
from tests.support import ROOT

pytestmark = QUIET

AFTER_EVERY_IMPORT = """
import importlib, inspect, pkgutil, sys
import simkit

for module in pkgutil.walk_packages(simkit.__path__, "simkit."):
    if not module.name.endswith("__main__"):
        importlib.import_module(module.name)
print(*(name for name in sys.argv[1:] if inspect.isfunction(eval(name))))
"""


@pytest.fixture(scope="module")
def examples(tmp_path_factory):
    return interface.examples(tmp_path_factory.mktemp("examples"))


@every_entry("interface", "functions")
def test_a_function_takes_what_it_took(release, name, frozen):
    assert not list(interface.broken_calls(interface.signature(pkgutil.resolve_name(name)), frozen))


@every_release
def test_no_submodule_hides_a_function(release):
    """Importing a module `simkit.montecarlo` would put it in the place of the function."""
    names = list(release.read("interface")["functions"])
    call = [sys.executable, "-c", AFTER_EVERY_IMPORT, *names]
    done = subprocess.run(call, cwd=ROOT, capture_output=True, text=True)
    assert done.stdout.split() == names, done.stderr


@every_release
def test_a_star_import_gives_every_name(release):
    frozen = release.read("interface")
    functions = [name.removeprefix("simkit.") for name in frozen["functions"] if name.count(".") == 1]
    assert {*functions, *frozen["classes"]} <= set(simkit.__all__)


@every_entry("interface", "classes")
def test_a_class_keeps_its_bases_and_is_what_the_jobs_return(release, name, frozen, examples):
    found = getattr(simkit, name)
    assert inspect.isclass(found)
    assert all(issubclass(found, getattr(builtins, base)) for base in frozen)
    assert "Exception" in frozen or isinstance(examples[name], found)


@every_entry("interface", "attributes")
def test_a_result_keeps_its_attributes(release, name, frozen, examples):
    for word, was in frozen.items():
        found = interface.attribute(examples[name], word)
        assert ("signature" in found) == ("signature" in was), word
        assert not list(interface.broken_calls(found.get("signature", []), was.get("signature", []))), word
        assert_kept({word: found.get("value")}, {word: was.get("value")})


def test_results_are_indexed_and_unpacked(examples):
    for fit in (examples["Estimate"], examples["FittedOrbit"]):
        assert fit["vx"] == fit.values[3] == fit.state[3]
    assert len(examples["Observations"].take([0, 2])) == 2
    assert len(examples["Dataset"].to_frame("samples")) == 2
    assert examples["Truth"].at([0.0, 0.5]).shape == (2, 6)
    assert examples["Prediction"].ellipsoid(0, probability=0.95).probability == 0.95


def test_estimate_takes_every_kind_of_observations_and_prior(tmp_path):
    scenario = simkit.load(RADAR)
    data = simkit.simulate(scenario, noise=True, seed=2)
    data.save(tmp_path)
    path, rows = tmp_path / "observations.csv", data.to_frame()
    first = simkit.estimate(scenario, data)
    for given in (
        path,
        str(path),
        data.observations,
        rows,
        [rows[:20], data.observations.take(range(20, len(rows)))],
    ):
        assert (abs(simkit.estimate(scenario, given).values - first.values) < 1e-3 * first.sigmas).all()
    first.save(tmp_path / "fit")
    later = scenario.updated({"estimate.windows": ["4.001 h", "8 h"]})
    whole = simkit.estimate(scenario.updated({"estimate.windows": []}), data)
    for prior in (first, first.orbit, tmp_path / "fit", str(tmp_path / "fit/estimate.json")):
        added = simkit.estimate(later, data, method="lm", prior=prior)
        assert (abs(added.values - whole.values) < 0.02 * whole.sigmas).all()
        found = simkit.passes(scenario, estimate=prior, start="1 h", end="3 h", step=10, horizon="geocentric")
        assert isinstance(found.by_site, pd.DataFrame)
        assert found.to_frame()["rise_t_s"].between(3600, 10800).all()


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"method": "batch"},
        {"jacobian": lambda _: -np.vander(np.arange(1.0, 11), 2, increasing=True)},
        {"names": ["a", "b"], "bounds": ([-5, 0], 5), "prior": None},
        {"max_iterations": 30, "step_tolerance": 1e-7, "noise_floor": 1e-3, "max_rms": 10},
        {"gradient_tolerance": 1e-13, "cost_tolerance": 1e-13, "broyden_updates": 1, "scaling": "marquardt"},
        {"damping": 1e-3, "damping_increase": 3, "damping_decrease": 5},
        {"reject_sigma": 5, "loss": "huber", "loss_scale": 3},
    ],
    ids=lambda options: next(iter(options), "plain"),
)
def test_least_squares_takes_every_keyword(options):
    t, y = np.arange(1.0, 11), np.array([1, 2, 2, 3, 4, 4, 5, 7, 9, 9])
    line = simkit.least_squares(lambda p: y - p[0] - p[1] * t, [0, 0], sigmas=2, **options)
    coefficients, covariance = np.polyfit(t, y, 1, w=np.full(10, 0.5), cov="unscaled")
    assert line.converged
    np.testing.assert_allclose(line.values, coefficients[::-1], rtol=1e-6)
    np.testing.assert_allclose(line.covariance, covariance[::-1, ::-1], rtol=1e-6)
