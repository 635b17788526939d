"""Scenario keys: what a release resolves each value, choice and default to."""

import contextlib
import copy
import functools
import json
import operator
import re
import tomllib

import simkit
from tests.compatibility.releases import INPUTS

EXAMPLES = tomllib.loads((INPUTS / "keys.toml").read_text(encoding="utf-8"))


def at(tables, path):
    return functools.reduce(operator.getitem, path, tables)


def loaded(example, path=(), *value):
    """An example with another value at `path`, or with that key left out if no value is given."""
    tables = copy.deepcopy(EXAMPLES[example])
    if value:
        at(tables, path[:-1])[path[-1]] = value[0]
    elif path:
        del at(tables, path[:-1])[path[-1]]
    with contextlib.chdir(INPUTS):
        return simkit.Scenario(**tables)


def resolved(scenario):
    """Its `to_dict()`, with the names of files in place of their paths."""
    folder = json.dumps(str(INPUTS / "x"))[1:-2]
    return json.loads(json.dumps(scenario.to_dict()).replace(folder, ""))


def documented(page):
    """The table, model, name and choices of each key in the scenario reference."""
    for section in re.split(r"^#{2,} ", page, flags=re.MULTILINE)[1:]:
        heading = section.partition("\n")[0]
        named, model = re.match(r"`\[*([\w.]+)", heading), re.search(r'model "(\w+)"', heading)
        table = [*(named[1].split(".") if named else []), *(["*"] if "each entry" in heading else [])]
        rows = re.findall(r"^\| `(\w+)` \| (.*?) ?\|", section, re.MULTILINE)
        for key, takes in [*rows, *([("model", "")] if model else [])]:
            choices = [] if takes.startswith("as ") else re.findall(r"`(.+?)`", takes)
            yield table, model and model[1], key, [True, False] if takes == "true or false" else choices


def _paths(tables, steps, path=()):
    """Where a dotted name leads in an example, through every item of a list of tables."""
    if not steps:
        yield list(path)
    elif isinstance(tables, list):
        for index, item in enumerate(tables):
            yield from _paths(item, steps, (*path, index))
    elif isinstance(tables, dict):
        for key in tables if steps[0] == "*" else tables.keys() & {steps[0]}:
            yield from _paths(tables[key], steps[1:], (*path, key))


def _accepted(places, *value):
    """The first of these places that takes the value, and what the key then resolves to."""
    for example, path in places:
        with contextlib.suppress(simkit.InputError):
            return [example, path, list(value), at(resolved(loaded(example, path, *value)), path)]
    return None


def variations(page):
    """Each documented key with each of its choices, and left out. Fails if the examples cannot show one."""
    found, lacking = [], []
    for table, model, key, choices in documented(page):
        places = [
            (example, path)
            for example, tables in EXAMPLES.items()
            for path in _paths(tables, [*table, key])
            if not model or at(tables, path[:-1])["model"] == model
        ]
        chosen = [_accepted(places, choice) for choice in choices]
        if not places or None in chosen:
            lacking.append((table, key, [c for c, case in zip(choices, chosen, strict=True) if not case]))
        found += filter(None, [*chosen, _accepted(places)])
    assert not lacking, f"Add these keys or choices to keys.toml: {lacking}"
    return found
