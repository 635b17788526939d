"""The examples of each release's manual run as they were written then."""

import pytest

from tests.compatibility.releases import QUIET, RELEASES
from tests.manual import run_examples

PAGES = [page for release in RELEASES for page in sorted(release.folder.glob("manual/*.md"))]


@pytest.mark.slow
@QUIET
@pytest.mark.parametrize("page", PAGES, ids=lambda page: f"{page.parent.parent.name}-{page.stem}")
def test_examples(page, tmp_path, monkeypatch):
    run_examples(page, tmp_path, monkeypatch)
