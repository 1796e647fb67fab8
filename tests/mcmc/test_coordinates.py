import jax
import jax.numpy as jnp
import numpy as np

from jaxmtt.mcmc import random_walk


def test_many_parameters_of_unlike_scales_mix_after_a_short_warm_up():
    std, walk, draws = np.logspace(-2, 0.5, 12), random_walk(), 4000

    def step(carry, key):
        point, _, tuning, _ = walk.step(
            key, carry[0], lambda x: -0.5 * jnp.sum((x / std) ** 2), carry[1]
        )
        return (point, tuning), (point, tuning.std)

    start, keys = jnp.ones(12), jax.random.split(jax.random.key(0), 100 + draws)
    points, scales = jax.lax.scan(step, (start, walk.init(start, 100)), keys)[1]
    assert np.all(scales[99] == scales[-1])
    # Four steps make about one effective draw; allow for half of that.
    standard, error = np.asarray(points[100:]) / std, np.sqrt(2 / draws)
    assert np.abs(standard.mean(axis=0)).max() < 4 * error
    assert np.abs(standard.var(axis=0) - 1).max() < 4 * np.sqrt(2) * error
    assert np.mean(standard[1:] * standard[:-1], axis=0).max() < 0.35
