"""A stored manifest gives the same data again, and `simkit run iss` the same numbers."""

import pytest

from tests.compatibility import answers
from tests.compatibility.releases import QUIET, assert_kept, every_entry, plain, stored_folders
from tests.compatibility.results import COMMANDS, numbers, read_json, succeed

pytestmark = QUIET


def option(name, flag):
    """A flag and its value, if the stored folder of this name was made with it."""
    words = COMMANDS.get(name, [])
    return words[words.index(flag) :][:2] if flag in words else []


def make_again(folder, output):
    """Runs the job from its manifest, with only those arguments that a manifest does not give."""
    job, *arguments = COMMANDS.get(folder.name, [folder.name])
    if job == "estimate":
        rest = [folder.parent / arguments[1]]
    elif job in ("montecarlo", "dataset"):
        rest = ["--workers", 1, *option(folder.name, "--trial")]
    else:
        rest = []
    rest += ["--no-report"] if job in ("run", "estimate", "montecarlo") else []
    succeed(job, folder / "manifest.json", *rest, *option(folder.name, "--format"), "-o", output)


def key_names(content):
    return {key: key_names(value) for key, value in content.items()} if isinstance(content, dict) else {}


def layout(folder):
    """The keys of each JSON file, and the names of the other files. A table's parts may be cut otherwise."""
    return {
        path.name: key_names(read_json(path)) if path.suffix == ".json" else {} for path in folder.iterdir()
    }


def study_numbers(folder):
    study = read_json(folder / "montecarlo.json")
    return {key: study[key] for key in ("method", "trials", "converged", "dof", "parameters", "units")}


@pytest.mark.parametrize("folder", stored_folders("*/manifest.json"))
def test_a_manifest_gives_the_same_files_and_numbers(folder, tmp_path):
    make_again(folder, tmp_path)
    assert_kept(layout(tmp_path), layout(folder))
    stored = plain(numbers(folder))
    assert stored
    if (folder / "montecarlo.json").exists():
        assert_kept(study_numbers(tmp_path), study_numbers(folder))
        if study_numbers(folder)["method"] in ("ekf", "ukf"):  # another method could once stand in for these
            stored = {"trials.parquet": {"observations": stored["trials.parquet"]["observations"]}}
    assert_kept(numbers(tmp_path), stored)


@every_entry("answers", "iss")
def test_run_iss_gives_the_same_numbers(release, name, frozen, tmp_path):
    assert_kept(answers.iss(name, tmp_path), frozen)
