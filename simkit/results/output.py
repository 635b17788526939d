"""Output folders: written whole or not at all, each with a manifest."""

import itertools
import shutil
import tempfile
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, ClassVar

from simkit.core.documents import write_json
from simkit.core.errors import InputError, collect_warnings, warn
from simkit.formats.tabular.saving import write_csv
from simkit.scenario.manifest import manifest, read_manifest
from simkit.scenario.schema import Scenario

Contents = Iterator[tuple[str, Any]]


def _manifest_in(folder: Path) -> dict[str, Any]:
    """That of an earlier job; empty if there is none, or if the file is somebody else's."""
    with suppress(InputError):
        return read_manifest(folder / "manifest.json", ["job"])
    return {}


def _written_before(folder: Path) -> set[str]:
    found = _manifest_in(folder)
    return {"manifest.json", *found.get("files", ()), *found.get("earlier_files", ())} if found else set()


def _set_aside(path: Path) -> None:
    names = (path.with_name(f"kept-{number}-{path.name}") for number in itertools.count(1))
    kept = path.rename(next(name for name in names if not name.exists()))
    warn(f"{path} was not written by simkit, and has been kept as {kept.name}.")


@contextmanager
def staged(folder: Path) -> Iterator[Path]:
    """Yield an empty folder, whose files move into `folder` only if the block succeeds."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file. Name a folder for the results.")
    created = [parent for parent in (folder, *folder.parents) if not parent.exists()]
    folder.mkdir(parents=True, exist_ok=True)
    staging = Path(tempfile.mkdtemp(prefix=".partial-", dir=folder))
    try:
        yield staging
        files = sorted(staging.iterdir(), key=lambda file: file.name == "manifest.json")
        for file in files:
            if (folder / file.name).is_dir():
                raise InputError(f"{folder / file.name} is a folder, where a result must go. Move it away.")
        ours = _written_before(folder)
        for file in files:
            if (folder / file.name).exists() and file.name not in ours:
                _set_aside(folder / file.name)
            file.replace(folder / file.name)
    finally:
        shutil.rmtree(staging, ignore_errors=True)
        for parent in created:
            if not any(parent.iterdir()):
                parent.rmdir()


def outdated(folder: Path, written: Iterable[str]) -> list[str]:
    """Files of an earlier job that would pass for part of the one just written."""
    fresh = set(written)
    stems = {name.partition(".")[0] for name in fresh} - {"manifest"} | {"report"}
    stems |= {"history", "parameters", "rtn_residuals"} if "estimate" in stems else set()
    older = (file.name for file in folder.iterdir() if file.name not in fresh)
    return sorted(name for name in older if name.partition(".")[0] in stems)


class Result(ABC):
    """What a job returns. `warnings` are those issued while it ran."""

    job: str
    whole_scenario: ClassVar[bool] = True  # if not, its manifest must not replace one that has it
    scenario: Scenario
    warnings: tuple[str, ...]
    inputs: tuple[Path, ...] = ()  # files read, beside those that the scenario names

    @abstractmethod
    def summary(self) -> str:
        """What the command prints."""

    @abstractmethod
    def contents(self) -> Contents:
        """Each of the result's own files by its name: a DataFrame for CSV, or a mapping for JSON."""

    def export(self, folder: Path, formats: tuple[str, ...]) -> None:  # noqa: B027
        """Write any further files, such as those that `--format` asks for."""

    def write_files(self, folder: Path, formats: tuple[str, ...]) -> None:
        for name, content in self.contents():
            if isinstance(content, Mapping):
                write_json(folder / name, content)
            else:
                write_csv(content, folder / name)
        self.export(folder, formats)

    def options(self) -> dict[str, Any]:
        """For the manifest: how the job was run, where the scenario does not say."""
        return {}

    def save(self, folder: str | Path, formats: Iterable[str] = ("csv",)) -> list[str]:
        """Write what the command of the same name writes, all of it or none, and return the files' names."""
        chosen = (formats,) if isinstance(formats, str) else tuple(formats)
        before = _manifest_in(Path(folder))
        if not self.whole_scenario and (job := before.get("job", self.job)) != self.job:
            raise InputError(
                f"{folder} holds the results of `{job}`, whose manifest would be lost. Choose another folder."
            )
        if "complete" in before:  # a study resumes from its folder by its manifest
            raise InputError(f"{folder} holds a whole study. Choose another folder.")
        with staged(Path(folder)) as staging, collect_warnings() as raised:
            self.write_files(staging, chosen)
            names = sorted(file.name for file in staging.iterdir())
            described = manifest(self.scenario, self.job, [*self.warnings, *raised], self.inputs)
            described |= {**self.options(), "files": names}
            if earlier := sorted(_written_before(Path(folder)) - {*names, "manifest.json"}):
                described["earlier_files"] = earlier
            write_json(staging / "manifest.json", described)
        return [*names, "manifest.json"]
