import base64
import dataclasses
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import pytest

from jaxmtt.analysis.summary import summarize
from jaxmtt.report import render_report
from tests.synthetic_results import make_data, make_fit, with_source

pytestmark = pytest.mark.filterwarnings("error")
MARKUP = "<script>$熊^$&amp;</script>"


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.links, self.text = set(), [], ""
        self.feed(html[html.index("<body>") :])

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.links += [value for key, value in attrs if key in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def test_an_unconverged_report_warns_first_and_keeps_users_text_as_text():
    data, truth = make_data(num_groups=2)
    data = with_source(data, name=f"file{MARKUP}", coord_names=(MARKUP, "y\x01"))
    check = {"description": f"check{MARKUP}", "observed": 9, "low": 1, "high": 3, "p_value": 0.5}
    fit = make_fit(
        data,
        truth,
        converged=False,
        warnings=[f"warning{MARKUP}"],
        notes=[f"note{MARKUP}"],
        checks={"step": check},
        settings={"group_names": [f"group{MARKUP}", "b"], f"key{MARKUP}": {"items": None}},
    )
    page = Page(render_report(fit))
    assert "script" not in page.tags
    for place in ("file", "check", "warning", "note", "group", "key"):
        assert place + MARKUP in page.text
    order = ["targets were seen", "Not converged", "chains disagree", "Tracks"]
    assert sorted(order, key=page.text.index) == order
    assert all(link.startswith(("data:", "#")) for link in page.links)
    figure = next(link for link in page.links if link.startswith("data:"))
    assert MARKUP in ElementTree.fromstring(base64.b64decode(figure.split(",")[1])).itertext()


def test_a_report_of_one_detection_and_one_draw():
    posterior = {"num_targets": np.ones((1, 1), int), "speed": np.full((1, 1), np.nan)}
    record = summarize(posterior, units={}, settings={}, seed=None, warnings=[], notes=[])
    fit = make_fit(*make_data(1), clutter=0)
    text = Page(render_report(dataclasses.replace(fit, posterior=posterior, record=record))).text
    assert "1 target was seen" in text
    assert "cannot be judged" in text
    assert "nan" not in text.lower().split()
