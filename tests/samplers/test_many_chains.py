import json

import numpy as np
import pytest

import jaxmtt
from jaxmtt.inference import chains
from jaxmtt.inference.settings import Settings
from jaxmtt.mcmc import adaptation, coordinates
from jaxmtt.samplers import many_chains
from tests import walkers
from tests.cases import reference
from tests.oracles.checks import assert_mean


def test_chains_start_in_groups_only_when_they_are_many():
    for num_chains, num_groups, num_starts in (63, 0, 63), (70, 8, 8), (1024, 32, 32):
        settings = Settings("collapsed", num_chains, 0, 1, 1, False, 8)
        settings, keys = many_chains.nested(settings, np.arange(num_chains))
        assert (settings.num_superchains, len(set(keys))) == (num_groups, num_starts)


def test_pooling_is_not_swayed_by_a_chain_that_is_far_out():
    sizes = np.array([1.0, 2, 3, 1e6], np.float32)
    each = adaptation.Proposal(np.ones((4, 2)), sizes[:, None, None] * np.eye(2), -sizes, 5, 9)
    pooled = many_chains.pooled(each)
    np.testing.assert_array_equal(pooled.cov, np.tile(2 * np.eye(2), (4, 1, 1)))
    np.testing.assert_array_equal(pooled.log_scale, [-2] * 4)
    scales = many_chains.pooled(coordinates.Scales(sizes[:, None], 5, 9))
    np.testing.assert_array_equal(scales.std, [[2.5]] * 4)


@pytest.mark.slow
def test_short_chains_share_a_tuning_and_give_the_exact_posterior(monkeypatch):
    runs, advance = [], chains.advance
    monkeypatch.setattr(chains, "advance", lambda *x: runs.append(advance(*x)) or runs[-1])
    options = {"num_chains": 256, "num_warmup": 50, "num_draws": 25, "progress": False}
    fit = jaxmtt.sample(0, walkers.MODEL, walkers.DATA, **options)
    assert fit.converged and "nested in 8 groups" in repr(fit)
    assert len(np.unique(runs[0].states.tuning.cov)) > 200
    assert len(np.unique(runs[-1].states.tuning.cov)) == 1
    draws = np.stack([np.log(fit.posterior["diffusion"]), fit.posterior["num_targets"]], axis=-1)
    assert_mean(draws.mean(axis=1), walkers.posterior_means())


@pytest.mark.study
@pytest.mark.filterwarnings("ignore::jaxmtt.JaxmttWarning")
@pytest.mark.parametrize("num_warmup", [None, 0])
def test_256_chains_of_50_draws_on_the_papers_scenario(num_warmup):
    model, data, answers = reference("paper")
    options = {"num_chains": 256, "num_warmup": num_warmup, "num_draws": 50, "progress": False}
    fit, exact = jaxmtt.sample(0, model, data, **options), answers["posterior"]
    print(fit.summary(), json.dumps(fit.record["diagnostics"]))
    assert fit.converged == (num_warmup is None)
    if fit.converged:
        means = np.stack([fit.posterior[name].mean(axis=1) for name in exact["mean"]], axis=1)
        print(means.mean(axis=0))
        assert_mean(means, list(exact["mean"].values()), list(exact["mcse_mean"].values()))
