import blackjax
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxmtt
from jaxmtt import InputError
from jaxmtt.mcmc import blackjax_step
from tests.cases import quick_jit, reference
from tests.oracles.checks import assert_mean

ALGORITHMS = {
    "nuts": (blackjax.nuts, 1, 0.8),
    "mala": (blackjax.mala, 4, 0.57),
    "walk": (blackjax.additive_step_random_walk.normal_random_walk, 8, 0.3),
}
STD = np.array([0.05, 1.0])


def gaussian(point):
    return -0.5 * jnp.sum((point / STD) ** 2)


@pytest.mark.parametrize("name", [pytest.param("nuts", marks=pytest.mark.study), "mala", "walk"])
def test_adapts_during_a_traced_warmup_and_never_after(name):
    algorithm, num_steps, target = ALGORITHMS[name]
    update = blackjax_step(algorithm, num_steps=num_steps)

    def chain(rng_key, num_warmup):
        def step(carry, key):
            point, _, tuning, rate = update.step(key, carry[0], gaussian, carry[1])
            return (point, tuning), (point, tuning, rate)

        start = jnp.ones(2), update.init(jnp.ones(2), num_warmup)
        return jax.lax.scan(step, start, jax.random.split(rng_key, 700))[1]

    keys, warmups = jax.random.split(jax.random.key(0), 17), np.array([0] + 16 * [400])
    points, tunings, rates = jax.device_get(quick_jit(jax.vmap(chain))(keys, warmups))
    for leaf in jax.tree.leaves(tunings):
        assert np.all(leaf[0] == leaf[0, 0])
        assert np.all(leaf[1:, 399:] == leaf[1:, 399:400])
    learned = np.median(tunings.variances.inverse_mass_matrix[1:, -1], axis=0)
    np.testing.assert_allclose(learned, STD**2, rtol=0.3)
    assert rates[1:, 400:].mean() == pytest.approx(target, abs=0.12)
    assert_mean(np.mean(points[1:, 400:] ** 2, axis=1), STD**2)


@pytest.mark.study
@pytest.mark.parametrize(
    ("sampler", "name"), [("collapsed", "nuts"), ("collapsed", "walk"), ("pgibbs", "mala")]
)
@pytest.mark.filterwarnings("ignore::jaxmtt.JaxmttWarning")
def test_gives_the_exact_posterior_across_a_checkpoint(sampler, name, tmp_path):
    model, data, answers = reference("tiny")
    step = blackjax_step(ALGORITHMS[name][0], num_steps=ALGORITHMS[name][1])
    options = {"sampler": sampler, "parameter_step": step, "num_chains": 16, "num_warmup": 300}
    if name == "walk":
        options |= {"out": tmp_path, "resume": True}
        jaxmtt.sample(0, model, data, num_draws=100, **options)
    draws = jaxmtt.sample(0, model, data, num_draws=1500, **options).posterior
    exact = answers["posterior"]
    count = sum(int(k) * p for k, p in exact["p_num_targets"].items())
    for quantity, mean in (exact["mean"] | {"num_targets": count}).items():
        assert_mean(draws[quantity].mean(axis=1), mean)


def test_a_kernel_without_an_acceptance_rate_is_refused():
    def idle(logdensity_fn, step_size):
        return blackjax.base.SamplingAlgorithm(lambda x, key: x, lambda key, x: (x, ()))

    update = blackjax_step(idle)
    with pytest.raises(InputError, match="no acceptance_rate"):
        update.step(jax.random.key(0), jnp.ones(2), gaussian, update.init(jnp.ones(2), 10))


@pytest.mark.parametrize("options", [{"num_steps": 0}, {"target_acceptance": 1.0}])
def test_bad_options_are_refused(options):
    with pytest.raises(InputError, match=next(iter(options))):
        blackjax_step(blackjax.nuts, **options)
