import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxmtt
from jaxmtt import Detections, InputError
from jaxmtt import models as m
from jaxmtt.rbmcda.online import LABEL_PERIOD

BIRTH = m.GaussianBirth([0.0], [100.0])


def model_of(association):
    parts = m.RandomWalk(0.5, 1), m.LinearSensor(0.3), BIRTH, association
    return m.Model({}, lambda _: m.Parts(*parts, m.UniformClutter([-50.0], [50.0])))


def runner(online):
    @jax.jit
    def run(state, data):
        keys = jax.random.split(jax.random.key(0), len(data))
        return jax.lax.scan(lambda state, x: online.step(x[0], state, x[1]), state, (keys, data))

    return run


def walk(times):
    """The covariance of one target's positions."""
    return 100 + 0.25 * (np.minimum.outer(times, times) - times[0])


def test_with_room_for_every_history_the_filter_is_exact():
    times, values = np.array([0.0, 1, 3, 4]), np.array([0.0, 2.5, 1.0, 1.9])
    data = Detections.from_arrays(times, values)
    online = jaxmtt.online_filter(model_of(m.FixedNumber(2)), {}, 16, num_slots=2, lag=3)
    _, info = runner(online)(online.init(data.take(0)), data)

    chances = {}
    for choice in map(np.array, itertools.product((0, 1), repeat=4)):
        chance, labels = 0.5**4, tuple(np.argmax(choice == c) for c in choice)
        for rows in (choice == c for c in set(choice)):
            cov = walk(times[rows]) + 0.09 * np.eye(rows.sum())
            chance *= stats.multivariate_normal(cov=cov).pdf(values[rows])
        chances[labels] = chances.get(labels, 0) + chance
    evidence, best = sum(chances.values()), max(chances, key=chances.get)
    agreeing = [sum(c for h, c in chances.items() if h[k] == best[k]) / evidence for k in range(4)]
    assert info.log_increment.sum() == pytest.approx(np.log(evidence), abs=1e-4)
    assert tuple(info.labels[-1, ::-1]) == best and info.label[-1] == best[-1]
    np.testing.assert_allclose(info.probabilities[-1, ::-1], agreeing, atol=1e-4)

    rows = np.array(best) == 0
    cov = walk(np.append(times[rows], 4.0))
    gain = np.linalg.solve(cov[:-1, :-1] + 0.09 * np.eye(rows.sum()), cov[-1, :-1])
    assert info.tracks.mean[-1, 0, 0] == pytest.approx(gain @ values[rows], abs=1e-4)
    variance = cov[-1, -1] - gain @ cov[-1, :-1]
    assert info.tracks.std[-1, 0, 0] == pytest.approx(variance**0.5, abs=1e-4)


@pytest.fixture(scope="module")
def scans():
    """Two targets far apart in six scans, and a filter with two slots."""
    online = jaxmtt.online_filter(
        model_of(m.Scans(0.1, 1e-3, 0.8, 0.9, max_gap=3)), {}, 8, num_slots=2
    )
    scan = np.repeat(np.arange(6), 2)
    data = Detections.from_arrays(scan, np.tile([-9.0, 9.0], 6), group=0 * scan)
    data = data.replace(valid=np.ones(12, bool))
    return online, runner(online), online.init(data.take(0)), data


def test_labels_and_scan_numbers_outlast_float32(scans):
    _, run, state, data = scans
    late = state._replace(particles=state.particles._replace(row=jnp.int32(LABEL_PERIOD - 1)))
    _, expected = run(state, data.replace(scan=data.scan + 1000))
    for first_scan in 2**23 - 3, 2**30 + 1:
        time = data.time + 1.7e9
        shifted = data.replace(
            scan=data.scan + first_scan, time=time, time_residual=time - time.astype(np.float32)
        )
        _, info = run(late, shifted)
        assert info.label.tolist() == [LABEL_PERIOD - 1, 0] * 6
        np.testing.assert_allclose(info.log_increment, expected.log_increment, atol=1e-5)


def test_no_track_crosses_into_a_new_group(scans):
    _, run, state, data = scans
    second = data.scan >= 3
    _, info = run(state, data.replace(group=second.astype(np.int32), scan=data.scan % 3))
    assert info.label.tolist() == [0, 1] * 3 + [6, 7] * 3


def test_a_target_without_a_slot_is_reported(scans):
    _, run, state, data = scans
    assert run(state, data)[1].overflow.max() < 0.01
    value = np.where(np.arange(12)[:, None] == 11, 0.0, data.value)
    assert run(state, data.replace(value=value))[1].overflow[-1] > 0.9


def test_padding_changes_nothing(scans):
    _, run, state, data = scans
    after, info = run(state, data.replace(valid=np.zeros(12, bool)))
    assert not info.log_increment.any()
    jax.tree.map(np.testing.assert_array_equal, after, state)


def test_tracks_fade_over_empty_scans(scans):
    online, run, state, data = scans
    state, _ = run(state, data)
    estimate, last = jax.jit(online.estimate), data.take(11)
    now, missed, gone = (
        estimate(state, last.replace(time=last.time + gap, scan=last.scan + gap))
        for gap in (0, 1, 4)
    )
    seen_again = 0.18 * (0.72 + 0.18 * 0.72)  # survives and is missed, then is seen in time
    np.testing.assert_allclose(now.probability, 1, atol=0.02)
    np.testing.assert_allclose(missed.probability, now.probability * seen_again / 0.28, rtol=1e-4)
    np.testing.assert_allclose(missed.std**2, now.std**2 + 0.25, rtol=1e-5)
    assert gone.label.tolist() == [-1, -1] and not gone.probability.any()


def test_misuse_is_refused(scans):
    online, _, _, data = scans
    with pytest.raises(InputError, match="one detection"):
        online.init(data)
    with pytest.raises(InputError, match="latent number"):
        jaxmtt.online_filter(model_of(m.LatentNumber()), {}).init(data.take(0))
