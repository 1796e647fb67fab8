"""What kernels report besides their draws."""

import jax
import numpy as np
import pytest

import jaxmtt
from jaxmtt import mcmc
from jaxmtt.rbmcda.filter import Path
from tests.cases import case, quick_jit
from tests.oracles.checks import assert_mean
from tests.oracles.posterior import num_tracks


def test_all_particles_are_weighted_draws_from_the_posterior():
    problem = case("plain")
    kernel = jaxmtt.pmmh(problem.model, problem.data, 4, all_particles=True)

    def chain(rng_key):
        keys = jax.random.split(rng_key, 41)
        start = kernel.init({}, keys[0])
        return jax.lax.scan(lambda state, key: kernel.step(key, state), start, keys[1:])[1].samples

    samples = quick_jit(lambda keys: jax.lax.map(chain, keys))(
        jax.random.split(jax.random.key(0), 100)
    )
    weights, counts = np.asarray(samples.weights), num_tracks(np.asarray(samples.associations))
    np.testing.assert_allclose(weights.sum(axis=(2, 3)), 1, rtol=1e-5)
    shares = (weights[..., None] * (counts[..., None] == np.arange(1, 6))).sum(axis=(2, 3))
    exact = np.bincount(num_tracks(problem.oracle.partitions), problem.oracle.posterior)
    assert_mean(shares[:, 10:].mean(axis=1), exact[1:6])


@pytest.mark.parametrize("make", [mcmc.sweep, mcmc.conditional_filter])
def test_moves_report_too_few_slots_and_keep_a_valid_partition(make):
    problem, rng = case("plain"), np.random.default_rng(0)
    oracle, move = problem.oracle, make(num_slots=3)
    starts = rng.choice(oracle.partitions, 500, p=oracle.posterior)

    def one(inputs):
        return move(inputs[0], problem.model.parts({}), problem.data.on_device(), Path(inputs[1]))

    keys = jax.random.split(jax.random.key(0), len(starts))
    ends, overflow = quick_jit(lambda *inputs: jax.lax.map(one, inputs))(keys, starts)
    overflow, before = np.asarray(overflow), num_tracks(starts)
    assert np.all(oracle.posterior[oracle.index(ends.associations)] > 0)
    np.testing.assert_allclose(overflow[before > 3], 1)
    assert 0.05 < overflow[before == 3].mean() < 1


@pytest.mark.parametrize("name", ["timeout", "fixed_probabilities", "lifetimes"])
def test_collapsed_sampler_refuses_a_prior_that_is_not_a_product(name):
    problem = case(name)

    def step(key):
        kernel = jaxmtt.collapsed_gibbs(problem.model, problem.data)
        return kernel.step(key, kernel.init({}, associations=np.arange(len(problem.data))))

    with pytest.raises(jaxmtt.InputError, match="use particle Gibbs or PMMH"):
        jax.eval_shape(step, jax.random.key(0))
