import pytest

import simkit
from tests.support import scenario


@pytest.fixture(scope="package")
def run():
    """Six hours of a low orbit, with its fit."""
    return simkit.run(scenario().updated({"time.step": 60}))


@pytest.fixture(scope="package")
def saved(run, tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    run.save(folder, ["oem", "opm", "sp3", "spk", "stk", "parquet"])
    return folder
