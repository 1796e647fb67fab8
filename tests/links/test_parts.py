import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import jaxmtt
from jaxmtt import Detections, InputError
from jaxmtt import models as m
from jaxmtt.analysis.links import links_of
from jaxmtt.layout.scatter import put
from jaxmtt.mcmc.links import matching, plan
from jaxmtt.models.presets.scales import region, scales
from jaxmtt.samplers import Links
from tests.links.cases import damped_step
from tests.links.scenes import crowd
from tests.oracles import association


@pytest.mark.parametrize("dt", [0.0, 1e-3, 0.39, 0.41, 3.0, 15.0])
@pytest.mark.parametrize("per_axis", [False, True])
def test_damped_velocity_is_its_differential_equation(dt, per_axis):
    speed = np.array([0.7, 1.5]) if per_axis else 1.5
    F, Q = m.DampedVelocity(speed, 2.0, 0.01).transition(jnp.asarray(dt))
    for found, expected in zip((F, Q), damped_step(1.5, 2.0, 0.01, dt), strict=True):
        np.testing.assert_allclose(found.to_array()[1::2, 1::2], expected, rtol=1e-4, atol=1e-12)


@pytest.mark.parametrize("how", ["set", "add", "max"])
def test_put_is_a_scatter(how):
    rng = np.random.default_rng(0)
    index = rng.permutation(9)[:6] if how == "set" else rng.integers(0, 9, 20)
    array, values = jnp.asarray(rng.normal(size=9)), rng.normal(size=len(index))
    found = jax.jit(put, static_argnums=3)(array, index, values, how)
    np.testing.assert_allclose(found, getattr(array.at[index], how)(values), rtol=1e-6)


@pytest.mark.parametrize("values", [[1.0] * 99 + [0.2], [0.2] * 99 + [1.0], np.arange(100.0)])
def test_every_bin_of_the_confidence_is_used(values):
    edges, shares = m.Confidence.bins(values)
    assert len(shares) == len(edges) + 1 >= 2
    assert shares.min() > 0


def test_only_many_evenly_moving_points_get_the_plain_model():
    table = crowd(2000, 18)
    moored = table.assign(x=table.x.where(table.id % 3 > 0, table.groupby("id").x.transform("min")))
    moored["y"] = moored.y.where(moored.id % 3 > 0, moored.groupby("id").y.transform("min"))
    for rows, is_robust in (table, False), (table[table.id < 100], True), (moored, True):
        model = m.linking(Detections.from_arrays(rows.frame, rows[["x", "y"]]))
        assert ("outlier_odds" in model.free) == ("false_track_rate" in model.free) == is_robust


def test_a_level_for_held_readings_is_added_only_where_there_are_copies():
    table = crowd(10, 20).query("id >= 0")
    stale = table[["x", "y"]].where(table.frame % 5 > 0).groupby(table.id).ffill()
    for values, has_copies in (table[["x", "y"]], False), (stale.fillna(table), True):
        model = m.linking(Detections.from_arrays(table.frame, values))
        assert ("held_odds" in model.free) == has_copies


@pytest.mark.parametrize("repeat", [0.0, 0.7])
def test_after_a_gap_no_reading_is_held_and_the_other_levels_share_its_chance(repeat):
    weights = np.array([0.5, 0.2, 0.3])
    levels = m.Levels(m.LinearSensor(1.0), weights, np.ones(3), np.ones(3), repeat)
    sensor = m.HeldReadings(levels, [10.0], 0.1, 1)
    data = Detections.from_arrays([0, 2], [1.0, 1.0], scan=[0, 2]).on_device()
    before, after = (
        [sensor.remember(data.take(row).replace(latents={"level": k})) for k in range(3)]
        for row in range(2)
    )
    chances = weights * np.exp([[sensor.log_succession(a, b) for b in after] for a in before])
    np.testing.assert_array_equal(chances[:, 2], 0.0)
    np.testing.assert_allclose(chances.sum(axis=1), 1.0, rtol=1e-5)


@pytest.mark.parametrize(("redetect", "decay"), [(0.3, 0.7), ([0.1, 0.8], 0.0), ([0.1, 0.8], 0.7)])
def test_each_gap_has_the_chance_of_the_lives_that_make_it(redetect, decay):
    rates = 0.5, 0.4, 0.6, 0.9, 1.0, redetect, 5
    prior, scans = m.Scans(*rates, None, decay), np.arange(7)
    factors = prior.factors(Detections.from_arrays(scans, scans * 1.0))
    oracle = association.scans(*rates, decay)
    for gap in range(1, 6):
        pair = np.array([0, gap])
        expected = oracle(np.zeros(2), pair, pair, 7) / oracle(np.zeros(0), pair[:0], pair[:0], 7)
        found = np.exp(factors.start[0] + factors.link[gap] + factors.end[gap])
        assert found == pytest.approx(expected, rel=1e-4)


def test_one_wild_reading_hardly_changes_the_region():
    table = crowd(30, 20)
    wild = table.assign(x=table.x.where(table.index != 7, 1e6))
    wild.loc[100:120, "x"] = np.nan
    found = (Detections.from_arrays(rows.frame, rows[["x", "y"]]) for rows in (table, wild))
    plain, fenced = (np.ptp(region(data, scales(data)), axis=0) for data in found)
    np.testing.assert_allclose(plain, np.ptp(table[["x", "y"]], axis=0), rtol=1e-5)
    assert plain[0] < fenced[0] < 2 * plain[0]
    assert fenced[1] == pytest.approx(plain[1])


@pytest.fixture(scope="module")
def data():
    table = crowd(3, 8)
    return Detections.from_arrays(table.frame, table[["x", "y"]])


@pytest.mark.parametrize(
    ("options", "cause"),
    [({"association": "latent_number"}, "scans"), ({"motion": "coordinated_turn"}, "linear")],
)
def test_models_that_the_sampler_cannot_serve_are_refused(data, options, cause):
    with pytest.raises(InputError, match=cause):
        jaxmtt.link_gibbs(m.tracking(data, **options), data)


@pytest.mark.parametrize("sampler", ["collapsed", "pgibbs", "pmmh"])
def test_other_samplers_refuse_the_robust_model(data, sampler):
    with pytest.raises(InputError, match="level"):
        jaxmtt.sample(0, m.linking(data), data, sampler=sampler)


@pytest.mark.parametrize(
    ("options", "is_chosen"),
    [({}, False), ({"persistent_clutter": True}, True), ({"periods": [500, 0]}, True)],
)
def test_small_data_get_the_link_sampler_only_where_they_need_it(data, options, is_chosen):
    assert Links().is_first_choice(m.tracking(data, **options), data) == is_chosen


def test_too_many_detections_are_refused(monkeypatch):
    monkeypatch.setattr(plan, "MAX_DETECTIONS", 10)
    with pytest.raises(InputError, match="at most 10 detections"):
        jaxmtt.link(crowd(3, 8), progress=False)


def test_a_known_identity_is_kept_whole_across_a_gap_or_refused():
    time, value = [0, 1, 2, 2, 3, 4], [0.0, 9.0, 9.0, 0.1, 9.0, 0.2]
    data = Detections.from_arrays(time, value, identity=[0, -1, -1, -1, -1, 0])
    layout = jaxmtt.mcmc.link_layout(m.tracking(data, max_gap=2), data)
    assert layout.first_links[[0, 3, 5]].tolist() == [-1, 0, 3]
    twice = data.replace(identity=np.array([-1, -1, 0, 0, -1, -1]))
    with pytest.raises(InputError, match="one known identity"):
        jaxmtt.link_gibbs(m.tracking(twice), twice)


def test_one_crowded_scan_does_not_set_the_width_of_all():
    time = np.repeat(np.arange(100), np.where(np.arange(100) == 50, 2000, 6))
    data = Detections.from_arrays(time, np.random.default_rng(0).uniform(size=len(time)))
    rows = jaxmtt.mcmc.link_layout(m.tracking(data), data).rows
    assert rows.size < 4 * len(data)
    np.testing.assert_array_equal(np.sort(rows[rows >= 0]), np.arange(len(data)))


@pytest.mark.slow
def test_a_step_has_no_loop_that_depends_on_the_data_and_lowers_for_a_gpu(data):
    model = m.linking(data, classes=2)
    kernel = jaxmtt.link_gibbs(model, data)
    state = jax.eval_shape(lambda key: kernel.init(model.draw_prior(key)), jax.random.key(0))
    traced = jax.jit(kernel.step).trace(jax.random.key(0), state)
    assert " while[" not in str(traced.jaxpr)
    assert "stablehlo.scatter" in traced.lower(lowering_platforms=("cuda",)).as_text()


def test_a_cycle_turns_whole_or_not_at_all_when_its_gains_nearly_cancel():
    rng, size = np.random.default_rng(0), 300_000
    held = np.arange(3 * size, dtype=np.int32)
    gains = (rng.normal(size=(size, 3)) + np.array([1e4, -1e4, 0])).ravel()
    wanted, uniforms = np.roll(held.reshape(-1, 3), 1, axis=1).ravel(), rng.random((2, 3 * size))
    found = jax.jit(matching.switches)(held, wanted, gains, np.zeros_like(held), uniforms)
    turns = np.array(found[0]).reshape(-1, 3)
    assert set(turns.sum(axis=1)) == {0, 3}


def test_a_start_with_known_clutter_in_a_track_is_refused():
    data = Detections.from_arrays([0, 1, 2], [0.0, 0.1, 0.2], clutter=[0, 1, 0])
    start = jaxmtt.samplers.Start(associations=np.zeros(3, int))
    with pytest.raises(InputError, match="impossible"):
        jaxmtt.sample(0, m.tracking(data), data, sampler="links", start=start, progress=False)


def candidates(data, previous):
    """The `(earlier, later)` pairs of rows that are among the first options of the later one."""
    layout = jaxmtt.mcmc.link_layout(m.linking(data), data, previous)
    rows = np.pad(layout.rows.ravel(), 1, constant_values=-1)
    pools = rows[layout.earlier[:, : layout.num_options]]
    return set(
        zip(pools.ravel(), np.repeat(layout.rows, pools.shape[1], axis=0).ravel(), strict=True)
    )


def test_a_target_that_is_seldom_seen_has_its_links_among_the_candidates():
    """No chain holds them yet, so each of its detections is alone."""
    seldom = pd.DataFrame({"frame": [1, 10, 22, 39], "id": -5, "x": -40.0, "y": -40.0})
    table = pd.concat([crowd(12, 40), seldom]).sort_values("frame", kind="stable")
    data = Detections.from_arrays(table.frame, table[["x", "y"]])
    rows = np.flatnonzero(table.id == -5)
    assert set(itertools.pairwise(rows)) <= candidates(
        data, links_of(np.maximum(table.id.values, -1))
    )


def test_a_link_across_a_gap_has_the_rivals_of_its_end_among_the_candidates():
    """A fast target is lost for ten frames, and then two are seen, one of which it must be."""
    frames = np.concatenate([np.arange(10), np.repeat(np.arange(20, 30), 2)])
    ids, y = np.append([100] * 10, [100, 101] * 10), np.append([-90.0] * 10, [-90.0, -89.0] * 10)
    fast = pd.DataFrame({"frame": frames, "id": ids, "x": 3.0 * frames, "y": y})
    table = pd.concat([crowd(12, 40), fast]).sort_values("frame", kind="stable")
    data = Detections.from_arrays(table.frame, table[["x", "y"]])
    lost, rival = np.flatnonzero(table.id == 100)[9], np.flatnonzero(table.id == 101)[1]
    assert (lost, rival) in candidates(data, links_of(table.id.values))
