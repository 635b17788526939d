"""The warning for drag that rests on the default density."""

import re

import numpy as np
import pytest

import simkit
from simkit.core.errors import InputError, collect_warnings
from simkit.datasets.population_drag import check_density
from simkit.formats.catalogue import read_catalogue
from tests.support import ROOT

pytestmark = pytest.mark.filterwarnings("ignore::simkit.SimkitWarning")
J2 = {"gravity": {"model": "EGM96", "degree": 2, "order": 0}}


def circling(axis="6778 km", duration="1 d", elements=None, **tables):
    return simkit.Scenario(
        time={"start": "2019-05-13", "duration": duration, "step": 600},
        orbit={"elements": {"semi_major_axis": axis, "inclination": 51.6} | (elements or {})},
        tracking=[{"type": "position", "sigma": 10}],
        **tables,
    )


def quoted(warnings):
    """The distance in each such warning, in metres."""
    found = re.findall(r"default exponential atmosphere.*? by \w+ (\d+) (k?)m", " ".join(warnings))
    return [float(size) * (1e3 if kilo else 1) for size, kilo in found]


def drag_effect(scenario):
    ends = [
        simkit.propagate(each).trajectory.states(scenario.time.duration)[0, :3]
        for each in (scenario, scenario.updated({"spacecraft.cd": 0}))
    ]
    return np.linalg.norm(ends[0] - ends[1])


def test_the_default_is_kept_and_is_far_from_nrlmsise_00():
    assert drag_effect(circling()) == pytest.approx(77e3, rel=0.05)
    assert drag_effect(circling().updated({"forces.drag": "nrlmsise00"})) == pytest.approx(5.7e3, rel=0.1)


@pytest.mark.parametrize(
    "scenario",
    [
        circling(),
        circling("7128 km", "6 h"),
        circling("7178 km", "2 d", {"eccentricity": 0.06, "true_anomaly": 100}),
        circling("24400 km", "2 d", {"eccentricity": 0.728, "true_anomaly": 180}),
        circling(spacecraft={"plates": [{"area": 9, "normal": f"+{a}", "two_sided": True} for a in "xyz"]}),
    ],
    ids=["400 km", "750 km", "eccentric", "transfer", "plates"],
)
def test_the_warning_gives_the_size_of_the_effect(scenario):
    (size,) = quoted(simkit.propagate(scenario).warnings)
    assert 0.5 < size / drag_effect(scenario) < 2


@pytest.mark.parametrize(
    "scenario",
    [
        circling("7900 km"),
        circling("42164 km"),
        circling(duration=300),
        circling("24400 km", "2 h", {"eccentricity": 0.728, "true_anomaly": 120}),
        circling("-20000 km", "2 h", {"eccentricity": 1.33, "true_anomaly": 60}),
        circling(spacecraft={"drag_area": 0}),
        circling(forces=J2),
        circling(forces=J2 | {"drag": "nrlmsise00"}),
        circling(forces=J2 | {"drag": {"model": "exponential", "density": 3.614e-13}}),
    ],
    ids=["high", "GEO", "brief", "far from perigee", "escaping", "no area", "no drag", "MSIS", "stated"],
)
def test_no_warning_where_it_does_not_matter(scenario):
    assert quoted(simkit.propagate(scenario).warnings) == []


def test_every_job_warns_once():
    scenario = circling(duration="6 h", forces=J2 | {"drag": "exponential"})
    simulation = simkit.simulate(scenario)
    fits = simkit.estimate(scenario, simulation), simkit.run(scenario)
    studies = simkit.montecarlo(scenario, 2, workers=1), simkit.dataset(scenario, 2, workers=1)
    for result in (simulation, *fits, *studies):
        assert quoted(result.warnings) == [5e3]


def test_the_estimator_is_judged_by_its_own_forces():
    stated = circling(duration="6 h", forces=J2 | {"drag": {"model": "exponential", "density": 3e-13}})
    assert quoted(simkit.run(stated.updated({"estimate.forces.drag": "exponential"})).warnings) == [5e3]
    default, data = circling(duration="6 h"), simkit.simulate(stated)
    for change in ({"estimate.forces.drag": False}, {"estimate.propagator": "sgp4"}):
        assert quoted(simkit.estimate(default.updated(change), data).warnings) == []


def test_the_warning_comes_before_a_re_entry():
    with collect_warnings() as said, pytest.raises(InputError, match="re-enters"):
        simkit.propagate(circling("6578 km", "5 d", spacecraft={"mass": 100}))
    assert quoted(said) == [1e6]


def test_the_orbits_of_a_data_set():
    drawn = simkit.load("leo-population")
    high = drawn.updated({"dataset.orbits.altitude": {"low": "2000 km", "high": "3000 km"}})
    listed = drawn.updated({"dataset": {"catalogue": "bundled:tle/iss.tle"}})
    integrated = listed.updated({"dataset.propagator": "numerical"})
    for scenario, count in ((drawn, 1), (high, 0), (listed, 0), (integrated, 1)):
        with collect_warnings() as said:
            check_density(scenario, read_catalogue(ROOT / "tle/iss.tle"))
        assert len(quoted(said)) == count


def test_a_data_set_of_drawn_orbits_warns():
    assert len(quoted(simkit.dataset(simkit.load("leo-population"), 2, workers=1).warnings)) == 1


def test_a_first_orbit_from_the_data_is_judged_by_itself():
    high = circling("42164 km", "4 d", estimate={"initial": "iod"})
    assert quoted(simkit.run(high).warnings) == []


@pytest.mark.parametrize("truth", [{}, {"density": 3.614e-13}])
def test_a_job_from_its_manifest_warns_as_it_did(truth, tmp_path):
    forces = J2 | {"drag": {"model": "exponential"} | truth}
    first = simkit.run(circling(duration="6 h", forces=forces, estimate={"forces": {"drag": "exponential"}}))
    first.save(tmp_path)
    again = simkit.run(simkit.load(tmp_path / "manifest.json"))
    assert quoted(again.warnings) == [5e3]
    assert again.simulation.warnings == first.simulation.warnings
