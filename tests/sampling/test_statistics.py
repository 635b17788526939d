"""The tests behind the verdict, on errors whose law is known, against scipy.stats."""

import numpy as np
import pyarrow as pa
import pytest
from scipy import stats

from simkit.monte_carlo.statistics import Tally


def judge(errors, false_alarm=0.001, batch=10**6):
    """The statistics of errors whose formal covariance is the identity."""
    count, size = errors.shape
    table = pa.table(
        {
            "trial": np.arange(count),
            "converged": np.ones(count, bool),
            "recovered": np.zeros(count, bool),
            "nees": (errors**2).sum(axis=1),
            "reason": [""] * count,
            "warnings": [""] * count,
            **{f"error_{k}": errors[:, k] for k in range(size)},
            **{f"sigma_{k}": np.ones(count) for k in range(size)},
            "covariance": pa.FixedSizeListArray.from_arrays(np.tile(np.eye(size).ravel(), count), size**2),
        }
    )
    tally = Tally({"": dict.fromkeys(map(str, range(size)), "m")})
    for first in range(0, count, batch):
        tally.add(table[first : first + batch])
    return tally.statistics(false_alarm)


def failed(found):
    return {(test["test"], test["of"]) for test in found["tests"] if not test["passed"]}


def test_the_numbers_are_those_of_scipy():
    errors = np.random.default_rng(0).standard_normal((500, 3))
    found, nees = judge(errors, 0.01, batch=64), (errors**2).sum(axis=1)
    shared = 0.005 / (len(found["tests"]))  # one share is kept for a filter's NIS
    assert found["nees_interval"] == pytest.approx(np.array(stats.chi2.interval(0.995, 1500)) / 500)
    assert found["tests"][1]["value"] == pytest.approx(stats.kstest(nees, stats.chi2(3).cdf).statistic)
    assert stats.kstwo(500).sf(found["tests"][1]["interval"][1]) < shared
    for level in found["coverage"]:
        assert level["observed"] == (nees <= stats.chi2(3).ppf(level["expected"])).mean()
        assert level["interval"] == [
            k / 500 for k in stats.binom.interval(1 - shared, 500, level["expected"])
        ]
    np.testing.assert_allclose(found["sample_covariance"], np.cov(errors.T), rtol=1e-12)


def test_a_large_bias_leaves_the_sample_covariance_exact():
    errors = np.random.default_rng(0).standard_normal((500, 3))
    np.testing.assert_allclose(
        judge(errors + 1e8, batch=64)["sample_covariance"], np.cov(errors.T), atol=1e-7
    )


def test_false_alarms_are_no_more_frequent_than_stated():
    generator, studies, stated = np.random.default_rng(0), 1000, 0.1
    alarms = sum(not judge(generator.standard_normal((50, 3)), stated)["consistent"] for _ in range(studies))
    # The mean NEES alone raises half of them.
    assert stats.binom.ppf(1e-4, studies, stated / 2) <= alarms <= stats.binom.isf(1e-4, studies, stated)


def test_flaws_that_leave_the_mean_nees_right_are_found():
    errors = np.random.default_rng(0).standard_normal((4000, 2))
    assert failed(judge(errors * np.sqrt([1.4, 0.6]))) >= {("ratio", "0"), ("ratio", "1")}
    assert failed(judge(errors + np.array([0.12, 0]))) == {("bias", "0")}
    assert ("distribution", "nees") in failed(judge(np.sign(errors)))
