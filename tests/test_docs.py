"""The manual's examples run as written, and its links lead somewhere."""

import json
import re
import shutil
import subprocess
import sys
import tomllib

import jsonschema
import pandas as pd
import pytest

import simkit
from simkit.scenario import reference
from tests.manual import BLOCK, PAGES, SAVED, has_examples, run_examples
from tests.support import ROOT


@pytest.mark.filterwarnings("ignore::simkit.SimkitWarning")
@pytest.mark.parametrize("page", [page for page in PAGES if has_examples(page)], ids=lambda page: page.stem)
def test_examples(page, tmp_path, monkeypatch):
    run_examples(page, tmp_path, monkeypatch)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", BLOCK.sub("", page.read_text()), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_links():
    for page in PAGES:
        for target in re.findall(r"\]\((?!http)([^)\s]+)\)", BLOCK.sub("", page.read_text())):
            file, _, anchor = target.partition("#")
            found = page.parent / file if file else page
            assert found.exists(), f"{page.name}: {target}"
            assert not anchor or anchor in anchors(found), f"{page.name}: {target}"


def test_the_scenario_reference_is_current():
    assert (ROOT / "docs/scenario.md").read_text() == reference.markdown(), "run `make docs`"


def test_the_json_schema_takes_every_scenario_here_and_knows_every_key():
    schema = json.loads((ROOT / "docs/scenario.schema.json").read_text())
    current = json.loads(reference.json_schema())
    keys = [
        {name: set(table["properties"]) for name, table in each["$defs"].items()}
        for each in (schema, current)
    ]
    assert keys[0] == keys[1], "run `make docs`"
    files = [
        *ROOT.glob("scenarios/*.toml"),
        *ROOT.glob("tests/data/**/scenario.toml"),
        *ROOT.glob("tests/real_data/*.toml"),
    ]
    texts = [file.read_text() for file in files]
    texts += [
        text
        for page in PAGES
        if page.stem != "architecture"
        for _, text in BLOCK.findall(page.read_text())
        if SAVED.match(text)
    ]
    validator = jsonschema.Draft202012Validator(schema)
    for text in texts:
        validator.validate(json.loads(json.dumps(tomllib.loads(text), default=str)))
    assert not validator.is_valid(tomllib.loads(texts[0].replace("duration =", "length =")))


def test_the_api_page_names_everything_public():
    page = (ROOT / "docs/api.md").read_text()
    assert [name for name in simkit.__all__ if not re.search(rf"`{name}\b", page)] == []


def test_a_force_and_an_observable_are_one_module_and_one_registration_each(tmp_path):
    """Applies the architecture page's additions to a copy of the package, and runs its scenario."""
    for folder in ("simkit", "kernels", "scenarios", "tle"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    for language, text in BLOCK.findall((ROOT / "docs/architecture.md").read_text()):
        first, _, rest = text.partition("\n")
        if language in ("py", "toml"):
            (tmp_path / first.removeprefix("# ")).write_text(rest)
        elif language == "diff":
            path = tmp_path / first.removeprefix("--- ")
            before = "".join(line[1:] for line in rest.splitlines(True) if line[0] == " ")
            assert before in path.read_text()
            path.write_text(
                path.read_text().replace(before, "".join(line[1:] for line in rest.splitlines(True)))
            )
    call = [sys.executable, "-m", "simkit", "run", "extended.toml", "-o", "out", "--no-report"]
    subprocess.run(call, cwd=tmp_path, check=True, capture_output=True)
    fit = pd.read_csv(tmp_path / "out/parameters.csv", index_col="parameter")
    assert set(pd.read_csv(tmp_path / "out/residuals.csv")["type"]) == {"range", "direction_cosine"}
    assert fit.loc["thrust", "correction"] > 20 * fit.loc["thrust", "sigma"]
    assert (fit["error"] / fit["sigma"]).abs().max() < 4
