"""The gradient of `log_likelihood`, and its behaviour under padding and `vmap`."""

import jax
import numpy as np
import pytest

import jaxmtt
from tests.cases import case, quick_jit, reference
from tests.oracles.checks import assert_mean, z_scores


def value_and_forward_grad(function, argnum):
    return lambda *x: (function(*x), jax.jacfwd(function, argnum)(*x))


def tiny_gradients(estimate, num_particles, value_and_grad=jax.value_and_grad):
    """Each run's gradient minus the exact one, times its likelihood over the exact one.

    That product has mean zero at any number of particles, if the gradient estimates the score.
    """
    model, data, answers = reference("tiny")
    fixed = answers["fixed"]

    def run(rng_key):
        return value_and_grad(estimate, 2)(rng_key, model, fixed["at"], data, num_particles)

    keys = jax.random.split(jax.random.key(0), 300)
    values, gradients = quick_jit(lambda keys: jax.lax.map(run, keys))(keys)
    errors = np.array([gradients[name] - exact for name, exact in fixed["gradient"].items()]).T
    return errors * np.exp(values - fixed["log_likelihood"])[:, None]


def test_mean_gradient_matches_tiny(x64):
    assert_mean(tiny_gradients(jaxmtt.log_likelihood, 32), 0.0, reference_error=1e-6)


def test_differentiating_through_the_filter_does_not(x64):
    def naive(*arguments):
        return jaxmtt.run_filter(*arguments, resampling="multinomial").log_likelihood

    z = z_scores(tiny_gradients(naive, 32, value_and_forward_grad), 0.0)
    print(z)
    assert np.all(np.isfinite(z))
    assert np.max(abs(z)) > 10


@pytest.mark.slow
def test_padded_data_sets_of_different_lengths_share_a_vmap(x64):
    """Value and gradient are those of the unpadded data, whichever transformation is outside."""
    problem, keys = case("plain"), jax.random.split(jax.random.key(0), 2)
    arrays = problem.oracle.time, problem.oracle.value
    short, long = (jaxmtt.Detections.from_arrays(*(a[:n] for a in arrays)) for n in (6, 7))
    batch = jax.tree.map(lambda *leaves: np.stack(leaves), short.pad(10), long.pad(10))

    def estimate(params, rng_key, data):
        return jaxmtt.log_likelihood(rng_key, problem.model, params, data, 8)

    def total(*arguments):
        return jax.vmap(estimate, (None, 0, 0))(*arguments).sum()

    both = jax.value_and_grad(estimate)
    alone = quick_jit(both)(problem.params, keys[0], short)
    inside = quick_jit(jax.vmap(both, (None, 0, 0)))(problem.params, keys, batch)
    outside = quick_jit(jax.value_and_grad(total))(problem.params, keys, batch)
    alone, inside, outside = (np.array(jax.tree.leaves(x)) for x in (alone, inside, outside))
    assert np.all(np.isfinite(inside) & (inside != 0))
    np.testing.assert_allclose(inside[:, 0], alone, rtol=1e-10)
    np.testing.assert_allclose(inside.sum(axis=1), outside, rtol=1e-10)


@pytest.mark.study
@pytest.mark.parametrize("name", ["animals", "scans", "timeout", "lifetimes"])
def test_mean_gradient_matches_enumeration(x64, name):
    problem, step = case(name), 1e-5
    params = problem.params

    def estimate(params, rng_key):
        return jaxmtt.log_likelihood(rng_key, problem.model, params, problem.data, 16)

    def run(rng_key):
        return jax.value_and_grad(estimate)(params, rng_key)

    keys = jax.random.split(jax.random.key(0), 500)
    values, gradients = quick_jit(lambda keys: jax.lax.map(run, keys))(keys)
    ratios, errors = np.exp(values - problem.oracle.log_likelihood), []
    for key, value in params.items():
        moved = problem.exact(**params | {key: value + step}).log_likelihood
        errors.append(ratios * (gradients[key] - (moved - problem.oracle.log_likelihood) / step))
    assert_mean(np.transpose(errors), 0.0, reference_error=1e-3)
