import dataclasses
from types import SimpleNamespace

import numpy as np
import pytest

import jaxmtt
from jaxmtt import InputError, JaxmttWarning, mcmc, models
from jaxmtt.samplers import Sampler
from tests.walkers import DATA, MODEL


class Still(Sampler):
    """Never moves, so that only the total that it draws depends on the prior."""

    num_prior_draws = 0

    def start(self, job, settings, keys):
        labels = np.tile(np.arange(len(DATA), dtype=np.int32), (len(keys), 1))
        position = {"diffusion": np.ones(len(keys), np.float32)}
        return settings, mcmc.GibbsState(position, labels, None, None), None

    def kernel(self, model, data, settings, shared):
        return SimpleNamespace(step=lambda _, state: (state, SimpleNamespace(logdensity=0.0)))


@pytest.mark.filterwarnings("ignore::jaxmtt.JaxmttWarning")
@pytest.mark.usefixtures("unoptimised")
def test_a_run_begun_under_the_papers_cap_goes_on_under_it(tmp_path):
    def build(params):
        return MODEL.build(params)._replace(association=models.LatentNumber(open_ended=True))

    opened = dataclasses.replace(MODEL, build=build)
    options = {"sampler": Still(), "num_warmup": 0, "out": tmp_path, "progress": False}
    jaxmtt.sample(0, MODEL, DATA, num_draws=20, **options)
    with pytest.warns(JaxmttWarning, match="begun without open_ended"):
        longer = jaxmtt.sample(0, opened, DATA, num_draws=40, resume=True, **options)
    assert longer.posterior["num_targets_total"].shape == (8, 40)
    assert longer.posterior["num_targets_total"].max() == len(DATA)
    other = opened.with_priors(diffusion=models.LogNormal(2.0, 0.7))
    with pytest.raises(InputError, match="its priors or the precision have changed"):
        jaxmtt.sample(0, other, DATA, num_draws=60, resume=True, **options)
