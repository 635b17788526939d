"""One folder of results of each kind, written by the commands."""

import pytest

from tests.report.pages import STUDY
from tests.support import command

JOBS = {
    "run": (0, ["run", "iss"]),
    "filter": (0, ["run", "iss", "--method", "potter", "--set", "estimate.offset=[50, 0, 0, 0, 0, 0]"]),
    "failed": (3, ["run", "iss", "--set", "estimate.solver.max_iterations=2"]),
    "montecarlo": (0, ["montecarlo", *STUDY, "--trials", 40, "--predict", "1 h"]),
    "sweep": (0, ["montecarlo", *STUDY, "--trials", 16, "--sweep", "estimate.sigma_scale=0.4,1"]),
}


@pytest.fixture(scope="session")
def folders(tmp_path_factory):
    """Gives the folder of a kind of job, which tests must not alter."""
    root = tmp_path_factory.mktemp("reports")

    def folder(kind):
        if not (root / kind).exists():
            status, arguments = JOBS.get(kind) or (0, ["estimate", "iss", folder("run") / "observations.csv"])
            assert command(*arguments, "-o", root / kind) == status
        return root / kind

    return folder
