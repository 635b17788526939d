import importlib.util
import subprocess
import sys

import numpy as np
import pytest

from simkit.compiled import elementary, jit, lanes
from simkit.compiled.jit import kernel
from simkit.compiled.lanes import lanes_at, matrix_at, put, vector_at
from simkit.core.files import PACKAGE


@kernel
def _functions(x, out):
    for block in range(len(x)):
        value = lanes_at(x, block)
        sine, cosine = elementary.sin_cos(value)
        put(out, 3 * block, lanes.vector(sine, cosine, elementary.exp(value)))


@kernel
def _algebra(given, out):
    a, b, m = vector_at(given, 0), vector_at(given, 3), matrix_at(given, 6)
    put(out, 0, lanes.cross(a, b) + m @ a - 2 * (b @ m) / (a @ b))
    put(out, 3, lanes.outer(a, b) @ lanes.transpose(m) + lanes.cross_matrix(a) - lanes.diagonal(3.0))


def test_elementary_functions_match_the_c_library():
    x = np.random.default_rng(0).uniform(-600, 600, (4000, 1))
    blocks = lanes.to_blocks(x)
    out = np.empty((len(blocks), 3, lanes.WIDTH))
    _functions(blocks, out)
    sine, cosine, exp = lanes.from_blocks(out, len(x)).T
    np.testing.assert_allclose([sine, cosine], [np.sin(x[:, 0]), np.cos(x[:, 0])], rtol=0, atol=4e-16)
    np.testing.assert_allclose(exp, np.exp(x[:, 0]), rtol=1e-15)


def test_vectors_and_matrices_match_numpy_in_every_lane():
    given, out = np.random.default_rng(1).normal(size=(15, lanes.WIDTH)), np.empty((12, lanes.WIDTH))
    _algebra(given, out)
    for numbers, found in zip(given.T, out.T, strict=True):
        a, b, m = numbers[:3], numbers[3:6], numbers[6:].reshape(3, 3)
        np.testing.assert_allclose(found[:3], np.cross(a, b) + m @ a - 2 * (b @ m) / (a @ b))
        expected = np.outer(a, b) @ m.T + np.cross(a, np.eye(3)).T - 3 * np.eye(3)
        np.testing.assert_allclose(found[3:], expected.ravel())


def test_lanes_refuse_to_run_outside_a_kernel():
    with pytest.raises(TypeError, match="only inside compiled kernels"):
        lanes.vector(1, 2, 3)


def test_the_cache_key_follows_a_callee_two_imports_away(tmp_path, monkeypatch):
    (tmp_path / "physics").mkdir()
    (tmp_path / "top.py").write_text("from simkit.physics import (\n    middle,\n)\n")
    (tmp_path / "physics/middle.py").write_text("from simkit.bottom import SCALE\n")
    (tmp_path / "bottom.py").write_text("SCALE = 1\n")
    monkeypatch.setattr(jit, "PACKAGE", tmp_path)
    before = jit.source_digest(tmp_path / "top.py")
    (tmp_path / "unrelated.py").write_text("SCALE = 3\n")
    assert jit.source_digest(tmp_path / "top.py") == before
    (tmp_path / "bottom.py").write_text("SCALE = 2\n")
    assert jit.source_digest(tmp_path / "top.py") != before


def test_an_unwritable_cache_costs_only_a_warning(tmp_path, monkeypatch):
    (tmp_path / "taken").write_text("")
    (tmp_path / "twice.py").write_text("def twice(x):\n    return 2 * x\n")
    spec = importlib.util.spec_from_file_location("twice", tmp_path / "twice.py")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    monkeypatch.setenv("SIMKIT_CACHE", str(tmp_path / "taken"))
    with pytest.warns(UserWarning, match="SIMKIT_CACHE"):
        assert kernel(module.twice)(21) == 42


def test_help_loads_no_numerical_library():
    code = "import sys, simkit.cli; print({'numpy', 'numba', 'pandas', 'pydantic'} & set(sys.modules))"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, cwd=PACKAGE.parent)
    assert done.stdout.strip() == "set()"
