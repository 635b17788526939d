"""Each release's scenario keys take the same values and choices, and have the same defaults."""

import pytest

import simkit
from tests.compatibility import keys
from tests.compatibility.releases import QUIET, assert_kept, every_entry

pytestmark = QUIET


@every_entry("keys", "examples")
def test_every_key_resolves_as_it_did(release, name, frozen):
    assert_kept(keys.resolved(keys.loaded(name)), frozen)


@every_entry("keys", "examples")
def test_the_resolved_keys_load_as_a_manifest_holds_them(release, name, frozen, monkeypatch):
    monkeypatch.chdir(keys.INPUTS)
    assert_kept(keys.resolved(simkit.Scenario(**frozen)), frozen)


@every_entry("keys", "variations")
def test_choices_and_defaults(release, name, frozen):
    labels = [f"{'.'.join(map(str, path))} {value or 'left out'}" for path, value, _ in frozen]
    found = [keys.at(keys.resolved(keys.loaded(name, path, *value)), path) for path, value, _ in frozen]
    wanted = [resolved for *_, resolved in frozen]
    assert_kept(dict(zip(labels, found, strict=True)), dict(zip(labels, wanted, strict=True)))


@every_entry("keys", "bundled")
def test_a_bundled_scenario_is_the_same(release, name, frozen):
    kept = {key: value for key, value in frozen.items() if key != "description"}
    if name == "starter":  # a template, which `simkit init` copies; its drag model is free to improve
        kept["forces"] = {key: value for key, value in kept["forces"].items() if key != "drag"}
    assert_kept(keys.resolved(simkit.load(name)), kept)


def test_an_unknown_key_is_still_refused():
    """Otherwise a key that was dropped would pass for one that is accepted."""
    with pytest.raises(simkit.InputError):
        keys.loaded("state", ["estimate", "no_such_key"], 1)
