from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest

from jaxmtt import JaxmttWarning, models, read_detections
from jaxmtt.workflow import link_checks

FILES = Path(__file__).parents[1] / "io" / "tables" / "files"


def film(seed=0, targets=20, frames=12):
    rng = np.random.default_rng(seed)
    walks = rng.uniform(0, 100, (targets, 2)) + rng.normal(0, 1, (frames, targets, 2)).cumsum(0)
    frame, target = np.divmod(np.arange(frames * targets), targets)
    x, y = walks.reshape(-1, 2).T
    return pd.DataFrame({"frame": frame, "x": x, "y": y, "truth": target})


def doubts(table, **options):
    return " ".join(link_checks.input_doubts(read_detections(table, **options)))


def test_a_plain_film_raises_no_doubt_in_any_order():
    table = film().assign(kind=lambda t: t.truth % 2, file=lambda t: t.frame.map("{}.tif".format))
    for rows in table, table.sort_values(["truth", "frame"]), table.sample(frac=1, random_state=0):
        assert doubts(rows) == ""
    assert doubts(film(targets=400)) == ""


def test_pooled_films_are_told_by_a_name_or_by_their_order():
    table = pd.concat([film(seed).assign(well=f"A{seed}") for seed in range(4)], ignore_index=True)
    assert "--group well" in doubts(table.sort_values("frame"))
    assert "--group Schale" in doubts(table.rename(columns={"well": "Schale"}))
    assert "again at line 241" in doubts(table.drop(columns="well"))
    assert doubts(table, group="well") == ""


@pytest.mark.filterwarnings("ignore:.*Merged")
def test_near_duplicates_are_reported_with_a_distance_that_merges_them():
    doubt = doubts(FILES / "doubles.csv")
    assert "near-duplicate" in doubt
    distance = doubt.rpartition("--merge-within ")[2].rstrip(".")
    data = read_detections(FILES / "doubles.csv", merge_within=distance)
    table = pd.read_csv(FILES / "doubles.csv")
    assert len(data) == len(table.groupby(["frame", "truth"]))
    assert table.groupby(data.source.detection).truth.nunique().max() == 1
    assert link_checks.input_doubts(data) == []


def test_a_burst_is_named_and_bleaching_is_none():
    table = pd.concat([film(), film(1, 300, 1).assign(frame=7)])
    assert "at frame 7: up to 320, where about 20" in doubts(table)
    assert doubts(table, where="frame!=7") == ""
    assert doubts(film(targets=500).query("truth < 500 * 0.8 ** frame")) == ""


def test_digits_lost_to_a_far_origin():
    table = pd.concat([film(), film(1).assign(x=lambda t: t.x + 1e8)]).sort_values("frame")
    with jax.enable_x64(False):
        assert "JAX_ENABLE_X64=1" in doubts(table)
    with jax.enable_x64(True):
        assert doubts(table) == ""


def test_a_pause_that_is_not_counted():
    seconds = pd.to_timedelta(film().frame + 200 * (film().frame > 5), "s")
    table = film().drop(columns="frame").assign(time=pd.Timestamp("2025-03-01 10:00") + seconds)
    assert "201 steps" in doubts(table)
    assert doubts(table, scan_interval="auto") == ""


def test_doubts_are_given_at_once_and_kept_for_the_fit():
    with pytest.warns(JaxmttWarning, match="near-duplicate"):
        data = link_checks.with_doubts(read_detections(FILES / "doubles.csv"))
    assert "near-duplicate" in data.source.warnings[-1]
    assert data.source.rows.shape == (375, 4)


def test_one_particle_is_in_frames_and_sightings_are_not():
    table = pd.read_csv(FILES / "one-particle.csv")
    for rows in table, table.assign(t=table.frame / 25).drop(columns="frame"):
        assert link_checks.why_not_frames(read_detections(rows)) is None
    sightings = table.assign(day=table.frame**2).drop(columns="frame")
    assert "alone at their time" in link_checks.why_not_frames(read_detections(sightings))


def test_one_number_serves_every_class_of_motion():
    model = models.linking(read_detections(film()), classes=2, robust=False, persistence=1.0)

    def shapes(key):
        params = {**model.priors, **model.draw_prior(key)}
        return model.derived(params)["motion_scale"]

    assert jax.eval_shape(shapes, jax.random.key(0)).shape == (2,)


def test_doubts_about_the_result():
    assert link_checks.result_doubts(np.array([0, 0, -1, -1])) == []
    assert "75% of the detections" in link_checks.result_doubts(np.array([0, -1, -1, -1]))[0]
    with pytest.warns(JaxmttWarning, match="not stable"):
        link_checks.warn_unless_stable({"links_stable": False, "warnings": []})
