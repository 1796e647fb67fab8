import base64
import dataclasses
import subprocess
import sys
from html.parser import HTMLParser
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest

import jaxmtt
from jaxmtt.analysis.summary import summarize
from jaxmtt.io.config.presets import PRESETS
from jaxmtt.io.runs import save_run
from jaxmtt.io.source import source_of
from jaxmtt.models.detections import Detections
from jaxmtt.report import glossary, render_report
from tests.synthetic_results import make_data, make_fit, with_links, with_source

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


def crowd(size, num_frames, width=0):
    """Linked detections whose input has one more column, of `width` characters."""
    frame, truth = np.divmod(np.arange(size), size // num_frames)
    data = Detections.from_arrays(frame, np.random.default_rng(0).uniform(0, 500, (size, 2)))
    rows = np.column_stack([source_of(data).rows, np.full(size, "<" * width, object)])
    data = with_source(data, header=("time", "x", "y", "remark"), rows=rows)
    return with_links(dataclasses.replace(make_fit(*make_data()), data=data), truth)


@pytest.mark.parametrize(
    ("size", "width", "omission"),
    [(55_000, 0, None), (55_000, 40, "leave out 1 of"), (250_000, 0, "middle of the field")],
)
def test_the_page_of_a_crowd_stays_under_ten_megabytes(size, width, omission):
    html = render_report(crowd(size, 50, width))
    assert len(html.encode()) < 10_000_000
    assert omission in html if omission else 'id="omissions"' not in html


def test_a_page_of_links_leads_with_tracks_and_loads_no_matplotlib(tmp_path):
    data, truth = make_data()
    save_run(with_links(make_fit(data, truth, clutter=0), truth), tmp_path)
    program = (
        f"import sys, jaxmtt; jaxmtt.load({str(tmp_path)!r}).save({str(tmp_path)!r}, True); "
        "assert 'matplotlib' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", program], check=True, cwd=Path(__file__).parents[2])
    text = Page((tmp_path / "report.html").read_text(encoding="utf-8")).text
    order = ["4 tracks in", "Review the doubtful links", "The count"]
    assert sorted(order, key=text.index) == order
    assert "ranges widely" not in text


def test_the_first_screen_says_how_sure_the_tracks_are_and_is_not_green_while_intervals_are_rough():
    data, truth = make_data()
    remarks = {"extra": {"links_stable": True}, "needs_convergence": False}
    fit = make_fit(data, truth, converged=False, settings={"preset": "linking"}, **remarks)
    fit = dataclasses.replace(with_links(fit, truth), track_probability=np.arange(60) / 59)
    html = render_report(fit)
    text = " ".join(Page(html).text.split())
    assert "#2e7d32" not in html  # Green is for a run that converged.
    assert "Some intervals" not in text
    assert "10% of the detections are sure of their track" in text
    assert f"counts about {fit.record['estimates']['num_targets']['median']} targets" in text
    assert "The model is the preset linking" in text
    assert "Error of a detected position" in text


def test_every_preset_and_every_parameter_of_linking_has_a_plain_line_and_a_unit():
    assert set(PRESETS) <= set(glossary.PRESETS)
    frame = np.repeat(np.arange(9), 4)
    value, confidence = np.arange(72).reshape(36, 2) % 8, np.arange(36.0)
    data = Detections.from_arrays(frame, value, confidence=confidence)
    model = jaxmtt.models.linking(data, classes=2)
    estimates = {name: {"unit": ""} for name in [*model.priors, *model.dimensions]}
    record = {"settings": {"dimensions": model.dimensions}, "estimates": estimates}
    described = glossary.described(record, source_of(data))
    assert [name for name, words in described.items() if not all(words)] == []
    assert described["velocity_std"][1] == "length/time"
