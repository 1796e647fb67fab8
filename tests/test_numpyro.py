import functools

import jax
import numpy as np
import pytest

import jaxmtt
from jaxmtt import InputError
from tests import walkers
from tests.oracles.checks import assert_mean

numpyro = pytest.importorskip("numpyro")
from jaxmtt.numpyro import AssociationGibbs, observe  # noqa: E402


def model(data, kernel=jaxmtt.collapsed_gibbs):
    diffusion = numpyro.sample("diffusion", numpyro.distributions.LogNormal(0.0, 0.7))
    observe("tracks", walkers.MODEL, {"diffusion": diffusion}, data, kernel)


def run(num_draws, num_chains=1, **options):
    kernel = AssociationGibbs(numpyro.infer.NUTS(model), ["tracks"])
    sizes = {"num_warmup": 200, "num_samples": num_draws, "num_chains": num_chains}
    mcmc = numpyro.infer.MCMC(kernel, **sizes, chain_method=jax.vmap, progress_bar=False)
    with walkers.quick_compilation():
        mcmc.run(jax.random.key(0), walkers.DATA, **options)
        return jax.device_get(mcmc.get_samples())


@pytest.mark.slow
def test_matches_enumeration():
    draws = run(4000)
    columns = np.column_stack([np.log(draws["diffusion"]), draws["tracks_num_targets"]])
    assert_mean(columns.reshape(20, -1, 2).mean(axis=1), walkers.posterior_means())
    assert draws["tracks_overflow"].max() == 0


@pytest.mark.study
def test_overflow_of_a_chosen_kernel_is_among_the_draws_of_several_chains():
    draws = run(50, num_chains=2, kernel=functools.partial(jaxmtt.particle_gibbs, num_slots=2))
    assert draws["tracks"].shape == (100, 6)
    assert draws["tracks_overflow"].mean() > 0.01


def test_stacked_data_need_stacked_parameters():
    stacked = jax.tree.map(lambda leaf: np.stack([leaf, leaf]), walkers.DATA)
    with pytest.raises(InputError, match="diffusion needs one value for each of the 2 data sets"):
        observe("tracks", walkers.MODEL, {"diffusion": 1.0}, stacked)
