"""Paths, scenarios and functions that several test modules use."""

import tomllib
from pathlib import Path

import pytest

import simkit
from simkit.cli import main
from simkit.dynamics.propagation import propagate_many
from simkit.dynamics.trajectory import survivor

ROOT = Path(__file__).resolve().parent.parent
SHARED = ROOT.parent / "shared"
DATA = ROOT / "tests/data"
REFERENCE = DATA / "reference"
BENCHMARK = DATA / "cases/montecarlo.toml"


def shared(relative):
    """A path in the third-party data beside the checkout; skips the test where that is absent."""
    path = SHARED / relative
    if not path.exists():
        pytest.skip(f"needs third-party data that a clone does not have: ../shared/{relative}")
    return path


def reference(case):
    """The scenario of one of Orekit's reference cases."""
    return simkit.load(REFERENCE / case / "scenario.toml")


def scenario(**tables):
    """A six-hour low orbit tracked from three sites, with these tables in place of its own."""
    base = tomllib.loads(BENCHMARK.read_text())
    base["time"]["duration"] = "6 h"
    del base["estimate"]
    return simkit.Scenario(**{key: value for key, value in (base | tables).items() if value is not None})


def command(*arguments):
    """Run the command line in this process, and return its exit status."""
    with pytest.raises(SystemExit) as stop:
        main([str(argument) for argument in arguments])
    return stop.value.code


def propagate_state(model, state, span, *, changed=None, **options):
    """`propagate_many` for one orbit; raises `OrbitEndedError` if it re-enters."""
    return survivor(propagate_many(model, state, span, changed=[changed or {}], **options))
