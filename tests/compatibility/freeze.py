"""Freezes this checkout as a release, for later versions to be tested against; see data/released."""

import argparse
import contextlib
import inspect
import json
import re
import shutil
import tempfile
import warnings
from pathlib import Path

import simkit
from simkit.report import figures, write_report
from tests.compatibility import answers, interface, keys
from tests.compatibility.releases import plain
from tests.compatibility.results import COMMANDS, read_json, succeed
from tests.manual import BLOCK, PAGES, SAVED, has_examples
from tests.support import DATA, ROOT

JOB_RESULTS = ("Truth", "Simulation", "Estimate", "Run", "Replay", "Passes", "MonteCarlo", "Dataset")
EXPORTS = ("*.oem", "*.xml", "*.opm", "*.bsp", "*.tdm", "*.gmd", "truth.parquet", "observations.parquet")


def write(path, parts):
    """JSON with a line for each entry of each part."""
    sections = [
        f'"{part}": {{\n'
        + ",\n".join(f"{json.dumps(key)}: {json.dumps(plain(value))}" for key, value in entries.items())
        + "\n}"
        for part, entries in parts.items()
    ]
    path.write_text("{\n" + ",\n".join(sections) + "\n}\n", encoding="utf-8")


def freeze_manual(folder):
    folder.mkdir()
    for page in filter(has_examples, PAGES):
        blocks = [
            f"```{language}\n{text}```\n"
            for language, text in BLOCK.findall(page.read_text())
            if language in ("sh", "python") or (language == "toml" and SAVED.match(text))
        ]
        (folder / page.name).write_text("\n".join(blocks), encoding="utf-8")


def store_results(stored):
    with contextlib.chdir(stored):
        for name, arguments in COMMANDS.items():
            if Path(name).exists():
                raise SystemExit(f"{stored / name} exists, and is never written again. Name another folder.")
            succeed(*arguments, "-o", name)
    for parts in list(stored.rglob(".parts")):  # only the version that wrote them resumes from them
        shutil.rmtree(parts)


def section(page, heading):
    return (ROOT / "docs" / page).read_text().partition(f"## {heading}\n")[2].partition("\n## ")[0]


def quoted(text):
    return re.findall(r"`(\w+)[`(]", text)


def first_column(text):
    return quoted(" ".join(re.findall(r"^\|(.*?)\|", text, re.MULTILINE)))


def documented_attributes(name, example):
    """The words that the manual quotes for a kind of object, as far as they are its attributes."""
    rows = re.findall(r"^\|(.*?)\|(.*)\|$", (ROOT / "docs/api.md").read_text(), re.MULTILINE)
    words = [word for first, rest in rows if name in quoted(first) for word in quoted(rest)]
    if name in JOB_RESULTS:
        words += ["scenario", "warnings", "summary", "to_frame", "save"]
    if name in ("Estimate", "FittedOrbit"):
        words += first_column(section("estimation.md", "Covariance tools"))
    words += {
        "Scenario": ["updated", "to_dict", *example.to_dict()] if name == "Scenario" else [],
        "MonteCarlo": list(example.to_dict()) if name == "MonteCarlo" else [],
        "final": ["t", "names", "values", "covariance"],
        "ellipsoid": ["semi_axes", "axes", "probability"],
        "consider": ["covariance"],
    }.get(name, [])
    return {word: interface.attribute(example, word) for word in words if hasattr(example, word)}


def first_with_figure(name, folders):
    for folder in folders:
        with contextlib.suppress(simkit.InputError):
            getattr(figures, name)(folder)
            return folder.name
    raise SystemExit(f"No stored result has the figure {name}. Add one to COMMANDS.")


def frozen_interface(stored, scratch):
    public = {name: getattr(simkit, name) for name in simkit.__all__}
    functions = {f"simkit.{name}": each for name, each in public.items() if inspect.isfunction(each)}
    functions["simkit.report.write_report"] = write_report
    drawn = first_column(section("report.md", "Figures in Python"))
    functions |= {f"simkit.report.figures.{name}": getattr(figures, name) for name in drawn}
    return {
        "functions": {name: interface.signature(each) for name, each in functions.items()},
        "classes": {
            name: [base.__name__ for base in each.__mro__ if base.__module__ == "builtins"]
            for name, each in public.items()
            if inspect.isclass(each)
        },
        "attributes": {
            name: documented_attributes(name, example)
            for name, example in interface.examples(scratch).items()
        },
        "figures": {name: first_with_figure(name, [stored / each for each in COMMANDS]) for name in drawn},
        "commands": {"": interface.flags()} | {name: interface.flags(name) for name in interface.commands()},
    }


def frozen_keys():
    variations = keys.variations((ROOT / "docs/scenario.md").read_text())
    bundled = sorted(path.stem for path in ROOT.glob("scenarios/*.toml"))
    return {
        "examples": {name: keys.resolved(keys.loaded(name)) for name in keys.EXAMPLES},
        "variations": {name: [case[1:] for case in variations if case[0] == name] for name in keys.EXAMPLES},
        "bundled": {name: keys.resolved(simkit.load(name)) for name in bundled},
    }


def frozen_answers(stored, scratch):
    def fresh():
        return Path(tempfile.mkdtemp(dir=scratch))

    folders = sorted(path.parent for path in stored.glob("*/manifest.json"))
    fits = [folder for folder in folders if (folder / "estimate.json").exists()]
    halves = [folder for folder in fits if folder.name.startswith("run-")]
    noisy = [each for each in halves if simkit.load(each / "manifest.json").estimate.process_noise]
    shown = [
        each for each in folders if read_json(each / "manifest.json")["job"] not in ("passes", "dataset")
    ]
    files = sorted(path for pattern in EXPORTS for path in stored.glob(f"*/{pattern}"))
    return {
        "iss": {method: answers.iss(method, fresh()) for method in answers.METHODS},
        "opened": {folder.name: answers.opened(folder) for folder in fits},
        "passes": {folder.name: answers.passes(folder, fresh()) for folder in fits},
        "same epoch": {
            each.name: answers.continued(each, 0, fresh()) for each in halves if each not in noisy
        },
        "later epoch": {folder.name: answers.continued(folder, 4, fresh()) for folder in halves},
        "report": {folder.name: answers.report(folder, fresh()) for folder in shown},
        "exported": {path.relative_to(stored).as_posix(): answers.exported(path) for path in files},
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("stored", help="the folder under tests/data/stored for its results")
    stored = DATA / "stored" / parser.parse_args().stored
    release = DATA / "released" / simkit.__version__
    release.mkdir()
    stored.mkdir(exist_ok=True)
    warnings.simplefilter("ignore", simkit.SimkitWarning)
    freeze_manual(release / "manual")
    write(release / "keys.json", frozen_keys())
    store_results(stored)
    with tempfile.TemporaryDirectory() as scratch:
        write(release / "interface.json", frozen_interface(stored, Path(scratch)))
        write(release / "answers.json", frozen_answers(stored, Path(scratch)))
    (release / "release.json").write_text(json.dumps({"stored": stored.name}) + "\n", encoding="utf-8")


if __name__ == "__main__":
    main()
