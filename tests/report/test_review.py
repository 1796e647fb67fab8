"""Reviewing links in the browser, and resuming with the table that it downloads."""

import dataclasses

import numpy as np
import pandas as pd
import pytest

import jaxmtt
from tests.links.scenes import crowd
from tests.links.test_link import run
from tests.report.scenes import BLUE, pixels, walkers
from tests.synthetic_results import make_fit, with_links

pytestmark = pytest.mark.slow
ORANGE = 217, 122, 0


def reviewing(page, keys=""):
    page.locator("#review").evaluate("heading => heading.scrollIntoView()")
    for key in keys:
        page.keyboard.press(key)
    return page


def downloaded(page):
    with page.expect_download() as download:
        page.click("#download")
    return download.value.path()


def listed(page):
    return page.locator("#doubts option").all_text_contents()


def test_a_crossing_is_asked_once_and_first_and_shows_both_sides(show, tmp_path):
    page = reviewing(show(walkers(tmp_path)))
    places = "0.70 frame 14, track 1", "0.60 frame 17, track 0", "0.70 frame 14, track 2"
    assert listed(page) == list(places)
    captions = page.locator("#close-ups figcaption").all_text_contents()
    assert captions == ["Chosen, 70%: row 33, 1 frame before", "Rival, 30%: row 53, 1 frame before"]
    # The lower track is blue. On the rival's side it crosses over to the upper one's place.
    (blue, orange), (crossed, _) = (
        [pixels(page, color, side)["y"] for color in (BLUE, ORANGE)]
        for side in ("#chosen", "#rival")
    )
    assert orange + 30 < crossed < blue - 30


def test_decisions_survive_a_reload_and_download_and_belong_to_one_result(show, tmp_path):
    page = show(fit := walkers(tmp_path))
    page.keyboard.press("a")  # The question is out of sight, so this only brings it up.
    assert page.is_disabled("#download")
    page.keyboard.press("s")
    page.keyboard.press("s")
    page.reload()
    assert page.inner_text("#asked") == "3. What does row 54 follow?"
    assert downloaded(page).read_text() == "row,previous,linked\n34,53,1\n17,,1\n"

    reviewing(page, "a")  # Row 54 takes back row 53, which row 34 was given.
    assert "row 34 is withdrawn" in page.inner_text("#notice")
    reviewing(page, "bkbbn")
    lines = downloaded(page).read_text().split()
    assert lines[1:] == ["34,33,0", "34,53,0", "54,53,1"]
    assert [text.split(":")[0] for text in listed(page)] == ["✗ neither", "skipped", "✓ accepted"]

    other = dataclasses.replace(fit, link_probability=fit.link_probability**1.1)
    assert show(other).is_disabled("#download")


def test_every_doubtful_start_of_many_is_listed_and_boxes_can_be_reviewed(show, tmp_path):
    lines = [f"{f},-1,{50 * k},{f},20,40,1,-1,-1,-1" for f in (1, 2) for k in range(150)]
    (tmp_path / "det.txt").write_text("\n".join(lines))
    data, apart = jaxmtt.read_detections(tmp_path / "det.txt"), np.arange(300)
    page = show(with_links(make_fit(data, apart, clutter=0), apart, *[apart % 150] * 4))
    assert sum("start of track" in text for text in listed(page)) == 150
    assert pixels(page, ORANGE, "#rival")["count"] > pixels(page, ORANGE, "#chosen")["count"] + 500
    assert downloaded(reviewing(page, "as")).read_text().split()[1:] == ["150,,1", "151,1,1"]


def test_a_link_is_reviewed_and_the_resumed_run_shows_the_correction(show, tmp_path):
    table = crowd(12, 10).drop(columns="id")
    twin = table[table.frame == 5].iloc[:1] + np.array([0, 0.05, 0])  # Either may be the target's.
    pd.concat([table, twin]).to_csv(tmp_path / "points.csv", index=False)
    command = "link", tmp_path / "points.csv", "--out", (out := tmp_path / "run")
    run(*command)
    page = reviewing(show(out / "report.html"), "s")
    corrections = downloaded(page)
    row, previous, _ = pd.read_csv(corrections).fillna(-1).to_numpy(int)[0]
    before = pd.read_csv(out / "detections.csv").fillna(-1).iloc[row]
    assert before.alternative == previous != before.previous

    run(*command, "--resume", "--corrections", corrections)
    after = pd.read_csv(out / "detections.csv").fillna(-1).iloc[row]
    assert (after.previous, after.link_probability) == (previous, 1)
    page = show(out / "report.html")
    assert "This result obeys 1 correction" in page.inner_text("header")
    words = f"row {row} follows {'nothing' if previous < 0 else f'row {previous}'}"
    assert page.get_by_text(words).is_visible()
    assert page.is_disabled("#download")
