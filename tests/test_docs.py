"""The manual's examples run as written, and its links lead somewhere.

Each page runs in an empty folder. A `toml` block whose first line is `# NAME.toml` is saved under that name;
`sh` and `python` blocks run in order. Other blocks, such as `console` and `text`, are only shown.
"""

import json
import os
import re
import shlex
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import jsonschema
import pandas as pd
import pytest

import simkit
from simkit.scenario import reference
from tests.support import ROOT, command

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"^```(\w+)\n(.*?)^```", re.DOTALL | re.MULTILINE)
SAVED = re.compile(r"# (\S+\.toml)\n")
NEEDS = {"orekit_models": "orekit_jpype", "distributed": "distributed"}


def run_shell(text):
    """Plain simkit commands run in this process, which saves starting Python for each."""
    for line in text.replace("\\\n", " ").splitlines():
        words = shlex.split(line, comments=True)
        if words[:1] == ["simkit"] and not set(words) & {"|", ">", "&&", "||", ";"}:
            assert command(*words[1:]) == 0, line
        elif words:
            subprocess.run(line, shell=True, check=True)


@pytest.mark.filterwarnings("ignore::simkit.SimkitWarning")
@pytest.mark.parametrize(
    "page", [p for p in PAGES if re.search("```(sh|python)", p.read_text())], ids=lambda p: p.stem
)
def test_examples(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    names = {"__name__": "example"}
    for language, text in BLOCK.findall(page.read_text()):
        if language == "toml" and (name := SAVED.match(text)):
            Path(name[1]).write_text(text)
        elif language == "sh":
            run_shell(text)
        elif language == "python":
            for word, module in NEEDS.items():
                if word in text:
                    pytest.importorskip(module, reason=f"needs {module}, from the `peers` or `cluster` extra")
            exec(compile(text, str(page), "exec"), names)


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
