"""float32 against float64 on 10,000 detections in UTM metres and Unix seconds."""

import jax
import numpy as np
import pytest

import jaxmtt
from jaxmtt import Detections, models
from tests.cases import quick_jit
from tests.oracles.checks import assert_mean

SIZE, NUM_TARGETS = 10_000, 8
PARAMS = {"diffusion": 2.0, "reversion_rate": 1e-4, "noise_std": 3.0}


@pytest.fixture(scope="module")
def collars():
    """Eight animals over a week. float32 resolves these times to 128 s; the mean gap is 60 s."""
    rng, (diffusion, rate, noise_std) = np.random.default_rng(0), PARAMS.values()
    times = 1.7e9 + np.cumsum(rng.exponential(60, SIZE))
    labels = rng.integers(NUM_TARGETS, size=SIZE)
    values = rng.normal([500_000, 6_700_000], 3000, (NUM_TARGETS, 2))[labels]
    offsets, last = np.zeros((NUM_TARGETS, 2)), np.full(NUM_TARGETS, -np.inf)
    for row, (time, label) in enumerate(zip(times, labels, strict=True)):
        kept = np.exp(-rate * (time - last[label]))
        spread = diffusion * np.sqrt((1 - kept**2) / (2 * rate))
        offsets[label], last[label] = rng.normal(kept * offsets[label], spread), time
        values[row] += rng.normal(offsets[label], noise_std)
    data = Detections.from_arrays(times, values)
    return models.home_range(data), data, labels


def in_both_precisions(function, *args):
    results = []
    for double in (False, True):
        with jax.enable_x64(double):
            results.append(jax.device_get(quick_jit(lambda *x: function(*x), level=1)(*args)))
    assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(results))
    return results


def test_the_joint_density_and_the_filter_agree(collars):
    model, data, labels = collars

    def densities(params, data, labels):
        def estimate(key):
            return jaxmtt.run_filter(key, model, params, data, 64, num_slots=16).log_likelihood

        estimates = jax.lax.map(estimate, jax.random.split(jax.random.key(0), 6))
        return jaxmtt.log_joint(model, params, data, labels), estimates

    single, double = in_both_precisions(densities, PARAMS, data, labels)
    print(single, double)
    assert (single[0].dtype, double[0].dtype) == (np.float32, np.float64)
    assert single[0] == pytest.approx(double[0], abs=0.1)
    # The precisions draw different random numbers.
    assert_mean(single[1] - double[1], 0.0, reference_error=0.02)
    assert np.ptp([single[1], double[1]]) < 1e-4 * abs(double[0])


@pytest.mark.study
def test_the_collapsed_sampler_agrees(collars):
    model, data, labels = collars

    def chain(data, labels):
        kernel = jaxmtt.collapsed_gibbs(model, data, num_slots=16, num_split_merge=2, num_warmup=50)

        def step(state, key):
            state, info = kernel.step(key, state)
            return state, state.position | {"num_targets": info.num_targets}

        keys = jax.random.split(jax.random.key(0), 130)
        return jax.lax.scan(step, kernel.init(PARAMS, associations=labels), keys)[1]

    single, double = (
        {name: x[50:] for name, x in draws.items()}
        for draws in in_both_precisions(chain, data, labels)
    )
    assert np.median(single["num_targets"]) == np.median(double["num_targets"]) == NUM_TARGETS
    for name in PARAMS:
        print(name, single[name].mean(), double[name].mean(), double[name].std())
        # With 20 effective draws each, the difference has a standard error of 0.3 deviations.
        assert abs(single[name].mean() - double[name].mean()) < 1.3 * double[name].std()
