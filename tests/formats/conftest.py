import warnings

import pytest

from simkit.core.errors import SimkitWarning, collect_warnings


@pytest.fixture(autouse=True)
def said():
    """The text of each warning that the test causes."""
    with warnings.catch_warnings(), collect_warnings() as seen:
        warnings.simplefilter("ignore", SimkitWarning)
        yield seen


@pytest.fixture
def saved(tmp_path):
    """A function that saves text or bytes and gives the path."""

    def save(content, name="input.txt"):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save
