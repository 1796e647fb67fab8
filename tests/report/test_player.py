"""The player, driven in headless Chromium as a user would."""

import dataclasses

import numpy as np
import pytest
from pytest import approx

import jaxmtt
from jaxmtt.report import scene
from tests.report.scenes import BLUE, GREEN, GREY, RED, pixels, walkers
from tests.synthetic_results import make_data, make_fit, with_links, with_source

HOSTILE = "</script><img src=x onerror=\"document.title='run'\"><!--<script>熊\u2028&amp;"
pytestmark = pytest.mark.slow


def column(page, number):
    return page.locator(f"#rows td:nth-child({number})").all_text_contents()


def spot(page, color):
    found = pixels(page, color)
    return np.array([found["x"], found["y"]])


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
    assert late["y"] == approx(early["y"], abs=1)

    page.select_option("#trail", "8")
    assert pixels(page, BLUE)["count"] > late["count"] + 50
    page.select_option("#trail", "0")
    apart = late["y"] - pixels(page, GREEN)["y"]
    page.click("#zoom-out")
    assert pixels(page, BLUE)["y"] - pixels(page, GREEN)["y"] == approx(apart / 1.6, abs=3)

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
    page.click("#doubts option:has-text('0.70 frame 14, track 1')")
    assert page.input_value("input[type=range]") == "14"
    assert pixels(page, RED)["count"] > 20
    cells = page.locator("#rows .now.doubtful td").all_text_contents()
    assert cells == ["34", "33", "0.700", "14", "14.5", "5.5", "note 34"]


def test_rows_open_in_sight_and_escape_clears_them_after_a_click_on_one(show, tmp_path):
    page = show(walkers(tmp_path))
    page.select_option("#trail", "0")
    page.click("#stage", position=dict(zip("xy", spot(page, GREEN), strict=True)))
    assert page.locator("#rows tbody tr").first.bounding_box()["y"] < 600
    page.click("#rows tbody tr:nth-child(3)")
    assert page.inner_text("#now") == "frame 2"
    page.keyboard.press("ArrowRight")
    assert page.inner_text("#now") == "frame 3"
    page.keyboard.press("Escape")
    assert page.is_hidden("#rows")


def test_the_keyboard_alone_pans_and_chooses_a_target_and_a_row(show, tmp_path):
    page = show(walkers(tmp_path))
    before = spot(page, GREEN)
    page.keyboard.press("Shift+ArrowLeft")
    np.testing.assert_allclose(spot(page, GREEN) - before, [60, 0], atol=2)
    for key in "t", "t", "ArrowDown", "ArrowDown", "ArrowUp":
        page.keyboard.press(key)
    assert page.inner_text("#rows h3") == "Track 1: 20 rows"
    assert page.locator("#rows .now td").first.text_content() == "29"
    page.keyboard.press("T")
    assert page.inner_text("#rows h3") == "Track 0: 20 rows"


def test_zooming_keeps_the_chosen_target_in_its_place(show, tmp_path):
    page = show(walkers(tmp_path))
    page.select_option("#trail", "0")
    page.fill("input[type=range]", "1")
    before = spot(page, BLUE)
    for key in "t", "+", "+", "+", "Escape":
        page.keyboard.press(key)
    np.testing.assert_allclose(spot(page, BLUE), before, atol=3)
    assert pixels(page, GREEN)["count"] == 0


def test_two_fingers_zoom_and_one_drags_the_picture_and_not_the_page(show, tmp_path):
    page = show(walkers(tmp_path), viewport={"width": 400, "height": 900}, has_touch=True)
    page.select_option("#trail", "0")
    box, touch = page.locator("#stage").bounding_box(), page.context.new_cdp_session(page)

    def gesture(*moments):
        for index, fingers in enumerate([*moments, []]):
            points = [{"x": box["x"] + x, "y": box["y"] + y} for x, y in fingers]
            kind = "touchStart" if index == 0 else "touchMove" if fingers else "touchEnd"
            touch.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": points})
        page.evaluate("new Promise(requestAnimationFrame)")

    (x, y), scrolled = spot(page, GREEN), page.evaluate("scrollY")
    apart = spot(page, BLUE)[1] - y
    gesture(*[[(x, y - k)] for k in (0, 20, 40)])
    assert (spot(page, GREEN)[1], page.evaluate("scrollY")) == (approx(y - 40, abs=2), scrolled)
    gesture(*[[(x - k, y - 40), (x + k, y - 40)] for k in (40, 50, 60)])
    assert spot(page, BLUE)[1] - spot(page, GREEN)[1] == approx(1.5 * apart, abs=3)


def test_the_zoom_comes_back_with_its_axes_and_menus_stay_true_after_back(show, tmp_path):
    page = show(walkers(tmp_path))
    first = pixels(page, GREEN)
    page.click("#zoom-in")
    zoomed = pixels(page, GREEN)
    page.select_option("#up", "time")
    assert pixels(page, GREEN) != zoomed != first
    page.select_option("#up", "y")
    assert pixels(page, GREEN) == approx(zoomed, rel=0.02)

    page.select_option("#trail", "0")
    page.select_option("#up", "time")
    page.goto("about:blank")
    page.go_back()
    shown = pixels(page, GREEN)
    for name in "trail", "up":  # Applying what the menus show changes nothing.
        page.dispatch_event(f"#{name}", "change")
    assert pixels(page, GREEN) == approx(shown, rel=0.02)


def test_false_detections_can_be_hidden_and_a_failed_verdict_comes_first(show):
    data, truth = make_data()
    truth[:20] = -1
    fit = make_fit(data, truth, clutter=0, converged=False, extra={"links_stable": False})
    page = show(with_links(fit, truth))
    assert page.inner_text("header strong >> nth=0").startswith("Not converged: the links are not")
    page.select_option("#trail", "0")
    page.fill("input[type=range]", "3")
    assert pixels(page, GREY)["count"] > 5
    page.keyboard.press("t")
    assert page.inner_text("#rows h3") == "A detection in no track"
    page.keyboard.press("Escape")
    page.uncheck("#false")
    assert pixels(page, GREY)["count"] == 0


def test_groups_play_one_after_another_under_their_names(show):
    data, truth = make_data(num_groups=2)
    data = with_source(data, group_names=("north", "south"))
    page = show(with_links(make_fit(data, truth, clutter=0), truth))
    for frame, name in ("29", "north"), ("30", "south"):
        page.fill("input[type=range]", frame)
        assert page.inner_text("#now").startswith(f"{name}: time")


def test_a_click_on_a_track_shows_its_rows_and_hostile_text_stays_text(show, tmp_path):
    fit = walkers(tmp_path, note=HOSTILE)
    source = dataclasses.replace(
        fit.data.source, name=HOSTILE, coord_names=(HOSTILE, "y"), roles={"time": (HOSTILE,)}
    )
    page = show(dataclasses.replace(fit, data=fit.data.replace(source=source)))
    page.select_option("#trail", "0")
    page.click("#stage", position=dict(zip("xy", spot(page, GREEN), strict=True)))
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
    assert large["count"] == approx(2 * small["count"], rel=0.35)
    assert (large["y"] - small["y"]) / (large["x"] - small["x"]) == approx(1.1, abs=0.05)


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
    page.click("#doubts option:has-text('track 1')")
    assert page.locator("#accept").count() == 0
    assert page.locator("#rows th").all_text_contents()[2] == "track probability"
    assert column(page, 2) == ["", *map(str, range(20, 39))]
