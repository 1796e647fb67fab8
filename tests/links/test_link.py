"""`jaxmtt link` and `jaxmtt.link`, as they are used."""

import json
import sys
import warnings

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import jaxmtt
from jaxmtt import InputError, JaxmttWarning
from jaxmtt.analysis import links
from jaxmtt.analysis.links import links_of
from jaxmtt.cli import main
from jaxmtt.inference import chains
from jaxmtt.workflow import commands
from tests.links.scenes import crowd, long_short_and_false

PLAIN = jaxmtt.Config.from_dict({"model": {"preset": "linking", "robust": False}})


def run(*words, code=0):
    result = CliRunner().invoke(main, list(map(str, words)), catch_exceptions=False)
    assert result.exit_code == code, result.output
    return result.output


def test_short_tracks_survive_beside_long_ones_and_echoes_do_not(tmp_path, monkeypatch):
    truth = long_short_and_false()
    truth.drop(columns="id").to_csv(tmp_path / "points.csv", index=False)
    # A short track is false in 2% of the draws, in runs, so a few dozen would misjudge its share.
    monkeypatch.setattr(jaxmtt.samplers.Links, "min_draws", lambda *_: 160)
    output = run("link", tmp_path / "points.csv", "--out", tmp_path / "run", "--max-seconds", 300)
    assert "The links are stable" in output
    assert json.loads((tmp_path / "run" / "summary.json").read_text())["links_stable"] is True
    found = pd.read_csv(tmp_path / "run" / "detections.csv")
    real = truth.id >= 0
    np.testing.assert_array_equal(found.previous.fillna(-1)[real], links_of(truth.id.values)[real])
    assert found.track_probability[truth.id >= 3].min() > 0.8
    assert np.mean(found.track[~real] < 0) > 0.9
    assert jaxmtt.load(tmp_path / "run").latents["level"].shape[-1] == len(truth)


def test_a_table_comes_back_in_its_own_order_and_an_interrupted_run_resumes(tmp_path, monkeypatch):
    table = crowd(20, 12).sample(frac=1, random_state=0).rename(columns={"id": "track"})
    options = {"config": PLAIN, "out": tmp_path, "progress": False, "coords": "x,y"}
    options["max_seconds"] = 900
    advance = chains.advance

    def until_ctrl_c(job, state):
        if state.num_done:
            raise KeyboardInterrupt
        return advance(job, state)

    with monkeypatch.context() as patch, pytest.warns(JaxmttWarning) as doubts:
        patch.setattr(chains, "advance", until_ctrl_c)
        assert jaxmtt.link(table, **options).attrs["links_stable"] is False
    assert any("interrupted" in str(doubt.message) for doubt in doubts)
    with warnings.catch_warnings(action="error", category=JaxmttWarning):
        linked = jaxmtt.link(table, resume=True, **options)
    assert linked.attrs["links_stable"] is True
    pd.testing.assert_frame_equal(linked.iloc[:, :4].set_axis(table.columns, axis=1), table)
    follows = linked[linked.previous.notna()]
    before = linked.iloc[follows.previous]
    assert np.all(before.frame.values < follows.frame.values)
    np.testing.assert_array_equal(before.track, follows.track)
    assert np.mean(before.input_track.values == follows.input_track.values) > 0.97
    assert len(follows) > 0.97 * (len(table) - 20)


def test_chains_that_stay_apart_are_given_up_on_before_the_budget_ends(monkeypatch):
    """The limit on visits outlasts the budget, but not for chains this far apart."""
    monkeypatch.setattr(links, "disagreement", lambda _: (1e6, 0.0))
    monkeypatch.setattr(sys.modules["jaxmtt.workflow.link"], "_MOST_VISITS", 1e9)
    with pytest.warns(JaxmttWarning, match="not stable.*Resume") as doubts:
        linked = jaxmtt.link(crowd(20, 12), config=PLAIN, progress=False, coords="x,y")
    assert linked.attrs["links_stable"] is False
    assert len(doubts) == 1


@pytest.mark.study
def test_classes_are_reported_for_each_track(tmp_path):
    table = crowd(30, 20)
    is_moored = table.id < 10
    places = table.groupby("id")[["x", "y"]].transform("first")
    jitter = np.random.default_rng(0).normal(0, 0.3, places.shape)
    table.loc[is_moored, ["x", "y"]] = (places + jitter)[is_moored]
    config = jaxmtt.Config.from_dict({"model": {"preset": "linking", "classes": 2}})
    linked = jaxmtt.link(table, config=config, out=tmp_path, progress=False)
    tracks = pd.read_csv(tmp_path / "tracks.csv").groupby("track").first()
    moored = linked[linked.track >= 0].groupby("track").id.median().to_numpy(float) < 10
    assert np.mean((tracks.class_0_probability > 0.5) == moored) > 0.9
    assert tracks.motion_scale[moored].median() < 0.2 * tracks.motion_scale[~moored].median()


@pytest.mark.parametrize(
    ("time", "cause"), [(np.arange(30) ** 1.5, "alone at their time"), (np.zeros(30), "one time")]
)
def test_a_table_that_is_not_in_frames_is_sent_to_fit(tmp_path, time, cause):
    table = pd.DataFrame({"time": time, "x": np.arange(30.0), "y": np.arange(30.0) % 7})
    table.to_csv(tmp_path / "sightings.csv", index=False)
    output = run("link", tmp_path / "sightings.csv", "--out", tmp_path / "run", code=2)
    assert cause in output
    assert "jaxmtt fit" in output
    assert not (tmp_path / "run").exists()


def test_fit_says_at_once_that_frames_are_for_link(tmp_path, monkeypatch):
    def refuse(*args, **kwargs):
        raise InputError("sampling would begin")

    monkeypatch.setattr(commands, "sample", refuse)
    crowd(5, 10).to_csv(tmp_path / "points.csv", index=False)
    words = "fit", tmp_path / "points.csv", "--out", tmp_path / "run"
    assert "`jaxmtt link` is probably what you want" in " ".join(run(*words, code=2).split())
    assert "jaxmtt link" not in run(*words, "--config", "paper", code=2)
