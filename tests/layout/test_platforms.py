"""The wide layout, which a GPU runs, gives on a CPU what the CPU's own layout gives."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxmtt import mcmc
from jaxmtt.layout import banks, loops, scatter, tables
from jaxmtt.layout.platforms import by_platform, laid_out
from jaxmtt.rbmcda import resampling
from jaxmtt.rbmcda.filter import FilterResult
from jaxmtt.rbmcda.step import StepInfo
from tests.cases import quick_jit

RNG = np.random.default_rng(0)


def in_both(function, *args):
    results = []
    for layout in "cpu", "wide":
        with laid_out(layout):  # JAX would reuse its trace of the same function.
            results.append(jax.device_get(quick_jit(lambda *x: function(*x))(*args)))
    return results


def assert_same(function, *args):
    for cpu, wide in zip(*map(jax.tree.leaves, in_both(function, *args)), strict=True):
        np.testing.assert_allclose(wide, cpu, rtol=1e-4, atol=1e-4, strict=True)


@pytest.mark.parametrize("layout", ["both"], indirect=True)
def test_the_platform_chooses_unless_a_layout_is_named():
    def which():
        return by_platform(cpu=lambda: jnp.int32(1234), wide=lambda: jnp.int32(5678))

    assert in_both(which) == [1234, 5678]
    assert jax.jit(which)() == 1234
    for_cuda = jax.jit(which).trace().lower(lowering_platforms=("cuda",)).as_text()
    assert "5678" in for_cuda and "1234" not in for_cuda


def test_banks_and_scatters():
    def run(bank, parents, slots, records, index):
        moved, order = banks.inherit(bank, parents)
        scores = banks.score(lambda one: one[0] * one[1], bank, jnp.int32(20))[:, :20]
        values = jnp.arange(len(index), dtype=float)
        puts = [scatter.put(jnp.ones(9), index, values, how) for how in ("add", "max")]
        return moved[jnp.argsort(order)], scores, banks.put(bank, slots, records), puts

    parents, slots, index = (RNG.integers(n, size=16, dtype=np.int32) for n in (16, 48, 9))
    assert_same(run, RNG.random((16, 2, 48)), parents, slots, RNG.random((2, 16)), index)


@pytest.mark.parametrize("size", [40, 300])
def test_search(size):
    weights = RNG.integers(0, 3, size).astype(np.float32)
    assert_same(tables.search, weights, np.arange(0.5, weights.sum()))


def test_fused_scan_keeps_values_types_and_gradients():
    def run(rate):
        def step(carry, x):
            total, count = rate * carry[0] + x, carry[1] + 1
            return (total, count), {"total": total, "count": count, "odd": count % 2 == 1}

        start = jnp.zeros(2), jnp.int32(2**24 - 12)
        last, ys = loops.scan(step, start, jnp.arange(11.0), fused=4, reverse=True)
        return jnp.sum(ys["total"]), (last, ys)

    assert_same(jax.value_and_grad(run, has_aux=True), 0.7)


@pytest.mark.parametrize("length", [1, 13])
def test_histories(length):
    def paths(parents, labels):
        result = FilterResult(0.0, jnp.ones(5), 0.0, StepInfo(parents, labels, None, 0, 0, 0))
        return result.paths(), result.paths(jnp.int32(3))

    parents = np.array([RNG.permutation(5) for _ in range(length)], np.int32)
    assert_same(paths, parents, RNG.integers(99, size=(length, 5), dtype=np.int32))


@pytest.mark.parametrize("size", [2, 7])
def test_the_random_walk_takes_the_same_steps(size):
    walk = mcmc.random_walk(6)

    def run(rng_key, point):
        return walk.step(rng_key, point, lambda x: -20 * jnp.sum(x**2), walk.init(point, 5))

    keys = jax.random.split(jax.random.key(0), 20)
    assert_same(jax.vmap(run), keys, RNG.normal(0, 0.2, (20, size)))


def test_optimal_resampling_fills_nearly_every_particle_and_never_more():
    spreads, nonzero = np.repeat([0.1, 1, 3, 6], 25), RNG.integers(1, 400, 100)
    nonzero[:3] = 31, 32, 33
    weights = np.exp(spreads[:, None] * RNG.normal(size=(100, 400)))
    weights *= np.arange(400) < nonzero[:, None]
    thresholds = np.array(in_both(jax.vmap(lambda w: resampling._threshold(w, 32)), weights))
    filled = np.minimum(weights / thresholds[..., None], 1).sum(axis=-1) / np.minimum(nonzero, 32)
    assert np.all(filled < 1.0001)
    assert np.all(filled.mean(axis=1) > 0.95)
