"""What `sample` does for any sampler, shown with kernels whose draws are known in advance."""

import dataclasses
import functools
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np
import pytest

import jaxmtt
from jaxmtt import InputError, models
from jaxmtt.analysis.results import Tracks
from jaxmtt.samplers import Estimate, Gibbs, Sampler, Start
from tests.walkers import DATA, MODEL

pytestmark = pytest.mark.filterwarnings("ignore::jaxmtt.JaxmttWarning")
sample = functools.partial(jaxmtt.sample, 0, MODEL, DATA, progress=False)


class State(NamedTuple):
    position: dict
    associations: np.ndarray
    latents: dict


class Counter(Sampler):
    """Starts on the host, and adds a shared table to its latent. Warm-up changes the table."""

    name = "counter"
    max_stored_labels = 2 * 4 * len(DATA)
    num_prior_draws = 0

    def defaults(self, job):
        return {"num_chains": 2, "num_warmup": 8, "thin": 1, "round_length": 4}

    def start(self, job, settings, keys):
        zeros = np.zeros((len(keys), len(job.data)), np.int32)
        states = State({"diffusion": np.ones(len(keys))}, zeros, {"count": zeros})
        return settings, states, {"table": np.ones(1, np.int32)}

    def kernel(self, model, data, settings, shared):
        def step(rng_key, state):
            count = state.latents["count"] + shared["table"].sum()
            return state._replace(latents={"count": count}), SimpleNamespace(logdensity=0.0)

        return SimpleNamespace(step=step)

    def logdensity(self, model, data, state, shared):
        return 1.0 * state.latents["count"][0]

    def before_round(self, job, run):
        table = {"table": np.array([4, 6], np.int32)}
        return dataclasses.replace(run, shared=table) if run.num_done == 4 else run

    def min_draws(self, job, settings):
        return 4

    def is_done(self, job, run):
        return run.num_done >= 12, ""

    def estimate(self, job, run, draws):
        size = len(job.data)
        track, ones, previous = np.zeros(size, int), np.ones(size), np.arange(size) - 1
        tracks = Tracks(job.data.time, track, job.data.value, ones[:, None])
        return Estimate(track, ones, tracks, previous, ones, summary={"steps": run.num_done})


def test_a_sampler_sets_its_own_start_tables_thinning_stop_and_estimate(tmp_path):
    fit = sample(sampler=Counter(), out=tmp_path)
    assert fit.record["steps"] == 12 and fit.prior == {}
    assert fit.latents["count"][1, :, 0].tolist() == [54, 64, 74, 84]
    assert jaxmtt.load(tmp_path).previous.tolist() == [-1, 0, 1, 2, 3, 4]
    longer = sample(sampler=Counter(), out=tmp_path, resume=True, num_draws=16)
    assert longer.association_draws.tolist() == [0, 4, 8, 12]
    assert longer.latents["count"][1, :, 0].tolist() == [54, 94, 134, 174]


def test_a_change_that_no_checkpoint_could_restore_is_refused():
    class Growing(Counter):
        def before_round(self, job, run):
            return dataclasses.replace(run, shared=run.shared | {"more": np.ones(1)})

    with pytest.raises(TypeError, match="changed the structure"):
        sample(sampler=Growing())


@pytest.mark.usefixtures("unoptimised")
def test_every_chain_starts_at_the_given_associations_and_parameters():
    still = jaxmtt.mcmc.ParameterStep(lambda *_: (), lambda key, x, f, _: (x, f(x), (), 0.0))
    start = Start({"diffusion": 0.75}, np.array([9, 4, 9, 4, 2, 4]))
    options = {"num_chains": 2, "num_warmup": 0, "num_draws": 4, "parameter_step": still}
    fit = sample(sampler=Gibbs([]), start=start, **options)
    assert (fit.associations == [0, 1, 0, 1, 4, 1]).all()
    np.testing.assert_allclose(fit.posterior["diffusion"], 0.75, rtol=1e-6)
    with pytest.raises(InputError, match="impossible under the model"):
        clutter = start._replace(associations=np.array([9, 4, 9, 4, -1, 4]))
        sample(sampler=Gibbs([]), start=clutter, **options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"start": Start(associations=[0, 1])}, "must be 6 integers"),
        ({"start": Start(associations=[0.5] * 6)}, "must be 6 integers"),
        ({"start": Start({"speed": 1.0})}, "no parameter 'speed'"),
        ({"start": Start({"diffusion": [1.0, 2.0]})}, "of shape"),
        ({"start": Start(latents={"level": [0] * 6})}, "no latent variable 'level'"),
        ({"start": Start(latents={"level": [0]})}, "must be 6 values"),
        ({"start": Start({"diffusion": 1.0}), "initial_position": {"diffusion": 1.0}}, "not both"),
        ({"sampler": Counter(), "parameter_step": jaxmtt.mcmc.random_walk()}, "no parameter_step"),
    ],
)
def test_a_bad_start_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        sample(**options)


def test_a_starting_track_cannot_span_groups():
    data = jaxmtt.Detections.from_arrays([0.0, 1, 0], [[0.0, 1], [2, 3], [5, 4]], group=[0, 0, 1])
    with pytest.raises(InputError, match="spans two groups"):
        jaxmtt.sample(0, models.home_range(data), data, start=Start(associations=[0, 1, 1]))
