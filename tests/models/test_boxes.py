"""What the enumerated case of boxes leaves out: long gaps, noise, bad input, the online filter."""

import jax
import numpy as np
import pytest

import jaxmtt
from jaxmtt import Detections, InputError, models
from jaxmtt.models.association.view import LEVELS, View, covered_share
from jaxmtt.workflow.mismatches import check_columns
from tests.cases import quick_jit
from tests.oracles.boxes import covered
from tests.oracles.tracks import log_normal

PARAMS = {
    "noise_std": 1.0,
    "diffusion": 0.05,
    "velocity_std": 2.0,
    "birth_spread": 1.0,
    "detection_probability": 0.99,
    "redetection_probability": 0.9,
    "survival_probability": 0.99,
    "birth_rate": 0.05,
    "clutter_rate": 0.05,
    "initial_targets": 2.0,
    "occlusion": 7.0,
    "occlusion_noise": 2.0,
    "edge_width": 5.0,
    "entry_share": 0.5,
    "exit_probability": 0.3,
}


def passing(pillar_y):
    """A walker goes unseen for 30 scans, beside or behind a pillar. The pillar is track 0."""
    rows = [(t, 100, pillar_y, 70, 80, 0) for t in range(50)]
    rows += [(t, 50 + 2 * t, 100, 10, 30, 1 + (t > 9)) for t in (*range(10), *range(40, 50))]
    table = np.array(sorted(rows), float)
    table[:, 1:5] += np.random.default_rng(0).normal(0, 0.5, (len(table), 4))
    scan, labels = table[:, 0].astype(int), table[:, 5].astype(int)
    return Detections.from_arrays(scan, table[:, 1:5], scan=scan), labels


def test_the_covered_share_is_an_area():
    rng = np.random.default_rng(0)
    for box, other in rng.uniform(0.5, 3, (200, 2, 4)):
        assert covered_share(box, other) == pytest.approx(covered(box, other[None]))


def test_a_long_gap_is_sampled_evenly():
    """The pillar stands for the first half of the gap."""
    scan = np.r_[0:51, 100]
    boxes = np.where((scan % 100 == 0)[:, None], [5.0, 5, 2, 2], [5.0, 5, 9, 9])
    entry = View(Detections.from_arrays(scan, boxes, scan=scan), 100).gaps[0, 0, 99, 0]
    assert LEVELS[entry[0]] == 0
    assert entry[1:].tolist() == [8, 0, 0, 0, 0, 8]


@pytest.mark.parametrize(("pillar_y", "is_one_walker"), [(100, True), (300, False)])
def test_a_long_gap_is_bridged_only_behind_another_box(pillar_y, is_one_walker):
    data, labels = passing(pillar_y)
    model = models.tracking(data, boxes=True, max_gap=40)
    density = quick_jit(jax.vmap(lambda labels: jaxmtt.log_joint(model, PARAMS, data, labels)))
    joined, apart = density(np.stack([np.minimum(labels, 1), labels]))
    assert (joined > apart) == is_one_walker


def test_a_long_hidden_gap_does_not_underflow():
    data, labels = passing(100)
    model = models.tracking(data, boxes=True, max_gap=40)
    params = PARAMS | {"redetection_probability": 1.0, "occlusion": 35.0}
    density = quick_jit(lambda: jaxmtt.log_joint(model, params, data, np.minimum(labels, 1)))
    assert np.isfinite(density())


def test_other_data_than_the_model_was_built_from_are_refused():
    (data, labels), (other, _) = passing(100), passing(300)
    model = models.tracking(data, boxes=True)
    assert check_columns(model, data.pad(80)) == []
    with pytest.raises(InputError, match="built from other boxes"):
        check_columns(model, other)
    assert np.isnan(quick_jit(lambda: jaxmtt.log_joint(model, PARAMS, other, labels))())


@pytest.mark.parametrize(
    ("value", "columns", "message"),
    [
        ([[0, 1], [2, 4]], {}, "four coordinates"),
        ([[0, 1, 2, 3], [2, 4, 0, 1]], {}, "which 1 of these lack"),
        ([[0, 1, 2, 3], [2, 4, 1, 1]], {"group": [0, 1]}, "cannot be combined with groups"),
    ],
)
def test_what_is_no_box_is_refused(value, columns, message):
    with pytest.raises(InputError, match=message):
        models.tracking(Detections.from_arrays([0, 1], value, **columns), boxes=True)


def test_boxes_too_many_to_tabulate_are_weighed_without_the_table():
    scan = np.r_[np.zeros(100, int), 5, 1000]
    data = Detections.from_arrays(scan, np.ones((102, 4)), scan=scan)
    with pytest.warns(jaxmtt.JaxmttWarning, match="half covered"):
        model = models.tracking(data, boxes=True, max_gap=100)
    params = {name: prior.center for name, prior in model.free.items()}
    labels = np.where(np.arange(102) % 100 == 0, 0, -1)
    assert np.isfinite(quick_jit(lambda: jaxmtt.log_joint(model, params, data, labels))())


def test_boxes_cannot_be_simulated():
    data, _ = passing(100)
    with pytest.raises(InputError, match="cannot be simulated"):
        jaxmtt.simulate(0, models.tracking(data, boxes=True), PARAMS, np.arange(3.0), like=data)


def test_cover_widens_both_the_white_and_the_lasting_noise(x64):
    """The second box is half covered by a false one, whose density is the same at any factor."""
    scan = np.array([0, 1, 1, 2])
    boxes = np.array([[0.3, 0.1, 4.2, 6.1], [1, 0, 4, 6], [4, 0.2, 6, 9.3], [1.4, 0.6, 3.9, 5.7]])
    data, own = Detections.from_arrays(scan, boxes, scan=scan), [0, 1, 3]
    model = models.tracking(data, boxes=True, motion="random_walk", correlated_noise=True)
    params = {name: PARAMS[name] for name in PARAMS.keys() & model.free.keys()}
    params |= {"noise_std": 2.0, "lasting_share": 0.7, "lasting_time": 3.0}

    def found(factor):
        labels = np.array([0, 0, -1, 0])
        return jaxmtt.log_joint(model, params | {"occlusion_noise": factor}, data, labels)

    def expected(factor):
        t, scale = scan[own], np.array([1, factor**0.5, 1])
        noise = 4 * (0.7 * np.exp(-abs(t - t[:, None]) / 3) + 0.3 * np.eye(3))
        cov = 0.05**2 * np.minimum(t, t[:, None]) + noise * np.outer(scale, scale)
        return sum(log_normal(x[own], x.mean(), cov + x.var(ddof=1)) for x in boxes.T)

    wide, plain = quick_jit(jax.vmap(found))(np.array([5.0, 1.0]))
    assert wide - plain == pytest.approx(expected(5.0) - expected(1.0), abs=1e-6)


def test_the_online_filter_follows_boxes_that_the_model_has_not_seen():
    model = models.tracking(passing(130)[0], boxes=True, motion="random_walk")
    params = {name: PARAMS[name] for name in model.free} | {"diffusion": 2.0}
    online, (data, labels) = jaxmtt.online_filter(model, params, 4, num_slots=7), passing(131)

    def follow(data):
        keys = jax.random.split(jax.random.key(0), len(data))
        start = online.init(data.take(0))
        return jax.lax.scan(lambda state, x: online.step(x[0], state, x[1]), start, (keys, data))

    found, labels = np.asarray(quick_jit(follow)(data)[1].label)[2:], labels[2:]
    assert len(set(found[labels == 0])) == len(set(found[labels == 1])) == 1
    assert found[labels == 0][0] != found[labels == 1][0]
