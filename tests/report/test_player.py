"""The player, driven in headless Chromium as a user would."""

import dataclasses
import os
import shutil

import numpy as np
import pandas as pd
import pytest

import jaxmtt
from jaxmtt.report import render_report, scene
from tests.synthetic_results import make_data, make_fit, with_links

HOSTILE = "</script><img src=x onerror=\"document.title='run'\"><!--<script>熊\u2028&amp;"
NUM_FRAMES = 20
# For each colour, the number of the canvas's pixels that have it and their mean position.
PIXELS = """(canvas, [r, g, b]) => {
  const { data, width } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
  let [count, x, y] = [0, 0, 0];
  for (let i = 0; i < data.length; i += 4) {
    const off = Math.abs(data[i] - r) + Math.abs(data[i + 1] - g) + Math.abs(data[i + 2] - b);
    if (off > 12 || data[i + 3] < 100) continue;
    [count, x, y] = [count + 1, x + (i / 4) % width, y + Math.floor(i / 4 / width)];
  }
  return { count, x: x / count, y: y / count };
}"""
BLUE, GREEN, RED = (31, 119, 180), (44, 160, 44), (224, 16, 47)


@pytest.fixture(scope="module")
def browser():
    playwright = pytest.importorskip("playwright.sync_api")
    names = (os.environ.get("JAXMTT_BROWSER", ""), "chromium", "chromium-browser", "google-chrome")
    if not (path := next(filter(None, map(shutil.which, names)), None)):
        pytest.skip("install Chromium, or set JAXMTT_BROWSER to its path")
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=path, args=["--disable-gpu", "--disable-quic"])


@pytest.fixture
def show(browser, tmp_path):
    """Opens a fit's report. Any error, refused script or request for a file fails the test."""
    page, problems, path = browser.new_page(offline=True), [], tmp_path / "report.html"
    page.on("pageerror", lambda error: problems.append(str(error)))
    page.on("console", lambda said: said.type != "error" or problems.append(said.text))
    page.on("request", lambda sent: sent.url == path.as_uri() or problems.append(sent.url))

    def open_report(fit):
        path.write_text(render_report(fit), encoding="utf-8")
        page.goto(path.as_uri())
        return page

    yield open_report
    page.close()
    assert problems == []


def walkers(tmp_path, note="note"):
    """Three targets moving right, one above another, saved track by track. One link is in doubt."""
    track, frame = np.divmod(np.arange(3 * NUM_FRAMES), NUM_FRAMES)
    table = pd.DataFrame({"frame": frame, "x": frame + 0.5, "y": 5.5 * track})
    table[note] = [f"{note} {row}" for row in table.index]
    table.to_csv(tmp_path / "walkers.csv", index=False)
    data = jaxmtt.read_detections(tmp_path / "walkers.csv")
    truth = np.empty(len(data), int)
    truth[data.source.detection] = track
    fit = with_links(make_fit(data, truth, clutter=0), truth)
    fit.link_probability[data.source.detection[NUM_FRAMES + 14]] = 0.4
    return fit


def pixels(page, color):
    return page.locator("#stage").evaluate(PIXELS, color)


def column(page, number):
    return page.locator(f"#rows td:nth-child({number})").all_text_contents()


def test_the_slider_play_and_zoom_move_the_picture(show, tmp_path):
    page = show(walkers(tmp_path))
    assert page.inner_text("h1") == "3 tracks in 20 frames"
    page.select_option("#trail", "0")
    page.fill("input[type=range]", "2")
    early = pixels(page, BLUE)
    page.fill("input[type=range]", "10")
    late = pixels(page, BLUE)
    assert page.inner_text("#now") == "frame 10"
    assert late["x"] > early["x"] + 100
    assert late["y"] == pytest.approx(early["y"], abs=1)

    page.select_option("#trail", "8")
    assert pixels(page, BLUE)["count"] > late["count"] + 50
    page.select_option("#trail", "0")
    apart = late["y"] - pixels(page, GREEN)["y"]
    page.click("#zoom-out")
    assert pixels(page, BLUE)["y"] - pixels(page, GREEN)["y"] == pytest.approx(apart / 1.6, abs=3)

    page.click("#play")
    page.locator("#now", has_not_text="frame 10").wait_for()
    assert page.inner_text("#play") == "Pause"
    page.click("#play")
    paused = page.inner_text("#now")
    page.wait_for_timeout(300)
    assert page.inner_text("#now") == paused


def test_a_doubtful_link_is_marked_and_listed_and_leads_to_its_frame(show, tmp_path):
    page = show(walkers(tmp_path))
    assert pixels(page, RED)["count"] == 0
    assert page.locator("#doubts button").all_text_contents() == ["0.40 frame 14, track 1"]
    page.click("#doubts button")
    assert page.input_value("input[type=range]") == "14"
    assert pixels(page, RED)["count"] > 20
    cells = page.locator("#rows .now.doubtful td").all_text_contents()
    assert cells == ["34", "33", "0.400", "14", "14.5", "5.5", "note 34"]


def test_a_click_on_a_track_shows_its_rows_and_hostile_text_stays_text(show, tmp_path):
    fit = walkers(tmp_path, note=HOSTILE)
    source = dataclasses.replace(
        fit.data.source, name=HOSTILE, coord_names=(HOSTILE, "y"), roles={"time": (HOSTILE,)}
    )
    page = show(dataclasses.replace(fit, data=fit.data.replace(source=source)))
    page.select_option("#trail", "0")
    spot = pixels(page, GREEN)
    page.click("#stage", position={"x": spot["x"], "y": spot["y"]})
    assert column(page, 1) == [str(row) for row in range(20, 40)]
    assert column(page, 7) == [f"{HOSTILE} {row}" for row in range(20, 40)]
    assert page.locator("#rows th").all_text_contents()[-1] == source.header[-1]
    assert page.locator("#across option").all_text_contents()[0] == HOSTILE
    assert page.text_content("#now").startswith(HOSTILE[:20])
    assert page.title().startswith("</script>")
    assert (page.locator("img").count(), page.locator("script").count()) == (0, 2)


def test_boxes_are_drawn_at_their_size_with_y_downwards(show, tmp_path):
    boxes = ("10,10,20,40", "100,100,40,80")
    lines = [f"{frame},-1,{box},1,-1,-1,-1" for frame in (1, 2, 3) for box in boxes]
    (tmp_path / "det.txt").write_text("\n".join(lines))
    data, truth = jaxmtt.read_detections(tmp_path / "det.txt"), np.tile([0, 1], 3)
    page = show(with_links(make_fit(data, truth, clutter=0), truth))
    small, large = pixels(page, BLUE), pixels(page, GREEN)
    assert large["count"] == pytest.approx(2 * small["count"], rel=0.35)
    assert (large["y"] - small["y"]) / (large["x"] - small["x"]) == pytest.approx(1.1, abs=0.05)


@pytest.mark.parametrize(("size", "dim"), [(1, 2), (30, 1), (30, 3)])
def test_odd_shapes_play(show, size, dim):
    data, truth = make_data(size, dim, num_groups=min(size, 2))
    page = show(with_links(make_fit(data, truth, clutter=0), truth))
    page.fill("input[type=range]", "0")
    assert pixels(page, BLUE)["count"] > 0


def test_a_large_run_shows_a_part_and_says_so(show, tmp_path, monkeypatch):
    monkeypatch.setattr(scene, "MAX_DETECTIONS", 30)
    monkeypatch.setattr(scene, "_LEAST_FRAMES", 5)
    page = show(walkers(tmp_path))
    assert "30 of 60 detections, from the first 10 of 20 frames" in page.inner_text("#omissions")
    assert page.get_attribute("input[type=range]", "max") == "9"


def test_frames_without_links_play_with_the_tracks_probabilities(show, tmp_path):
    fit = walkers(tmp_path)
    del fit.posterior["num_targets_total"]  # With it, the run would be a count of a population.
    unlinked = {"previous": None, "link_probability": None}
    page = show(dataclasses.replace(fit, track_probability=fit.link_probability, **unlinked))
    page.click("#doubts button")
    assert page.locator("#rows th").all_text_contents()[2] == "track probability"
    assert column(page, 2) == ["", *map(str, range(20, 39))]
