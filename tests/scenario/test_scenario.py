import json
import re

import numpy as np
import pytest

import simkit
from simkit.core.files import bundled_scenarios
from tests.support import ROOT, scenario

CLEAN = (ROOT / "tests/data/cases/montecarlo.toml").read_text().replace("San Jose", "San José")


def loaded(folder, text, encoding="utf-8", newline="\n"):
    path = folder / "case.toml"
    path.write_text(text, encoding=encoding, newline=newline)
    return simkit.load(path)


@pytest.mark.parametrize("name", bundled_scenarios())
def test_bundled_scenarios_survive_a_round_trip_through_json(name):
    original = simkit.load(name)
    assert original.description
    again = simkit.Scenario(**json.loads(json.dumps(original.to_dict(), allow_nan=False)))
    assert again.to_dict() == original.to_dict()
    assert str(ROOT) not in json.dumps(original.to_dict())


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ('"2006-06-27T00:00:00"', "2006-06-27T00:00:00"),
        ('"2006-06-27T00:00:00"', "2006-06-26T17:00:00-07:00"),
        ('"2006-06-27T00:00:00"', "2006-06-27"),
        ('"2006-06-27T00:00:00"', '"2006-178T00:00:00Z"'),
        ('"2006-06-27T00:00:00"', '"27 June 2006 00:00:00"'),
        ('"2006-06-27T00:00:00"', '"27.06.2006 00:00:00"'),
        ("duration = 86400", 'duration = "24 h"'),
        ("duration = 86400", "duration\N{NO-BREAK SPACE}= 86400"),
        ('"two-way"', '"Two_Way"'),
        ('"EGM96"', '"egm96"'),
        ('["sun", "moon"]', '["Sun", "MOON"]'),
        ('{ model = "cannonball" }', "true"),
        ("sigma = 0.001", 'sigma = "1 mm/s"'),
    ],
)
def test_other_spellings_mean_the_same(tmp_path, old, new):
    assert old in CLEAN
    assert loaded(tmp_path, CLEAN.replace(old, new)).to_dict() == loaded(tmp_path, CLEAN).to_dict()


@pytest.mark.filterwarnings("ignore:.*Windows-1252")
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_other_encodings_mean_the_same(tmp_path, encoding):
    assert loaded(tmp_path, CLEAN, encoding, "\r\n").to_dict() == loaded(tmp_path, CLEAN).to_dict()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "-2857326.81, -5863674.547, 2930089.528",
            "-2857.3, -5863.6, 2930.0",
            r"orbit.position: .*inside the Earth.*km",
        ),
        ("253.104202, 3247.137642, 6720.574209", "0.25, 3.24, 6.72", "orbit: The velocity .* km/s"),
        ("duration =", "duraton =", "time: Unknown key 'duraton'. Did you mean 'duration'"),
        ("[[sites]]", "[[site]]", "Unknown key 'site'. Did you mean 'sites'"),
        ("degree = 4", "degre = 4", "forces.gravity: Unknown key 'degre'. Did you mean 'degree'"),
        ('"EGM96"', '"EGM69"', "forces.gravity: .*Did you mean 'EGM96'"),
        ("order = 0", "order = 5", "order .* cannot exceed the degree"),
        ('"moon"', '"mon"', "forces.third_bodies: .*Did you mean 'moon'"),
        ("sigma = 0.001", "sigma = -0.001", r"tracking\[2\].sigma: Must be positive"),
        ("sigma = 5", 'sigma = "5 deg"', r"tracking\[1\].sigma: .*wrong kind"),
        ("sigma = 5", "sigma = [5, 6]", r"tracking\[1\].sigma: Expected one value"),
        ("sigma = 5", "sigma = nan", r"tracking\[1\].sigma: .*finite"),
        ("sigma = 5", "sigma = true", r"tracking\[1\].sigma: Expected a number"),
        ("sigma = 5", 'sigma = 5\nsites = ["Tule"]', r"tracking\[1\].sites: .*Did you mean 'Thule'"),
        ("sigma = 5", "sigma = 5\ncount_interval = 10", "'count_interval' has no meaning for two-way range"),
        ('"range_rate"', '"doppler"', "Doppler needs 'frequency'"),
        ('"range_rate"', '"range"', "listed twice"),
        ('"range_rate"', '"azimuth"', "part of the type 'azel'"),
        ("latitude = 76.57", "latitude = 176.57", r"sites\[2\].latitude: Must be at most 90"),
        (
            "latitude = 76.57\nlongitude = -68.3\nheight = 130",
            "ecef = [549.5, -1380.9, 6182.2]",
            "not on the ground.*km",
        ),
        ('"Thule"', '"Kaena Point"', "two are named 'Kaena Point'"),
        ("step = 600", "step = 1e-9", "time.step: .*limits"),
        ("step = 60\n", "step = 1e-4\n", r"tracking\[1\].step: .*limits"),
        ("duration = 86400", "", "time.duration: This is missing"),
        ("duration = 86400", "duration = -5", "time.duration: Must be positive"),
        ("2006-06-27T00:00:00", "2700-01-01T00:00:00", "time.start: .*outside the ephemeris"),
        ("cd = 0.2", "cd = 0", "a priori sigma of 'cd' is 0.*positive"),
        ("[orbit]", "[earth]\nrotation_rate = 7.2921e-5\n[orbit]", "earth.rotation_rate: .*degrees.*rad/s"),
        ("seed = 1", "seed = 1.5", "seed: Expected a whole number"),
        ("mass = 970", "mass = 970 kg", "line 15.*goes in quotes"),
        ("mass = 970", "mass = 970,5", "line 15.*decimal point"),
        ('"Thule"', "\u201cThule\u201d", "curly quotes"),
        ("[orbit]", '[orbit]\ntle = "nowhere.tle"', "orbit.tle: There is no file"),
        ("mass = 970", "mass = " + "[" * 5000, "nests"),
        ("mass = 970", "mass = " + "9" * 400, "spacecraft.mass"),
    ],
    ids=lambda value: value[:24],
)
def test_bad_scenarios_name_the_file_the_key_and_the_remedy(tmp_path, old, new, message):
    assert old in CLEAN
    with pytest.raises(simkit.InputError, match=message) as raised:
        loaded(tmp_path, CLEAN.replace(old, new, 1))
    assert re.match(r".*case\.toml[: ]", str(raised.value))


@pytest.mark.parametrize(
    ("solve", "message"),
    [
        ({"positon": 1}, "Did you mean 'position'"),
        ({"site.Tule.position": 1}, "Did you mean 'site.Thule.position'"),
        ({"position": "1 s"}, "wrong kind"),
        ({"position": [1, 2]}, "one value or 3"),
    ],
)
def test_bad_parameters(solve, message):
    with pytest.raises(simkit.InputError, match=message):
        simkit.run(scenario(estimate={"solve": solve}))


def test_parameters_by_name_group_and_pattern():
    solve = {
        "cd": 1,
        "site": {"Thule": {"position": "1 2 3 mm"}},
        "site.*.position": 9,
        "site.San Jose.z": False,
        "mu": 1e9,
    }
    fit = simkit.run(scenario(estimate={"solve": solve}).updated({"time.duration": "1 d"})).estimate
    assert fit.parameters[5:13] == (
        "vz",
        "mu",
        "cd",
        *(f"site.San Jose.{k}" for k in "xy"),
        *(f"site.Thule.{k}" for k in "xyz"),
    )
    assert fit.sigmas[10:13] == pytest.approx([1e-3, 2e-3, 3e-3], rel=1e-3)


def test_forces_absent_present_and_replaced_in_the_estimator():
    default = scenario(forces=None).forces
    assert (default.gravity.degree, default.gravity.order, default.third_bodies) == (4, 0, ("sun", "moon"))
    assert default.drag and default.srp
    named = scenario(forces={"srp": True}).forces
    assert (named.gravity.model, named.drag, named.third_bodies) == ("point", None, ())
    blind = scenario(estimate={"forces": {"drag": False}, "solve": {"cr": 1}}).updated({"seed": 3})
    assert simkit.run(blind).converged
    with pytest.raises(simkit.InputError, match=r"'cd'.*needs drag"):
        simkit.run(blind.updated({"estimate.solve.cd": 1}))


def test_defaults_follow_a_change():
    plain = scenario(spacecraft={"mass": 500}, forces=None)
    changed = plain.updated({"spacecraft.plates": [{"normal": "sun", "area": 5}], "forces.gravity.degree": 8})
    assert (plain.spacecraft.cr, changed.spacecraft.cr) == (1.3, 1.0)
    assert (changed.forces.gravity.degree, changed.forces.third_bodies) == (8, ("sun", "moon"))


def test_paths_are_relative_to_the_scenario_file(tmp_path):
    (tmp_path / "elements").mkdir()
    (tmp_path / "elements/mine.tle").write_text((ROOT / "tle/iss.tle").read_text())
    found = loaded(
        tmp_path, "[time]\nstart = 2019-05-13\nduration = 600\n[orbit]\ntle = 'elements\\mine.tle'"
    )
    assert found.name == "case"
    assert len(simkit.propagate(found)) == 11


def test_a_scenario_built_in_code_gives_the_same_messages():
    with pytest.raises(simkit.InputError, match=r"^time: Unknown key 'lenght'"):
        simkit.Scenario(time={"start": "2020-01-01", "lenght": 5})


def test_a_fit_can_keep_to_windows_and_to_the_scenarios_sigmas():
    day = scenario().updated({"time.duration": "1 d"})
    data = simkit.simulate(day)
    changes = {"estimate.windows": ["6 h", "18 h"], "tracking.range.sigma": 50}
    fit = simkit.estimate(day.updated(changes), data).residuals
    assert len(fit) == data.to_frame()["t_s"].between(21600, 64800).sum() < len(data)
    assert fit["sigma"].max() == 5
    assert (
        simkit.estimate(day.updated(changes | {"estimate.file_sigmas": False}), data).residuals["sigma"].max()
        == 50
    )


def test_batch_extends_the_arc_when_a_guess_is_too_far_off():
    result = simkit.run(
        simkit.load("iss").updated({"estimate.offset": [0, 0, 0, -8, -11, 15], "estimate.solve.velocity": 20})
    )
    assert result.converged and "arc extension" in result.estimate.reason
    assert (result.to_frame()["error"] / result.to_frame()["sigma"]).abs().max() < 4


@pytest.mark.parametrize(
    "key", ["seed", "forces.gravity.degree", "estimate.solver.max_iterations", "montecarlo.trials"]
)
def test_a_whole_number_may_be_numpys(key):
    iss = simkit.load("iss").updated({"forces.gravity": {"model": "EGM96", "degree": 2}})
    assert iss.updated({key: np.int64(3)}).to_dict() == iss.updated({key: 3}).to_dict()
    for wrong in (3.0, True):
        with pytest.raises(simkit.InputError, match="whole number"):
            iss.updated({key: wrong})


@pytest.mark.parametrize("job", [simkit.simulate, simkit.run])
def test_a_job_takes_a_seed_from_numpy(job):
    iss = simkit.load("iss")
    assert job(iss, seed=np.arange(5)[3]).to_frame().equals(job(iss, seed=3).to_frame())
