"""Reading a report back."""

import base64
import json
from html.parser import HTMLParser
from xml.etree import ElementTree

import simkit
from simkit.report import write_report
from tests.support import ROOT

STUDY = [ROOT / "tests/data/cases/montecarlo.toml", "--set", "time.duration=8 h", "--workers", 1]


class Page(HTMLParser):
    """`tags` lists the elements, `text` is what a reader sees, and `charts` maps a title to its SVG."""

    def __init__(self, folder):
        super().__init__()
        self.tags, self.text, self.charts, self.level = [], "", {}, None
        self.feed((folder / "report.html").read_text("utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        given = dict(attributes)
        if tag == "img":
            self.charts[given["alt"]] = ElementTree.fromstring(base64.b64decode(given["src"].split(",")[1]))
        if given.get("id") == "verdict":
            self.level = given["class"].split()[-1]

    def handle_data(self, data):
        self.text += data

    def words(self, title):
        return list(self.charts[title].itertext())


def page_of(result, folder):
    result.save(folder)
    write_report(folder)
    return Page(folder)


def iss(**tables):
    """The bundled scenario with these tables in place of its own."""
    return simkit.Scenario(**(simkit.load("iss").to_dict() | tables))


def edit_json(path, **changes):
    path.write_text(json.dumps(json.loads(path.read_text()) | changes))
