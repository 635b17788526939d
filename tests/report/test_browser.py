"""Each kind of report, opened from its file in a real browser, which is driven over its DevTools pipe."""

import json
import os
import select
import shutil
import subprocess

import pytest

from tests.report.pages import Page

BROWSER = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
pytestmark = pytest.mark.skipif(
    BROWSER is None or os.name != "posix", reason="needs chromium on PATH, and POSIX"
)

FLAGS = (
    *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"),
    *("--disable-component-update", "--disable-sync", "--remote-debugging-pipe"),
)
PATIENCE = 60  # s
COMPLAINTS = (
    "Log.entryAdded",
    "Runtime.exceptionThrown",
    "Runtime.consoleAPICalled",
    "Network.loadingFailed",
)
DECODED = (
    "Promise.all([...document.images].map(image => image.decode().then(() => image.naturalWidth, () => 0)))"
)


class Browser:
    def __init__(self, process):
        self._process, self._unread, self._sent, self._session, self._events = process, b"", 0, {}, []
        target = self._call("Target.createTarget", url="about:blank")
        self._session = self._call("Target.attachToTarget", flatten=True, **target)
        for domain in ("Page", "Network", "Log", "Runtime"):
            self._call(f"{domain}.enable")

    def _until(self, wanted):
        while True:
            while b"\0" not in self._unread:
                assert select.select([self._process.stdout], [], [], PATIENCE)[0], "the browser is silent"
                more = self._process.stdout.read(1 << 20)
                assert more, "the browser has closed"
                self._unread += more
            message, _, self._unread = self._unread.partition(b"\0")
            self._events.append(json.loads(message))
            if wanted(self._events[-1]):
                return self._events[-1]

    def _call(self, method, **params):
        self._sent += 1
        message = {"id": self._sent, "method": method, "params": params, **self._session}
        self._process.stdin.write(json.dumps(message).encode() + b"\0")
        return self._until(lambda reply: reply.get("id") == self._sent)["result"]

    def open(self, path):
        """The decoded width of each image, the addresses asked for, and the browser's complaints."""
        self._events = []
        self._call("Page.navigate", url=path.as_uri())
        if not any(event.get("method") == "Page.loadEventFired" for event in self._events):
            self._until(lambda event: event.get("method") == "Page.loadEventFired")
        widths = self._call("Runtime.evaluate", expression=DECODED, awaitPromise=True, returnByValue=True)
        requests = [e["params"] for e in self._events if e.get("method") == "Network.requestWillBeSent"]
        asked = {
            each["request"]["url"] for each in requests if not each["request"]["url"].startswith("data:")
        }
        return widths["result"]["value"], asked, [e for e in self._events if e.get("method") in COMPLAINTS]


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    flags = [*FLAGS, f"--user-data-dir={tmp_path_factory.mktemp('profile')}"]
    flags += ["--no-sandbox"] * (os.geteuid() == 0)  # it does not start as root otherwise
    # The browser reads commands from descriptor 3 and answers on 4.
    launch = ["sh", "-c", 'exec "$@" 3<&0 4>&1 </dev/null >/dev/null 2>&1', "sh", BROWSER, *flags]
    with subprocess.Popen(launch, stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0) as process:
        try:
            yield Browser(process)
        finally:
            process.terminate()


@pytest.mark.parametrize("kind", ["run", "estimate", "filter", "failed", "montecarlo", "sweep"])
def test_the_page_loads_cleanly_and_asks_for_nothing(browser, folders, kind):
    path = folders(kind) / "report.html"
    widths, asked, complaints = browser.open(path)
    assert len(widths) == len(Page(folders(kind)).charts)
    assert min(widths) > 0
    assert asked == {path.as_uri()}
    assert complaints == []


def test_a_faulty_page_would_be_noticed(browser, tmp_path):
    (tmp_path / "faulty.html").write_text('<img src="absent.png"><script>console.error("x")</script>')
    widths, asked, complaints = browser.open(tmp_path / "faulty.html")
    assert widths == [0]
    assert (tmp_path / "absent.png").as_uri() in asked
    assert "Runtime.consoleAPICalled" in [each["method"] for each in complaints]
