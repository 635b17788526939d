import math

import numpy as np
import pytest

import simkit
from simkit.environment import time
from simkit.environment.gravity_field import egm96, read_gfc
from tests.support import scenario

HEADER = "A model\nearth_gravity_constant 0.3986004415D+15\nradius 6378136.3\n{}\nend_of_head ====\n"
IN_2010 = time.parse_time("2010-01-01")


def write(folder, lines, extra=""):
    path = folder / "field.gfc"
    path.write_text(HEADER.format(extra) + "\n".join(lines))
    return path


def test_egm96_has_the_published_zonals():
    zonals = [-egm96(360).c[n, 0] * math.sqrt(2 * n + 1) for n in (2, 3, 4)]
    assert zonals == pytest.approx([1.08262668355e-3, -2.53265648533e-6, -1.61962159137e-6], rel=1e-11, abs=0)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_file_gives_the_same_orbit_as_the_bundled_field(tmp_path, encoding):
    field = egm96(6)
    lines = [
        f"gfc {n} {m} {field.c[n, m]:.17e} {field.s[n, m]:.17e} 0 0"
        for m in range(7)
        for n in range(max(m, 2), 7)
    ]
    path = write(tmp_path, lines)
    path.write_text(path.read_text().replace("e-", "D-"), encoding=encoding, newline="\r\n")
    models = {"model": "ICGEM", "file": str(path)}, {"model": "EGM96"}
    ours, bundled = (
        simkit.propagate(scenario(forces={"gravity": {"degree": 5, **model}})) for model in models
    )
    np.testing.assert_array_equal(ours.states, bundled.states)


def test_unnormalised_coefficients(tmp_path):
    path = write(
        tmp_path,
        ["gfc 2 0 -1.08262668355e-3 0", "gfc 2 2 1.57446037456e-6 -9.03803806639e-7"],
        "norm unnormalized",
    )
    field = read_gfc(path, 2, 0)
    np.testing.assert_allclose(
        [field.c[2, ::2], field.s[2, ::2]], [egm96(2).c[2, ::2], egm96(2).s[2, ::2]], rtol=1e-11
    )


def test_terms_that_vary_are_taken_at_the_epoch(tmp_path):
    first = [
        "gfct 2 0 1.0 0 0 0 20050101",
        "trnd 2 0 0.1 0 0 0",
        "acos 2 0 0.01 0 0 0 10.0",
        "asin 2 0 0.02 0 0 0 20.0",
    ]
    assert read_gfc(write(tmp_path, first), 2, IN_2010).c[2, 0] == pytest.approx(
        1 + 0.5 - 0.01 + 0.02, abs=1e-4
    )
    second = [
        "gfct 2 0 7.0 0 0 0 20000101.0000 20090101.0000",
        "trnd 2 0 9.0 0 0 0 20000101.0000 20090101.0000",
        "gfct 2 0 2.0 0 0 0 20090101.0000 20120101.0000",
        "trnd 2 0 0.5 0 0 0 20090101.0000 20120101.0000",
    ]
    assert read_gfc(write(tmp_path, second), 2, IN_2010).c[2, 0] == pytest.approx(2.5, abs=1e-3)
    with pytest.raises(simkit.InputError, match="no coefficients valid on 2020-01-01"):
        read_gfc(write(tmp_path, second), 2, time.parse_time("2020-01-01"))


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        (["gfc 2 0 -4.8e-4 0"], "ends at degree 2"),
        (["gfc 2 0 -4,8e-4 0"], "line 6"),
        (["gfc 2 3 0 0"], "line 6"),
    ],
)
def test_bad_files(tmp_path, lines, cause):
    with pytest.raises(simkit.InputError, match=cause):
        read_gfc(write(tmp_path, lines), 3, 0)
