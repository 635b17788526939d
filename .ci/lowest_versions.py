"""Print pip constraints that hold each dependency in a pyproject.toml at its lower bound."""

import re
import sys
import tomllib
from pathlib import Path


def at_lower_bound(requirement: str) -> str:
    """For "numba>=0.61,<0.69", this is "numba==0.61". An environment marker is kept."""
    versions, semicolon, marker = requirement.partition(";")
    name = re.match(r"[\w.-]+", versions)
    bound = re.search(r"[>=~]=\s*(\d+(?:\.\w+)*)", versions)
    if not (name and bound):
        sys.exit(f"The dependency {requirement!r} has no lower bound to test. Give it one, with >=.")
    return f"{name[0]}=={bound[1]}{semicolon}{marker}"


if __name__ == "__main__":
    project = tomllib.loads(Path(sys.argv[1]).read_text(encoding="utf-8"))["project"]
    print("\n".join(map(at_lower_bound, project["dependencies"])))
