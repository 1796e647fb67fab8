from types import SimpleNamespace

import jax
import numpy as np
import pytest

import jaxmtt
from jaxmtt import InputError, JaxmttWarning
from tests import walkers
from tests.cases import reference
from tests.inference.test_sampler import Counter
from tests.links.scenes import crowd
from tests.oracles.checks import assert_mean


def by_hand(kernel, states, num_steps):
    """The last states, and `[chain, draw]` parameters and infos."""

    def step(states, rng_key):
        keys = jax.random.split(rng_key, len(states.associations))
        states, info = jax.vmap(kernel.step)(keys, states)
        return states, (states.position, info)

    states, drawn = jax.lax.scan(step, states, jax.random.split(jax.random.key(1), num_steps))
    return states, *jax.tree.map(lambda x: np.swapaxes(x, 0, 1), drawn)


@pytest.mark.usefixtures("unoptimised")
def test_the_kernel_goes_on_from_warm_up_with_what_warm_up_chose():
    class Stepped(Counter):
        def kernel(self, *arguments):
            step = super().kernel(*arguments).step
            return SimpleNamespace(step=lambda key, state: (step(key, state)[0], 0.0))

        def statistics(self, info):
            return {"lp": info}

    with pytest.warns(JaxmttWarning, match="particles was not used"):
        kernel, states = jaxmtt.warm_up(
            0, walkers.MODEL, walkers.DATA, sampler=Stepped(), num_chains=3, num_particles=5
        )
    # Four steps add 1, and the rest of warm-up and one more round add the new table's 10.
    assert states.latents["count"][:, 0].tolist() == [4 + 8 * 10] * 3
    assert by_hand(kernel, states, 2)[0].latents["count"][:, 0].tolist() == [4 + 10 * 10] * 3
    with pytest.raises(InputError, match="num_chains must be"):
        jaxmtt.warm_up(0, walkers.MODEL, walkers.DATA, num_chains=0)


@pytest.mark.study
@pytest.mark.parametrize("sampler", ["collapsed", "pgibbs", "pmmh"])
def test_chains_stepped_by_hand_no_longer_adapt_and_give_the_exact_posterior(sampler):
    options = {"sampler": sampler, "num_chains": 64, "num_warmup": 50, "progress": False}
    kernel, states = jaxmtt.warm_up(0, walkers.MODEL, walkers.DATA, **options)
    last, position, info = by_hand(kernel, states, 50)
    assert len(np.unique([states.tuning.cov, last.tuning.cov])) == 1
    draws = np.stack([np.log(position["diffusion"]), info.num_targets], axis=-1)
    assert_mean(draws.mean(axis=1), walkers.posterior_means())


@pytest.mark.study
def test_the_link_kernel_goes_on_with_the_default_model():
    table = crowd(12, 20)
    data = jaxmtt.read_detections(table.drop(columns="id"))
    model = jaxmtt.models.linking(data)
    kernel, states = jaxmtt.warm_up(0, model, data, num_chains=3, progress=False)
    last, position, info = by_hand(kernel, states, 20)
    assert np.median(info.num_targets) == 12 and np.isfinite(info.logdensity).all()
    assert all((np.ptp(position[name], axis=1) > 0).all() for name in model.free)
    np.testing.assert_array_equal(table["id"].to_numpy()[last.associations[0]], table["id"])


@pytest.mark.study
def test_64_pmmh_chains_stepped_by_hand_match_the_papers_reference():
    model, data, answers = reference("paper")
    kernel, states = jaxmtt.warm_up(0, model, data, sampler="pmmh", num_chains=64, progress=False)
    _, position, info = by_hand(kernel, states, 100)
    draws, exact = position | {"num_targets": info.num_targets}, answers["posterior"]
    moves = info.is_accepted.sum(axis=1)
    print(f"moves {moves.min()} to {moves.max()}, overflow {info.overflow.mean():.1g}")
    print(jaxmtt.diagnose(draws, num_superchains=8))
    assert moves.min() > 0
    means = np.stack([draws[name].mean(axis=1) for name in exact["mean"]], axis=1)
    assert_mean(means, list(exact["mean"].values()), list(exact["mcse_mean"].values()))
