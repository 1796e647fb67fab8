"""`link --resume --corrections`, and the pieces that it is made of."""

import shutil

import numpy as np
import pandas as pd
import pytest

import jaxmtt
from jaxmtt import InputError, JaxmttWarning
from jaxmtt.mcmc.links.neighbours import Scene
from jaxmtt.samplers.link_corrections import inherited, mended, steadied
from tests.links.scenes import crowd
from tests.links.test_link import run
from tests.test_stored import STORED


def corrections(*lines):
    return {"links": np.array(lines), "rows": np.array(lines)}


def test_rows_that_must_follow_something_share_out_what_is_left():
    data = jaxmtt.Detections.from_arrays([0, 0, 1, 1], [0.0, 9.0, 0.0, 1.0])
    scene, start = Scene(data, np.asarray(data.value), 3, 1), np.array([-1, -1, 0, -1])
    both = (2, -1, 0), (3, -1, 0), (3, 1, 0)
    assert mended(start, corrections(*both), scene).tolist() == [-1, -1, 1, 0]
    with pytest.raises(InputError, match="follows some row, and leave it none"):
        mended(start, corrections(*both, (2, 1, 0)), scene)


def test_numbers_go_where_the_most_rows_keep_them():
    before, track = np.array([5, 5, 5, 2, 2, 7, -1, -1]), np.array([0, 1, 1, 2, 2, -1, 3, -1])
    assert inherited(track, before)[track].tolist() == [8, 5, 5, 2, 2, -1, 9, -1]


def test_only_a_near_tie_stays_as_it_was_and_never_against_a_correction():
    """Rows 2 and 3 are drawn crossed about half the time, and row 5 is always linked."""
    before, best = np.array([-1, -1, 0, 1, -1, -1]), np.array([-1, -1, 1, 0, -1, 4])
    given = corrections((5, 4, 1)) | {"previous": before}
    for tenths, expected in ([9, 2, 8, 3, 7, 4, 6, 5], [0, 1]), ([9, 8] * 4, [1, 0]):
        is_crossed = np.arange(80) % 10 < np.repeat(tenths, 10)
        drawn = np.where(is_crossed[:, None], best, [-1, -1, 0, 1, -1, 4])[None]
        assert steadied(best, drawn, given).tolist() == [-1, -1, *expected, -1, 4]
    assert steadied(before, drawn, corrections((5, -1, 0)))[5] == 4


def test_faulty_corrections_leave_the_run_as_it_was(tmp_path):
    out = shutil.copytree(STORED / "run-4", tmp_path / "run")
    files = {path.name: path.read_bytes() for path in out.iterdir()}
    (table := tmp_path / "c.csv").write_text("row,previous,linked\n10,0,1\n11,0,1\n")
    (config := tmp_path / "c.toml").write_text(f"[sampler]\ncorrections = '{table}'\n")
    words = "link", out / "input.csv", "--out", out
    assert "lines 2 and 3 contradict" in run(*words, "--resume", "--corrections", table, code=2)
    assert "lines 2 and 3 contradict" in run(*words, "--resume", "--config", config, code=2)
    assert "--resume" in run(*words, "--overwrite", "--corrections", table, code=2)
    assert "only for `jaxmtt link" in run("fit", *words[1:], "--config", config, code=2)
    assert {path.name: path.read_bytes() for path in out.iterdir()} == files
    words = *words[:3], tmp_path / "new", "--resume", "--corrections", table
    assert "no run to correct" in run(*words, code=2)


@pytest.mark.slow
def test_corrections_add_up_and_neighbours_follow_and_nothing_is_lost(tmp_path):
    truth = crowd(25, 12).sample(frac=1, random_state=0, ignore_index=True)
    table, options = truth.drop(columns="id"), {"out": tmp_path, "progress": False}

    def resumed(*lines):
        given = pd.DataFrame(lines, columns=["row", "previous", "linked"]) if lines else None
        return jaxmtt.link(table, resume=True, corrections=given, **options)

    first = jaxmtt.link(table, **options)
    report = (tmp_path / "report.html").read_bytes()
    # The farthest detection of the frame before is nobody's candidate.
    row, other = table.index[(table.frame == 6) & (first.link_probability > 0.9)][:2]
    earlier = table[table.frame == 5]
    far = np.hypot(earlier.x - table.x[row], earlier.y - table.y[row]).idxmax()
    second = resumed((row, far, 1), (other, first.previous[other], 0))
    assert (second.previous[row], second.link_probability[row]) == (far, 1)
    assert second.track[row] == second.track[far] >= 0
    assert second.previous.fillna(-1)[other] != first.previous[other]
    assert second.previous.dropna().is_unique
    untouched = ~first.track.isin(first.track[[row, far, other]]) & (first.track >= 0)
    assert np.mean(second.track[untouched] == first.track[untouched]) > 0.98
    tracks = pd.read_csv(tmp_path / "tracks.csv").merge(second, left_on="time", right_on="frame")
    tracks = tracks[tracks.track_x == tracks.track_y]
    assert len(tracks) == np.sum(second.track >= 0)
    assert np.median(np.abs(tracks.x_x - tracks.x_y)) < 0.5
    kept = tmp_path / "before-corrections-1"
    assert (kept / "report.html").read_bytes() == report
    assert len(list(kept.glob("checkpoint-*"))) == 1

    # Neither the same table again nor a plain resume starts over, and both obey.
    for again in resumed((row, far, 1)), resumed():
        pd.testing.assert_series_equal(again.previous, second.previous)
        pd.testing.assert_series_equal(again.track, second.track)
    assert not (tmp_path / "before-corrections-2").exists()

    with pytest.warns(JaxmttWarning, match=f"overrule.*row {row} follows row {far}"):
        third = resumed((row, first.previous[row], 1))
    assert [line["row"] for line in jaxmtt.load(tmp_path).record["corrections"]] == [other, row]
    # Nobody said so, but the far detection has its own successor back.
    assert (third.previous == far).idxmax() == (first.previous == far).idxmax()
    assert jaxmtt.load(tmp_path / "before-corrections-2").record["corrections"][0]["row"] == row


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxmtt.JaxmttWarning")
def test_a_stored_corrected_run_resumes_under_its_corrections(tmp_path):
    """Its checkpoint has version 2. Like every folder in `stored/`, it is never rewritten."""
    out = shutil.copytree(STORED / "corrected-1", tmp_path / "run")
    new = jaxmtt.link_fit(out / "input.csv", out=out, resume=True, draws=60, progress=False)
    first = jaxmtt.load(STORED / "corrected-1").posterior["diffusion"]
    np.testing.assert_array_equal(new.posterior["diffusion"][:, :20], first)
    assert new.record["corrections"] == [{"row": 10, "previous": 0, "linked": 1}]
    assert (new.previous[10], new.link_probability[10]) == (0, 1)


@pytest.mark.study
def test_a_link_that_the_model_cannot_make_is_named_and_changes_nothing(tmp_path):
    table = crowd(8, 8)
    table.loc[table.id == 0, "x"] += 1e4
    row, far = (table.index[(table.frame == k) & (table.id.eq(0) == (k == 3))][0] for k in (4, 3))
    options = {"out": tmp_path, "progress": False, "robust": False, "coords": "x,y"}
    jaxmtt.link(table, **options)
    files = {path.name: path.read_bytes() for path in tmp_path.iterdir()}
    given = pd.DataFrame({"row": [row], "previous": [far], "linked": [1]})
    with pytest.raises(InputError, match=f"no probability.*row {row} follows row {far}"):
        jaxmtt.link(table, resume=True, corrections=given, **options)
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == files
