import jax
import numpy as np
import pytest
from scipy import stats

import jaxmtt
from jaxmtt import Detections, InputError
from jaxmtt import models as m
from jaxmtt.models.simulation import draw_detections

BIRTH = m.GaussianBirth([5.0, -5.0, 0.0, 0.0], [100.0, 400.0, 1.0, 1.0])


def model_of(*parts):
    return m.Model({}, lambda _: m.Parts(*parts))


def assert_standard_normal(values):
    assert stats.kstest(np.ravel(values), "norm").pvalue > 1e-4


def assert_rate(events, probability):
    assert stats.binomtest(int(np.sum(events)), len(events), probability).pvalue > 1e-4


def successive(truth):
    """The earlier and the later row of each step of a target, and each target's first row."""
    order = np.argsort(truth.target, kind="stable")
    same = np.diff(truth.target[order]) == 0
    return order[:-1][same], order[1:][same], order[np.append(True, ~same)]


@pytest.fixture(scope="module")
def scene():
    model = model_of(
        m.ConstantVelocity(0.7),
        m.LinearSensor(np.array([[0.5, 0.5], [2.0, 2.0]])),
        BIRTH,
        m.Scans(1.0, 2.0, 0.7, 0.9),
        m.UniformClutter([0.0, 10.0], [10.0, 30.0]),
        (m.Mark([1.0, 3.0], 0.2),),
    )
    # Times too large for float32 to hold their gaps.
    return jaxmtt.simulate(0, model, {}, 1.7e9 + 2.0 * np.arange(400), sensor=np.arange(400) % 2)


def test_states_follow_the_birth_density_and_the_dynamics_through_missed_scans(scene):
    truth = scene.truth
    before, after, first = successive(truth)
    assert (truth.time[after] - truth.time[before] == 2).all() and (truth.detection < 0).any()
    assert_standard_normal((truth.state[first] - BIRTH.mean) / np.sqrt(BIRTH.cov))
    F, Q = np.array([[1, 2], [0, 1]]), 0.49 * np.array([[8 / 3, 2], [2, 2]])
    steps = truth.state[after].reshape(-1, 2, 2) - F @ truth.state[before].reshape(-1, 2, 2)
    assert_standard_normal(np.linalg.solve(np.linalg.cholesky(Q), steps))


def test_values_are_noisy_positions_or_uniform_clutter(scene):
    data, associations, truth = scene
    seen = truth.detection >= 0
    rows = truth.detection[seen]
    np.testing.assert_array_equal(associations[rows], truth.target[seen])
    np.testing.assert_array_equal(data.time[rows], truth.time[seen])
    noise_std = np.array([0.5, 2.0])[data.sensor[rows], None]
    assert_standard_normal((data.value[rows] - truth.position[seen]) / noise_std)
    assert_standard_normal(stats.norm.ppf((data.value[associations < 0] - [0, 10]) / [10, 20]))
    assert data.num_scans[0] == 400


def test_marks_agree_within_a_target_up_to_their_error_rate(scene):
    marks, labels = scene.data.marks[:, 0], scene.associations
    assert_rate(marks[labels < 0], 0.75)
    pairs = [marks[labels == k][:2] for k in range(labels.max() + 1) if np.sum(labels == k) > 1]
    assert_rate([a == b for a, b in pairs], 0.8**2 + (1 - 0.8**2) * (0.25**2 + 0.75**2))


def test_a_target_keeps_its_class_for_life():
    mixture = m.Mixture([1.0, 3.0], np.array([1e-3, 10.0]), m.RandomWalk)
    birth = m.GaussianBirth([0.0, 0.0], [1.0, 1.0])
    model = model_of(mixture, m.LinearSensor(1.0), birth, m.FixedNumber(200))
    truth = jaxmtt.simulate(jax.random.key(1), model, {}, np.arange(2000.0)).truth
    before, after, _ = successive(truth)
    gaps = truth.time[after] - truth.time[before]
    is_fast = np.abs(truth.state[after] - truth.state[before]).max(1) / np.sqrt(gaps) > 0.01
    share = np.array([is_fast[truth.target[after] == k].mean() for k in set(truth.target[after])])
    assert np.isin(share, (0, 1)).all()
    assert_rate(share, 0.75)


def test_a_preset_is_simulated_about_the_origin_of_its_data():
    values = np.random.default_rng(0).normal(size=(50, 3)) + 5e6
    data = Detections.from_arrays(np.arange(50.0), values)
    params = {"diffusion": 1.0, "reversion_rate": 1.0, "noise_std": 0.01}
    new, _, truth = jaxmtt.simulate(0, m.home_range(data), params, data.time, like=data)
    assert np.abs(truth.position - 5e6).max() < 10
    assert_standard_normal((new.value + new.origin - truth.position) / 0.01)


def test_redrawing_maps_over_keys_and_keeps_what_is_missing():
    data = Detections.from_arrays([0.0, 1.0], [[1.0, np.nan], [2.0, 3.0]], center=False)
    parts = m.Parts(m.ConstantVelocity(1.0), m.LinearSensor(1.0), BIRTH, m.FixedNumber(1))
    redraw = jax.vmap(lambda key: draw_detections(key, parts, data, np.zeros(2, int)).data.value)
    values = np.asarray(jax.jit(redraw)(jax.random.split(jax.random.key(0), 500)))
    assert (values[:, 0, 1] == 0).all()
    assert_standard_normal((values[:, 1, 0] - values[:, 0, 0]) / np.sqrt(1 + 1 / 3 + 2))


@pytest.mark.parametrize("times", [[], [2.0, 1.0], [0.0, np.nan], [0.0, 1.0]])
def test_bad_times_and_an_empty_result_are_refused(times):
    silent = m.Scans(0.0, 0.0, 0.9, 0.9)
    model = model_of(m.ConstantVelocity(1.0), m.LinearSensor(1.0), BIRTH, silent)
    with pytest.raises(InputError, match="times"):
        jaxmtt.simulate(0, model, {}, times)


def test_the_paper_scenario():
    noise, starts, steps = [], [], []
    for seed in range(10):
        data, associations, truth = m.paper_scenario(seed)
        assert len(data) == 150 and set(associations) == set(range(30))
        assert 0 <= data.time.min() < data.time.max() <= 1
        centers, (before, after, first) = truth.state[:, 2:], successive(truth)
        assert 0 <= centers.min() < centers.max() <= 100
        offset = truth.position - centers
        kept = np.exp(-0.5 * (truth.time[after] - truth.time[before]))[:, None]
        noise.append((data.value - truth.position) / 0.5)
        starts.append(offset[first] / 10)
        steps.append((offset[after] - kept * offset[before]) / (10 * np.sqrt(1 - kept**2)))
    for values in noise, starts, steps:
        assert_standard_normal(values)
