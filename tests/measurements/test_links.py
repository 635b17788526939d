"""A link whose observer is a satellite, against light times solved on the trajectories themselves."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from simkit.core.constants import SPEED_OF_LIGHT
from simkit.core.parameters import SATELLITE, Owner
from simkit.measurements.measurement_model import MeasurementModel
from simkit.measurements.series import Link, Series
from simkit.measurements.sites import Network
from simkit.measurements.tracking import Tracking
from simkit.simulation.truth import TruthModel
from tests.support import scenario

OBSERVER = Owner("satellite", "observer")
T = np.arange(100.0, 3000.0, 150.0)
HIGH = np.array([2.0e7, -1.5e7, 9e6, 2300.0, 3000.0, -500.0])


@pytest.fixture(scope="module")
def truth():
    return TruthModel(scenario(), (0.0, 3100.0))


def paths(truth, states):
    """The target's and the observer's trajectories, from twelve numbers."""
    found = truth.propagator.propagate_many(np.reshape(states, (2, 6)), truth.span, solved=())
    return dict(zip((SATELLITE, OBSERVER), found, strict=True))


def model(truth, kind, path):
    entry = Tracking(type=kind)
    series = [
        Series(
            Link(OBSERVER, SATELLITE, path), part, entry, np.arange(len(T)) + k * len(T), T, np.nan, 1.0, None
        )
        for k, part in enumerate(entry.observable.components)
    ]
    return MeasurementModel(truth.environment, Network.of(()), series)


def leg(sender, t, received_at):
    """The length of the leg that arrives at these places at times `t`."""
    length = np.zeros(len(t))
    for _ in range(5):
        length = np.linalg.norm(sender.states(t - length / SPEED_OF_LIGHT)[:, :3] - received_at, axis=1)
    return length


def true_range(trajectories, path, t):
    target, observer = trajectories.values()
    down = leg(target, t, observer.states(t)[:, :3])
    bounce = t - down / SPEED_OF_LIGHT
    return down if path == "one-way" else (down + leg(observer, bounce, target.states(bounce)[:, :3])) / 2


@pytest.mark.parametrize("path", ["one-way", "two-way"])
@pytest.mark.parametrize("low_observer", [False, True])
def test_range_and_its_rate(truth, path, low_observer):
    trajectories = paths(truth, [HIGH, truth.state] if low_observer else [truth.state, HIGH])
    ranges, rates = (
        model(truth, kind, path).evaluate(trajectories, {})[0] for kind in ("range", "range_rate")
    )
    assert_allclose(ranges, true_range(trajectories, path, T), rtol=0, atol=2e-5)
    around = [true_range(trajectories, path, T + shift) for shift in (-2, -1, 1, 2)]
    assert_allclose(rates, np.dot([1, -8, 8, -1], around) / 12, rtol=0, atol=5e-6)


@pytest.mark.parametrize("path", ["geometric", "one-way", "two-way"])
@pytest.mark.parametrize("kind", ["range", "range_rate", "radec"])
def test_partials_by_both_ends(truth, kind, path):
    states, measurements = np.append(HIGH, truth.state), model(truth, kind, path)
    analytic = measurements.evaluate(paths(truth, states), {}, solved=())[1]
    for column, step in enumerate(np.diag(([10.0] * 3 + [0.01] * 3) * 2)):
        ahead, behind = (measurements.evaluate(paths(truth, states + sign * step), {})[0] for sign in (1, -1))
        numeric = (ahead - behind) / (2 * step.sum())
        assert_allclose(analytic[:, column], numeric, rtol=0, atol=1e-6 * abs(numeric).max())
