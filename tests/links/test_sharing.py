"""One program serves many tables: through the store, and under a user's own `vmap`."""

import os
import subprocess
import sys

import jax
import numpy as np
import pandas as pd
import pytest

import jaxmtt
from jaxmtt import Detections, InputError
from jaxmtt import models as m
from jaxmtt.analysis.links import links_of
from jaxmtt.compiling import programs
from tests.cases import quick_jit
from tests.links.cases import exact
from tests.links.scenes import crowd
from tests.oracles.checks import assert_frequencies

QUIET = {"progress": False, "coords": "x,y"}


def test_stacked_scenes_of_three_sizes_have_their_exact_probabilities():
    """Each is the first scans of one scene, so the shorter ones are padded in rows and blocks."""
    case = exact("scans")
    time, value, scan = (np.asarray(getattr(case.data, x)) for x in ("time", "value", "scan"))
    scenes = [
        Detections.from_arrays(time[:size], value[:size], scan=scan[:size], center=False)
        for size in (4, len(case.partitions[0]), 5)
    ]

    def link(data, layout):
        kernel = jaxmtt.link_gibbs(case.model, data, layout=layout)

        def chain(rng_key):
            keys = jax.random.split(rng_key, 12)
            state, info = jax.lax.scan(lambda x, key: kernel.step(key, x), kernel.init({}), keys)
            return state.associations, info.logdensity[-1]

        return jax.vmap(chain)(jax.random.split(jax.random.key(0), 3000))

    found = quick_jit(jax.vmap(link), 1)(*jaxmtt.stack(case.model, scenes))
    for scene, labels, logdensity in zip(scenes, *map(np.asarray, found), strict=True):
        assert np.all(labels[:, len(scene) :] == -1)
        each = np.unique(case.partitions[:, : len(scene)], axis=0)
        joint = jax.vmap(lambda x, scene=scene: jaxmtt.log_joint(case.model, {}, scene, x))
        joints = np.exp(quick_jit(joint)(each), dtype=float)
        drawn = np.all(labels[:, None, : len(scene)] == each, axis=2).argmax(axis=1)
        assert_frequencies(drawn, joints / joints.sum())
        np.testing.assert_allclose(logdensity, np.log(joints[drawn]), rtol=1e-5)


def test_scenes_that_differ_in_more_than_length_are_not_stacked():
    flat, deep = (Detections.from_arrays([0, 1, 2], np.eye(3)[:, :size]) for size in (2, 3))
    with pytest.raises(InputError, match="0 and 1 cannot be stacked"):
        jaxmtt.stack(m.tracking(flat), [flat, deep])


def test_another_table_compiles_nothing_and_its_draws_are_tables(monkeypatch):
    jaxmtt.link(crowd(20, 12), **QUIET)
    monkeypatch.setattr(programs, "staged", lambda *_: pytest.fail("it compiled again"))
    table = crowd(33, 17, seed=1).sample(frac=1, random_state=0)
    table[["x", "y"]] *= 1e3
    fit = jaxmtt.link_fit(table, **QUIET)
    draws = list(fit.track_draws(5))
    assert len(draws) == 5
    for drawn in draws:
        np.testing.assert_allclose(drawn.x, table.x)
        ordered = drawn.sort_values("frame", kind="stable")
        same = links_of(ordered.track.to_numpy(int)) == links_of(ordered.id.to_numpy(int))
        assert same.mean() > 0.9
    with pytest.raises(InputError, match="ask for fewer"):
        next(fit.track_draws(10**6))


@pytest.mark.slow
@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="needs CPU affinity")
def test_one_seed_gives_the_same_tracks_on_one_core_and_on_two(tmp_path):
    crowd(60, 20).drop(columns="id").to_csv(tmp_path / "points.csv", index=False)
    found = []
    for count in 1, 2:
        cores = sorted(os.sched_getaffinity(0))[:count]
        code = f"import os; os.sched_setaffinity(0, {cores}); from jaxmtt.cli import main; main()"
        words = "link", tmp_path / "points.csv", "--out", tmp_path / str(count)
        subprocess.run([sys.executable, "-c", code, *words], check=True, capture_output=True)
        found.append(pd.read_csv(tmp_path / str(count) / "detections.csv"))
    assert found[0].link_probability.min() < 1
    pd.testing.assert_frame_equal(*found)


@pytest.mark.slow
@pytest.mark.parametrize("how", ["dynamics", "model"])
def test_link_takes_a_users_motion_or_whole_model(how):
    table = crowd(20, 12)
    if how == "model":
        options = {"model": m.tracking(jaxmtt.read_detections(table, coords="x,y"))}
    else:
        options = {"dynamics": lambda params: m.ConstantVelocity(params["q"]), "robust": False}
        options |= {"q": m.LogNormal(0.1, 1.0), "max_gap": 4}
    linked = jaxmtt.link(table, **options, **QUIET)
    assert np.mean(linked.previous.fillna(-1) == links_of(table.id.values)) > 0.95


@pytest.mark.parametrize(
    ("options", "cause"),
    [({"max_gaps": 3}, "max_gaps"), ({"model": m.Model({}, dict), "max_gap": 3}, "whole")],
)
def test_a_keyword_that_would_do_nothing_is_refused(options, cause):
    with pytest.raises(InputError, match=cause):
        jaxmtt.link(crowd(5, 10), **options, **QUIET)
