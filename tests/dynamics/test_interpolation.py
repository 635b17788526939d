"""Tables of states with uneven steps, rounded values, gaps and jumps, against the orbits that they sample."""

import re
import warnings

import numpy as np
import pytest

import simkit
from simkit.core.errors import collect_warnings
from simkit.dynamics.ephemeris import Ephemeris, concatenate
from simkit.dynamics.interpolation import interpolate
from simkit.environment import time
from tests.formats.made_up import START, kepler
from tests.support import DATA, shared

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
both_kinds = pytest.mark.parametrize("velocities", [True, False])
MINUTES = 60.0 * np.arange(101)


@pytest.fixture(autouse=True)
def said():
    with warnings.catch_warnings(), collect_warnings() as seen:
        warnings.simplefilter("ignore", simkit.SimkitWarning)
        yield seen


def tabulated(t, orbit=kepler, velocities=True, digits=(3, 6)):
    t = np.unique(np.round(t, 9))
    states = orbit(t)
    rounded = np.hstack([states[:, :3].round(digits[0]), states[:, 3:].round(digits[1])])
    rounded[:, 3:] *= 1 if velocities else np.nan
    return Ephemeris(time.after(START, t), rounded)


def worst(ephemeris, orbit=kepler):
    """The largest error of position and of velocity within the intervals."""
    t = time.since(START, ephemeris.times)
    inside = (t[:-1, None] + np.diff(t)[:, None] * [0.2, 0.5, 0.8]).ravel()
    miss = interpolate(ephemeris, START, (t[0], t[-1])).states(inside) - orbit(inside)
    return np.linalg.norm(miss.reshape(-1, 2, 3), axis=2).max(axis=0)


def stated(message):
    return float(re.search(r"off by (\S+) m", message)[1])


def manoeuvred(at, **burn):
    gravity = {"model": "EGM96", "degree": 20, "order": 20}
    scenario = simkit.Scenario(
        time={"start": time.format_time(START), "duration": 7200},
        orbit={"elements": {"semi_major_axis": "6800 km", "inclination": 51}},
        forces={"gravity": gravity, "manoeuvres": [{"time": at, **burn}]},
    )
    return simkit.propagate(scenario).at


@pytest.mark.parametrize(
    ("scenario", "t", "position", "tolerance"),
    [
        ("oem-uneven-steps/orbit.toml", 1960, (-4054697.3, 3387167.8, 4257409.7), 0.1),
        ("oem-close-rows/scenario.toml", 630, (5446822.588, 2767719.011, 3417404.632), 2e-3),
        ("oem-segments-bridged/scenario.toml", 630, (5446732.223, 2767794.342, 3417497.646), 2e-3),
    ],
)
def test_a_short_step_beside_long_ones(said, scenario, t, position, tolerance):
    truth = simkit.propagate(simkit.load(DATA / "faults" / scenario))
    assert truth.at(t)[0, :3] == pytest.approx(position, abs=tolerance)
    assert said == []


def test_a_short_last_step():
    """The two files sample the same orbit."""
    folder, t = DATA / "faults/oem-uneven-steps", np.arange(0, 600, 10.0)
    table, whole = (simkit.read_ephemeris(folder / name) for name in ("short_last_step.csv", "reboost.oem"))
    found, expected = (interpolate(each, int(table.times[0]), (0, 600)).states(t) for each in (table, whole))
    assert abs(found - expected)[:, :3].max() < 0.1


@both_kinds
@pytest.mark.parametrize("close", [[1e-6], [1e-3], [0.1], [5], [0.01, 0.02, 0.03]])
def test_close_rows_do_not_magnify_rounding(said, close, velocities):
    t = np.r_[MINUTES, np.add.outer([0, 600, 6000], close).ravel()]
    assert (worst(tabulated(t, velocities=velocities)) < [0.01, 1e-3]).all()
    assert said == []


@both_kinds
@pytest.mark.parametrize("seed", range(4))
def test_steps_from_a_millisecond_to_minutes(seed, velocities):
    t = np.cumsum(10 ** np.random.default_rng(seed).uniform(-3, 2.1, 400))
    assert worst(tabulated(t, velocities=velocities))[0] < (0.02 if velocities else 0.3)


@pytest.mark.parametrize(
    ("t", "options", "cause"),
    [
        (10 * MINUTES, {}, "its rows are 600 s apart"),
        (4 * MINUTES, {"velocities": False}, "its rows are 240 s apart"),
        (np.r_[MINUTES, 7200 + MINUTES], {}, "it has no rows for 1200 s"),
        (MINUTES, {"digits": (0, 3)}, "noisy or coarsely rounded"),
        (MINUTES[:2], {}, "only 2 rows"),
        (MINUTES[:3], {"velocities": False}, "only 3 rows"),
    ],
)
def test_the_warning_gives_the_cause_and_the_size(said, t, options, cause):
    error, _ = worst(tabulated(t, **options))
    (message,) = said
    assert cause in message
    assert 0.2 < stated(message) / error < 5


def test_coarse_velocities_are_passed_over(said):
    assert worst(tabulated(MINUTES, digits=(3, 0)))[0] < 0.01
    assert said == []


def test_a_gap_of_whole_revolutions_is_not_taken_for_smooth(said):
    worst(tabulated(np.r_[MINUTES, 6000 + 2 * 5828.5 + MINUTES], velocities=False))
    assert stated(said[0]) > 1e6


@pytest.mark.parametrize(
    ("at", "velocities"), [(0, True), (20, True), (3600, True), (3625, True), (5990, True), (3625, False)]
)
def test_an_unmarked_impulse_is_found(said, at, velocities):
    orbit = manoeuvred(at, dv=[0, 10, 0])
    assert worst(tabulated(MINUTES, orbit, velocities), orbit)[0] < 0.1  # bridging it is 75 m off
    (message,) = said
    assert "jumps by 10 m/s" in message
    when = time.parse_time(re.search(r"about (\S+) UTC", message)[1])
    assert time.since(START, when) == pytest.approx(at, abs=0.01)


def test_an_impulse_between_two_close_rows(said):
    orbit = manoeuvred(3600.0004, dv=[0, 2, 0])
    assert worst(tabulated(np.r_[MINUTES, 3600.001], orbit), orbit)[0] < 0.01
    assert "jumps by 2 m/s" in said[0]


def test_a_jump_of_the_position_spoils_no_other_interval(said):
    table = tabulated(MINUTES)
    table.states[51:, 0] += 500
    arc = interpolate(table, START, (0, 6000))
    assert abs(arc.states([2970, 3090]) - kepler([2970, 3090]))[:, 0] == pytest.approx([0, 500], abs=0.01)
    assert "jumps by 5e+02 m " in said[0]


@pytest.mark.parametrize("duration", [30, 100])
def test_a_burn_between_rows_is_no_worse_than_stated(said, duration):
    orbit = manoeuvred(3610, dv=[0, 10, 0], duration=duration)
    error, _ = worst(tabulated(MINUTES, orbit), orbit)
    assert error < max(map(stated, said)) < 10 * error


def test_noise_is_not_taken_for_jumps():
    table = tabulated(10.0 * np.arange(5000))
    table.states[:] += np.random.default_rng(0).normal(size=(5000, 6)) * np.repeat([5, 0.02], 3)
    assert interpolate(table, START, (0, 49990)).jumps == ()


def test_gaps_between_segments(said):
    def parted(gap):
        halves = tabulated(MINUTES), tabulated(6000 + gap + MINUTES)
        return concatenate([(half.times, half.states) for half in halves])

    assert worst(parted(60))[0] < 2e-3
    interpolate(parted(5000), START, (0, 6000))
    assert said == []
    worst(parted(1200))
    assert "No segment of the ephemeris covers" in said[0]
    with pytest.raises(simkit.InputError, match="too long to bridge"):
        worst(parted(5000))


def test_the_iss_around_its_reboost():
    """Between NASA's rows the truth is an integration from the row before."""
    iss = simkit.read_ephemeris(shared("formats/ephemerides/iss_2024.oem.gz"))
    arc = interpolate(iss, int(iss.times[0]), (0, iss.t_s[-1]))
    assert arc.jumps == ()
    forces = {"gravity": {"model": "EGM96", "degree": 36, "order": 36}, "third_bodies": ["sun", "moon"]}
    for start in ("2024-02-24T00:16:00", "2024-02-24T00:35:00.570", "2024-02-24T00:39:00.570"):
        row = np.searchsorted(iss.times, time.parse_time(start))
        state = {"position": iss.states[row, :3], "velocity": iss.states[row, 3:]}
        arc_of_row = {"start": start, "duration": 240, "step": 30}
        truth = simkit.propagate(simkit.Scenario(time=arc_of_row, orbit=state, forces=forces))
        miss = arc.states(iss.t_s[row] + truth.t_s) - truth.states
        assert np.linalg.norm(miss[:, :3], axis=1).max() < 0.2
    assert (time.parse_time("2024-02-24T00:21:00"), "GMT055 Reboost Preli") in iss.events
