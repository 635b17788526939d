"""The guide's estimators, and a short study for them."""

import sys

from tests.manual import BLOCK
from tests.sampling.cases import benchmark
from tests.support import ROOT

GUIDE = (ROOT / "docs/guides/judge-your-own-estimator.md").read_text()
MINE = next(text for _, text in BLOCK.findall(GUIDE) if text.startswith("# mine.py"))
_defined = {"__name__": "guide"}
exec(MINE, _defined)
gauss_newton, kalman = _defined["gauss_newton"], _defined["kalman"]

_SHORT = {"time__duration": "12 h", "estimate__solve__position": 10, "estimate__solve__velocity": 0.01}
_PREAMBLE = """
import json, sys, time
from pathlib import Path
folder = Path(sys.argv[1])
problem = json.loads((folder / "problem.json").read_text())
trial, answer = problem["trial"], {"values": problem["guess"], "covariance": problem["prior_covariance"]}
"""


def short(**changes):
    return benchmark(**(_SHORT | changes))


def program(path, body=""):
    """The words that run a script which answers with the prior, after `body` has had its say."""
    path.write_text(
        f"{_PREAMBLE}{body}\nif answer: (folder / 'estimate.json').write_text(json.dumps(answer))\n"
    )
    return [sys.executable, "-S", str(path), "{folder}"]


def prior(problem):
    return problem.guess, problem.prior_covariance
