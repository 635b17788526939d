"""Runs the examples on a page of the manual.

Each page runs in an empty folder. A `toml` block whose first line is `# NAME.toml` is saved under that name,
and so is a `python` block that starts `# NAME.py`. Other `python` blocks and `sh` blocks run in order.
Other blocks, such as `console` and `text`, are only shown.
"""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support import ROOT, command

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"^```(\w+)\n(.*?)^```", re.DOTALL | re.MULTILINE)
SAVED = re.compile(r"# (\S+\.toml)\n")
SCRIPT = re.compile(r"# (\S+\.py)\n")
NEEDS = {"orekit_models": "orekit_jpype", "distributed": "distributed"}


def run_shell(text):
    """Plain simkit commands run in this process, which saves starting Python for each."""
    for line in text.replace("\\\n", " ").splitlines():
        words = shlex.split(line, comments=True)
        if words[:1] == ["simkit"] and not set(words) & {"|", ">", "&&", "||", ";"}:
            assert command(*words[1:]) == 0, line
        elif words:
            subprocess.run(line, shell=True, check=True)


def has_examples(page):
    return any(language in ("sh", "python") for language, _ in BLOCK.findall(page.read_text()))


def run_examples(page, folder, monkeypatch):
    monkeypatch.chdir(folder)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.syspath_prepend(folder)
    names = {"__name__": "example"}
    for language, text in BLOCK.findall(page.read_text()):
        if name := (language == "toml" and SAVED.match(text)) or (
            language == "python" and SCRIPT.match(text)
        ):
            Path(name[1]).write_text(text)
        elif language == "sh":
            run_shell(text)
        elif language == "python":
            for word, module in NEEDS.items():
                if word in text:
                    pytest.importorskip(module, reason=f"needs {module}, from the `peers` or `cluster` extra")
            exec(compile(text, str(page), "exec"), names)
