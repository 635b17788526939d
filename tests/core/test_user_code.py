import functools
import os
import subprocess
import sys

import pytest

from simkit import InputError
from simkit.core.code_digest import digest
from simkit.core.user_code import load_object
from tests.support import ROOT

SCRIPT = """
import dataclasses, functools, logging
import numpy as np
import helper_of_script

WEIGHTS, NAMES, LOG = np.array([1.0, 2.0]), {"a", "b", "c"}, logging.getLogger("mine")

@dataclasses.dataclass
class Tuning:
    gain: float = 0.5
    @property
    def double(self):
        return 2 * self.gain

@functools.cache
def inner(x, power=2):
    return [x**power for _ in range(3)] if x else inner(1)

def closure(scale):
    return lambda x: scale * x

scaled, tuning, UNUSED = closure(4), Tuning(), 11

def fit(problem):
    LOG.debug("%s", NAMES)
    return scaled(inner(tuning.double)) * WEIGHTS + helper_of_script.offset()
"""
EDITS = [
    ("1.0, 2.0", "1.0, 2.5"),
    ('"c"', '"d"'),
    ("0.5", "0.6"),
    ("2 * self", "3 * self"),
    ("power=2", "power=3"),
    ("x**power", "x*power"),
    ("closure(4)", "closure(5)"),
    ("Tuning(), 11", "Tuning(0.7), 11"),
]


@pytest.fixture
def fingerprint(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def of(text, helper="def offset(): return 1"):
        (tmp_path / "script.py").write_text(text)
        (tmp_path / "helper_of_script.py").write_text(helper)
        try:
            return digest(load_object(f"{tmp_path / 'script.py'}:fit"))
        finally:
            sys.modules.pop("helper_of_script", None)

    return of


def test_every_edit_that_matters_and_no_other_alters_the_digest(fingerprint):
    edited = [fingerprint(SCRIPT.replace(*edit)) for edit in EDITS]
    edited.append(fingerprint(SCRIPT, "def offset(): return 2"))
    assert len({fingerprint(SCRIPT), *edited}) == len(edited) + 1
    assert fingerprint("# A remark.\n" + SCRIPT.replace(", 11", ", 12")) == fingerprint(SCRIPT)
    assert digest(functools.partial(max, 1)) != digest(functools.partial(max, 2))


@pytest.mark.parametrize("seed", ["1", "2"])
def test_another_process_has_the_same_digest(fingerprint, tmp_path, seed):
    here = fingerprint(SCRIPT)
    name = str(tmp_path / "script.py:fit")
    code = (
        f"from simkit.core import code_digest as d, user_code as u; print(d.digest(u.load_object({name!r})))"
    )
    environment = os.environ | {"PYTHONHASHSEED": seed}
    assert (
        subprocess.check_output([sys.executable, "-c", code], env=environment, cwd=ROOT, text=True).strip()
        == here
    )


@pytest.mark.parametrize(
    ("text", "name", "message"),
    [
        ("def fit(): pass", ":fti", "Did you mean 'fit'"),
        ("", "", "Write it like mine.py:fit"),
        ("\nimport nothing_at_all", ":fit", "line 2: It stopped with ModuleNotFoundError"),
        ("def fit(:", ":fit", "SyntaxError"),
    ],
)
def test_a_script_that_cannot_be_loaded(tmp_path, monkeypatch, text, name, message):
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "script.py").write_text(text)
    with pytest.raises(InputError, match=message):
        load_object(f"{tmp_path / 'script.py'}{name}")


@pytest.mark.parametrize(
    "text",
    [
        "def fit():\n    import of_script.part\n    return of_script.part.GAIN",
        "def fit():\n    from of_script import part\n    return part.GAIN",
        "import of_script.part\nfit = lambda: of_script.part.GAIN",
        "import functools as f, of_script.part as p\nfit = f.update_wrapper(f.partial(max, p.GAIN), max)",
        "import numba\nfrom of_script.part import GAIN\nfit = numba.njit(lambda: GAIN)",
    ],
)
def test_late_imports_bare_folders_and_wrappers_are_followed(fingerprint, tmp_path, text):
    (tmp_path / "of_script").mkdir()
    found = []
    for gain in (1, 1, 2):
        (tmp_path / "of_script/part.py").write_text(f"GAIN = {gain}")
        found.append(fingerprint(text))
        del sys.modules["of_script"], sys.modules["of_script.part"]
    assert found[0] == found[1] != found[2]
