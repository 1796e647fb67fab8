"""What the enumerated case of boxes leaves out: long gaps, bad input and the online filter."""

import jax
import numpy as np
import pytest

import jaxmtt
from jaxmtt import Detections, InputError, models
from jaxmtt.models.association.view import LEVELS, View, covered_share
from jaxmtt.workflow.mismatches import check_columns
from tests.cases import quick_jit
from tests.oracles.boxes import covered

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


def test_a_table_too_large_for_memory_is_refused():
    scan = np.r_[np.zeros(100, int), 1000]
    with pytest.raises(InputError, match="GB; lower max_gap"):
        _ = View(Detections.from_arrays(scan, np.ones((101, 4)), scan=scan), 100).gaps


def test_boxes_cannot_be_simulated():
    data, _ = passing(100)
    with pytest.raises(InputError, match="cannot be simulated"):
        jaxmtt.simulate(0, models.tracking(data, boxes=True), PARAMS, np.arange(3.0), like=data)
